//! The voice thread, in real time. Nothing here asserts a speed.

mod hung_parts;

use std::{
    path::Path,
    sync::mpsc::{self, Receiver},
    thread,
};

use epoc_audio::{
    Codecs,
    io::{AudioRequest, read_wav, write_wav},
};
use epoc_engine::voice::{BurstId, BurstStatistics, Coding, Packet};
use epoc_wire::media::Bytes;

use super::*;
use crate::clock;

const TIMEOUT: Duration = Duration::from_secs(20);

struct Rig {
    voice: VoiceThread,
    reports: Receiver<VoiceReport>,
}

impl Rig {
    fn start(settings: AudioSettings, host: Option<HostAudio>) -> Self {
        Self::with(settings, Vec::new(), None, host).unwrap()
    }

    fn with(
        settings: AudioSettings,
        extra: Vec<Arc<dyn Vocoder>>,
        crypto: Option<Arc<dyn CryptoModule>>,
        host: Option<HostAudio>,
    ) -> Result<Self, AudioError> {
        let (report, reports) = mpsc::channel();
        let report = move |it| drop(report.send(it));
        let voice = VoiceThread::start(settings, extra, crypto, host, report, drop)?;
        Ok(Self { voice, reports })
    }

    #[track_caller]
    fn next(&self) -> VoiceReport {
        self.reports.recv_timeout(TIMEOUT).unwrap()
    }

    fn talk(&self, burst: u32, coding: Coding) {
        self.voice.order(VoiceOrder::Capture(BurstId(burst)));
        self.voice.order(VoiceOrder::Send { coding, from: Duration::ZERO });
    }

    /// Releases the key, and returns all that is sent from now on.
    fn release(&self) -> Vec<i16> {
        self.voice.order(VoiceOrder::StopCapture);
        let (mut decoder, mut sent) =
            (Codecs::new().decoder(&Codecs::linear()).unwrap(), Vec::new());
        loop {
            match self.next() {
                VoiceReport::Frame(frame) => decoder.decode(&frame.payload, &mut sent).unwrap(),
                VoiceReport::Drained(_) => return sent,
                other => panic!("{other:?}"),
            }
        }
    }

    fn capture_failure(&self) -> String {
        loop {
            if let VoiceReport::CaptureFailed(_, reason) = self.next() {
                return reason;
            }
        }
    }

    fn heard(&self) -> BurstStatistics {
        loop {
            if let VoiceReport::Heard(statistics) = self.next() {
                return statistics;
            }
        }
    }

    /// A whole call, of one burst.
    fn receive(&self, speech: &[i16]) {
        self.receive_in(linear(), speech);
    }

    fn receive_in(&self, coding: Coding, speech: &[i16]) {
        self.voice.order(VoiceOrder::Listen(coding));
        let mut encoder = Codecs::new().encoder(&Codecs::linear()).unwrap();
        for (sequence, frame) in (0..).zip(speech.chunks(160)) {
            self.play(sequence, encoder.encode(frame).unwrap());
        }
        self.voice.order(VoiceOrder::TalkerDone);
        self.voice.order(VoiceOrder::StopListening);
    }

    fn play(&self, sequence: u16, payload: Bytes) {
        let (arrival, timestamp) = (clock::now(), 160 * u32::from(sequence));
        self.voice.order(VoiceOrder::Play(Packet {
            arrival,
            ssrc: 1,
            sequence,
            timestamp,
            marker: sequence == 0,
            payload,
        }));
    }
}

fn settings(input: Input, output: Output) -> AudioSettings {
    AudioSettings { input, output, tones: false, processing: false, ..AudioSettings::default() }
}

fn linear() -> Coding {
    Coding { format: Codecs::linear(), protection: None }
}

/// A loud signal with no period, so that neither VAD nor time stretching changes it.
fn speech(samples: usize) -> Vec<i16> {
    (0..samples).map(|at| 2000 + (at.pow(2) * 7919 % 10_007) as i16).collect()
}

fn host(
    listener: impl Fn(AudioRequest) + Send + Sync + 'static,
) -> (HostAudio, Receiver<AudioRequest>) {
    let (request, requests) = mpsc::channel();
    let audio = HostAudio::new(8000).unwrap().on_request(move |it| {
        let _ = request.send(it);
        listener(it);
        Ok(())
    });
    (audio, requests)
}

fn sound(pcm: &[i16]) -> Vec<i16> {
    pcm.iter().copied().filter(|&sample| sample != 0).collect()
}

#[test]
fn each_press_sends_the_recording_from_its_beginning_up_to_the_release() {
    let folder = tempfile::tempdir().unwrap();
    let (path, said) = (folder.path().join("mic.wav"), speech(1000));
    write_wav(&path, &said).unwrap();
    let rig = Rig::start(settings(Input::Wav(path), Output::None), None);
    for burst in 1..=2 {
        rig.talk(burst, linear());
        thread::sleep(Duration::from_millis(125));
        assert_eq!(rig.release()[..1000], said);
    }
}

