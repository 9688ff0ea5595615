use std::time::Duration;

use epoc_sip::{Event, RetryPolicy, TIMEOUT};
use epoc_wire::sip::{Method, Request};

use crate::endpoint::{Endpoint, THEM, documentation_address, request};

fn answer(request: &Request, status: u16, tag: &str) -> Vec<u8> {
    request.response(status).with_to_tag(tag).to_bytes()
}

/// Completes one request whose response takes this long, and returns the times of its retransmissions.
fn exchange(endpoint: &mut Endpoint, milliseconds: u64) -> Vec<u128> {
    let sent = endpoint.send(request(Method::Options));
    let retransmissions = endpoint.wait(milliseconds);
    endpoint.receive(answer(&sent, 200, "t"));
    assert!(matches!(endpoint.events()[..], [Event::Response { label: "label", .. }]));
    retransmissions
}

#[test]
fn an_unanswered_request_is_retransmitted_up_to_t2_and_times_out() {
    for method in [Method::Register, Method::Invite] {
        let mut endpoint = Endpoint::new();
        let sent = endpoint.send(request(method));
        assert!(sent.headers.get("Via").unwrap().ends_with(";rport"));
        let retransmissions =
            [500, 1500, 3500, 7500, 11_500, 15_500, 19_500, 23_500, 27_500, 31_500];
        assert_eq!(endpoint.wait(31_999), retransmissions);
        assert_eq!((endpoint.events(), endpoint.wait(1)), (vec![], vec![]));
        assert!(matches!(endpoint.events()[..], [Event::Timeout { label: "label", .. }]));
        assert!(endpoint.sip.is_idle());
    }
}

#[test]
fn the_first_retransmission_follows_the_measured_round_trip() {
    for (round_trip, first) in [(1, 100), (120, 240), (400, 500)] {
        let mut endpoint = Endpoint::new();
        exchange(&mut endpoint, round_trip);
        assert_eq!(endpoint.sip.round_trip(), Some(Duration::from_millis(round_trip)));
        assert_eq!(exchange(&mut endpoint, 1500)[..2], [first, 3 * first]);
        assert_eq!(
            endpoint.sip.round_trip(),
            Some(Duration::from_millis(round_trip)),
            "Karn's rule"
        );
    }
}

#[test]
fn a_path_that_has_become_slow_is_measured_again() {
    let mut endpoint = Endpoint::new();
    exchange(&mut endpoint, 10);
    let retransmissions = [(); 3].map(|()| exchange(&mut endpoint, 350).len());
    assert_eq!(retransmissions, [2, 1, 0]);
    assert!(endpoint.sip.round_trip() > Some(Duration::from_millis(10)));
}

#[test]
fn a_round_trip_over_t1_is_measured_although_every_request_is_retransmitted() {
    let mut endpoint = Endpoint::new();
    for (round_trip, exchanges) in [(6000, 1), (40, 1), (800, 2), (3000, 2), (40, 1)] {
        (0..exchanges).for_each(|_| drop(exchange(&mut endpoint, round_trip)));
        assert_eq!(endpoint.sip.round_trip(), Some(Duration::from_millis(round_trip)));
    }
}

#[test]
fn a_provisional_response_does_not_stop_the_time_out() {
    let mut endpoint = Endpoint::new();
    let message = endpoint.send(request(Method::Message));
    endpoint.receive(answer(&message, 183, "t"));
    assert_eq!(endpoint.wait(32_000)[..3], [500, 4500, 8500]);
    assert!(matches!(endpoint.events()[..], [Event::Response { .. }, Event::Timeout { .. }]));

    let invite = endpoint.send(request(Method::Invite));
    endpoint.receive(answer(&invite, 100, "t"));
    assert_eq!(endpoint.wait(31_999), []);
    endpoint.sip.handle_timeout(endpoint.now + Duration::from_millis(1));
    assert_eq!(endpoint.sent_request().method, Method::Cancel);
    assert!(matches!(endpoint.events()[..], [Event::Response { .. }, Event::Timeout { .. }]));
}

#[test]
fn a_probe_is_sent_once_and_gives_up_early() {
    let mut endpoint = Endpoint::new();
    let policy = RetryPolicy { timeout: Duration::from_secs(2), retransmit: false };
    endpoint.sip.send_with(endpoint.now, THEM, request(Method::Options), "probe", policy);
    endpoint.sent_request();
    assert_eq!(endpoint.wait(2000), []);
    assert!(matches!(endpoint.events()[..], [Event::Timeout { label: "probe", .. }]));
}

#[test]
fn retransmissions_missed_in_a_suspend_are_skipped() {
    let mut endpoint = Endpoint::new();
    endpoint.send(request(Method::Register));
    endpoint.now += Duration::from_secs(20);
    endpoint.sip.handle_timeout(endpoint.now);
    assert_eq!(endpoint.sent().len(), 1);
    assert!(endpoint.sip.poll_timeout() > Some(endpoint.now));
    endpoint.sip.handle_timeout(endpoint.now + Duration::from_secs(3600));
    assert_eq!((endpoint.sent().len(), endpoint.events().len()), (0, 1));
}

