//! The radio module's end of the link.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    Greeting, KEYED_SILENCE, Keyed, RadioCommand, RadioEvent, TooLong,
    channel::Channel,
    fields::{decode, encode},
    frame::{Frame, Kind, Line},
};
use crate::radio::RadioCapabilities;

/// Reads a host's commands and sends it events. It says `Ready` to each host by itself.
///
/// To play a reset of the module, put a new one in its place.
#[derive(Debug)]
pub struct ModuleEnd {
    capabilities: RadioCapabilities,
    line: Line,
    state: State,
    keyed: Keyed,
    events: VecDeque<ModuleEvent>,
}

/// What the link tells the module.
#[derive(Debug, Clone, PartialEq)]
pub enum ModuleEvent {
    /// A host has been told `Ready`. Now tell it the `Signal`.
    HostConnected,
    /// The host has restarted or stopped answering: drop the floor, the call and the registration.
    HostLost,
    /// The host's next command.
    Command(RadioCommand),
}

#[derive(Debug)]
enum State {
    Alone(Greeting),
    Connected(Channel),
}

impl ModuleEnd {
    /// A module that has just started, and announces itself.
    pub fn new(now: Instant, capabilities: RadioCapabilities) -> Self {
        let mut end = Self {
            capabilities,
            line: Line::default(),
            state: State::Alone(Greeting::first(now)),
            keyed: Keyed::default(),
            events: VecDeque::new(),
        };
        end.announce();
        end
    }

    /// Sends an event. With no host it is dropped.
    pub fn send(&mut self, now: Instant, event: &RadioEvent) -> Result<(), TooLong> {
        let State::Connected(channel) = &mut self.state else { return Ok(()) };
        self.keyed.follow_event(event);
        channel.send(now, encode(event), matches!(event, RadioEvent::Voice { .. }), &mut self.line)
    }

    /// Takes bytes from the line, split anywhere.
    pub fn handle_bytes(&mut self, now: Instant, bytes: &[u8]) {
        for &byte in bytes {
            match self.line.read(byte) {
                Some(Ok(frame)) => self.handle_frame(now, frame),
                // Our frame tells the host which version we speak.
                Some(Err(_)) => self.lose_host(now),
                None => {}
            }
        }
    }

    /// Does what is due at `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        let silence = self.silence();
        match &mut self.state {
            State::Alone(greeting) if greeting.due <= now => {
                *greeting = greeting.next(now);
                self.announce();
            }
            State::Alone(_) => {}
            State::Connected(channel) => {
                if channel.handle_timeout(now, silence, &mut self.line).is_err() {
                    self.lose_host(now);
                }
            }
        }
    }

    /// Bytes for the line.
    pub fn poll_bytes(&mut self) -> Option<Vec<u8>> {
        self.line.poll_bytes()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<ModuleEvent> {
        self.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        match &self.state {
            State::Alone(greeting) => Some(greeting.due),
            State::Connected(channel) => channel.poll_timeout(self.silence()),
        }
    }

    fn handle_frame(&mut self, now: Instant, frame: Frame) {
        match &mut self.state {
            _ if frame.kind == Kind::Announce => {}
            State::Connected(channel) if channel.session == frame.session => {
                for message in channel.receive(now, frame, &mut self.line) {
                    let Some(command) = decode(&message) else { continue };
                    self.keyed.follow_command(&command);
                    self.events.push_back(ModuleEvent::Command(command));
                }
            }
            _ if frame.kind == Kind::Hello => self.welcome(now, frame.session),
            _ => self.lose_host(now),
        }
    }

    fn welcome(&mut self, now: Instant, session: u32) {
        self.enter(State::Connected(Channel::new(now, session)));
        if self.send(now, &RadioEvent::Ready(self.capabilities.clone())).is_ok() {
            self.events.push_back(ModuleEvent::HostConnected);
        }
    }

    fn lose_host(&mut self, now: Instant) {
        if matches!(self.state, State::Connected(_)) {
            self.enter(State::Alone(Greeting::first(now)));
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
        self.line.write(&Frame::greeting(Kind::Announce, 0));
    }

    fn silence(&self) -> Option<Duration> {
        self.keyed.0.then_some(KEYED_SILENCE)
    }
}
