//! The server's thread. It sleeps until a socket or a deadline wakes it.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, ErrorKind},
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use epoc_wire::radio::RadioCapabilities;
use mio::{Events, Interest, Poll, Token, Waker, net::TcpStream};
use rustls::ServerConfig;

use super::{Shared, https::HttpsConnection, lock, modem::Modem, sockets::Sockets};
use crate::{Datagram, Event, Link, ModuleId, Scenario, Simulator, timers::Timers};

/// Tokens 0 to 3 are the UDP sockets.
const HTTPS: Token = Token(4);
const RADIO: Token = Token(5);
const WAKER: Token = Token(6);
/// Past this many, a new TCP connection is closed at once.
const MAX_CONNECTIONS: usize = 4096;
/// The most datagrams that are read from one socket before the others have their turn.
const BATCH: usize = 128;
const MAX_DATAGRAM: usize = 65_536;

pub(super) struct Runner {
    poll: Poll,
    sockets: Sockets,
    /// The local addresses of the UDP sockets.
    local: [SocketAddr; 4],
    inbound: Link<Datagram>,
    outbound: Link<Datagram>,
    tls: Arc<ServerConfig>,
    capabilities: RadioCapabilities,
    connections: BTreeMap<Token, Connection>,
    deadlines: Timers<Token>,
    last_token: usize,
    /// The sockets that may have more work.
    ready: BTreeSet<Token>,
    buffer: Vec<u8>,
}

enum Connection {
    Https(Box<HttpsConnection>),
    Radio(Box<Modem>),
}

/// What a connection wants next.
pub(super) enum Next {
    /// To be served again when its socket is ready, or at this time.
    Wait(Option<Instant>),
    Close,
}

