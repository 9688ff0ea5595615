//! The heartbeat (9.2.2), and how soon its silence counts against the server.
//!
//! It beats faster only while a quick verdict is of use: when there is a radio to fall back on.

use std::time::{Duration, Instant};

use epoc_sip::RetryPolicy;
use epoc_wire::sip::{Extension, Method, Response, Service};

use super::agent::{ALLOW, Agent, Label};
use crate::{
    bearer::UNPROVEN_SPAN,
    context::{Context, earliest, later},
    event::Network,
};

/// After this much silence we register again.
const LONGEST_SILENCE: Duration = Duration::from_secs(6);
/// Voice sent this long before an answered heartbeat did not arrive after it.
const REORDERING: Duration = Duration::from_millis(40);

/// How closely to watch the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vigilance {
    /// There is no other bearer to go to, or we are on it by choice.
    Alone,
    /// The radio is ready, and nothing of ours is on its way.
    Standby,
    /// The radio is ready, and each answer shows how much of our speech has got through.
    Talking,
    /// The radio has a call or voice that has not come on cellular.
    Suspicious,
    /// We are on the radio, and go back once cellular has answered without a break.
    Probation,
}

struct Pace {
    /// Between beats that are answered, if that is less than the heartbeat period.
    period: Option<Duration>,
    /// Between beats once one is overdue.
    gap: Duration,
    /// The silence, beyond one round trip, that makes the server doubtful.
    patience: Option<Duration>,
}

impl Vigilance {
    /// Each patience holds at least five beats, so that 5% loss does not pass for silence.
    fn pace(self) -> Pace {
        let ms = Duration::from_millis;
        let (period, gap, patience) = match self {
            Self::Alone => (None, 2000, None),
            Self::Standby => (None, 200, Some(2000)),
            Self::Talking => (Some(250), 100, Some(900)),
            Self::Suspicious => (Some(250), 50, Some(300)),
            Self::Probation => (Some(1000), 100, Some(600)),
        };
        Pace { period: period.map(ms), gap: ms(gap), patience: patience.map(ms) }
    }
}

pub(super) struct Heartbeat {
    vigilance: Vigilance,
    /// Earlier silence met slower beats, too few to judge it by so short a patience.
    suspicious_since: Option<Instant>,
    /// Set while it runs.
    last_beat: Option<Instant>,
    /// The server's last `LifeTime`.
    lifetime: Option<Duration>,
    /// When the latest beat that was answered had been sent.
    answered: Option<Instant>,
    doubtful: bool,
    /// How much of the period passes before the next beat. It is less than all only after registering,
    /// so that terminals which registered together do not beat, and find a restarted server, together.
    share: f32,
}

impl Heartbeat {
    pub(super) fn new() -> Self {
        Self {
            vigilance: Vigilance::Alone,
            suspicious_since: None,
            last_beat: None,
            lifetime: None,
            answered: None,
            doubtful: false,
            share: 1.0,
        }
    }

    pub(super) fn set_vigilance(&mut self, now: Instant, vigilance: Vigilance) {
        let is_suspicious = vigilance == Vigilance::Suspicious;
        self.suspicious_since = is_suspicious.then(|| self.suspicious_since.unwrap_or(now));
        self.vigilance = vigilance;
    }

    pub(super) fn start(&mut self, cx: &mut Context, agent: &mut Agent) {
        (self.doubtful, agent.silent_since) = (false, None);
        self.share = 0.5 + 0.5 * cx.rng.f32();
        self.beat(cx, agent);
    }

    pub(super) fn stop(&mut self, cx: &Context, agent: &mut Agent) {
        if self.last_beat.take().is_some() {
            agent.abandon(cx, |label| matches!(label, Label::Heartbeat(_)));
        }
    }

    /// Asks now whether the server still knows us.
    pub(super) fn check(&mut self, cx: &mut Context, agent: &mut Agent) {
        if self.last_beat.is_some() {
            self.beat(cx, agent);
        }
    }

    /// Any answer to any request shows that the path works both ways.
    pub(super) fn handle_any_answer(&mut self, agent: &mut Agent) {
        agent.silent_since = None;
        self.doubtful &= self.last_beat.is_none();
    }

