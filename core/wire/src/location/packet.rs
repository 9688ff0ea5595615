//! A terminal's report (table 24) and a server's push (annex E), which share their last 51 bytes.

use std::time::{Duration, SystemTime};

use jiff::{Timestamp, civil::DateTime, tz::Offset};

use super::{Position, Report};
use crate::{Number, cursor::Cursor};

/// The most spare bytes that a [`Push`] carries.
pub const MAX_SPARE: usize = 1023;

const FIX_BYTES: usize = 51;
const NUMBER_BYTES: usize = 20;
const INVALID_FIX: u16 = 0xFFFF;
/// The magic number, the length of all that follows it, payload type 1, and three reserved bytes.
const REPORT_HEADER: [u8; 8] = [0x5A, 0x5A, 0, 57, 1, 0, 0, 0];
/// The marker, the command and the version.
const PUSH_HEADER: [u8; 6] = [0xAA, 0xAA, 0xCC, 0xCC, 0x22, 0x00];

/// A position as a location server passes it on (annex E).
#[derive(Debug, Clone, PartialEq)]
pub struct Push {
    /// Whose position it is.
    pub number: Number,
    /// What that terminal reported.
    pub report: Report,
    /// The spare field. Only the first [`MAX_SPARE`] bytes are sent.
    pub spare: Vec<u8>,
}

/// Why a datagram is not a position.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PacketError {
    /// The packet is truncated.
    #[error("the location packet is cut off")]
    Truncated,
    /// This field holds something that the standard does not allow.
    #[error("the location packet has a bad {0}")]
    BadField(&'static str),
}

impl Report {
    /// The `BDLocationReport` of table 24, with `utc_offset` seconds added to its time.
    ///
    /// Values are rounded, and clamped to their fields; one that is not a number is sent as absent.
    /// Impossible coordinates are sent as no fix.
    #[doc(hidden)]
    pub fn encode(&self, number: Number, utc_offset: i32) -> Vec<u8> {
        [&REPORT_HEADER[..], &encode_fix(number, self, utc_offset)].concat()
    }

    /// Reads a `BDLocationReport` whose time is `utc_offset` seconds ahead of UTC.
    #[doc(hidden)]
    pub fn decode(bytes: &[u8], utc_offset: i32) -> Result<(Number, Self), PacketError> {
        let mut bytes = Cursor(bytes);
        match take(&mut bytes)? {
            // The length field is ignored: the size is fixed, and senders count it differently.
            [0x5A, 0x5A, _, _, 1, _, _, _] => decode_fix(&mut bytes, utc_offset),
            [0x5A, 0x5A, ..] => Err(PacketError::BadField("payload type")),
            _ => Err(PacketError::BadField("magic number")),
        }
    }
}

impl Push {
    /// A push with no spare field.
    pub fn new(number: Number, report: Report) -> Self {
        Self { number, report, spare: Vec::new() }
    }

    /// The packet of table E.1, with its values as [`Report::encode`] sends them.
    pub fn encode(&self, utc_offset: i32) -> Vec<u8> {
        let spare = self.spare.get(..MAX_SPARE).unwrap_or(&self.spare);
        let size = ((FIX_BYTES + spare.len()) as u32).to_be_bytes();
        let fix = encode_fix(self.number, &self.report, utc_offset);
        [&PUSH_HEADER[..], &size, &fix, spare].concat()
    }

    /// Reads a packet whose time is `utc_offset` seconds ahead of UTC.
    pub fn decode(bytes: &[u8], utc_offset: i32) -> Result<Self, PacketError> {
        let mut bytes = Cursor(bytes);
        if take(&mut bytes)? != PUSH_HEADER {
            return Err(PacketError::BadField("header"));
        }
        let spare = (u32::from_be_bytes(take(&mut bytes)?) as usize)
            .checked_sub(FIX_BYTES)
            .filter(|&spare| spare <= MAX_SPARE)
            .ok_or(PacketError::BadField("body size"))?;
        let (number, report) = decode_fix(&mut bytes, utc_offset)?;
        Ok(Self { number, report, spare: bytes.take(spare).ok_or(PacketError::Truncated)?.into() })
    }
}

