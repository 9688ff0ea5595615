//! Connecting and reconnecting, and the state that is kept between connections.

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
    error::{ConnectionError, condition},
    login::{self, Action, Login},
    session::{Session, SessionEvent},
    xml::{Element, Item, Reader, escape},
};

/// The time limit for the DNS lookup, TCP, TLS and the log-in together.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(30);
const LOGOUT_TIMEOUT: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// The wait after a permanent error. We still retry, because the account may be corrected at the
/// server while nobody can reach the handset.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(600);
/// A session that lasts this long resets the back-off. Two terminals on one account keep replacing
/// each other's session, so they never reach it.
const STABLE_AFTER: Duration = Duration::from_secs(60);
/// Above this many unconfirmed emergency reports, the oldest is dropped.
const MAX_EMERGENCY_REPORTS: usize = 16;
/// The most errors that are reported to the app between two stable sessions.
const MAX_ERRORS: usize = 8;

/// The uplink to a B-TrunC location server.
pub struct Btrunc {
    settings: Settings,
    state: State,
    stream: StreamId,
    reader: Reader,
    /// Our address on the stream.
    local: Option<IpAddr>,
    /// Whether we send `from`. Tables 1 and 7 put our IP address there, which a strict server refuses.
    sends_from: bool,
    parameters: Option<Parameters>,
    /// When the parameters last changed, or we last logged in.
    reporting_since: Option<Instant>,
    /// Unconfirmed emergency reports, each with the number of the ping whose answer will confirm it.
    emergency_reports: VecDeque<(LocationReport, u64)>,
    failures: u32,
    orders: VecDeque<StreamOrder>,
    /// The distinct errors since the last stable session.
    errors: Vec<String>,
    /// How many of those errors have been given to the app.
    errors_polled: usize,
    nonces: hmac::Key,
    rng: fastrand::Rng,
}

/// Each `Instant` is the deadline of its state.
enum State {
    Off,
    Waiting(Instant),
    LoggingIn(Login, Instant),
    Online(Session),
    LoggingOut(Instant),
}

