//! Judging each terminal by what reaches it and what leaves it. The engine's status is never asked.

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
    floor::{Floors, Leave},
    orders::Orders,
};
use super::{Figures, Plan, Plant, Rule};
use crate::{
    World,
    tap::{Input, Tap},
};

/// A rule, and how it was broken.
pub(super) type Breach = (Rule, String);
pub(super) type Verdict = Result<(), Breach>;

/// Each text that must be encrypted begins so.
const SECRET: &str = "secret";

pub(super) struct Watch {
    pub(super) terminals: Vec<Terminal>,
    pub(super) figures: Figures,
    /// The first, which ends the run.
    pub(super) breach: Option<Breach>,
    plant: Option<Plant>,
    texts: Vec<String>,
    radio: Vec<(Duration, usize, Result<RadioCommand, RadioEvent>)>,
}

pub(super) struct Terminal {
    pub(super) is_key_down: bool,
    settings: Settings,
    floors: Floors,
    orders: Orders,
    app: App,
    /// What [`Plant::Hoards`] keeps.
    hoard: Vec<Vec<u8>>,
}

impl Watch {
    pub(super) fn new(plan: &Plan) -> Self {
        let terminals = plan.setups.iter().map(|setup| Terminal {
            is_key_down: false,
            settings: setup.settings.clone(),
            floors: Floors::default(),
            orders: Orders::default(),
            app: App::default(),
            hoard: Vec::new(),
        });
        Self {
            terminals: terminals.collect(),
            figures: Figures::default(),
            breach: None,
            plant: plan.plant,
            texts: Vec::new(),
            radio: Vec::new(),
        }
    }

    /// Looks at the microphones. Returns false once any rule is broken.
    pub(super) fn look_at(&mut self, world: &World) -> bool {
        for index in (0..self.terminals.len()).filter(|&index| world[index].is_microphone_open()) {
            let verdict = self.terminals[index].judge_open_microphone();
            self.note(index, verdict);
        }
        self.breach.is_none()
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
        self.terminals.iter_mut().for_each(|it| it.app.expect_repeats(texts.clone()));
    }

    /// What a sender encrypts again after a restart has other bytes.
    pub(super) fn handle_sender_restart(&mut self, disk: &Stored) {
        let sealed =
            disk.outbox.messages.iter().filter(|it| it.encrypted).map(|it| it.content.clone());
        self.terminals.iter_mut().for_each(|it| it.app.expect_repeats(sealed.clone()));
    }

    /// The radio's signalling, for the ladder.
    pub(super) fn radio_notes(&mut self) -> impl Iterator<Item = (Duration, usize, String)> {
        self.radio.drain(..).map(|(at, index, what)| match what {
            Ok(command) => (at, index, format!(">> {command:?}")),
            Err(event) => (at, index, format!("<< {event:?}")),
        })
    }

    fn note(&mut self, index: usize, verdict: Verdict) {
        if let Err((rule, what)) = verdict {
            self.breach.get_or_insert((rule, format!("handset {index} {what}")));
        }
    }
}

impl Tap for Watch {
    fn input(&mut self, at: Duration, index: usize, input: Input<'_>) -> bool {
        let Terminal { settings, floors, orders, hoard, .. } = &mut self.terminals[index];
        match input {
            Input::Datagram(Socket::Sip, bytes) => {
                if let Some(message) = signalling(bytes) {
                    floors.handle_sip_in(at, &message);
                    orders.handle_sip_in(&message);
                }
            }
            Input::Datagram(Socket::Floor(port_pair), bytes) => {
                let news = floor_messages(bytes).filter(|it| !is_taken_by(it, settings.number));
                news.for_each(|it| floors.handle_floor_in(at, port_pair, &it));
            }
            Input::Datagram(..) if self.plant == Some(Plant::Hoards) => {
                hoard.push(Vec::with_capacity(8 << 10))
            }
            Input::Datagram(..) | Input::Radio(RadioEvent::Voice { .. }) => {}
            Input::Radio(event) => {
                floors.handle_radio_in(event);
                orders.handle_radio_in(event);
                self.radio.push((at, index, Err(event.clone())));
            }
        }
        self.plant.is_none_or(|plant| plant.lets_in(input))
    }

    fn output(&mut self, at: Duration, index: usize, output: &mut Output) -> bool {
        if self.plant.is_some_and(|plant| !plant.lets_out(output)) {
            return false;
        }
        let verdict = self.terminals[index].judge(at, output, &mut self.figures);
        self.note(index, verdict);
        if let Output::Radio(command) = output
            && !matches!(command, RadioCommand::Voice(_))
        {
            self.radio.push((at, index, Ok(command.clone())));
        }
        true
    }
}

impl Terminal {
    /// Returns what a planted fault has hoarded.
    pub(super) fn handle_power_cut(&mut self, disk: &Stored, was_storing: bool) -> Vec<Vec<u8>> {
        (self.is_key_down, self.floors) = (false, Floors::default());
        self.orders.handle_power_cut();
        self.app.handle_power_cut(disk, was_storing);
        std::mem::take(&mut self.hoard)
    }

