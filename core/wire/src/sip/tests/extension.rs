use std::time::Duration;

use super::*;
use crate::{CallKind, Cause, Challenge, Dialect};

#[test]
fn services_are_read_in_any_case_order_and_edition() {
    for (text, service) in [
        (" PTTHEARTBEAT ; LifeTime=30;", Some(Service::Heartbeat)),
        ("pttRequest;pttCall", Some(Service::Call)),
        ("pttCall;pttAccept", Some(Service::Accept)),
        ("pttRequest", Some(Service::Request)),
        ("ggUpdate", Some(Service::LocationPull)),
        ("cfgUpdate;UpdType=0", Some(Service::LocationRule)),
        ("pttUserInfoUpd", Some(Service::InfoUpdate)),
        ("pttNovel;NAME=pttCall", None),
    ] {
        assert_eq!(Extension::parse(text).service(), service, "{text}");
    }
}

#[test]
fn the_dialect_chooses_what_is_written() {
    let written = |dialect| {
        [Service::deregistration(dialect), Service::LocationPull, Service::KickOff]
            .map(|service| Extension::in_dialect(service, dialect).to_string())
    };
    assert_eq!(written(Dialect::Epoc), ["pttKickOff", "pttGgUpdate", "pttKickOff"]);
    assert_eq!(written(Dialect::Etoc), ["pttRegister", "ggUpdate", "pttKickOff"]);
}

#[test]
fn a_cause_is_read_in_every_notation() {
    let cause = |value| Extension::parse(&format!("pttKickOff; cause = {value} ;")).cause();
    for value in ["26", "026", "0x1a", "0X1A", "1AH", "1ah", "1A", "\"26\""] {
        assert_eq!(cause(value), Some(Cause::RegisterAgain), "{value}");
    }
    for value in ["xx", "", "-1", "256", "H"] {
        assert_eq!(cause(value), None, "{value}");
    }
}

#[test]
fn values_may_be_quoted_or_hold_a_stray_quote() {
    let extension = Extension::parse(r#"a="x;y=\"z\"" ; b=5" disk;c="open;d=abc"#);
    let values = ["a", "b", "c"].map(|name| extension.text(name).unwrap());
    assert_eq!(values, ["x;y=\"z\"", "5\" disk", "\"open"]);
    assert_eq!(extension.hex("d"), Some(vec![0x0a, 0xbc]));
}

#[test]
fn a_challenge_round_trips_in_hex_and_in_decimal() {
    let challenge = Challenge::new(vec![0xab; 17], 0x11, vec![0, 1, 2]);
    for (decimal, seql) in [(false, "0011"), (true, "17")] {
        let text =
            Extension::new(Service::SystemAuth).with_challenge(&challenge, decimal).to_string();
        assert!(text.ends_with(&format!(";SEQL={seql};TSAuthCode=000102")), "{text}");
        assert_eq!(Extension::parse(&text).challenge(decimal).as_ref(), Some(&challenge));
    }
    for text in ["Rand=ab;SEQL=1", "Rand=;SEQL=1;TSAuthCode=ab", "Rand=ab;SEQL=10000;TSAuthCode=ab"]
    {
        assert_eq!(Extension::parse(text).challenge(false), None, "{text}");
    }
}

fn call(text: &str) -> CallParameters {
    CallParameters::from_extension(&Extension::parse(text))
}

#[test]
fn the_kind_of_call_follows_tables_17_to_19() {
    for (text, kind, broadcast, unknown_type) in [
        ("CallType=3;PrioAttribute=0", CallKind::Normal, false, None),
        ("CallType=03H;PrioAttribute=2", CallKind::Preemptive, false, None),
        ("CallType=3;CallAttribute=01H", CallKind::Broadcast, true, None),
        ("CallType=3;PrioAttribute=1;CallAttribute=3", CallKind::Emergency, true, None),
        ("CallType=0FH;PrioAttribute=1", CallKind::Ambient, false, None),
        ("CallType=259", CallKind::Normal, false, Some(259)),
    ] {
        let read = call(text);
        assert_eq!((read.kind, read.broadcast, read.unknown_type), (kind, broadcast, unknown_type));
        assert_eq!(CallParameters::from_extension(&read.to_extension(Service::Call)), read);
    }
}

#[test]
fn unreadable_call_parameters_count_as_absent() {
    let text = "pttCall;PrioAttribute=xx;e2ee=xx;Priority=256;CallerMDN=xxx;InactiveTime=0;\
                SpeakTime=99999999999;CallAttribute=xx;NAME=";
    assert_eq!(call(text), CallParameters::default());
}

#[test]
fn call_parameters_are_written_as_in_table_20() {
    let parameters = CallParameters {
        kind: CallKind::Emergency,
        encrypted: true,
        priority: Some(2),
        caller: Some(number("32820201")),
        name: Some("张三".into()),
        online_call_id: Some("7".into()),
        inactive_time: Some(Duration::from_secs(30)),
        speak_time: Some(Duration::from_secs(60)),
        requests_floor: true,
        ..CallParameters::default()
    };
    let text = "pttCall;CallType=3;PrioAttribute=1;e2ee=1;Priority=2;CallerMDN=32820201;\
                OnlineCallID=7;InactiveTime=30;SpeakTime=60;NAME=张三;pttRequest";
    assert_eq!(parameters.to_extension(Service::Call).to_string(), text);
    assert_eq!(call(text), parameters);
}
