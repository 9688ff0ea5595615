//! Tracks and routes in GPX 1.0 and 1.1.

use std::time::Duration;

use epoc::Position;
use jiff::{Timestamp, civil::DateTime, tz::Offset};
use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{Step, UNTIMED_STEP};

const EARTH_RADIUS_METRES: f64 = 6_371_008.8;
/// Over a shorter distance than this, the heading is only noise.
const MIN_METRES_FOR_HEADING: f64 = 0.5;

struct Point {
    position: Position,
    time: Option<Timestamp>,
    /// The number of the point's segment. No speed or heading is computed across segments.
    segment: usize,
}

/// The points read so far.
#[derive(Default)]
struct Points {
    track: Vec<Point>,
    route: Vec<Point>,
    segment: usize,
    open: Option<Point>,
    /// The text since the last tag began.
    text: String,
    is_complete: bool,
}

/// The file's tracks or, if it has none, its routes. Points with no time come one a second.
pub(super) fn track(text: &str) -> Result<Vec<Step>, String> {
    let points = read(text)?;
    let step = |(index, point): (usize, &Point)| {
        let before = index.checked_sub(1).map(|index| &points[index]);
        let joins = |other: &&Point| other.segment == point.segment;
        let leg = before.filter(joins).map(|before| (before, point));
        let leg = leg.or(points.get(index + 1).filter(joins).map(|next| (point, next)));
        let (speed, heading) = leg.map_or((None, None), |(from, to)| motion(from, to));
        let mut position = point.position;
        position.speed = position.speed.or(speed);
        position.heading = position.heading.or(heading);
        let after = before.map(|before| pause(before, point).unwrap_or(UNTIMED_STEP));
        Step { after: after.unwrap_or_default(), position }
    };
    Ok(points.iter().enumerate().map(step).collect())
}

fn read(text: &str) -> Result<Vec<Point>, String> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().allow_dangling_amp = true;
    reader.config_mut().expand_empty_elements = true;
    let mut points = Points::default();
    loop {
        let outcome = match reader.read_event() {
            Ok(Event::Start(tag)) => points.start(&tag),
            Ok(Event::End(tag)) => points.end(&local_name(&tag)),
            Ok(Event::Text(part)) => points.add_text(&part),
            Ok(Event::CData(part)) => points.add_text(&part),
            Ok(Event::Eof) => return points.finish(),
            Ok(_) => Ok(()),
            Err(error) => Err(format!("the XML is damaged: {:.200}", error.to_string())),
        };
        if let Err(reason) = outcome {
            let read = text.bytes().take(text.len() - reader.get_ref().len());
            let line = 1 + read.filter(|&byte| byte == b'\n').count();
            return Err(format!("line {line}: {}", reason.replace(char::is_control, " ")));
        }
    }
}

impl Points {
    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), String> {
        self.text.clear();
        match local_name(tag).as_str() {
            "trk" | "trkseg" | "rte" => self.segment += 1,
            "trkpt" | "rtept" => {
                let position = Position::new(coordinate(tag, "lat")?, coordinate(tag, "lon")?);
                self.open = Some(Point { position, time: None, segment: self.segment });
            }
            _ => {}
        }
        Ok(())
    }

    fn add_text(&mut self, part: &str) -> Result<(), String> {
        self.text.push_str(part);
        Ok(())
    }

    fn end(&mut self, name: &str) -> Result<(), String> {
        self.is_complete = name == "gpx";
        let Some(point) = &mut self.open else { return Ok(()) };
        let text = self.text.trim();
        // Phones write -1 for a speed or a course that they do not know.
        let measured = || text.parse().ok().filter(|&value| value >= 0.0);
        match name {
            "trkpt" | "rtept" => {
                point.position.check().map_err(|error| error.to_string())?;
                let list = if name == "trkpt" { &mut self.track } else { &mut self.route };
                list.extend(self.open.take());
            }
            _ if text.is_empty() => {}
            "ele" => point.position.altitude = Some(number(name, text)?),
            "time" => point.time = Some(time(text)?),
            "speed" => point.position.speed = measured(),
            "course" => point.position.heading = measured(),
            _ => {}
        }
        Ok(())
    }

    fn finish(self) -> Result<Vec<Point>, String> {
        match [self.track, self.route].into_iter().find(|points| !points.is_empty()) {
            Some(points) if self.is_complete => Ok(points),
            Some(_) => Err("it is cut off: there is no </gpx> at its end".to_owned()),
            None => {
                Err("it holds no GPX track or route; waypoints alone are not played".to_owned())
            }
        }
    }
}

fn local_name(tag: &str) -> String {
    let name = tag.split_whitespace().next().unwrap_or_default();
    name.rsplit(':').next().unwrap_or_default().to_ascii_lowercase()
}

fn coordinate(tag: &BytesStart<'_>, name: &str) -> Result<f64, String> {
    let mut attributes = tag.html_attributes();
    let mut attributes = attributes.with_checks(false).map_while(Result::ok);
    let found = attributes.find(|attribute| attribute.key.0.eq_ignore_ascii_case(name));
    number(name, &found.ok_or_else(|| format!("a point has no {name}"))?.value)
}

/// Some programs write the decimal comma of their locale.
fn number(name: &str, text: &str) -> Result<f64, String> {
    let value = text.trim().replace(',', ".").parse();
    value.map_err(|_| format!("{name} is \"{text:.40}\", which is not a number"))
}

/// A time with no offset is UTC.
fn time(text: &str) -> Result<Timestamp, String> {
    text.parse()
        .or_else(|_| text.parse::<DateTime>().and_then(|time| Offset::UTC.to_timestamp(time)))
        .map_err(|_| format!("time is \"{text:.40}\"; write it like 2026-05-01T08:00:00Z"))
}

fn pause(from: &Point, to: &Point) -> Option<Duration> {
    to.time?.duration_since(from.time?).try_into().ok()
}

/// The speed and the heading from one point to the next, along a great circle.
fn motion(from: &Point, to: &Point) -> (Option<f64>, Option<f64>) {
    let (sin_from, cos_from) = from.position.lat.to_radians().sin_cos();
    let (sin_to, cos_to) = to.position.lat.to_radians().sin_cos();
    let (sin_lon, cos_lon) = (to.position.lon - from.position.lon).to_radians().sin_cos();
    let (east, north) = (cos_to * sin_lon, cos_from * sin_to - sin_from * cos_to * cos_lon);
    let angle = east.hypot(north).atan2(sin_from * sin_to + cos_from * cos_to * cos_lon);
    let metres = angle * EARTH_RADIUS_METRES;
    let speed = pause(from, to).filter(|time| !time.is_zero()).map(|t| metres / t.as_secs_f64());
    let heading = east.atan2(north).to_degrees().rem_euclid(360.0);
    (speed, (metres >= MIN_METRES_FOR_HEADING).then_some(heading))
}
