use std::io::Write;

use serialport::{SerialPort, TTYPort};

use super::*;

const TIMEOUT: Duration = Duration::from_secs(10);
const WALK: &str = r#"<?xml version="1.0" encoding="GBK"?>
<gpx><metadata><time>never</time></metadata><wpt lat="1" lon="1"/>
<trk><name>巡逻 A&B</name><trkseg>
  <trkpt lat="0" lon="116"><ele>44.5</ele><time>2026-05-01T00:00:00Z</time></trkpt>
  <trkpt lat="0.001" lon="116"><time>2026-05-01T08:00:10+08:00</time></trkpt>
  <trkpt lon="115.999" lat="0.001"><time>2026-05-01 00:00:30</time></trkpt>
</trkseg><trkseg>
  <trkpt lat="5" lon="100"><time>2026-05-01T00:01:00Z</time><course>-1</course></trkpt>
</trkseg></trk></gpx>"#;

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |a, b| a ^ b))
}

fn gga(talker: &str, time: &str, quality: u8) -> String {
    sentence(&format!("{talker}GGA,{time},3954.0000,N,11624.0000,E,{quality},08,1.2,44.5,M,,M,,"))
}

fn rmc(talker: &str, time: &str, status: char) -> String {
    sentence(&format!("{talker}RMC,{time},{status},3954.0000,N,11624.0000,E,10.0,90.0,010526,,,A"))
}

fn pauses(steps: &[Step]) -> Vec<u128> {
    steps.iter().map(|step| step.after.as_millis()).collect()
}

fn rounded(value: Option<f64>) -> Option<f64> {
    value.map(|value| (value * 100.0).round() / 100.0)
}

fn open_file(kind: &str, bytes: &[u8]) -> Result<Feed, SourceError> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    format!("{kind}:{}", file.path().display()).parse::<Source>()?.open()
}

fn start(feed: Feed) -> (Playing, mpsc::Receiver<Position>) {
    let (sender, fixes) = mpsc::channel();
    (feed.start(move |fix| sender.send(fix).unwrap()).unwrap(), fixes)
}

#[test]
fn a_bad_source_is_refused_with_advice() {
    for (text, advice) in [
        ("track.gpx", "write nmea:FILE"),
        ("gpx:", "write nmea:FILE"),
        ("fixed:39.9", "in degrees"),
        ("fixed:116.4,39.9", "latitude comes first"),
        ("fixed:NaN,0", "lat"),
        ("serial:/dev/ttyS1:0", "its rate"),
        ("nmea:no-such.log", "no-such.log: No such file"),
        ("nmea:.", "write serial:PATH"),
        ("serial:no-such-port", "no-such-port: cannot be opened"),
    ] {
        let error = text.parse::<Source>().and_then(|source| source.open()).err().unwrap();
        assert!(error.to_string().contains(advice), "{text}: {error}");
    }
}

#[test]
fn gga_and_rmc_of_one_moment_make_one_fix() {
    for talker in ["GP", "GN", "BD", "GB"] {
        let log = rmc(talker, "080000.00", 'A') + &gga(talker, "080000.00", 1);
        let [Step { position: fix, .. }] = nmea::track(&log).unwrap()[..] else { panic!() };
        assert_eq!(
            [Some(fix.lat), Some(fix.lon), fix.altitude, fix.speed, fix.heading, fix.accuracy]
                .map(rounded),
            [39.9, 116.4, 44.5, 5.14, 90.0, 6.0].map(Some)
        );
    }
    let south_west = sentence("GPRMC,080000,A,3330.00,S,07045.00,W,,,010526,,");
    let steps = nmea::track(&format!("NMEA,{},1777", south_west.trim())).unwrap();
    assert_eq!(steps[0].position, Position::new(-33.5, -70.75));
}

#[test]
fn void_and_damaged_fixes_are_skipped_and_the_rest_keep_their_pace() {
    let log = [
        gga("GP", "235950", 0),
        gga("GP", "235958", 1),
        gga("GP", "235959", 1) + &rmc("GP", "235959", 'V'),
        gga("GP", "000000", 1).replace("3954", "3955"),
        gga("GP", "000001.5", 0) + &gga("BD", "000001.5", 1),
        gga("GP", "000001", 1),
    ];
    assert_eq!(pauses(&nmea::track(&log.concat()).unwrap()), [0, 3500, 1000]);
    assert!(nmea::track(&log[0]).unwrap_err().contains("void"));
    assert!(nmea::track(&log[3]).unwrap_err().contains("checksum"));
}

