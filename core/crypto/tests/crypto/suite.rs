use epoc_crypto::{
    AuthenticationVector, CryptoError, CryptoModule, ModuleBench, Scope, SoftwareModule,
    check_module,
};
use epoc_wire::{Challenge, ControlOrder};

use self::Fault::*;
use crate::*;

#[test]
fn the_software_module_passes() {
    assert_eq!(check_module(&mut Bench { fault: Correct, may_erase: true, sequence: 32760 }), []);
}

#[test]
fn nothing_is_erased_unless_the_bench_allows_it() {
    assert_eq!(
        check_module(&mut Bench { fault: MustNotBeErased, may_erase: false, sequence: 0 }),
        []
    );
}

#[test]
fn each_fault_is_found_by_the_checks_meant_for_it() {
    for (fault, expected) in [
        (WrongAnswer, "genuine_challenge"),
        (TrustsAnyNetwork, "forged_challenge"),
        (IgnoresSequence, "replayed_challenge restart"),
        (ConfirmsAnything, "confirmation"),
        (PanicsOnEmptyToken, "forged_token"),
        (TakesAnyToken, "forged_token token_works_once restart erase"),
        (LosesMemory, "restart replayed_packet erase"),
        (SendsClear, "round_trip damaged_packet wrong_scope replayed_packet repeated_nonce erase"),
        (LeaksRefusedData, "damaged_packet"),
        (RepeatsNonces, "repeated_nonce"),
        (RefusesLateEntry, "loss_and_reordering"),
        (KeepsKeys, "erase"),
    ] {
        let findings = check_module(&mut Bench { fault, may_erase: true, sequence: 0 });
        let checks = Vec::from_iter(findings.iter().map(|finding| finding.check));
        assert_eq!(checks.join(" "), expected, "{fault:?}: {findings:#?}");
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    Correct,
    /// Panics if it is erased or given a kill order.
    MustNotBeErased,
    WrongAnswer,
    TrustsAnyNetwork,
    IgnoresSequence,
    ConfirmsAnything,
    PanicsOnEmptyToken,
    TakesAnyToken,
    LosesMemory,
    SendsClear,
    LeaksRefusedData,
    RepeatsNonces,
    RefusesLateEntry,
    KeepsKeys,
}

struct Bench {
    fault: Fault,
    may_erase: bool,
    sequence: u16,
}

impl Bench {
    fn start(&self, own: &str) -> Faulty {
        let inner =
            if self.fault == RepeatsNonces { module(own).with_seed(0) } else { module(own) };
        Faulty { inner, fault: self.fault }
    }
}

impl ModuleBench for Bench {
    type Module = Faulty;

    fn module(&mut self) -> Faulty {
        self.start(ME)
    }

    fn restart(&mut self, _: Faulty) -> Faulty {
        self.start(ME)
    }

    fn next_vector(&mut self) -> AuthenticationVector {
        self.sequence = (self.sequence + 1) % 32768;
        centre().vector(&self.sequence.to_be_bytes().repeat(5), self.sequence)
    }

    fn peer(&mut self) -> Option<(Faulty, Vec<Scope>)> {
        let (from, group) = (number(PEER), number(GROUP));
        let [to_group, to_me] = [group, number(ME)].map(|to| Scope::Message { from, to });
        Some((self.start(PEER), vec![Scope::Voice { group }, to_group, to_me]))
    }

    fn may_erase(&self) -> bool {
        self.may_erase
    }
}

/// The software module with one thing wrong.
struct Faulty {
    inner: SoftwareModule,
    fault: Fault,
}

impl CryptoModule for Faulty {
    fn answer_challenge(&self, challenge: &Challenge) -> Result<Vec<u8>, CryptoError> {
        match (self.fault, self.inner.answer_challenge(challenge)) {
            (WrongAnswer, Ok(_))
            | (TrustsAnyNetwork, Err(CryptoError::NotAuthentic))
            | (IgnoresSequence, Err(CryptoError::OutOfSequence)) => Ok(vec![1; 5]),
            (_, answer) => answer,
        }
    }

    fn confirm_system(&self, challenge: &Challenge, code: &[u8]) -> Result<(), CryptoError> {
        if self.fault == ConfirmsAnything {
            Ok(())
        } else {
            self.inner.confirm_system(challenge, code)
        }
    }

    fn check_token(&self, order: ControlOrder, token: &[u8]) -> Result<(), CryptoError> {
        assert!(self.fault != PanicsOnEmptyToken || !token.is_empty());
        assert!(self.fault != MustNotBeErased || order != ControlOrder::Kill);
        if self.fault == TakesAnyToken { Ok(()) } else { self.inner.check_token(order, token) }
    }

    fn erase(&self) -> Result<(), CryptoError> {
        assert_ne!(self.fault, MustNotBeErased);
        if self.fault == KeepsKeys { Ok(()) } else { self.inner.erase() }
    }

    fn has_key(&self, scope: Scope) -> Result<bool, CryptoError> {
        self.inner.has_key(scope)
    }

    fn protect(&self, scope: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Result<(), CryptoError> {
        if self.fault == SendsClear {
            sealed.extend(clear);
            return Ok(());
        }
        self.inner.protect(scope, clear, sealed)
    }

    fn open(&self, scope: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        match (self.fault, self.inner.open(scope, sealed, clear)) {
            (SendsClear, _) => {
                clear.extend(sealed);
                Ok(())
            }
            (LeaksRefusedData, Err(error)) => {
                clear.extend(sealed);
                Err(error)
            }
            (RefusesLateEntry, Ok(())) if sealed[13] >= 10 => Err(CryptoError::OutOfSequence),
            (_, opened) => opened,
        }
    }

    fn memory(&self) -> Vec<u8> {
        if self.fault == LosesMemory { Vec::new() } else { self.inner.memory() }
    }

    fn restore(&self, memory: &[u8]) -> Result<(), CryptoError> {
        self.inner.restore(memory)
    }
}
