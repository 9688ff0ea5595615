//! Checks that a vendor runs against their own module.

mod assertions;
mod authentication;
mod bench;
mod encryption;

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
};

use epoc_wire::ControlOrder;

pub use self::bench::ModuleBench;
use self::{
    assertions::{Outcome, accepted, ensure, refused},
    bench::restart,
};
use crate::CryptoModule;

/// A requirement of the terminal that the module does not meet.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The name of the check, such as `replayed_challenge`.
    pub check: &'static str,
    /// What happened.
    pub problem: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.check, self.problem)
    }
}

/// Checks that a module behaves as [`CryptoModule`] says. No findings means that it passed.
///
/// This checks behaviour, not the strength of an algorithm. Later releases may add checks.
#[must_use]
pub fn check_module<B: ModuleBench>(bench: &mut B) -> Vec<Finding> {
    let checks: [(_, Check<B>); _] = [
        ("genuine_challenge", authentication::genuine_challenge),
        ("forged_challenge", authentication::forged_challenge),
        ("replayed_challenge", authentication::replayed_challenge),
        ("confirmation", authentication::confirmation),
        ("forged_token", authentication::forged_token),
        ("token_works_once", authentication::token_works_once),
        ("restart", authentication::restart_keeps_state),
        ("round_trip", encryption::round_trip),
        ("damaged_packet", encryption::damaged_packet),
        ("wrong_scope", encryption::wrong_scope),
        ("loss_and_reordering", encryption::loss_and_reordering),
        ("replayed_packet", encryption::replayed_packet),
        ("repeated_nonce", encryption::repeated_nonce),
        ("erase", erase),
    ];
    let run = |(check, body): (_, Check<B>)| {
        let outcome = catch_unwind(AssertUnwindSafe(|| body(bench)));
        let problem = outcome.unwrap_or_else(|_| Err("a call panicked".into())).err()?;
        Some(Finding { check, problem })
    };
    checks.into_iter().filter_map(run).collect()
}

type Check<B> = fn(&mut B) -> Outcome;

fn erase<B: ModuleBench>(bench: &mut B) -> Outcome {
    if !bench.may_erase() {
        return Ok(());
    }
    let mut module = bench.module();
    let vector = authentication::authenticate(bench, &module)?;
    let packets = encryption::samples(bench)?;
    let token = |module: &B::Module, order| module.check_token(order, vector.token(order));
    accepted("the kill token", token(&module, ControlOrder::Kill))?;
    accepted("the order to erase", module.erase())?;
    for when in ["after erasing", "after erasing and a restart"] {
        let challenge = module.answer_challenge(bench.next_vector().challenge());
        refused(&format!("a challenge {when}"), challenge)?;
        refused(&format!("the revive token {when}"), token(&module, ControlOrder::Revive))?;
        for (scope, sealed) in &packets {
            ensure(module.has_key(*scope) != Ok(true), &format!("it has a key {when}"))?;
            refused(&format!("data to protect {when}"), encryption::protect(&module, *scope))?;
            refused(&format!("a packet {when}"), module.open(*scope, sealed, &mut Vec::new()))?;
        }
        module = restart(bench, module)?;
    }
    Ok(())
}
