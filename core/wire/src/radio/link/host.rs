//! The terminal's end of the link.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    Greeting, KEYED_SILENCE, Keyed, RadioCommand, RadioEvent, TooLong, VERSION,
    channel::Channel,
    fields::{decode, encode},
    frame::{Frame, Kind, Line, OtherVersion},
};

/// How long an idle module may be silent before it is probed.
const IDLE_SILENCE: Duration = Duration::from_secs(30);
/// The wait that follows 2 s of unanswered greetings.
const GIVE_UP_WAIT: Duration = Duration::from_secs(1);

/// Sends commands to a module and reads its events.
///
/// Each session starts with `Ready`. A module that stops answering gives one `Fault`, and is
/// greeted until it is back.
#[derive(Debug)]
pub struct HostEnd {
    line: Line,
    channel: Channel,
    /// Set until the module answers in this session.
    greeting: Option<Greeting>,
    keyed: Keyed,
    fault_reported: bool,
    events: VecDeque<RadioEvent>,
}

impl HostEnd {
    /// Greets the module. `session` must be random: it is how the module knows that we restarted.
    pub fn new(now: Instant, session: u32) -> Self {
        let mut end = Self {
            line: Line::default(),
            channel: Channel::new(now, session),
            greeting: Some(Greeting::first(now)),
            keyed: Keyed::default(),
            fault_reported: false,
            events: VecDeque::new(),
        };
        end.greet();
        end
    }

    /// Sends a command. With no module it is dropped, since the next `Ready` starts afresh.
    pub fn send(&mut self, now: Instant, command: &RadioCommand) -> Result<(), TooLong> {
        if !self.is_up() {
            return Ok(());
        }
        self.keyed.follow_command(command);
        let is_voice = matches!(command, RadioCommand::Voice(_));
        self.channel.send(now, encode(command), is_voice, &mut self.line)
    }

    /// Takes bytes from the line, split anywhere.
    pub fn handle_bytes(&mut self, now: Instant, bytes: &[u8]) {
        for &byte in bytes {
            match self.line.read(byte) {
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
        match self.greeting {
            Some(greeting) if greeting.due <= now => {
                let next = greeting.next(now);
                self.greeting = Some(next);
                self.greet();
                if next.wait >= GIVE_UP_WAIT {
                    self.report("the radio module does not answer".to_owned());
                }
            }
            Some(_) => {}
            None => {
                if self.channel.handle_timeout(now, self.silence(), &mut self.line).is_err() {
                    self.report("the radio module has stopped answering".to_owned());
                    self.start_again(now);
                }
            }
        }
    }

    /// Bytes for the line.
    pub fn poll_bytes(&mut self) -> Option<Vec<u8>> {
        self.line.poll_bytes()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<RadioEvent> {
        self.events.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.greeting.map(|greeting| greeting.due).or(self.channel.poll_timeout(self.silence()))
    }

    /// Whether a module has answered in this session.
    pub fn is_up(&self) -> bool {
        self.greeting.is_none()
    }

    /// Whether the module has acknowledged every command.
    pub fn is_flushed(&self) -> bool {
        self.channel.is_flushed()
    }

    fn handle_frame(&mut self, now: Instant, frame: Frame) {
        match frame.kind {
            Kind::Announce if self.is_up() => self.start_again(now),
            Kind::Announce => self.greet(),
            _ if frame.session != self.channel.session => {}
            _ => {
                for message in self.channel.receive(now, frame, &mut self.line) {
                    self.handle_event(decode(&message));
                }
            }
        }
    }

    fn handle_event(&mut self, event: Option<RadioEvent>) {
        let is_first = self.greeting.take().is_some();
        if matches!(event, Some(RadioEvent::Ready(_))) {
            self.fault_reported = false;
        } else if is_first {
            self.report("the radio module did not begin with a readable Ready".to_owned());
        }
        if let Some(event) = event {
            self.keyed.follow_event(&event);
            self.events.push_back(event);
        }
    }

    fn start_again(&mut self, now: Instant) {
        self.channel = Channel::new(now, self.channel.session.wrapping_add(1));
        self.greeting = Some(Greeting::first(now));
        self.keyed = Keyed::default();
        self.greet();
    }

    fn greet(&mut self) {
        self.line.write(&Frame::greeting(Kind::Hello, self.channel.session));
    }

    fn report(&mut self, reason: String) {
        if !std::mem::replace(&mut self.fault_reported, true) {
            self.events.push_back(RadioEvent::Fault(reason));
        }
    }

    fn silence(&self) -> Option<Duration> {
        Some(if self.keyed.0 { KEYED_SILENCE } else { IDLE_SILENCE })
    }
}
