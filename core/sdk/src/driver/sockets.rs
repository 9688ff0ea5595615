//! Sends and receives the terminal's datagrams, and replaces the sockets that die.

use std::{
    collections::VecDeque,
    io::{self, ErrorKind},
    mem,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::{Duration, Instant},
};

use epoc_engine::io::{Route, Socket, SocketEvent};
use mio::{Registry, Token, net::UdpSocket};
use rustix::io::Errno;

use super::socket_set::{PORT_PAIRS, RECEIVING, SocketSet, index};
use crate::tap::Tap;

/// The most SIP datagrams read before the timers and other threads are served.
const SIP_BATCH: usize = 16;
/// The same for a pair of media ports. It is ten seconds of voice, so a real backlog is read whole,
/// and a flood still cannot shut out the signalling.
const MEDIA_BATCH: usize = 512;
/// The least time between two attempts to replace one socket.
const REPLACE_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct Sockets {
    set: SocketSet,
    /// One for each of [`RECEIVING`].
    states: [State; RECEIVING.len()],
    /// The last route that the engine was given, with any change that it has been told of.
    route: Option<Route>,
    location: Option<(IpAddr, UdpSocket)>,
    tap: Option<Tap>,
    /// The driver empties this after each call.
    reports: VecDeque<SocketReport>,
    /// The app has been told why binding fails, and it has not worked since.
    has_reported_error: bool,
    has_reported_location_error: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum SocketReport {
    Event(SocketEvent),
    /// A message for the app.
    Error(String),
}

#[derive(Default, Clone, Copy)]
struct State {
    is_readable: bool,
    /// It is not replaced before this time.
    back_off: Option<Instant>,
    /// What the engine was last told that it cannot reach.
    unreachable: Option<SocketAddr>,
}

impl Sockets {
    pub(super) fn new(registry: Registry, sip_port: u16, tap: Option<Tap>) -> Self {
        Self {
            set: SocketSet::new(registry, sip_port),
            states: Default::default(),
            route: None,
            location: None,
            tap,
            reports: VecDeque::new(),
            has_reported_error: false,
            has_reported_location_error: false,
        }
    }

    /// Finds the local address from which `server` is reached, and rebinds the sockets if it has
    /// changed.
    pub(super) fn route_to(&mut self, server: SocketAddr) -> Result<Route, String> {
        let ip =
            local_ip(server).map_err(|error| format!("there is no route to {server}: {error}"))?;
        self.location = None;
        self.close_dead();
        let (local, rtp_ports) = self.bind(ip)?;
        Ok(*self.route.insert(Route { server, local, rtp_ports }))
    }

    /// Replaces every socket that has died. One that only receives may give no other sign.
    pub(super) fn check(&mut self, now: Instant) {
        self.close_dead();
        self.replace_closed(now);
        for socket in RECEIVING {
            if let Some(route) = self.route.filter(|_| self.set.get(socket).is_none()) {
                self.report_unreachable(socket, route.server);
            }
        }
    }

    /// A datagram that meets a dead socket is sent from the new one. Any other that the system
    /// refuses counts as lost, and the protocols retransmit it.
    pub(super) fn send(&mut self, now: Instant, socket: Socket, to: SocketAddr, bytes: &[u8]) {
        self.replace_closed(now);
        let mut sent = self.send_once(socket, to, bytes);
        if sent.as_ref().is_err_and(is_dead) {
            self.set.close(socket);
            self.check(now);
            sent = self.send_once(socket, to, bytes);
        }
        match sent {
            Ok(()) => self.state(socket).into_iter().for_each(|state| state.unreachable = None),
            Err(error) => {
                tracing::debug!(%error, ?socket, %to, "a datagram was not sent");
                if is_dead(&error) || is_no_route(&error) && to.port() != 0 {
                    self.report_unreachable(socket, to);
                }
            }
        }
    }

    pub(super) fn mark_readable(&mut self, Token(index): Token) {
        if let Some(state) = self.states.get_mut(index) {
            state.is_readable = true;
        }
    }

    /// Passes a batch of datagrams to `handle`. Returns whether more may be waiting.
    pub(super) fn receive(
        &mut self,
        now: Instant,
        buffer: &mut [u8],
        mut handle: impl FnMut(Socket, SocketAddr, &[u8]),
    ) -> bool {
        let mut budgets = [MEDIA_BATCH; PORT_PAIRS.len()];
        self.receive_media(now, &mut budgets, buffer, &mut handle);
        for _ in 0..SIP_BATCH {
            if self.read(now, Socket::Sip, |udp| udp.peek_from(&mut [0])).is_none() {
                break;
            }
            // It may be a BYE, so all the media that came before it is handled first. That includes
            // what has come since the poll.
            self.states.iter_mut().for_each(|state| state.is_readable = true);
            self.receive_media(now, &mut budgets, buffer, &mut handle);
            self.receive_one(now, Socket::Sip, buffer, &mut handle);
        }
        self.states.iter().any(|state| state.is_readable)
    }

    pub(super) fn poll_report(&mut self) -> Option<SocketReport> {
        self.reports.pop_front()
    }

    /// Takes one floor message and then all the voice, in turn. So in a backlog, the message that
    /// names a talker comes before the voice, and the one that ends the burst comes after it.
    fn receive_media(
        &mut self,
        now: Instant,
        budgets: &mut [usize],
        buffer: &mut [u8],
        handle: &mut impl FnMut(Socket, SocketAddr, &[u8]),
    ) {
        for (pair, budget) in PORT_PAIRS.into_iter().zip(budgets) {
            let mut receive = |socket| {
                let is_received = *budget > 0 && self.receive_one(now, socket, buffer, handle);
                *budget -= usize::from(is_received);
                is_received
            };
            let mut has_floor_message = true;
            while has_floor_message {
                has_floor_message = receive(Socket::Floor(pair));
                while receive(Socket::Rtp(pair)) {}
            }
        }
    }

    /// Returns whether there was a datagram.
    fn receive_one(
        &mut self,
        now: Instant,
        socket: Socket,
        buffer: &mut [u8],
        handle: &mut impl FnMut(Socket, SocketAddr, &[u8]),
    ) -> bool {
        let Some((length, from)) = self.read(now, socket, |udp| udp.recv_from(buffer)) else {
            return false;
        };
        if let Some(tap) = &mut self.tap
            && let Some(Ok(local)) = self.set.get(socket).map(UdpSocket::local_addr)
        {
            tap.copy(socket, false, [from, local], &buffer[..length]);
        }
        handle(socket, from, &buffer[..length]);
        true
    }

    /// Reads a socket if it is marked as readable.
    fn read<T>(
        &mut self,
        now: Instant,
        socket: Socket,
        read: impl FnOnce(&UdpSocket) -> io::Result<T>,
    ) -> Option<T> {
        let state = self.states.get_mut(index(socket)?).filter(|state| state.is_readable)?;
        match self.set.get(socket).map(read) {
            Some(Ok(datagram)) => return Some(datagram),
            Some(Err(error)) if is_transient(&error) => {}
            Some(Err(error)) if error.kind() != ErrorKind::WouldBlock => {
                tracing::debug!(%error, ?socket, "a socket cannot be read");
                state.is_readable = false;
                self.set.close(socket);
                self.check(now);
            }
            _ => state.is_readable = false,
        }
        None
    }

    fn send_once(&mut self, socket: Socket, to: SocketAddr, bytes: &[u8]) -> io::Result<()> {
        if socket == Socket::Location {
            self.open_location(to)?;
        }
        let udp = match socket {
            Socket::Location => self.location.as_ref().map(|(_, udp)| udp),
            _ => self.set.get(socket),
        };
        let udp = udp.ok_or(ErrorKind::NotConnected)?;
        if let Err(error) = udp.send_to(bytes, to) {
            self.location.take_if(|_| socket == Socket::Location);
            return Err(error);
        }
        if let Some(tap) = &mut self.tap
            && let Ok(local) = udp.local_addr()
        {
            tap.copy(socket, true, [local, to], bytes);
        }
        Ok(())
    }

    /// The location server may be on another network, or another version of IP, than the server.
    fn open_location(&mut self, to: SocketAddr) -> io::Result<()> {
        if self.location.as_ref().is_some_and(|(ip, _)| *ip == to.ip()) {
            return Ok(());
        }
        let udp = local_ip(to).and_then(|ip| UdpSocket::bind(SocketAddr::new(ip, 0)));
        let error = udp.as_ref().err().filter(|error| !is_no_route(error));
        if !mem::replace(&mut self.has_reported_location_error, error.is_some())
            && let Some(error) = error
        {
            let message = format!("cannot open a socket for position reports to {to}: {error}");
            self.reports.push_back(SocketReport::Error(message));
        }
        self.location = Some((to.ip(), udp?));
        Ok(())
    }

    fn close_dead(&mut self) {
        for socket in RECEIVING {
            let peeked = self.set.get(socket).map(|udp| udp.peek_from(&mut [0]));
            if matches!(peeked, Some(Err(error)) if is_dead(&error)) {
                self.set.close(socket);
            }
        }
    }

    /// It has no timer: while it fails, each datagram that the engine sends causes a new attempt.
    fn replace_closed(&mut self, now: Instant) {
        let Some(route) = self.route.filter(|_| !self.set.is_complete()) else { return };
        let mut is_due = false;
        for (state, socket) in self.states.iter_mut().zip(RECEIVING) {
            if self.set.get(socket).is_none() && state.back_off.is_none_or(|until| until <= now) {
                (state.back_off, is_due) = (Some(now + REPLACE_INTERVAL), true);
            }
        }
        if !is_due {
            return;
        }
        tracing::info!("replacing dead sockets");
        // The network may have changed too, while the system slept.
        let ip = local_ip(route.server).unwrap_or(route.local.ip());
        if let Ok((local, rtp_ports)) = self.bind(ip)
            && (local, rtp_ports) != (route.local, route.rtp_ports)
        {
            self.route = Some(Route { local, rtp_ports, ..route });
            self.reports.push_back(SocketReport::Event(SocketEvent::Moved { local, rtp_ports }));
        }
    }

    fn bind(&mut self, ip: IpAddr) -> Result<(SocketAddr, [u16; 2]), String> {
        let bound = self.set.bind(ip);
        // Until the first route, the engine reports the error as a failed registration.
        if let Err(message) = &bound
            && self.route.is_some()
            && !self.has_reported_error
        {
            self.reports.push_back(SocketReport::Error(message.clone()));
        }
        self.has_reported_error = bound.is_err();
        bound
    }

    fn report_unreachable(&mut self, socket: Socket, to: SocketAddr) {
        if self.state(socket).is_some_and(|state| state.unreachable.replace(to) != Some(to)) {
            self.reports.push_back(SocketReport::Event(SocketEvent::Unreachable(to)));
        }
    }

    fn state(&mut self, socket: Socket) -> Option<&mut State> {
        self.states.get_mut(index(socket)?)
    }
}

/// The system has invalidated the socket, as iOS does while an app is suspended.
fn is_dead(error: &io::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionAborted, NotConnected};
    matches!(error.kind(), BrokenPipe | NotConnected | ConnectionAborted)
        || matches!(Errno::from_io_error(error), Some(Errno::BADF | Errno::NOTSOCK))
}

/// The last two mean that the socket's own address has gone.
fn is_no_route(error: &io::Error) -> bool {
    use ErrorKind::{
        AddrNotAvailable, HostUnreachable, InvalidInput, NetworkDown, NetworkUnreachable,
    };
    matches!(
        error.kind(),
        NetworkUnreachable | HostUnreachable | NetworkDown | AddrNotAvailable | InvalidInput
    )
}

/// Some systems report on receiving that an earlier datagram found no listener.
fn is_transient(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionRefused, ConnectionReset, Interrupted};
    matches!(error.kind(), ConnectionReset | ConnectionRefused | Interrupted)
}

/// Connecting a UDP socket sends nothing, and makes the system choose the source address.
fn local_ip(peer: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let probe = std::net::UdpSocket::bind((any, 0))?;
    probe.connect(peer)?;
    Ok(probe.local_addr()?.ip())
}

#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests;
