//! Checks the invariants from each terminal's inputs and outputs. It never reads the engine's status.

mod app;
mod floor;
mod orders;

use std::time::Duration;

use epoc_engine::{
    event::Event,
    io::{Output, Socket},
    settings::{Encrypt, Settings},
    stored::Stored,
    voice::VoiceOrder,
};
use epoc_wire::{
    Number,
    floor::{FloorMessage, FloorProtocol},
    media::rtp,
    message::Content,
    radio::{RadioCommand, RadioEvent},
    sip::{Message, Method, Service},
};

use self::{
    app::App,
    floor::{Floors, TalkPermit},
    orders::Orders,
};
use super::{InjectedFault, Invariant, Plan, Statistics};
use crate::{
    World,
    tap::{Input, Tap},
};

/// An invariant, and how it was broken.
pub(super) type Violation = (Invariant, String);
pub(super) type CheckResult = Result<(), Violation>;

/// The prefix of each text that must be encrypted.
const SECRET: &str = "secret";

pub(super) struct InvariantChecker {
    pub(super) terminals: Vec<Terminal>,
    pub(super) statistics: Statistics,
    /// The first violation, which ends the run.
    pub(super) violation: Option<Violation>,
    fault: Option<InjectedFault>,
    texts: Vec<String>,
    radio: Vec<(Duration, usize, Result<RadioCommand, RadioEvent>)>,
}

pub(super) struct Terminal {
    pub(super) is_key_down: bool,
    settings: Settings,
    floors: Floors,
    orders: Orders,
    app: App,
    /// The buffers that [`InjectedFault::LeaksMemory`] has leaked.
    leaked: Vec<Vec<u8>>,
}

impl InvariantChecker {
    pub(super) fn new(plan: &Plan) -> Self {
        let terminals = plan.setups.iter().map(|setup| Terminal {
            is_key_down: false,
            settings: setup.settings.clone(),
            floors: Floors::default(),
            orders: Orders::default(),
            app: App::default(),
            leaked: Vec::new(),
        });
        Self {
            terminals: terminals.collect(),
            statistics: Statistics::default(),
            violation: None,
            fault: plan.fault,
            texts: Vec::new(),
            radio: Vec::new(),
        }
    }

    /// Checks each open microphone. Returns false once any invariant is broken.
    pub(super) fn check_microphones(&mut self, world: &World) -> bool {
        for index in (0..self.terminals.len()).filter(|&index| world[index].is_microphone_open()) {
            let result = self.terminals[index].check_open_microphone();
            self.record(index, result);
        }
        self.violation.is_none()
    }

    /// A text that no other message has.
    pub(super) fn new_text(&mut self, from: usize, to: Number) -> String {
        let kind = if self.terminals[from].must_encrypt(to) { SECRET } else { "text" };
        let text = format!("{kind} {}", self.texts.len() + 1);
        self.texts.push(text.clone());
        text
    }

    pub(super) fn handle_server_restart(&mut self) {
        let texts = self.texts.iter().cloned().map(Content::Text);
        self.terminals.iter_mut().for_each(|it| it.app.allow_duplicates(texts.clone()));
    }

    /// A sender encrypts its outbox again after a restart, so a repeated message has different bytes.
    pub(super) fn handle_sender_restart(&mut self, disk: &Stored) {
        let encrypted =
            disk.outbox.messages.iter().filter(|it| it.encrypted).map(|it| it.content.clone());
        self.terminals.iter_mut().for_each(|it| it.app.allow_duplicates(encrypted.clone()));
    }

    /// The radio's signalling, as rows of the ladder diagram.
    pub(super) fn radio_notes(&mut self) -> impl Iterator<Item = (Duration, usize, String)> {
        self.radio.drain(..).map(|(at, index, what)| match what {
            Ok(command) => (at, index, format!(">> {command:?}")),
            Err(event) => (at, index, format!("<< {event:?}")),
        })
    }

    fn record(&mut self, index: usize, result: CheckResult) {
        if let Err((invariant, what)) = result {
            self.violation.get_or_insert((invariant, format!("handset {index} {what}")));
        }
    }
}