impl Btrunc {
    /// All randomness comes from `seed`, which must be secret and must not be reused.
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
            sends_from: true,
            reporting_since: None,
            emergency_reports: VecDeque::new(),
            failures: 0,
            orders: VecDeque::new(),
            errors: Vec::new(),
            errors_polled: 0,
            nonces,
            rng: fastrand::Rng::with_seed(u64::from_le_bytes(jitter)),
        }
    }

    fn connect(&mut self, now: Instant) {
        self.stream.0 += 1;
        let nonce =
            hex::encode(&hmac::sign(&self.nonces, &self.stream.0.to_le_bytes()).as_ref()[..16]);
        self.state = State::LoggingIn(Login::new(nonce), now + LOGIN_TIMEOUT);
        self.orders.push_back(StreamOrder::Connect(self.stream));
    }

    fn handle_event(
        &mut self,
        now: Instant,
        event: StreamEvent<'_>,
    ) -> Result<(), ConnectionError> {
        let next = match (event, &mut self.state) {
            (_, State::Off | State::Waiting(_)) => Action::Wait,
            (StreamEvent::Closed(why), _) => return Err(ConnectionError::Transport(why.into())),
            (StreamEvent::Received(bytes), _) => return self.receive(now, bytes),
            (StreamEvent::Connected(local), State::LoggingIn(..)) => {
                self.local = Some(local);
                Action::Restart
            }
            (StreamEvent::Secured, State::LoggingIn(login, _)) => login.handle_secured(),
            (StreamEvent::Computed(key), State::LoggingIn(login, _)) => login.handle_computed(key),
            _ => Action::Wait,
        };
        self.perform(now, next);
        Ok(())
    }

    fn receive(&mut self, now: Instant, bytes: &[u8]) -> Result<(), ConnectionError> {
        self.reader.push(bytes);
        while let Some(item) = self.reader.poll()? {
            match item {
                Item::Stanza(stanza) => self.handle_stanza(now, &stanza)?,
                Item::End => return Err(ConnectionError::Ended),
            }
        }
        Ok(())
    }

    fn handle_stanza(&mut self, now: Instant, stanza: &Element) -> Result<(), ConnectionError> {
        match &mut self.state {
            _ if stanza.name == "error" => return Err(ConnectionError::Stream(condition(stanza))),
            State::LoggingIn(login, _) => {
                let next = login.handle_stanza(&self.settings, stanza)?;
                self.perform(now, next);
            }
            State::Online(session) => match session.handle_stanza(now, &self.settings, stanza) {
                Some(SessionEvent::Pong(ping)) => {
                    self.emergency_reports.retain(|&(_, confirming_ping)| confirming_ping > ping)
                }
                Some(SessionEvent::ParametersPushed(parameters))
                    if parameters != self.parameters =>
                {
                    tracing::debug!(?parameters, "the B-TrunC server has set new parameters");
                    (self.parameters, self.reporting_since) = (parameters, Some(now));
                }
                Some(SessionEvent::Error(why)) => self.report_error(why),
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn perform(&mut self, now: Instant, next: Action) {
        match next {
            Action::Wait => {}
            Action::Send(xml) => self.write(xml),
            Action::StartTls => self.orders.push_back(StreamOrder::StartTls),
            Action::Compute(derivation) => self.orders.push_back(StreamOrder::Compute(derivation)),
            Action::Restart => {
                self.reader = Reader::default();
                self.write(login::stream_header(&self.settings, &self.sender_attribute()));
            }
            Action::Finish(xml) => {
                tracing::info!("logged in to the B-TrunC location server");
                self.write(xml);
                let mut session = Session::new(now, &self.settings, self.sender_attribute());
                for (emergency_report, confirming_ping) in &mut self.emergency_reports {
                    session.report(&self.settings, emergency_report);
                    *confirming_ping = session.ping(now, &self.settings);
                }
                (self.state, self.reporting_since) = (State::Online(session), Some(now));
            }
        }
    }

    /// The `from` attribute, or an empty string.
    fn sender_attribute(&self) -> String {
        let user = escape(&self.settings.user);
        match self.local.filter(|_| self.sends_from) {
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

    fn fail(&mut self, now: Instant, error: &ConnectionError) {
        tracing::debug!(fault = %error, "the B-TrunC connection is over");
        match &self.state {
            State::LoggingOut(_) => {
                // The server's closing tag confirms that it has read everything that we sent.
                self.emergency_reports.retain(|_| *error != ConnectionError::Ended);
                return self.disconnect(State::Off);
            }
            _ if self.sends_from && *error == ConnectionError::Stream("invalid-from".into()) => {
                self.sends_from = false;
            }
            State::Online(session) if now >= session.started + STABLE_AFTER => {
                (self.failures, self.errors, self.errors_polled) = (0, Vec::new(), 0);
            }
            _ => self.report_error(format!("positions are not being reported: {error}")),
        }
        let backoff = FIRST_RETRY.saturating_mul(1 << self.failures.min(10)).min(LONGEST_RETRY);
        let wait = if error.is_permanent() { RETRY_AFTER_REFUSAL } else { backoff };
        // The jitter keeps terminals from all reconnecting at once.
        let wait = wait.mul_f32(0.5 + 0.5 * self.rng.f32());
        self.failures = self.failures.saturating_add(1);
        self.disconnect(State::Waiting(now + wait));
    }

    fn report_error(&mut self, why: String) {
        if self.errors.len() < MAX_ERRORS && !self.errors.contains(&why) {
            self.errors.push(why);
        }
    }
}

impl StreamUplink for Btrunc {
    fn reporting_rule(&self) -> Option<ReportingRule> {
        let Parameters { period, distance } = self.parameters?;
        let rule = ReportingRule { period, distance: distance.into(), since: self.reporting_since };
        matches!(self.state, State::Online(_)).then_some(rule)
    }

    fn send(&mut self, now: Instant, location: LocationReport) {
        let is_emergency = location.reason != ReportReason::Routine;
        let mut confirming_ping = u64::MAX;
        match &mut self.state {
            State::Online(session) => {
                session.report(&self.settings, &location);
                if is_emergency {
                    confirming_ping = session.ping(now, &self.settings);
                }
            }
            State::Waiting(_) if is_emergency => self.connect(now),
            _ => {}
        }
        if is_emergency {
            if self.emergency_reports.len() == MAX_EMERGENCY_REPORTS {
                self.emergency_reports.pop_front();
            }
            self.emergency_reports.push_back((location, confirming_ping));
        }
    }

    fn set_presence(&mut self, now: Instant, presence: Presence) {
        match (presence, &mut self.state) {
            (Presence::On, State::Off) => self.connect(now),
            (Presence::On, _) | (Presence::Off, State::LoggingOut(_)) => {}
            (Presence::Off, State::Online(session)) => {
                let closing = mem::take(&mut session.output) + "</stream:stream>";
                self.write(closing);
                self.state = State::LoggingOut(now + LOGOUT_TIMEOUT);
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
            // If this log-in began on the old network it will fail, and should then be retried quickly.
            State::LoggingIn(..) => self.failures = 0,
            State::Off | State::LoggingOut(_) => {}
        }
    }

    fn handle_stream(&mut self, now: Instant, id: StreamId, event: StreamEvent<'_>) {
        if id == self.stream
            && let Err(error) = self.handle_event(now, event)
        {
            self.fail(now, &error);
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
            self.fail(now, &ConnectionError::Timeout);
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
        let message = format!("B-TrunC: {}", self.errors.get(self.errors_polled)?);
        self.errors_polled += 1;
        Some(message)
    }

    fn has_left(&self) -> bool {
        matches!(self.state, State::Off)
    }
}