    pub(super) fn handle_answer(&mut self, sent: Instant, response: &Response) {
        self.answered = self.answered.max(Some(sent));
        let lifetime = response.headers.extension().integer::<u32>("LifeTime");
        if let Some(seconds @ 1..) = lifetime {
            self.lifetime = Some(Duration::from_secs(seconds.into()));
        }
    }

    pub(super) fn is_doubtful(&self) -> bool {
        self.doubtful
    }

    pub(super) fn has_delivered(&self, now: Instant, sent: Instant) -> bool {
        match self.vigilance {
            Vigilance::Talking | Vigilance::Suspicious => {
                self.answered.is_some_and(|answered| sent + REORDERING <= answered)
            }
            _ => sent + UNPROVEN_SPAN <= now,
        }
    }

    pub(super) fn poll_timeout(&self, cx: &Context, agent: &Agent) -> Option<Instant> {
        self.last_beat?;
        earliest([self.next_beat(cx, agent), self.doubt_at(agent), give_up_at(agent)])
    }

    /// Returns false once the silence is so long that we should register again.
    pub(super) fn handle_timeout(&mut self, cx: &mut Context, agent: &mut Agent) -> bool {
        if self.last_beat.is_none() {
            return true;
        }
        if cx.is_due(give_up_at(agent)) {
            self.doubtful = true;
            self.stop(cx, agent);
            return false;
        }
        self.doubtful |= cx.is_due(self.doubt_at(agent));
        if cx.is_due(self.next_beat(cx, agent)) {
            if agent.silent_since.is_none() {
                self.share = 1.0;
            }
            self.beat(cx, agent);
        }
        true
    }

    fn next_beat(&self, cx: &Context, agent: &Agent) -> Option<Instant> {
        let last = self.last_beat?;
        let pace = if self.doubtful { Vigilance::Alone.pace() } else { self.vigilance.pace() };
        let period = self.period(cx, agent);
        let regular = later(last, pace.period.map_or(period, |quick| quick.min(period)));
        let overdue =
            (2 * agent.round_trip()).min(pace.patience.unwrap_or_default() / 3).max(pace.gap);
        let follow_up = agent.silent_since.map(|since| (since + overdue).max(last + pace.gap));
        earliest([Some(regular), follow_up])
    }

    fn doubt_at(&self, agent: &Agent) -> Option<Instant> {
        let patience = self.vigilance.pace().patience.filter(|_| !self.doubtful)?;
        let silent_since = agent.silent_since?;
        let since = self.suspicious_since.map_or(silent_since, |at| at.max(silent_since));
        Some(since + patience + agent.round_trip().min(Duration::from_secs(1)))
    }

    fn period(&self, cx: &Context, agent: &Agent) -> Duration {
        let is_slow = matches!(agent.network, Some(Network::Mobile2G | Network::Mobile3G));
        let configured = cx.configuration().and_then(|known| {
            known.slow_network_heartbeat_period.filter(|_| is_slow).or(known.heartbeat_period)
        });
        let period = configured.unwrap_or(cx.settings.interop.heartbeat_period);
        let period = self.lifetime.map_or(period, |lifetime| lifetime.min(period));
        period.mul_f64(self.share.into()).max(Duration::from_secs(1))
    }

    fn beat(&mut self, cx: &mut Context, agent: &mut Agent) {
        let mut request = agent
            .request(cx, Method::Options, Some(cx.settings.number))
            .with_extension(&Extension::new(Service::Heartbeat).with("IMSI", &cx.settings.imsi))
            .with("Allow", ALLOW);
        request.uri = super::agent::uri(cx, None);
        // Follow-ups are fresh requests, so that each answer can be timed.
        let retransmit = self.vigilance == Vigilance::Alone && agent.silent_since.is_none();
        let patience = RetryPolicy { timeout: LONGEST_SILENCE, retransmit };
        agent.send_with(cx, request, Label::Heartbeat(cx.now), patience);
        self.last_beat = Some(cx.now);
    }
}

fn give_up_at(agent: &Agent) -> Option<Instant> {
    agent.silent_since.map(|since| since + LONGEST_SILENCE)
}
