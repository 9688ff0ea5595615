//! Registration, messages, the directory and positions.

use std::time::SystemTime;

use epoc_crypto::CryptoModule;
use epoc_sim::{Action, Bearer, Event, NamedGroup, Scenario};
use epoc_wire::{
    directory::{RegroupPage, UserConfiguration},
    location::{Position, Push, Report},
    message::Content,
    radio::{RadioCommand, RadioEvent},
    sip::{DigestChallenge, Extension, Method, Request, Service},
};

use crate::{
    phone::Phone,
    rig::{Rig, crypto_module, group, no_auth, user},
};

fn text(phone: &mut Phone, to: usize) -> Request {
    let (content_type, body) = Content::Text("收到".into()).encode(false);
    phone.request(Method::Message, user(to)).with_body(content_type, body)
}

/// Sends a REGISTER, and gives the answer's `Ptt-Extension`.
fn register(rig: &mut Rig, extension: Extension) -> Extension {
    rig.on(0, |phone| {
        let request = phone.request(Method::Register, user(0));
        phone.send(request.with_extension(&extension.with("SecDev", 1)));
    });
    rig.phone(0).responses.last().unwrap().headers.extension()
}

#[test]
fn the_centre_resynchronises_after_a_refused_sequence_number() {
    let (module, plain) = (crypto_module(0), || Extension::new(Service::Register));
    let [_, mut rig] = [true, false].map(|is_first| {
        let mut rig = Rig::with(Scenario::default(), &[], &[0]);
        let challenge = register(&mut rig, plain()).challenge(false).unwrap();
        assert_eq!(module.answer_challenge(&challenge).is_ok(), is_first);
        rig
    });
    let challenge = register(&mut rig, plain().with("AuthResult", 1)).challenge(false).unwrap();
    let proof = module.answer_challenge(&challenge).unwrap();
    let answer = register(&mut rig, plain().with_hex("MSAuthCode", &proof));
    assert_eq!(module.confirm_system(&challenge, &answer.hex("TSConfCode").unwrap()), Ok(()));
    assert!(rig.sim.is_registered(user(0), Bearer::Cellular));
}

#[test]
fn authentication_falls_back_to_digest_without_the_centre() {
    let mut rig = Rig::with(Scenario::default(), &[], &[0]);
    rig.act(Action::AuthenticationCentre { up: false });
    assert_eq!(register(&mut rig, Extension::new(Service::Register)).integer("AuthType"), Some(1));
    let challenge = DigestChallenge::strongest_in(rig.phone(0).responses.last().unwrap()).remove(0);
    for (password, status) in [("wrong", 403), ("secret", 200)] {
        rig.on(0, |phone| {
            let mut request = phone.request(Method::Register, user(0));
            challenge.answer(&request, user(0).as_str(), password, 1, "x").add_to(&mut request);
            phone.send(request);
        });
        assert_eq!(rig.phone(0).status(), status);
    }
    rig.act(Action::Restart);
    rig.on(0, |phone| {
        let heartbeat = phone.request(Method::Options, user(0));
        phone.send(heartbeat);
    });
    assert_eq!(rig.phone(0).status(), 403);
}

#[test]
fn a_repeated_message_is_answered_again_but_delivered_once() {
    let mut rig = Rig::with(no_auth(), &[0], &[0, 1]);
    let message = text(rig.phone(0), 1);
    for cseq in [1, 2] {
        let mut message = message.clone();
        message.set_cseq(cseq);
        rig.on(0, |phone| phone.send(message));
    }
    let content = Content::Text("收到".into());
    rig.radio_command(0, RadioCommand::Message { id: 7, to: user(1), to_group: false, content });
    rig.wait(500);
    let statuses: Vec<_> = rig.phone(0).responses.iter().map(|it| it.status).collect();
    assert_eq!(statuses, [200, 183, 200, 183, 200]);
    assert_eq!(rig.radio_events(0), [RadioEvent::MessageResult { id: 7, delivered: true }]);
    assert_eq!(rig.phone(1).requests.len(), 1);
    for (to, status) in [(1, 200), (2, 480), (50, 404)] {
        let message = text(rig.phone(0), to);
        rig.on(0, |phone| phone.send(message));
        assert_eq!(rig.phone(0).status(), status);
    }
    assert_eq!(rig.phone(1).requests.len(), 2);
    rig.finish();
}