#[test]
fn a_file_holds_the_whole_call_once_it_has_ended() {
    let folder = tempfile::tempdir().unwrap();
    let (wav, pcm, said) =
        (folder.path().join("out.wav"), folder.path().join("out.pcm"), speech(480));
    for output in [Output::Wav(wav.clone()), Output::Pcm(pcm.clone())] {
        let rig = Rig::start(settings(Input::None, output), None);
        rig.receive(&said);
        assert!(matches!(rig.next(), VoiceReport::Heard(_)));
    }
    assert_eq!(sound(&read_wav(&wav).unwrap()), said);
    let raw: Vec<_> = std::fs::read(pcm)
        .unwrap()
        .as_chunks()
        .0
        .iter()
        .map(|it| i16::from_le_bytes(*it))
        .collect();
    assert_eq!(sound(&raw), said);
}

#[test]
fn a_hosts_speech_is_sent_to_the_last_sample_and_the_host_is_then_stopped() {
    let ((audio, requests), said) = (host(drop), speech(1234));
    let microphone = audio.microphone();
    let rig = Rig::start(settings(Input::Default, Output::None), Some(audio));
    rig.talk(1, linear());
    assert_eq!(requests.recv_timeout(TIMEOUT), Ok(AudioRequest::StartCapture));
    assert_eq!(microphone.push(&said), said.len());
    assert_eq!(sound(&rig.release()), said);
    assert_eq!(requests.recv_timeout(TIMEOUT), Ok(AudioRequest::StopCapture));
    assert_eq!(microphone.push(&said), 0);
}

#[test]
fn received_speech_waits_until_the_host_activates_audio() {
    let ((audio, requests), said) = (host(drop), speech(480));
    let loudspeaker = audio.loudspeaker();
    let rig = Rig::start(
        AudioSettings { host_activates: true, ..settings(Input::None, Output::Default) },
        Some(audio),
    );
    rig.receive(&said);
    assert!(requests.recv_timeout(Duration::from_millis(700)).is_err());

    rig.voice.set_active(true);
    assert_eq!(requests.recv_timeout(TIMEOUT), Ok(AudioRequest::StartPlayback));
    let (mut heard, mut block) = (Vec::new(), [0; 80]);
    while requests.recv_timeout(Duration::from_millis(10)) != Ok(AudioRequest::StopPlayback) {
        loudspeaker.pull(&mut block);
        heard.extend(block);
        assert!(heard.len() < 160_000, "the loudspeaker never closes");
    }
    assert_eq!(sound(&heard), said);
}

#[test]
fn a_press_fails_if_the_host_withholds_or_withdraws_audio() {
    let rig = Rig::start(
        AudioSettings { host_activates: true, ..settings(Input::None, Output::None) },
        None,
    );
    rig.talk(1, linear());
    assert!(rig.capture_failure().contains("did not activate audio"));
    rig.talk(2, linear());
    rig.voice.set_active(true);
    assert!(matches!(rig.next(), VoiceReport::Frame(_)));
    rig.voice.set_active(false);
    assert!(rig.capture_failure().contains("deactivated audio"));
}

#[test]
fn a_host_that_panics_fails_the_press_and_one_that_blocks_stalls_nothing() {
    let (audio, _requests) = host(|request| match request {
        AudioRequest::StartCapture => panic!("no permission"),
        _ => thread::sleep(10 * TIMEOUT),
    });
    let rig = Rig::start(settings(Input::Default, Output::None), Some(audio));
    rig.talk(1, linear());
    assert!(
        rig.capture_failure().contains("the host's microphone failed: panicked: no permission")
    );
    rig.talk(2, linear());
    rig.receive(&speech(480));
    rig.heard();
}

#[test]
fn a_wrong_setting_is_named_with_advice() {
    let folder = tempfile::tempdir().unwrap();
    let (absent, recording) = (folder.path().join("absent/file"), folder.path().join("mic.wav"));
    write_wav(&recording, &[1]).unwrap();
    let quiet = || settings(Input::None, Output::None);
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("Cargo.toml");
    for (settings, key, advice) in [
        (AudioSettings { codecs: vec!["nvoc".into()], ..quiet() }, "codecs", "choose from amr"),
        (AudioSettings { codecs: Vec::new(), ..quiet() }, "codecs", "at least one of amr"),
        (AudioSettings { plugins: vec![absent.clone()], ..quiet() }, "plugins", "absent/file"),
        (settings(Input::Wav(absent.clone()), Output::None), "input", "a WAV file that exists"),
        (settings(Input::Wav(source), Output::None), "input", "save it as PCM WAV"),
        (settings(Input::None, Output::Pcm(absent)), "output", "a folder that exists"),
        (
            settings(Input::Wav(recording.clone()), Output::Wav(recording.clone())),
            "output",
            "overwritten",
        ),
    ] {
        let error = Rig::with(settings, Vec::new(), None, None).err().unwrap().to_string();
        assert!(
            error.starts_with(&format!("[audio] {key}: ")) && error.contains(advice),
            "{error}"
        );
    }
    assert_eq!(read_wav(&recording).unwrap(), [1]);
}
