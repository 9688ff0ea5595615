use std::fmt;

use super::{Address, CSeq, Extension, Headers, Method, Uri, params::token};
use crate::ControlOrder;

/// What a datagram holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
}

impl Message {
    /// The datagram.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Request(request) => request.to_bytes(),
            Self::Response(response) => response.to_bytes(),
        }
    }
}

/// A SIP request.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    /// What it asks for.
    pub method: Method,
    /// The Request-URI.
    pub uri: Uri,
    /// Its headers. `Content-Length` is worked out when it is written.
    pub headers: Headers,
    /// Its body, which may be any bytes.
    pub body: Vec<u8>,
}

impl Request {
    /// A request with every mandatory header but `Via`, which its transaction adds.
    pub fn new(
        method: Method,
        uri: Uri,
        from: &Address,
        to: &Address,
        call_id: &str,
        cseq: u32,
    ) -> Self {
        Self { method, uri, headers: Headers::default(), body: Vec::new() }
            .with("Max-Forwards", 70)
            .with("From", from)
            .with("To", to)
            .with("Call-ID", call_id)
            .with("CSeq", CSeq { number: cseq, method })
    }

    /// The number in `CSeq`.
    pub fn cseq(&self) -> u32 {
        self.headers.cseq().map_or(0, |cseq| cseq.number)
    }

    /// Changes the number in `CSeq`.
    pub fn set_cseq(&mut self, number: u32) {
        self.headers.set("CSeq", CSeq { number, method: self.method });
    }

    /// Adds the `Event` and `Authorization` of a stun, kill or revive (9.2.10).
    #[must_use]
    pub fn with_control(self, order: ControlOrder, token: &[u8]) -> Self {
        self.with("Event", order.name())
            .with("Authorization", format_args!("token={}", hex::encode(token)))
    }

    /// The response with this status and no body (RFC 3261, 8.2.6).
    ///
    /// Its transaction adds a `To` tag if none is given with [`Response::with_to_tag`].
    pub fn response(&self, status: u16) -> Response {
        let mut response = Response::answering(&self.headers, status);
        if self.method == Method::Invite && (101..300).contains(&status) {
            response.headers.copy_from(&self.headers, "Record-Route");
        }
        response
    }

    /// The datagram.
    pub fn to_bytes(&self) -> Vec<u8> {
        write(format!("{} {} SIP/2.0\r\n", self.method, self.uri), &self.headers, &self.body)
    }
}

/// Leaves out the body, which may be a private message.
impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {:?} + {} bytes", self.method, self.uri, self.headers, self.body.len())
    }
}

/// A SIP response. It is always written with the standard phrase for its status.
#[derive(Clone, PartialEq, Eq)]
pub struct Response {
    /// 100 to 699.
    pub status: u16,
    /// Its headers. `Content-Length` is worked out when it is written.
    pub headers: Headers,
    /// Its body, which may be any bytes.
    pub body: Vec<u8>,
}

impl Response {
    pub(super) fn answering(request: &Headers, status: u16) -> Self {
        let mut headers = Headers::default();
        headers.copy_from(request, "Via");
        for name in ["From", "To", "Call-ID", "CSeq"] {
            if let Some(value) = request.get(name) {
                headers.push(name, value);
            }
        }
        Self { status, headers, body: Vec::new() }
    }

    /// Whether the status is 200 or above.
    pub fn is_final(&self) -> bool {
        self.status >= 200
    }

    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Adds this tag to `To`, unless it has one.
    #[must_use]
    pub fn with_to_tag(mut self, tag: &str) -> Self {
        if let (Some(to), None) = (self.headers.get("To"), self.headers.to_tag()) {
            let tagged = format!("{};tag={}", to.trim_end_matches([';', ' ']), token(tag));
            self.headers.set("To", tagged);
        }
        self
    }

    /// The standard phrase for its status.
    pub fn phrase(&self) -> &'static str {
        match self.status {
            100 => "Trying",
            180 => "Ringing",
            183 => "Session Progress",
            200 => "OK",
            202 => "Accepted",
            301 => "Moved Permanently",
            302 => "Moved Temporarily",
            400 => "Bad Request",
            401 => "Unauthorized",
            403 => "Forbidden",
            404 => "Not Found",
            405 => "Method Not Allowed",
            406 => "Not Acceptable",
            407 => "Proxy Authentication Required",
            408 => "Request Timeout",
            410 => "Gone",
            413 => "Request Entity Too Large",
            415 => "Unsupported Media Type",
            416 => "Unsupported URI Scheme",
            420 => "Bad Extension",
            423 => "Interval Too Brief",
            432 => "Sequence Number Out of Sync",
            480 => "Temporarily Unavailable",
            481 => "Call/Transaction Does Not Exist",
            482 => "Loop Detected",
            483 => "Too Many Hops",
            486 => "Busy Here",
            487 => "Request Terminated",
            488 => "Not Acceptable Here",
            489 => "Bad Event",
            491 => "Request Pending",
            493 => "Undecipherable",
            500 => "Server Internal Error",
            501 => "Not Implemented",
            502 => "Bad Gateway",
            503 => "Service Unavailable",
            504 => "Server Time-out",
            505 => "Version Not Supported",
            513 => "Message Too Large",
            600 => "Busy Everywhere",
            603 => "Decline",
            other => match other / 100 {
                1 => "Provisional",
                2 => "Success",
                3 => "Redirection",
                4 => "Request Failure",
                5 => "Server Failure",
                _ => "Global Failure",
            },
        }
    }

    /// The datagram.
    pub fn to_bytes(&self) -> Vec<u8> {
        write(format!("SIP/2.0 {} {}\r\n", self.status, self.phrase()), &self.headers, &self.body)
    }
}

/// Leaves out the body.
impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} + {} bytes", self.status, self.headers, self.body.len())
    }
}

macro_rules! common_methods {
    ($($message:ty),*) => {$(
        impl $message {
            /// Sets a header, replacing any of that name.
            #[must_use]
            pub fn with(mut self, name: &str, value: impl fmt::Display) -> Self {
                self.headers.set(name, value);
                self
            }

            /// Sets `Contact`.
            #[must_use]
            pub fn with_contact(self, uri: &Uri) -> Self {
                self.with("Contact", format_args!("<{uri}>"))
            }

            /// Sets `Ptt-Extension`.
            #[must_use]
            pub fn with_extension(self, extension: &Extension) -> Self {
                self.with(Extension::HEADER, extension)
            }

            /// Sets the body and its `Content-Type`.
            #[must_use]
            pub fn with_body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
                self.body = body.into();
                self.with("Content-Type", content_type)
            }

            /// Whether the received body is shorter than `Content-Length`.
            pub fn is_truncated(&self) -> bool {
                content_length(&self.headers).is_some_and(|length| length > self.body.len())
            }
        }
    )*};
}

common_methods!(Request, Response);

pub(super) fn content_length(headers: &Headers) -> Option<usize> {
    headers.get("Content-Length")?.parse().ok()
}

fn write(mut head: String, headers: &Headers, body: &[u8]) -> Vec<u8> {
    for (name, value) in headers.iter() {
        if !name.eq_ignore_ascii_case("Content-Length") {
            head.extend([name, ": ", value, "\r\n"]);
        }
    }
    head.extend(["Content-Length: ", &body.len().to_string(), "\r\n\r\n"]);
    let mut datagram = head.into_bytes();
    datagram.extend_from_slice(body);
    datagram
}
