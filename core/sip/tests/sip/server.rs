use epoc_sip::{Event, ServerId, TIMEOUT};
use epoc_wire::sip::{Fault, Message, Method, Request};

use crate::end::{End, THEM, documentation_address, request};

const VIAS: [&str; 2] = ["SIP/2.0/UDP192.0.2.1;branch=z9hG4bKxxxx", "SIP/2.0/UDP 192.0.2.1"];

/// With the same branch, Call-ID and CSeq every time.
fn theirs(method: Method) -> Request {
    request(method).with("Via", VIAS[0])
}

fn deliver(end: &mut End, request: &Request) -> ServerId {
    end.receive(request.to_bytes());
    match end.events()[..] {
        [Event::Request { id, source: THEM, .. }] => id,
        ref other => panic!("not one request: {other:?}"),
    }
}

#[test]
fn a_repeat_gets_the_same_answer_and_another_request_with_the_same_ids_does_not() {
    for via in VIAS {
        let mut end = End::new();
        let text =
            |body: &str| theirs(Method::Message).with("Via", via).with_body("text/plain", body);
        let (first, second) = (deliver(&mut end, &text("one")), deliver(&mut end, &text("two")));
        end.receive(text("one").to_bytes());
        assert_eq!(end.sent(), []);
        end.sip.respond_with_status(end.now, first, 200);
        end.sip.respond_with_status(end.now, second, 403);
        end.sip.respond_with_status(end.now, second, 200);
        let answers = end.sent_responses();
        assert!(answers.len() == 2 && answers[0].headers.to_tag().is_some());
        assert_eq!(answers[0].headers.get("Via"), Some(via));

        end.receive(text("one").with("Timestamp", 2).to_bytes());
        end.receive(text("two").to_bytes());
        assert_eq!(end.sent_responses(), answers);
        assert!(end.sip.is_idle());
        end.now += TIMEOUT;
        deliver(&mut end, &text("one"));
    }
}

#[test]
fn the_answer_goes_to_where_the_request_last_came_from() {
    let mut end = End::new();
    let register = theirs(Method::Register).with("Via", "SIP/2.0/UDP 10.0.0.2;rport");
    let id = deliver(&mut end, &register);
    let moved = documentation_address(50);
    end.sip.handle_datagram(end.now, moved, &register.to_bytes()).unwrap();
    end.sip.respond_with_status(end.now, id, 200);
    let transmit = end.sip.poll_transmit().unwrap();
    let Ok(Message::Response(response)) = Message::parse(&transmit.bytes) else { panic!() };
    assert_eq!(transmit.to, moved);
    assert_eq!(response.headers.via().unwrap().seen_from(), Some(THEM));
}

#[test]
fn a_final_response_to_an_invite_is_repeated_until_any_fitting_ack() {
    for (status, via, tagged) in [(200, 0, true), (200, 1, false), (486, 0, true), (486, 1, false)]
    {
        let mut end = End::new();
        let id = deliver(&mut end, &theirs(Method::Invite));
        end.sip.respond_with_status(end.now, id, status);
        let to = end.sent_responses()[0].headers.to().unwrap();
        let ack = theirs(Method::Ack).with("Via", VIAS[via]);
        let ack = if tagged { ack.with("To", to) } else { ack };
        end.receive(ack.clone().with("CSeq", "2 ACK").to_bytes());
        assert_eq!(end.wait(2000), [500, 1500]);

        end.receive(ack.to_bytes());
        end.receive(ack.to_bytes());
        let acknowledged =
            end.events().iter().filter(|e| matches!(e, Event::Acknowledged { .. })).count();
        assert_eq!(acknowledged, usize::from(status == 200));
        assert!(end.sip.is_idle());
    }
}

#[test]
fn a_2xx_with_no_ack_is_reported_after_64_t1() {
    let mut end = End::new();
    let id = deliver(&mut end, &theirs(Method::Invite));
    end.sip.respond_with_status(end.now, id, 200);
    end.receive(theirs(Method::Invite).to_bytes());
    assert_eq!(end.sent_statuses(), [200, 200]);
    assert_eq!((end.wait(31_999).len(), end.events()), (10, vec![]));
    end.wait(1);
    assert!(matches!(end.events()[..], [Event::Unacknowledged { id: lost, .. }] if lost == id));
    assert!(end.sip.is_idle());
}

#[test]
fn a_cancel_ends_only_its_own_pending_invite() {
    for via in VIAS {
        let mut end = End::new();
        let other_group = theirs(Method::Invite).with("From", "<32820901@192.0.2.1>");
        let (id, other) =
            (deliver(&mut end, &theirs(Method::Invite)), deliver(&mut end, &other_group));
        let cancel = theirs(Method::Cancel).with("Via", via);
        end.receive(cancel.to_bytes());
        let answers = end.sent_responses();
        assert_eq!((answers[0].status, answers[1].status), (200, 487));
        assert_eq!(answers[0].headers.to_tag(), answers[1].headers.to_tag());
        assert!(matches!(end.events()[..], [Event::Cancelled { id: ended, .. }] if ended == id));
        assert!(end.sip.unanswered(id).is_none() && end.sip.unanswered(other).is_some());

        end.receive(cancel.to_bytes());
        end.receive(cancel.with("Call-ID", "unknown").to_bytes());
        assert_eq!((end.sent_statuses(), end.events()), (vec![200, 481], vec![]));
    }
}

#[test]
fn a_request_that_the_owner_forgets_does_not_stay_for_ever() {
    let mut end = End::new();
    deliver(&mut end, &theirs(Method::Message));
    deliver(&mut end, &theirs(Method::Invite));
    assert_eq!(end.wait(32_000), [200, 32_000], "a 100, then a 408");
    assert!(matches!(end.events()[..], [Event::Cancelled { .. }]));
    end.wait(32_000);
    assert!(end.sip.is_idle());
}

#[test]
fn past_the_limit_finished_transactions_give_way_and_then_comes_503() {
    let mut end = End::with_limit(2000);
    let nth = |n: usize| theirs(Method::Options).with("Call-ID", n);
    let ids: Vec<_> = (0..2000).map(|n| deliver(&mut end, &nth(n))).collect();
    end.receive(nth(2000).to_bytes());
    end.sip.respond_with_status(end.now, ids[7], 200);
    assert_eq!(end.sent_statuses(), [503, 200]);
    deliver(&mut end, &nth(2000));
    assert!(end.sip.unanswered(ids[0]).is_some());
}

#[test]
fn a_malformed_request_gets_400_and_a_keep_alive_nothing() {
    let mut end = End::new();
    end.receive("\r\n\r\n");
    let broken = theirs(Method::Bye).with("From", "").to_bytes();
    assert_eq!(end.sip.handle_datagram(end.now, THEM, &broken), Err(Fault::Part("From")));
    assert_eq!(end.sent_statuses(), [400]);
    assert!(end.sip.is_idle());
}
