use std::time::Duration;

use epoc_sip::{Event, RetryPolicy, TIMEOUT};
use epoc_wire::sip::{Method, Request};

use crate::end::{End, THEM, documentation_address, request};

fn answer(request: &Request, status: u16, tag: &str) -> Vec<u8> {
    request.response(status).with_to_tag(tag).to_bytes()
}

/// Completes one request whose answer takes this long, and returns when it was sent again.
fn exchange(end: &mut End, milliseconds: u64) -> Vec<u128> {
    let sent = end.send(request(Method::Options));
    let repeats = end.wait(milliseconds);
    end.receive(answer(&sent, 200, "t"));
    assert!(matches!(end.events()[..], [Event::Response { label: "label", .. }]));
    repeats
}

#[test]
fn an_unanswered_request_is_repeated_up_to_t2_and_times_out() {
    for method in [Method::Register, Method::Invite] {
        let mut end = End::new();
        let sent = end.send(request(method));
        assert!(sent.headers.get("Via").unwrap().ends_with(";rport"));
        let repeats = [500, 1500, 3500, 7500, 11_500, 15_500, 19_500, 23_500, 27_500, 31_500];
        assert_eq!(end.wait(31_999), repeats);
        assert_eq!((end.events(), end.wait(1)), (vec![], vec![]));
        assert!(matches!(end.events()[..], [Event::Timeout { label: "label", .. }]));
        assert!(end.sip.is_idle());
    }
}

#[test]
fn the_first_repeat_follows_the_measured_round_trip() {
    for (round_trip, first) in [(1, 100), (120, 240), (400, 500)] {
        let mut end = End::new();
        exchange(&mut end, round_trip);
        assert_eq!(end.sip.round_trip(), Some(Duration::from_millis(round_trip)));
        assert_eq!(exchange(&mut end, 1500)[..2], [first, 3 * first]);
        assert_eq!(end.sip.round_trip(), Some(Duration::from_millis(round_trip)), "Karn's rule");
    }
}

#[test]
fn a_path_that_has_become_slow_is_measured_again() {
    let mut end = End::new();
    exchange(&mut end, 10);
    let repeats = [(); 3].map(|()| exchange(&mut end, 350).len());
    assert_eq!(repeats, [2, 1, 0]);
    assert!(end.sip.round_trip() > Some(Duration::from_millis(10)));
}

#[test]
fn a_provisional_response_does_not_stop_the_time_out() {
    let mut end = End::new();
    let message = end.send(request(Method::Message));
    end.receive(answer(&message, 183, "t"));
    assert_eq!(end.wait(32_000)[..3], [500, 4500, 8500]);
    assert!(matches!(end.events()[..], [Event::Response { .. }, Event::Timeout { .. }]));

    let invite = end.send(request(Method::Invite));
    end.receive(answer(&invite, 100, "t"));
    assert_eq!(end.wait(31_999), []);
    end.sip.handle_timeout(end.now + Duration::from_millis(1));
    assert_eq!(end.sent_request().method, Method::Cancel);
    assert!(matches!(end.events()[..], [Event::Response { .. }, Event::Timeout { .. }]));
}

#[test]
fn a_probe_is_sent_once_and_gives_up_early() {
    let mut end = End::new();
    let patience = RetryPolicy { timeout: Duration::from_secs(2), retransmit: false };
    end.sip.send_with(end.now, THEM, request(Method::Options), "probe", patience);
    end.sent_request();
    assert_eq!(end.wait(2000), []);
    assert!(matches!(end.events()[..], [Event::Timeout { label: "probe", .. }]));
}

#[test]
fn a_suspend_is_not_made_up_for() {
    let mut end = End::new();
    end.send(request(Method::Register));
    end.now += Duration::from_secs(20);
    end.sip.handle_timeout(end.now);
    assert_eq!(end.sent().len(), 1);
    assert!(end.sip.poll_timeout() > Some(end.now));
    end.sip.handle_timeout(end.now + Duration::from_secs(3600));
    assert_eq!((end.sent().len(), end.events().len()), (0, 1));
}

