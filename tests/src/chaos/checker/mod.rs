//! Checks the invariants from each terminal's inputs and outputs. It never reads the engine's status.

mod app;
mod floor;
mod orders;
mod speech;
mod storage;
mod terminal;

use std::time::Duration;

use epoc_engine::{
    event::Bearer,
    io::{Output, Socket},
    stored::Stored,
    voice::VoiceReport,
};
use epoc_sim::{Action, Observation, ReceiverReports};
use epoc_wire::{
    Number,
    floor::{FloorMessage, FloorProtocol},
    media::{rtcp, rtp},
    message::Content,
    radio::{RadioCommand, RadioEvent},
    sip::Message,
};

use self::{app::Waiting, speech::Speech, terminal::Terminal};
use super::{InjectedFault, Invariant, Plan, Statistics, plan::Step};
use crate::{
    Path, STANDBY, Way, World, secs,
    tap::{Input, Tap},
    user,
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
    pub(super) speech: Speech,
    has_prompt_reports: bool,
    radio_answers_checks: bool,
    /// How many texts there have been.
    texts: usize,
    radio: Vec<(Duration, usize, Result<RadioCommand, RadioEvent>)>,
}

impl InvariantChecker {
    pub(super) fn new(plan: &Plan) -> Self {
        let terminals = plan.setups.iter().map(|setup| Terminal::new(&setup.settings, plan.fault));
        Self {
            terminals: terminals.collect(),
            statistics: Statistics::default(),
            violation: None,
            speech: Speech::new(plan),
            has_prompt_reports: plan.scenario.receiver_reports == ReceiverReports::Prompt,
            radio_answers_checks: plan.scenario.radio.answers_checks,
            texts: 0,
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

    /// Checks what the faults have left behind. Call it once they have been over for a minute.
    pub(super) fn check_after_faults(&mut self, world: &World) -> CheckResult {
        for (index, terminal) in self.terminals.iter().enumerate() {
            terminal.promises.check(&world[index].disk).map_err(|it| of_handset(index, it))?;
        }
        self.check_bursts()
    }

    pub(super) fn check_bursts(&mut self) -> CheckResult {
        self.speech.check(&mut self.statistics)
    }

    /// Takes note of a step, before it is applied.
    pub(super) fn handle_step(&mut self, at: Duration, index: usize, step: &Step) {
        match *step {
            Step::Press => self.terminals[index].is_key_down = true,
            Step::Release => self.terminals[index].is_key_down = false,
            Step::Call(..) | Step::HangUp | Step::Leave | Step::Select(_) => {
                self.speech.interrupt(at, index, Duration::ZERO);
            }
            Step::Cut([Path::Radio], Way::Up | Way::Both, time) => {
                let until = &mut self.terminals[index].radio_cut_until;
                *until = (at + time).max(*until);
            }
            Step::Suspend(time) => self.speech.interrupt(at, index, time),
            // A restarted server has forgotten which deliveries it had begun.
            Step::Dispatcher(Action::Restart) => {
                (0..self.terminals.len()).for_each(|from| self.allow_duplicates(from, |_| true));
            }
            _ => {}
        }
    }

    /// A text that no other message has.
    pub(super) fn new_text(&mut self, from: usize, to: Number) -> Content {
        let kind = if self.terminals[from].must_encrypt(to) { SECRET } else { "text" };
        self.texts += 1;
        Content::Text(format!("{kind} {}", self.texts))
    }

    pub(super) fn handle_accepted(
        &mut self,
        at: Duration,
        from: usize,
        id: u64,
        to: Number,
        content: Content,
    ) {
        self.terminals[from].app.handle_accepted(at, id, to, content);
        self.statistics.messages += 1;
    }

    /// Returns the buffers that an injected fault has leaked.
    pub(super) fn handle_power_cut(
        &mut self,
        at: Duration,
        index: usize,
        disk: &Stored,
    ) -> Vec<Vec<u8>> {
        self.speech.handle_power_cut(at, index);
        let terminal = &mut self.terminals[index];
        (terminal.is_key_down, terminal.floors, terminal.promises, terminal.reports) =
            Default::default();
        terminal.orders.handle_power_cut();
        terminal.app.handle_power_cut(disk);
        let leaked = std::mem::take(&mut terminal.leaked);
        // A sender encrypts its outbox again after a restart, so a repeated message has different bytes.
        self.allow_duplicates(index, |it| is_secret(&it.content));
        leaked
    }

    /// Neither the server nor a recipient matches the two bearers' copies of a message for more than 60 s.
    fn handle_message_sent(&mut self, at: Duration, from: usize, bearer: Bearer) {
        if self.terminals[from].message_bearer.replace(bearer) != Some(bearer) {
            self.allow_duplicates(from, |it| it.since + secs(60) < at);
        }
    }

    /// Allows one more copy of the chosen messages, among those that this terminal may send again.
    fn allow_duplicates(&mut self, from: usize, is_chosen: impl Fn(&Waiting) -> bool) {
        let chosen = self.terminals[from].app.unfinished().filter(|it| is_chosen(it));
        let contents: Vec<_> = chosen.map(|it| it.content.clone()).collect();
        self.terminals.iter_mut().for_each(|it| it.app.allow_duplicates(contents.iter().cloned()));
    }

    /// The radio's signalling, as rows of the ladder diagram.
    pub(super) fn radio_notes(&mut self) -> impl Iterator<Item = (Duration, usize, String)> {
        self.radio.drain(..).map(|(at, index, what)| match what {
            Ok(command) => (at, index, format!(">> {command:?}")),
            Err(event) => (at, index, format!("<< {event:?}")),
        })
    }

    fn record(&mut self, index: usize, result: CheckResult) {
        if let Err(violation) = result {
            self.violation.get_or_insert(of_handset(index, violation));
        }
    }
}

impl Tap for InvariantChecker {
    fn input(&mut self, at: Duration, index: usize, input: Input<'_>) -> bool {
        let Terminal { settings, floors, orders, reports, leaked, injector, .. } =
            &mut self.terminals[index];
        match input {
            Input::Datagram(Socket::Sip, _, bytes) => {
                if let Some(message) = signalling(bytes) {
                    floors.handle_sip_in(at, &message);
                    orders.handle_sip_in(&message);
                }
            }
            Input::Datagram(Socket::Floor(port_pair), from, bytes)
                if floors.is_with(port_pair, from) =>
            {
                let messages = floor_messages(bytes).filter(|it| !is_taken_by(it, settings.number));
                messages.for_each(|it| floors.handle_floor_in(at, port_pair, &it));
                rtcp::reports(bytes).for_each(|_| reports.handle_report(at));
            }
            Input::Datagram(Socket::Rtp(port_pair), from, bytes) => {
                if injector.as_ref().is_some_and(|it| it.fault == InjectedFault::LeaksMemory) {
                    leaked.push(Vec::with_capacity(8 << 10));
                }
                if let Some(payload) = voice_in(bytes).filter(|_| floors.is_with(port_pair, from)) {
                    self.speech.handle_arrival(at, index, Bearer::Cellular, payload);
                }
            }
            Input::Datagram(..) => {}
            Input::Radio(RadioEvent::Voice { data, .. }) => {
                self.speech.handle_arrival(at, index, Bearer::Radio, data);
            }
            Input::Radio(event) => {
                floors.handle_radio_in(event);
                orders.handle_radio_in(event);
                self.speech.handle_radio(at, index, event);
                self.radio.push((at, index, Err(event.clone())));
            }
            Input::Voice(VoiceReport::Frame(frame)) => self.speech.handle_coded(index, frame),
            Input::Voice(_) => {}
        }
        injector.as_ref().is_none_or(|injector| injector.filter_input(input))
    }

    fn output(&mut self, at: Duration, index: usize, output: &mut Output, disk: &Stored) -> bool {
        let terminal = &mut self.terminals[index];
        if terminal.injector.as_mut().is_some_and(|injector| !injector.filter_output(at, output)) {
            return false;
        }
        let mut result = terminal.check_output(at, output, disk, &mut self.statistics);
        match output {
            Output::Transmit { to, bytes, .. } if bytes.starts_with(b"MESSAGE") => {
                self.handle_message_sent(at, index, Bearer::Cellular);
                // The standby knows nothing of what the main server and its radio network have delivered.
                if to.ip() == STANDBY {
                    self.allow_duplicates(index, |_| true);
                }
            }
            Output::Transmit { socket: Socket::Rtp(_), bytes, .. } => {
                if let Some(payload) = voice_in(bytes) {
                    let is_checked = self.has_prompt_reports && terminal.reports.are_prompt;
                    self.speech.handle_sent(at, payload, Bearer::Cellular, is_checked);
                }
            }
            Output::Radio(RadioCommand::Voice(payload)) => {
                let is_checked = self.radio_answers_checks && at < terminal.radio_cut_until;
                self.speech.handle_sent(at, payload, Bearer::Radio, is_checked);
            }
            Output::Radio(command) => {
                if matches!(command, RadioCommand::Message { .. }) {
                    self.handle_message_sent(at, index, Bearer::Radio);
                }
                self.radio.push((at, index, Ok(command.clone())));
            }
            Output::Voice(order) => self.speech.handle_order(at, index, order),
            Output::Event(event) => result = result.and(self.speech.handle_event(at, index, event)),
            _ => {}
        }
        self.record(index, result);
        true
    }

    fn microphone(&mut self, at: Duration, index: usize, samples: &mut [i16]) {
        self.speech.handle_microphone(at, index, samples);
    }

    fn loudspeaker(&mut self, index: usize, samples: &[i16]) {
        self.speech.handle_loudspeaker(index, samples);
    }

    fn server(&mut self, observation: Observation) {
        match observation {
            Observation::Voice { ssrc, payload } => self.speech.handle_relayed(ssrc, &payload),
            // The recipient may have shown it, and only its answer was lost.
            Observation::MessageAbandoned { from, to, content } => {
                let is_it = |ours: &Waiting| {
                    ours.to == to
                        && content
                            .as_ref()
                            .map_or(is_secret(&ours.content), |it| *it == ours.content)
                };
                let sender = (0..self.terminals.len()).find(|&index| user(index) == from);
                sender.into_iter().for_each(|sender| self.allow_duplicates(sender, is_it));
            }
        }
    }
}

fn of_handset(index: usize, (invariant, what): Violation) -> Violation {
    (invariant, format!("handset {index} {what}"))
}

/// The payload of an RTP packet, unless it is a keep-alive.
fn voice_in(bytes: &[u8]) -> Option<&[u8]> {
    rtp::Packet::parse(bytes).map(|packet| packet.payload).filter(|payload| !payload.is_empty())
}

fn is_secret(content: &Content) -> bool {
    matches!(content, Content::Text(text) if text.starts_with(SECRET))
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
