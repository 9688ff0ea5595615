//! 9.2.4, 9.2.5, 9.2.7, 9.2.11 and 9.2.12.

use epoc::CallKind;

use super::{DISPATCHER, Flow, Port, Rig};
use crate::{
    handset::{GROUP, PEER, US, expect_event},
    voice::Tune,
};

const SDP: &str = "application/sdp";
const CALL: &str =
    "CallType=3;PrioAttribute=0;e2ee=0;OnlineCallID=123456;Priority=2;InactiveTime=300";
/// Makes two SIPp processes use the same Call-ID.
const SAME_CALL: &str = "-cid_str same-call";

/// TBCP's subtypes, defined independently of the code under test.
const REQUEST: u8 = 0;
const GRANTED: u8 = 1;
const TAKEN: u8 = 2;
const DENY: u8 = 3;
const RELEASE: u8 = 4;
const IDLE: u8 = 5;
const REVOKE: u8 = 6;

/// The server's two ports of a call.
struct Media {
    voice: Port,
    floor: Port,
}

impl Media {
    fn new() -> Self {
        Self { voice: Port::new(), floor: Port::new() }
    }

    /// The SDP as annex B prints it.
    fn sdp(&self, direction: &str) -> String {
        let (voice, floor) = (self.voice.number(), self.floor.number());
        format!(
            "v=0\no=2 123456 654321 IN IP4 127.0.0.1\ns=A conversation\nc=IN IP4 127.0.0.1 t=0 0
             m=audio {voice} RTP/AVP 18 100 126\na=rtpmap:126 AMR/8000/1\na=ptime:20
             a=fmtp:126 max-kbps=4.75; octet-align=0\na={direction}\nm= application {floor} udp TBCP\n"
        )
    }

    fn accept(&self, invite: Flow, service: &str) -> Flow {
        accept(invite, service, &self.sdp("sendrecv"))
    }

    fn incoming(&self) -> Flow {
        let flow = call_from(GROUP, CALL, &self.sdp("sendrecv"))
            .answered(200)
            .has_extension("pttCall", &["CallType=3", "PrioAttribute=0", "e2ee=0", "Priority=2"]);
        describes_media(flow, "sendrecv").ack(GROUP)
    }

    fn ambient(&self) -> Flow {
        call_from(DISPATCHER, &CALL.replace("CallType=3", "CallType=15"), &self.sdp("recvonly"))
    }

    /// Presses the key, grants the floor, and waits for the voice.
    fn press_and_grant(&self, rig: &mut Rig) {
        rig.handset.press().unwrap();
        self.expect_floor(REQUEST);
        self.send_floor(GRANTED, &[101, 2, 0, 60]);
        expect_event!(rig.handset, "floor", state = "granted");
        self.expect_voice();
    }

    /// Waits for the packets with which the terminal opens both ports.
    fn expect_keep_alives(&self) {
        self.voice.receive(|_| true);
        self.floor.receive(|_| true);
    }

    fn send_floor(&self, subtype: u8, body: &[u8]) {
        let words = body.len().div_ceil(4);
        let mut packet =
            [&[0x80 | subtype, 204, 0, 2 + words as u8], &b"sippPoC1"[..], body].concat();
        packet.resize(12 + 4 * words, 0);
        self.floor.send(&packet);
    }

    fn send_taken(&self, number: &str) {
        let uri = format!("sip:{number}@127.0.0.1");
        self.send_floor(TAKEN, &[&[0, 0, 0, 7, 1, uri.len() as u8], uri.as_bytes()].concat());
    }

    fn expect_floor(&self, subtype: u8) {
        self.floor.receive(|it| it.starts_with(&[0x80 | subtype, 204]) && it[8..12] == *b"PoC1");
    }

    /// One frame of AMR at 4.75 kbit/s, bandwidth-efficient, is 14 bytes.
    fn expect_voice(&self) {
        assert_eq!(self.voice.receive(|packet| packet[1] & 0x7F == 126).len(), 12 + 14);
    }
}

/// Table 17.
fn invite(parameters: &[&str]) -> Flow {
    let flow = Flow::on("INVITE", "pttCall")
        .matches(&format!("^INVITE sip:{GROUP}@"))
        .has_extension("pttCall", &["CallType=3", "e2ee=0", &format!("CallerMDN={US}")])
        .has_extension("pttCall", parameters);
    describes_media(flow, "sendrecv")
}

/// Messages 4, 6 and 7 of 9.2.4.1.1.
fn accept(invite: Flow, service: &str, sdp: &str) -> Flow {
    invite
        .reply_in_call("100 Trying")
        .reply("200 OK")
        .with("Contact", "<sip:focus@[local_ip]:[local_port]>")
        .with_extension(&format!("{service};{CALL}"))
        .with_body(SDP, sdp)
        .receive("ACK")
        .matches("^ACK sip:focus@")
        .has("To", ".*;tag=sipp")
}