#[test]
fn after_a_network_change_pending_requests_go_again_unchanged() {
    let mut end = End::new();
    let first = end.send(request(Method::Message));
    end.wait(10_000);
    end.sip.set_sent_by(documentation_address(77));
    end.sip.resend_pending(end.now);
    assert_eq!(end.sent_request(), first);
    assert_eq!(end.wait(1500), [500, 1500]);
    let via = end.send(first).headers.via().unwrap();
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
        let mut end = End::new();
        let response = end.send(request(Method::Register)).response(200).with(header, value);
        end.receive(response.to_bytes());
        end.receive(response.to_bytes());
        assert_eq!((end.events().len(), end.sip.is_idle()), (matches.into(), matches), "{value}");
    }
}

#[test]
fn every_final_response_to_an_invite_is_acknowledged_and_reported_once() {
    for status in [200, 486] {
        let mut end = End::new();
        let invite = end.send(request(Method::Invite).with("Authorization", "signed"));
        let acks = [(); 2].map(|()| {
            end.receive(answer(&invite, status, "t"));
            end.sent_request()
        });
        let [ack, again] = acks;
        assert_eq!(ack, again);
        assert_eq!(ack.headers.get("CSeq"), Some("1 ACK"));
        assert_eq!(ack.headers.to_tag().as_deref(), Some("t"));
        assert_eq!(ack.headers.via() == invite.headers.via(), status == 486);
        assert_eq!(ack.headers.get("Authorization").is_some(), status == 200);
        assert_eq!(end.events().len(), 1);
        assert!(end.sip.is_idle(), "a finished transaction needs no wake-up");

        end.now += TIMEOUT;
        end.receive(answer(&invite, status, "t"));
        assert_eq!(end.sent(), [], "it has been forgotten");
    }
}

#[test]
fn a_2xx_that_nobody_waits_for_is_acknowledged_and_unwanted() {
    let endings: [fn(&mut End, &Request); 3] = [
        |end, invite| end.receive(answer(invite, 200, "first fork")),
        |end, _| end.sip.abandon(end.now, |_| true),
        |end, _| drop(end.wait(32_000)),
    ];
    for ending in endings {
        let mut end = End::new();
        let invite = end.send(request(Method::Invite));
        ending(&mut end, &invite);
        drop((end.sent(), end.events()));
        for _ in 0..2 {
            end.receive(answer(&invite, 200, "late"));
            assert_eq!(end.sent_request().headers.to_tag().as_deref(), Some("late"));
        }
        assert!(matches!(end.events()[..], [Event::Unwanted { .. }]));
    }
}

#[test]
fn abandoning_withdraws_events_not_yet_polled() {
    let mut end = End::new();
    let invite = end.send(request(Method::Invite));
    end.sip.send(end.now, THEM, request(Method::Message), "other");
    end.receive(answer(&invite, 180, "t"));
    end.receive(answer(&invite, 200, "t"));
    end.sip.abandon(end.now, |&label| label == "label");
    assert!(matches!(end.events()[..], [Event::Unwanted { .. }]));
    assert!(end.sip.is_pending(|&label| label == "other"));
}

#[test]
fn cancel_waits_for_a_provisional_response() {
    let mut end = End::new();
    let invite = end.send(request(Method::Invite));
    end.sip.cancel(end.now, |_| true);
    assert_eq!(end.sent(), []);
    end.receive(answer(&invite, 100, "t"));
    let cancel = end.sent_request();
    assert_eq!(cancel.headers.get("CSeq"), Some("1 CANCEL"));
    assert_eq!((cancel.headers.via(), cancel.headers.to_tag()), (invite.headers.via(), None));
    end.receive(answer(&invite, 180, "t"));
    end.receive(answer(&cancel, 200, "t"));
    end.receive(answer(&invite, 487, "t"));
    assert_eq!(end.sent_request().method, Method::Ack);
    assert_eq!(end.events().len(), 3, "the 200 to the CANCEL is not the owner's concern");
    assert!(end.sip.is_idle());
}

#[test]
fn a_full_table_refuses_our_request_with_503() {
    let mut end = End::with_limit(1);
    end.send(request(Method::Message));
    end.sip.send(end.now, THEM, request(Method::Message), "extra");
    let events = end.events();
    assert!(
        matches!(&events[..], [Event::Response { label: "extra", response, .. }] if response.status == 503)
    );
    end.sip.clear();
    assert!(end.sip.is_idle());
}
