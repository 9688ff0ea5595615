//! When to report our position, and what to say (9.2.8).

use std::time::{Duration, Instant, SystemTime};

use epoc_wire::location::{Position, Report, Rule};

use crate::{
    bearer::{Carriers, Refusal},
    context::{Context, earliest, later},
    event::Bearer,
};

/// However short a period the server asks for.
const SHORTEST_PERIOD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Location {
    fix: Option<Fix>,
    /// The dispatcher's rule, and when it lapses.
    rule: Option<(Rule, Option<Instant>)>,
    last_report: Option<Instant>,
}

struct Fix {
    position: Position,
    taken: SystemTime,
    stale_at: Instant,
}

impl Location {
    pub(crate) fn set_fix(&mut self, cx: &Context, position: Position, taken: SystemTime) {
        let now = cx.wall_time();
        let age = now.duration_since(taken).unwrap_or_default();
        let stale_at = cx.after(cx.settings.fix_lifetime.saturating_sub(age));
        self.fix = Some(Fix { position, taken: taken.min(now), stale_at });
    }

    pub(crate) fn set_rule(&mut self, cx: &Context, rule: Option<Rule>) -> Result<(), Refusal> {
        check_permission(cx)?;
        self.rule = rule.map(|rule| (rule, rule.duration.map(|duration| cx.after(duration))));
        Ok(())
    }

    /// One report now, outside the schedule.
    pub(crate) fn report_on(
        &self,
        cx: &mut Context,
        carriers: &mut Carriers,
        bearer: Bearer,
    ) -> Result<(), Refusal> {
        check_permission(cx)?;
        let report = match &self.fix {
            Some(fix) => Report::new(Some(fix.position), cx.now < fix.stale_at, fix.taken),
            None => Report::new(None, false, cx.wall_time()),
        };
        let sent = carriers[bearer].report_position(cx, report);
        sent.then_some(()).ok_or(Refusal::Unavailable)
    }

    /// One report now, by whichever bearer takes it.
    pub(crate) fn report(&self, cx: &mut Context, carriers: &mut Carriers) {
        let Some(live) = carriers.live else { return };
        let sent = [live, live.other()].iter().any(|&on| self.report_on(cx, carriers, on).is_ok());
        tracing::debug!(sent, "position report");
    }

    pub(crate) fn poll_timeout(&self, cx: &Context, carriers: &Carriers) -> Option<Instant> {
        earliest([self.rule.and_then(|(_, lapses)| lapses), self.next_report(cx, carriers)])
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        self.rule.take_if(|(_, lapses)| cx.is_due(*lapses));
        if cx.is_due(self.next_report(cx, carriers)) {
            self.last_report = Some(cx.now);
            self.report(cx, carriers);
        }
    }

    /// Periodic reports begin with the first fix, and pause while there is no bearer.
    fn next_report(&self, cx: &Context, carriers: &Carriers) -> Option<Instant> {
        carriers.live?;
        check_permission(cx).ok()?;
        let period = self.period(cx, self.fix.as_ref()?).filter(|period| !period.is_zero())?;
        Some(self.last_report.map_or(cx.now, |last| later(last, period.max(SHORTEST_PERIOD))))
    }

    fn period(&self, cx: &Context, fix: &Fix) -> Option<Duration> {
        let Some((rule, _)) = self.rule else { return cx.configuration()?.location_period };
        let interop = &cx.settings.interop;
        let by_speed = match fix.position.speed {
            _ if rule.period.is_zero() || cx.now >= fix.stale_at => None,
            Some(speed) if speed <= interop.low_speed => rule.low_speed_period,
            Some(speed) if speed >= interop.high_speed => rule.high_speed_period,
            _ => None,
        };
        by_speed.or(Some(rule.period))
    }
}

fn check_permission(cx: &Context) -> Result<(), Refusal> {
    match cx.configuration().and_then(|configuration| configuration.may_locate) {
        Some(false) => Err(Refusal::Forbidden),
        _ => Ok(()),
    }
}
