//! SIP messages as values (RFC 3261), with the `Ptt-Extension` header of annex A.
//!
//! Headers are kept as text and parsed on demand. A response therefore copies them unchanged, and
//! an error in a header that we do not use has no effect.
//!
//! ```
//! use epoc_wire::sip::{Extension, Message, Service};
//!
//! let datagram = b"BYE 32820200@192.0.2.9 SIP/2.0\nv: SIP/2.0/UDP192.0.2.1\nf: <32820900@192.0.2.1>\n\
//!     t: <sip:32820200@192.0.2.1>;\ni: a\nCSeq: 2 BYE\nPtt-Extension: PTTRELEASE; cause = 25H\n\n";
//! let Ok(Message::Request(bye)) = Message::parse(datagram) else { panic!() };
//! assert_eq!(bye.headers.extension().cause(), Some(epoc_wire::Cause::ForcedRelease));
//! let answer = bye.response(200).with_extension(&Extension::new(Service::Release));
//! assert!(answer.to_bytes().starts_with(b"SIP/2.0 200 OK\r\n"));
//! ```

mod address;
mod call;
mod digest;
mod extension;
mod headers;
mod message;
mod method;
mod params;
mod parse;
#[cfg(test)]
mod tests;
mod via;

pub use address::{Address, Uri};
pub use call::CallParameters;
pub use digest::{Algorithm, Credentials, DigestChallenge, Qop};
pub use extension::{Extension, Service};
pub use headers::{CSeq, ContentType, Headers};
pub use message::{Message, Request, Response};
pub use method::Method;
pub use parse::{Fault, MAX_HEADERS, MAX_MESSAGE, ParseError};
pub use via::Via;
