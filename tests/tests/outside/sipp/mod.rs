//! SIPp as the ePoC server, in each flow of clause 9.
//!
//! SIPp cannot both take and make calls, so one process answers the terminal's requests, and each
//! request of the server's is a short process of its own.

mod call;
mod control;
mod directory;
mod message;
mod registration;
mod scenario;

use std::{
    net::{SocketAddr, UdpSocket},
    thread,
    time::Instant,
};

use epoc::crypto::{AuthenticationVector, Key};
use epoc_crypto::AuthenticationCentre;

use self::scenario::Flow;
use crate::{
    handset::{GROUP, Handset, IMEI, IMSI, US, expect_event, number},
    program::{Program, TIMEOUT, free_address, wait_until_bound},
};

const DISPATCHER: &str = "328100";
const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const MARKS: &str = "marks.log";

/// A terminal and its server.
struct Rig {
    handset: Handset,
    server: Program,
}

impl Rig {
    /// Registration, heartbeats and de-registration simply succeed, unless `flows` say otherwise.
    fn start(flows: impl IntoIterator<Item = Flow>, settings: &[(&str, &str)]) -> Self {
        let usual = [registered(first_register()), heartbeat(30), deregister().reply("200 OK")];
        let flows: Vec<_> = flows.into_iter().chain(usual).collect();
        let address = free_address();
        let server = sipp(&Flow::server(&flows), address, "");
        // A terminal that has retransmitted its REGISTER retries after a refusal, so SIPp must be listening first.
        wait_until_bound(address);
        Self { handset: Handset::start(address, settings), server }
    }

    fn online(flows: impl IntoIterator<Item = Flow>, settings: &[(&str, &str)]) -> Self {
        let mut rig = Self::start(flows, settings);
        expect_event!(rig.handset, "bearer", bearer = "cellular");
        rig
    }

    /// Waits until one of the server's flows has come to this mark.
    fn expect_mark(&mut self, mark: &str) {
        self.server.expect_in_file(MARKS, mark, 1);
    }

    /// Plays a flow that the server begins, to its end.
    fn play(&self, flow: &Flow) {
        self.play_with(flow, "");
    }

    fn play_with(&self, flow: &Flow, options: &str) {
        let options = format!("-m 1 {options} {}", self.handset.address);
        sipp(&flow.client(), free_address(), &options).expect_success();
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.handset.close();
        assert!(thread::panicking() || self.server.is_running(), "one of SIPp's checks has failed");
    }
}

fn sipp(scenario: &str, address: SocketAddr, options: &str) -> Program {
    let (ip, port) = (address.ip(), address.port());
    let line = format!(
        "sipp -sf scenario.xml -nostdin -bind_local -i {ip} -p {port} -ci {ip} -cp {} -mi {ip} -mp {}
         -trace_logs -log_file {MARKS} -trace_msg -message_file messages.log {options}",
        port + 1,
        port + 2,
    );
    Program::start(&line, &[("scenario.xml", scenario)])
}

/// Table 2.
fn first_register() -> Flow {
    let (imei, group) = (format!("UEID={IMEI}"), format!("AttachGrp={GROUP}"));
    Flow::on("REGISTER", "pttRegister")
        .matches("^REGISTER sip:127.0.0.1:[0-9]+ SIP/2.0")
        .has("To", &format!("<sip:{US}@127.0.0.1:[0-9]+>"))
        .has("Contact", &format!("<sip:{US}@127.0.0.1:[0-9]+>"))
        .has("Expires", "3600")
        .has_extension("pttRegister", &[&imei, "Version=[0-9.]+", &group, "SecDev=[01]"])
}

/// Table 7.
fn registered(flow: Flow) -> Flow {
    flow.reply("200 OK").with("Expires", "3600").with_extension("pttRegister;NAME=张三")
}

/// Tables 4 and 6.
fn challenged(vector: &AuthenticationVector) -> Flow {
    let (imsi, proof) = (format!("IMSI={IMSI}"), proof(vector));
    first_register()
        .reply("401 Unauthorized")
        .with_extension(&format!("pttRegister; AuthType = 2; {}", challenge(vector)))
        .receive("REGISTER")
        .has_extension("pttRegister", &[&imsi, &proof, "AuthResult=0", "SecDev=1"])
}

fn confirmed(vector: &AuthenticationVector, code: &[u8]) -> Flow {
    let extension = format!("pttRegister;TSConfCode={}", hex::encode(code));
    challenged(vector).reply("200 OK").with_extension(&extension)
}

/// Tables 10 and 11.
fn heartbeat(lifetime: u32) -> Flow {
    Flow::on("OPTIONS", "pttHeartBeat")
        .has_extension("pttHeartBeat", &[&format!("IMSI={IMSI}")])
        .reply("200 OK")
        .with_extension(&format!("pttHeartBeat;LifeTime={lifetime}"))
}

/// Table 8.
fn deregister() -> Flow {
    Flow::on("REGISTER", "pttKickOff")
        .has("Expires", "0")
        .has_extension("pttKickOff", &[&format!("IMSI={IMSI}")])
}

fn vector(key: &str, sequence: u16) -> AuthenticationVector {
    let centre = AuthenticationCentre::new(Key::from_hex(key).unwrap(), number(US));
    centre.vector(&[0x8d; 10], sequence)
}

fn challenge(vector: &AuthenticationVector) -> String {
    let challenge = vector.challenge();
    let (rand, code) = (hex::encode(&challenge.rand), hex::encode(&challenge.system_code));
    format!("Rand={rand};SEQL={:04x};TSAuthCode={code}", challenge.sequence)
}

fn proof(vector: &AuthenticationVector) -> String {
    format!("MSAuthCode={}", hex::encode(vector.terminal_code()))
}

/// A port of the server's that SIPp cannot serve: media, floor control or location.
struct Port(UdpSocket);

impl Port {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        Self(socket)
    }

    fn number(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    /// The next datagram that `is_wanted`. From then on, [`send`](Self::send) goes to its sender.
    fn receive(&self, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        let (mut buffer, deadline) = ([0; 1500], Instant::now() + TIMEOUT);
        while Instant::now() < deadline {
            let (length, from) = self.0.recv_from(&mut buffer).expect("a datagram");
            if is_wanted(&buffer[..length]) {
                self.0.connect(from).unwrap();
                return buffer[..length].to_vec();
            }
        }
        panic!("none of the datagrams was the one wanted");
    }

    fn send(&self, datagram: &[u8]) {
        self.0.send(datagram).unwrap();
    }
}
