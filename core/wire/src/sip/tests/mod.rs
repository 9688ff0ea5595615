mod extension;
mod headers;
mod messages;
mod properties;

use super::*;
use crate::Number;

/// A well-formed request with no body, which the tests modify.
const CLEAN: &str = "MESSAGE sip:32820200@192.0.2.9 SIP/2.0\r\n\
    Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\n\
    From: <sip:32820900@192.0.2.1>;tag=a\r\n\
    To: <sip:32820200@192.0.2.1>\r\n\
    Call-ID: c\r\n\
    CSeq: 7 MESSAGE\r\n\
    Ptt-Extension: pttMessage;MessageType=1\r\n\
    Content-Length: 0\r\n\r\n";

pub(super) fn request(datagram: impl AsRef<[u8]>) -> Request {
    match Message::parse(datagram.as_ref()) {
        Ok(Message::Request(request)) => request,
        other => panic!("{other:?} from {}", datagram.as_ref().escape_ascii()),
    }
}

/// The clean request with these header lines in place of its `Content-Length`.
pub(super) fn request_with(lines: &str) -> Request {
    request(CLEAN.replace("Content-Length: 0", lines))
}

fn number(digits: &str) -> Number {
    digits.parse().unwrap()
}
