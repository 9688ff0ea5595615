//! Staying logged in, and what outlives a connection.

use std::{
    collections::VecDeque,
    mem,
    net::IpAddr,
    time::{Duration, Instant},
};

use epoc_engine::uplink::{
    LocationReport, Presence, ReportReason, ReportingRule, StreamEvent, StreamId, StreamOrder,
    StreamUplink,
};
use ring::hmac;

use crate::{
    Parameters, Settings,
    fault::{Fault, condition},
    login::{self, Login, Move},
    session::{News, Session},
    xml::{Element, Item, Reader, escape},
};

/// For the lookup, TCP, TLS and the log-in together.
const LOGIN_WAIT: Duration = Duration::from_secs(30);
const LOGOUT_WAIT: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// After a refusal. The account may be mended at the server, where nobody can reach the handset.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(600);
/// A session that lasts this long was a success. Two terminals on one account never have one.
const STEADY: Duration = Duration::from_secs(60);
/// Past this, the oldest is dropped.
const MAX_ALARMS: usize = 16;
/// The most troubles that the app is told of between two steady sessions.
const MAX_COMPLAINTS: usize = 8;

/// The uplink to a B-TrunC location server.
pub struct Btrunc {
    settings: Settings,
    state: State,
    stream: StreamId,
    reader: Reader,
    /// Our address on the stream.
    local: Option<IpAddr>,
    /// Tables 1 and 7 have us name ourselves by our IP address, which a strict server refuses.
    names_itself: bool,
    parameters: Option<Parameters>,
    /// When they last changed, or we last logged in.
    wanted_since: Option<Instant>,
    /// Emergency reports that may not have arrived, each with the ping that will show that it has.
    alarms: VecDeque<(LocationReport, u64)>,
    failures: u32,
    orders: VecDeque<StreamOrder>,
    /// The troubles since the last steady session, each once.
    complaints: Vec<String>,
    /// How many of them the app has been told.
    told: usize,
    nonces: hmac::Key,
    rng: fastrand::Rng,
}

/// Each `Instant` is when the state runs out.
enum State {
    Off,
    Waiting(Instant),
    LoggingIn(Login, Instant),
    Online(Session),
    LoggingOut(Instant),
}

impl Btrunc {
    /// All its chance comes from `seed`, which must be secret and new.
    pub fn new(settings: Settings, seed: [u8; 32]) -> Self {
        let nonces = hmac::Key::new(hmac::HMAC_SHA256, &seed);
        let jitter = hmac::sign(&nonces, b"jitter");
        let jitter = jitter.as_ref().first_chunk().copied().unwrap_or_default();
        Self {
            parameters: settings.parameters,
            settings,
            state: State::Off,
            stream: StreamId(0),
            reader: Reader::default(),
            local: None,
            names_itself: true,
            wanted_since: None,
            alarms: VecDeque::new(),
            failures: 0,
            orders: VecDeque::new(),
            complaints: Vec::new(),
            told: 0,
            nonces,
            rng: fastrand::Rng::with_seed(u64::from_le_bytes(jitter)),
        }
    }

    fn connect(&mut self, now: Instant) {
        self.stream.0 += 1;
        let nonce =
            hex::encode(&hmac::sign(&self.nonces, &self.stream.0.to_le_bytes()).as_ref()[..16]);
        self.state = State::LoggingIn(Login::new(nonce), now + LOGIN_WAIT);
        self.orders.push_back(StreamOrder::Connect(self.stream));
    }

    fn handle_event(&mut self, now: Instant, event: StreamEvent<'_>) -> Result<(), Fault> {
        let next = match (event, &mut self.state) {
            (_, State::Off | State::Waiting(_)) => Move::Wait,
            (StreamEvent::Closed(why), _) => return Err(Fault::Transport(why.into())),
            (StreamEvent::Received(bytes), _) => return self.receive(now, bytes),
            (StreamEvent::Connected(local), State::LoggingIn(..)) => {
                self.local = Some(local);
                Move::Restart
            }
            (StreamEvent::Secured, State::LoggingIn(login, _)) => login.handle_secured(),
            (StreamEvent::Computed(key), State::LoggingIn(login, _)) => login.handle_computed(key),
            _ => Move::Wait,
        };
        self.make(now, next);
        Ok(())
    }

