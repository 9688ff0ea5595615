//! A soak test: many calls, in which two terminals take turns to talk, must leak nothing.

use std::{
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

use epoc::Event;
use epoc_audio::pcm::millis;

use crate::{
    melody::melody,
    process::{KIB, Usage, in_own_process, udp_sockets},
    test_server::{Station, TestServer, own_address, scenario},
};

const BURST_MS: usize = 300;
/// Longer than any SIP transaction lives: 64 times T1.
const TRANSACTION_LIFETIME: Duration = Duration::from_secs(35);

#[test]
fn a_few_calls_leave_no_thread_or_descriptor_and_closing_frees_the_rest() {
    in_own_process(&[], || {
        let before = Usage::now();
        let test_server = TestServer::start(scenario(2, 2), own_address());
        let pairs = pairs(&test_server, "pcma");
        run_calls(&pairs, 1, 2);
        let warm = Usage::now();
        run_calls(&pairs, 2, 2);
        // Transactions and the bursts kept for replay are still growing towards their limits.
        warm.assert_returns_to_level(512 * KIB);
        drop((pairs, test_server));
        before.assert_returns_to_level(32 * KIB);
    });
}

#[test]
#[ignore = "takes minutes: make soak"]
fn ten_thousand_bursts_in_a_thousand_calls_leave_memory_flat() {
    in_own_process(&[], || {
        let before = Usage::now();
        let test_server = TestServer::start(scenario(25, 2), own_address());
        let (pairs, start) = (pairs(&test_server, "amr"), Instant::now());
        let mut warm = None;
        for calls in [250, 500, 750, 1000] {
            let shortest = run_calls(&pairs, 10, 10);
            thread::sleep(TRANSACTION_LIFETIME);
            let usage = warm.get_or_insert_with(Usage::now).assert_returns_to_level(512 * KIB);
            let seconds = start.elapsed().as_secs();
            eprintln!(
                "{calls} calls, {seconds} s: {usage}; the shortest burst had {shortest} packets"
            );
        }
        drop((pairs, test_server));
        eprintln!("closed: {}", before.assert_returns_to_level(32 * KIB));
    });
}

fn pairs(test_server: &TestServer, codec: &str) -> Vec<Mutex<[Station; 2]>> {
    let station =
        |index| Station::start(test_server.config(index).set("audio.codecs", codec).unwrap());
    let groups = test_server.server.scenario().groups.len();
    (0..groups).map(|group| Mutex::new([2 * group, 2 * group + 1].map(station))).collect()
}

/// All pairs make their calls at once. Returns the fewest packets that a listener had of any burst.
fn run_calls(pairs: &[Mutex<[Station; 2]>], calls: usize, bursts: usize) -> u32 {
    let speech = &melody()[..millis(BURST_MS)];
    thread::scope(|scope| {
        let talk = |pair: &Mutex<_>| {
            let pair = pair.lock().unwrap();
            (0..calls).map(|first| call(&pair, first, bursts, speech)).min().unwrap()
        };
        let threads: Vec<_> = pairs.iter().map(|pair| scope.spawn(move || talk(pair))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).min().unwrap()
    })
}

fn call(pair: &[Station; 2], first: usize, bursts: usize, speech: &[i16]) -> u32 {
    let burst = |turn: usize| {
        let (talker, listener) = (&pair[turn % 2], &pair[(turn + 1) % 2]);
        talker.talk(speech);
        let heard = listener.hear();
        assert_eq!(heard.number, Some(talker.terminal.status().number));
        // On a busy machine a packet may be too late to play, but it has still come.
        let packets = heard.packets + heard.late;
        assert!(
            packets as usize >= BURST_MS / 20,
            "a burst was cut short: {heard:?}; full sockets have dropped {} datagrams",
            udp_sockets().iter().map(|socket| socket.overflowed).sum::<u64>()
        );
        packets
    };
    let shortest = (first..first + bursts).map(burst).min().unwrap();
    pair[0].terminal.hang_up().unwrap();
    for station in pair {
        station.expect("the end of the call", |event| matches!(event, Event::CallEnded { .. }));
    }
    shortest
}
