//! Satellite positioning (9.2.8 and annex E).

mod cell;
mod packet;
mod rule;
#[cfg(test)]
mod tests;

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

pub use self::{
    cell::Cell,
    packet::{MAX_SPARE, PacketError, Push},
};

/// Where the terminal is, in WGS-84 or CGCS2000; never GCJ-02.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Position {
    /// Degrees north.
    pub lat: f64,
    /// Degrees east.
    pub lon: f64,
    /// Metres above sea level.
    pub altitude: Option<f64>,
    /// Metres a second.
    pub speed: Option<f64>,
    /// Degrees clockwise from true north.
    pub heading: Option<f64>,
    /// The radius of uncertainty, in metres.
    pub accuracy: Option<f64>,
}

impl Position {
    /// A position with nothing but its coordinates.
    pub fn new(lat: f64, lon: f64) -> Self {
        Self { lat, lon, altitude: None, speed: None, heading: None, accuracy: None }
    }

    /// Checks that each field is a finite number in its valid range.
    pub fn check(&self) -> Result<(), PositionError> {
        let fields = [
            ("lat", Some(self.lat), -90.0..=90.0, "from -90 to 90 degrees"),
            ("lon", Some(self.lon), -180.0..=180.0, "from -180 to 180 degrees"),
            ("altitude", self.altitude, f64::MIN..=f64::MAX, "a number of metres"),
            ("speed", self.speed, 0.0..=f64::MAX, "0 or more metres a second"),
            ("heading", self.heading, 0.0..=360.0, "from 0 to 360 degrees"),
            ("accuracy", self.accuracy, 0.0..=f64::MAX, "0 or more metres"),
        ];
        for (field, value, range, expected) in fields {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                return Err(PositionError { field, expected, found: format!("{value:?}") });
            }
        }
        Ok(())
    }
}

/// A field of a [`Position`] or a [`Cell`] is out of range, or not a number.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{field} must be {expected}, not {found}")]
pub struct PositionError {
    field: &'static str,
    expected: &'static str,
    found: String,
}

/// A position as it is reported.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The last known position; `None` if there never was one.
    pub position: Option<Position>,
    /// False with no fix, or a stale one: the accuracy is then sent as 0xFFFF.
    pub valid: bool,
    /// When the fix was taken; with no fix, when the report was made.
    pub time: SystemTime,
}

impl Report {
    /// A report from its parts.
    pub fn new(position: Option<Position>, valid: bool, time: SystemTime) -> Self {
        Self { position, valid, time }
    }
}

/// A dispatcher's temporary reporting rule (9.2.8.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rule {
    /// The interval between reports; zero turns them off.
    pub period: Duration,
    /// How long the rule applies; `None` means until it is replaced or cleared.
    pub duration: Option<Duration>,
    /// The period while moving slowly.
    pub low_speed_period: Option<Duration>,
    /// The period while moving fast.
    pub high_speed_period: Option<Duration>,
}