/// Table 20.
fn call_from(from: &str, parameters: &str, sdp: &str) -> Flow {
    Flow::server_request("INVITE", from)
        .with_extension(&format!("pttCall;{parameters};CallerMDN={PEER};NAME=李四"))
        .with_body(SDP, sdp)
}

fn describes_media(flow: Flow, direction: &str) -> Flow {
    flow.has("Contact", &format!("<sip:{US}@127.0.0.1:[0-9]+>"))
        .has("Content-Type", SDP)
        .matches("v=0..o=[^ ]+ [0-9]+ [0-9]+ IN IP4 127.0.0.1..s=.*c=IN IP4 127.0.0.1..t=0 0")
        .matches(&format!("m=audio [0-9]+ RTP/AVP 126.*a=rtpmap:126 AMR/8000/1.*a={direction}"))
        .matches("m=application [1-9][0-9]* udp TBCP")
}

/// Tables 21 and 22.
fn ended(flow: Flow, service: &str, status: &str) -> Flow {
    flow.has("To", ".*;tag=sipp").has_extension(service, &["Cause=0"]).reply_in_call(status)
}

/// A terminal with a microphone.
fn talker(flows: impl IntoIterator<Item = Flow>, tune: &Tune) -> Rig {
    let settings = [("audio.input", &*tune.input()), ("security.allow_ambient_listening", "true")];
    Rig::online(flows, &settings)
}

/// A terminal that has called without asking for the floor.
fn in_call(flow: Flow) -> Rig {
    let mut rig = Rig::online([flow], &[]);
    rig.handset.call(None, CallKind::Normal).unwrap();
    expect_event!(rig.handset, "call_started", group = GROUP, direction = "outgoing");
    rig
}

#[test]
fn calls_talks_and_releases_the_call() {
    let (media, tune) = (Media::new(), Tune::new());
    let call = media.accept(invite(&["PrioAttribute=0", "pttRequest"]), "pttAccept");
    let mut rig = talker([ended(call.receive("BYE"), "pttRelease", "200 OK").mark("over")], &tune);
    rig.handset.press().unwrap();
    expect_event!(rig.handset, "floor", state = "granted");
    media.expect_voice();
    rig.handset.release().unwrap();
    media.expect_floor(RELEASE);
    rig.handset.hang_up().unwrap();
    expect_event!(rig.handset, "call_ended", cause = 0);
    rig.expect_mark("over");
}

#[test]
fn each_kind_of_call_says_what_it_is_and_can_be_refused() {
    for (kind, parameter, status) in [
        (CallKind::Normal, "PrioAttribute=0", 404),
        (CallKind::Emergency, "PrioAttribute=1", 403),
        (CallKind::Preemptive, "PrioAttribute=2", 603),
        (CallKind::Broadcast, "CallAttribute=1", 488),
    ] {
        let refused = invite(&[parameter]).reply(&format!("{status} No")).receive("ACK");
        let mut rig = Rig::online([refused.has("To", ".*;tag=sipp").mark("acknowledged")], &[]);
        rig.handset.call(None, kind).unwrap();
        expect_event!(rig.handset, "call_failed", status = status);
        rig.expect_mark("acknowledged");
    }
}

#[test]
fn a_refused_release_leaves_the_call_up_and_an_exit_leaves_it() {
    let media = Media::new();
    let call = media.accept(invite(&[]), "pttCall");
    let refused = ended(call.receive("BYE"), "pttRelease", "403 Forbidden");
    let mut rig = in_call(ended(refused.receive("BYE"), "pttExit", "200 OK").mark("left"));
    rig.handset.hang_up().unwrap();
    expect_event!(rig.handset, "error", part = "call");
    assert!(rig.handset.status().call.is_some());
    rig.handset.leave().unwrap();
    rig.expect_mark("left");
}

#[test]
fn the_server_releases_our_call() {
    let media = Media::new();
    let call = media.accept(invite(&[]), "pttCall");
    let mut rig =
        in_call(call.bye().with_extension("pttRelease;Cause=36").answered(200).mark("over"));
    expect_event!(rig.handset, "call_ended", cause = 36);
    rig.expect_mark("over");
}

#[test]
fn answers_a_call_and_is_released_from_it() {
    let (media, mut rig) = (Media::new(), Rig::online([], &[]));
    let release = media.incoming().request("BYE", GROUP).with_extension("pttRelease;Cause=0");
    rig.play(&release.answered(200));
    expect_event!(
        rig.handset,
        "call_started",
        direction = "incoming",
        caller = PEER,
        name = "李四"
    );
    expect_event!(rig.handset, "call_ended", group = GROUP, cause = 0);
}

