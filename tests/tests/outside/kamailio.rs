//! Kamailio as registrar and record-routing proxy, between two terminals.

use std::net::SocketAddr;

use epoc::CallKind;

use crate::{
    handset::{Handset, PEER, US, expect_event, number},
    program::{Program, free_address},
};

pub(crate) struct Kamailio {
    pub(crate) address: SocketAddr,
    pub(crate) program: Program,
}

impl Kamailio {
    /// It grants no registration more than `expires` seconds.
    pub(crate) fn start(expires: u32) -> Self {
        let address = free_address();
        let config = include_str!("kamailio.cfg")
            .replace("{address}", &address.to_string())
            .replace("{expires}", &expires.to_string());
        let line = "kamailio -f ./kamailio.cfg -DD -w . -Y . -m 32";
        let mut program = Program::start(line, &[("kamailio.cfg", &config)]);
        program.expect_output("Listening on");
        Self { address, program }
    }

    fn terminals(&self) -> [Handset; 2] {
        [US, PEER].map(|user| Handset::start(self.address, &[("account.number", user)]).online())
    }
}

#[test]
fn registers_refreshes_and_deregisters() {
    let mut kamailio = Kamailio::start(4);
    let mut handset = Handset::start(kamailio.address, &[]);
    expect_event!(handset, "registered", auth = "digest");
    kamailio.program.expect_output_times(&format!("saved {US} for 3600"), 3);
    handset.close();
    kamailio.program.expect_output(&format!("saved {US} for 0"));
}

#[test]
fn a_wrong_password_is_reported() {
    let kamailio = Kamailio::start(3600);
    let mut handset = Handset::start(kamailio.address, &[("account.password", "wrong")]);
    expect_event!(handset, "registration_failed", reason = "credentials");
}

#[test]
fn messages_pass_until_their_recipient_has_left() {
    const TEXT: &str = "收到, on my way 🚒";
    let kamailio = Kamailio::start(3600);
    let [mut us, mut peer] = kamailio.terminals();
    us.send_text(number(PEER), TEXT).unwrap();
    expect_event!(peer, "message", from = US, text = TEXT);
    expect_event!(us, "message_sent");
    peer.send_status(number(US), 7).unwrap();
    expect_event!(us, "message", from = PEER, code = 7);

    peer.close();
    us.send_text(number(PEER), TEXT).unwrap();
    expect_event!(us, "message_failed", status = 404);
}

#[test]
fn either_end_of_a_call_follows_the_route_set() {
    let mut kamailio = Kamailio::start(3600);
    let mut ends = kamailio.terminals();
    for (round, releaser) in [US, PEER].into_iter().enumerate() {
        ends[0].call(Some(number(PEER)), CallKind::Normal).unwrap();
        expect_event!(ends[0], "call_started", direction = "outgoing");
        expect_event!(ends[1], "call_started", direction = "incoming");
        kamailio.program.expect_output_times(&format!("routed ACK from {US}"), round + 1);
        ends[round].hang_up().unwrap();
        kamailio.program.expect_output(&format!("routed BYE from {releaser}"));
        ends.iter_mut().for_each(|end| expect_event!(end, "call_ended", cause = 0));
    }
}
