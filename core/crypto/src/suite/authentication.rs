//! Checks of challenges and tokens. Only the `erase` check uses the genuine kill token to kill.

use epoc_wire::{
    Challenge,
    ControlOrder::{Kill, Revive, Stun},
};

use super::{
    assertions::{Outcome, accepted, damaged, ensure, refused, refused_as},
    bench::{ModuleBench, restart},
};
use crate::{
    AuthenticationVector,
    CryptoError::{NotAuthentic, OutOfSequence},
    CryptoModule,
};

pub(super) fn genuine_challenge<B: ModuleBench>(bench: &mut B) -> Outcome {
    let module = bench.module();
    for _ in 0..3 {
        let vector = bench.next_vector();
        let code = accepted("a genuine challenge", module.answer_challenge(vector.challenge()))?;
        ensure(vector.accepts(&code), "its MSAuthCode is not the one that the network expects")?;
        bench.next_vector(); // The network loses this challenge.
    }
    Ok(())
}

pub(super) fn forged_challenge<B: ModuleBench>(bench: &mut B) -> Outcome {
    let (module, vector) = (bench.module(), bench.next_vector());
    let Challenge { rand, sequence, system_code, .. } = vector.challenge();
    let forge = |what, rand: &[u8], sequence, code: &[u8]| {
        let forged = Challenge::new(rand.into(), sequence, code.into());
        refused_as(NotAuthentic, what, module.answer_challenge(&forged))
    };
    damaged(system_code)
        .try_for_each(|code| forge("a wrong TSAuthCode", rand, *sequence, &code))?;
    damaged(rand).try_for_each(|rand| forge("a changed Rand", &rand, *sequence, system_code))?;
    forge("a changed SEQL", rand, sequence ^ 0x100, system_code)?;
    let bare = Challenge::new(rand.clone(), *sequence, Vec::new());
    refused("an empty TSAuthCode", module.answer_challenge(&bare))?;
    accepted("a genuine challenge after forged ones", module.answer_challenge(vector.challenge()))?;
    // The code is checked first, so that a forger learns nothing of the sequence.
    damaged(system_code)
        .try_for_each(|code| forge("a forged, old challenge", rand, *sequence, &code))
}

pub(super) fn replayed_challenge<B: ModuleBench>(bench: &mut B) -> Outcome {
    let module = bench.module();
    let (older, last) = (authenticate(bench, &module)?, authenticate(bench, &module)?);
    for (what, vector) in [("the last challenge again", &last), ("an older challenge", &older)] {
        refused_as(OutOfSequence, what, module.answer_challenge(vector.challenge()))?;
    }
    authenticate(bench, &module).map(drop)
}

pub(super) fn confirmation<B: ModuleBench>(bench: &mut B) -> Outcome {
    let module = bench.module();
    // A module may allow only one attempt, so each code gets its own exchange.
    let mut confirm = |code: fn(&[u8]) -> Vec<u8>| {
        let vector = authenticate(bench, &module)?;
        Outcome::Ok(module.confirm_system(vector.challenge(), &code(vector.confirmation())))
    };
    let wrong = confirm(|code| damaged(code).last().unwrap_or_default())?;
    refused_as(NotAuthentic, "a wrong TSConfCode", wrong)?;
    refused("an empty TSConfCode", confirm(|_| Vec::new())?)?;
    accepted("a genuine TSConfCode", confirm(<[u8]>::to_vec)?)
}

pub(super) fn forged_token<B: ModuleBench>(bench: &mut B) -> Outcome {
    let module = bench.module();
    let (older, vector) = (authenticate(bench, &module)?, authenticate(bench, &module)?);
    for token in damaged(vector.token(Stun)) {
        refused("a wrong token", module.check_token(Stun, &token))?;
    }
    refused("an empty token", module.check_token(Stun, &[]))?;
    refused("the token of an older challenge", module.check_token(Stun, older.token(Stun)))?;
    refused("the revive token for a stun", module.check_token(Stun, vector.token(Revive)))?;
    refused("the kill token for a stun", module.check_token(Stun, vector.token(Kill)))?;
    [Stun, Revive].into_iter().try_for_each(|order| {
        accepted(
            "a genuine token after forged ones",
            module.check_token(order, vector.token(order)),
        )
    })
}

pub(super) fn token_works_once<B: ModuleBench>(bench: &mut B) -> Outcome {
    let module = bench.module();
    let vector = authenticate(bench, &module)?;
    for order in [Stun, Revive] {
        accepted("a genuine token", module.check_token(order, vector.token(order)))?;
        // Whatever its answer, a replayed challenge must not renew the tokens.
        let _ = module.answer_challenge(vector.challenge());
        refused("a used token", module.check_token(order, vector.token(order)))?;
    }
    Ok(())
}

pub(super) fn restart_keeps_state<B: ModuleBench>(bench: &mut B) -> Outcome {
    let module = bench.module();
    let vector = authenticate(bench, &module)?;
    accepted("a genuine token", module.check_token(Stun, vector.token(Stun)))?;
    let module = restart(bench, module)?;
    let replay = module.answer_challenge(vector.challenge());
    refused_as(OutOfSequence, "the last challenge again after a restart", replay)?;
    refused("a used token after a restart", module.check_token(Stun, vector.token(Stun)))?;
    accepted("an unused token after a restart", module.check_token(Revive, vector.token(Revive)))?;
    authenticate(bench, &module).map(drop)
}

pub(super) fn authenticate<B: ModuleBench>(
    bench: &mut B,
    module: &B::Module,
) -> Outcome<AuthenticationVector> {
    let vector = bench.next_vector();
    accepted("a genuine challenge", module.answer_challenge(vector.challenge()))?;
    Ok(vector)
}
