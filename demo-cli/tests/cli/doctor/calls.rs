//! `--call`

use epoc_wire::sip::{Method, Request, Response};

use super::{Chart, all_at_once, examine, status};
use crate::{
    mock::{Act, MCPTT_IDLE, Mock, TBCP_DENY_LISTEN_ONLY},
    rig::{ALPHA, Network},
};

fn call(fault: impl Fn(&Request, Response) -> Act + Send + 'static) -> Chart {
    examine(Method::Invite, "", fault)
}

fn with_sdp(mut sound: Response, old: &str, new: &str) -> Act {
    sound.body = String::from_utf8(sound.body).unwrap().replace(old, new).into();
    Act::Answer(sound)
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
    Chart::of(&network.config(ALPHA), &["--call"]).shows(
        "call",
        "fail",
        "may not make group calls",
    );
}

#[test]
fn the_setting_that_cures_a_488_is_found_by_trying() {
    let wanting = |words: &'static str| {
        call(move |request, sound| match String::from_utf8_lossy(&request.body).contains(words) {
            true => Act::Answer(sound),
            false => status(488)(request, sound),
        })
    };
    wanting("octet-align=1").cures("call", "interop.amr_octet_aligned", "true");
    wanting("RTP/AVP 8\r\n").cures("call", "audio.codecs", "[\"pcma\"]");
    if cfg!(feature = "mcptt") {
        wanting("udp MCPTT").cures("call", "server.floor_protocol", "\"mcptt\"");
    }
    call(|_, sound| with_sdp(sound, "RTP/AVP 8", "RTP/AVP 97\r\na=rtpmap:97 NVOC/8000"))
        .shows("call", "fail", "no codec in common")
        .shows("call", "fail", "audio.plugins");
}

#[test]
fn a_call_that_stalls_and_a_floor_that_is_silent_or_denied_are_told_apart() {
    let floor = |floor, old: &'static str, new: &'static str| {
        let mock = Mock::with_floor(floor, move |_, sound| with_sdp(sound, old, new));
        Chart::of(&mock.config(""), &["--call"])
    };
    all_at_once(&[
        &|| {
            _ = floor(Some(MCPTT_IDLE), "v=0", "v=0").shows(
                "floor",
                "fail",
                "server.floor_protocol",
            )
        },
        &|| _ = call(|_, _| Act::Ignore).shows("call", "fail", "bytes got no answer"),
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
            let mock = Mock::with_floor(Some(TBCP_DENY_LISTEN_ONLY), |request, sound| {
                let is_call = request.method == Method::Invite;
                Act::Answer(if is_call { sound.with("Ptt-Extension", "pttCall") } else { sound })
            });
            Chart::of(&mock.config(""), &["--call"]).shows("floor", "warn", "you may only listen");
        },
    ]);
}
