use std::{
    io::{Read, Write},
    net::TcpListener,
    sync::mpsc::{self, Receiver, Sender},
    time::Duration,
};

use epoc_wire::radio::link::{ModuleEnd, ModuleEvent};

use super::*;
use crate::clock;

const TIMEOUT: Duration = Duration::from_secs(20);
const READ_TIMEOUT: Duration = Duration::from_millis(10);

/// A vendor's radio that reports each call: the command, or `None` for a start.
struct Vendor {
    calls: Sender<Option<RadioCommand>>,
    /// `Hangup` blocks until this closes.
    gate: Receiver<()>,
}

impl Radio for Vendor {
    fn start(&mut self, events: RadioEvents) -> Result<(), RadioError> {
        self.calls.send(None).unwrap();
        events.send(ready());
        Ok(())
    }

    fn command(&mut self, command: RadioCommand) -> Result<(), RadioError> {
        self.calls.send(Some(command.clone())).unwrap();
        match command {
            RadioCommand::Hangup => assert!(self.gate.recv().is_err()),
            RadioCommand::RequestFloor => panic!("oops"),
            RadioCommand::Proof(_) => return Err(RadioError::new("no module")),
            _ => {}
        }
        Ok(())
    }
}

/// The module's side of a real port.
struct Module<P> {
    port: P,
    end: ModuleEnd,
}

impl<P: Read + Write> Module<P> {
    fn on(port: P) -> Self {
        Self { port, end: ModuleEnd::new(clock::now(), RadioCapabilities::default()) }
    }

    /// Serves the port until `found` returns something. It writes some noise before each frame.
    fn serve<T>(&mut self, mut found: impl FnMut(&mut ModuleEnd) -> Option<T>) -> T {
        let (give_up, mut buffer) = (clock::now() + TIMEOUT, [0; 4096]);
        loop {
            self.end.handle_timeout(clock::now());
            if let Some(bytes) = self.end.poll_bytes() {
                // The host may have closed already.
                let _ = self.port.write_all(&[b"boot\r\n\0\x11\x13\xFF", &*bytes].concat());
            }
            if let Some(found) = found(&mut self.end) {
                return found;
            }
            assert!(clock::now() < give_up, "nothing came");
            let count = self.port.read(&mut buffer).unwrap_or(0);
            self.end.handle_bytes(clock::now(), &buffer[..count]);
        }
    }

    fn handshake(&mut self, events: &Receiver<RadioEvent>) {
        self.serve(|_| events.try_iter().find(|event| *event == ready()));
        assert_eq!(self.end.poll_event(), Some(ModuleEvent::HostConnected));
    }

    /// A burst goes out, and an event comes back.
    fn exchange(&mut self, radio: &RadioThread, events: &Receiver<RadioEvent>) {
        self.handshake(events);
        let voice = RadioCommand::Voice((0..=255).collect());
        let burst = [RadioCommand::RequestFloor, voice, RadioCommand::ReleaseFloor];
        burst.iter().for_each(|command| radio.send(command.clone()));
        for command in burst {
            assert_eq!(self.serve(ModuleEnd::poll_event), ModuleEvent::Command(command));
        }
        self.end.send(clock::now(), &RadioEvent::FloorIdle).unwrap();
        assert_eq!(self.serve(|_| events.try_recv().ok()), RadioEvent::FloorIdle);
    }
}

fn ready() -> RadioEvent {
    RadioEvent::Ready(RadioCapabilities::default())
}

fn start(radio: Box<dyn Radio>) -> (RadioThread, Receiver<RadioEvent>) {
    let (sender, events) = mpsc::channel();
    (RadioThread::start(radio, move |event| drop(sender.send(event))).unwrap(), events)
}

fn start_link(link: &str) -> (RadioThread, Receiver<RadioEvent>) {
    start(Box::new(LinkRadio::new(link.parse().unwrap())))
}

fn next<T>(receiver: &Receiver<T>) -> T {
    receiver.recv_timeout(TIMEOUT).unwrap()
}

#[track_caller]
fn assert_fault(event: RadioEvent, words: &str) {
    assert!(matches!(&event, RadioEvent::Fault(reason) if reason.contains(words)), "{event:?}");
}

