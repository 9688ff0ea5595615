//! Reachability, registration, the heartbeat and HTTPS.

use std::{
    net::{TcpListener, UdpSocket},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use epoc_crypto::{AuthenticationCentre, Key};
use epoc_wire::sip::{DigestChallenge, Extension, Method, Request, Response, Service, Via};

use super::{Findings, altered, doctor, in_parallel, run_doctor, status};
use crate::{
    mock::{Mock, Reaction},
    rig::{ALPHA, Network},
};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const WITH_KEY: &str = "security.key = '000102030405060708090a0b0c0d0e0f'";
const WITH_PASSWORD: &str = "account.password = 'secret'";

fn register(
    settings: &str,
    fault: impl Fn(&Request, Response) -> Reaction + Send + 'static,
) -> Findings {
    run_doctor(Method::Register, settings, fault)
}

/// Always challenges with the same sequence number, and passes a request that has a proof to
/// `verdict`.
fn mutual(
    sequence: u16,
    is_decimal: bool,
    verdict: impl Fn(&Request, Response) -> Reaction,
) -> impl Fn(&Request, Response) -> Reaction {
    let centre = AuthenticationCentre::new(Key::from_hex(KEY).unwrap(), ALPHA.parse().unwrap());
    let vector = centre.vector(&[7; 16], sequence);
    move |request, correct| {
        let extension = Extension::new(Service::Register);
        if request.headers.extension().has("MSAuthCode") {
            return verdict(
                request,
                correct.with_extension(&extension.with_hex("TSConfCode", vector.confirmation())),
            );
        }
        let extension =
            extension.with("AuthType", 2).with_challenge(vector.challenge(), is_decimal);
        Reaction::Answer(request.response(401).with_extension(&extension))
    }
}

fn accept(_: &Request, correct: Response) -> Reaction {
    Reaction::Answer(correct)
}

fn digest(request: &Request) -> Reaction {
    Reaction::Answer(request.response(401).with_challenge(&DigestChallenge::new("vendor", "nonce")))
}

#[test]
fn each_way_in_which_sip_is_lost_is_told_apart() {
    let unreachable = |findings: Findings, words| _ = findings.shows("reachability", "fail", words);
    in_parallel(&[
        &|| {
            unreachable(
                Findings::of(&Mock::start(|_, _| Reaction::Ignore).config(""), &[]),
                "nothing comes back",
            )
        },
        &|| unreachable(register("", |_, _| Reaction::Ignore), "ignores our REGISTER"),
        &|| {
            unreachable(
                register("", |_, _| Reaction::Send(b"HTTP/1.1 400\r\n\r\n".into())),
                "not a SIP message",
            )
        },
        &|| {
            let findings = register("", |_, mut correct| {
                correct.headers.set_via(&Via::new("127.0.0.1:1".parse().unwrap(), "z9hG4bKother"));
                Reaction::Answer(correct)
            });
            unreachable(findings, "SIP ALG");
        },
        &|| {
            // Other systems have only one address on loopback.
            if cfg!(target_os = "linux") {
                let findings =
                    register("", |_, correct| Reaction::AnswerFrom("127.0.0.2", correct));
                unreachable(findings, "the answer came from 127.0.0.2");
            }
        },
        &|| {
            // A connected socket reserves the port, but accepts nothing from the terminal.
            let (tcp, mock) = (TcpListener::bind("127.0.0.1:0").unwrap(), Mock::start(accept));
            let udp = UdpSocket::bind(tcp.local_addr().unwrap()).unwrap();
            udp.connect(mock.address).unwrap();
            let config = mock.config(&format!("server.address = '{}'", udp.local_addr().unwrap()));
            Findings::of(&config, &[])
                .shows("reachability", "fail", "nothing listens on UDP")
                .shows("reachability", "fail", "does take TCP");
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
            Reaction::Answer(request.response(code).with(name, value))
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
    let stalled = |findings: Findings, words| {
        _ = findings.shows("reachability", "ok", "").shows("registration", "fail", words)
    };
    let is_signed = |request: &Request| request.headers.get("Authorization").is_some();
    in_parallel(&[&|| stalled(register("", status(100)), "never gave a final answer"), &|| {
        let findings =
            register(
                WITH_PASSWORD,
                move |it, _| if is_signed(it) { Reaction::Ignore } else { digest(it) },
            );
        stalled(findings, "not our next REGISTER");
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
    let findings = register(WITH_PASSWORD, move |request, _| {
        let mut challenge = DigestChallenge::new("vendor", count.fetch_add(1, Relaxed).to_string());
        challenge.stale = true;
        Reaction::Answer(request.response(401).with_challenge(&challenge))
    });
    findings.shows("registration", "fail", "stale at once");

    let network = Network::with("authentication = 'digest'", |command| command);
    Findings::of(&network.config(ALPHA), &[]).shows("registration", "warn", "did not use it");
    let output = doctor(&altered(&network, "\"secret\"", "\"hunter2\""), &[]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("Check account.password") && text.contains("|<-- 403"), "{text}");
    assert!(!text.contains("hunter2") && !text.contains("response="), "{text}");
}

#[test]
fn faults_of_mutual_authentication_are_told_apart() {
    let fails = |findings: Findings, words| _ = findings.shows("registration", "fail", words);
    for (sequence, is_decimal, setting, fix) in [
        (1234, true, "false", "true"),
        (12345, true, "false", "true"),
        (0xAB, false, "true", "false"),
    ] {
        register(
            &format!("{WITH_KEY}\ninterop.decimal_seql = {setting}"),
            mutual(sequence, is_decimal, accept),
        )
        .suggests("registration", "interop.decimal_seql", fix);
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
        Reaction::Answer(
            request
                .response(401)
                .with("Ptt-Extension", "pttRegister;AuthType=2;SEQL=1;TSAuthCode=aa"),
        )
    };
    fails(register(WITH_KEY, incomplete), "has no Rand");

    let challenge = mutual(1, false, accept);
    let stuck = Mock::start(move |request, correct| match request.headers.expires() {
        Some(time) if !time.is_zero() => challenge(request, correct),
        _ => Reaction::Answer(correct),
    });
    Findings::of(&stuck.config(WITH_KEY), &[]).shows("registration", "ok", "mutual");
    fails(Findings::of(&stuck.config(WITH_KEY), &[]), "reset this account's sequence number");
}

#[test]
fn a_draft_server_is_detected_by_its_answer_to_de_registration() {
    let findings =
        register("", |request, correct| match request.headers.extension().has("pttKickOff") {
            true => status(400)(request, correct),
            false => Reaction::Answer(correct),
        });
    findings.shows("de-registration", "warn", "400").suggests(
        "de-registration",
        "server.dialect",
        "\"etoc\"",
    );
}

#[test]
fn the_heartbeat_shows_a_server_that_forgets_us_or_lacks_it_and_a_nat() {
    run_doctor(Method::Options, "", status(403)).shows("heartbeat", "fail", "account.imsi");
    run_doctor(Method::Options, "", status(501)).shows(
        "heartbeat",
        "warn",
        "interop.register_expires_seconds",
    );
    run_doctor(Method::Options, "", |_, _| Reaction::Ignore).shows(
        "heartbeat",
        "fail",
        "does not answer",
    );
    let findings = run_doctor(Method::Options, "", |_, mut correct| {
        correct.headers.stamp_via("127.0.0.9:7000".parse().unwrap());
        Reaction::Answer(correct)
    });
    findings.shows("heartbeat", "ok", "interop.heartbeat_period_seconds");
}

#[test]
fn faults_of_https_and_of_the_working_group_are_told_apart() {
    let network = Network::start();
    let run_doctor = |old, new| Findings::of(&altered(&network, old, new), &[]);
    run_doctor("ca_file", "# ca_file").shows("https", "fail", "server.ca_file");
    run_doctor("\"\nca_file", "/elsewhere.xml\"\nca_file").shows(
        "https",
        "fail",
        "The document is elsewhere",
    );
    let other = "/userConfiguration/32820201/userConfiguration.xml\"\nca_file";
    run_doctor("\"\nca_file", other).shows("https", "fail", "not this user's");
    run_doctor("group = \"32820900\"", "group = \"32820999\"").shows("group", "warn", "not among");

    let mock = Mock::start(accept);
    // The local port of a client connection is reserved, and nothing listens on it.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let closed = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let settings = format!(
        "server.config_url = 'https://{}'\naccount.group = ''",
        closed.local_addr().unwrap()
    );
    Findings::of(&mock.config(&settings), &["--call"])
        .shows("https", "fail", "lets TCP through")
        .shows("group", "warn", "Set account.group")
        .shows("call", "skip", "no group");
}
