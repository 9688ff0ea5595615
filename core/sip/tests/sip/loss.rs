//! Two real endpoints, with datagrams lost, duplicated and reordered between them.

use std::time::{Duration, Instant};

use epoc_sip::{Dialog, Event, Transactions};
use epoc_wire::sip::Method;
use fastrand::Rng;

use crate::endpoint::{THEM, US, request};

#[derive(Clone, Copy, Debug)]
enum Flow {
    Message,
    Call,
    Refused,
    Cancelled,
}

const FLOWS: [(Flow, &[&str]); 4] = [
    (Flow::Message, &["MESSAGE", "MESSAGE 200"]),
    (Flow::Call, &["BYE", "BYE 200", "INVITE", "INVITE 200", "acknowledged"]),
    (Flow::Refused, &["INVITE", "INVITE 486"]),
    (Flow::Cancelled, &["INVITE", "INVITE 487", "cancelled"]),
];

/// Runs until both endpoints are idle. `delays` gives, for the nth datagram, the milliseconds after
/// which each copy of it arrives. Returns the events of both, sorted, and the datagram count.
fn run(flow: Flow, mut delays: impl FnMut(usize) -> Vec<u64>) -> (Vec<String>, usize) {
    let mut now = Instant::now();
    let mut endpoints =
        [(US, 1), (THEM, 2)].map(|(at, seed)| Transactions::new(at, 8, Rng::with_seed(seed)));
    let method = if let Flow::Message = flow { Method::Message } else { Method::Invite };
    endpoints[0].send(now, THEM, request(method), ());
    if let Flow::Cancelled = flow {
        endpoints[0].cancel(now, |()| true);
    }
    let (mut events, mut count, mut in_flight) = (Vec::new(), 0, Vec::new());
    loop {
        for endpoint in &mut endpoints {
            endpoint.handle_timeout(now);
            while let Some(event) = endpoint.poll_event() {
                events.extend(act(flow, now, endpoint, event));
            }
            while let Some(transmit) = endpoint.poll_transmit() {
                let arrivals = delays(count).into_iter().map(|ms| now + Duration::from_millis(ms));
                in_flight.extend(arrivals.map(|at| (at, transmit.clone())));
                count += 1;
            }
        }
        let timers = endpoints.iter().filter_map(Transactions::poll_timeout);
        let Some(next) = in_flight.iter().map(|&(at, _)| at).chain(timers).min() else { break };
        now = next;
        for (_, transmit) in in_flight.extract_if(.., |(at, _)| *at == now) {
            let (endpoint, source) = if transmit.to == US { (0, THEM) } else { (1, US) };
            endpoints[endpoint].handle_datagram(now, source, &transmit.bytes).unwrap();
        }
    }
    events.sort();
    (events, count)
}

fn act(
    flow: Flow,
    now: Instant,
    endpoint: &mut Transactions<()>,
    event: Event<()>,
) -> Option<String> {
    Some(match event {
        Event::Request { id, request, .. } => {
            let status = match flow {
                Flow::Refused => 486,
                Flow::Cancelled => 180,
                Flow::Message | Flow::Call => 200,
            };
            endpoint.respond_with_status(now, id, status);
            request.method.to_string()
        }
        Event::Response { response, .. } if !response.is_final() => return None,
        Event::Response { request, response, .. } => {
            if request.method == Method::Invite && response.is_success() {
                endpoint.send(
                    now,
                    THEM,
                    Dialog::from_response(&request, &response).request(Method::Bye),
                    (),
                );
            }
            format!("{} {}", request.method, response.status)
        }
        Event::Acknowledged { .. } => "acknowledged".into(),
        Event::Cancelled { .. } => "cancelled".into(),
        other => panic!("{flow:?} went wrong: {other:?}"),
    })
}

#[test]
fn each_flow_ends_the_same_with_any_one_or_two_datagrams_lost() {
    for (flow, expected) in FLOWS {
        let (events, count) = run(flow, |_| vec![20]);
        assert_eq!(events, expected);
        for first in 0..count {
            for second in first..count + 3 {
                let (events, _) =
                    run(flow, |n| if n == first || n == second { vec![] } else { vec![20] });
                assert_eq!(events, expected, "{flow:?} without datagrams {first} and {second}");
            }
        }
    }
}

#[test]
fn each_flow_ends_the_same_with_datagrams_lost_duplicated_and_reordered() {
    for (flow, expected) in FLOWS {
        for seed in 0..50 {
            let mut rng = Rng::with_seed(seed);
            let copies = [0, 1, 1, 1, 2];
            let (events, _) =
                run(flow, |_| (0..rng.choice(copies).unwrap()).map(|_| rng.u64(1..900)).collect());
            assert_eq!(events, expected, "{flow:?} with seed {seed}");
        }
    }
}
