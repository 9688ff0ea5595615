//! Identifiers are short, so that an INVITE with credentials fits in one IP packet.

use epoc_wire::sip::{Address, Method, Request, Uri};
use fastrand::Rng;

/// A request outside any dialog, with a fresh Call-ID and `From` tag, and CSeq 1.
///
/// `to` is its Request-URI as well; for a REGISTER, change [`Request::uri`] afterwards.
pub fn new_request(rng: &mut Rng, method: Method, from: Uri, to: Uri) -> Request {
    let from = Address::new(from).with_tag(&new_tag(rng));
    Request::new(method, to.clone(), &from, &Address::new(to), &new_call_id(rng), 1)
}

/// A fresh Call-ID.
pub fn new_call_id(rng: &mut Rng) -> String {
    random_text(rng, 16)
}

/// A fresh tag for `From` or `To`.
pub fn new_tag(rng: &mut Rng) -> String {
    random_text(rng, 8)
}

/// A fresh branch for `Via`, with the prefix of RFC 3261.
pub fn new_branch(rng: &mut Rng) -> String {
    format!("z9hG4bK{}", random_text(rng, 12))
}

/// Lower case only, since some servers fold the case of what they copy.
pub(crate) fn random_text(rng: &mut Rng, length: usize) -> String {
    (0..length).map(|_| rng.digit(36)).collect()
}
