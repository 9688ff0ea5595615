//! Large datagrams on real sockets.

use std::net::{Ipv4Addr, UdpSocket};

use epoc::{Config, Content, Event, Terminal};
use epoc_wire::sip::Message;

use crate::station::TIMEOUT;

#[test]
fn a_datagram_of_six_ethernet_frames_is_read_whole() {
    let server = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    server.set_read_timeout(Some(TIMEOUT)).unwrap();
    let address = server.local_addr().unwrap();
    let config = Config::new("32820200", &address.to_string()).unwrap();
    let config = config.set("audio.input", "none").unwrap().set("audio.output", "none").unwrap();
    let (_terminal, events) = Terminal::start(config).unwrap();
    let mut buffer = [0; 2048];
    let (length, terminal) = server.recv_from(&mut buffer).unwrap();
    let Ok(Message::Request(register)) = Message::parse(&buffer[..length]) else {
        panic!("no REGISTER came");
    };
    server.send_to(&register.response(200).to_bytes(), terminal).unwrap();
    let mut events = std::iter::from_fn(|| events.next_timeout(TIMEOUT).ok());
    assert!(events.any(|event| matches!(event, Event::Registered { .. })));

    let text = "撤离".repeat(2000) + "🚒";
    let body: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let head = format!(
        "MESSAGE sip:32820200@{terminal} SIP/2.0\r\n\
         Via: SIP/2.0/UDP {address};branch=z9hG4bK1\r\n\
         From: <sip:328100@{address}>;tag=1\r\nTo: <sip:32820200@{address}>\r\n\
         Call-ID: 1\r\nCSeq: 1 MESSAGE\r\nPtt-Extension: pttMessage;MessageType=0\r\n\
         Content-Type: text/plain;charset=UNICODE-16\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    server.send_to(&[head.as_bytes(), &body].concat(), terminal).unwrap();

    let shown = events.find_map(|it| match it {
        Event::Message { content, .. } => Some(content),
        _ => None,
    });
    assert_eq!(shown, Some(Content::Text(text)));
}
