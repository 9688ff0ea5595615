//! One run of the real terminal, with every datagram that it sent and received.

use std::{
    cell::{Ref, RefCell},
    sync::mpsc::{self, Receiver},
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use epoc::{
    Auth, Config, Datagram, Event, Number, Outline, RegistrationFailure, Terminal,
    crypto::CryptoError,
};
use epoc_wire::sip::{Message, Method, Request, Response};

use super::finding::Setting;
use crate::{
    bench::{self, TestTerminal, restricted_storage, sound::VirtualSoundDevice},
    capture::{Content, Packet, Recorder},
    decode::Ladder,
    failure::Failure,
};

/// A trial is a few dozen datagrams, unless somebody calls or floods us meanwhile.
const MAX_DATAGRAMS: usize = 4096;
/// A finding shows at most this many datagrams, the last ones.
const DATAGRAMS_SHOWN: usize = 8;
/// The terminal reports a server that does not answer after 6 s, but DNS may take longer.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(40);

/// The configuration that is being checked.
pub(super) struct Setup<'a> {
    pub(super) outline: Outline,
    config: Config,
    recorder: &'a Recorder,
    sound_device: VirtualSoundDevice,
}

/// De-registers when it is dropped.
pub(super) struct Trial<'a> {
    pub(super) setup: &'a Setup<'a>,
    pub(super) member: TestTerminal,
    /// The working group at start, before the server could change it.
    pub(super) first_group: Option<Number>,
    tap: Receiver<Datagram>,
    datagrams: RefCell<Vec<Datagram>>,
}

pub(super) struct Refusal {
    pub(super) reason: RegistrationFailure,
    pub(super) detail: String,
    /// The REGISTER that led to it.
    pub(super) request: Option<Box<Request>>,
}

impl<'a> Setup<'a> {
    pub(super) fn new(
        config: Config,
        outline: Outline,
        recorder: &'a Recorder,
        sound_device: VirtualSoundDevice,
    ) -> Result<Self, Failure> {
        Ok(Self { outline, config: bench::with_headset(config)?, recorder, sound_device })
    }

