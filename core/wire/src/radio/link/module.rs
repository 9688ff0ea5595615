//! The radio module's end of the link.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    HandshakeBackoff, KEYED_PROBE_AFTER, Keyed, RadioCommand, RadioEvent, TooLong,
    channel::Channel,
    fields::{decode, encode},
    frame::{Frame, Framer, Kind},
};
use crate::radio::RadioCapabilities;

/// Reads a host's commands and sends it events. It sends `Ready` to each new host automatically.
///
/// To simulate a reset of the module, replace it with a new one.
#[derive(Debug)]
pub struct ModuleEnd {
    capabilities: RadioCapabilities,
    framer: Framer,
    state: State,
    keyed: Keyed,
    events: VecDeque<ModuleEvent>,
}

/// What the link tells the module.
#[derive(Debug, Clone, PartialEq)]
pub enum ModuleEvent {
    /// `Ready` has been sent to a new host. The caller should send `Signal` next.
    HostConnected,
    /// The host has restarted or stopped answering: drop the floor, the call and the registration.
    HostLost,
    /// The host's next command.
    Command(RadioCommand),
}

#[derive(Debug)]
enum State {
    Disconnected(HandshakeBackoff),
    Connected(Channel),
}

impl ModuleEnd {
    /// A module that has just started, and announces itself.
    pub fn new(now: Instant, capabilities: RadioCapabilities) -> Self {
        let mut end = Self {
            capabilities,
            framer: Framer::default(),
            state: State::Disconnected(HandshakeBackoff::first(now)),
            keyed: Keyed::default(),
            events: VecDeque::new(),
        };
        end.announce();
        end
    }

    /// Sends an event. With no host it is dropped.
    pub fn send(&mut self, now: Instant, event: &RadioEvent) -> Result<(), TooLong> {
        let State::Connected(channel) = &mut self.state else { return Ok(()) };
        self.keyed.handle_event(event);
        channel.send(
            now,
            encode(event),
            matches!(event, RadioEvent::Voice { .. }),
            &mut self.framer,
        )
    }

    /// Takes bytes from the line, split anywhere.
    pub fn handle_bytes(&mut self, now: Instant, bytes: &[u8]) {
        for &byte in bytes {
            match self.framer.read(byte) {
                Some(Ok(frame)) => self.handle_frame(now, frame),
                // The Announce tells the host which version we support.
                Some(Err(_)) => self.lose_host(now),
                None => {}
            }
        }
    }

    /// Does what is due at `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        let probe_after = self.probe_after();
        match &mut self.state {
            State::Disconnected(handshake) if handshake.due <= now => {
                *handshake = handshake.next(now);
                self.announce();
            }
            State::Disconnected(_) => {}
            State::Connected(channel) => {
                if channel.handle_timeout(now, probe_after, &mut self.framer).is_err() {
                    self.lose_host(now);
                }
            }
        }
    }

    /// Bytes for the line.
    pub fn poll_bytes(&mut self) -> Option<Vec<u8>> {
        self.framer.poll_bytes()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<ModuleEvent> {
        self.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        match &self.state {
            State::Disconnected(handshake) => Some(handshake.due),
            State::Connected(channel) => channel.poll_timeout(self.probe_after()),
        }
    }

    fn handle_frame(&mut self, now: Instant, frame: Frame) {
        match &mut self.state {
            _ if frame.kind == Kind::Announce => {}
            State::Connected(channel) if channel.session == frame.session => {
                for message in channel.receive(now, frame, &mut self.framer) {
                    let Some(command) = decode(&message) else { continue };
                    self.keyed.handle_command(&command);
                    self.events.push_back(ModuleEvent::Command(command));
                }
            }
            _ if frame.kind == Kind::Hello => self.start_session(now, frame.session),
            _ => self.lose_host(now),
        }
    }

    fn start_session(&mut self, now: Instant, session: u32) {
        self.enter(State::Connected(Channel::new(now, session)));
        if self.send(now, &RadioEvent::Ready(self.capabilities.clone())).is_ok() {
            self.events.push_back(ModuleEvent::HostConnected);
        }
    }

    fn lose_host(&mut self, now: Instant) {
        if matches!(self.state, State::Connected(_)) {
            self.enter(State::Disconnected(HandshakeBackoff::first(now)));
        }
        self.announce();
    }

    fn enter(&mut self, state: State) {
        self.keyed = Keyed::default();
        if let State::Connected(_) = std::mem::replace(&mut self.state, state) {
            self.events.push_back(ModuleEvent::HostLost);
        }
    }

    fn announce(&mut self) {
        self.framer.write(&Frame::handshake(Kind::Announce, 0));
    }

    fn probe_after(&self) -> Option<Duration> {
        self.keyed.0.then_some(KEYED_PROBE_AFTER)
    }
}