impl Runner {
    pub(super) fn new(
        mut sockets: Sockets,
        tls: ServerConfig,
        scenario: &Scenario,
    ) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let registry = poll.registry();
        for (index, socket) in sockets.udp.iter_mut().enumerate() {
            registry.register(socket, Token(index), Interest::READABLE)?;
        }
        registry.register(&mut sockets.https, HTTPS, Interest::READABLE)?;
        registry.register(&mut sockets.radio, RADIO, Interest::READABLE)?;
        let waker = Waker::new(registry, WAKER)?;
        let addresses = sockets.addresses()?;
        let runner = Self {
            poll,
            sockets,
            local: [addresses.sip, addresses.rtp, addresses.floor, addresses.location],
            inbound: Link::new(scenario.network, scenario.seed),
            outbound: Link::new(scenario.network, !scenario.seed),
            tls: Arc::new(tls),
            capabilities: scenario.radio.capabilities(),
            connections: BTreeMap::new(),
            deadlines: Timers::default(),
            last_token: WAKER.0,
            ready: BTreeSet::new(),
            buffer: vec![0; MAX_DATAGRAM],
        };
        Ok((runner, waker))
    }

    pub(super) fn run(mut self, shared: &Mutex<Shared>) {
        let _guard = StopGuard(shared);
        let mut events = Events::with_capacity(1024);
        loop {
            let deadline = {
                let mut shared = lock(shared);
                if shared.stopped {
                    return;
                }
                let deadline = self.run_once(&mut shared.simulator, Instant::now());
                shared.publish();
                deadline
            };
            let timeout = match self.ready.is_empty() {
                true => deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())),
                false => Some(Duration::ZERO),
            };
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() != ErrorKind::Interrupted => {
                    let message =
                        format!("the simulator has stopped, since it cannot wait: {error}");
                    return lock(shared).broadcast(&Event::Error { message });
                }
                _ => self.ready.extend(events.iter().map(|event| event.token())),
            }
        }
    }

    /// Does all that is ready or due, and gives the next deadline.
    fn run_once(&mut self, simulator: &mut Simulator, now: Instant) -> Option<Instant> {
        self.ready.extend(std::iter::from_fn(|| self.deadlines.pop(now)));
        for token in std::mem::take(&mut self.ready) {
            match token {
                Token(index @ 0..4) => self.receive(now, index),
                HTTPS | RADIO => self.accept(now, token),
                _ => self.serve(simulator, now, token),
            }
        }
        while let Some(Datagram { from, to, bytes }) = self.inbound.poll(now) {
            simulator.handle_datagram(now, to, from, &bytes);
        }
        simulator.handle_timeout(now);
        while let Some((ModuleId(token), event)) = simulator.poll_radio() {
            if let Some(Connection::Radio(modem)) = self.connections.get_mut(&Token(token)) {
                modem.send(now, &event);
                self.ready.insert(Token(token));
            }
        }
        while let Some(datagram) = simulator.poll_transmit() {
            self.outbound.send(now, datagram);
        }
        while let Some(Datagram { from, to, bytes }) = self.outbound.poll(now) {
            let socket =
                self.local.iter().zip(&self.sockets.udp).find(|(local, _)| **local == from);
            if let Some(Err(error)) = socket.map(|(_, socket)| socket.send_to(&bytes, to)) {
                tracing::debug!("a datagram to {to} was lost: {error}");
            }
        }
        let links = [&self.inbound, &self.outbound].map(Link::poll_timeout);
        links.into_iter().chain([simulator.poll_timeout(), self.deadlines.next()]).flatten().min()
    }

    fn receive(&mut self, now: Instant, index: usize) {
        for _ in 0..BATCH {
            match self.sockets.udp[index].recv_from(&mut self.buffer) {
                Ok((length, from)) => {
                    let bytes = self.buffer[..length].to_vec();
                    self.inbound.send(now, Datagram { from, to: self.local[index], bytes });
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                // Some systems report an ICMP error for an earlier datagram here.
                Err(error) => tracing::debug!("on {}: {error}", self.local[index]),
            }
        }
        self.ready.insert(Token(index));
    }

    fn accept(&mut self, now: Instant, listener: Token) {
        loop {
            let socket = if listener == HTTPS { &self.sockets.https } else { &self.sockets.radio };
            match socket.accept().and_then(|(stream, _)| self.admit(now, listener, stream)) {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) => {
                    // Perhaps no file descriptors are left. The poll will not report the waiting
                    // connections again, so retry on a timer.
                    tracing::warn!("a connection was not accepted: {error}");
                    return self.deadlines.set(listener, now + Duration::from_millis(100));
                }
            }
        }
    }

    fn admit(&mut self, now: Instant, listener: Token, mut stream: TcpStream) -> io::Result<()> {
        if self.connections.len() >= MAX_CONNECTIONS {
            return Ok(());
        }
        self.last_token += 1;
        let token = Token(self.last_token);
        stream.set_nodelay(true)?;
        self.poll.registry().register(
            &mut stream,
            token,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let connection = match listener {
            HTTPS => {
                Connection::Https(Box::new(HttpsConnection::new(now, stream, self.tls.clone())?))
            }
            _ => Connection::Radio(Box::new(Modem::new(now, stream, self.capabilities.clone()))),
        };
        self.connections.insert(token, connection);
        self.ready.insert(token);
        Ok(())
    }

    fn serve(&mut self, simulator: &mut Simulator, now: Instant, token: Token) {
        let module = ModuleId(token.0);
        let next = match self.connections.get_mut(&token) {
            Some(Connection::Https(https)) => https.serve(simulator, now),
            Some(Connection::Radio(modem)) => modem.serve(simulator, now, module, &mut self.buffer),
            None => return,
        };
        self.deadlines.stop(token);
        match next {
            Ok(Next::Wait(Some(deadline))) => self.deadlines.set(token, deadline),
            Ok(Next::Wait(None)) => {}
            Ok(Next::Close) | Err(_) => {
                if let Err(error) = next {
                    tracing::debug!("a connection was closed: {error}");
                }
                if let Some(Connection::Radio(_)) = self.connections.remove(&token) {
                    simulator.detach_radio(now, module);
                }
            }
        }
    }
}

/// Marks the server as stopped when the thread ends, even by a panic. Actions then fail and the
/// event receivers close.
struct StopGuard<'a>(&'a Mutex<Shared>);

impl Drop for StopGuard<'_> {
    fn drop(&mut self) {
        let mut shared = lock(self.0);
        shared.stopped = true;
        shared.subscribers.clear();
    }
}

/// `None` if the socket is not ready.
pub(super) fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
