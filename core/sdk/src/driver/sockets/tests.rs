//! Real sockets on loopback, where a datagram has arrived by the time that it is sent.

use std::{iter, net::UdpSocket};

use epoc_engine::io::PortPair;
use mio::{Events, Poll};

use super::*;

const RTP: Socket = Socket::Rtp(PortPair::A);
const FLOOR: Socket = Socket::Floor(PortPair::A);
const TIMEOUT: Duration = Duration::from_secs(20);

struct Rig {
    sockets: Sockets,
    poll: Poll,
    server: UdpSocket,
    route: Route,
    now: Instant,
}

impl Rig {
    fn new(sip_port: u16) -> Self {
        let (poll, server) = (Poll::new().unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
        server.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut sockets = Sockets::new(poll.registry().try_clone().unwrap(), sip_port, None);
        let route = sockets.route_to(server.local_addr().unwrap()).unwrap();
        Self { sockets, poll, server, route, now: Instant::now() }
    }

    fn address(&self, socket: Socket) -> SocketAddr {
        self.sockets.set.get(socket).unwrap().local_addr().unwrap()
    }

    fn send(&mut self, socket: Socket) {
        self.sockets.send(self.now, socket, self.route.server, b"up");
    }

    /// Sends a datagram, and returns the address from which the server got it.
    fn source_of(&mut self, socket: Socket) -> SocketAddr {
        self.send(socket);
        self.server.recv_from(&mut [0; 8]).unwrap().1
    }

    fn deliver(&self, datagrams: &[Socket]) {
        for &socket in datagrams {
            self.server.send_to(b"down", self.address(socket)).unwrap();
        }
    }

    fn poll(&mut self) {
        let mut ready = Events::with_capacity(8);
        self.poll.poll(&mut ready, Some(TIMEOUT)).unwrap();
        ready.iter().for_each(|event| self.sockets.mark_readable(event.token()));
    }

    fn receive_all(&mut self) -> Vec<Socket> {
        let mut received = Vec::new();
        while self.sockets.receive(self.now, &mut [0; 8], |socket, _, _| received.push(socket)) {}
        received
    }

    fn reports(&mut self) -> Vec<SocketReport> {
        iter::from_fn(|| self.sockets.poll_report()).collect()
    }

    /// Kills a socket, and takes its port so that it cannot be bound again.
    fn lose_port(&mut self, socket: Socket) -> UdpSocket {
        let address = self.address(socket);
        self.sockets.set.kill(socket);
        UdpSocket::bind(address).unwrap()
    }
}

#[test]
fn any_sign_of_one_dead_socket_replaces_them_all_on_their_ports() {
    let signs: [fn(&mut Rig); 4] = [
        |rig| assert_eq!(rig.source_of(Socket::Sip), rig.route.local),
        |rig| assert_eq!(rig.source_of(RTP).port(), rig.route.rtp_ports[0]),
        |rig| {
            rig.sockets.mark_readable(Token(index(FLOOR).unwrap()));
            assert_eq!(rig.receive_all(), []);
        },
        |rig| rig.sockets.check(rig.now),
    ];
    for sign in signs {
        let mut rig = Rig::new(0);
        let before = RECEIVING.map(|socket| rig.address(socket));
        RECEIVING.into_iter().for_each(|socket| rig.sockets.set.kill(socket));
        sign(&mut rig);
        assert_eq!(RECEIVING.map(|socket| rig.address(socket)), before);
        rig.deliver(&RECEIVING);
        rig.poll();
        assert_eq!((rig.receive_all().len(), rig.reports()), (RECEIVING.len(), vec![]));
    }
}

#[test]
fn a_socket_whose_port_is_taken_moves_and_the_engine_is_told() {
    for socket in [Socket::Sip, RTP, FLOOR] {
        let mut rig = Rig::new(0);
        let taken = rig.lose_port(socket);
        assert_ne!(rig.source_of(socket), taken.local_addr().unwrap());
        let rtp_ports = [rig.address(RTP).port(), rig.route.rtp_ports[1]];
        assert_eq!(rig.address(FLOOR).port(), rtp_ports[0] + 1);
        let moved = SocketEvent::Moved { local: rig.address(Socket::Sip), rtp_ports };
        assert_eq!(rig.reports(), [SocketReport::Event(moved)]);
    }
}

#[test]
fn a_bind_that_keeps_failing_is_reported_once_and_retried_with_back_off() {
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut rig = Rig::new(port);
    let taken = rig.lose_port(Socket::Sip);
    rig.sockets.mark_readable(Token(index(Socket::Sip).unwrap()));
    assert_eq!(rig.receive_all(), []);
    for _ in 0..3 {
        rig.now += REPLACE_INTERVAL;
        rig.send(Socket::Sip);
    }
    let [SocketReport::Error(cause), SocketReport::Event(event)] = &rig.reports()[..] else {
        panic!("the app and the engine are each told once");
    };
    assert!(cause.contains(&format!("port {port}")) && cause.contains("in use"), "{cause}");
    assert_eq!(*event, SocketEvent::Unreachable(rig.route.server));

    drop(taken);
    rig.send(Socket::Sip);
    assert!(!rig.sockets.set.is_complete());
    rig.now += REPLACE_INTERVAL;
    assert_eq!((rig.source_of(Socket::Sip), rig.reports()), (rig.route.local, vec![]));
}

#[test]
fn neither_a_bye_nor_the_end_of_a_burst_overtakes_a_backlog_of_voice() {
    let mut rig = Rig::new(0);
    let call = [&[FLOOR][..], &[RTP; 100], &[FLOOR, Socket::Sip]].concat();
    rig.deliver(&call);
    rig.poll();
    assert_eq!(rig.receive_all(), call);
}

#[test]
fn a_bye_does_not_overtake_voice_that_came_after_the_poll() {
    let mut rig = Rig::new(0);
    rig.deliver(&[Socket::Sip]);
    rig.poll();
    rig.deliver(&[RTP, Socket::Sip]);
    assert_eq!(rig.receive_all(), [RTP, Socket::Sip, Socket::Sip]);
}

#[test]
fn an_endless_flood_of_voice_does_not_shut_out_signalling() {
    let mut rig = Rig::new(0);
    rig.deliver(&[RTP, Socket::Sip]);
    rig.poll();
    let (rtp, mut last) = (rig.address(RTP), RTP);
    let has_more = rig.sockets.receive(rig.now, &mut [0; 8], |socket, _, _| {
        rig.server.send_to(b"more", rtp).unwrap();
        last = socket;
    });
    assert_eq!((last, has_more), (Socket::Sip, true));
}
