//! The engine's own loop and timers. What it does for a user is tested in `tests/tests/scenarios`.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, LazyLock, Mutex},
    time::{Duration, Instant, SystemTime},
};

use epoc_engine::{
    Engine, MAX_OUTBOX,
    event::Event,
    io::{Outcome, Output, Route, Socket, Task},
    settings::{Encrypt, Settings},
    stored::Stored,
    uplink::{
        LocationReport, Presence, ReportingRule, StreamEvent, StreamId, StreamOrder, StreamUplink,
    },
};
use epoc_wire::{
    message::Content,
    sip::{Message, Request},
};

fn server() -> SocketAddr {
    SocketAddr::from(([10, 0, 0, 1], 5060))
}

fn outputs(engine: &mut Engine) -> Vec<Output> {
    std::iter::from_fn(|| engine.poll_output()).collect()
}

/// An engine that has sent its first REGISTER, and that request.
fn registering(now: Instant) -> (Engine, Request) {
    LazyLock::force(&LOG);
    let number = "32820200".parse().expect("it is a number");
    let settings = Settings { encrypt: Encrypt::All, ..Settings::new(number, "10.0.0.1", 5060) };
    let mut engine = Engine::new(settings, Stored::default(), 1, now, SystemTime::UNIX_EPOCH);
    let [Output::Task(ticket, Task::Route { .. })] = outputs(&mut engine)[..] else {
        panic!("it starts by looking for a route");
    };
    let local = SocketAddr::from(([10, 1, 0, 1], 5060));
    let route = Route { server: server(), local, rtp_ports: [4000, 4002] };
    engine.handle_outcome(now, ticket, Outcome::Routed(Ok(route)));
    let [Output::Transmit { bytes, .. }] = &outputs(&mut engine)[..] else {
        panic!("it sends one datagram");
    };
    let Ok(Message::Request(register)) = Message::parse(bytes) else { panic!("it is a request") };
    (engine, register)
}

/// Every test installs it before it makes an engine, since tracing caches which lines have no subscriber.
static LOG: LazyLock<Arc<Log>> = LazyLock::new(|| {
    let log = Arc::new(Log::default());
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    let subscriber = subscriber.with_ansi(false).with_writer(log.clone()).finish();
    tracing::subscriber::set_global_default(subscriber).expect("this runs once");
    log
});

#[derive(Default)]
struct Log(Mutex<Vec<u8>>);

impl io::Write for &Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().expect("nothing has panicked").write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_log_names_each_timer_that_expires() {
    let start = Instant::now();
    let (mut engine, _) = registering(start);
    while let Some(due) = engine.poll_timeout().filter(|&due| due <= start + Duration::from_secs(6))
    {
        engine.handle_timeout(due);
    }
    let log = String::from_utf8(LOG.0.lock().unwrap().clone()).unwrap();
    let timers = log.lines().filter_map(|line| line.split_once("timer expired timer="));
    let timers: Vec<_> = timers.map(|(_, timer)| timer).filter(|&it| it != "Reconcile").collect();
    assert_eq!(timers, ["SipTransaction", "SipTransaction", "SipTransaction", "RegisterSilence"]);
}

#[test]
fn a_full_outbox_fails_within_one_reconciliation() {
    let now = Instant::now();
    // With no crypto module, each message fails as soon as there is a bearer.
    let (mut engine, register) = registering(now);
    for _ in 0..MAX_OUTBOX {
        engine.send(now, "32820201".parse().unwrap(), Content::Status(1)).unwrap();
    }
    for output in outputs(&mut engine) {
        if let Output::Task(ticket, Task::Store(_)) = output {
            engine.handle_outcome(now, ticket, Outcome::Stored(Ok(())));
        }
    }
    engine.handle_datagram(now, Socket::Sip, server(), &register.response(200).to_bytes());
    assert!(engine.is_reconciled());
    let is_failure = |it: &&Output| matches!(it, Output::Event(Event::MessageFailed { .. }));
    assert_eq!(outputs(&mut engine).iter().filter(is_failure).count(), MAX_OUTBOX);
}

/// A faulty part, which has something new to do in each of this many rounds.
struct Restless {
    rounds: usize,
    has_order: bool,
}

impl StreamUplink for Restless {
    fn set_presence(&mut self, _: Instant, _: Presence) {
        self.has_order = self.rounds > 0;
        self.rounds = self.rounds.saturating_sub(1);
    }
    fn poll_order(&mut self) -> Option<StreamOrder> {
        std::mem::take(&mut self.has_order).then_some(StreamOrder::Close)
    }
    fn reporting_rule(&self) -> Option<ReportingRule> {
        None
    }
    fn send(&mut self, _: Instant, _: LocationReport) {}
    fn check(&mut self, _: Instant) {}
    fn handle_stream(&mut self, _: Instant, _: StreamId, _: StreamEvent) {}
    fn handle_timeout(&mut self, _: Instant) {}
    fn poll_timeout(&self) -> Option<Instant> {
        None
    }
    fn poll_error(&mut self) -> Option<String> {
        None
    }
    fn has_left(&self) -> bool {
        true
    }
}

#[test]
fn a_reconciliation_stops_at_its_limit_and_continues_later() {
    let now = Instant::now();
    let (mut engine, _) = registering(now);
    engine.set_stream_uplink(now, Box::new(Restless { rounds: 20_000, has_order: false }));
    assert_eq!((engine.is_reconciled(), outputs(&mut engine).len()), (false, 16_384));

    let later = now + Duration::from_millis(100);
    assert_eq!(engine.poll_timeout(), Some(later));
    engine.handle_timeout(later);
    assert_eq!((engine.is_reconciled(), outputs(&mut engine).len()), (true, 20_000 - 16_384));
}
