use fastrand::Rng;

use super::*;

/// Strings that often break parsers and writers.
const PIECES: [&str; 24] = [
    "\r\n",
    "\n",
    "\r",
    "\0",
    " ",
    "\t",
    ";",
    ",",
    "=",
    ":",
    "\"",
    "\\",
    "<",
    ">",
    "@",
    "[",
    "]",
    "%",
    "张",
    "\u{85}",
    "0x",
    "99999999999999999999",
    "tag",
    "pttRequest",
];

fn awkward_text(rng: &mut Rng) -> String {
    (0..rng.usize(1..8)).map(|_| rng.choice(PIECES).unwrap()).collect()
}

fn read_everything(request: &Request) -> String {
    let h = &request.headers;
    let mut stamped = h.clone();
    stamped.stamp_via("192.0.2.7:1".parse().unwrap());
    let extension = h.extension();
    let mut response = request.response(401).with_to_tag("t");
    response.headers.copy_from(h, "WWW-Authenticate");
    let verified: Vec<_> =
        Credentials::all_in(request).iter().map(|c| c.verify(request, "p")).collect();
    format!(
        "{:?}{:?}{:?}",
        (stamped.via(), h.from(), h.to(), h.cseq(), h.expires_of(&request.uri), h.content_type()),
        (CallParameters::from_extension(&extension), extension.challenge(false), extension.cause()),
        (h.control_order(), h.control_token(), verified, DigestChallenge::strongest_in(&response)),
    )
}

#[test]
fn a_damaged_message_never_panics_and_if_read_is_written_with_the_same_meaning() {
    let seed = request_with(
        "m: \"n\" <sip:1@[::1]:5;lr>;expires=5, <2@h>\r\nc: text/plain;charset=\"UNICODE-16\"\r\nEvent: stun\r\n\
         Ptt-Extension: CallType=3H;Rand=abc;SEQL=1;TSAuthCode=0x1;NAME=\"a\";Cause=1\r\n\
         Authorization: Digest username=\"u\", nonce=n, uri=\"sip:h\", response=r, qop=auth, token=1\r\n\
         WWW-Authenticate: Digest realm=\"r\", nonce=\"n\", qop=\"auth\"\r\n\r\nbody",
    );
    let seeds = [
        seed.to_bytes(),
        Response { headers: seed.headers.clone(), ..seed.response(200) }.to_bytes(),
    ];
    let mut rng = Rng::with_seed(1);
    let mut read = 0;
    for round in 0..3000 {
        let mut datagram = seeds[usize::from(round % 4 == 0)].clone();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..datagram.len());
            let end = (at + rng.usize(..6)).min(datagram.len());
            let noise =
                if rng.bool() { awkward_text(&mut rng).into_bytes() } else { vec![rng.u8(..)] };
            datagram.splice(at..end, noise);
        }
        let Ok(message) = Message::parse(&datagram) else { continue };
        let again = Message::parse(&message.to_bytes()).unwrap();
        assert_eq!(again.to_bytes(), message.to_bytes());
        if let (Message::Request(first), Message::Request(again)) = (&message, &again) {
            assert_eq!(read_everything(first), read_everything(again));
            read += 1;
        }
    }
    assert!(read > 500, "only {read} damaged requests were read");
}

#[test]
fn a_users_text_adds_no_header_and_no_parameter() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..1000 {
        let text = awkward_text(&mut rng);
        let uri = Uri::new(number("1"), &format!("h{text}"));
        let mut from = Address::new(uri.clone()).with_param("note", &text).with_tag("t");
        from.name = Some(text.clone());
        let extension = Extension::new(Service::Call).with("NAME", &text).with("e2ee", 1);
        let mut body = vec![0; rng.usize(..40)];
        rng.fill(&mut body);
        let sent = Request::new(Method::Invite, uri.clone(), &from, &from, "c", 1)
            .with("Via", "SIP/2.0/UDP h")
            .with("Subject", &text)
            .with_extension(&extension)
            .with_body(&text, body);

        let mut read = request(sent.to_bytes());
        read.headers.remove("Content-Length");
        assert_eq!(read, sent, "{text:?}");
        assert_eq!(read.headers.from().map(|f| f.uri), Some(uri), "{text:?}");
        assert_eq!(read.headers.from_tag().as_deref(), Some("t"), "{text:?}");
        assert_eq!(read.headers.extension(), extension, "{text:?}");
        assert_eq!(read.headers.get("Ptt-Extension").unwrap().matches(';').count(), 2, "{text:?}");
    }
}
