use super::*;

#[test]
fn a_clean_request_is_written_as_it_came() {
    assert_eq!(request(CLEAN).to_bytes(), CLEAN.as_bytes());
}

#[test]
fn nonconforming_forms_read_like_the_clean_one() {
    let meaning = |request: Request| {
        let Request { method, uri, headers: h, body } = request;
        (
            method,
            uri,
            h.via(),
            h.from(),
            h.to(),
            h.cseq(),
            h.extension(),
            h.call_id().to_owned(),
            body,
        )
    };
    for (clean, nonconforming) in [
        ("MESSAGE sip:3", "MESSAGE 3"),
        ("MESSAGE sip:3", "\r\n\r\nmessage  SIP: 3"),
        ("MESSAGE sip:3", "\u{feff}MESSAGE\tsip:3"),
        ("SIP/2.0\r\n", "sip/2.0 \r\n"),
        ("UDP 192", "UDP192"),
        ("Via: SIP/2.0/UDP", "v:SIP / 2.0 / udp"),
        ("From: <sip:", "f: <"),
        ("From: <sip:32820900@192.0.2.1>;tag=a", "FROM : sip:32820900@192.0.2.1 ; tag = a"),
        ("To: <sip:32820200@192.0.2.1>", "t: <sip: 32820200@192.0.2.1>;"),
        ("Call-ID: c", "i:c  "),
        ("7 MESSAGE", "007\r\n\tMESSAGE"),
        ("Extension: ptt", "Extension:\r\n    ptt"),
        ("Extension: ptt", "Extension:\r\nptt"),
        (";MessageType=1", ";\r\nMessageType = 1;"),
        ("MessageType=1", "MessageType=\r\n1"),
        (";MessageType", "\r\nptt-extension: MessageType"),
        ("\r\n", "\n"),
        ("Content-Length: 0\r\n", ""),
        ("Content-Length: 0", "Content-Length: xxx"),
        ("Content-Length: 0", "Content-Length: -1"),
        ("0\r\n\r\n", "0\r\n"),
        ("0\r\n\r\n", "0\r\n\r\n\r\n\0"),
    ] {
        assert!(CLEAN.contains(clean));
        let read = request(CLEAN.replace(clean, nonconforming));
        assert_eq!(meaning(read), meaning(request(CLEAN)), "{nonconforming:?}");
    }
}

#[test]
fn a_status_needs_no_phrase() {
    for line in ["SIP/2.0 183", "SIP/2.0 183 ", "sip/2.0  183 进行中", "SIP/2.0 183Progress"] {
        let parsed = Message::parse(format!("{line}\r\nCSeq: 1 MESSAGE\r\n\r\n").as_bytes());
        assert!(matches!(parsed, Ok(Message::Response(Response { status: 183, .. }))), "{line}");
    }
}

#[test]
fn a_header_that_is_not_utf_8_is_gb18030() {
    let text = CLEAN.replace("MessageType=1", "NAME=张三").replace("From:", "From: \"李四\"");
    let headers = request(encoding_rs::GB18030.encode(&text).0).headers;
    assert_eq!(headers.extension().text("name"), Some("张三"));
    assert_eq!(headers.from().unwrap().name.as_deref(), Some("李四"));
}

#[test]
fn the_body_is_bytes_and_a_miscounted_length_is_tolerated() {
    let utf16 = "c: text/plain;charset=UNICODE-16\r\nl: 2";
    let cases: [(&str, &[u8], &[u8], bool); 8] = [
        ("l: 6", b"\0\xff\r\n\r\n", b"\0\xff\r\n\r\n", false),
        ("Subject: no length", b"\0H\0i", b"\0H\0i", false),
        ("l: 9", b"half", b"half", true),
        ("l: 2", b"12 surplus", b"12", false),
        ("l: 2", b"12\r\n", b"12", false),
        ("l: 2", "收到".as_bytes(), "收到".as_bytes(), false),
        (utf16, b"\0H\0i", b"\0H\0i", false),
        ("l: 12", b"v=0\r\ns=-\r\nt=0\r\n", b"v=0\r\ns=-\r\nt=0\r\n", false),
    ];
    for (lines, sent, body, cut_short) in cases {
        let read = request([CLEAN.replace("Content-Length: 0", lines).as_bytes(), sent].concat());
        assert_eq!((&*read.body, read.is_truncated()), (body, cut_short), "{lines}");
    }
}

#[test]
fn the_largest_udp_datagram_is_read_whole() {
    let mut datagram = CLEAN.replace("Content-Length: 0\r\n", "").into_bytes();
    let head = datagram.len();
    datagram.resize(65_507, b'x');
    assert_eq!(request(&datagram).body.len(), 65_507 - head);
    datagram.resize(MAX_MESSAGE + 1, b'x');
    assert_eq!(Message::parse(&datagram), Err(Fault::TooLong.into()));
}

