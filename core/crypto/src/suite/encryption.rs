//! End-to-end encryption, in each scope that the bench names.

use super::{
    assertions::{Outcome, accepted, damaged, ensure, refused, refused_as},
    bench::{ModuleBench, restart},
};
use crate::{CryptoError, CryptoModule, Scope};

/// As long as 20 ms of G.711.
const CLEAR: [u8; 160] = [0xD5; 160];
/// If two packets have this many consecutive bytes in common, it is ciphertext and not just a header.
const SHARED_RUN: usize = 64;

pub(super) fn round_trip<B: ModuleBench>(bench: &mut B) -> Outcome {
    each_scope(bench, |_, module, peer, scope| {
        ensure(module.has_key(scope) == Ok(true), "has_key does not say yes")?;
        let mut sealed = b"before".to_vec();
        accepted("data to protect", peer.protect(scope, &CLEAR, &mut sealed))?;
        let sealed = sealed.strip_prefix(b"before").ok_or("protect does not append")?;
        ensure(!sealed.windows(32).any(|run| run == &CLEAR[..32]), "the data is sent in clear")?;
        let mut clear = b"before".to_vec();
        accepted("a genuine packet", module.open(scope, sealed, &mut clear))?;
        ensure(clear.strip_prefix(b"before") == Some(&CLEAR), "open does not append the data")
    })
}

pub(super) fn damaged_packet<B: ModuleBench>(bench: &mut B) -> Outcome {
    each_scope(bench, |_, module, peer, scope| {
        let sealed = seal(peer, scope)?;
        let cut = [0, 1, sealed.len() / 2].map(|keep| sealed.iter().copied().take(keep).collect());
        for packet in damaged(&sealed).chain(cut).chain([CLEAR.to_vec()]) {
            let mut clear = Vec::new();
            refused("a damaged, cut or clear packet", module.open(scope, &packet, &mut clear))?;
            ensure(clear.is_empty(), "it handed over data from a packet that it refused")?;
        }
        accepted("a genuine packet after damaged ones", open(&module, scope, &sealed))
    })
}

pub(super) fn wrong_scope<B: ModuleBench>(bench: &mut B) -> Outcome {
    each_scope(bench, |_, module, peer, scope| {
        let others = match scope {
            Scope::Voice { group } => vec![Scope::Message { from: group, to: group }],
            Scope::Message { from, to } => vec![
                Scope::Message { from: to, to: from },
                Scope::Message { from: to, to },
                Scope::Voice { group: to },
            ],
        };
        others.into_iter().filter(|&other| other != scope).try_for_each(|other| {
            refused(&format!("a packet as {other:?}"), open(&module, other, &seal(peer, scope)?))
        })
    })
}

pub(super) fn loss_and_reordering<B: ModuleBench>(bench: &mut B) -> Outcome {
    each_scope(bench, |_, module, peer, scope| {
        let packets = (0..60).map(|_| seal(peer, scope)).collect::<Outcome<Vec<_>>>()?;
        for (what, at) in [("late entry", 10), ("a loss", 59), ("a later packet", 55)] {
            accepted(&format!("a packet after {what}"), open(&module, scope, &packets[at]))?;
        }
        Ok(())
    })
}

pub(super) fn replayed_packet<B: ModuleBench>(bench: &mut B) -> Outcome {
    each_scope(bench, |bench, module, peer, scope| {
        let sealed = seal(peer, scope)?;
        let before = module.memory();
        accepted("a genuine packet", open(&module, scope, &sealed))?;
        refused_as(CryptoError::OutOfSequence, "a replay", open(&module, scope, &sealed))?;
        if matches!(scope, Scope::Voice { .. }) {
            return ensure(module.memory() == before, "voice changes its memory");
        }
        let replay = open(&restart(bench, module)?, scope, &sealed);
        refused_as(CryptoError::OutOfSequence, "a replay after a restart", replay)
    })
}

pub(super) fn repeated_nonce<B: ModuleBench>(bench: &mut B) -> Outcome {
    each_scope(bench, |bench, module, peer, scope| {
        // The module under test may rightly refuse to send a message in its peer's name.
        let own = match scope {
            Scope::Message { from, to } => Scope::Message { from: to, to: from },
            voice => voice,
        };
        let mut packets = vec![seal(peer, scope)?, seal(peer, scope)?];
        if module.has_key(own) == Ok(true) {
            packets.extend(protect(&module, own));
            packets.extend(protect(&restart(bench, module)?, own));
        }
        while let Some(packet) = packets.pop() {
            let mut earlier = packets.iter().flat_map(|other| other.windows(SHARED_RUN));
            let repeats = earlier.any(|run| packet.windows(SHARED_RUN).any(|ours| ours == run));
            ensure(!repeats, "the same data gave the same ciphertext twice")?;
        }
        Ok(())
    })
}

/// One packet from the peer in each scope.
pub(super) fn samples<B: ModuleBench>(bench: &mut B) -> Outcome<Vec<(Scope, Vec<u8>)>> {
    let Some((peer, scopes)) = bench.peer() else { return Ok(Vec::new()) };
    scopes.into_iter().map(|scope| Ok((scope, seal(&peer, scope)?))).collect()
}

pub(super) fn protect(module: &impl CryptoModule, scope: Scope) -> Result<Vec<u8>, CryptoError> {
    let mut sealed = Vec::new();
    module.protect(scope, &CLEAR, &mut sealed).map(|()| sealed)
}

fn seal(module: &impl CryptoModule, scope: Scope) -> Outcome<Vec<u8>> {
    accepted("data to protect", protect(module, scope))
}

fn open(module: &impl CryptoModule, scope: Scope, sealed: &[u8]) -> Result<(), CryptoError> {
    module.open(scope, sealed, &mut Vec::new())
}

fn each_scope<B: ModuleBench>(
    bench: &mut B,
    check: impl Fn(&mut B, B::Module, &B::Module, Scope) -> Outcome,
) -> Outcome {
    let Some((peer, scopes)) = bench.peer() else { return Ok(()) };
    scopes.into_iter().try_for_each(|scope| {
        let module = bench.module();
        check(bench, module, &peer, scope).map_err(|problem| format!("{problem}, in {scope:?}"))
    })
}
