//! GGA and RMC sentences of NMEA 0183, from any constellation.
//!
//! The `nmea` crate would bring a second calendar library for these two sentences.

use std::time::Duration;

use epoc::Position;

use super::{Step, UNTIMED_STEP};

const METRES_PER_SECOND_PER_KNOT: f64 = 1852.0 / 3600.0;
/// These sentences give only HDOP, not an accuracy. This is the typical range error of a
/// single-frequency receiver.
const METRES_PER_HDOP: f64 = 5.0;
/// Both sentences from each of eight constellations.
const MAX_SENTENCES_PER_FIX: usize = 16;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// Joins the sentences that carry the same time into one fix.
#[derive(Default)]
pub(super) struct Assembler(Vec<Sentence>);

pub(super) struct Fix {
    time_of_day: Option<Duration>,
    pub(super) position: Position,
}

struct Sentence {
    talker: [u8; 2],
    time_of_day: Option<Duration>,
    /// `None` if the receiver calls it void.
    position: Option<Position>,
}

/// The fixes in a log, from the first valid one on.
pub(super) fn track(text: &str) -> Result<Vec<Step>, String> {
    let lines = || text.split(['\r', '\n']);
    let mut assembler = Assembler::default();
    let mut fixes: Vec<_> = lines().filter_map(|line| assembler.push(line)).collect();
    fixes.extend(assembler.finish());
    let Some(first) = fixes.first() else {
        return Err(if lines().any(|line| Sentence::parse(line).is_some()) {
            "every fix in it is void: the receiver had found no satellites".to_owned()
        } else {
            "it holds no GGA or RMC sentence with a correct checksum".to_owned()
        });
    };
    let later = fixes.windows(2).map(|pair| Step {
        after: pause(&pair[0], &pair[1]).unwrap_or(UNTIMED_STEP),
        position: pair[1].position,
    });
    Ok([Step { after: Duration::ZERO, position: first.position }]
        .into_iter()
        .chain(later)
        .collect())
}

impl Assembler {
    /// Takes a line. If the line starts a new fix, returns the previous fix.
    pub(super) fn push(&mut self, line: &str) -> Option<Fix> {
        let sentence = Sentence::parse(line)?;
        let is_new = self.0.len() == MAX_SENTENCES_PER_FIX
            || sentence.time_of_day.is_none()
            || self.0.first().is_some_and(|first| first.time_of_day != sentence.time_of_day);
        let fix = if is_new { self.finish() } else { None };
        self.0.push(sentence);
        fix
    }

    /// Completes the current fix. A talker ID that marked it void in either sentence is ignored.
    pub(super) fn finish(&mut self) -> Option<Fix> {
        let all = std::mem::take(&mut self.0);
        let is_void = |talker| all.iter().any(|s| s.talker == talker && s.position.is_none());
        let parts = all.iter().filter(|s| !is_void(s.talker)).filter_map(|s| s.position);
        let position = parts.reduce(|mut whole, part| {
            whole.altitude = whole.altitude.or(part.altitude);
            whole.accuracy = whole.accuracy.or(part.accuracy);
            whole.speed = whole.speed.or(part.speed);
            whole.heading = whole.heading.or(part.heading);
            whole
        })?;
        Some(Fix { time_of_day: all.first()?.time_of_day, position })
    }
}

impl Sentence {
    /// Whatever a logger puts before the `$` or after the checksum is ignored.
    fn parse(line: &str) -> Option<Self> {
        let (body, checksum) = line.rsplit_once('$')?.1.split_once('*')?;
        if u8::from_str_radix(checksum.get(..2)?, 16).ok()? != body.bytes().fold(0, |a, b| a ^ b) {
            return None;
        }
        let fields: Vec<_> = body.split(',').take(16).collect();
        let [name, time, rest @ ..] = fields.as_slice() else { return None };
        let (talker, position) = match name.as_bytes().split_first_chunk()? {
            // A proprietary sentence, such as PGRMC.
            ([b'P', _], _) => return None,
            (talker, b"GGA") => (*talker, gga(rest)),
            (talker, b"RMC") => (*talker, rmc(rest)),
            _ => return None,
        };
        let position = position.filter(|position| position.check().is_ok());
        Some(Self { talker, time_of_day: time_of_day(time), position })
    }
}

fn gga(fields: &[&str]) -> Option<Position> {
    let (place, [quality, _satellites, hdop, altitude, ..]) = fields.split_first_chunk()? else {
        return None;
    };
    let mut position = coordinates(place)?;
    position.altitude = altitude.parse().ok();
    position.accuracy =
        hdop.parse().ok().filter(|&hdop| hdop > 0.0).map(|h: f64| h * METRES_PER_HDOP);
    (quality.parse::<u8>().ok()? > 0).then_some(position)
}

fn rmc(fields: &[&str]) -> Option<Position> {
    let (status, fields) = fields.split_first()?;
    let (place, [knots, course, rest @ ..]) = fields.split_first_chunk()? else { return None };
    let mut position = coordinates(place)?;
    position.speed = knots.parse().ok().map(|knots: f64| knots * METRES_PER_SECOND_PER_KNOT);
    position.heading = course.parse().ok();
    let mode = rest.get(3);
    (matches!(*status, "A" | "D") && mode != Some(&"N")).then_some(position)
}

fn coordinates([lat, north_south, lon, east_west]: &[&str; 4]) -> Option<Position> {
    let lat = degrees(lat, north_south, ["N", "S"])?;
    Some(Position::new(lat, degrees(lon, east_west, ["E", "W"])?))
}

/// Reads `dddmm.mmmm`.
fn degrees(text: &str, hemisphere: &str, [positive, negative]: [&str; 2]) -> Option<f64> {
    let value: f64 = text.parse().ok()?;
    let minutes = value % 100.0;
    let sign =
        if hemisphere == positive { 1.0 } else { (hemisphere == negative).then_some(-1.0)? };
    (0.0..60.0).contains(&minutes).then(|| sign * ((value / 100.0).trunc() + minutes / 60.0))
}

/// Reads `hhmmss.sss`.
fn time_of_day(text: &str) -> Option<Duration> {
    let part = |digits: Option<&str>| digits?.parse::<f64>().ok();
    let minutes = part(text.get(..2))? * 60.0 + part(text.get(2..4))?;
    let time = Duration::try_from_secs_f64(minutes * 60.0 + part(text.get(4..))?).ok()?;
    (time < DAY).then_some(time)
}

/// The time between two fixes, across midnight too; `None` if the clock ran backwards.
fn pause(from: &Fix, to: &Fix) -> Option<Duration> {
    let (from, to) = (from.time_of_day?, to.time_of_day?);
    Some(to.checked_sub(from).unwrap_or_else(|| to + DAY - from)).filter(|&pause| pause < DAY / 2)
}
