//! Protected calls, and vocoders and crypto modules that fail.

use std::{sync::Arc, time::Duration};

use epoc_audio::{Decoder, Encoder, Vocoder, VocoderError};
use epoc_crypto::{CryptoError, CryptoModule, Scope};
use epoc_engine::voice::{BurstId, Coding, Packet, VoiceOrder::*, VoiceReport::*};
use epoc_voice::MediaPipeline;
use epoc_wire::{Challenge, ControlOrder};

use crate::{
    link::{Link, MS, coding, plain},
    rig::{FRAME, noise, send},
};

/// Inverts the bytes, and appends a status byte that selects the result of `open`.
struct FakeModule(fn() -> Result<(), CryptoError>);

const GOOD: u8 = 0;
const FORGED: u8 = 1;
const SEEN: u8 = 2;

fn seal(clear: &[u8], status: u8) -> impl Iterator<Item = u8> {
    clear.iter().map(|byte| !byte).chain([status])
}

impl CryptoModule for FakeModule {
    fn answer_challenge(&self, _: &Challenge) -> Result<Vec<u8>, CryptoError> {
        Err(CryptoError::NoKey)
    }

    fn confirm_system(&self, _: &Challenge, _: &[u8]) -> Result<(), CryptoError> {
        Err(CryptoError::NoKey)
    }

    fn check_token(&self, _: ControlOrder, _: &[u8]) -> Result<(), CryptoError> {
        Err(CryptoError::NoKey)
    }

    fn erase(&self) -> Result<(), CryptoError> {
        Ok(())
    }

    fn protect(&self, _: Scope, clear: &[u8], sealed: &mut Vec<u8>) -> Result<(), CryptoError> {
        sealed.extend(seal(clear, GOOD));
        self.0()
    }

    fn open(&self, _: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        let (&status, body) = sealed.split_last().unwrap();
        clear.extend(body.iter().map(|byte| !byte));
        match status {
            GOOD => self.0(),
            SEEN => Err(CryptoError::OutOfSequence),
            _ => Err(CryptoError::NotAuthentic),
        }
    }
}

fn protected(module: Option<FakeModule>) -> (Link, Coding) {
    let scope = Scope::Voice { group: "32820900".parse().unwrap() };
    let coding = Coding { protection: Some(scope), ..coding("L16") };
    let mut link =
        Link::new(MediaPipeline::new(plain(), module.map(|module| Arc::new(module) as _)));
    link.order(Listen(coding.clone()));
    (link, coding)
}

fn broken_modules() -> [Option<FakeModule>; 3] {
    [
        None,
        Some(FakeModule(|| Err(CryptoError::Absent))),
        Some(FakeModule(|| panic!("the module has crashed"))),
    ]
}

fn deliver_sealed(link: &mut Link, at: usize, n: usize, status: u8) {
    let packet = link.packet(n);
    link.deliver(at, Packet { payload: seal(&packet.payload, status).collect(), ..packet });
}

fn talk(link: &mut Link, coding: Coding, speech: &[i16]) {
    link.order(Capture(BurstId(1)));
    link.order(send(coding, 0));
    link.speak(speech);
    link.wait(1);
}

#[test]
fn protected_voice_leaves_only_sealed() {
    let (mut link, coding) = protected(Some(FakeModule(|| Ok(()))));
    talk(&mut link, coding, &noise(0, 20));
    assert!(link.frames()[0].1.payload.iter().copied().eq(seal(&link.packet(0).payload, GOOD)));

    for module in broken_modules() {
        let (mut link, coding) = protected(module);
        talk(&mut link, coding, &noise(0, 200));
        assert!(matches!(link.reports[..], [(_, CaptureFailed(..))]), "{:?}", link.reports);
        assert!(!link.pipeline.wants_microphone());
    }
}

#[test]
fn a_forged_packet_is_lost_and_reported_and_a_replayed_one_is_only_lost() {
    for (status, reports) in [(FORGED, 1), (SEEN, 0)] {
        let (mut link, _) = protected(Some(FakeModule(|| Ok(()))));
        let is_bad = |n: &usize| [30, 40].contains(n);
        (0..50).for_each(|n| {
            deliver_sealed(&mut link, 20 * n, n, if is_bad(&n) { status } else { GOOD })
        });
        link.run_until_idle();
        assert!(link.played_ids(50).into_iter().eq((0..50).filter(|n| !is_bad(n))));
        assert_eq!((link.heard()[0].lost, link.other_reports().len()), (2, reports));
    }
}

