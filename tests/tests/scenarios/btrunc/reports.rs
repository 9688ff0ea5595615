//! Parameters and reports (5.4, 5.5, 5.13).

use std::time::UNIX_EPOCH;

use epoc_engine::{Engine, io::Socket, stored::ControlState, uplink::StreamEvent};
use epoc_sim::Action;
use epoc_tests::{ms, secs, user};
use epoc_wire::{
    CallKind,
    location::{Cell, Position},
};
use epoc_xmpp::Parameters;

use super::rig::{Rig, push};
use crate::directory::reconfigure;

const EVERY_10_S: &str = r#"GISRptSwt="1" GISRptPrd="10" GISRptDis="0""#;
const EVERY_10_S_AND_100_M: &str = r#"GISRptSwt="1" GISRptPrd="10" GISRptDis="100""#;

/// A position this many metres east of a point at 60° north, where a degree of longitude is 55.8 km.
fn east(metres: f64) -> Position {
    Position::new(60.0, 120.0 + metres / 55_800.0)
}

fn millis(rig: &Rig) -> u128 {
    rig.wall_time().duration_since(UNIX_EPOCH).unwrap().as_millis()
}

fn raise_alarm(rig: &mut Rig) {
    rig.command(0, |engine, now| engine.call(now, None, CallKind::Emergency)).unwrap();
}

