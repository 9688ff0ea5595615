//! The faults that a plan chooses from. Each comes with the step that ends it, if it needs one.

use epoc_sim::{Action, Impairment};
use epoc_wire::{Number, radio::RadioEvent};
use fastrand::Rng;

use super::plan::{Step, fast_crypto, pick, radio_coverage};
use crate::{Path, Way, ms};

pub(super) fn random_fault(rng: &mut Rng, user: Number) -> (Step, Option<Step>) {
    let reported = rng.bool();
    let outage = |step: &dyn Fn(bool) -> Step| (step(false), Some(step(true)));
    let step = match rng.u8(..30) {
        0..4 => Step::Impair(Impairment {
            loss: pick(rng, [0.0, 0.05, 0.2, 0.5]),
            duplication: pick(rng, [0.0, 0.05, 0.3]),
            delay: ms(pick(rng, [5, 40, 300])),
            jitter: ms(pick(rng, [0, 30, 200, 1000])),
        }),
        4..6 => return outage(&|up| Step::Cellular { up, reported }),
        6..8 => return outage(&|up| Step::Dispatcher(radio_coverage(user, up))),
        8 => return outage(&|up| Step::Dispatcher(Action::AuthenticationCentre { up })),
        9 => return outage(&|up| Step::CryptoAbsent(!up)),
        10 => return (Step::CryptoDelay(ms(pick(rng, [500, 2000, 6000]))), Some(fast_crypto())),
        11 => return outage(&|up| Step::CryptoHung(!up)),
        12 => return outage(&|up| Step::MicrophoneStuck(!up)),
        13..15 => return outage(&|up| Step::DiskFull(!up)),
        15..17 => return (Step::Proxy(Some(pick(rng, [503, 500, 408]))), Some(Step::Proxy(None))),
        17..20 => cut(rng, 60_000),
        20..22 => Step::RadioEvent(unsolicited_event(rng)),
        22..24 => Step::Rebind,
        24 => Step::NewAddress { reported },
        25 => Step::Dispatcher(Action::Restart),
        26..28 => Step::PowerCut,
        28 => Step::ResetRadio,
        _ => Step::Suspend(ms(pick(rng, [300, 2000, 8000, 60_000]))),
    };
    (step, None)
}

/// A fault for the talker or a listener, while the key is down. Most are holes of up to 3 s.
pub(super) fn fault_in_burst(rng: &mut Rng, user: Number) -> (Step, Option<Step>) {
    if rng.u8(..4) == 0 { random_fault(rng, user) } else { (cut(rng, 3000), None) }
}

fn cut(rng: &mut Rng, longest_ms: u64) -> Step {
    use Path::{Floor, Radio, Rtp, Sip};
    let paths =
        pick(rng, [&[Sip][..], &[Floor], &[Rtp], &[Rtp], Path::MEDIA, Path::CELLULAR, &[Radio]]);
    let longest = pick(rng, [1000, 3000, longest_ms]);
    Step::Cut(paths, pick(rng, [Way::Up, Way::Down, Way::Both]), ms(rng.u64(100..=longest)))
}

/// An event that a module may send late, twice, or with no cause.
fn unsolicited_event(rng: &mut Rng) -> RadioEvent {
    let events = [
        RadioEvent::Signal(Some(-110)),
        RadioEvent::CallConnected,
        RadioEvent::HangupRefused,
        RadioEvent::FloorGranted,
        RadioEvent::FloorDenied,
        RadioEvent::FloorRevoked,
        RadioEvent::FloorTaken(None),
        RadioEvent::FloorIdle,
        RadioEvent::MessageResult { id: u32::MAX, delivered: true },
        RadioEvent::PositionRequest,
    ];
    pick(rng, events)
}