#[test]
fn without_a_key_nothing_is_heard_and_each_burst_is_reported_once() {
    for module in broken_modules() {
        let (mut link, _) = protected(module);
        for start in [0, 2000] {
            link.order_at(start + 30, Talker(Some("1".parse().unwrap())));
            (0..50).for_each(|n| deliver_sealed(&mut link, start + 20 * n, n, GOOD));
            link.order_at(start + 950, TalkerDone);
        }
        link.run_until_idle();
        assert!(link.sound().is_empty());
        assert!(matches!(link.other_reports()[..], [Undecipherable(_), Undecipherable(_)]));
    }
}

/// Codes 20 ms as its first sample's low byte. It fails on 1 and panics on 2.
#[derive(Clone, Copy)]
struct Chip {
    is_present: bool,
}

impl Chip {
    fn link(self) -> (Link, Coding) {
        let mut settings = plain();
        settings.codecs.add(Arc::new(self)).unwrap();
        let coding = Coding { format: settings.codecs.offer("chip").unwrap(), protection: None };
        (Link::new(MediaPipeline::new(settings, None)), coding)
    }

    fn open(self) -> Result<Box<Self>, VocoderError> {
        self.is_present.then(|| Box::new(self)).ok_or_else(|| VocoderError::new("no chip"))
    }

    fn pass(byte: u8) -> Result<u8, VocoderError> {
        assert_ne!(byte, 2);
        (byte != 1).then_some(byte).ok_or_else(|| VocoderError::new("busy"))
    }
}

impl Vocoder for Chip {
    fn name(&self) -> &str {
        "CHIP"
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(20)
    }

    fn frame_size(&self) -> Option<usize> {
        Some(1)
    }

    fn encoder(&self, _: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(self.open()?)
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Ok(self.open()?)
    }
}

impl Encoder for Chip {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        coded[0] = Self::pass(speech[0] as u8)?;
        Ok(1)
    }
}

impl Decoder for Chip {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        speech.fill(Self::pass(coded[0])?.into());
        Ok(())
    }
}

#[test]
fn a_temporary_encoder_fault_loses_one_frame_and_a_lasting_one_ends_the_burst() {
    let (mut link, coding) = Chip { is_present: true }.link();
    talk(&mut link, coding, &[50, 1, 51, 2, 52].map(|level| [level; FRAME]).concat());
    assert!(link.frames().iter().map(|(_, frame)| frame.payload[0]).eq([50, 51, 52]));
    assert!(link.other_reports().is_empty());
    link.speak(&[1; 300 * MS]);
    assert_eq!(
        link.other_reports(),
        [&CaptureFailed(BurstId(1), "the CHIP vocoder failed: busy".into())]
    );
}

#[test]
fn a_failing_decoder_is_concealed_and_reported_once() {
    let (mut link, coding) = Chip { is_present: true }.link();
    link.order(Listen(coding));
    for (n, byte) in [[99; 3], [2, 99, 99]].concat().into_iter().chain([1; 30]).enumerate() {
        link.deliver(20 * n, Packet { payload: [byte].into_iter().collect(), ..link.packet(n) });
    }
    link.run_until_idle();
    assert!(link.speaker[20 * MS..140 * MS].iter().all(|&sample| sample > 70));
    assert!(matches!(link.other_reports()[..], [Fault(_)]));
}

#[test]
fn a_vocoder_that_is_missing_is_named_in_both_directions() {
    let (absent, coding) = Chip { is_present: false }.link();
    for mut link in [absent, Link::idle()] {
        link.order(Listen(coding.clone()));
        for n in 0..5 {
            link.deliver(20 * n, Packet { payload: [99].into_iter().collect(), ..link.packet(n) });
        }
        link.run_until_idle();
        talk(&mut link, coding.clone(), &noise(0, 100));
        assert!(link.sound().is_empty());
        assert!(matches!(link.other_reports()[..], [Fault(heard), CaptureFailed(_, said)]
            if heard.contains("CHIP") && said.contains("CHIP")));
    }
}

#[test]
fn voice_in_another_codec_than_agreed_is_reported_and_not_played() {
    let mut link = Link::idle();
    link.order(Listen(coding("amr")));
    link.deliver_packets(0, 0..100, 1);
    link.run_until_idle();
    assert!(link.sound().is_empty());
    assert!(matches!(link.other_reports()[..], [Fault(why)] if why.contains("AMR")));
}
