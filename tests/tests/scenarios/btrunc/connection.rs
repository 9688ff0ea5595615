//! Logging in, keeping the session alive, and logging out (5.1 to 5.3).

use epoc_engine::{
    Engine,
    event::Network,
    settings::{BearerMode, Password},
    uplink::StreamEvent,
};
use epoc_tests::{ms, secs};

use super::rig::{OPENING, Rig};

const CLOSING: &str = "</stream:stream>";

fn offering(mechanisms: &[&str]) -> String {
    let list: String = mechanisms.iter().map(|it| format!("<mechanism>{it}</mechanism>")).collect();
    format!("{OPENING}<stream:features><mechanisms>{list}</mechanisms></stream:features>")
}

#[test]
fn the_log_in_names_the_terminal_and_has_tls_before_the_password() {
    let received = Rig::new(|_| {}).receive_for(ms(1));
    let mut rest = received.as_str();
    for step in [
        r#" from="32820200@10.1.0.1" to="gis.example""#,
        "<starttls",
        "<stream:stream",
        r#"mechanism="PLAIN">ADMyODIwMjAwAHNlY3JldA==</auth>"#,
        "<stream:stream",
        "<bind",
        "<session",
        "<presence/>",
    ] {
        rest = rest.split_once(step).unwrap_or_else(|| panic!("no {step} in {rest}")).1;
    }
}

