//! Junk at every port of a terminal that is in a call.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use epoc_wire::media::rtp;
use fastrand::Rng;

use crate::{
    melody::assert_heard,
    process::{KIB, Usage, in_own_process, udp_sockets},
    test_server::{Station, TestServer, own_address, scenario},
};

const PER_SECOND: f64 = 10_000.0;
/// The source address that the terminal uses to reach any loopback address.
const TERMINAL: Ipv4Addr = Ipv4Addr::LOCALHOST;
const STRANGER: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);
/// The payload type of PCMA, for which any payload is well formed.
const PAYLOAD_TYPE: u8 = 8;

#[test]
fn a_call_is_understood_through_a_flood() {
    in_own_process(&[], || {
        let (test_server, station) = in_a_call();
        let baseline = Usage::now();
        let flood = Flood::start();
        assert_heard(&test_server.talk_to(&station).0, 100);
        assert_heard(&test_server.listen_to(&station), 100);
        flood.stop();
        assert!(station.terminal.status().dropped_datagrams > 1000);
        baseline.assert_returns_to_level(256 * KIB);
    });
}

#[test]
#[ignore = "takes minutes: make soak"]
fn two_minutes_of_flood_leave_a_call_clear_and_memory_flat() {
    in_own_process(&[], || {
        let (test_server, station) = in_a_call();
        eprintln!("before the flood: {}", Usage::now());
        let (flood, start, mut warm) = (Flood::start(), Instant::now(), None);
        let (mut bursts, mut played, mut missed, mut concealed) = (0, 0, 0, 0);
        for end in [40, 80, 120].map(Duration::from_secs) {
            while start.elapsed() < end {
                let (heard, statistics) = test_server.talk_to(&station);
                assert_heard(&heard, 240);
                assert_heard(&test_server.listen_to(&station), 240);
                bursts += 1;
                played += statistics.packets;
                missed += statistics.lost + statistics.late;
                concealed += statistics.concealed_ms;
            }
            eprintln!(
                "{end:?}: {}",
                warm.get_or_insert_with(Usage::now).assert_returns_to_level(128 * KIB)
            );
        }
        let rate = flood.stop() as f64 / start.elapsed().as_secs_f64();
        eprintln!("{rate:.0} junk datagrams a second; {bursts} bursts each way");
        eprintln!(
            "heard: {played} packets played, {missed} lost or late, {concealed} ms concealed"
        );
        assert!(rate > 0.95 * PER_SECOND, "this machine cannot send the flood");
    });
}

fn in_a_call() -> (TestServer, Station) {
    let test_server = TestServer::start(scenario(1, 1), own_address());
    let station = Station::start(test_server.config(0).set("audio.codecs", "pcma").unwrap());
    // The first burst each way sets up buffers that stay.
    test_server.talk_to(&station);
    test_server.listen_to(&station);
    (test_server, station)
}

struct Flood {
    is_over: Arc<AtomicBool>,
    thread: JoinHandle<u64>,
}

impl Flood {
    fn start() -> Self {
        let ours = udp_sockets().into_iter().map(|socket| socket.address);
        let ports: Vec<_> =
            ours.filter(|address| address.ip() == TERMINAL).map(|it| it.port()).collect();
        assert_eq!(ports.len(), 5, "SIP, and two pairs for media");
        let sources = [own_address().ip(), STRANGER.into()];
        let sources = sources.map(|ip: IpAddr| UdpSocket::bind((ip, 0)).unwrap());
        let is_over = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&is_over);
        let thread = thread::spawn(move || {
            let (start, mut rng, mut sent) = (Instant::now(), Rng::with_seed(1), 0);
            while !theirs.load(Relaxed) {
                // After a stall it catches up at five times the rate, not all at once.
                let due = (start.elapsed().as_secs_f64() * PER_SECOND) as u64;
                for _ in 0..(due - sent).min(50) {
                    let (source, port) =
                        (rng.choice(&sources).unwrap(), rng.choice(&ports).unwrap());
                    let junk = junk(&mut rng, source.local_addr().unwrap());
                    source.send_to(&junk, (TERMINAL, *port)).unwrap();
                    sent += 1;
                }
                thread::sleep(Duration::from_millis(1));
            }
            sent
        });
        Self { is_over, thread }
    }

    /// Returns how many datagrams were sent.
    fn stop(self) -> u64 {
        self.is_over.store(true, Relaxed);
        self.thread.join().unwrap()
    }
}

fn junk(rng: &mut Rng, source: SocketAddr) -> Vec<u8> {
    let mut noise = vec![0; rng.usize(..400)];
    rng.fill(&mut noise);
    match rng.u8(..3) {
        0 => noise,
        1 => {
            let (method, id) = (rng.choice(["INVITE", "MESSAGE", "BYE"]).unwrap(), rng.u64(..));
            let request = format!(
                "{method} sip:32820200@{TERMINAL} SIP/2.0\r\n\
                 Via: SIP/2.0/UDP {source};branch=z9hG4bK{id}\r\nCSeq: 1 {method}\r\n\
                 From: <sip:32820900@{source}>;tag={id}\r\nTo: <sip:32820200@{TERMINAL}>\r\n\
                 Call-ID: {id}"
            );
            request.as_bytes()[..rng.usize(..request.len())].to_vec()
        }
        // An RTP packet whose flags declare CSRCs, an extension or padding that are seldom there. If they
        // are there, or none is declared, it is a stray packet of noise in the call's own codec.
        _ => {
            let (sequence, timestamp, ssrc) = (rng.u16(..), rng.u32(..), rng.u32(..));
            let (marker, payload_type, payload) = (rng.bool(), PAYLOAD_TYPE, &noise[..]);
            let mut packet =
                rtp::Packet { marker, payload_type, sequence, timestamp, ssrc, payload }.write();
            packet[0] = rng.u8(..);
            packet.to_vec()
        }
    }
}