/// A vendor's radio that is blocked in a command until `gate` is dropped.
struct Blocked {
    radio: RadioThread,
    events: Receiver<RadioEvent>,
    calls: Receiver<Option<RadioCommand>>,
    gate: Sender<()>,
}

fn blocked() -> Blocked {
    let ((sender, calls), (gate, waiting)) = (mpsc::channel(), mpsc::channel());
    let (radio, events) = start(Box::new(Vendor { calls: sender, gate: waiting }));
    radio.send(RadioCommand::Hangup);
    assert_eq!([next(&calls), next(&calls)], [None, Some(RadioCommand::Hangup)]);
    assert_eq!(next(&events), ready());
    Blocked { radio, events, calls, gate }
}

#[test]
fn a_failing_vendor_is_still_unkeyed_and_then_started_again() {
    for (command, words) in
        [(RadioCommand::RequestFloor, "panicked: oops"), (RadioCommand::Proof(None), "no module")]
    {
        let Blocked { radio, events, calls, gate } = blocked();
        radio.send(command.clone());
        radio.send(RadioCommand::ReleaseFloor);
        drop(gate);
        assert_fault(next(&events), words);
        assert_eq!(next(&events), ready());
        assert!(calls.try_iter().eq([Some(command), Some(RadioCommand::ReleaseFloor), None]));
    }
}

#[test]
fn a_blocked_vendor_loses_old_voice_but_no_control_and_cannot_hold_up_a_drop() {
    let Blocked { radio, calls, gate, .. } = blocked();
    let voice = |n| RadioCommand::Voice(vec![n]);
    radio.send(RadioCommand::ReleaseFloor);
    (0..150).for_each(|n| radio.send(voice(n)));
    radio.send(RadioCommand::Deregister);
    drop(radio);
    drop(gate);
    let expected = [RadioCommand::ReleaseFloor].into_iter().chain((50..150).map(voice));
    assert!(calls.iter().flatten().eq(expected.chain([RadioCommand::Deregister])));
}

#[test]
fn a_vendor_far_behind_is_a_fault() {
    let Blocked { radio, events, calls, gate } = blocked();
    (0..2000).for_each(|_| radio.send(RadioCommand::ReleaseFloor));
    assert_fault(next(&events), "stopped taking commands");
    drop(gate);
    assert_eq!((next(&calls), next(&events)), (None, ready()));
}

#[test]
fn over_tcp_the_driver_reconnects_and_delivers_its_last_command() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let link = format!("tcp:{}", listener.local_addr().unwrap());
    let accept = || {
        let (stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
        Module::on(stream)
    };
    let (radio, events) = start_link(&link);
    accept().exchange(&radio, &events);
    assert_fault(next(&events), &link);

    let mut module = accept();
    module.exchange(&radio, &events);
    radio.send(RadioCommand::Deregister);
    drop(radio);
    assert_eq!(module.serve(ModuleEnd::poll_event), ModuleEvent::Command(RadioCommand::Deregister));
}

#[cfg(feature = "serial")]
mod serial {
    use serialport::{SerialPort, TTYPort};

    use super::*;

    /// The module's end, the link to it, and the host's end, which must stay open.
    fn pseudo_terminal() -> (TTYPort, String, TTYPort) {
        let (mut module, host) = TTYPort::pair().unwrap();
        module.set_timeout(READ_TIMEOUT).unwrap();
        (module, format!("serial:{}", host.name().unwrap()), host)
    }

    #[test]
    fn the_driver_survives_a_module_reset_and_reports_a_pulled_cable() {
        let (mut port, link, _host) = pseudo_terminal();
        let (radio, events) = start_link(&link);
        Module::on(&mut port).exchange(&radio, &events);
        Module::on(&mut port).exchange(&radio, &events);
        drop(port);
        assert_fault(next(&events), &link);
    }

    #[test]
    fn a_rate_too_low_for_pcm_is_a_fault() {
        let (port, link, _host) = pseudo_terminal();
        let (_radio, events) = start_link(&format!("{link}:115200"));
        assert_fault(Module::on(port).serve(|_| events.try_recv().ok()), "230400 baud");
    }

    #[test]
    fn a_missing_port_is_named() {
        let (_radio, events) = start_link("serial:no-such-port");
        assert_fault(next(&events), "no-such-port");
    }
}
