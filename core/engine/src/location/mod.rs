//! When to report our position, and what to say (9.2.8). Each uplink has a schedule of its own.

mod schedule;
mod uplinks;

use std::time::{Instant, SystemTime};

use epoc_wire::location::{Cell, Position, Report, Rule};

use self::{
    schedule::Schedule,
    uplinks::{ByBearer, Uplink},
};
use crate::{
    bearer::{Carriers, Refusal},
    context::{Context, earliest},
    event::{Bearer, Part},
    io::Output,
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

#[derive(Clone, Copy)]
struct Fix {
    position: Position,
    taken: SystemTime,
    stale_at: Instant,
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

    /// Gives the uplink that has a stream an input, if there is such an uplink.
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
        carriers: &mut Carriers,
        bearer: Bearer,
    ) -> Result<(), Refusal> {
        check_permission(cx)?;
        let report = self.sighting(cx, ReportReason::Routine).report;
        let sent = carriers[bearer].report_position(cx, report);
        sent.then_some(()).ok_or(Refusal::Unavailable)
    }

    pub(crate) fn begin_emergency(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        if check_permission(cx).is_ok() {
            self.in_emergency = true;
            self.tell_all(cx, carriers, ReportReason::EmergencyStart);
        }
    }

    /// Brings the uplinks into line with the terminal. It runs after every input.
    pub(crate) fn settle(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        presence: Presence,
        in_emergency: bool,
    ) {
        if self.in_emergency && !in_emergency {
            self.in_emergency = false;
            if presence != Presence::Silent && check_permission(cx).is_ok() {
                self.tell_all(cx, carriers, ReportReason::EmergencyEnd);
            }
        }
        self.with_stream(|uplink| {
            uplink.set_presence(cx.now, presence);
            cx.outputs.extend(std::iter::from_fn(|| uplink.poll_order()).map(Output::Stream));
            while let Some(complaint) = uplink.poll_error() {
                cx.report(Part::Location, complaint);
            }
        });
    }

    pub(crate) fn has_left(&self) -> bool {
        self.by_stream.as_ref().is_none_or(|stream| stream.uplink.has_left())
    }

    pub(crate) fn poll_timeout(&self, cx: &Context, carriers: &Carriers) -> Option<Instant> {
        let (fix, stream) = (self.fix.as_ref(), self.by_stream.as_ref());
        earliest([
            self.by_bearer.uplink.rule.and_then(|(_, lapses)| lapses),
            self.by_bearer.next_report(cx, carriers, fix),
            stream.and_then(|stream| stream.uplink.poll_timeout()),
            stream.and_then(|stream| stream.next_report(cx, carriers, fix)),
        ])
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        self.by_bearer.uplink.rule.take_if(|(_, lapses)| cx.is_due(*lapses));
        self.with_stream(|uplink| uplink.handle_timeout(cx.now));
        let (fix, sighting) = (self.fix, self.sighting(cx, ReportReason::Routine));
        for each in self.uplinks() {
            if cx.is_due(each.next_report(cx, carriers, fix.as_ref())) {
                each.schedule.note_report(cx.now, fix.as_ref());
                each.uplink.send(cx, carriers, sighting);
            }
        }
    }

    fn tell_all(&mut self, cx: &mut Context, carriers: &mut Carriers, reason: ReportReason) {
        let sighting = self.sighting(cx, reason);
        self.uplinks().for_each(|each| each.uplink.send(cx, carriers, sighting));
    }

    fn uplinks(&mut self) -> impl Iterator<Item = &mut Scheduled<dyn Uplink>> {
        let by_bearer: &mut Scheduled<dyn Uplink> = &mut self.by_bearer;
        [Some(by_bearer), self.by_stream.as_mut().map(|stream| stream as _)].into_iter().flatten()
    }

    fn sighting(&self, cx: &Context, reason: ReportReason) -> LocationReport {
        let made = cx.wall_time();
        let report = match &self.fix {
            Some(fix) => Report::new(Some(fix.position), fix.is_fresh(cx.now), fix.taken),
            None => Report::new(None, false, made),
        };
        LocationReport { report, cell: self.cell, reason, made }
    }
}

impl Fix {
    fn is_fresh(&self, now: Instant) -> bool {
        now < self.stale_at
    }
}

impl<U: Uplink + ?Sized> Scheduled<U> {
    fn next_report(&self, cx: &Context, carriers: &Carriers, fix: Option<&Fix>) -> Option<Instant> {
        check_permission(cx).ok()?;
        self.schedule.next(cx.now, self.uplink.reporting_rule(cx, carriers, fix)?, fix)
    }
}

fn check_permission(cx: &Context) -> Result<(), Refusal> {
    match cx.configuration().and_then(|configuration| configuration.may_locate) {
        Some(false) => Err(Refusal::Forbidden),
        _ => Ok(()),
    }
}
