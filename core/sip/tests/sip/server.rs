use epoc_sip::{Event, ServerId, TIMEOUT};
use epoc_wire::sip::{Fault, Message, Method, Request};

use crate::endpoint::{Endpoint, THEM, documentation_address, request};

const VIAS: [&str; 2] = ["SIP/2.0/UDP192.0.2.1;branch=z9hG4bKxxxx", "SIP/2.0/UDP 192.0.2.1"];

/// With the same branch, Call-ID and CSeq every time.
fn theirs(method: Method) -> Request {
    request(method).with("Via", VIAS[0])
}

fn deliver(endpoint: &mut Endpoint, request: &Request) -> ServerId {
    endpoint.receive(request.to_bytes());
    match endpoint.events()[..] {
        [Event::Request { id, source: THEM, .. }] => id,
        ref other => panic!("not one request: {other:?}"),
    }
}

#[test]
fn a_retransmission_gets_the_same_answer_and_another_request_with_the_same_ids_does_not() {
    for via in VIAS {
        let mut endpoint = Endpoint::new();
        let text =
            |body: &str| theirs(Method::Message).with("Via", via).with_body("text/plain", body);
        let (first, second) =
            (deliver(&mut endpoint, &text("one")), deliver(&mut endpoint, &text("two")));
        endpoint.receive(text("one").to_bytes());
        assert_eq!(endpoint.sent(), []);
        endpoint.sip.respond_with_status(endpoint.now, first, 200);
        endpoint.sip.respond_with_status(endpoint.now, second, 403);
        endpoint.sip.respond_with_status(endpoint.now, second, 200);
        let answers = endpoint.sent_responses();
        assert!(answers.len() == 2 && answers[0].headers.to_tag().is_some());
        assert_eq!(answers[0].headers.get("Via"), Some(via));

        endpoint.receive(text("one").with("Timestamp", 2).to_bytes());
        endpoint.receive(text("two").to_bytes());
        assert_eq!(endpoint.sent_responses(), answers);
        assert!(endpoint.sip.is_idle());
        endpoint.now += TIMEOUT;
        deliver(&mut endpoint, &text("one"));
    }
}

#[test]
fn the_answer_goes_to_where_the_request_last_came_from() {
    let mut endpoint = Endpoint::new();
    let register = theirs(Method::Register).with("Via", "SIP/2.0/UDP 10.0.0.2;rport");
    let id = deliver(&mut endpoint, &register);
    let moved = documentation_address(50);
    endpoint.sip.handle_datagram(endpoint.now, moved, &register.to_bytes()).unwrap();
    endpoint.sip.respond_with_status(endpoint.now, id, 200);
    let transmit = endpoint.sip.poll_transmit().unwrap();
    let Ok(Message::Response(response)) = Message::parse(&transmit.bytes) else { panic!() };
    assert_eq!(transmit.to, moved);
    assert_eq!(response.headers.via().unwrap().seen_from(), Some(THEM));
}

#[test]
fn a_final_response_to_an_invite_is_retransmitted_until_a_matching_ack() {
    for (status, via, tagged) in [(200, 0, true), (200, 1, false), (486, 0, true), (486, 1, false)]
    {
        let mut endpoint = Endpoint::new();
        let id = deliver(&mut endpoint, &theirs(Method::Invite));
        endpoint.sip.respond_with_status(endpoint.now, id, status);
        let to = endpoint.sent_responses()[0].headers.to().unwrap();
        let ack = theirs(Method::Ack).with("Via", VIAS[via]);
        let ack = if tagged { ack.with("To", to) } else { ack };
        endpoint.receive(ack.clone().with("CSeq", "2 ACK").to_bytes());
        assert_eq!(endpoint.wait(2000), [500, 1500]);

        endpoint.receive(ack.to_bytes());
        endpoint.receive(ack.to_bytes());
        let acknowledged =
            endpoint.events().iter().filter(|e| matches!(e, Event::Acknowledged { .. })).count();
        assert_eq!(acknowledged, usize::from(status == 200));
        assert!(endpoint.sip.is_idle());
    }
}

#[test]
fn a_2xx_with_no_ack_is_reported_after_64_t1() {
    let mut endpoint = Endpoint::new();
    let id = deliver(&mut endpoint, &theirs(Method::Invite));
    endpoint.sip.respond_with_status(endpoint.now, id, 200);
    endpoint.receive(theirs(Method::Invite).to_bytes());
    assert_eq!(endpoint.sent_statuses(), [200, 200]);
    assert_eq!((endpoint.wait(31_999).len(), endpoint.events()), (10, vec![]));
    endpoint.wait(1);
    assert!(
        matches!(endpoint.events()[..], [Event::Unacknowledged { id: lost, .. }] if lost == id)
    );
    assert!(endpoint.sip.is_idle());
}

#[test]
fn a_cancel_ends_only_its_own_pending_invite() {
    for via in VIAS {
        let mut endpoint = Endpoint::new();
        let other_group = theirs(Method::Invite).with("From", "<32820901@192.0.2.1>");
        let (id, other) =
            (deliver(&mut endpoint, &theirs(Method::Invite)), deliver(&mut endpoint, &other_group));
        let cancel = theirs(Method::Cancel).with("Via", via);
        endpoint.receive(cancel.to_bytes());
        let answers = endpoint.sent_responses();
        assert_eq!((answers[0].status, answers[1].status), (200, 487));
        assert_eq!(answers[0].headers.to_tag(), answers[1].headers.to_tag());
        assert!(
            matches!(endpoint.events()[..], [Event::Cancelled { id: ended, .. }] if ended == id)
        );
        assert!(endpoint.sip.unanswered(id).is_none() && endpoint.sip.unanswered(other).is_some());

        endpoint.receive(cancel.to_bytes());
        endpoint.receive(cancel.with("Call-ID", "unknown").to_bytes());
        assert_eq!((endpoint.sent_statuses(), endpoint.events()), (vec![200, 481], vec![]));
    }
}

#[test]
fn a_request_that_the_owner_never_answers_expires() {
    let mut endpoint = Endpoint::new();
    deliver(&mut endpoint, &theirs(Method::Message));
    deliver(&mut endpoint, &theirs(Method::Invite));
    assert_eq!(endpoint.wait(32_000), [200, 32_000], "a 100, then a 408");
    assert!(matches!(endpoint.events()[..], [Event::Cancelled { .. }]));
    endpoint.wait(32_000);
    assert!(endpoint.sip.is_idle());
}

#[test]
fn at_the_limit_a_finished_transaction_is_evicted_or_the_request_gets_503() {
    let mut endpoint = Endpoint::with_limit(2000);
    let nth = |n: usize| theirs(Method::Options).with("Call-ID", n);
    let ids: Vec<_> = (0..2000).map(|n| deliver(&mut endpoint, &nth(n))).collect();
    endpoint.receive(nth(2000).to_bytes());
    endpoint.sip.respond_with_status(endpoint.now, ids[7], 200);
    assert_eq!(endpoint.sent_statuses(), [503, 200]);
    deliver(&mut endpoint, &nth(2000));
    assert!(endpoint.sip.unanswered(ids[0]).is_some());
}

#[test]
fn a_malformed_request_gets_400_and_a_keep_alive_nothing() {
    let mut endpoint = Endpoint::new();
    endpoint.receive("\r\n\r\n");
    let broken = theirs(Method::Bye).with("From", "").to_bytes();
    assert_eq!(endpoint.sip.handle_datagram(endpoint.now, THEM, &broken), Err(Fault::Part("From")));
    assert_eq!(endpoint.sent_statuses(), [400]);
    assert!(endpoint.sip.is_idle());
}
