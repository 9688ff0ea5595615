//! 9.2.6.

use super::{Flow, Rig};
use crate::handset::{GROUP, PEER, US, expect_event, number};

const TEXT_TYPE: &str = "text/plain;charset=UNICODE-16";
const STATUS_TYPE: &str = "application/status";
/// SIPp cannot handle a zero byte, and this text in UTF-16BE is these ASCII letters.
const TEXT: (&str, &str) = ("收到", "e6R0");

/// Each recipient, with the `MessageType` for it.
const RECIPIENTS: [(&str, &str); 2] = [(PEER, "MessageType=0"), (GROUP, "MessageType=1")];

fn sent(to: &str, kind: &str, content_type: &str, body: &str) -> Flow {
    Flow::on("MESSAGE", "pttMessage")
        .matches(&format!("^MESSAGE sip:{to}@"))
        .has("To", &format!("<sip:{to}@.*>"))
        .has_extension("pttMessage", &[kind, "e2ee=0"])
        .has("Content-Type", content_type)
        .has("Content-Length", &body.len().to_string())
        .matches(&format!("[[:cntrl:]]{{4}}{body}$"))
        .reply("183")
}

fn delivered(from: &str, extension: &str, content_type: &str, body: &str, status: u16) -> Flow {
    Flow::server_request("MESSAGE", from)
        .with_extension(&format!("pttMessage;{extension}"))
        .with_body(content_type, body)
        .answered(status)
        .has_extension("pttMessage", &[])
}

#[test]
fn sends_a_text() {
    for (to, kind) in RECIPIENTS {
        let mut rig = Rig::online([sent(to, kind, TEXT_TYPE, TEXT.1).reply("200 OK")], &[]);
        rig.handset.send_text(number(to), TEXT.0).unwrap();
        expect_event!(rig.handset, "message_sent", to = to);
    }
}

#[test]
fn sends_a_status() {
    for (to, kind) in RECIPIENTS {
        let mut rig = Rig::online([sent(to, kind, STATUS_TYPE, "12").reply("200 OK")], &[]);
        rig.handset.send_status(number(to), 12).unwrap();
        expect_event!(rig.handset, "message_sent", to = to);
    }
}

#[test]
fn a_refused_message_fails_with_its_status() {
    for (to, kind) in RECIPIENTS {
        let mut rig = Rig::online([sent(to, kind, TEXT_TYPE, TEXT.1).reply("404 Not Found")], &[]);
        rig.handset.send_text(number(to), TEXT.0).unwrap();
        expect_event!(rig.handset, "message_failed", to = to, status = 404);
    }
}

#[test]
fn receives_texts_and_statuses() {
    let mut rig = Rig::online([], &[]);
    let to_group = format!("MessageType=1;e2ee=0;CallerMDN={PEER}");
    for (from, extension, group) in
        [(PEER, "MessageType=0;e2ee=0", None), (GROUP, &to_group, Some(GROUP))]
    {
        rig.play(&delivered(from, extension, TEXT_TYPE, TEXT.1, 200));
        expect_event!(rig.handset, "message", from = PEER, group = group, text = TEXT.0);
        rig.play(&delivered(from, extension, STATUS_TYPE, "12", 200));
        expect_event!(rig.handset, "message", from = PEER, group = group, code = 12);
    }
}

#[test]
fn refuses_a_message_that_it_cannot_read() {
    let mut rig = Rig::online([], &[]);
    rig.play(&delivered(PEER, "MessageType=0;e2ee=0", "image/png", US, 415));
    rig.play(&delivered(PEER, "MessageType=0;e2ee=0", STATUS_TYPE, "busy", 400));
    rig.play(&delivered(PEER, "MessageType=0;e2ee=1", TEXT_TYPE, TEXT.1, 488));
    assert!(!rig.handset.has_had("message"));
}