#[test]
fn a_message_unanswered_on_cellular_is_sent_by_radio() {
    let mut rig = Rig::with(no_auth(), &[0], &[0]);
    let cellular =
        |up| Action::Coverage { user: user(0), bearer: Bearer::Cellular, up, signal: None };
    rig.act(cellular(false));
    rig.act(Action::Status { to: user(0), code: 2 });
    rig.wait(1999);
    assert_eq!(rig.radio_events(0), []);
    rig.wait(200);
    assert!(matches!(
        rig.radio_events(0)[..],
        [RadioEvent::Message { content: Content::Status(2), .. }]
    ));
    let outcome = serde_json::to_string(&rig.events()).unwrap();
    let expected = r#""cmd":"status","user":"32820200","accepted":true,"bearer":"radio""#;
    assert_eq!(outcome, format!(r#"[{{"event":"outcome",{expected}}}]"#));
    rig.act(cellular(true));
    rig.wait(30_000);
    assert!(rig.phone(0).requests.is_empty());
    rig.finish();
}

#[test]
fn a_regrouping_comes_in_pages_and_changes_the_configuration() {
    let mut rig = Rig::with(no_auth(), &[], &[0]);
    let path = "/userConfiguration/32820200/userConfiguration.xml";
    let etag = rig.sim.serve_configuration(path, None).etag;
    assert_eq!(rig.sim.serve_configuration(path, etag.as_deref()).status, 304);
    let add = (10..30).map(|index| NamedGroup { number: group(index), name: "应急".repeat(5) });
    let (remove, rename) = (Vec::new(), Vec::new());
    rig.act(Action::Regroup { user: user(0), replace: true, add: add.collect(), remove, rename });
    let requests = &rig.phone(0).requests;
    assert!(requests.iter().all(|request| request.to_bytes().len() < 1300));
    let changes = requests.iter().map(|it| RegroupPage::decode(&it.body).unwrap().changes.len());
    assert_eq!(changes.collect::<Vec<_>>(), [5; 4]);
    let served = rig.sim.serve_configuration(path, etag.as_deref());
    assert_eq!(UserConfiguration::decode(&served.body).unwrap().groups.len(), 20);
    rig.finish();
}

#[test]
fn positions_are_forwarded_and_exported_and_junk_is_counted() {
    let peer = "203.0.113.9:7001".parse().unwrap();
    let mut rig = Rig::new(Scenario { location_forward: Some(peer), ..no_auth() });
    let server = rig.sim.addresses().clone();
    for lat in [34.0, 34.5] {
        let report = Report::new(Some(Position::new(lat, 119.0)), true, SystemTime::UNIX_EPOCH);
        rig.sim.handle_datagram(rig.now, server.location, peer, &report.encode(user(0), 0));
        let forwarded = Push::decode(&rig.sim.poll_transmit().unwrap().bytes, 0).unwrap();
        assert_eq!((forwarded.number, forwarded.report.position.unwrap().lat), (user(0), lat));
    }
    assert!(rig.sim.geojson().contains(r#""coordinates":[[119.0,34.0],[119.0,34.5]]"#));
    let json = serde_json::to_string(&rig.events()[0]).unwrap();
    assert!(json.contains(r#""valid":true,"lat":34.0,"lon":119.0"#), "{json}");
    for port in [server.sip, server.rtp, server.floor, server.location] {
        rig.sim.handle_datagram(rig.now, port, peer, b"junk");
    }
    assert_eq!(rig.sim.counters().malformed, 4);
    assert_eq!(rig.events(), Vec::<Event>::new());
}
