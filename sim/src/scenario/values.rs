//! Readers for the values of a scenario file.

use std::{fmt, time::Duration};

use epoc_wire::radio::RadioFeature;
use serde::{Deserialize, Deserializer, de};

/// No time in a scenario is longer, so that adding one to an `Instant` cannot overflow.
pub(crate) const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

pub(crate) fn seconds<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    input.deserialize_any(Time { unit: "seconds", nanoseconds: 1e9 })
}

pub(crate) fn milliseconds<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    input.deserialize_any(Time { unit: "milliseconds", nanoseconds: 1e6 })
}

/// Reads a string or, since people leave the quotes out, an integer.
pub(crate) fn text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected text in quotes")]
    enum Text {
        Quoted(String),
        Bare(i64),
    }

    Ok(match Text::deserialize(input)? {
        Text::Quoted(text) => text,
        Text::Bare(digits) => digits.to_string(),
    })
}

pub(super) fn features<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<RadioFeature>, D::Error> {
    #[derive(Deserialize)]
    #[serde(remote = "RadioFeature", rename_all = "snake_case")]
    enum Name {
        EmergencyCall,
        BroadcastCall,
        TalkerIdentity,
        Text,
        Status,
        Position,
        Regrouping,
        RemoteControl,
    }

    #[derive(Deserialize)]
    struct Feature(#[serde(with = "Name")] RadioFeature);

    Ok(Vec::deserialize(input)?.into_iter().map(|Feature(feature)| feature).collect())
}

struct Time {
    unit: &'static str,
    nanoseconds: f64,
}

impl de::Visitor<'_> for Time {
    type Value = Duration;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a number of {}, from 0 to a year", self.unit)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Duration, E> {
        let time = Duration::from_nanos((value * self.nanoseconds).round() as u64);
        if value >= 0.0 && time <= LONGEST {
            return Ok(time);
        }
        Err(E::invalid_value(de::Unexpected::Float(value), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
        let value = text.trim().parse();
        let value = value.map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))?;
        self.visit_f64(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Duration, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Duration, E> {
        self.visit_f64(value as f64)
    }
}