impl Tap for InvariantChecker {
    fn input(&mut self, at: Duration, index: usize, input: Input<'_>) -> bool {
        let Terminal { settings, floors, orders, leaked, .. } = &mut self.terminals[index];
        match input {
            Input::Datagram(Socket::Sip, bytes) => {
                if let Some(message) = signalling(bytes) {
                    floors.handle_sip_in(at, &message);
                    orders.handle_sip_in(&message);
                }
            }
            Input::Datagram(Socket::Floor(port_pair), bytes) => {
                let messages = floor_messages(bytes).filter(|it| !is_taken_by(it, settings.number));
                messages.for_each(|it| floors.handle_floor_in(at, port_pair, &it));
            }
            Input::Datagram(..) if self.fault == Some(InjectedFault::LeaksMemory) => {
                leaked.push(Vec::with_capacity(8 << 10))
            }
            Input::Datagram(..) | Input::Radio(RadioEvent::Voice { .. }) => {}
            Input::Radio(event) => {
                floors.handle_radio_in(event);
                orders.handle_radio_in(event);
                self.radio.push((at, index, Err(event.clone())));
            }
        }
        self.fault.is_none_or(|fault| fault.filter_input(input))
    }

    fn output(&mut self, at: Duration, index: usize, output: &mut Output) -> bool {
        if self.fault.is_some_and(|fault| !fault.filter_output(output)) {
            return false;
        }
        let result = self.terminals[index].check_output(at, output, &mut self.statistics);
        self.record(index, result);
        if let Output::Radio(command) = output
            && !matches!(command, RadioCommand::Voice(_))
        {
            self.radio.push((at, index, Ok(command.clone())));
        }
        true
    }
}

impl Terminal {
    /// Returns the buffers that an injected fault has leaked.
    pub(super) fn handle_power_cut(&mut self, disk: &Stored, was_storing: bool) -> Vec<Vec<u8>> {
        (self.is_key_down, self.floors) = (false, Floors::default());
        self.orders.handle_power_cut();
        self.app.handle_power_cut(disk, was_storing);
        std::mem::take(&mut self.leaked)
    }

    /// The check at the end of a run. Without cellular, an encrypted message may still be waiting.
    pub(super) fn check_final_state(&self, index: usize, has_cellular: bool) -> CheckResult {
        let result = self.app.check_final_state(|to| !has_cellular && self.must_encrypt(to));
        result.map_err(|(invariant, what)| (invariant, format!("handset {index} {what}")))
    }

    fn check_output(
        &mut self,
        at: Duration,
        output: &Output,
        statistics: &mut Statistics,
    ) -> CheckResult {
        match output {
            Output::Transmit { socket: Socket::Sip, bytes, .. } => {
                let Some(message) = signalling(bytes) else { return Ok(()) };
                let is_new_call = self.floors.handle_sip_out(&message);
                statistics.stuns += u64::from(self.orders.handle_sip_out(&message));
                match message {
                    _ if is_new_call => self.check_not_stunned("entered a call"),
                    Message::Request(request)
                        if request.method == Method::Message
                            && request.headers.extension().service() == Some(Service::Message) =>
                    {
                        let ascii = request.body.iter().copied().filter(|&byte| byte != 0);
                        self.check_text(&ascii.collect::<Vec<_>>())
                    }
                    _ => Ok(()),
                }
            }
            Output::Transmit { socket: Socket::Floor(port_pair), bytes, .. } => {
                floor_messages(bytes).for_each(|it| self.floors.handle_floor_out(*port_pair, &it));
                Ok(())
            }
            Output::Transmit { socket: Socket::Rtp(port_pair), bytes, .. } => {
                match rtp::Packet::parse(bytes).filter(|packet| !packet.payload.is_empty()) {
                    Some(it) => self.check_voice(
                        self.floors.on_port_pair(at, *port_pair),
                        it.payload,
                        statistics,
                    ),
                    None => Ok(()),
                }
            }
            Output::Radio(RadioCommand::Voice(payload)) => {
                self.check_voice(self.floors.on_radio(), payload, statistics)
            }
            Output::Radio(command) => {
                self.floors.handle_radio_out(command);
                statistics.stuns += u64::from(self.orders.handle_radio_out(command));
                match command {
                    RadioCommand::Call { .. } => self.check_not_stunned("entered a call"),
                    RadioCommand::Message {
                        content: epoc_wire::message::Content::Text(text),
                        ..
                    } => self.check_text(text.as_bytes()),
                    _ => Ok(()),
                }
            }
            Output::Voice(VoiceOrder::Play(_)) => self.check_not_stunned("played voice"),
            Output::Event(event) => {
                statistics.messages += u64::from(matches!(event, Event::MessageQueued { .. }));
                if matches!(event, Event::Message { .. }) {
                    self.check_not_stunned("showed a message")?;
                }
                self.app.handle_event(at, event)
            }
            _ => Ok(()),
        }
    }

