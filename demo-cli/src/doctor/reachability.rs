//! Whether SIP gets to the server and back, and if not, where it is lost.

use std::{
    io::{self, ErrorKind},
    net::{IpAddr, SocketAddr, TcpStream, UdpSocket},
    time::{Duration, UNIX_EPOCH},
};

use epoc::{Auth, Datagram, Number};
use epoc_wire::sip::{Address, Message, Method, Request, Uri, Via};

use super::{
    finding::Finding,
    trial::{Refusal, Trial},
};

const PROBE_TIMEOUT: Duration = Duration::from_secs(1);
const PROBES: usize = 2;

pub(super) fn check(trial: &Trial<'_>, outcome: &Result<Auth, Refusal>) -> Finding {
    let datagrams = trial.datagrams().clone();
    let (sent, received): (Vec<_>, Vec<_>) = datagrams.iter().partition(|it| it.sent);
    let settings = &trial.setup.outline.settings;
    let Some(first) = sent.first() else {
        return nothing_sent(outcome.as_ref().err().map_or("", |it| &it.detail), &settings.host);
    };
    let server = first.to;
    let round_trip = |answer: &Datagram| {
        let ours = branch(answer).filter(|_| answer.from.ip() == server.ip())?;
        let request = sent.iter().find(|request| branch(request).as_ref() == Some(&ours))?;
        Some(answer.time.duration_since(request.time).unwrap_or_default())
    };
    let finding = match (received.iter().find_map(|answer| round_trip(answer)), received.first()) {
        (Some(time), _) => {
            return Finding::ok(format!("{server} answers in {} ms", time.as_millis()));
        }
        (None, _) if outcome.is_ok() => return Finding::ok(format!("{server} answers")),
        (None, Some(answer)) => useless_answer(answer, server),
        (None, None) => no_response(first.from.ip(), server, settings.number),
    };
    finding.with_exchange(trial.ladder(|_| true))
}

fn nothing_sent(why: &str, host: &str) -> Finding {
    let is_name = host.trim_matches(['[', ']']).parse::<IpAddr>().is_err();
    Finding::fail(format!("nothing could be sent: {why}")).advise(if why.contains("local_port") {
        "Another program has that port. Set server.local_port = 0, and the system chooses one."
    } else if is_name && !why.contains("route") {
        "Check the name in server.address. A private APN often has no name server: give the IP address."
    } else {
        "This machine has no way to that network. Check the cable, the SIM's APN or the VPN, and whether \
         the server is on IPv4 or IPv6."
    })
}

fn useless_answer(answer: &Datagram, server: SocketAddr) -> Finding {
    let from = answer.from;
    match Message::parse(&answer.bytes) {
        Ok(_) if from.ip() != server.ip() => {
            Finding::fail(format!("we sent to {server}, and the answer came from {from}")).advise(format!(
                "The server has several addresses, and the terminal takes SIP only from the one that it \
                 sends to. If that one is the server's, set server.address = \"{from}\"."
            ))
        }
        Ok(_) => Finding::fail(format!("{from} sends SIP, but not with the Via branch of our request"))
            .advise("A router's SIP ALG rewrites it: turn that off, or use a port other than 5060.")
            .advise("If there is none, the server breaks RFC 3261, 8.2.6.2: send its vendor a --pcap."),
        Err(error) => Finding::fail(format!("{from} answers, but its answer is no use: {error}"))
            .advise("Check the port in server.address: it must be the one for SIP, not for voice or positions.")
            .advise("If it is, send the vendor a --pcap."),
    }
}

fn no_response(local: IpAddr, server: SocketAddr, number: Number) -> Finding {
    let finding = match probe(local, server, number) {
        Ok(true) => {
            return Finding::fail(format!("{server} answers a plain OPTIONS, and ignores our REGISTER"))
                .advise("The network is sound. Servers drop a REGISTER whose number, IMSI or source address is not on their list: ask the operator.")
                .advise("Some want their own domain in it: give that name in server.address.");
        }
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
            Finding::fail(format!("the host is there, and nothing listens on UDP at {server}"))
                .advise("Check the port in server.address, and that the server is running.")
        }
        _ => Finding::fail(format!("nothing comes back from {server}"))
            .advise("Check server.address. A firewall may drop UDP, or the server be open only to a private APN or a VPN.")
            .advise(format!(
                "If the server's log shows our REGISTER, its answers are lost: behind a NAT it must answer \
                 to where the request came from (rport), not to {local}."
            )),
    };
    finding.advise_if(
        TcpStream::connect_timeout(&server, PROBE_TIMEOUT).is_ok(),
        "That port does take TCP. The terminal speaks SIP over UDP only: ask for the server's UDP port.",
    )
}

/// Whether a bare OPTIONS is answered. This socket is connected, so unlike the terminal's it
/// receives ICMP errors.
fn probe(local: IpAddr, server: SocketAddr, number: Number) -> io::Result<bool> {
    let socket = UdpSocket::bind((local, 0))?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(PROBE_TIMEOUT))?;
    let id = format!("{:x}", UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos());
    let us = Address::new(Uri::at(number, server));
    let from = us.clone().with_tag(&id);
    let mut request = Request::new(Method::Options, Uri::at(None, server), &from, &us, &id, 1);
    request.headers.set_via(&Via::new(socket.local_addr()?, &format!("z9hG4bK{id}")));
    for _ in 0..PROBES {
        socket.send(&request.to_bytes())?;
        match socket.recv(&mut [0; 2048]) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
            outcome => return outcome.map(|_| true),
        }
    }
    Ok(false)
}

/// The Via branch of a request that we sent, or of a response that we received.
fn branch(datagram: &Datagram) -> Option<String> {
    let via = match (Message::parse(&datagram.bytes).ok()?, datagram.sent) {
        (Message::Request(request), true) => request.headers.via(),
        (Message::Response(response), false) => response.headers.via(),
        _ => None,
    };
    via?.branch().map(Into::into)
}
