//! A crypto module, a vocoder or a host's audio that hangs, or is too slow.

use std::sync::{Condvar, Mutex};

use epoc_audio::{Decoder, Encoder, VocoderError, io::HostMicrophone};
use epoc_crypto::{CryptoError, Scope};
use epoc_wire::{Challenge, ControlOrder};

use super::*;

/// Holds the calls of a part until the test lets them go.
#[derive(Clone)]
struct Trap(Arc<(Mutex<TrapState>, Condvar)>);

struct TrapState {
    /// How many more calls are to hang.
    left: usize,
    /// How many hang now.
    caught: usize,
    is_open: bool,
}

impl Trap {
    fn for_calls(left: usize) -> Self {
        Self(Arc::new((Mutex::new(TrapState { left, caught: 0, is_open: false }), Condvar::new())))
    }

    fn enter(&self) {
        let (state, changed) = &*self.0;
        let mut state = state.lock().unwrap();
        if state.left > 0 {
            (state.left, state.caught) = (state.left - 1, state.caught + 1);
            changed.wait_while(state, |state| !state.is_open).unwrap().caught -= 1;
        }
    }

    fn caught(&self) -> usize {
        self.0.0.lock().unwrap().caught
    }

    fn open(&self) {
        self.0.0.lock().unwrap().is_open = true;
        self.0.1.notify_all();
    }
}

/// A crypto module that changes no packet, and calls this function for each.
struct Module<F>(F);

impl<F: Fn() + Send + Sync + 'static> CryptoModule for Module<F> {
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
        self.0();
        sealed.extend_from_slice(clear);
        Ok(())
    }

    fn open(&self, scope: Scope, sealed: &[u8], clear: &mut Vec<u8>) -> Result<(), CryptoError> {
        self.protect(scope, sealed, clear)
    }
}

fn trapped_module(trap: &Trap) -> Arc<dyn CryptoModule> {
    let trap = trap.clone();
    Arc::new(Module(move || trap.enter()))
}

fn scope() -> Scope {
    Scope::Voice { group: "32820900".parse().unwrap() }
}

fn encrypted() -> Coding {
    Coding { protection: Some(scope()), ..linear() }
}

fn rig_with_module(module: Arc<dyn CryptoModule>) -> Rig {
    let module = Some(with_watchdog(module));
    Rig::with(settings(Input::None, Output::None), Vec::new(), module, None).unwrap()
}

/// A rig whose microphone is the host's.
struct Hosted {
    rig: Rig,
    requests: Receiver<AudioRequest>,
    microphone: HostMicrophone,
}

impl Hosted {
    fn new(module: Option<Arc<dyn CryptoModule>>, hanging: Option<(AudioRequest, &Trap)>) -> Self {
        let hanging = hanging.map(|(request, trap)| (request, trap.clone()));
        let (audio, requests) = host(move |request| {
            hanging.iter().filter(|it| it.0 == request).for_each(|(_, trap)| trap.enter());
        });
        let (microphone, settings) = (audio.microphone(), settings(Input::Default, Output::None));
        let rig = Rig::with(settings, Vec::new(), module, Some(audio)).unwrap();
        Self { rig, requests, microphone }
    }

    #[track_caller]
    fn expect(&self, request: AudioRequest) {
        assert_eq!(self.requests.recv_timeout(TIMEOUT), Ok(request));
    }

    /// Presses the key, and speaks once the host has been asked to start.
    fn speak(&self, burst: u32, coding: Coding) {
        self.rig.talk(burst, coding);
        self.expect(AudioRequest::StartCapture);
        self.microphone.push(&speech(8000));
    }

    /// A press of under a second, in which the host pushes nothing more.
    fn release_soon(&self) {
        thread::sleep(Duration::from_millis(200));
        self.rig.voice.order(VoiceOrder::StopCapture);
    }

    #[track_caller]
    fn assert_sends(&self, burst: u32, coding: Coding) {
        self.speak(burst, coding);
        assert_eq!(sound(&self.rig.release()), speech(8000));
        self.expect(AudioRequest::StopCapture);
    }
}

