use serde::Deserialize;

use super::*;
use crate::{Dialect, Number};

#[derive(Deserialize)]
struct Vectors {
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    hex: String,
    ue: Number,
    longitude: f64,
    latitude: f64,
    speed_mps: f64,
    heading_deg: f64,
    altitude_m: f64,
    accuracy: f64,
    fix_valid: bool,
    time: (i16, i8, i8, i8, i8, i8),
    /// Only a push has it.
    spare_hex: Option<String>,
}

impl Case {
    fn report(&self) -> Report {
        let (year, month, day, hour, minute, second) = self.time;
        let time = jiff::civil::datetime(year, month, day, hour, minute, second, 0);
        let position = Position {
            altitude: Some(self.altitude_m),
            speed: Some(self.speed_mps),
            heading: Some(self.heading_deg),
            accuracy: Some(self.accuracy).filter(|&metres| metres > 0.0),
            ..Position::new(self.latitude, self.longitude)
        };
        let seconds = jiff::tz::Offset::UTC.to_timestamp(time).unwrap().as_second();
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.cast_unsigned());
        Report::new(self.fix_valid.then_some(position), self.fix_valid, time)
    }
}

const HERE: Position =
    Position { lat: 34.2, lon: 119.1, altitude: None, speed: None, heading: None, accuracy: None };

fn encode(position: Position, valid: bool) -> Vec<u8> {
    Report::new(Some(position), valid, SystemTime::UNIX_EPOCH).encode("7".parse().unwrap(), 0)
}

#[test]
fn packets_match_the_vectors_and_truncated_ones_are_refused() {
    let Vectors { cases } =
        serde_json::from_str(include_str!("../../tests/vectors/location.json")).unwrap();
    assert_eq!(cases.len(), 16);
    for case in cases {
        let (bytes, report) = (hex::decode(&case.hex).unwrap(), case.report());
        let mut cuts = (0..bytes.len()).map(|length| &bytes[..length]);
        if let Some(spare) = &case.spare_hex {
            let push = Push { spare: hex::decode(spare).unwrap(), ..Push::new(case.ue, report) };
            assert_eq!(push.encode(0), bytes, "{}", case.name);
            assert_eq!(Push::decode(&bytes, 0), Ok(push));
            assert!(cuts.all(|cut| Push::decode(cut, 0) == Err(PacketError::Truncated)));
        } else {
            assert_eq!(report.encode(case.ue, 0), bytes, "{}", case.name);
            assert_eq!(Report::decode(&bytes, 0), Ok((case.ue, report)));
            assert!(cuts.all(|cut| Report::decode(cut, 0) == Err(PacketError::Truncated)));
        }
    }
}

#[test]
fn values_are_rounded_and_clamped() {
    // Each row sets all four: speed, heading, altitude, accuracy.
    for (value, expected) in [
        (0.2, [0, 0, 0, 1]),
        (2.5, [3, 3, 3, 3]),
        (359.6, [360, 0, 360, 360]),
        (-90.0, [0, 270, 0, 0]),
        (72_001.0, [0xFFFF, 1, 0xFFFF, 0xFFFE]),
        (f64::NAN, [0, 0, 0, 0]),
    ] {
        let [speed, heading, altitude, accuracy] = [Some(value); 4];
        let bytes = encode(Position { speed, heading, altitude, accuracy, ..HERE }, true);
        assert_eq!(&bytes[44..52], expected.map(u16::to_be_bytes).as_flattened(), "{value}");
    }
}

#[test]
fn a_stale_fix_keeps_its_coordinates_and_an_impossible_one_has_none() {
    let decode = |bytes: Vec<u8>| Report::decode(&bytes, 0).unwrap().1;
    let stale = decode(encode(HERE, false));
    assert_eq!((stale.valid, stale.position.map(|at| at.lat)), (false, Some(HERE.lat)));
    let impossible = decode(encode(Position { lon: f64::NAN, ..HERE }, true));
    assert_eq!((impossible.valid, impossible.position), (false, None));
}

#[test]
fn the_utc_offset_shifts_the_time_both_ways() {
    let new_year_in_china = SystemTime::UNIX_EPOCH + Duration::from_secs(1_798_732_800);
    let (number, report) = ("7".parse().unwrap(), Report::new(None, false, new_year_in_china));
    let bytes = report.encode(number, 8 * 3600);
    assert_eq!(bytes[52..], [0x07, 0xEB, 1, 1, 0, 0, 0]);
    assert_eq!(Report::decode(&bytes, 8 * 3600), Ok((number, report)));
    let far = Report { time: report.time + Duration::from_secs(400_000_000_000), ..report };
    assert_eq!(far.encode(number, i32::MAX)[52..54], 9999u16.to_be_bytes());
}

#[test]
fn a_bad_packet_names_its_field() {
    for (at, field) in [
        (0, "magic number"),
        (4, "payload type"),
        (8, "number"),
        (28, "latitude or longitude"),
        (54, "time"),
    ] {
        let mut bytes = encode(HERE, true);
        bytes[at] = 0x7F;
        assert_eq!(Report::decode(&bytes, 0), Err(PacketError::BadField(field)));
    }
}

#[test]
fn a_bad_position_names_its_field() {
    assert_eq!(Position { altitude: Some(-154.0), heading: Some(360.0), ..HERE }.check(), Ok(()));
    for (position, message) in [
        (Position::new(119.1, 34.2), "lat must be from -90 to 90 degrees, not 119.1"),
        (Position::new(0.0, f64::NAN), "lon must be"),
        (Position { altitude: Some(f64::INFINITY), ..HERE }, "altitude must be"),
        (Position { speed: Some(-1.0), ..HERE }, "speed must be"),
        (Position { heading: Some(361.0), ..HERE }, "heading must be"),
        (Position { accuracy: Some(-1.0), ..HERE }, "accuracy must be"),
    ] {
        assert!(position.check().unwrap_err().to_string().starts_with(message), "{message}");
    }
}

#[test]
fn a_rule_round_trips_in_both_dialects() {
    let [period, duration, low, high] = [5, 1800, 60, 1].map(Duration::from_secs);
    let full = Rule {
        period,
        duration: Some(duration),
        low_speed_period: Some(low),
        high_speed_period: Some(high),
    };
    let off = Rule {
        period: Duration::ZERO,
        duration: None,
        low_speed_period: None,
        high_speed_period: None,
    };
    for (dialect, end) in
        [(Dialect::Epoc, "</ePoCGgcfgMessage>"), (Dialect::Etoc, "</eToCGgcfgMessage>")]
    {
        for rule in [full, off] {
            assert!(rule.encode(dialect).ends_with(end.as_bytes()));
            assert_eq!(Rule::decode(&rule.encode(dialect)), Ok(Some(rule)));
        }
    }
}

#[test]
fn no_body_clears_the_rule_and_a_bad_one_names_its_element() {
    assert_eq!(Rule::decode(b"\r\n"), Ok(None));
    for (content, element) in [
        ("<duration>3</duration>", "<reportingCycle>"),
        ("<reportingCycle>5</reportingCycle><duration>99999999999</duration>", "<duration>"),
    ] {
        let body = format!("<ePoCGgcfgMessage>{content}</ePoCGgcfgMessage>");
        assert!(Rule::decode(body.as_bytes()).unwrap_err().to_string().starts_with(element));
    }
}
