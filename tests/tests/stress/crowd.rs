//! Many terminals, switched on together, whose server restarts.

use std::{
    thread,
    time::{Duration, Instant},
};

use epoc::Terminal;
use epoc_sim::{Bearer, Scenario, Simulator};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    process::{PATIENCE, Usage, alone, udp_sockets, wait_until},
    site::{Site, own_address, scenario},
};

/// A new process has lost the centre's sequence numbers, so a terminal may refuse its first challenge.
const REGISTERS_EACH: u64 = 4;

#[test]
fn a_small_crowd_returns_to_a_restarted_server() {
    alone(&[], || {
        let scenario = Scenario { heartbeat: Duration::from_secs(2), ..scenario(2, 10) };
        let (site, terminals) = gather(scenario);
        let (_site, comeback) = restart(site, Duration::ZERO, &terminals);
        // Twice the need, since a busy machine makes for repeats.
        assert!(comeback.registers <= 2 * REGISTERS_EACH * 20, "{comeback:?}");
        disperse(terminals);
    });
}

#[test]
#[ignore = "takes minutes: make soak"]
fn a_thousand_terminals_return_without_a_stampede() {
    alone(&[], || {
        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
        let (mut site, terminals) = gather(scenario(50, 20));
        eprintln!("1000 terminals: {}", Usage::now());
        // A stampede would be two or more for each terminal. While a server is down, SIP asks every 4 s.
        for (seconds, most) in [(0, 400), (60, 1000), (0, 400)] {
            let outage = Duration::from_secs(seconds);
            let comeback;
            (site, comeback) = restart(site, outage, &terminals);
            eprintln!("down for {outage:?}: {comeback:?}");
            assert!(comeback.peak_in_a_second <= most, "a stampede");
        }
        disperse(terminals);
    });
}

#[derive(Debug)]
#[expect(dead_code, reason = "some fields are only printed")]
struct Comeback {
    all_back_after: Duration,
    registers: u64,
    peak_in_a_second: u64,
    /// Datagrams that found the server's socket full, and so are in no count.
    overflowed: u64,
}

fn gather(scenario: Scenario) -> (Site, Vec<Terminal>) {
    let size = scenario.users.len();
    let site = Site::start(scenario, own_address());
    // A thousand TLS handshakes would time the simulator, not the terminals.
    let config = |index| site.config(index).set("server.config_url", "").unwrap();
    let start =
        |index| Terminal::start(config(index).set("server.ca_file", "").unwrap()).unwrap().0;
    let terminals: Vec<_> = (0..size).map(start).collect();
    wait_until("all have registered", || are_registered(&site, &terminals));
    (site, terminals)
}

/// Stops the server, starts another in its place, and watches until everyone is back.
fn restart(old: Site, outage: Duration, terminals: &[Terminal]) -> (Site, Comeback) {
    let scenario = old.server.scenario().clone();
    drop(old);
    thread::sleep(outage);
    let (site, start) = (Site::start(scenario, own_address()), Instant::now());
    let mut counts = vec![(start, 0)];
    loop {
        let is_over = are_registered(&site, terminals);
        counts.push((Instant::now(), site.server.inspect(Simulator::registers_received)));
        if is_over {
            break;
        }
        assert!(start.elapsed() < 2 * PATIENCE, "not all have come back");
        thread::sleep(Duration::from_millis(20));
    }
    let in_second_from = |&(from, before): &(Instant, u64)| {
        let last = counts.iter().rfind(|(at, _)| *at <= from + Duration::from_secs(1));
        last.unwrap().1 - before
    };
    let peak_in_a_second = counts.iter().map(in_second_from).max().unwrap();
    let registers = counts.last().unwrap().1;
    let sip = udp_sockets().into_iter().find(|socket| socket.address == own_address());
    let (all_back_after, overflowed) = (start.elapsed(), sip.unwrap().overflowed);
    (site, Comeback { all_back_after, registers, peak_in_a_second, overflowed })
}

/// Whether the server and every terminal agree that it is registered.
fn are_registered(site: &Site, terminals: &[Terminal]) -> bool {
    let users = &site.server.scenario().users;
    site.server
        .inspect(|server| users.iter().all(|it| server.is_registered(it.number, Bearer::Cellular)))
        && terminals.iter().all(|terminal| terminal.status().cellular == Some(epoc::Auth::Mutual))
}

fn disperse(terminals: Vec<Terminal>) {
    thread::scope(|scope| {
        for some in terminals.chunks(20) {
            scope.spawn(|| some.iter().for_each(Terminal::close));
        }
    });
}
