//! The five sockets that receive, all bound to one address. A socket that has been closed is bound
//! again to its old port if possible, so that the server and any NAT notice nothing.

use std::{
    io::{self, ErrorKind},
    net::{IpAddr, SocketAddr},
};

use epoc_engine::io::{PortPair, Socket};
use mio::{Interest, Registry, Token, net::UdpSocket};

pub(super) const PORT_PAIRS: [PortPair; 2] = [PortPair::A, PortPair::B];
/// A socket's place here is its token.
pub(super) const RECEIVING: [Socket; 5] = [
    Socket::Sip,
    Socket::Rtp(PortPair::A),
    Socket::Floor(PortPair::A),
    Socket::Rtp(PortPair::B),
    Socket::Floor(PortPair::B),
];
/// How often to try to bind two adjacent ports.
const PAIR_ATTEMPTS: usize = 100;

pub(super) struct SocketSet {
    registry: Registry,
    /// The setting `server.local_port`. 0 is any port.
    sip_port: u16,
    ip: Option<IpAddr>,
    slots: [Slot; RECEIVING.len()],
}

#[derive(Default)]
struct Slot {
    udp: Option<UdpSocket>,
    /// The port that it has or last had, or 0.
    port: u16,
}

impl SocketSet {
    pub(super) fn new(registry: Registry, sip_port: u16) -> Self {
        Self { registry, sip_port, ip: None, slots: Default::default() }
    }

    /// Binds every socket that is not bound to `ip` already. Returns the address of the SIP socket
    /// and the RTP ports, or a message for the app.
    pub(super) fn bind(&mut self, ip: IpAddr) -> Result<(SocketAddr, [u16; 2]), String> {
        if self.ip.replace(ip) != Some(ip) {
            self.slots = Default::default();
        }
        let any_port = |error| format!("cannot open a socket on {ip}: {error}");
        self.bind_sip(ip).map_err(|error| match self.sip_port {
            0 => any_port(error),
            port => format!("cannot open port {port} on {ip}: {error}; change server.local_port"),
        })?;
        PORT_PAIRS.into_iter().try_for_each(|pair| self.bind_media(ip, pair)).map_err(any_port)?;
        let [sip, rtp_a, _, rtp_b, _] = &self.slots;
        Ok((SocketAddr::new(ip, sip.port), [rtp_a.port, rtp_b.port]))
    }

    pub(super) fn get(&self, socket: Socket) -> Option<&UdpSocket> {
        self.slots[index(socket)?].udp.as_ref()
    }

    pub(super) fn close(&mut self, socket: Socket) {
        if let Some(index) = index(socket) {
            self.slots[index].udp = None;
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.slots.iter().all(|slot| slot.udp.is_some())
    }

    /// Puts a listening TCP socket in its place. That fails as a socket does that iOS has reclaimed:
    /// with `ENOTCONN` on receiving, and `EPIPE` on sending.
    #[cfg(test)]
    #[cfg(target_os = "linux")]
    pub(super) fn kill(&mut self, socket: Socket) {
        let tcp = std::net::TcpListener::bind((self.ip.unwrap(), 0)).unwrap();
        let dead = UdpSocket::from_std(std::os::fd::OwnedFd::from(tcp).into());
        self.slots[index(socket).unwrap()].udp = Some(dead);
    }

    fn bind_sip(&mut self, ip: IpAddr) -> io::Result<()> {
        if self.restore(ip, Socket::Sip) {
            return Ok(());
        }
        self.insert(Socket::Sip, UdpSocket::bind(SocketAddr::new(ip, self.sip_port))?)
    }

    fn bind_media(&mut self, ip: IpAddr, pair: PortPair) -> io::Result<()> {
        if self.restore(ip, Socket::Rtp(pair)) && self.restore(ip, Socket::Floor(pair)) {
            return Ok(());
        }
        let [rtp, floor] = bind_pair(ip)?;
        self.close(Socket::Floor(pair));
        self.insert(Socket::Rtp(pair), rtp)?;
        self.insert(Socket::Floor(pair), floor)
    }

    /// Returns whether the socket is now bound to the port that it had.
    fn restore(&mut self, ip: IpAddr, socket: Socket) -> bool {
        match index(socket).map(|index| &self.slots[index]) {
            Some(Slot { udp: Some(_), .. }) => true,
            Some(&Slot { port: port @ 1.., .. }) => UdpSocket::bind(SocketAddr::new(ip, port))
                .and_then(|udp| self.insert(socket, udp))
                .is_ok(),
            _ => false,
        }
    }

    fn insert(&mut self, socket: Socket, mut udp: UdpSocket) -> io::Result<()> {
        let index = index(socket).ok_or(ErrorKind::InvalidInput)?;
        self.registry.register(&mut udp, Token(index), Interest::READABLE)?;
        self.slots[index] = Slot { port: udp.local_addr()?.port(), udp: Some(udp) };
        Ok(())
    }
}

pub(super) fn index(socket: Socket) -> Option<usize> {
    RECEIVING.iter().position(|&role| role == socket)
}

/// An even port for RTP, and the odd one above it for floor control.
fn bind_pair(ip: IpAddr) -> io::Result<[UdpSocket; 2]> {
    for _ in 0..PAIR_ATTEMPTS {
        let first = UdpSocket::bind(SocketAddr::new(ip, 0))?;
        let port = first.local_addr()?.port();
        match UdpSocket::bind(SocketAddr::new(ip, port ^ 1)) {
            Ok(second) => return Ok(if port % 2 == 0 { [first, second] } else { [second, first] }),
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            Err(error) => return Err(error),
        }
    }
    Err(io::Error::new(ErrorKind::AddrInUse, "no two neighbouring ports are free"))
}
