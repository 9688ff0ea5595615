//! When to report our position, and what to say (9.2.8). Each uplink has a schedule of its own.

mod fix;
mod schedule;
mod uplinks;

use std::time::{Instant, SystemTime};

use epoc_wire::location::{Cell, Position, Report, Rule};

use self::{
    fix::Fix,
    schedule::Schedule,
    uplinks::{ByBearer, Uplink},
};
use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Part},
    io::Output,
    notice::Refusal,
    timer::{Timer, TimerTable},
    uplink::{LocationReport, Presence, ReportReason, StreamUplink},
};

#[derive(Default)]
pub(crate) struct Location {
    fix: Option<Fix>,
    pub(crate) cell: Option<Cell>,
    /// The start of an emergency has been reported, and its end has not.
    in_emergency: bool,
    by_bearer: Scheduled<ByBearer>,
    by_stream: Option<Scheduled<Box<dyn StreamUplink>>>,
}

#[derive(Default)]
struct Scheduled<U: ?Sized> {
    schedule: Schedule,
    uplink: U,
}

impl Location {
    pub(crate) fn set_stream_uplink(&mut self, uplink: Box<dyn StreamUplink>) {
        self.by_stream = Some(Scheduled { schedule: Schedule::default(), uplink });
    }

    /// Runs `input` on the stream uplink, if there is one.
    pub(crate) fn with_stream(&mut self, input: impl FnOnce(&mut dyn StreamUplink)) {
        if let Some(Scheduled { uplink, .. }) = &mut self.by_stream {
            input(&mut **uplink);
        }
    }

    pub(crate) fn set_fix(&mut self, cx: &mut Context, position: Position, taken: SystemTime) {
        let now = cx.wall_time();
        let age = now.duration_since(taken).unwrap_or_default();
        let stale_at = cx.after(cx.settings.fix_lifetime.saturating_sub(age));
        cx.fix = Some((position, stale_at));
        self.fix = Some(Fix { position, taken: taken.min(now), stale_at });
    }

    pub(crate) fn set_rule(&mut self, cx: &Context, rule: Option<Rule>) -> Result<(), Refusal> {
        check_permission(cx)?;
        self.by_bearer.uplink.rule =
            rule.map(|rule| (rule, rule.duration.map(|duration| cx.after(duration))));
        Ok(())
    }

    /// One report now, outside the schedule.
    pub(crate) fn report_on(
        &self,
        cx: &mut Context,
        bearers: &mut Bearers,
        bearer: Bearer,
    ) -> Result<(), Refusal> {
        check_permission(cx)?;
        let report = self.location_report(cx, ReportReason::Routine).report;
        let sent = bearers[bearer].report_position(cx, report);
        sent.then_some(()).ok_or(Refusal::Unavailable)
    }

    pub(crate) fn begin_emergency(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if check_permission(cx).is_ok() {
            self.in_emergency = true;
            self.report_to_all(cx, bearers, ReportReason::EmergencyStart);
        }
    }

    /// Brings the uplinks into line with the terminal. It runs after every input.
    pub(crate) fn reconcile(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        presence: Presence,
        in_emergency: bool,
    ) {
        if self.in_emergency && !in_emergency {
            self.in_emergency = false;
            if presence != Presence::Silent && check_permission(cx).is_ok() {
                self.report_to_all(cx, bearers, ReportReason::EmergencyEnd);
            }
        }
        self.with_stream(|uplink| {
            uplink.set_presence(cx.now, presence);
            while let Some(order) = uplink.poll_order() {
                cx.outputs.push(Output::Stream(order));
            }
            while let Some(message) = uplink.poll_error() {
                cx.report(Part::Location, message);
            }
        });
    }

    pub(crate) fn has_left(&self) -> bool {
        self.by_stream.as_ref().is_none_or(|stream| stream.uplink.has_left())
    }

    pub(crate) fn timers(&self, cx: &Context, bearers: &Bearers, table: &mut TimerTable) {
        let fix = self.fix.as_ref();
        table.set(Timer::LocationRule, self.by_bearer.uplink.rule.and_then(|(_, expiry)| expiry));
        table.set(Timer::LocationReport, self.by_bearer.next_report(cx, bearers, fix));
        if let Some(stream) = &self.by_stream {
            table.set(Timer::LocationStream, stream.uplink.poll_timeout());
            table.set(Timer::LocationReport, stream.next_report(cx, bearers, fix));
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        self.by_bearer.uplink.rule.take_if(|(_, expiry)| cx.is_due(*expiry));
        self.with_stream(|uplink| uplink.handle_timeout(cx.now));
        let (fix, report) = (self.fix, self.location_report(cx, ReportReason::Routine));
        for each in self.uplinks() {
            if cx.is_due(each.next_report(cx, bearers, fix.as_ref())) {
                each.schedule.note_report(cx.now, fix.as_ref());
                each.uplink.send(cx, bearers, report);
            }
        }
    }

    fn report_to_all(&mut self, cx: &mut Context, bearers: &mut Bearers, reason: ReportReason) {
        let report = self.location_report(cx, reason);
        self.uplinks().for_each(|each| each.uplink.send(cx, bearers, report));
    }

    fn uplinks(&mut self) -> impl Iterator<Item = &mut Scheduled<dyn Uplink>> {
        let by_bearer: &mut Scheduled<dyn Uplink> = &mut self.by_bearer;
        [Some(by_bearer), self.by_stream.as_mut().map(|stream| stream as _)].into_iter().flatten()
    }

    fn location_report(&self, cx: &Context, reason: ReportReason) -> LocationReport {
        let made = cx.wall_time();
        let report = match &self.fix {
            Some(fix) => Report::new(Some(fix.position), fix.is_fresh(cx.now), fix.taken),
            None => Report::new(None, false, made),
        };
        LocationReport { report, cell: self.cell, reason, made }
    }
}

impl<U: Uplink + ?Sized> Scheduled<U> {
    fn next_report(&self, cx: &Context, bearers: &Bearers, fix: Option<&Fix>) -> Option<Instant> {
        check_permission(cx).ok()?;
        self.schedule.next(cx.now, self.uplink.reporting_rule(cx, bearers, fix)?, fix)
    }
}

fn check_permission(cx: &Context) -> Result<(), Refusal> {
    match cx.configuration().and_then(|configuration| configuration.may_locate) {
        Some(false) => Err(Refusal::Forbidden),
        _ => Ok(()),
    }
}
