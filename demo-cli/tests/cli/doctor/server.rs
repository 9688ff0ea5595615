//! Reachability, registration, the heartbeat and HTTPS.

use std::{
    net::{TcpListener, UdpSocket},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use epoc_crypto::{AuthenticationCentre, Key};
use epoc_wire::sip::{DigestChallenge, Extension, Method, Request, Response, Service, Via};

use super::{Chart, all_at_once, altered, doctor, examine, status};
use crate::{
    mock::{Act, Mock},
    rig::{ALPHA, Network},
};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const WITH_KEY: &str = "security.key = '000102030405060708090a0b0c0d0e0f'";
const WITH_PASSWORD: &str = "account.password = 'secret'";

fn register(settings: &str, fault: impl Fn(&Request, Response) -> Act + Send + 'static) -> Chart {
    examine(Method::Register, settings, fault)
}

/// Challenges with one sequence number for ever, and gives `verdict` to a request with a proof.
fn mutual(
    sequence: u16,
    is_decimal: bool,
    verdict: impl Fn(&Request, Response) -> Act,
) -> impl Fn(&Request, Response) -> Act {
    let centre = AuthenticationCentre::new(Key::from_hex(KEY).unwrap(), ALPHA.parse().unwrap());
    let vector = centre.vector(&[7; 16], sequence);
    move |request, sound| {
        let extension = Extension::new(Service::Register);
        if request.headers.extension().has("MSAuthCode") {
            return verdict(
                request,
                sound.with_extension(&extension.with_hex("TSConfCode", vector.confirmation())),
            );
        }
        let extension =
            extension.with("AuthType", 2).with_challenge(vector.challenge(), is_decimal);
        Act::Answer(request.response(401).with_extension(&extension))
    }
}

fn accept(_: &Request, sound: Response) -> Act {
    Act::Answer(sound)
}

fn digest(request: &Request) -> Act {
    Act::Answer(request.response(401).with_challenge(&DigestChallenge::new("vendor", "nonce")))
}

#[test]
fn each_way_in_which_sip_is_lost_is_told_apart() {
    let unreachable = |chart: Chart, words| _ = chart.shows("reachability", "fail", words);
    all_at_once(&[
        &|| {
            unreachable(
                Chart::of(&Mock::start(|_, _| Act::Ignore).config(""), &[]),
                "nothing comes back",
            )
        },
        &|| unreachable(register("", |_, _| Act::Ignore), "ignores our REGISTER"),
        &|| {
            unreachable(
                register("", |_, _| Act::Send(b"HTTP/1.1 400\r\n\r\n".into())),
                "not a SIP message",
            )
        },
        &|| {
            let chart = register("", |_, mut sound| {
                sound.headers.set_via(&Via::new("127.0.0.1:1".parse().unwrap(), "z9hG4bKother"));
                Act::Answer(sound)
            });
            unreachable(chart, "SIP ALG");
        },
        &|| {
            // Other systems have only one address on loopback.
            if cfg!(target_os = "linux") {
                let chart = register("", |_, sound| Act::AnswerFrom("127.0.0.2", sound));
                unreachable(chart, "the answer came from 127.0.0.2");
            }
        },
        &|| {
            // A connected socket keeps the port ours, and takes nothing from the terminal.
            let (tcp, mock) = (TcpListener::bind("127.0.0.1:0").unwrap(), Mock::start(accept));
            let udp = UdpSocket::bind(tcp.local_addr().unwrap()).unwrap();
            udp.connect(mock.address).unwrap();
            let config = mock.config(&format!("server.address = '{}'", udp.local_addr().unwrap()));
            Chart::of(&config, &[]).shows("reachability", "fail", "nothing listens on UDP").shows(
                "reachability",
                "fail",
                "does take TCP",
            );
        },
    ]);
}

#[test]
fn each_refusal_of_a_registration_has_its_advice() {
    for (code, words) in [
        (400, "fault with the request"),
        (403, "Set account.imsi"),
        (404, "check account.number"),
        (405, "no registrar"),
        (423, "interop.register_expires_seconds"),
        (503, "in trouble"),
    ] {
        register("", status(code)).shows("reachability", "ok", "").shows(
            "registration",
            "fail",
            words,
        );
    }
    let with = |code, name: &'static str, value: &'static str| {
        register(WITH_PASSWORD, move |request, _| {
            Act::Answer(request.response(code).with(name, value))
        })
    };
    with(302, "Contact", "<sip:127.0.0.1:5070>").shows(
        "registration",
        "fail",
        "new place: sip:127.0.0.1:5070",
    );
    with(403, "Ptt-Extension", "pttRegister;Cause=0xA8").shows(
        "registration",
        "fail",
        "the user is barred",
    );
    with(401, "WWW-Authenticate", "Digest realm=\"a\", nonce=\"b\", algorithm=AKAv1-MD5").shows(
        "registration",
        "fail",
        "AKAv1-MD5",
    );
    with(200, "Expires", "0").shows("registration", "fail", "for 0 s");
    register("", status(200)).shows("registration", "warn", "plain SIP registrar");
}

#[test]
fn a_registration_that_stalls_is_not_called_unreachable() {
    let stalled = |chart: Chart, words| {
        _ = chart.shows("reachability", "ok", "").shows("registration", "fail", words)
    };
    let is_signed = |request: &Request| request.headers.get("Authorization").is_some();
    all_at_once(&[&|| stalled(register("", status(100)), "never gave a final answer"), &|| {
        let chart = register(
            WITH_PASSWORD,
            move |it, _| if is_signed(it) { Act::Ignore } else { digest(it) },
        );
        stalled(chart, "not our next REGISTER");
    }]);
}

#[test]
fn digest_faults_are_told_apart_and_no_secret_is_printed() {
    register("", |it, _| digest(it)).shows("registration", "fail", "Set account.password");
    register(WITH_PASSWORD, |it, _| digest(it)).shows(
        "registration",
        "fail",
        "in the realm vendor",
    );
    register(&format!("{WITH_KEY}\nsecurity.require_mutual = true"), |it, _| digest(it)).shows(
        "registration",
        "fail",
        "require_mutual = false",
    );
    register("account.password = 'ｓecret'", |it, _| digest(it)).shows(
        "registration",
        "fail",
        "full-width",
    );
    let count = AtomicU32::new(0);
    let chart = register(WITH_PASSWORD, move |request, _| {
        let mut challenge = DigestChallenge::new("vendor", count.fetch_add(1, Relaxed).to_string());
        challenge.stale = true;
        Act::Answer(request.response(401).with_challenge(&challenge))
    });
    chart.shows("registration", "fail", "stale at once");

    let network = Network::with("authentication = 'digest'", |command| command);
    Chart::of(&network.config(ALPHA), &[]).shows("registration", "warn", "did not use it");
    let output = doctor(&altered(&network, "\"secret\"", "\"hunter2\""), &[]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("Check account.password") && text.contains("|<-- 403"), "{text}");
    assert!(!text.contains("hunter2") && !text.contains("response="), "{text}");
}

#[test]
fn faults_of_mutual_authentication_are_told_apart() {
    let fails = |chart: Chart, words| _ = chart.shows("registration", "fail", words);
    for (sequence, is_decimal, setting, cure) in [
        (1234, true, "false", "true"),
        (12345, true, "false", "true"),
        (0xAB, false, "true", "false"),
    ] {
        register(
            &format!("{WITH_KEY}\ninterop.decimal_seql = {setting}"),
            mutual(sequence, is_decimal, accept),
        )
        .cures("registration", "interop.decimal_seql", cure);
    }
    fails(register("", mutual(1, false, accept)), "has no crypto module");
    fails(
        register(&WITH_KEY.replace("0f'", "ff'"), mutual(1, false, accept)),
        "does not match security.key",
    );
    fails(register(WITH_KEY, mutual(1, false, status(403))), "refused our proof");
    fails(register(WITH_KEY, mutual(1, false, status(200))), "TSConfCode");
    fails(
        register(&format!("{WITH_KEY}\nsecurity.require_mutual = true"), accept),
        "offers no mutual",
    );
    let incomplete = |request: &Request, _| {
        Act::Answer(
            request
                .response(401)
                .with("Ptt-Extension", "pttRegister;AuthType=2;SEQL=1;TSAuthCode=aa"),
        )
    };
    fails(register(WITH_KEY, incomplete), "has no Rand");

    let challenge = mutual(1, false, accept);
    let stuck = Mock::start(move |request, sound| match request.headers.expires() {
        Some(time) if !time.is_zero() => challenge(request, sound),
        _ => Act::Answer(sound),
    });
    Chart::of(&stuck.config(WITH_KEY), &[]).shows("registration", "ok", "mutual");
    fails(Chart::of(&stuck.config(WITH_KEY), &[]), "reset this account's sequence number");
}

#[test]
fn a_server_of_the_draft_is_known_by_how_it_lets_us_go() {
    let chart =
        register("", |request, sound| match request.headers.extension().has("pttKickOff") {
            true => status(400)(request, sound),
            false => Act::Answer(sound),
        });
    chart.shows("de-registration", "warn", "400").cures(
        "de-registration",
        "server.dialect",
        "\"etoc\"",
    );
}

#[test]
fn the_heartbeat_shows_a_server_that_forgets_us_or_lacks_it_and_a_nat() {
    examine(Method::Options, "", status(403)).shows("heartbeat", "fail", "account.imsi");
    examine(Method::Options, "", status(501)).shows(
        "heartbeat",
        "warn",
        "interop.register_expires_seconds",
    );
    examine(Method::Options, "", |_, _| Act::Ignore).shows("heartbeat", "fail", "does not answer");
    let chart = examine(Method::Options, "", |_, mut sound| {
        sound.headers.stamp_via("127.0.0.9:7000".parse().unwrap());
        Act::Answer(sound)
    });
    chart.shows("heartbeat", "ok", "interop.heartbeat_period_seconds");
}

#[test]
fn faults_of_https_and_of_the_working_group_are_told_apart() {
    let network = Network::start();
    let examine = |old, new| Chart::of(&altered(&network, old, new), &[]);
    examine("ca_file", "# ca_file").shows("https", "fail", "server.ca_file");
    examine("\"\nca_file", "/elsewhere.xml\"\nca_file").shows(
        "https",
        "fail",
        "The document is elsewhere",
    );
    let other = "/userConfiguration/32820201/userConfiguration.xml\"\nca_file";
    examine("\"\nca_file", other).shows("https", "fail", "not this user's");
    examine("group = \"32820900\"", "group = \"32820999\"").shows("group", "warn", "not among");

    let mock = Mock::start(accept);
    // The near end of a connection is a port of ours on which nothing listens.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let closed = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let settings = format!(
        "server.config_url = 'https://{}'\naccount.group = ''",
        closed.local_addr().unwrap()
    );
    Chart::of(&mock.config(&settings), &["--call"])
        .shows("https", "fail", "lets TCP through")
        .shows("group", "warn", "Set account.group")
        .shows("call", "skip", "no group");
}