#[test]
fn a_push_is_acknowledged_and_starts_and_stops_the_reports() {
    let mut rig = Rig::online();
    assert_eq!(rig.kinds_in(secs(100)), "");
    rig.push(EVERY_10_S);
    assert!(rig.receive_for(ms(1)).starts_with(
        r#"<iq id="0Yx01-5" from="32820200@10.1.0.1" to="gis.example" type="result"><query xmlns="http://td-tech/nmr/moc"/></iq><message"#
    ));
    assert_eq!(rig.reports_in(secs(100)).len(), 10);
    rig.push(r#"GISRptSwt="0""#);
    assert_eq!(rig.kinds_in(secs(100)), "");
    rig.push(r#"GISRptSwt="1""#);
    assert_eq!(rig.reports_in(secs(100)).len(), 4);
}

#[test]
fn a_report_has_every_field_of_clause_7() {
    let mut rig = Rig::online();
    let (mut position, time) = (Position::new(-34.2324434, 119.123133), millis(&rig));
    (position.altitude, position.heading, position.speed) = (Some(-3.0), Some(269.7), Some(1.54));
    rig.set_position(position);
    rig.command(0, |engine, now| engine.set_cell(now, Cell::new("46001", 257).ok())).unwrap();
    rig.receive_for(secs(2));
    rig.push(EVERY_10_S);
    let expected = format!(
        r#"<message id="gis-1" from="32820200@10.1.0.1" to="gislocator@broadcast.gis.example" type="normal">
        <properties xmlns="http://www.jivesoftware.com/xmlns/xmpp/properties">
        <property><name>MsgType</name><value type="String">1</value></property>
        <property><name>MsgText</name>
        <value type="String">0;0;GPS;119.123133;-34.232443;-3.0;{time};64F01000000101</value></property>
        <property><name>ExtendInfo</name><value type="String">270;1.5</value></property>
        </properties></message>"#
    );
    let received = rig.receive_for(secs(1));
    assert!(received.ends_with(&expected.lines().map(str::trim).collect::<String>()), "{received}");

    let time = millis(&rig);
    rig.set_position(Position::new(1.0, 2.0));
    rig.command(0, |engine, now| engine.set_cell(now, None)).unwrap();
    let received = rig.receive_for(secs(10));
    assert!(received.contains(&format!(">0;0;GPS;2.000000;1.000000;null;{time};null<")));
    assert!(received.contains(">null;0.0<"));
}

#[test]
fn with_no_fix_or_a_stale_one_a_report_says_so() {
    let mut rig = Rig::online();
    let start = millis(&rig);
    let no_fix = |after: u128| format!("0;1;null;null;null;null;{};null", start + after);
    rig.push(EVERY_10_S);
    assert_eq!(rig.reports_in(secs(5)), [no_fix(0)]);
    rig.set_position(east(0.0));
    let reports = rig.reports_in(secs(70));
    assert!(reports[..6].iter().all(|report| report.starts_with("0;0;GPS")));
    assert_eq!(reports[6..], [no_fix(70_000)]);
}

#[test]
fn both_the_period_and_the_distance_must_be_met() {
    let mut rig = Rig::online();
    rig.set_position(east(0.0));
    rig.push(EVERY_10_S_AND_100_M);
    // Each row: the position, the seconds spent there, and the number of reports in that time.
    for (metres, seconds, reports) in [
        (0.0, 1, 1),
        (500.0, 8, 0),
        (500.0, 2, 1),
        (550.0, 40, 0),
        (598.0, 40, 0),
        (602.0, 1, 1),
        (800.0, 5, 0),
        (610.0, 40, 0),
    ] {
        rig.set_position(east(metres));
        assert_eq!(rig.reports_in(secs(seconds)).len(), reports, "at {metres} m");
    }
}

#[test]
fn losing_the_fix_and_finding_it_count_as_moving() {
    let mut rig = Rig::online();
    rig.set_position(east(0.0));
    rig.push(EVERY_10_S_AND_100_M);
    let reports = rig.reports_in(secs(600));
    assert_eq!(reports.iter().map(|report| &report[..4]).collect::<Vec<_>>(), ["0;0;", "0;1;"]);
    rig.set_position(east(0.0));
    assert_eq!(rig.reports_in(secs(30)).len(), 1);
}

#[test]
fn parameters_outlive_a_connection_and_a_new_log_in_reports_at_once() {
    let parameters = Parameters { period: secs(600), distance: 100 };
    let mut rig = Rig::new(|settings| settings.parameters = Some(parameters));
    assert_eq!(rig.kinds_in(secs(100)), "0");
    rig.push(EVERY_10_S);
    rig.receive_for(secs(2));
    rig.handle_event(StreamEvent::Closed("reset"));
    assert_eq!(rig.kinds_in(secs(2)), "0");
    assert_eq!(rig.reports_in(secs(100)).len(), 10);
}

#[test]
fn a_faulty_push_or_another_users_changes_nothing() {
    let mut rig = Rig::online();
    rig.push(EVERY_10_S);
    rig.receive_for(secs(1));
    for (from, attributes, condition) in [
        ("gis.example", "", "bad-request"),
        ("gis.example", r#"GISRptSwt="1" GISRptPrd="-1""#, "bad-request"),
        ("gis.example", r#"GISRptSwt="1" GISRptDis="99999999999""#, "bad-request"),
        ("32820201@gis.example/gis.example", r#"GISRptSwt="0""#, "service-unavailable"),
        ("gis.example.net", r#"GISRptSwt="0""#, "service-unavailable"),
    ] {
        rig.send_xml(&push(from, attributes));
        assert!(rig.receive_for(ms(1)).contains(condition), "{from} {attributes}");
        assert_eq!(rig.reports_in(secs(30)).len(), 3);
    }
    assert!(rig.errors()[1].contains("GISRptPrd must be a whole number, not \"-1\""));
}

#[test]
fn a_flood_of_pushes_gets_a_report_a_second_and_a_few_errors() {
    let (mut rig, mut reports) = (Rig::online(), 0);
    for round in 1..=100 {
        rig.push(&format!("GISRptSwt='1' GISRptPrd='{round}'"));
        rig.push(&format!("GISRptSwt='x{round}'"));
        reports += rig.reports_in(ms(99)).len();
    }
    assert_eq!((reports, rig.errors().len()), (10, 8));
}

#[test]
fn reports_that_bounce_raise_one_error() {
    let mut rig = Rig::online();
    let bounce = "<message type='error' from='gislocator@broadcast.gis.example'><error><item-not-found/></error></message>";
    rig.scripted_reply = Some(("<message", bounce.into()));
    rig.push(EVERY_10_S);
    rig.receive_for(secs(50));
    assert!(matches!(&rig.errors()[..], [only] if only.contains("\"item-not-found\"")));
}

#[test]
fn an_emergency_call_is_reported_at_its_start_and_its_end_even_with_reports_off() {
    let mut rig = Rig::online();
    raise_alarm(&mut rig);
    assert_eq!(rig.kinds_in(secs(2)), "1");
    rig.command(0, Engine::hang_up).unwrap();
    assert_eq!(rig.kinds_in(secs(2)), "2");

    rig.handle_event(StreamEvent::Closed("reset"));
    rig.command(1, |engine, now| engine.call(now, None, CallKind::Emergency)).unwrap();
    assert_eq!(rig.kinds_in(secs(300)), "", "neither a repeat, nor someone else's emergency");
}

#[test]
fn emergency_reports_that_may_have_been_lost_are_resent_in_order() {
    let mut rig = Rig::online();
    (rig.drops_input, rig.is_down) = (true, true);
    let time = millis(&rig);
    raise_alarm(&mut rig);
    rig.receive_for(secs(2));
    rig.command(0, Engine::hang_up).unwrap();
    rig.receive_for(secs(100));
    (rig.drops_input, rig.is_down) = (false, false);
    let reports = rig.reports_in(secs(100));
    assert_eq!(reports[0], format!("1;1;null;null;null;null;{time};null"));
    assert!(reports.len() == 2 && reports[1].starts_with("2;"));
}

#[test]
fn reports_go_on_while_stunned_and_nothing_follows_a_kill() {
    let mut rig = Rig::online();
    rig.push(EVERY_10_S);
    rig.act(Action::Stun { user: user(0) });
    rig.receive_for(secs(5));
    assert_eq!(rig.status(0).control, ControlState::Stunned);
    assert_eq!(rig.reports_in(secs(100)).len(), 10);
    rig.handle_event(StreamEvent::Closed("reset"));
    assert_eq!(rig.reports_in(secs(95)).len(), 10);

    let mut rig = Rig::online();
    raise_alarm(&mut rig);
    rig.receive_for(secs(2));
    rig.act(Action::Kill { user: user(0) });
    assert_eq!(rig.receive_for(secs(600)), "");
    assert_eq!((rig.status(0).control, rig.stream), (ControlState::Killed, None));
}

#[test]
fn each_uplink_keeps_its_own_period_and_both_need_the_permission() {
    let mut rig = Rig::online();
    let datagrams =
        |rig: &Rig| rig.datagrams.iter().filter(|it| it.socket == Socket::Location).count();
    rig.set_position(east(0.0));
    rig.push(EVERY_10_S);
    assert_eq!((rig.reports_in(secs(69)).len(), datagrams(&rig)), (7, 10));

    reconfigure(&mut rig, |known| known.may_locate = Some(false));
    raise_alarm(&mut rig);
    assert_eq!((rig.reports_in(secs(100)).len(), datagrams(&rig)), (0, 10));
}