#[track_caller]
fn eventually(mut is_done: impl FnMut() -> bool) {
    let deadline = clock::now() + TIMEOUT;
    while !is_done() {
        assert!(clock::now() < deadline, "it never happened");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_crypto_module_that_hangs_fails_the_burst_and_closes_the_microphone() {
    let trap = Trap::for_calls(usize::MAX);
    let hosted = Hosted::new(Some(with_watchdog(trapped_module(&trap))), None);
    hosted.speak(1, encrypted());
    assert!(hosted.rig.capture_failure().contains("did not answer within 500 ms"));
    hosted.expect(AudioRequest::StopCapture);

    hosted.rig.receive(&speech(480));
    assert_eq!(hosted.rig.heard().packets, 3);
    hosted.assert_sends(2, linear());
    trap.open();
    hosted.assert_sends(3, encrypted());
}

#[test]
fn one_packet_that_hangs_the_crypto_module_loses_only_itself() {
    let rig = rig_with_module(trapped_module(&Trap::for_calls(1)));
    rig.receive_in(encrypted(), &speech(1600));
    assert!(matches!(rig.next(), VoiceReport::Undecipherable(why) if why.contains("not answer")));
    assert_eq!(rig.heard().packets, 9);
}

#[test]
fn a_crypto_module_that_is_too_slow_fails_the_burst_and_holds_up_no_other_call() {
    // Each call is within the timeout, but the 400 packets would take over two minutes.
    let rig = rig_with_module(Arc::new(Module(|| thread::sleep(Duration::from_millis(350)))));
    rig.talk(1, encrypted());
    rig.capture_failure();
    rig.receive_in(encrypted(), &speech(400 * 160));
    rig.talk(2, linear());
    while !matches!(rig.next(), VoiceReport::Frame(_)) {}
}

#[test]
fn a_crypto_module_that_always_hangs_costs_three_threads_and_is_used_again_once_it_returns() {
    let trap = Trap::for_calls(usize::MAX);
    let module = with_watchdog(trapped_module(&trap));
    let open = || module.open(scope(), &[1], &mut Vec::new());
    eventually(|| open().unwrap_err().to_string().contains("earlier calls"));
    eventually(|| trap.caught() == 3);
    trap.open();
    eventually(|| open().is_ok());
}

#[test]
fn the_watchdog_allocates_nothing_for_a_packet() {
    let (module, mut sealed) = (with_watchdog(Arc::new(Module(|| {}))), Vec::new());
    let mut protect = || {
        sealed.clear();
        module.protect(scope(), &[7; 160], &mut sealed).unwrap();
    };
    protect();
    let counted = allocation_counter::measure(|| (0..1000).for_each(|_| protect()));
    // A channel allocates when a thread first has to wait on it.
    assert!(counted.count_total <= 3, "{counted:?}");
}

#[test]
fn dropping_a_stuck_thread_returns_and_closes_the_microphone() {
    let trap = Trap::for_calls(1);
    let hosted = Hosted::new(Some(trapped_module(&trap)), None);
    hosted.speak(1, encrypted());
    eventually(|| trap.caught() == 1);
    let Hosted { rig, requests, .. } = hosted;
    drop(rig);
    assert_eq!(requests.recv_timeout(TIMEOUT), Ok(AudioRequest::StopCapture));
}

#[test]
fn a_microphone_that_hangs_in_its_start_fails_a_short_press_and_is_not_left_open() {
    let trap = Trap::for_calls(1);
    let hosted = Hosted::new(None, Some((AudioRequest::StartCapture, &trap)));
    hosted.rig.talk(1, linear());
    hosted.expect(AudioRequest::StartCapture);
    hosted.release_soon();
    let report = hosted.rig.next();
    assert!(matches!(&report, VoiceReport::CaptureFailed(_, why) if why.contains("did not start")));
    hosted.expect(AudioRequest::StopCapture);

    hosted.assert_sends(2, linear());
    trap.open();
    hosted.expect(AudioRequest::StopCapture);
}

#[test]
fn a_microphone_that_hangs_in_its_stop_is_reported_and_starts_again() {
    let hosted = Hosted::new(None, Some((AudioRequest::StopCapture, &Trap::for_calls(1))));
    hosted.assert_sends(1, linear());
    assert!(matches!(hosted.rig.next(), VoiceReport::Fault(why) if why.contains("did not stop")));
    hosted.assert_sends(2, linear());
}

#[test]
fn a_microphone_that_always_hangs_costs_three_threads_and_is_used_again_once_it_returns() {
    let trap = Trap::for_calls(usize::MAX);
    let hosted = Hosted::new(None, Some((AudioRequest::StopCapture, &trap)));
    for burst in 1..=3 {
        hosted.assert_sends(burst, linear());
        assert!(matches!(hosted.rig.next(), VoiceReport::Fault(_)));
    }
    hosted.rig.talk(4, linear());
    assert!(hosted.rig.capture_failure().contains("earlier calls"));
    assert_eq!(trap.caught(), 3);

    trap.open();
    let mut bursts = 5..;
    eventually(|| {
        hosted.rig.talk(bursts.next().unwrap(), linear());
        hosted.requests.recv_timeout(Duration::from_millis(500)) == Ok(AudioRequest::StartCapture)
    });
}

#[test]
fn a_microphone_that_stalls_just_before_the_release_is_reported() {
    let hosted = Hosted::new(None, None);
    hosted.rig.talk(1, linear());
    hosted.expect(AudioRequest::StartCapture);
    hosted.microphone.push(&speech(160));
    assert!(matches!(hosted.rig.next(), VoiceReport::Frame(_)));
    thread::sleep(Duration::from_millis(400));
    hosted.release_soon();
    // On a busy machine the device's own watchdog may come first.
    let (VoiceReport::Fault(why) | VoiceReport::CaptureFailed(_, why)) = hosted.rig.next() else {
        panic!("the talker is not warned");
    };
    assert!(why.contains("stopped"), "{why}");
}

#[test]
fn a_short_press_fails_if_the_host_has_not_activated_audio() {
    let settings = AudioSettings { host_activates: true, ..settings(Input::None, Output::None) };
    let rig = Rig::start(settings, None);
    rig.talk(1, linear());
    thread::sleep(Duration::from_millis(200));
    rig.voice.order(VoiceOrder::StopCapture);
    assert!(matches!(rig.next(), VoiceReport::CaptureFailed(_, why) if why.contains("activate")));
}

#[test]
fn a_loudspeaker_that_hangs_in_its_start_is_started_again() {
    let trap = Trap::for_calls(1);
    let (audio, requests) = host(move |_| trap.enter());
    let rig = Rig::start(settings(Input::None, Output::Default), Some(audio));
    rig.voice.order(VoiceOrder::Listen(linear()));
    assert!(matches!(rig.next(), VoiceReport::Fault(why) if why.contains("did not start")));
    let asked = [(); 3].map(|()| requests.recv_timeout(TIMEOUT).unwrap());
    use AudioRequest::{StartPlayback, StopPlayback};
    assert_eq!(asked, [StartPlayback, StopPlayback, StartPlayback]);
}

/// A vocoder with a payload format of its own, which hangs in every call and when it is dropped.
struct Hung(Trap);

impl Vocoder for Hung {
    fn name(&self) -> &str {
        "hung"
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(20)
    }

    fn frame_size(&self) -> Option<usize> {
        None
    }

    fn encoder(&self, _: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        self.0.enter();
        Err(VocoderError::new("too late"))
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Err(VocoderError::new("no decoder"))
    }

    fn samples_in(&self, _: &str, _: &[u8]) -> Option<usize> {
        self.0.enter();
        None
    }
}

impl Drop for Hung {
    fn drop(&mut self) {
        self.0.enter();
    }
}

fn rig_with_hung_vocoder() -> (Rig, Coding) {
    let settings = AudioSettings {
        codecs: vec!["HUNG".into(), "hung".into()],
        ..settings(Input::None, Output::None)
    };
    let vocoder = Arc::new(Hung(Trap::for_calls(usize::MAX)));
    let rig = Rig::with(settings, vec![vocoder], None, None).unwrap();
    let [format] = rig.voice.formats().try_into().unwrap();
    (rig, Coding { format, protection: None })
}

#[test]
fn a_hung_vocoder_fails_its_burst_and_not_the_next() {
    let (rig, coding) = rig_with_hung_vocoder();
    assert!(
        rig.voice.radio_formats().iter().any(|format| format.name.eq_ignore_ascii_case("Hung"))
    );
    rig.talk(1, coding);
    assert!(rig.capture_failure().contains("did not answer"));
    rig.talk(2, linear());
    assert!(matches!(rig.next(), VoiceReport::Frame(frame) if frame.burst == BurstId(2)));
}

#[test]
fn a_vocoder_that_hangs_on_a_received_packet_does_not_silence_the_next_call() {
    let (rig, coding) = rig_with_hung_vocoder();
    rig.receive_in(coding, &speech(1600));
    rig.receive(&speech(480));
    assert_eq!(rig.heard().packets, 3);
}

#[test]
fn a_vocoder_that_hangs_when_it_is_dropped_does_not_hang_closing() {
    let (rig, _) = rig_with_hung_vocoder();
    let closing = thread::spawn(move || drop(rig));
    eventually(|| closing.is_finished());
}
