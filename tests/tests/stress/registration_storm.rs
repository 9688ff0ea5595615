//! A registration storm: many terminals, switched on together, whose server restarts.

use std::{
    thread,
    time::{Duration, Instant},
};

use epoc::Terminal;
use epoc_sim::{Bearer, Scenario, Simulator};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    process::{TIMEOUT, Usage, in_own_process, udp_sockets, wait_until},
    test_server::{TestServer, own_address, scenario},
};

/// A restarted server has lost its sequence numbers, so a terminal may refuse the first challenge.
const REGISTERS_EACH: u64 = 4;

#[test]
fn twenty_terminals_register_again_after_a_server_restart() {
    in_own_process(&[], || {
        let scenario = Scenario { heartbeat: Duration::from_secs(2), ..scenario(2, 10) };
        let (test_server, terminals) = start_terminals(scenario);
        let (_site, recovery) = restart(test_server, Duration::ZERO, &terminals);
        // Allow twice the number needed, since a busy machine causes retransmissions.
        assert!(recovery.registers <= 2 * REGISTERS_EACH * 20, "{recovery:?}");
        close_all(terminals);
    });
}

#[test]
#[ignore = "takes minutes: make soak"]
fn a_thousand_terminals_register_again_without_a_storm() {
    in_own_process(&[], || {
        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
        let (mut test_server, terminals) = start_terminals(scenario(50, 20));
        eprintln!("1000 terminals: {}", Usage::now());
        // A storm would be two or more REGISTERs from each terminal in one second.
        // While a server is down, SIP retransmits every 4 s.
        for (seconds, most) in [(0, 400), (60, 1000), (0, 400)] {
            let outage = Duration::from_secs(seconds);
            let recovery;
            (test_server, recovery) = restart(test_server, outage, &terminals);
            eprintln!("down for {outage:?}: {recovery:?}");
            assert!(recovery.peak_in_a_second <= most, "a registration storm");
        }
        close_all(terminals);
    });
}

#[derive(Debug)]
#[expect(dead_code, reason = "some fields are only printed")]
struct Recovery {
    all_back_after: Duration,
    registers: u64,
    peak_in_a_second: u64,
    /// Datagrams that were dropped because the server's socket was full. No other count includes them.
    overflowed: u64,
}

fn start_terminals(scenario: Scenario) -> (TestServer, Vec<Terminal>) {
    let size = scenario.users.len();
    let test_server = TestServer::start(scenario, own_address());
    // A thousand TLS handshakes would time the simulator, not the terminals.
    let config = |index| test_server.config(index).set("server.config_url", "").unwrap();
    let start =
        |index| Terminal::start(config(index).set("server.ca_file", "").unwrap()).unwrap().0;
    let terminals: Vec<_> = (0..size).map(start).collect();
    wait_until("all have registered", || are_registered(&test_server, &terminals));
    (test_server, terminals)
}

/// Stops the server, starts another in its place, and watches until everyone is back.
fn restart(old: TestServer, outage: Duration, terminals: &[Terminal]) -> (TestServer, Recovery) {
    let scenario = old.server.scenario().clone();
    drop(old);
    thread::sleep(outage);
    let (test_server, start) = (TestServer::start(scenario, own_address()), Instant::now());
    let mut counts = vec![(start, 0)];
    loop {
        let is_over = are_registered(&test_server, terminals);
        counts.push((Instant::now(), test_server.server.inspect(Simulator::registers_received)));
        if is_over {
            break;
        }
        assert!(start.elapsed() < 2 * TIMEOUT, "not all have come back");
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
    (test_server, Recovery { all_back_after, registers, peak_in_a_second, overflowed })
}

/// Whether the server and every terminal agree that it is registered.
fn are_registered(test_server: &TestServer, terminals: &[Terminal]) -> bool {
    let users = &test_server.server.scenario().users;
    test_server
        .server
        .inspect(|server| users.iter().all(|it| server.is_registered(it.number, Bearer::Cellular)))
        && terminals.iter().all(|terminal| terminal.status().cellular == Some(epoc::Auth::Mutual))
}

fn close_all(terminals: Vec<Terminal>) {
    thread::scope(|scope| {
        for some in terminals.chunks(20) {
            scope.spawn(|| some.iter().for_each(Terminal::close));
        }
    });
}
