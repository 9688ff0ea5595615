use std::time::Duration;

use super::*;
use crate::ControlOrder;

#[test]
fn addresses_are_written_in_canonical_form() {
    for (text, clean, digits) in [
        ("<328100@h>", "<sip:328100@h>", Some("328100")),
        ("sip:1@h:5070;tag=a=", "<sip:1@h:5070>;tag=a=", Some("1")),
        (r#""a <b>; \"c\"" <sip:1@h>;"#, r#""a <b>; \"c\"" <sip:1@h>"#, Some("1")),
        ("指挥 <SIP:1:secret@h?subject=x>", "\"指挥\" <sip:1@h>", Some("1")),
        ("<sip:1;ctx=x@[2001:db8::1]:5062;lr>", "<sip:1;ctx=x@[2001:db8::1]:5062;lr>", Some("1")),
        ("<sip:1@2001:db8::1>", "<sip:1@[2001:db8::1]>", Some("1")),
        ("sip:1@h;id=\"<urn:x>\"", "<sip:1@h>;id=\"<urn:x>\"", Some("1")),
        ("<tel:328100>", "<tel:328100>", Some("328100")),
        ("<sip:é@h>", "<sip:%C3%A9@h>", None),
        ("<sip:192.0.2.1>", "<sip:192.0.2.1>", None),
    ] {
        let address = Address::parse(text).unwrap();
        assert_eq!((&*address.to_string(), address.number()), (clean, digits.map(number)));
    }
    for text in ["", "*", "<sip:>", "<sip:1@h:99999>", "<sip:1@h/x>"] {
        assert_eq!(Address::parse(text), None, "{text}");
    }
}

#[test]
fn uris_are_built_from_hosts_and_socket_addresses() {
    let uri = Uri::at(number("7"), "[fe80::1%3]:5062".parse().unwrap());
    assert_eq!((&*uri.to_string(), uri.host()), ("sip:7@[fe80::1]:5062", "fe80::1"));
    assert_eq!(Uri::new(None, "::1").socket_addr(), "[::1]:5060".parse().ok());
    assert_eq!(Uri::new(None, "ptt.example:5070").port(), Some(5070));
}

#[test]
fn lists_split_only_outside_quotes_and_brackets() {
    let headers =
        request_with("Route: \"a,b\" <sip:x,y@p;lr>, <sip:q>\r\nroute: <sip:r;LR=on>").headers;
    let routes: Vec<_> = headers.addresses("Route").map(|r| r.uri.is_loose_router()).collect();
    assert_eq!(routes, [true, false, true]);
}

#[test]
fn the_source_is_written_into_a_via_only_on_request() {
    let source = "[2001:db8::7]:4000".parse().unwrap();
    let mut plain = request(CLEAN);
    plain.headers.stamp_via(source);
    assert_eq!(plain, request(CLEAN));
    assert_eq!(plain.headers.via().unwrap().seen_from(), None);

    let mut asking = request(CLEAN.replace("bK1", "bK1;rport, SIP/2.0/UDP b"));
    asking.headers.stamp_via(source);
    let via = asking.headers.via().unwrap();
    assert_eq!((via.branch(), via.seen_from()), (Some("z9hG4bK1"), Some(source)));
    assert_eq!(asking.headers.items("Via").nth(1), Some("SIP/2.0/UDP b"));
}

#[test]
fn our_binding_is_found_among_those_that_a_registrar_lists() {
    let ours = Uri::new(number("1"), "192.0.2.9:5060");
    for (lines, seconds) in [
        ("Subject: nothing", None),
        ("Expires: 60", Some(60)),
        ("Expires: 99999999999999999999999", Some(u32::MAX.into())),
        ("Expires: 60\r\nContact: <sip:1@192.0.2.9>", Some(60)),
        ("Expires: 60\r\nm: <sip:1@old>;expires=5, <sip:1@192.0.2.9>;Expires=90", Some(90)),
        ("m: <sip:1@gone>;expires=0, <sip:1@nat>;expires=30, <sip:1@old>;expires=90", Some(30)),
    ] {
        let granted = request_with(lines).headers.expires_of(&ours);
        assert_eq!(granted, seconds.map(Duration::from_secs), "{lines}");
    }
}

#[test]
fn times_and_content_type_are_read() {
    let headers = request_with(
        "Retry-After: 18 (busy);duration=9\r\nMin-Expires: 600\r\nExpires: 5\r\nm: <1@h>;expires=0\r\n\
         c: Application/ serverURL +xml; Charset = \"UTF-8\"",
    )
    .headers;
    let times = [headers.retry_after(), headers.min_expires(), headers.expires()];
    assert_eq!(times, [18, 600, 0].map(|seconds| Some(Duration::from_secs(seconds))));
    let ContentType { media_type, charset } = headers.content_type().unwrap();
    assert_eq!((&*media_type, charset.as_deref()), ("application/serverurl+xml", Some("UTF-8")));
}

#[test]
fn an_order_and_its_token_round_trip() {
    let token = vec![0x05, 0xc2, 0xff];
    let sent = request(request(CLEAN).with_control(ControlOrder::Kill, &token).to_bytes());
    assert_eq!(sent.headers.get("Authorization"), Some("token=05c2ff"));
    assert_eq!(sent.headers.control_order(), Some(ControlOrder::Kill));
    for value in
        ["token=05c2ff", "Token = \"5C2FF\";", "Digest a=b, token=0x05c2ff", "X token=5c2ff"]
    {
        let headers = request_with(&format!("o: STUN ;id=1\r\nAuthorization: {value}")).headers;
        assert_eq!(headers.control_order(), Some(ControlOrder::Stun));
        assert_eq!(headers.control_token().as_ref(), Some(&token), "{value}");
    }
    for value in ["token=", "token=0x", "token=xx", "mytoken=05"] {
        let headers = request_with(&format!("Event: stunning\r\nAuthorization: {value}")).headers;
        assert_eq!((headers.control_order(), headers.control_token()), (None, None), "{value}");
    }
}
