//! The terminal's end of the link.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    HandshakeBackoff, KEYED_PROBE_AFTER, Keyed, RadioCommand, RadioEvent, TooLong, VERSION,
    channel::Channel,
    fields::{decode, encode},
    frame::{Frame, Framer, Kind, OtherVersion},
};

/// How long an idle module may be silent before it is probed.
const IDLE_PROBE_AFTER: Duration = Duration::from_secs(30);
/// The back-off reaches this wait after 2 s of unanswered Hellos. The fault is reported then.
const FAULT_AT_WAIT: Duration = Duration::from_secs(1);

/// Sends commands to a module and reads its events.
///
/// Each session starts with `Ready`. If the module stops answering, one `Fault` is reported, and
/// Hello is retransmitted until the module answers again.
#[derive(Debug)]
pub struct HostEnd {
    framer: Framer,
    channel: Channel,
    /// Set until the module answers in this session.
    handshake: Option<HandshakeBackoff>,
    keyed: Keyed,
    fault_reported: bool,
    events: VecDeque<RadioEvent>,
}

impl HostEnd {
    /// Sends the first Hello. `session` must be random, because the module detects our restart by it.
    pub fn new(now: Instant, session: u32) -> Self {
        let mut end = Self {
            framer: Framer::default(),
            channel: Channel::new(now, session),
            handshake: Some(HandshakeBackoff::first(now)),
            keyed: Keyed::default(),
            fault_reported: false,
            events: VecDeque::new(),
        };
        end.send_hello();
        end
    }

    /// Sends a command. With no module it is dropped, because the next `Ready` resets all state.
    pub fn send(&mut self, now: Instant, command: &RadioCommand) -> Result<(), TooLong> {
        if !self.is_up() {
            return Ok(());
        }
        self.keyed.handle_command(command);
        let is_voice = matches!(command, RadioCommand::Voice(_));
        self.channel.send(now, encode(command), is_voice, &mut self.framer)
    }

    /// Takes bytes from the line, split anywhere.
    pub fn handle_bytes(&mut self, now: Instant, bytes: &[u8]) {
        for &byte in bytes {
            match self.framer.read(byte) {
                Some(Ok(frame)) => self.handle_frame(now, frame),
                Some(Err(OtherVersion(theirs))) if !self.is_up() => self.report(format!(
                    "the radio module speaks version {theirs} of the link, and we speak {VERSION}"
                )),
                _ => {}
            }
        }
    }

    /// Does what is due at `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        match self.handshake {
            Some(handshake) if handshake.due <= now => {
                let next = handshake.next(now);
                self.handshake = Some(next);
                self.send_hello();
                if next.wait >= FAULT_AT_WAIT {
                    self.report("the radio module does not answer".to_owned());
                }
            }
            Some(_) => {}
            None => {
                if self.channel.handle_timeout(now, self.probe_after(), &mut self.framer).is_err() {
                    self.report("the radio module has stopped answering".to_owned());
                    self.restart_session(now);
                }
            }
        }
    }

    /// Bytes for the line.
    pub fn poll_bytes(&mut self) -> Option<Vec<u8>> {
        self.framer.poll_bytes()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<RadioEvent> {
        self.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.handshake
            .map(|handshake| handshake.due)
            .or(self.channel.poll_timeout(self.probe_after()))
    }

    /// Whether a module has answered in this session.
    pub fn is_up(&self) -> bool {
        self.handshake.is_none()
    }

    /// Whether the module has acknowledged every command.
    pub fn is_flushed(&self) -> bool {
        self.channel.is_flushed()
    }

    fn handle_frame(&mut self, now: Instant, frame: Frame) {
        match frame.kind {
            Kind::Announce if self.is_up() => self.restart_session(now),
            Kind::Announce => self.send_hello(),
            _ if frame.session != self.channel.session => {}
            _ => {
                for message in self.channel.receive(now, frame, &mut self.framer) {
                    self.handle_event(decode(&message));
                }
            }
        }
    }

    fn handle_event(&mut self, event: Option<RadioEvent>) {
        let is_first = self.handshake.take().is_some();
        if matches!(event, Some(RadioEvent::Ready(_))) {
            self.fault_reported = false;
        } else if is_first {
            self.report("the radio module did not begin with a readable Ready".to_owned());
        }
        if let Some(event) = event {
            self.keyed.handle_event(&event);
            self.events.push_back(event);
        }
    }

    fn restart_session(&mut self, now: Instant) {
        self.channel = Channel::new(now, self.channel.session.wrapping_add(1));
        self.handshake = Some(HandshakeBackoff::first(now));
        self.keyed = Keyed::default();
        self.send_hello();
    }

    fn send_hello(&mut self) {
        self.framer.write(&Frame::handshake(Kind::Hello, self.channel.session));
    }

    fn report(&mut self, reason: String) {
        if !std::mem::replace(&mut self.fault_reported, true) {
            self.events.push_back(RadioEvent::Fault(reason));
        }
    }

    fn probe_after(&self) -> Option<Duration> {
        Some(if self.keyed.0 { KEYED_PROBE_AFTER } else { IDLE_PROBE_AFTER })
    }
}