#[test]
fn after_a_network_change_pending_requests_are_retransmitted_unchanged() {
    let mut endpoint = Endpoint::new();
    let first = endpoint.send(request(Method::Message));
    endpoint.wait(10_000);
    endpoint.sip.set_sent_by(documentation_address(77));
    endpoint.sip.resend_pending(endpoint.now);
    assert_eq!(endpoint.sent_request(), first);
    assert_eq!(endpoint.wait(1500), [500, 1500]);
    let via = endpoint.send(first).headers.via().unwrap();
    assert_eq!(via.sent_by(), Some(documentation_address(77)));
}

#[test]
fn a_response_matches_with_a_wrong_call_id_or_no_branch_but_not_a_wrong_branch() {
    for (header, value, matches) in [
        ("Call-ID", "another", true),
        ("Via", "SIP/2.0/UDP 192.0.2.9", true),
        ("Via", "SIP/2.0/UDP 192.0.2.9;branch=z9hG4bKother", false),
        ("CSeq", "1 BYE", false),
    ] {
        let mut endpoint = Endpoint::new();
        let response = endpoint.send(request(Method::Register)).response(200).with(header, value);
        endpoint.receive(response.to_bytes());
        endpoint.receive(response.to_bytes());
        assert_eq!(
            (endpoint.events().len(), endpoint.sip.is_idle()),
            (matches.into(), matches),
            "{value}"
        );
    }
}

#[test]
fn every_final_response_to_an_invite_is_acknowledged_and_reported_once() {
    for status in [200, 486] {
        let mut endpoint = Endpoint::new();
        let invite = endpoint.send(request(Method::Invite).with("Authorization", "signed"));
        let acks = [(); 2].map(|()| {
            endpoint.receive(answer(&invite, status, "t"));
            endpoint.sent_request()
        });
        let [ack, again] = acks;
        assert_eq!(ack, again);
        assert_eq!(ack.headers.get("CSeq"), Some("1 ACK"));
        assert_eq!(ack.headers.to_tag().as_deref(), Some("t"));
        assert_eq!(ack.headers.via() == invite.headers.via(), status == 486);
        assert_eq!(ack.headers.get("Authorization").is_some(), status == 200);
        assert_eq!(endpoint.events().len(), 1);
        assert!(endpoint.sip.is_idle(), "a finished transaction needs no wake-up");

        endpoint.now += TIMEOUT;
        endpoint.receive(answer(&invite, status, "t"));
        assert_eq!(endpoint.sent(), [], "it has been forgotten");
    }
}

#[test]
fn a_2xx_that_nobody_waits_for_is_acknowledged_and_unwanted() {
    let endings: [fn(&mut Endpoint, &Request); 3] = [
        |endpoint, invite| endpoint.receive(answer(invite, 200, "first fork")),
        |endpoint, _| endpoint.sip.abandon(endpoint.now, |_| true),
        |endpoint, _| drop(endpoint.wait(32_000)),
    ];
    for ending in endings {
        let mut endpoint = Endpoint::new();
        let invite = endpoint.send(request(Method::Invite));
        ending(&mut endpoint, &invite);
        drop((endpoint.sent(), endpoint.events()));
        for _ in 0..2 {
            endpoint.receive(answer(&invite, 200, "late"));
            assert_eq!(endpoint.sent_request().headers.to_tag().as_deref(), Some("late"));
        }
        assert!(matches!(endpoint.events()[..], [Event::Unwanted { .. }]));
    }
}

#[test]
fn abandoning_withdraws_events_not_yet_polled() {
    let mut endpoint = Endpoint::new();
    let invite = endpoint.send(request(Method::Invite));
    endpoint.sip.send(endpoint.now, THEM, request(Method::Message), "other");
    endpoint.receive(answer(&invite, 180, "t"));
    endpoint.receive(answer(&invite, 200, "t"));
    endpoint.sip.abandon(endpoint.now, |&label| label == "label");
    assert!(matches!(endpoint.events()[..], [Event::Unwanted { .. }]));
    assert!(endpoint.sip.is_pending(|&label| label == "other"));
}

#[test]
fn cancel_waits_for_a_provisional_response() {
    let mut endpoint = Endpoint::new();
    let invite = endpoint.send(request(Method::Invite));
    endpoint.sip.cancel(endpoint.now, |_| true);
    assert_eq!(endpoint.sent(), []);
    endpoint.receive(answer(&invite, 100, "t"));
    let cancel = endpoint.sent_request();
    assert_eq!(cancel.headers.get("CSeq"), Some("1 CANCEL"));
    assert_eq!((cancel.headers.via(), cancel.headers.to_tag()), (invite.headers.via(), None));
    endpoint.receive(answer(&invite, 180, "t"));
    endpoint.receive(answer(&cancel, 200, "t"));
    endpoint.receive(answer(&invite, 487, "t"));
    assert_eq!(endpoint.sent_request().method, Method::Ack);
    assert_eq!(endpoint.events().len(), 3, "the 200 to the CANCEL is not the owner's concern");
    assert!(endpoint.sip.is_idle());
}

#[test]
fn a_full_table_refuses_our_request_with_503() {
    let mut endpoint = Endpoint::with_limit(1);
    endpoint.send(request(Method::Message));
    endpoint.sip.send(endpoint.now, THEM, request(Method::Message), "extra");
    let events = endpoint.events();
    assert!(
        matches!(&events[..], [Event::Response { label: "extra", response, .. }] if response.status == 503)
    );
    endpoint.sip.clear();
    assert!(endpoint.sip.is_idle());
}
