use std::collections::HashSet;

use epoc_crypto::{CryptoError, CryptoError::*, CryptoModule, Scope, SoftwareModule};

use crate::*;

/// "hello" under the group's key 258, with salt a0…a7 and counter 0x030405.
const VOICE: &str = "010102a0a1a2a3a4a5a6a7030405898f73d12013c54c14dfc5e7cead823e24d42e1978";
pub(crate) const MESSAGE: &str =
    "010102a0a1a2a3a4a5a6a703040563c671a48637cf015be74f54fbe6c02ed62097a524";

fn voice() -> Scope {
    Scope::Voice { group: number(GROUP) }
}

pub(crate) fn to_group() -> Scope {
    Scope::Message { from: number(PEER), to: number(GROUP) }
}

fn seal(module: &SoftwareModule, scope: Scope) -> Vec<u8> {
    let mut sealed = Vec::new();
    module.protect(scope, b"hello", &mut sealed).unwrap();
    sealed
}

fn open(module: &SoftwareModule, scope: Scope, sealed: &[u8]) -> Result<(), CryptoError> {
    let mut clear = Vec::new();
    let opened = module.open(scope, sealed, &mut clear);
    assert_eq!(clear, if opened.is_ok() { &b"hello"[..] } else { b"" });
    opened
}

#[test]
fn the_fixed_packets_open_and_the_overhead_is_30_bytes() {
    assert_eq!(open(&module(ME), voice(), &bytes(VOICE)), Ok(()));
    assert_eq!(open(&module(ME), to_group(), &bytes(MESSAGE)), Ok(()));
    assert_eq!(seal(&module(ME), voice()).len(), b"hello".len() + 30);
}

#[test]
fn every_flipped_bit_and_every_truncation_is_refused() {
    let (listener, packet) = (module(ME), bytes(VOICE));
    for bit in 0..8 * packet.len() {
        let mut damaged = packet.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        let error = if (1..3).contains(&(bit / 8)) { NoKey } else { NotAuthentic };
        assert_eq!(open(&listener, voice(), &damaged), Err(error));
        assert_eq!(open(&listener, voice(), &packet[..bit / 8]), Err(NotAuthentic));
    }
    assert_eq!(open(&listener, voice(), &packet), Ok(()));
}

#[test]
fn a_packet_does_not_move_to_another_group_that_has_the_same_key() {
    let other = number("32820901");
    let listener = module(ME).with_traffic_key(other, 258, key());
    assert_eq!(open(&listener, Scope::Voice { group: other }, &bytes(VOICE)), Err(NotAuthentic));
}

#[test]
fn the_highest_id_protects_and_older_ones_still_open() {
    let rolled = |own| module(own).with_traffic_key(number(GROUP), 259, other_key());
    assert_eq!(open(&rolled(ME), voice(), &seal(&module(PEER), voice())), Ok(()));
    assert_eq!(open(&rolled(ME), voice(), &seal(&rolled(PEER), voice())), Ok(()));
    assert_eq!(open(&module(ME), voice(), &seal(&rolled(PEER), voice())), Err(NoKey));
}

#[test]
fn with_no_key_nothing_is_written() {
    let (module, scope) = (module(ME), Scope::Voice { group: number("32820901") });
    let mut sealed = Vec::new();
    assert_eq!(module.has_key(scope), Ok(false));
    assert_eq!((module.protect(scope, b"hello", &mut sealed), sealed), (Err(NoKey), vec![]));
    assert_eq!(open(&module, scope, &bytes(VOICE)), Err(NoKey));
}

#[test]
fn each_start_uses_a_new_salt() {
    let packets: HashSet<_> = (0..200).map(|_| seal(&module(PEER), voice())).collect();
    assert_eq!(packets.len(), 200);
}

#[test]
fn a_seed_repeats_a_run_but_not_another_talker() {
    let first = |own, seed| seal(&module(own).with_seed(seed), voice());
    assert_eq!(first(ME, 1), first(ME, 1));
    assert_ne!(first(ME, 1), first(ME, 2));
    assert_ne!(first(ME, 1), first(PEER, 1));
}

#[test]
fn the_messages_of_the_last_1024_starts_are_remembered_across_a_restart() {
    let (reader, restarted) = (module(ME), module(ME));
    let messages: Vec<_> = (0..1025).map(|_| seal(&module(PEER), to_group())).collect();
    for message in &messages {
        open(&reader, to_group(), message).unwrap();
    }
    assert_eq!(reader.memory().len(), 10 + 1024 * 28);
    restarted.restore(&reader.memory()).unwrap();
    for message in &messages[1..] {
        assert_eq!(open(&restarted, to_group(), message), Err(OutOfSequence));
    }
    assert_eq!(open(&restarted, to_group(), &messages[0]), Ok(()), "the stated limit");
}
