//! Prosody as the XMPP server, with a scripted B-TrunC location server behind it.

use std::{
    fs,
    net::SocketAddr,
    process::Command,
    time::{Duration, SystemTime},
};

use epoc::{CallKind, Cell, Position};
use tempfile::TempDir;

use crate::{
    handset::{Handset, PEER, US, expect_event, number},
    kamailio::Kamailio,
    program::{Program, free_address},
};

const REPORT: &str = "report to gislocator@broadcast.127.0.0.1 of type 1: ";
const NO_FIX: &str = "of type 1: 0;1;null;null;null;null;";

struct Prosody {
    address: SocketAddr,
    program: Program,
}

impl Prosody {
    fn start(variables: &[(&str, &str)]) -> Self {
        Self::start_in(TempDir::new().unwrap(), free_address(), variables)
    }

    fn start_in(folder: TempDir, address: SocketAddr, variables: &[(&str, &str)]) -> Self {
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/outside/prosody/start"));
        command.env("XMPP_PORT", address.port().to_string()).envs(variables.iter().copied());
        let mut program = Program::start_in(folder, &mut command);
        program.expect_output("locator ready");
        Self { address, program }
    }

    /// Stops the server, and starts another with the same address and certificate.
    fn restart(mut self) -> Self {
        let folder = TempDir::new().unwrap();
        for file in ["cert.pem", "key.pem"] {
            fs::copy(self.program.path(file), folder.path().join(file)).unwrap();
        }
        self.program.stop();
        Self::start_in(folder, self.address, &[])
    }

    /// A terminal whose SIP server never answers.
    fn terminal(&self, settings: &[(&str, &str)]) -> Handset {
        self.terminal_on(free_address(), settings)
    }

    fn terminal_on(&self, sip: SocketAddr, settings: &[(&str, &str)]) -> Handset {
        let (address, ca_file) = (self.address.to_string(), self.program.path("cert.pem"));
        let ours = [("btrunc.address", &*address), ("btrunc.ca_file", ca_file.to_str().unwrap())];
        Handset::start(sip, &[&ours, settings].concat())
    }
}

#[track_caller]
fn expect_error(handset: &mut Handset, words: &str) {
    let error = handset.take(&serde_json::json!({"event": "error", "part": "location"}));
    assert!(error["message"].as_str().unwrap().contains(words), "{error}");
}

#[test]
fn each_mechanism_logs_in_under_tls_and_refuses_a_wrong_password() {
    let mut prosody = Prosody::start(&[]);
    for (round, name) in ["DIGEST-MD5", "SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN"].iter().enumerate()
    {
        let chosen = ("btrunc.mechanisms", *name);
        let mut impostor = prosody.terminal(&[chosen, ("btrunc.password", "wrong")]);
        expect_error(&mut impostor, "refused the log-in with \"not-authorized\"");
        let _handset = prosody.terminal(&[chosen]);
        prosody.program.expect_output(&format!("logged in by {name} under TLS"));
        prosody.program.expect_output_times("push acknowledged", round + 1);
    }
}

#[test]
fn reports_follow_the_push_and_an_emergency_until_the_log_out() {
    let (mut prosody, kamailio) = (Prosody::start(&[]), Kamailio::start(3600));
    let _peer = Handset::start(kamailio.address, &[("account.number", PEER)]).online();
    let settings = [("btrunc.ping_seconds", "1"), ("btrunc.satellites", "beidou")];
    let mut handset = prosody.terminal_on(kamailio.address, &settings).online();
    prosody.program.expect_output("logged in by DIGEST-MD5");
    prosody.program.expect_output(NO_FIX);
    prosody.program.expect_output_times(&format!("ping from {US}@127.0.0.1/epoc"), 2);

    let mut position = Position::new(34.232443, 119.123133);
    (position.altitude, position.heading, position.speed) = (Some(52.0), Some(270.0), Some(1.5));
    let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    handset.set_cell(Some(Cell::new("46001", 0x0ABC_DEF1).unwrap())).unwrap();
    handset
        .set_position_at(position, SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
        .unwrap();
    let rest = format!("0;BD;119.123133;34.232443;52.0;{seconds}000;64F0100ABCDEF1 with 270;1.5");
    prosody.program.expect_output_times(&format!("{REPORT}0;{rest}"), 2);

    handset.call(Some(number(PEER)), CallKind::Emergency).unwrap();
    expect_event!(handset, "call_started", kind = "emergency");
    prosody.program.expect_output(&format!("{REPORT}1;{rest}"));
    handset.close();
    prosody.program.expect_output(&format!("{REPORT}2;{rest}"));
    prosody.program.expect_output("Received </stream:stream>");
    assert!(!handset.has_had("error"));
}

#[test]
fn it_logs_in_again_when_the_server_is_back() {
    let mut prosody = Prosody::start(&[]);
    let _handset = prosody.terminal(&[]);
    prosody.program.expect_output(NO_FIX);
    prosody.restart().program.expect_output(NO_FIX);
}

#[test]
fn the_push_is_obeyed_as_the_standard_prints_it() {
    let printed = r#"<query xmlns=“http://td-tech/nmr/moc”> <moc name=" GISCFG">
        <mocitem ISDN="node", GISRptSwt=1,GISRptPrd=30, GISRptDis=0 /> </moc > </query>"#;
    let mut prosody = Prosody::start(&[("XMPP_PUSH", printed)]);
    let _handset = prosody.terminal(&[]);
    prosody.program.expect_output("push acknowledged");
    prosody.program.expect_output(NO_FIX);
}

#[test]
fn a_certificate_from_elsewhere_or_for_another_name_is_refused() {
    let (prosody, other) =
        (Prosody::start(&[]), Prosody::start(&[("XMPP_NAME", "DNS:gis.example")]));
    let ca_file = other.program.path("cert.pem");
    let mut handset = prosody.terminal(&[("btrunc.ca_file", ca_file.to_str().unwrap())]);
    expect_error(&mut handset, "TLS has failed: invalid peer certificate");
    expect_error(&mut other.terminal(&[]), "not valid for name");
}

#[test]
fn a_server_without_tls_must_be_allowed_and_never_sees_the_password() {
    let mut prosody = Prosody::start(&[("XMPP_CLEAR", "1")]);
    expect_error(&mut prosody.terminal(&[]), "offers no TLS");
    let allowed = ("btrunc.require_tls", "false");
    expect_error(
        &mut prosody.terminal(&[allowed, ("btrunc.mechanisms", "plain")]),
        "PLAIN needs TLS",
    );
    let _handset = prosody.terminal(&[allowed]);
    prosody.program.expect_output("logged in by DIGEST-MD5 in clear");
    prosody.program.expect_output(NO_FIX);
}