#[test]
fn the_standards_server_is_answered_by_digest_md5_and_must_prove_itself() {
    let mut rig = Rig::new(|settings| settings.require_tls = false);
    rig.scripted_reply = Some(("<", String::new()));
    rig.receive_for(ms(1));
    rig.send_xml(&offering(&["PLAIN", "SCRAM-SHA-1", "DIGEST-MD5", "CRAM-MD5"]));
    assert!(rig.receive_for(ms(1)).contains(r#"mechanism="DIGEST-MD5""#));
    rig.send_xml(
        "<challenge>\ncmVhbG09IjIwLjIwLjIwLjk5Iixub25jZT0id2U3YW5GOHBKWnRsdC9Qbmo4YlZabU96UGNiZ0NwUjNj\n\
         ZGdWR3E1dCIscW9wPSJhdXRoIixjaGFyc2V0PXV0Zi04LGFsZ29yaXRobT1tZDUtc2Vzcw== \n</challenge>",
    );
    assert!(rig.receive_for(ms(1)).starts_with("<response"));
    rig.send_xml("<success>cnNwYXV0aD1lMjU0MDIzNDM2NzIxNTI1MTRhNWM1YzA4OGViZmYwNQ==</success>");
    assert_eq!(rig.receive_for(ms(1)), "");
    assert!(rig.errors()[0].contains("did not prove"));
}

#[test]
fn no_credentials_go_where_they_would_be_unsafe_or_wrong() {
    for (require_tls, password, offered, words) in [
        (true, "secret", "DIGEST-MD5", "offers no TLS"),
        (false, "secret", "PLAIN", "PLAIN needs TLS"),
        (false, "口令！", "SCRAM-SHA-1", "password in ASCII"),
    ] {
        let password = Password(password.into());
        let mut rig = Rig::new(|it| (it.require_tls, it.password) = (require_tls, password));
        rig.scripted_reply = Some(("<?xml", offering(&[offered])));
        assert!(!rig.receive_for(secs(60)).contains("<auth"));
        assert!(rig.errors()[0].contains(words), "{:?}", rig.errors());
    }
}

#[test]
fn plaintext_that_follows_proceed_is_never_trusted() {
    let mut rig = Rig::new(|_| {});
    rig.scripted_reply =
        Some(("<starttls", "<proceed/><stream:features><mechanisms><mechanism>PL".into()));
    assert!(rig.receive_for(ms(1)).ends_with("<presence/>"));

    let mut rig = Rig::new(|_| {});
    rig.scripted_reply = Some(("<starttls", "<proceed/><success/>".into()));
    assert!(!rig.receive_for(ms(1)).contains("<auth"));
    assert!(rig.errors()[0].contains("out of turn"));
}

#[test]
fn a_refusal_is_reported_once_and_retried_slowly_or_on_request() {
    let mut rig = Rig::new(|_| {});
    rig.scripted_reply = Some(("<auth", "<failure><not-authorized/></failure>".into()));
    rig.receive_for(secs(3600));
    assert!((7..=13).contains(&rig.attempts.len()), "{:?}", rig.attempts);
    assert!(matches!(&rig.errors()[..], [only] if only.contains("btrunc.password")));
    rig.scripted_reply = None;
    rig.command(0, Engine::register).unwrap();
    assert!(rig.receive_for(ms(1)).ends_with("<presence/>"));
}

#[test]
fn a_server_that_is_down_is_retried_with_back_off_and_at_once_on_a_new_network() {
    let mut rig = Rig::new(|_| {});
    rig.is_down = true;
    rig.receive_for(secs(3600));
    let waits: Vec<_> = rig.attempts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(waits[0] <= secs(1) && waits.len() > 60);
    assert!(waits[6..].iter().all(|wait| (secs(30)..=secs(60)).contains(wait)));
    assert_eq!(rig.errors().len(), 1);
    rig.is_down = false;
    rig.command(0, |engine, now| engine.set_network(now, Network::Wifi)).unwrap();
    assert!(rig.receive_for(ms(1)).ends_with("<presence/>"));
}

#[test]
fn an_idle_uplink_only_pings_and_logs_in_again_when_a_ping_is_lost() {
    let mut rig = Rig::online();
    assert_eq!(
        rig.receive_for(secs(61)),
        r#"<iq id="ping-1" from="32820200@10.1.0.1" to="gis.example" type="get"><ping xmlns="urn:xmpp:ping"/></iq>"#
    );
    assert_eq!(rig.receive_for(secs(600)).matches("<iq").count(), 10);
    rig.drops_input = true;
    rig.receive_for(secs(78));
    assert_eq!(rig.attempts.len(), 1);
    rig.drops_input = false;
    assert!(rig.receive_for(secs(3)).ends_with("<presence/>"));
    assert_eq!(rig.errors(), [""; 0]);
}

#[test]
fn a_log_in_that_stalls_is_restarted() {
    let mut rig = Rig::new(|_| {});
    rig.scripted_reply = Some(("<bind", String::new()));
    rig.receive_for(secs(32));
    assert_eq!(rig.attempts.len(), 2);
    assert!(rig.errors()[0].contains("does not answer"));
}

#[test]
fn a_stanza_before_the_bind_result_is_harmless() {
    let mut rig = Rig::new(|_| {});
    rig.scripted_reply = Some(("<bind", "<message/><iq id='bind' type='result'/>".into()));
    assert!(rig.receive_for(ms(1)).ends_with("<presence/>"));
}

#[test]
fn whatever_ends_a_session_a_new_one_follows() {
    let long = format!("<message>{}", "x".repeat(70_000));
    for words in [CLOSING, "<stream:error><conflict/></stream:error>", "<a></b>", &long] {
        let mut rig = Rig::online();
        let old = rig.stream.unwrap();
        rig.send_xml(words);
        assert!(rig.receive_for(secs(1)).ends_with("<presence/>"), "{words:.40}");
        rig.command(0, |engine, now| engine.handle_stream(now, old, StreamEvent::Closed("late")));
        rig.receive_for(secs(10));
        assert_eq!((rig.attempts.len(), rig.errors().len()), (2, 1));
    }
}

#[test]
fn the_from_attribute_is_omitted_after_invalid_from() {
    let mut rig = Rig::online();
    rig.send_xml("<stream:error><invalid-from/></stream:error>");
    let received = rig.receive_for(secs(70));
    assert!(received.contains("<ping") && !received.contains("from="), "{received}");
}

#[test]
fn every_request_is_answered_with_its_id_escaped() {
    let mut rig = Rig::online();
    rig.send_xml(
        r#"<iq id='"&lt;' type='get' from='gis.example'><ping xmlns='urn:xmpp:ping'/></iq>"#,
    );
    assert!(rig.receive_for(ms(1)).starts_with(
        r#"<iq id="&quot;&lt;" from="32820200@10.1.0.1" to="gis.example" type="result">"#
    ));
    rig.send_xml(
        "<iq id='2' type='get'><query xmlns='jabber:iq:version'/></iq><presence/><message/>",
    );
    let received = rig.receive_for(ms(1));
    assert!(received.contains("<service-unavailable") && received.matches("<iq").count() == 1);
}

#[test]
fn closing_logs_out_and_waits_a_second_at_most() {
    for drops_input in [false, true] {
        let mut rig = Rig::online();
        rig.drops_input = drops_input;
        rig.command(0, Engine::close);
        assert_eq!(rig.receive_for(ms(900)), if drops_input { "" } else { CLOSING });
        assert_eq!(rig.command(0, |engine, _| engine.is_closed()), !drops_input);
        rig.receive_for(ms(101));
        assert!(rig.command(0, |engine, _| engine.is_closed()) && rig.stream.is_none());
        assert_eq!(rig.receive_for(secs(600)), "");
    }
}

#[test]
fn radio_only_mode_does_not_connect() {
    let mut rig = Rig::online();
    rig.command(0, |engine, now| engine.set_bearer_mode(now, BearerMode::RadioOnly)).unwrap();
    assert_eq!(rig.receive_for(secs(600)), CLOSING);
    rig.command(0, |engine, now| engine.set_bearer_mode(now, BearerMode::PreferRadio)).unwrap();
    assert!(rig.receive_for(ms(1)).ends_with("<presence/>"));
}