    pub(super) fn on_cellular(&'a self, changes: &[Setting]) -> Result<Trial<'a>, Failure> {
        let mut config =
            self.config.clone().set("radio.mode", "cellular_only")?.set("radio.link", "")?;
        // A standby would hide the faults of the server that is being checked.
        config = config.set("server.standby", "")?;
        for Setting { key, value } in changes {
            config = config.set(key, value.replace(['"', '[', ']'], ""))?;
        }
        self.start(config)
    }

    pub(super) fn on_radio(&'a self) -> Result<Trial<'a>, Failure> {
        self.start(self.config.clone().set("radio.mode", "radio_only")?)
    }

    /// Starts a terminal with this one setting changed. Returns it if the server accepts the
    /// registration.
    pub(super) fn registered_with(&'a self, change: Setting) -> Option<Trial<'a>> {
        self.on_cellular(&[change]).ok().filter(|trial| trial.await_registration().is_ok())
    }

    fn start(&'a self, config: Config) -> Result<Trial<'a>, Failure> {
        let storage =
            restricted_storage(self.outline.storage_dir.as_deref()).map_err(Failure::input)?;
        let (queue, tap) = mpsc::sync_channel(MAX_DATAGRAMS);
        let builder = Terminal::builder(config).storage(storage).tap(queue);
        let member = TestTerminal::start("the terminal", builder, &self.sound_device)?;
        let first_group = member.terminal.status().group;
        Ok(Trial { setup: self, member, first_group, tap, datagrams: RefCell::default() })
    }
}

impl Trial<'_> {
    pub(super) fn await_registration(&self) -> Result<Auth, Refusal> {
        match self.await_outcome() {
            // This is normal: the next REGISTER asks the server to resynchronise.
            Err(refusal) if refusal.is_out_of_sequence() => self.await_outcome(),
            outcome => outcome,
        }
    }

    pub(super) fn datagrams(&self) -> Ref<'_, Vec<Datagram>> {
        self.tap.try_iter().for_each(|datagram| self.keep(datagram));
        self.datagrams.borrow()
    }

    /// Calls `probe` after each datagram, until it returns a value or the timeout passes.
    pub(super) fn wait_until<T>(
        &self,
        timeout: Duration,
        probe: impl Fn() -> Option<T>,
    ) -> Option<T> {
        let deadline = Instant::now() + timeout;
        loop {
            if let Some(answer) = probe() {
                return Some(answer);
            }
            self.keep(
                self.tap.recv_timeout(deadline.checked_duration_since(Instant::now())?).ok()?,
            );
        }
    }

    /// Our last request of this kind.
    pub(super) fn request(&self, method: Method) -> Option<Request> {
        self.request_before(SystemTime::now(), method)
    }

    /// The last answer to it, a final one if there is one.
    pub(super) fn response_to(&self, request: &Request) -> Option<Response> {
        let answers = |it: &Response| {
            it.headers.call_id() == request.headers.call_id()
                && it.headers.cseq() == request.headers.cseq()
        };
        self.responses().into_iter().filter(answers).max_by_key(Response::is_final)
    }

    /// The last final answer to any request of this kind.
    pub(super) fn final_response(&self, method: Method) -> Option<Response> {
        let is_wanted = |it: &Response| it.headers.cseq().is_some_and(|cseq| cseq.method == method);
        self.responses().into_iter().rfind(|it| it.is_final() && is_wanted(it))
    }

    /// The last datagrams that belong to requests of this kind, as a ladder diagram.
    pub(super) fn exchange(&self, method: Method) -> Vec<String> {
        self.ladder(|datagram| match Message::parse(&datagram.bytes) {
            Ok(Message::Request(request)) => request.method == method,
            Ok(Message::Response(it)) => it.headers.cseq().is_some_and(|it| it.method == method),
            Err(_) => false,
        })
    }

    pub(super) fn ladder(&self, is_wanted: impl Fn(&Datagram) -> bool) -> Vec<String> {
        let datagrams = self.datagrams();
        let mut to_skip =
            datagrams.iter().filter(|it| is_wanted(it)).count().saturating_sub(DATAGRAMS_SHOWN);
        let mut ladder = Ladder::new(None, false);
        for (count, datagram) in (1..).zip(datagrams.iter()) {
            let Datagram { time, from, to, bytes, .. } = datagram;
            // Datagrams that are not shown still identify the parties.
            let is_wanted = is_wanted(datagram);
            ladder.mute(!is_wanted || to_skip > 0);
            to_skip = to_skip.saturating_sub(is_wanted.into());
            ladder.tick(count, time.duration_since(UNIX_EPOCH).unwrap_or_default());
            ladder.add(&Packet { from: *from, to: *to, content: Content::Udp(bytes.clone(), 0) });
        }
        ladder.take_lines()
    }

    fn await_outcome(&self) -> Result<Auth, Refusal> {
        let is_outcome = |event: &_| {
            matches!(event, Event::Registered { .. } | Event::RegistrationFailed { .. })
        };
        let (at, reason, detail) = match self.member.events.take(REGISTRATION_TIMEOUT, is_outcome) {
            Some((_, Event::Registered { auth, .. })) => return Ok(auth),
            Some((at, Event::RegistrationFailed { reason, detail, .. })) => (at, reason, detail),
            _ => (Instant::now(), RegistrationFailure::Unreachable, "nothing happened".into()),
        };
        // The terminal may have begun its next attempt already.
        let request = self.request_before(SystemTime::now() - at.elapsed(), Method::Register);
        Err(Refusal { reason, detail, request: request.map(Box::new) })
    }

    fn request_before(&self, time: SystemTime, method: Method) -> Option<Request> {
        let datagrams = self.datagrams();
        let mut sent = datagrams.iter().rev().filter(|it| it.sent && it.time <= time);
        sent.find_map(|datagram| match Message::parse(&datagram.bytes) {
            Ok(Message::Request(request)) if request.method == method => Some(request),
            _ => None,
        })
    }

    fn responses(&self) -> Vec<Response> {
        let response = |datagram: &Datagram| match Message::parse(&datagram.bytes) {
            Ok(Message::Response(response)) if !datagram.sent => Some(response),
            _ => None,
        };
        self.datagrams().iter().filter_map(response).collect()
    }

    fn keep(&self, datagram: Datagram) {
        self.setup.recorder.add(&datagram);
        let mut datagrams = self.datagrams.borrow_mut();
        if datagrams.len() < MAX_DATAGRAMS && !datagram.rtp {
            datagrams.push(datagram);
        }
    }
}

impl Drop for Trial<'_> {
    fn drop(&mut self) {
        self.member.terminal.close();
        self.datagrams();
    }
}

impl Refusal {
    pub(super) fn is_out_of_sequence(&self) -> bool {
        self.detail.contains(&CryptoError::OutOfSequence.to_string())
    }
}

/// The status, and the cause that came with it.
pub(super) fn status_in_words(response: &Response) -> String {
    let cause = crate::console::part(": ", &response.headers.extension().cause());
    format!("{} {}{cause}", response.status, response.phrase())
}
