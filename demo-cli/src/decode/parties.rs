//! Maps each address to a terminal or a server, using the signalling seen so far.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use epoc::Number;
use epoc_wire::sip::{Message, Method, Service};

use super::cache::Cache;

const SIP_PORT: u16 = 5060;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Party {
    Terminal(Number),
    /// Counted from 1.
    Server(u32),
    Unknown(u32),
}

#[derive(Default)]
pub(super) struct Parties {
    by_port: Cache<SocketAddr, Party>,
    /// `None` for a host that several share.
    by_host: Cache<IpAddr, Option<Party>>,
    servers: u32,
    unknowns: u32,
    /// The party that was last shown at each address.
    introduced: Cache<SocketAddr, Party>,
}

impl Parties {
    /// Names the sender and the receiver of a SIP message.
    pub(super) fn of_sip(&mut self, [from, to]: [SocketAddr; 2], message: &Message) -> [Party; 2] {
        let (headers, [uac, uas]) = match message {
            Message::Request(request) => (&request.headers, [from, to]),
            Message::Response(response) => (&response.headers, [to, from]),
        };
        let number = |address: Option<epoc_wire::sip::Address>| address?.number();
        let (caller, called) = (number(headers.from()), number(headers.to()));
        let is_terminal_request = headers.cseq().is_some_and(|it| it.method == Method::Register)
            || headers.extension().service() == Some(Service::Heartbeat);
        let is_from_server = match (self.by_port.get(uac), self.by_port.get(uas)) {
            _ if is_terminal_request => false,
            (Some(Party::Server(_)), _) | (_, Some(Party::Terminal(_))) => true,
            (Some(Party::Terminal(_)), _) | (_, Some(Party::Server(_))) => false,
            _ if caller.is_some_and(|number| number.looks_like_group()) => true,
            _ => uac.port() == SIP_PORT && uas.port() != SIP_PORT,
        };
        let (server, terminal, number) =
            if is_from_server { (uac, uas, called) } else { (uas, uac, caller) };
        self.record_server(server);
        let is_new = !self.is_named(terminal);
        if let Some(number) = number.filter(|_| is_new || is_terminal_request) {
            self.assign(terminal, Party::Terminal(number));
        } else if !self.knows(terminal) {
            let unknown = self.new_unknown();
            self.assign(terminal, unknown);
        }
        [from, to].map(|end| self.of(end))
    }

    /// The owner of the port. If there is none, for example because a NAT changed the port, the
    /// owner of the host.
    pub(super) fn of(&mut self, address: SocketAddr) -> Party {
        self.by_port.get(address).or_else(|| self.by_host.get(address.ip())?).unwrap_or_else(|| {
            let unknown = self.new_unknown();
            self.by_port.insert(address, unknown);
            unknown
        })
    }

    pub(super) fn knows(&mut self, address: SocketAddr) -> bool {
        self.by_port.get(address).is_some()
    }

    pub(super) fn record_server(&mut self, address: SocketAddr) {
        if !self.is_named(address) {
            self.servers += 1;
            self.assign(address, Party::Server(self.servers));
        }
    }

    fn new_unknown(&mut self) -> Party {
        self.unknowns += 1;
        Party::Unknown(self.unknowns)
    }

    fn is_named(&mut self, address: SocketAddr) -> bool {
        matches!(self.by_port.get(address), Some(Party::Server(_) | Party::Terminal(_)))
    }

    fn assign(&mut self, address: SocketAddr, party: Party) {
        self.by_port.insert(address, party);
        let is_alone = self.by_host.get(address.ip()).is_none_or(|other| other == Some(party));
        self.by_host.insert(address.ip(), is_alone.then_some(party));
    }

    /// Assigns a port that its owner announced, so the diagram prints no address line for it.
    pub(super) fn announce(&mut self, address: SocketAddr, party: Party) {
        self.assign(address, party);
        self.introduced.insert(address, party);
    }

    /// True the first time that this party is shown at this address.
    pub(super) fn needs_introduction(&mut self, address: SocketAddr, party: Party) -> bool {
        self.introduced.insert(address, party) != Some(party)
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Terminal(number) => number.to_string(),
            Self::Server(1) => "server".into(),
            Self::Server(count) => format!("server {count}"),
            Self::Unknown(count) => format!("peer {count}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sides_are_identified_without_a_registration() {
        let ends = ["127.0.0.1:7000", "127.0.0.1:7002"].map(|end| end.parse().unwrap());
        let names = |from: &str, to: &str| {
            let invite = format!(
                "INVITE sip:{to}@h SIP/2.0\nv: SIP/2.0/UDP h\nf: <sip:{from}@h>\nt: <sip:{to}@h>\ni: a\nCSeq: 1 INVITE\n\n"
            );
            let invite = Message::parse(invite.as_bytes()).unwrap();
            Parties::default().of_sip(ends, &invite).map(|party| party.to_string())
        };
        assert_eq!(names("32820200", "32820900"), ["32820200", "server"]);
        assert_eq!(names("32820900", "32820200"), ["server", "32820200"]);
        assert_eq!(names("alice", "bob"), ["peer 1", "server"]);
    }
}
