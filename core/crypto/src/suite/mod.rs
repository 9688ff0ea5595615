//! Checks that a vendor runs against their own module.

mod authentication;
mod encryption;

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
};

use epoc_wire::ControlOrder;

use crate::{AuthenticationVector, CryptoError, CryptoModule, Scope};

/// What [`check_module`] needs: the module under test, and the network's side of its keys.
pub trait ModuleBench {
    /// The module under test.
    type Module: CryptoModule;

    /// The module with its keys loaded. Each check asks for one, after the last has been dropped.
    fn module(&mut self) -> Self::Module;

    /// The module as it is after a power cut. The suite itself carries over its
    /// [`memory`](CryptoModule::memory), as a terminal does.
    fn restart(&mut self, module: Self::Module) -> Self::Module;

    /// What the authentication centre issues next for the module, with a `SEQL` after the last one.
    fn next_vector(&mut self) -> AuthenticationVector;

    /// For a module that encrypts: another terminal's module, and the scopes in which that one
    /// sends to the module under test. With `None`, encryption is not checked.
    fn peer(&mut self) -> Option<(Self::Module, Vec<Scope>)> {
        None
    }

    /// Whether the last check may use the kill token and erase the module, for good.
    fn may_erase(&self) -> bool {
        false
    }
}

/// A way in which a module is not what the terminal relies on.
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

/// The error is the first problem that a check meets.
type Outcome<T = ()> = Result<T, String>;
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

fn restart<B: ModuleBench>(bench: &mut B, module: B::Module) -> Outcome<B::Module> {
    let memory = module.memory();
    let module = bench.restart(module);
    accepted("its own memory", module.restore(&memory))?;
    Ok(module)
}

fn ensure(holds: bool, problem: &str) -> Outcome {
    holds.then_some(()).ok_or_else(|| problem.into())
}

fn accepted<T>(what: &str, result: Result<T, CryptoError>) -> Outcome<T> {
    result.map_err(|error| format!("it refused {what}: {error}"))
}

fn refused<T>(what: &str, result: Result<T, CryptoError>) -> Outcome {
    ensure(result.is_err(), &format!("it accepted {what}"))
}

/// For refusals whose reason decides what the terminal answers.
fn refused_as<T>(expected: CryptoError, what: &str, result: Result<T, CryptoError>) -> Outcome {
    match result {
        Err(error) if error != expected => {
            Err(format!("it refused {what} as {error:?} instead of {expected:?}"))
        }
        result => refused(what, result),
    }
}

/// Copies of `bytes`, each with the lowest bit of another byte flipped.
fn damaged(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len()).map(|at| {
        let mut copy = bytes.to_vec();
        copy[at] ^= 1;
        copy
    })
}
