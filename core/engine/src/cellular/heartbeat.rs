//! The heartbeat (9.2.2). The failover module sets its pace, and judges the server's silence.

use std::time::{Duration, Instant};

use epoc_sip::RetryPolicy;
use epoc_wire::sip::{Extension, Method, Response, Service};

use super::agent::{ALLOW, Agent, Label, uri};
use crate::{
    bearer::ASSUMED_DELIVERY,
    context::Context,
    event::Network,
    evidence::{KeepAlive, Responses},
    time::later,
    timer::{Timer, TimerTable},
};

/// After this much silence we register again. A slow path gets longer.
const TIMEOUT: Duration = Duration::from_secs(6);
/// Allows for reordering: voice sent this long before a heartbeat is taken to arrive before it.
const REORDERING: Duration = Duration::from_millis(40);

pub(super) struct Heartbeat {
    pub(super) keep_alive: KeepAlive,
    state: State,
    /// The server's last `LifeTime`.
    lifetime: Option<Duration>,
    /// When the latest heartbeat that was answered had been sent.
    answered: Option<Instant>,
    /// The fraction of the period before the next heartbeat. It is random just after registering, so
    /// that terminals which registered together do not all find a restarted server at the same time.
    fraction: f32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Stopped,
    Running {
        last_sent: Instant,
    },
    /// It has stopped since the server has failed in this way, and starts again with the next registration.
    Failed(Responses),
}

impl Heartbeat {
    pub(super) fn new(keep_alive: KeepAlive) -> Self {
        Self { keep_alive, state: State::Stopped, lifetime: None, answered: None, fraction: 1.0 }
    }

    pub(super) fn start(&mut self, cx: &mut Context, agent: &mut Agent) {
        agent.silent_since = None;
        self.fraction = 0.5 + 0.5 * cx.rng.f32();
        self.send(cx, agent);
    }

    pub(super) fn stop(&mut self, cx: &Context, agent: &mut Agent) {
        if self.is_running() {
            self.state = State::Stopped;
            agent.abandon(cx, |label| matches!(label, Label::Heartbeat(_)));
        }
    }

    pub(super) fn fail(&mut self, cx: &Context, agent: &mut Agent, how: Responses) {
        self.stop(cx, agent);
        self.state = State::Failed(how);
    }

    /// Asks now whether the server still knows us.
    pub(super) fn probe(&mut self, cx: &mut Context, agent: &mut Agent) {
        if self.is_running() {
            self.send(cx, agent);
        }
    }

    pub(super) fn handle_response(&mut self, sent: Instant, response: &Response) {
        self.answered = self.answered.max(Some(sent));
        let lifetime = response.headers.extension().integer::<u32>("LifeTime");
        if let Some(seconds @ 1..) = lifetime {
            self.lifetime = Some(Duration::from_secs(seconds.into()));
        }
    }

    pub(super) fn responses(&self, agent: &Agent) -> Responses {
        match (self.state, agent.silent_since) {
            (State::Failed(how), _) => how,
            (_, Some(since)) => Responses::Awaited { since },
            (_, None) => Responses::UpToDate,
        }
    }

    pub(super) fn has_delivered(&self, now: Instant, sent: Instant) -> bool {
        match self.keep_alive.confirms_speech {
            true => self.answered.is_some_and(|answered| sent + REORDERING <= answered),
            false => sent + ASSUMED_DELIVERY <= now,
        }
    }

    pub(super) fn timers(&self, cx: &Context, agent: &Agent, table: &mut TimerTable) {
        table.set(Timer::Heartbeat, self.next_due(cx, agent));
        table.set(Timer::HeartbeatTimeout, self.timeout_at(agent));
    }

    /// Returns true if the heartbeat has timed out.
    pub(super) fn handle_timeout(&mut self, cx: &mut Context, agent: &mut Agent) -> bool {
        if cx.is_due(self.timeout_at(agent)) {
            return true;
        }
        if cx.is_due(self.next_due(cx, agent)) {
            if agent.silent_since.is_none() {
                self.fraction = 1.0;
            }
            self.send(cx, agent);
        }
        false
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self.state, State::Running { .. })
    }

    fn timeout_at(&self, agent: &Agent) -> Option<Instant> {
        let since = agent.silent_since.filter(|_| self.is_running())?;
        Some(since + agent.response_timeout(TIMEOUT))
    }

    fn next_due(&self, cx: &Context, agent: &Agent) -> Option<Instant> {
        let State::Running { last_sent } = self.state else { return None };
        let KeepAlive { interval, retry_interval, max_wait, .. } = self.keep_alive;
        let period = self.period(cx, agent);
        let regular = later(last_sent, interval.map_or(period, |interval| interval.min(period)));
        let Some(silent_since) = agent.silent_since else { return Some(regular) };
        let overdue = silent_since + (2 * agent.round_trip()).min(max_wait).max(retry_interval);
        Some(regular.min(overdue.max(last_sent + retry_interval)))
    }

    fn period(&self, cx: &Context, agent: &Agent) -> Duration {
        let is_slow = matches!(agent.network, Some(Network::Mobile2G | Network::Mobile3G));
        let configured = cx.configuration().and_then(|known| {
            known.slow_network_heartbeat_period.filter(|_| is_slow).or(known.heartbeat_period)
        });
        let period = configured.unwrap_or(cx.settings.interop.heartbeat_period);
        let period = self.lifetime.map_or(period, |lifetime| lifetime.min(period));
        period.mul_f64(self.fraction.into()).max(Duration::from_secs(1))
    }

    fn send(&mut self, cx: &mut Context, agent: &mut Agent) {
        let mut request = agent
            .request(cx, Method::Options, Some(cx.settings.number))
            .with_extension(&Extension::new(Service::Heartbeat).with("IMSI", &cx.settings.imsi))
            .with("Allow", ALLOW);
        request.uri = uri(cx, None);
        // Retries are new requests, so that each response can be timed.
        let retransmit = self.keep_alive.retransmits && agent.silent_since.is_none();
        let policy = RetryPolicy { timeout: agent.response_timeout(TIMEOUT), retransmit };
        agent.send_with(cx, request, Label::Heartbeat(cx.now), policy);
        self.state = State::Running { last_sent: cx.now };
    }
}
