//! What the checker knows of one terminal, and the checks on each of its outputs.

use std::time::Duration;

use epoc_engine::{
    event::{Bearer, Event},
    io::{Output, Socket, Task},
    settings::{Encrypt, Settings},
    stored::{Change, ControlState, Stored},
    voice::VoiceOrder,
};
use epoc_wire::{
    Number,
    radio::RadioCommand,
    sip::{Message, Method, Service},
};

use super::{
    CheckResult, SECRET,
    app::App,
    floor::{Floors, TalkPermit},
    floor_messages, looks_encrypted, of_handset,
    orders::Orders,
    signalling,
    storage::Promises,
    voice_in,
};
use crate::{
    chaos::{InjectedFault, Invariant, Statistics, fault::Injector},
    ms,
};

pub(in crate::chaos) struct Terminal {
    pub(super) is_key_down: bool,
    /// Until when its radio's cable drops what it sends.
    pub(super) radio_cut_until: Duration,
    pub(super) settings: Settings,
    pub(super) floors: Floors,
    pub(super) orders: Orders,
    pub(super) reports: Reports,
    pub(super) app: App,
    /// The bearer on which it last sent a message.
    pub(super) message_bearer: Option<Bearer>,
    pub(super) promises: Promises,
    pub(super) injector: Option<Injector>,
    /// The buffers that [`InjectedFault::LeaksMemory`] has leaked.
    pub(super) leaked: Vec<Vec<u8>>,
}

/// The receiver reports that a terminal has had since power-on.
#[derive(Default)]
pub(super) struct Reports {
    /// When the last three came, the newest first.
    latest: [Option<Duration>; 3],
    /// Four have come within 400 ms, so it can know that the server answers at once.
    pub(super) are_prompt: bool,
}

impl Terminal {
    pub(super) fn new(settings: &Settings, fault: Option<InjectedFault>) -> Self {
        Self {
            is_key_down: false,
            radio_cut_until: Duration::ZERO,
            settings: settings.clone(),
            floors: Floors::default(),
            orders: Orders::default(),
            reports: Reports::default(),
            app: App::default(),
            message_bearer: None,
            promises: Promises::default(),
            injector: fault.map(Injector::new),
            leaked: Vec::new(),
        }
    }

    /// The check at the end of a run. Without cellular, an encrypted message may still be waiting.
    pub(in crate::chaos) fn check_final_state(
        &self,
        index: usize,
        has_cellular: bool,
    ) -> CheckResult {
        let result = self.app.check_final_state(|to| !has_cellular && self.must_encrypt(to));
        result.map_err(|it| of_handset(index, it))
    }

    pub(super) fn check_output(
        &mut self,
        at: Duration,
        output: &Output,
        disk: &Stored,
        statistics: &mut Statistics,
    ) -> CheckResult {
        match output {
            Output::Transmit { socket: Socket::Sip, to, bytes } => {
                let Some(message) = signalling(bytes) else { return Ok(()) };
                let is_new_call = self.floors.handle_sip_out(to.ip(), &message);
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
                let permit = self.floors.on_port_pair(at, *port_pair);
                voice_in(bytes).map_or(Ok(()), |it| self.check_voice(permit, it, statistics))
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
                if matches!(event, Event::Message { .. }) {
                    self.check_not_stunned("showed a message")?;
                }
                if matches!(event, Event::Control { state: ControlState::Active, .. }) {
                    self.orders.handle_revived();
                }
                self.promises.handle_event(event, disk)?;
                self.app.handle_event(event)
            }
            Output::Task(_, Task::Store(Change::Outbox(outbox))) => {
                self.app.handle_store(outbox);
                Ok(())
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

    pub(super) fn check_open_microphone(&self) -> CheckResult {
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

    pub(super) fn must_encrypt(&self, number: Number) -> bool {
        matches!(&self.settings.encrypt, Encrypt::Only(numbers) if numbers.contains(&number))
    }
}

impl Reports {
    pub(super) fn handle_report(&mut self, at: Duration) {
        self.latest.rotate_right(1);
        self.are_prompt |= self.latest[0].replace(at).is_some_and(|first| at <= first + ms(400));
    }
}