#[test]
fn a_gpx_track_gets_its_speed_and_heading_within_each_segment() {
    let steps = gpx::track(WALK).unwrap();
    assert_eq!(pauses(&steps), [0, 10_000, 20_000, 30_000]);
    let motion = |step: &Step| rounded(step.position.speed).zip(rounded(step.position.heading));
    let expected = [Some((11.12, 0.0)), Some((11.12, 0.0)), Some((5.56, 270.0)), None];
    assert_eq!(steps.iter().map(motion).collect::<Vec<_>>(), expected);
    assert_eq!(steps[0].position.altitude, Some(44.5));
}

#[test]
fn a_route_with_no_times_claims_no_speed() {
    let route = "<gpx><rte><rtept lat='0' lon='1'/><rtept lat='0' lon='2,5'/></rte></gpx>";
    let steps = gpx::track(route).unwrap();
    let end = steps[1].position;
    assert_eq!(pauses(&steps), [0, 1000]);
    assert_eq!((end.lon, end.speed, rounded(end.heading)), (2.5, None, Some(90.0)));
}

#[test]
fn a_faulty_gpx_file_names_its_fault() {
    for (from, to, fault) in [
        ("lat=\"5\"", "lat=\"95\"", "line 8: "),
        ("lat=\"5\"", "", "line 8: a point has no lat"),
        ("44.5", "high", "line 4: ele is \"high\""),
        ("2026-05-01 00", "1/5/26 00", "line 6: time is"),
        ("</trk>", "</track>", "damaged"),
        ("</gpx>", "", "cut off"),
        ("trkpt", "wpt", "no GPX track"),
    ] {
        let error = gpx::track(&WALK.replace(from, to)).unwrap_err();
        assert!(error.contains(fault), "{error}");
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let log = format!("# 巡逻\n{}{}", gga("BD", "080000", 1), gga("BD", "080001", 1));
    for (kind, text, clean) in [("gpx", WALK, gpx::track(WALK)), ("nmea", &log, nmea::track(&log))]
    {
        let marked = format!("\u{FEFF}{text}");
        let (before, after) = text.split_once("巡逻").unwrap();
        for bytes in [
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            [before.as_bytes(), b"\xD1\xB2\xC2\xDF", after.as_bytes()].concat(),
            text.replace('\n', "\r").into_bytes(),
        ] {
            let Feed(Kind::Track(steps)) = open_file(kind, &bytes).unwrap() else { panic!() };
            assert_eq!(Ok(steps), clean);
        }
    }
}

#[test]
fn a_track_is_played_at_its_own_pace_until_dropped() {
    let log = ["080000.0", "080000.1", "090000.0"].map(|time| gga("GN", time, 1)).concat();
    let began = Instant::now();
    let (playing, fixes) = start(open_file("nmea", log.as_bytes()).unwrap());
    fixes.recv_timeout(TIMEOUT).unwrap();
    fixes.recv_timeout(TIMEOUT).unwrap();
    assert!(began.elapsed() >= Duration::from_millis(99));
    drop(playing);
    assert_eq!(fixes.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[test]
fn a_fixed_point_is_given_again() {
    let (_playing, fixes) = start("fixed: 39.9，116.4".parse::<Source>().unwrap().open().unwrap());
    for _ in 0..2 {
        assert_eq!(fixes.recv_timeout(TIMEOUT), Ok(Position::new(39.9, 116.4)));
    }
}

#[test]
fn a_receiver_is_read_through_noise() {
    let (mut receiver, port) = TTYPort::pair().unwrap();
    let source: Source = format!("serial:{}:115200", port.name().unwrap()).parse().unwrap();
    let (playing, fixes) = start(source.open().unwrap());
    let sentences = rmc("GB", "080000", 'V') + &gga("GB", "080001", 1);
    let fix = (0..20).find_map(|_| {
        receiver.write_all(&[b"\xB5\x62$\xFF\0*", sentences.as_bytes()].concat()).unwrap();
        fixes.recv_timeout(TIMEOUT / 20).ok()
    });
    drop(playing);
    assert_eq!(fix.map(|fix| (fix.altitude, fix.speed)), Some((Some(44.5), None)));
}