fn encode_fix(number: Number, report: &Report, utc_offset: i32) -> Vec<u8> {
    let known = report.position.filter(|at| Position::new(at.lat, at.lon).check().is_ok());
    let position = known.unwrap_or(Position::new(0.0, 0.0));
    // The cast saturates, and turns NaN into 0.
    let rounded = |value: Option<f64>| value.map_or(0, |value| value.round() as u16);
    let heading = rounded(position.heading.map(|degrees| degrees.rem_euclid(360.0))) % 360;
    let accuracy = match position.accuracy {
        _ if !report.valid || known.is_none() => INVALID_FIX,
        // Both ends are reserved: 0 means unknown accuracy, and 0xFFFF means no fix.
        Some(metres) if metres >= 0.0 => rounded(Some(metres)).clamp(1, INVALID_FIX - 1),
        _ => 0,
    };
    let time = civil_time(report.time, utc_offset);

    let mut bytes = Vec::with_capacity(FIX_BYTES);
    bytes.extend(number.as_str().bytes());
    bytes.resize(NUMBER_BYTES, 0);
    bytes.extend([position.lon, position.lat].into_iter().flat_map(f64::to_be_bytes));
    let words = [rounded(position.speed), heading, rounded(position.altitude), accuracy];
    bytes.extend(words.into_iter().flat_map(u16::to_be_bytes));
    bytes.extend(time.year().to_be_bytes());
    let rest = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
    bytes.extend(rest.map(i8::cast_unsigned));
    bytes
}

fn decode_fix(bytes: &mut Cursor<'_>, utc_offset: i32) -> Result<(Number, Report), PacketError> {
    let number = str::from_utf8(&take::<NUMBER_BYTES>(bytes)?)
        .ok()
        .and_then(|text| text.trim_end_matches('\0').parse().ok())
        .ok_or(PacketError::BadField("number"))?;
    let (lon, lat) = (f64::from_be_bytes(take(bytes)?), f64::from_be_bytes(take(bytes)?));
    let mut word = || take(bytes).map(u16::from_be_bytes);
    let (speed, heading, altitude, accuracy) = (word()?, word()?, word()?, word()?);
    let time = system_time(take(bytes)?, utc_offset).ok_or(PacketError::BadField("time"))?;

    let valid = accuracy != INVALID_FIX;
    let position = Position {
        speed: Some(speed.into()),
        heading: Some((heading % 360).into()),
        altitude: Some(altitude.into()),
        accuracy: (valid && accuracy != 0).then_some(accuracy.into()),
        ..Position::new(lat, lon)
    };
    let position = match position.check() {
        Ok(()) => Some(position).filter(|_| valid || (lat, lon) != (0.0, 0.0)),
        Err(_) if valid => return Err(PacketError::BadField("latitude or longitude")),
        Err(_) => None,
    };
    Ok((number, Report { position, valid, time }))
}

/// A time before 1970 or after 9999 is clamped to that range.
fn civil_time(time: SystemTime, utc_offset: i32) -> DateTime {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    let local = i64::from(utc_offset).saturating_add_unsigned(since_1970);
    Offset::UTC.to_datetime(Timestamp::from_second(local).unwrap_or(Timestamp::MAX))
}

fn system_time(field: [u8; 7], utc_offset: i32) -> Option<SystemTime> {
    let [_, _, month, day, hour, minute, second] = field.map(u8::cast_signed);
    let year = i16::from_be_bytes([field[0], field[1]]);
    // A satellite receiver may report a leap second.
    let second = if second == 60 { 59 } else { second };
    let local = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
    let utc = Offset::UTC.to_timestamp(local).ok()?.as_second() - i64::from(utc_offset);
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(utc.try_into().ok()?))
}

fn take<const N: usize>(bytes: &mut Cursor<'_>) -> Result<[u8; N], PacketError> {
    bytes.array().ok_or(PacketError::Truncated)
}
