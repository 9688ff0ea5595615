//! A message as a `Content-Type` and a body.

use encoding_rs::{Encoding, REPLACEMENT, UTF_8, UTF_16BE, UTF_16LE};

use super::{Content, byte_order::is_clearly_swapped};
use crate::text::{self, excerpt};

/// Labels that mean UTF-16 and leave the byte order open.
const UNORDERED_UTF_16: [&str; 7] =
    ["unicode-16", "unicode16", "unicode", "utf-16", "utf16", "ucs-2", "ucs2"];

/// Why a body is not a message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ContentError {
    /// The media type, or its charset, is not one that we read. SIP answers 415.
    #[error("a message of type {0:?} cannot be read: only text/plain and application/status can")]
    UnsupportedType(String),
    /// The bytes are not text in this encoding.
    #[error("the message is not valid {0} text")]
    Undecodable(&'static str),
    /// The body of a status message is not a code.
    #[error("a status code must be a number from 0 to 65535, not {0:?}")]
    BadStatus(String),
}

#[doc(hidden)]
impl Content {
    /// The `Content-Type` of a text (9.2.6.1).
    pub const TEXT_TYPE: &str = "text/plain;charset=UNICODE-16";
    /// The `Content-Type` of a status message (9.2.6.3).
    pub const STATUS_TYPE: &str = "application/status";

    /// The `Content-Type` and the body. Text is UTF-16 with no BOM.
    pub fn encode(&self, little_endian: bool) -> (&'static str, Vec<u8>) {
        match self {
            Self::Text(text) => {
                // Such a first character would itself be taken for a BOM.
                let bom = text.starts_with(['\u{FEFF}', '\u{FFFE}']).then_some(0xFEFF);
                let order = if little_endian { u16::to_le_bytes } else { u16::to_be_bytes };
                let units = bom.into_iter().chain(text.encode_utf16());
                (Self::TEXT_TYPE, units.flat_map(order).collect())
            }
            Self::Status(code) => (Self::STATUS_TYPE, code.to_string().into_bytes()),
        }
    }

    /// Reads a body. `little_endian` is the byte order to assume for `UNICODE-16` text.
    ///
    /// A BOM takes precedence, then an unambiguous charset. An empty `content_type` is `text/plain`.
    pub fn decode(
        content_type: &str,
        body: &[u8],
        little_endian: bool,
    ) -> Result<Self, ContentError> {
        let unsupported = || ContentError::UnsupportedType(excerpt(content_type));
        let normalised = content_type.to_ascii_lowercase().replace([' ', '\t', '"', '\''], "");
        let mut parts = normalised.split(';');
        match parts.next().unwrap_or_default() {
            "text/plain" | "" => {}
            Self::STATUS_TYPE => return decode_status(body),
            _ => return Err(unsupported()),
        }
        let (encoding, bom) = match Encoding::for_bom(body) {
            // U+BBEF, a Hangul syllable, starts like the BOM of UTF-8 when little-endian.
            Some((encoding, bom)) if encoding != UTF_8 || str::from_utf8(body).is_ok() => {
                (encoding, bom)
            }
            _ => {
                let charset = parts.find_map(|part| part.strip_prefix("charset="));
                (encoding_for(charset, body, little_endian).ok_or_else(unsupported)?, 0)
            }
        };
        let text = encoding
            .decode_without_bom_handling_and_without_replacement(&body[bom..])
            .ok_or(ContentError::Undecodable(encoding.name()))?;
        Ok(Self::Text(text.trim_end_matches('\0').into()))
    }
}

fn encoding_for(charset: Option<&str>, body: &[u8], little: bool) -> Option<&'static Encoding> {
    let is_utf_8 = str::from_utf8(body).is_ok_and(|t| !t.trim_end_matches('\0').contains('\0'));
    match charset {
        Some(label) if !UNORDERED_UTF_16.contains(&label) => {
            Encoding::for_label(label.as_bytes()).filter(|&encoding| encoding != REPLACEMENT)
        }
        // With no charset, SIP's default is UTF-8 (RFC 3261, 7.4.1). An odd length cannot be UTF-16.
        _ if is_utf_8 && (charset.is_none() || body.len() % 2 == 1) => Some(UTF_8),
        _ if little != is_clearly_swapped(body, little) => Some(UTF_16LE),
        _ => Some(UTF_16BE),
    }
}

fn decode_status(body: &[u8]) -> Result<Content, ContentError> {
    let text = text::decode(body);
    text.trim().parse().map(Content::Status).map_err(|_| ContentError::BadStatus(excerpt(&text)))
}
