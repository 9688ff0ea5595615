//! SIP with its headers, digest and `Ptt-Extension`, and SDP.
#![no_main]

use std::{collections::BTreeMap, hint::black_box, sync::LazyLock};

use epoc_audio::Codecs;
use epoc_fuzz::{World, seed, write_seeds};
use epoc_wire::{
    floor::FloorProtocol,
    media::{
        Format,
        sdp::{self, Direction, FloorOptions, Local},
    },
    sip::{
        Address, CallParameters, Credentials, DigestChallenge, Extension, Headers, Message, Method,
        Request, Service, Uri, Via,
    },
};

const MESSAGE: u8 = 0;
const SDP: u8 = 1;
const VALUE: u8 = 2;

static CODECS: LazyLock<Codecs> = LazyLock::new(Codecs::new);
static FORMATS: LazyLock<Vec<Format>> =
    LazyLock::new(|| CODECS.names().map(|name| CODECS.offer(name).unwrap()).collect());

libfuzzer_sys::fuzz_target!(init: write_seeds(seeds), |data: &[u8]| match data {
    [MESSAGE, bytes @ ..] => message(bytes),
    [SDP, bytes @ ..] => description(bytes),
    [VALUE, bytes @ ..] => value(&String::from_utf8_lossy(bytes)),
    _ => {}
});

fn message(bytes: &[u8]) {
    let message = match Message::parse(bytes) {
        Ok(message) => message,
        Err(error) => return drop(black_box(error.response.map(|response| response.to_bytes()))),
    };
    let written = message.to_bytes();
    assert_eq!(Message::parse(&written).expect("what we write is read").to_bytes(), written);
    match message {
        Message::Request(request) => {
            headers(&request.headers);
            for credentials in Credentials::all_in(&request) {
                black_box((credentials.verify(&request, "secret"), credentials.count()));
            }
            let response = request.response(200).with_to_tag("tag").to_bytes();
            Message::parse(&response).expect("our response is read");
        }
        Message::Response(response) => {
            headers(&response.headers);
            for challenge in DigestChallenge::strongest_in(&response) {
                answer(&challenge);
            }
        }
    }
}

fn headers(headers: &Headers) {
    let uri = Uri::new(None, "192.0.2.2");
    black_box((headers.from(), headers.to(), headers.contact(), headers.content_type()));
    black_box((headers.expires_of(&uri), headers.min_expires(), headers.retry_after()));
    black_box((headers.control_order(), headers.control_token()));
    black_box(headers.addresses("Record-Route").count());
    extension(&headers.extension());
    let mut stamped = headers.clone();
    stamped.stamp_via(([192, 0, 2, 1], 5060).into());
    black_box(stamped.via().map(|via| via.seen_from()));
}

fn answer(challenge: &DigestChallenge) {
    let uri = Uri::new(None, "192.0.2.1");
    let us = Address::new(uri.clone());
    let mut request =
        Request::new(Method::Register, uri, &us, &us, "call", 1).with("Via", "SIP/2.0/UDP host");
    challenge.answer(&request, "user", "secret", 1, "cnonce").add_to(&mut request);
    let Ok(Message::Request(read)) = Message::parse(&request.to_bytes()) else {
        panic!("our credentials make the request unreadable");
    };
    let credentials = Credentials::all_in(&read);
    assert!(credentials.iter().any(|credentials| credentials.verify(&read, "secret")));
}

fn extension(extension: &Extension) {
    black_box((extension.service(), extension.cause()));
    black_box((extension.challenge(false), extension.challenge(true)));
    black_box(CallParameters::from_extension(extension).to_extension(Service::Call));
}

fn value(text: &str) {
    extension(&Extension::parse(text));
    black_box(Uri::parse(text).map(|uri| (uri.to_string(), uri.socket_addr(), uri.number())));
    black_box(Address::parse(text).map(|address| (address.to_string(), address.number())));
    black_box(Via::parse(text).map(|via| (via.to_string(), via.sent_by(), via.seen_from())));
}

fn description(bytes: &[u8]) {
    let local = Local {
        ip: [192, 0, 2, 2].into(),
        peer: [192, 0, 2, 1].into(),
        audio_port: 4000,
        floor_port: 4001,
        session_id: 1,
        session_version: 1,
        formats: &FORMATS,
        direction: Direction::SendReceive,
        floor_protocol: FloorProtocol::Tbcp,
        floor_options: FloorOptions::default(),
        network_type: None,
    };
    if let Ok(session) = sdp::read_answer(&local, bytes) {
        black_box(CODECS.codec(&session.format).is_ok());
    }
    if let Ok((session, answer)) = sdp::answer(&local, bytes) {
        black_box(CODECS.encoder(&session.format).is_ok());
        let read = sdp::read_answer(&local, &answer).expect("our answer is read");
        assert_eq!(read.format.name, session.format.name);
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![
        seed(
            SDP,
            "v=0\nc=IN IP4 10.3.29.96 t=0 0\nm=audio 21000 RTP/AVP 18 126\na=ptime:40\n\
            a=fmtp:126 max-kbps=4.75; mode-set=0,7; octet-align=1\nm= application 2000 udp TBCP\n",
        ),
        seed(
            SDP,
            "v=0\r\nc=IN IP6 ::1\r\nm=video 9 RTP/AVP 96\r\nm=audio 9 RTP/AVP 111 0 8\r\n\
            a=rtpmap:111 opus/48000/2\r\na=rtcp:11 IN IP6 ::2\r\na=maxptime:60\r\na=recvonly\r\n",
        ),
        seed(
            MESSAGE,
            "SIP/2.0 401\nv: SIP/2.0/UDP [::1];rport=1\nCSeq: 1 REGISTER\nRetry-After: 5\n\
            Record-Route: \"a\" <sip:h;lr>, <sip:[::1]:5>\nWWW-Authenticate: Digest realm=\"r\",\n \
            nonce=\"n\", opaque=\"o\", qop=\"auth,auth-int\", stale=true, algorithm=SHA-256-sess\n\n",
        ),
    ];
    let mut values = BTreeMap::new();
    for datagram in [0b010_0110, 0b010_0001].into_iter().flat_map(World::sample_traffic) {
        let (headers, body) = match Message::parse(&datagram.bytes) {
            Ok(Message::Request(request)) => (request.headers, request.body),
            Ok(Message::Response(response)) => (response.headers, response.body),
            Err(_) => continue,
        };
        seeds.push(seed(MESSAGE, &datagram.bytes));
        seeds.extend(body.starts_with(b"v=").then(|| seed(SDP, body)));
        values.extend(headers.iter().map(|(name, value)| (name.to_owned(), seed(VALUE, value))));
    }
    seeds.into_iter().chain(values.into_values()).collect()
}