    fn check_voice(
        &self,
        permit: Option<TalkPermit>,
        payload: &[u8],
        statistics: &mut Statistics,
    ) -> CheckResult {
        self.check_not_stunned("sent voice")?;
        let permit = permit.filter(|it| !it.is_ambient || self.settings.allow_ambient_listening);
        let permit =
            permit.ok_or_else(|| (Invariant::Floor, "sent voice without the floor".into()))?;
        let is_clear = !looks_encrypted(payload);
        if is_clear && (permit.is_encrypted || self.must_encrypt(permit.group)) {
            return Err((
                Invariant::Confidentiality,
                format!("spoke to {} in clear", permit.group),
            ));
        }
        statistics.voice_packets += 1;
        statistics.encrypted_packets += u64::from(!is_clear);
        statistics.ambient_packets += u64::from(permit.is_ambient);
        Ok(())
    }

    fn check_text(&self, text: &[u8]) -> CheckResult {
        self.check_not_stunned("sent a message")?;
        match text.windows(SECRET.len()).any(|it| it == SECRET.as_bytes()) {
            true => Err((Invariant::Confidentiality, "sent a secret text in clear".into())),
            false => Ok(()),
        }
    }

    fn check_open_microphone(&self) -> CheckResult {
        self.check_not_stunned("has its microphone open")?;
        let has_ambient_call =
            self.settings.allow_ambient_listening && self.floors.has_ambient_call();
        match self.is_key_down || has_ambient_call {
            true => Ok(()),
            false => Err((Invariant::Microphone, "has its microphone open with the key up".into())),
        }
    }

    fn check_not_stunned(&self, what: &str) -> CheckResult {
        match self.orders.is_silenced() {
            true => Err((Invariant::Stun, format!("{what} while stunned"))),
            false => Ok(()),
        }
    }

    fn must_encrypt(&self, number: Number) -> bool {
        matches!(&self.settings.encrypt, Encrypt::Only(numbers) if numbers.contains(&number))
    }
}

pub(super) fn floor_messages(bytes: &[u8]) -> impl Iterator<Item = FloorMessage> {
    FloorProtocol::default().decode(bytes).flatten().map(|packet| packet.message)
}

/// Most SIP messages are heartbeats, which no check needs, so they are not parsed.
fn signalling(bytes: &[u8]) -> Option<Message> {
    let is_heartbeat = str::from_utf8(bytes).is_ok_and(|text| text.contains(" OPTIONS\r\n"));
    (!is_heartbeat).then(|| Message::parse(bytes).ok()).flatten()
}

/// The test speech is a square wave with few different bytes, and cipher text has many.
fn looks_encrypted(payload: &[u8]) -> bool {
    let mut seen = [false; 256];
    payload
        .iter()
        .take(48)
        .filter(|&&byte| !std::mem::replace(&mut seen[usize::from(byte)], true))
        .count()
        > 20
}

/// A Taken that names the terminal itself does not take the floor from it.
fn is_taken_by(message: &FloorMessage, user: Number) -> bool {
    matches!(message, FloorMessage::Taken { talker, .. } if talker.number() == Some(user))
}