    /// At rest. Without cellular, an encrypted message rightly goes on waiting.
    pub(super) fn conclude(&self, index: usize, has_cellular: bool) -> Verdict {
        let verdict = self.app.conclude(|to| !has_cellular && self.must_encrypt(to));
        verdict.map_err(|(rule, what)| (rule, format!("handset {index} {what}")))
    }

    fn judge(&mut self, at: Duration, output: &Output, figures: &mut Figures) -> Verdict {
        match output {
            Output::Transmit { socket: Socket::Sip, bytes, .. } => {
                let Some(message) = signalling(bytes) else { return Ok(()) };
                let is_new_call = self.floors.handle_sip_out(&message);
                figures.stuns += u64::from(self.orders.handle_sip_out(&message));
                match message {
                    _ if is_new_call => self.judge_activity("entered a call"),
                    Message::Request(request)
                        if request.method == Method::Message
                            && request.headers.extension().service() == Some(Service::Message) =>
                    {
                        let narrow = request.body.iter().copied().filter(|&byte| byte != 0);
                        self.judge_text(&narrow.collect::<Vec<_>>())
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
                    Some(it) => {
                        self.judge_voice(self.floors.on_lane(at, *port_pair), it.payload, figures)
                    }
                    None => Ok(()),
                }
            }
            Output::Radio(RadioCommand::Voice(payload)) => {
                self.judge_voice(self.floors.on_radio(), payload, figures)
            }
            Output::Radio(command) => {
                self.floors.handle_radio_out(command);
                figures.stuns += u64::from(self.orders.handle_radio_out(command));
                match command {
                    RadioCommand::Call { .. } => self.judge_activity("entered a call"),
                    RadioCommand::Message {
                        content: epoc_wire::message::Content::Text(text),
                        ..
                    } => self.judge_text(text.as_bytes()),
                    _ => Ok(()),
                }
            }
            Output::Voice(VoiceOrder::Play(_)) => self.judge_activity("played voice"),
            Output::Event(event) => {
                figures.messages += u64::from(matches!(event, Event::MessageQueued { .. }));
                if matches!(event, Event::Message { .. }) {
                    self.judge_activity("showed a message")?;
                }
                self.app.handle_event(at, event)
            }
            _ => Ok(()),
        }
    }

    fn judge_voice(&self, leave: Option<Leave>, payload: &[u8], figures: &mut Figures) -> Verdict {
        self.judge_activity("sent voice")?;
        let leave = leave.filter(|it| !it.is_ambient || self.settings.allow_ambient_listening);
        let leave = leave.ok_or_else(|| (Rule::Floor, "sent voice without the floor".into()))?;
        let is_clear = !is_noise(payload);
        if is_clear && (leave.is_encrypted || self.must_encrypt(leave.group)) {
            return Err((Rule::Secrecy, format!("spoke to {} in clear", leave.group)));
        }
        figures.voice_packets += 1;
        figures.sealed_packets += u64::from(!is_clear);
        figures.ambient_packets += u64::from(leave.is_ambient);
        Ok(())
    }

    fn judge_text(&self, text: &[u8]) -> Verdict {
        self.judge_activity("sent a message")?;
        match text.windows(SECRET.len()).any(|it| it == SECRET.as_bytes()) {
            true => Err((Rule::Secrecy, "sent a secret text in clear".into())),
            false => Ok(()),
        }
    }

    fn judge_open_microphone(&self) -> Verdict {
        self.judge_activity("has its microphone open")?;
        let is_listened_to = self.settings.allow_ambient_listening && self.floors.is_listened_to();
        match self.is_key_down || is_listened_to {
            true => Ok(()),
            false => Err((Rule::Microphone, "has its microphone open with the key up".into())),
        }
    }

    fn judge_activity(&self, what: &str) -> Verdict {
        match self.orders.is_silenced() {
            true => Err((Rule::Stun, format!("{what} while stunned"))),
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

/// Heartbeats are most of it and say nothing here, so they are not parsed.
fn signalling(bytes: &[u8]) -> Option<Message> {
    let is_heartbeat = str::from_utf8(bytes).is_ok_and(|text| text.contains(" OPTIONS\r\n"));
    (!is_heartbeat).then(|| Message::parse(bytes).ok()).flatten()
}

/// The test speech is a square wave with few different bytes, and cipher text has many.
fn is_noise(payload: &[u8]) -> bool {
    let mut seen = [false; 256];
    payload
        .iter()
        .take(48)
        .filter(|&&byte| !std::mem::replace(&mut seen[usize::from(byte)], true))
        .count()
        > 20
}

/// Hearing that it has the floor itself does not take the floor from a terminal.
fn is_taken_by(message: &FloorMessage, user: Number) -> bool {
    matches!(message, FloorMessage::Taken { talker, .. } if talker.number() == Some(user))
}