#[test]
fn a_fault_is_named_and_answered_where_that_is_possible() {
    let flood = "a: b\r\n".repeat(MAX_HEADERS) + "\r\n";
    for (datagram, fault, status) in [
        ("", Fault::KeepAlive, None),
        ("\r\n\r\n", Fault::KeepAlive, None),
        ("GET / HTTP/1.1\r\n\r\n", Fault::NotSip, None),
        ("SIP/2.0 99 Low\r\nCSeq: 1 BYE\r\n\r\n", Fault::Part("status"), None),
        ("SIP/2.0 200 OK\r\n\r\n", Fault::Part("CSeq"), None),
        (&CLEAN.replace("Via", "Path"), Fault::Part("Via"), None),
        (&CLEAN.replace("MESSAGE", "ACK").replace("To", "Too"), Fault::Part("To"), None),
        (&CLEAN.replace("Call-ID: c", "Call-ID:"), Fault::Part("Call-ID"), Some(400)),
        (&CLEAN.replace("<sip:32820900@192.0.2.1>", "<>"), Fault::Part("From"), Some(400)),
        (&CLEAN.replace("7 MESSAGE", "7 BYE"), Fault::Part("CSeq"), Some(400)),
        (&CLEAN.replace("7 MESSAGE", "4294967296 MESSAGE"), Fault::Part("CSeq"), Some(400)),
        (&CLEAN.replace("192.0.2.9", "[::1"), Fault::Part("Request-URI"), Some(400)),
        (&CLEAN.replace("Call-ID", "no colon\r\nCall-ID"), Fault::HeaderLine, Some(400)),
        (&CLEAN[..CLEAN.len() - 9], Fault::HeaderLine, Some(400)),
        (&CLEAN.replace("SIP/2.0\r", "SIP/3.0\r"), Fault::Version, Some(505)),
        (&CLEAN.replace("Content-Length: 0\r\n\r\n", &flood), Fault::TooManyHeaders, Some(513)),
    ] {
        let error = Message::parse(datagram.as_bytes()).unwrap_err();
        assert_eq!((error.fault, error.response.map(|r| r.status)), (fault, status), "{datagram}");
    }
}

#[test]
fn a_response_copies_the_request_as_it_came() {
    let invite = request(
        "INVITE 1@h SIP/2.0\nv: SIP/2.0/UDPa\nv: SIP/2.0/UDP b, SIP/2.0/UDP c\nf: <2@h>\nt: <1@h>;\n\
         i: c\nCSeq: 1 INVITE\nRecord-Route: <sip:p;lr>\nSubject: s\n\n",
    );
    assert_eq!(
        str::from_utf8(&invite.response(432).with_to_tag("t").with_to_tag("u").to_bytes()).unwrap(),
        "SIP/2.0 432 Sequence Number Out of Sync\r\nVia: SIP/2.0/UDPa\r\n\
         Via: SIP/2.0/UDP b, SIP/2.0/UDP c\r\nFrom: <2@h>\r\nTo: <1@h>;tag=t\r\nCall-ID: c\r\n\
         CSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n"
    );
    assert_eq!(invite.response(200).headers.get("Record-Route"), Some("<sip:p;lr>"));
}

#[test]
fn a_tag_is_found_in_any_case_and_after_an_empty_one() {
    let nonconforming =
        request(CLEAN.replace("tag", "TAG").replace("1>\r\nCall", "1>;tag=\r\nCall"));
    let headers = nonconforming.response(200).with_to_tag("b").headers;
    assert_eq!((headers.from_tag(), headers.to_tag()), (Some("a".into()), Some("b".into())));
}

#[test]
fn an_unknown_method_keeps_its_name_in_the_refusal() {
    let unknown = request(CLEAN.replace("MESSAGE", "DANCE"));
    assert_eq!(unknown.method, Method::Unknown);
    assert_eq!(unknown.response(405).headers.get("CSeq"), Some("7 DANCE"));
}

#[test]
fn debug_shows_no_secret() {
    let message = request_with(
        "authorization: token=5ec7e7\r\nProxy-Authorization: Digest response=\"5ec7e7\"\r\n\
         Ptt-Extension: pttRegister; msauthcode = 5ec7e7; TSConfCode=5ec7e7\r\n\r\n5ec7e7",
    );
    let shown = format!("{message:?} {:?}", message.headers.extension());
    assert!(shown.contains("pttRegister") && !shown.contains("5ec7e7"), "{shown}");
}
