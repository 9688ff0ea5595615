//! The uplinks that carry position reports, as the scheduler sees them.

use std::time::{Duration, Instant};

use epoc_wire::location::Rule;

use super::fix::Fix;
use crate::{
    bearers::Bearers,
    context::Context,
    uplink::{LocationReport, ReportReason, ReportingRule, StreamUplink},
};

pub(super) trait Uplink {
    /// The periodic reports that its server wants. It is also `None` while they cannot be sent.
    fn reporting_rule(
        &self,
        cx: &Context,
        bearers: &Bearers,
        fix: Option<&Fix>,
    ) -> Option<ReportingRule>;
    fn send(&mut self, cx: &mut Context, bearers: &mut Bearers, location: LocationReport);
}

/// The reports of 9.2.8, by whichever bearer takes them.
#[derive(Default)]
pub(super) struct ByBearer {
    /// The dispatcher's rule, and when it expires.
    pub(super) rule: Option<(Rule, Option<Instant>)>,
}

impl Uplink for ByBearer {
    /// Periodic reports begin with the first fix, and pause while there is no bearer.
    fn reporting_rule(
        &self,
        cx: &Context,
        bearers: &Bearers,
        fix: Option<&Fix>,
    ) -> Option<ReportingRule> {
        bearers.live()?;
        let period = self.period(cx, fix?).filter(|period| !period.is_zero())?;
        Some(ReportingRule { period, distance: 0.0, since: None })
    }

    fn send(&mut self, cx: &mut Context, bearers: &mut Bearers, location: LocationReport) {
        // These reports have no way to say that an emergency is over.
        let Some(live) = bearers.live().filter(|_| location.reason != ReportReason::EmergencyEnd)
        else {
            return;
        };
        let mut order = [live, live.other()].into_iter();
        let sent = order.any(|on| bearers[on].report_position(cx, location.report));
        tracing::debug!(sent, "position report");
    }
}

impl ByBearer {
    fn period(&self, cx: &Context, fix: &Fix) -> Option<Duration> {
        let Some((rule, _)) = self.rule else { return cx.configuration()?.location_period };
        let interop = &cx.settings.interop;
        let by_speed = match fix.position.speed {
            _ if rule.period.is_zero() || !fix.is_fresh(cx.now) => None,
            Some(speed) if speed <= interop.low_speed => rule.low_speed_period,
            Some(speed) if speed >= interop.high_speed => rule.high_speed_period,
            _ => None,
        };
        by_speed.or(Some(rule.period))
    }
}

impl Uplink for Box<dyn StreamUplink> {
    fn reporting_rule(&self, _: &Context, _: &Bearers, _: Option<&Fix>) -> Option<ReportingRule> {
        StreamUplink::reporting_rule(&**self)
    }

    fn send(&mut self, cx: &mut Context, _: &mut Bearers, location: LocationReport) {
        StreamUplink::send(&mut **self, cx.now, location);
    }
}
