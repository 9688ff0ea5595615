//! Positions

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use epoc::Position;

use crate::{
    arena::{Arena, size},
    error::{EPOC_ERROR_POSITION, Error, Result},
};

/// A satellite fix.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct epoc_position {
    size: u32,
    has_altitude: bool,
    has_speed: bool,
    has_heading: bool,
    has_accuracy: bool,
    /// Degrees north and east.
    lat: f64,
    lon: f64,
    /// Metres above sea level.
    altitude: f64,
    /// Metres a second.
    speed: f64,
    /// Degrees clockwise from true north.
    heading: f64,
    /// The radius of uncertainty, in metres.
    accuracy: f64,
    /// When it was taken, in milliseconds since 1970 UTC. 0 is now.
    time_ms: u64,
}

/// The end of the year 9999. A time given in microseconds by mistake is far beyond it.
const MAX_TIME_MS: u64 = 253_402_300_799_999;

impl epoc_position {
    /// For a position whose time is not known. Its `time_ms` is 0.
    pub(crate) fn new(position: &Position, _: &mut Arena) -> Self {
        Self::taken_at(*position, UNIX_EPOCH)
    }

    pub(crate) fn taken_at(position: Position, time: SystemTime) -> Self {
        Self {
            size: size::<Self>(),
            has_altitude: position.altitude.is_some(),
            has_speed: position.speed.is_some(),
            has_heading: position.heading.is_some(),
            has_accuracy: position.accuracy.is_some(),
            lat: position.lat,
            lon: position.lon,
            altitude: position.altitude.unwrap_or_default(),
            speed: position.speed.unwrap_or_default(),
            heading: position.heading.unwrap_or_default(),
            accuracy: position.accuracy.unwrap_or_default(),
            time_ms: milliseconds(time.duration_since(UNIX_EPOCH).unwrap_or_default()),
        }
    }

    pub(crate) fn read(&self) -> Result<(Position, SystemTime)> {
        let mut position = Position::new(self.lat, self.lon);
        position.altitude = self.has_altitude.then_some(self.altitude);
        position.speed = self.has_speed.then_some(self.speed);
        position.heading = self.has_heading.then_some(self.heading);
        position.accuracy = self.has_accuracy.then_some(self.accuracy);
        match self.time_ms {
            0 => Ok((position, SystemTime::now())),
            1..=MAX_TIME_MS => Ok((position, UNIX_EPOCH + Duration::from_millis(self.time_ms))),
            late => Err(Error::new(
                EPOC_ERROR_POSITION,
                format!("time_ms must be milliseconds since 1970, not {late}"),
            )),
        }
    }
}

/// Rounded up, so that an alarm never fires before the timer is due.
pub(crate) fn milliseconds(time: Duration) -> u64 {
    time.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u64::MAX)
}
