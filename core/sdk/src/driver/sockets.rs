//! The terminal's UDP sockets, bound to the one address from which the server is reached.

use std::{
    io::{self, ErrorKind},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use epoc_engine::io::{PortPair, Route, Socket};
use mio::{Interest, Registry, Token, net::UdpSocket};

use crate::tap::Tap;

/// The sockets that receive, in the order in which they are read. Media comes first, so that a
/// call's last packets are handled before its BYE.
const RECEIVING: [Socket; 5] = [
    Socket::Floor(PortPair::A),
    Socket::Rtp(PortPair::A),
    Socket::Floor(PortPair::B),
    Socket::Rtp(PortPair::B),
    Socket::Sip,
];
/// The most datagrams read from one socket before the other sockets, the timers and other threads
/// are served.
const BATCH: usize = 16;
/// How often to try to bind two adjacent ports.
const PAIR_ATTEMPTS: usize = 100;

pub(super) struct Sockets {
    registry: Registry,
    sip_port: u16,
    /// Empty, or one for each of [`RECEIVING`].
    bound: Vec<UdpSocket>,
    readable: [bool; RECEIVING.len()],
    /// The system has invalidated a socket, as iOS does in the background.
    is_broken: bool,
    location: Option<(IpAddr, UdpSocket)>,
    tap: Option<Tap>,
}

impl Sockets {
    pub(super) fn new(registry: Registry, sip_port: u16, tap: Option<Tap>) -> Self {
        let (bound, readable) = (Vec::new(), [false; RECEIVING.len()]);
        Self { registry, sip_port, bound, readable, is_broken: false, location: None, tap }
    }

    /// Finds the local address from which `server` is reached, and rebinds the sockets if it has
    /// changed.
    pub(super) fn route_to(&mut self, server: SocketAddr) -> Result<Route, String> {
        let ip =
            local_ip(server).map_err(|error| format!("there is no route to {server}: {error}"))?;
        let is_bound_there = self.address(Socket::Sip).is_ok_and(|sip| sip.ip() == ip);
        let route = |this: &Self| {
            let port =
                |port_pair| this.address(Socket::Rtp(port_pair)).map(|address| address.port());
            let (local, rtp_ports) =
                (this.address(Socket::Sip)?, [port(PortPair::A)?, port(PortPair::B)?]);
            Ok(Route { server, local, rtp_ports })
        };
        self.location = None;
        let bound = if is_bound_there && !self.is_broken { Ok(()) } else { self.bind(ip) };
        bound.and_then(|()| route(self)).map_err(|error: io::Error| match self.sip_port {
            0 => format!("cannot open a socket on {ip}: {error}"),
            port => format!("cannot open port {port} on {ip}: {error}; change server.local_port"),
        })
    }

    /// A datagram that the system refuses counts as lost, and the protocols retransmit it.
    pub(super) fn send(&mut self, socket: Socket, to: SocketAddr, bytes: &[u8]) {
        let sent = match socket {
            Socket::Location => self.location_socket(to).and_then(|udp| udp.send_to(bytes, to)),
            _ => self.get(socket).and_then(|udp| udp.send_to(bytes, to)),
        };
        if let Err(error) = sent {
            tracing::debug!(%error, ?socket, %to, "a datagram was not sent");
            self.is_broken |=
                matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::NotConnected);
            self.location.take_if(|_| socket == Socket::Location);
        } else if let Some(Ok(local)) = self.tap.is_some().then(|| self.address(socket))
            && let Some(tap) = &mut self.tap
        {
            tap.copy(socket, true, [local, to], bytes);
        }
    }

    pub(super) fn mark_readable(&mut self, Token(index): Token) {
        if let Some(readable) = self.readable.get_mut(index) {
            *readable = true;
        }
    }

    /// Passes a batch from each readable socket to `handle`. Returns whether more may be waiting.
    pub(super) fn receive(
        &mut self,
        buffer: &mut [u8],
        mut handle: impl FnMut(Socket, SocketAddr, &[u8]),
    ) -> bool {
        for ((udp, readable), role) in self.bound.iter().zip(&mut self.readable).zip(RECEIVING) {
            for _ in 0..if *readable { BATCH } else { 0 } {
                match udp.recv_from(buffer) {
                    Ok((length, from)) => {
                        if let Some(tap) = &mut self.tap
                            && let Ok(local) = udp.local_addr()
                        {
                            tap.copy(role, false, [from, local], &buffer[..length]);
                        }
                        handle(role, from, &buffer[..length]);
                    }
                    // Some systems report here that an earlier datagram found no listener.
                    Err(error)
                        if matches!(
                            error.kind(),
                            ErrorKind::ConnectionReset | ErrorKind::Interrupted
                        ) => {}
                    Err(error) => {
                        self.is_broken |= error.kind() != ErrorKind::WouldBlock;
                        *readable = false;
                        break;
                    }
                }
            }
        }
        !self.bound.is_empty() && self.readable.contains(&true)
    }

    fn bind(&mut self, ip: IpAddr) -> io::Result<()> {
        // The old sockets are closed first, because a fixed port may be needed again.
        self.bound.clear();
        let sip = UdpSocket::bind(SocketAddr::new(ip, self.sip_port))?;
        let mut sockets: Vec<_> =
            bind_pair(ip)?.into_iter().chain(bind_pair(ip)?).chain([sip]).collect();
        for (index, udp) in sockets.iter_mut().enumerate() {
            self.registry.register(udp, Token(index), Interest::READABLE)?;
        }
        (self.bound, self.is_broken) = (sockets, false);
        Ok(())
    }

    fn get(&self, socket: Socket) -> io::Result<&UdpSocket> {
        let index = RECEIVING.iter().position(|&role| role == socket);
        index.and_then(|index| self.bound.get(index)).ok_or_else(|| ErrorKind::NotConnected.into())
    }

    fn address(&self, socket: Socket) -> io::Result<SocketAddr> {
        match (socket, &self.location) {
            (Socket::Location, Some((_, udp))) => udp.local_addr(),
            _ => self.get(socket)?.local_addr(),
        }
    }

    /// The location server may be on another network, or another version of IP, than the server.
    fn location_socket(&mut self, to: SocketAddr) -> io::Result<&UdpSocket> {
        let udp = match self.location.take().filter(|(ip, _)| *ip == to.ip()) {
            Some((_, udp)) => udp,
            None => UdpSocket::bind(SocketAddr::new(local_ip(to)?, 0))?,
        };
        Ok(&self.location.insert((to.ip(), udp)).1)
    }
}

/// Connecting a UDP socket sends nothing, and makes the system choose the source address.
fn local_ip(peer: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let probe = std::net::UdpSocket::bind((any, 0))?;
    probe.connect(peer)?;
    Ok(probe.local_addr()?.ip())
}

/// An odd port for floor control, and the even one below it for RTP.
fn bind_pair(ip: IpAddr) -> io::Result<[UdpSocket; 2]> {
    for _ in 0..PAIR_ATTEMPTS {
        let first = UdpSocket::bind(SocketAddr::new(ip, 0))?;
        let port = first.local_addr()?.port();
        if let Ok(second) = UdpSocket::bind(SocketAddr::new(ip, port ^ 1)) {
            return Ok(if port % 2 == 1 { [first, second] } else { [second, first] });
        }
    }
    Err(io::Error::new(ErrorKind::AddrInUse, "no two neighbouring ports are free"))
}
