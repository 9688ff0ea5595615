use epoc_sip::{Dialog, OutOfOrder};
use epoc_wire::sip::{Method, Request};

use crate::endpoint::{Endpoint, request};

/// The caller's and the callee's view of one call.
fn both_sides(record_route: &str) -> (Dialog, Dialog) {
    let invite =
        request(Method::Invite).with("Contact", "<1@caller>").with("Record-Route", record_route);
    let callee = Dialog::from_request(&invite, "callee");
    let answer =
        callee.response(&invite, 200).with("Contact", "<2@callee>").with("Call-ID", "wrong");
    (Dialog::from_response(&invite, &answer), callee)
}

fn path(request: &Request) -> Vec<String> {
    let routes = request.headers.addresses("Route").map(|route| route.uri);
    [request.uri.clone()].into_iter().chain(routes).map(|uri| uri.host().to_owned()).collect()
}

#[test]
fn requests_follow_loose_and_strict_routes() {
    let (mut caller, mut callee) = both_sides("<sip:far;lr>, <sip:near;lr>");
    assert_eq!(path(&caller.request(Method::Bye)), ["callee", "near", "far"]);
    assert_eq!(path(&callee.request(Method::Bye)), ["caller", "far", "near"]);
    let (mut caller, _) = both_sides("<sip:far;lr>, <sip:near>");
    assert_eq!(path(&caller.request(Method::Bye)), ["near", "far", "callee"]);
}

#[test]
fn the_ack_of_a_re_invite_keeps_the_route_set_and_takes_the_new_target() {
    for (record_route, expected) in [
        ("", &["moved"][..]),
        ("<sip:far;lr>, <sip:near;lr>", &["moved", "near", "far"]),
        ("<sip:far;lr>, <sip:near>", &["near", "far", "moved"]),
    ] {
        let (mut caller, mut endpoint) = (both_sides(record_route).0, Endpoint::new());
        let invite = endpoint.send(caller.request(Method::Invite));
        let answer = invite.response(200).with("Contact", "<2@moved>");
        endpoint.receive(answer.to_bytes());
        assert_eq!(path(&endpoint.sent_request()), expected);
        caller.handle_response(&invite, &answer);
        assert_eq!(path(&caller.request(Method::Bye)), expected);
    }
}

#[test]
fn only_a_bye_matches_without_our_tag() {
    let (caller, mut callee) = both_sides("");
    let bye = callee.request(Method::Bye);
    assert!(caller.matches(&bye) && !callee.matches(&bye));
    assert!(caller.matches(&bye.clone().with("To", "<1@h>")));
    assert!(!caller.matches(&callee.request(Method::Invite).with("To", "<1@h>")));
    for (header, value) in [("To", "<1@h>;tag=x"), ("From", "<2@h>;tag=x"), ("Call-ID", "x")] {
        assert!(!caller.matches(&bye.clone().with(header, value)), "{header}");
    }
}

#[test]
fn an_out_of_order_request_is_refused_and_changes_nothing() {
    let (mut caller, mut callee) = both_sides("");
    let older = caller.request(Method::Invite).with("Contact", "<1@older>");
    let newer = caller.request(Method::Invite).with("Contact", "<1@newer>");
    assert_eq!((older.cseq(), newer.cseq()), (2, 3));
    assert_eq!(callee.handle_request(&newer), Ok(()));
    assert_eq!(callee.handle_request(&older), Err(OutOfOrder));
    assert_eq!(path(&callee.request(Method::Bye)), ["newer"]);
}

#[test]
fn a_challenge_uses_up_a_sequence_number() {
    let (mut caller, _) = both_sides("");
    let bye = caller.request(Method::Bye);
    caller.handle_response(&bye, &bye.response(407));
    assert_eq!(caller.request(Method::Bye).cseq(), bye.cseq() + 2);
}