#[test]
fn exits_a_call_that_it_answered() {
    let exit = ended(
        Flow::on("BYE", "pttExit").matches(&format!("^BYE sip:{GROUP}@")),
        "pttExit",
        "200 OK",
    );
    let (media, mut rig) = (Media::new(), Rig::online([exit.mark("left")], &[]));
    rig.play(&media.incoming());
    rig.handset.leave().unwrap();
    rig.expect_mark("left");
}

#[test]
fn joins_a_call_and_learns_who_talks() {
    let media = Media::new();
    let mut rig = in_call(media.accept(invite(&[]), "pttCall"));
    media.expect_keep_alives();
    media.send_taken(PEER);
    expect_event!(rig.handset, "floor", state = "taken", number = PEER);
    media.send_floor(IDLE, &[]);
    expect_event!(rig.handset, "floor", state = "idle");
}

#[test]
fn joins_a_call_with_a_request_that_is_denied() {
    let (media, tune) = (Media::new(), Tune::new());
    let mut rig = talker([media.accept(invite(&["pttRequest"]), "pttCall")], &tune);
    rig.handset.press().unwrap();
    media.expect_keep_alives();
    media.send_floor(DENY, &[1, 0]);
    media.send_taken(PEER);
    expect_event!(rig.handset, "floor", state = "denied", reason = 1);
    expect_event!(rig.handset, "floor", state = "taken", number = PEER);
}

#[test]
fn the_dispatcher_preempts_the_talker_and_then_forces_a_release() {
    let (media, tune) = (Media::new(), Tune::new());
    let mut rig = talker([], &tune);
    rig.play_with(&media.incoming(), SAME_CALL);
    media.press_and_grant(&mut rig);

    media.send_floor(REVOKE, &[0, 4, 0, 0]);
    media.send_taken(DISPATCHER);
    expect_event!(rig.handset, "floor", state = "revoked", reason = 4);
    expect_event!(rig.handset, "floor", state = "taken", number = DISPATCHER);
    assert!(!rig.handset.status().microphone_open);

    // With no `To` tag, as in 9.2.12.
    let forced = Flow::server_request("BYE", GROUP).with_extension("pttRelease;Cause=0x25");
    rig.play_with(&forced.answered(200), SAME_CALL);
    expect_event!(rig.handset, "call_ended", cause = 0x25);
}

#[test]
fn ambient_listening_sends_voice_until_it_is_ended() {
    let (media, tune) = (Media::new(), Tune::new());
    let mut rig = talker([], &tune);
    let answer = media.ambient().answered(200).has_extension("pttCall", &["CallType=15"]);
    rig.play_with(&describes_media(answer, "sendonly").ack(DISPATCHER), SAME_CALL);
    expect_event!(rig.handset, "call_started", kind = "ambient", group = DISPATCHER);
    media.expect_voice();
    rig.play_with(&Flow::server_request("BYE", DISPATCHER).answered(200), SAME_CALL);
    expect_event!(rig.handset, "call_ended");
    assert!(!rig.handset.status().microphone_open);
}

#[test]
fn ambient_listening_is_refused_unless_allowed() {
    let mut rig = Rig::online([], &[]);
    rig.play(&Media::new().ambient().answered(403).ack(DISPATCHER));
    expect_event!(rig.handset, "error");
    assert!(!rig.handset.has_had("call_started"));
}

#[test]
fn switches_to_whichever_codec_of_the_answer_arrives() {
    let (media, tune) = (Media::new(), Tune::new());
    let both = media.sdp("sendrecv").replace("18 100 126", "8 126");
    let mut rig = talker([accept(invite(&[]), "pttCall", &both)], &tune);
    rig.handset.call(None, CallKind::Normal).unwrap();
    media.expect_keep_alives();
    let (header, frame) = ([0x80, 126, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7], [0xF0, 0x40]);
    media.voice.send(&[&header[..], &frame, &[0; 12]].concat());
    expect_event!(rig.handset, "floor", state = "taken");
    media.send_floor(IDLE, &[]);
    expect_event!(rig.handset, "floor", state = "idle");
    media.press_and_grant(&mut rig);
}

#[test]
fn a_later_offer_keeps_the_codec_and_its_number() {
    let (media, rig) = (Media::new(), Rig::online([], &[]));
    let sdp = media.sdp("sendrecv").replace(" 126", " 96").replace(":126", ":96");
    let call = call_from(GROUP, CALL, &sdp).answered(200).ack(GROUP);
    let refreshed = call.request("INVITE", GROUP).answered(200);
    let offer = "o=- [0-9]+ 2 .*RTP/AVP 96..a=rtpmap:96 AMR/8000/1..a=fmtp:96 max-kbps=4.75";
    rig.play(&refreshed.matches(offer).ack(GROUP).with_body(SDP, &sdp));
}
