//! The location server (9.2.8).

use std::collections::{BTreeMap, VecDeque};

use epoc_wire::{Number, location::Report};
use serde_json::{Value, json};

use super::Network;
use crate::{Bearer, Event};

/// The most reports that are kept for one user. The oldest are dropped.
const MAX_REPORTS: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Tracks {
    by_user: BTreeMap<Number, VecDeque<Report>>,
    /// Reports to pass on in the format of annex E.
    pub(crate) to_forward: VecDeque<(Number, Report)>,
}

impl Network {
    pub(crate) fn handle_position(&mut self, user: Number, bearer: Bearer, report: Report) {
        let track = self.tracks.by_user.entry(user).or_default();
        if track.len() == MAX_REPORTS {
            track.pop_front();
        }
        track.push_back(report);
        self.tracks.to_forward.push_back((user, report));
        let Report { valid, position, .. } = report;
        self.cx.log.push(Event::Position { user, bearer, valid, position });
    }

    /// A `FeatureCollection` (RFC 7946) with the valid fixes of each user.
    pub(crate) fn geojson(&self) -> String {
        let feature = |(&user, track): (&Number, &VecDeque<Report>)| {
            let fixes = track.iter().filter(|report| report.valid);
            let (points, times): (Vec<_>, Vec<_>) = fixes.filter_map(point_and_time).unzip();
            let geometry = match points.as_slice() {
                [] => return None,
                [point] => json!({"type": "Point", "coordinates": point}),
                _ => json!({"type": "LineString", "coordinates": points}),
            };
            let name = self.cx.roster.user(user).map(|user| &user.name);
            let properties = json!({"number": user, "name": name, "times": times});
            Some(json!({"type": "Feature", "geometry": geometry, "properties": properties}))
        };
        let features: Vec<_> = self.tracks.by_user.iter().filter_map(feature).collect();
        json!({"type": "FeatureCollection", "features": features}).to_string()
    }
}

impl Tracks {
    pub(crate) fn of(&self, user: Number) -> Vec<Report> {
        self.by_user.get(&user).into_iter().flatten().copied().collect()
    }
}

fn point_and_time(report: &Report) -> Option<(Value, Option<String>)> {
    let position = report.position?;
    let time = jiff::Timestamp::try_from(report.time).ok().map(|time| time.to_string());
    Some((json!([position.lon, position.lat]), time))
}