    fn receive(&mut self, now: Instant, bytes: &[u8]) -> Result<(), Fault> {
        self.reader.push(bytes);
        while let Some(item) = self.reader.poll()? {
            match item {
                Item::Stanza(stanza) => self.handle_stanza(now, &stanza)?,
                Item::End => return Err(Fault::Ended),
            }
        }
        Ok(())
    }

    fn handle_stanza(&mut self, now: Instant, stanza: &Element) -> Result<(), Fault> {
        match &mut self.state {
            _ if stanza.name == "error" => return Err(Fault::Stream(condition(stanza))),
            State::LoggingIn(login, _) => {
                let next = login.handle_stanza(&self.settings, stanza)?;
                self.make(now, next);
            }
            State::Online(session) => match session.handle_stanza(now, &self.settings, stanza) {
                Some(News::Answered(ping)) => self.alarms.retain(|&(_, proof)| proof > ping),
                Some(News::Pushed(parameters)) if parameters != self.parameters => {
                    tracing::debug!(?parameters, "the B-TrunC server has set new parameters");
                    (self.parameters, self.wanted_since) = (parameters, Some(now));
                }
                Some(News::Complaint(why)) => self.complain(why),
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn make(&mut self, now: Instant, next: Move) {
        match next {
            Move::Wait => {}
            Move::Send(xml) => self.write(xml),
            Move::StartTls => self.orders.push_back(StreamOrder::StartTls),
            Move::Compute(work) => self.orders.push_back(StreamOrder::Compute(work)),
            Move::Restart => {
                self.reader = Reader::default();
                self.write(login::opening(&self.settings, &self.own_name()));
            }
            Move::Finish(xml) => {
                tracing::info!("logged in to the B-TrunC location server");
                self.write(xml);
                let mut session = Session::new(now, &self.settings, self.own_name());
                for (alarm, proof) in &mut self.alarms {
                    session.report(&self.settings, alarm);
                    *proof = session.ping(now, &self.settings);
                }
                (self.state, self.wanted_since) = (State::Online(session), Some(now));
            }
        }
    }

    /// The `from` attribute, or nothing.
    fn own_name(&self) -> String {
        let user = escape(&self.settings.user);
        match self.local.filter(|_| self.names_itself) {
            Some(IpAddr::V4(ip)) => format!(r#" from="{user}@{ip}""#),
            Some(IpAddr::V6(ip)) => format!(r#" from="{user}@[{ip}]""#),
            None => String::new(),
        }
    }

    fn write(&mut self, xml: String) {
        self.orders.push_back(StreamOrder::Send(xml.into_bytes()));
    }

    /// Drops the connection.
    fn disconnect(&mut self, next: State) {
        if !matches!(mem::replace(&mut self.state, next), State::Off | State::Waiting(_)) {
            self.orders.push_back(StreamOrder::Close);
        }
    }

    fn fail(&mut self, now: Instant, fault: &Fault) {
        tracing::debug!(%fault, "the B-TrunC connection is over");
        match &self.state {
            State::LoggingOut(_) => {
                // The server's own closing tag shows that it has read all before ours.
                self.alarms.retain(|_| *fault != Fault::Ended);
                return self.disconnect(State::Off);
            }
            _ if self.names_itself && *fault == Fault::Stream("invalid-from".into()) => {
                self.names_itself = false;
            }
            State::Online(session) if now >= session.began + STEADY => {
                (self.failures, self.complaints, self.told) = (0, Vec::new(), 0);
            }
            _ => self.complain(format!("positions are not being reported: {fault}")),
        }
        let doubled = FIRST_RETRY.saturating_mul(1 << self.failures.min(10)).min(LONGEST_RETRY);
        let wait = if fault.is_lasting() { RETRY_AFTER_REFUSAL } else { doubled };
        // So that terminals do not all come back at once.
        let wait = wait.mul_f32(0.5 + 0.5 * self.rng.f32());
        self.failures = self.failures.saturating_add(1);
        self.disconnect(State::Waiting(now + wait));
    }

    fn complain(&mut self, why: String) {
        if self.complaints.len() < MAX_COMPLAINTS && !self.complaints.contains(&why) {
            self.complaints.push(why);
        }
    }
}

impl StreamUplink for Btrunc {
    fn reporting_rule(&self) -> Option<ReportingRule> {
        let Parameters { period, distance } = self.parameters?;
        let demand = ReportingRule { period, distance: distance.into(), since: self.wanted_since };
        matches!(self.state, State::Online(_)).then_some(demand)
    }

    fn send(&mut self, now: Instant, sighting: LocationReport) {
        let is_alarm = sighting.reason != ReportReason::Routine;
        let mut proof = u64::MAX;
        match &mut self.state {
            State::Online(session) => {
                session.report(&self.settings, &sighting);
                if is_alarm {
                    proof = session.ping(now, &self.settings);
                }
            }
            State::Waiting(_) if is_alarm => self.connect(now),
            _ => {}
        }
        if is_alarm {
            if self.alarms.len() == MAX_ALARMS {
                self.alarms.pop_front();
            }
            self.alarms.push_back((sighting, proof));
        }
    }

    fn set_presence(&mut self, now: Instant, presence: Presence) {
        match (presence, &mut self.state) {
            (Presence::On, State::Off) => self.connect(now),
            (Presence::On, _) | (Presence::Off, State::LoggingOut(_)) => {}
            (Presence::Off, State::Online(session)) => {
                let last_words = mem::take(&mut session.output) + "</stream:stream>";
                self.write(last_words);
                self.state = State::LoggingOut(now + LOGOUT_WAIT);
            }
            (Presence::Off | Presence::Silent, _) => self.disconnect(State::Off),
        }
    }

    fn check(&mut self, now: Instant) {
        match &mut self.state {
            State::Online(session) => drop(session.ping(now, &self.settings)),
            State::Waiting(_) => {
                self.failures = 0;
                self.connect(now);
            }
            // If it began on the old network, its failure is followed by a quick second try.
            State::LoggingIn(..) => self.failures = 0,
            State::Off | State::LoggingOut(_) => {}
        }
    }

    fn handle_stream(&mut self, now: Instant, id: StreamId, event: StreamEvent<'_>) {
        if id == self.stream
            && let Err(fault) = self.handle_event(now, event)
        {
            self.fail(now, &fault);
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        let is_alive = match &mut self.state {
            State::Online(session) => session.handle_timeout(now, &self.settings),
            State::LoggingIn(_, until) | State::LoggingOut(until) => now < *until,
            State::Waiting(until) if *until <= now => return self.connect(now),
            State::Waiting(_) | State::Off => true,
        };
        if !is_alive {
            self.fail(now, &Fault::Silence);
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        match &self.state {
            State::Off => None,
            State::Waiting(at) | State::LoggingIn(_, at) | State::LoggingOut(at) => Some(*at),
            State::Online(session) => Some(session.poll_timeout()),
        }
    }

    fn poll_order(&mut self) -> Option<StreamOrder> {
        self.orders.pop_front().or_else(|| match &mut self.state {
            State::Online(session) if !session.output.is_empty() => {
                Some(StreamOrder::Send(mem::take(&mut session.output).into_bytes()))
            }
            _ => None,
        })
    }

    fn poll_error(&mut self) -> Option<String> {
        let complaint = format!("B-TrunC: {}", self.complaints.get(self.told)?);
        self.told += 1;
        Some(complaint)
    }

    fn has_left(&self) -> bool {
        matches!(self.state, State::Off)
    }
}
