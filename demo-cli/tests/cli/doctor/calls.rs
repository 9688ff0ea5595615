//! `--call`

use epoc_wire::sip::{Method, Request, Response};

use super::{Findings, in_parallel, run_doctor, status};
use crate::{
    mock::{MCPTT_IDLE, Mock, Reaction, TBCP_DENY_LISTEN_ONLY},
    rig::{ALPHA, Network},
};

fn call(fault: impl Fn(&Request, Response) -> Reaction + Send + 'static) -> Findings {
    run_doctor(Method::Invite, "", fault)
}

fn with_sdp(mut correct: Response, old: &str, new: &str) -> Reaction {
    correct.body = String::from_utf8(correct.body).unwrap().replace(old, new).into();
    Reaction::Answer(correct)
}

#[test]
fn each_refusal_of_a_call_has_its_advice() {
    for (code, words) in [
        (400, "fault with the request"),
        (403, "may not call that group"),
        (404, "check account.group"),
        (407, "check account.password"),
        (480, "Nobody else"),
        (503, "out of channels"),
    ] {
        call(status(code)).shows("call", "fail", words).shows("de-registration", "ok", "");
    }
    let network =
        Network::with("[[user]]\nnumber = '32820200'\npassword = 'a'\nmay_call = false", |it| it);
    Findings::of(&network.config(ALPHA), &["--call"]).shows(
        "call",
        "fail",
        "may not make group calls",
    );
}

#[test]
fn the_setting_that_fixes_a_488_is_found_by_trying() {
    let wanting = |words: &'static str| {
        call(move |request, correct| match String::from_utf8_lossy(&request.body).contains(words) {
            true => Reaction::Answer(correct),
            false => status(488)(request, correct),
        })
    };
    wanting("octet-align=1").suggests("call", "interop.amr_octet_aligned", "true");
    wanting("RTP/AVP 8\r\n").suggests("call", "audio.codecs", "[\"pcma\"]");
    if cfg!(feature = "mcptt") {
        wanting("udp MCPTT").suggests("call", "server.floor_protocol", "\"mcptt\"");
    }
    call(|_, correct| with_sdp(correct, "RTP/AVP 8", "RTP/AVP 97\r\na=rtpmap:97 NVOC/8000"))
        .shows("call", "fail", "no codec in common")
        .shows("call", "fail", "audio.plugins");
}

#[test]
fn a_call_that_stalls_and_a_floor_that_is_silent_or_denied_are_told_apart() {
    let floor = |floor, old: &'static str, new: &'static str| {
        let mock = Mock::with_floor(floor, move |_, correct| with_sdp(correct, old, new));
        Findings::of(&mock.config(""), &["--call"])
    };
    in_parallel(&[
        &|| {
            _ = floor(Some(MCPTT_IDLE), "v=0", "v=0").shows(
                "floor",
                "fail",
                "server.floor_protocol",
            )
        },
        &|| _ = call(|_, _| Reaction::Ignore).shows("call", "fail", "bytes got no answer"),
        &|| _ = call(status(183)).shows("call", "fail", "had not set the call up"),
        &|| {
            _ = floor(None, "v=0", "v=0").shows("call", "ok", "").shows(
                "floor",
                "fail",
                "UDP media ports",
            )
        },
        &|| {
            _ = floor(None, "c=IN IP4 127.0.0.1", "c=IN IP4 127.0.0.2").shows(
                "floor",
                "fail",
                "its public address",
            )
        },
        &|| {
            let mock = Mock::with_floor(Some(TBCP_DENY_LISTEN_ONLY), |request, correct| {
                let is_call = request.method == Method::Invite;
                Reaction::Answer(if is_call {
                    correct.with("Ptt-Extension", "pttCall")
                } else {
                    correct
                })
            });
            Findings::of(&mock.config(""), &["--call"]).shows(
                "floor",
                "warn",
                "you may only listen",
            );
        },
    ]);
}
