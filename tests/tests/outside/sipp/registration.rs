//! 9.2.1 and 9.2.2.

use super::{
    Flow, KEY, Rig, challenge, challenged, confirmed, deregister, first_register, heartbeat,
    registered, vector,
};
use crate::handset::{IMSI, US, expect_event};

const WITH_KEY: &[(&str, &str)] = &[("security.key", KEY)];

/// Tables 3 and 5.
fn digest(flow: Flow) -> Flow {
    let challenge = r#"Digest realm="epoc", nonce="ea9c8e88", qop="auth,auth-int", opaque="5ccc""#;
    flow.reply("401 Unauthorized")
        .with_extension("pttRegister;AuthType=1")
        .with("WWW-Authenticate", challenge)
        .receive_signed("REGISTER")
        .has("Authorization", r#"Digest .*opaque="5ccc".*"#)
        .has_extension("ptt(Register|KickOff)", &[&format!("IMSI={IMSI}")])
}

fn kick_off(cause: &str) -> Flow {
    Flow::server_request("PUBLISH", US)
        .with_extension(&format!("pttKickOff;Cause={cause}"))
        .answered(200)
}

#[test]
fn registers_with_no_authentication() {
    expect_event!(Rig::start([], &[]).handset, "registered", auth = "none", name = "张三");
}

#[test]
fn registers_and_deregisters_with_digest() {
    let leaving = digest(deregister()).has("Expires", "0").reply("200 OK").mark("left");
    let mut rig = Rig::start([registered(digest(first_register())), leaving], &[]);
    expect_event!(rig.handset, "registered", auth = "digest");
    rig.handset.close();
    rig.expect_mark("left");
}

#[test]
fn registers_with_mutual_authentication() {
    let vector = vector(KEY, 1);
    let mut rig = Rig::start([confirmed(&vector, vector.confirmation())], WITH_KEY);
    expect_event!(rig.handset, "registered", auth = "mutual");
}

#[test]
fn each_failure_to_register_has_its_reason() {
    let (genuine, forged) = (vector(KEY, 1), vector(&KEY.replace('0', "f"), 1));
    let forged_challenge = format!("pttRegister;AuthType=2;{}", challenge(&forged));
    let challenge_again = r#"Digest realm="epoc", nonce="0a4f113b""#;
    for (flow, reason) in [
        (first_register().reply("404 Not Found"), "unknown_user"),
        (first_register().reply("403 Forbidden"), "refused"),
        (digest(first_register()).reply("403 Forbidden"), "credentials"),
        // One new nonce is answered, since a server that restarts forgets the first.
        (
            digest(first_register())
                .reply("401 No")
                .with("WWW-Authenticate", challenge_again)
                .receive("REGISTER")
                .has("Authorization", r#"Digest .*nonce="0a4f113b".*"#)
                .reply("401 No")
                .with("WWW-Authenticate", challenge_again),
            "credentials",
        ),
        (challenged(&genuine).reply("403 Forbidden"), "credentials"),
        (confirmed(&genuine, forged.confirmation()), "server_not_authentic"),
        (
            first_register().reply("401 No").with_extension(&forged_challenge),
            "server_not_authentic",
        ),
    ] {
        let mut rig = Rig::start([flow], WITH_KEY);
        expect_event!(rig.handset, "registration_failed", reason = reason);
        assert_eq!(rig.handset.status().cellular, None);
    }
}

#[test]
fn closes_even_if_deregistration_is_refused() {
    let mut rig = Rig::online([digest(deregister()).reply("403 Forbidden").mark("refused")], &[]);
    rig.handset.close();
    rig.expect_mark("refused");
}

#[test]
fn a_kick_off_holds_unless_it_says_to_register_again() {
    let twice = registered(registered(first_register()).receive("REGISTER"));
    let mut rig = Rig::online([twice], &[]);
    expect_event!(rig.handset, "registered");
    rig.play(&kick_off("0x1A"));
    expect_event!(rig.handset, "unregistered", cause = 0x1A);
    expect_event!(rig.handset, "registered");
    rig.play(&kick_off("25"));
    expect_event!(rig.handset, "unregistered", cause = 25);
    assert_eq!(rig.handset.status().cellular, None);
}

#[test]
fn heartbeats_go_on() {
    let mut rig = Rig::online([heartbeat(1).mark("beat")], &[]);
    rig.expect_mark("beat\nbeat\nbeat");
}

#[test]
#[should_panic(expected = "sipp ended before")]
fn sipp_stops_at_a_header_that_does_not_match() {
    let mut rig = Rig::start([registered(first_register().has("Expires", "360")).mark("in")], &[]);
    rig.expect_mark("in");
}

#[test]
#[should_panic(expected = "sipp ended before")]
fn sipp_stops_at_a_wrong_digest() {
    let flow = registered(digest(first_register())).mark("in");
    Rig::start([flow], &[("account.password", "wrong")]).expect_mark("in");
}
