//! When an uplink's next periodic report is due.

use std::time::{Duration, Instant};

use epoc_wire::location::Position;

use super::fix::Fix;
use crate::{time::later, uplink::ReportingRule};

/// A shorter period that the server asks for is raised to this.
const SHORTEST_PERIOD: Duration = Duration::from_secs(1);
/// The mean radius, in metres. Distances on this sphere are within 0.6% of the true ones.
const EARTH_RADIUS: f64 = 6_371_008.8;

#[derive(Default)]
pub(super) struct Schedule {
    /// When the last periodic report left, and its position if the fix was fresh.
    last: Option<(Instant, Option<Position>)>,
}

impl Schedule {
    pub(super) fn next(
        &self,
        now: Instant,
        rule: ReportingRule,
        fix: Option<&Fix>,
    ) -> Option<Instant> {
        let Some((sent, reported)) = self.last else { return Some(now) };
        if rule.since.is_some_and(|since| sent < since) {
            return Some(sent + SHORTEST_PERIOD);
        }
        let due = later(sent, rule.period.max(SHORTEST_PERIOD));
        // Losing the fix, or finding it again, counts as having moved.
        match (reported, fix.filter(|fix| fix.is_fresh(now))) {
            (Some(from), Some(fix)) if metres_between(from, fix.position) < rule.distance => {
                Some(due.max(fix.stale_at))
            }
            (None, None) if rule.distance > 0.0 => None,
            _ => Some(due),
        }
    }

    pub(super) fn note_report(&mut self, now: Instant, fix: Option<&Fix>) {
        self.last = Some((now, fix.filter(|fix| fix.is_fresh(now)).map(|fix| fix.position)));
    }
}

/// By the haversine formula.
fn metres_between(from: Position, to: Position) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let narrowing = from.lat.to_radians().cos() * to.lat.to_radians().cos();
    let angle = haversine(to.lat - from.lat) + narrowing * haversine(to.lon - from.lon);
    2.0 * EARTH_RADIUS * angle.clamp(0.0, 1.0).sqrt().asin()
}
