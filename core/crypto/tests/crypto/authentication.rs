use epoc_crypto::{AuthenticationCentre, CryptoError::*, CryptoModule, Scope, SoftwareModule};
use epoc_wire::ControlOrder::*;

use crate::*;

const RAND: &str = "8dfea84f1ceec491aeec";
/// After the challenge of `RAND` and `SEQL` 0x12, its stun token, and `encryption::MESSAGE`.
const VERSION_1_MEMORY: &str = "010600120819630000000a8dfea84f1ceec491aeec6d0da00a0e902722\
    000304050000000000000000000000000000000196339be2b857904e";

#[test]
fn codes_and_tokens_match_the_fixed_values() {
    for (rand, sequence, expected) in [
        (RAND, 0x12, "081963 3cba42205d ee1960 ac04b1c712 88ec7279f5 9e09e2aa6f"),
        (
            "8dfea84f1ceec491aeecc8e8345a356cb9",
            0x7FFF,
            "038217 0601154b4d b3d724 a9a42a825d efd635a5f4 d977fea913",
        ),
    ] {
        let vector = centre().vector(&bytes(rand), sequence);
        let answer = module(ME).answer_challenge(vector.challenge()).unwrap();
        let codes = [&vector.challenge().system_code, &answer, vector.confirmation()];
        let tokens = [Stun, Kill, Revive].map(|order| vector.token(order));
        assert_eq!([codes, tokens].map(|row| row.map(hex::encode).join(" ")).join(" "), expected);
    }
}

#[test]
fn the_sequence_steps_forward_by_up_to_half_its_range() {
    let module = module(ME);
    for (sequence, accepted) in [
        (100, true),
        (100, false),
        (99, false),
        (16485, false),
        (16484, true),
        (32767, true),
        (0, true),
        (32768, false),
        (32767, false),
    ] {
        let before = module.memory();
        let answer = module.answer_challenge(centre().vector(b"rand", sequence).challenge());
        assert_eq!(answer.err(), (!accepted).then_some(OutOfSequence), "{sequence}");
        assert_eq!(module.memory() != before, accepted);
    }
}

#[test]
fn a_code_whose_leading_zero_byte_was_dropped_is_accepted() {
    let mut vectors = (0..).map(|sequence| centre().vector(b"rand", sequence));
    let mut challenge =
        vectors.find(|v| v.challenge().system_code[0] == 0).unwrap().challenge().clone();
    challenge.system_code.remove(0);
    let (first, restarted) = (module(ME), module(ME));
    first.answer_challenge(&challenge).unwrap();
    restarted.restore(&first.memory()).unwrap();
    assert_eq!(restarted.answer_challenge(&challenge), Err(OutOfSequence));
}

#[test]
fn another_subscribers_challenge_and_early_tokens_are_refused() {
    let vector = centre().vector(b"rand", 1);
    assert_eq!(module(PEER).answer_challenge(vector.challenge()), Err(NotAuthentic));
    assert_eq!(module(ME).check_token(Stun, vector.token(Stun)), Err(NotAuthentic));
}

#[test]
fn traffic_keys_alone_answer_no_challenge() {
    let module = SoftwareModule::new(number(ME)).with_traffic_key(number(GROUP), 1, key());
    let vector = centre().vector(b"rand", 1);
    assert_eq!(module.answer_challenge(vector.challenge()), Err(NoKey));
    assert_eq!(module.check_token(Stun, vector.token(Stun)), Err(NoKey));
    assert_eq!(module.has_key(Scope::Voice { group: number(GROUP) }), Ok(true));
}

#[test]
fn a_new_key_starts_a_new_sequence() {
    let rekeyed = module(ME).with_authentication_key(other_key());
    rekeyed.restore(&bytes(VERSION_1_MEMORY)).unwrap();
    let vector = AuthenticationCentre::new(other_key(), number(ME)).vector(b"rand", 1);
    assert!(vector.accepts(&rekeyed.answer_challenge(vector.challenge()).unwrap()));
}

#[test]
fn version_1_memory_is_read_and_written() {
    let (module, vector) = (module(ME), centre().vector(&bytes(RAND), 0x12));
    module.restore(&bytes(VERSION_1_MEMORY)).unwrap();
    assert_eq!(module.memory(), bytes(VERSION_1_MEMORY));
    assert_eq!(module.answer_challenge(vector.challenge()), Err(OutOfSequence));
    assert_eq!(module.check_token(Stun, vector.token(Stun)), Err(NotAuthentic));
    assert_eq!(module.check_token(Revive, vector.token(Revive)), Ok(()));
    let replay = module.open(encryption::to_group(), &bytes(encryption::MESSAGE), &mut Vec::new());
    assert_eq!(replay, Err(OutOfSequence));
}

#[test]
fn damaged_memory_is_an_error_and_changes_nothing() {
    let (module, memory) = (module(ME), bytes(VERSION_1_MEMORY));
    module.restore(&memory).unwrap();
    for at in 0..memory.len() {
        let mut flipped = memory.clone();
        flipped[at] ^= 0x10;
        for damaged in [&flipped, &memory[..at.max(1)]] {
            assert!(module.restore(damaged).unwrap_err().to_string().contains("damaged"));
        }
    }
    assert_eq!(module.memory(), memory);
}

#[test]
fn older_memory_does_not_undo_an_erase() {
    let (erased, restarted) = (module(ME), module(ME));
    erased.erase().unwrap();
    erased.restore(&bytes(VERSION_1_MEMORY)).unwrap();
    restarted.restore(&erased.memory()).unwrap();
    for module in [erased, restarted] {
        assert_eq!(module.answer_challenge(centre().vector(b"rand", 20).challenge()), Err(NoKey));
    }
}

#[test]
fn debug_shows_no_secret() {
    assert_eq!(
        format!("{:?} {:?} {:?}", module(ME), centre(), centre().vector(b"rand", 1)),
        "SoftwareModule(32820200, for simulators and labs) \
         AuthenticationCentre { key: Key(..), number: 32820200 } \
         AuthenticationVector { sequence: 1, .. }"
    );
}
