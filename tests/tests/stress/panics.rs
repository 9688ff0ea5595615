//! A panic on each of the terminal's threads. The app's own `tracing` subscriber causes it, since that
//! runs on the thread that logs, so the library needs no hook for these tests.

use std::{
    iter,
    sync::{Mutex, mpsc},
    thread,
    time::Duration,
};

use epoc::{
    AudioRequest, CommandError, Event, Floor, HostAudio, Part, Terminal, WaitError,
    radio::{Radio, RadioCommand, RadioError, RadioEvents},
    vocoder::{Decoder, Encoder, Vocoder, VocoderError},
};
use tracing::{Metadata, Subscriber, span};

use crate::{
    process::{TIMEOUT, in_own_process},
    test_server::{TestServer, own_address, scenario},
};

/// The name of the thread whose next log line panics.
static VICTIM: Mutex<Option<String>> = Mutex::new(None);

#[test]
fn a_panic_in_a_command_stops_the_terminal_and_says_so() {
    in_own_process(&[], || {
        crash_while_talking(thread::current().name().unwrap(), |terminal| {
            assert_eq!(terminal.leave(), Err(CommandError::Crashed));
        });
    });
}

#[test]
fn a_panic_on_the_network_thread_stops_the_terminal_and_says_so() {
    in_own_process(&[], || crash_while_talking("epoc-network", |_| {}));
}

#[test]
fn a_panic_on_the_voice_thread_stops_the_terminal_and_says_so() {
    in_own_process(&[], || crash_while_talking("epoc-voice", |_| {}));
}

fn crash_while_talking(victim: &str, provoke: impl FnOnce(&Terminal)) {
    tracing::subscriber::set_global_default(PanickingLog).unwrap();
    let test_server = TestServer::start(scenario(1, 1), own_address());
    let config = test_server.config(0).set("audio.input", "default").unwrap();
    let ((request, requests), (command, commands)) = (mpsc::channel(), mpsc::channel());
    let audio = HostAudio::new(8000).unwrap();
    let microphone = audio.microphone();
    let audio = audio.on_request(move |it| request.send(it).map_err(|error| error.to_string()));
    thread::spawn(move || {
        loop {
            microphone.push(&[3000; 160]);
            thread::sleep(Duration::from_millis(20));
        }
    });
    let builder = Terminal::builder(config.set("audio.codecs", "pcma").unwrap());
    let builder = builder.host_audio(audio).vocoder(Pcma).radio(SpyRadio(command));
    let (terminal, events) = builder.start().unwrap();
    let mut stream = iter::from_fn(|| events.next_timeout(TIMEOUT).ok());
    assert!(stream.any(|event| matches!(event, Event::DirectoryUpdated { .. })));
    terminal.press().unwrap();
    assert!(stream.any(|event| matches!(event, Event::Floor(Floor::Granted { .. }))));
    assert_eq!(requests.recv_timeout(TIMEOUT), Ok(AudioRequest::StartCapture));

    *VICTIM.lock().unwrap() = Some(victim.into());
    provoke(&terminal);

    let Some(Event::Error { part: Part::Terminal, message, .. }) = stream.last() else {
        panic!("the last event is not the error");
    };
    assert!(message.contains("panicked: cannot log") && !message.contains("secret"), "{message}");
    assert_eq!(events.next_timeout(Duration::ZERO), Err(WaitError::Closed));
    assert_eq!(requests.recv_timeout(TIMEOUT), Ok(AudioRequest::StopCapture));
    assert!(commands.iter().any(|command| command == RadioCommand::ReleaseFloor));
    for refusal in [terminal.press(), terminal.register(), terminal.set_volume(1.0)] {
        assert_eq!(refusal, Err(CommandError::Crashed));
    }
    let status = terminal.status();
    assert_eq!((status.bearer, status.call, status.microphone_open), (None, None, false));
    assert_eq!(terminal.wake(), None);
    terminal.close();
}

struct PanickingLog;

impl Subscriber for PanickingLog {
    fn event(&self, _: &tracing::Event<'_>) {
        let is_victim = |name: &mut String| thread::current().name() == Some(name);
        let victim = VICTIM.lock().unwrap().take_if(is_victim);
        assert!(victim.is_none(), "cannot log `secret`");
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

/// It fails a frame when the voice thread is to panic, so that this logs outside the engine.
struct Pcma;

impl Vocoder for Pcma {
    fn name(&self) -> &str {
        "PCMA"
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(20)
    }

    fn frame_size(&self) -> Option<usize> {
        Some(160)
    }

    fn encoder(&self, _: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(Box::new(Self))
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Err(VocoderError::new("nobody else talks"))
    }
}

impl Encoder for Pcma {
    fn encode(&mut self, _: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        match VICTIM.lock().unwrap().as_deref() {
            Some("epoc-voice") => Err(VocoderError::new("this is logged")),
            _ => Ok(coded.len()),
        }
    }
}

struct SpyRadio(mpsc::Sender<RadioCommand>);

impl Radio for SpyRadio {
    fn start(&mut self, _: RadioEvents) -> Result<(), RadioError> {
        Ok(())
    }

    fn command(&mut self, command: RadioCommand) -> Result<(), RadioError> {
        self.0.send(command).map_err(|error| RadioError::new(error.to_string()))
    }
}
