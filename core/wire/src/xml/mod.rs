//! The small XML documents of clause 9. The reader tolerates the errors that servers make.

mod read;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use read::{Document, Element, Schema};
pub(crate) use write::Writer;

/// The largest document that is read, in bytes.
pub const MAX_BYTES: usize = 32 << 20;
/// The most elements that are kept of one document. Unknown ones do not count.
const MAX_ELEMENTS: usize = 1_000_000;
/// The deepest nesting that is read. The standard's documents need four levels.
const MAX_DEPTH: usize = 32;

/// Why a document was refused as a whole.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum XmlError {
    /// There is no element at all.
    #[error("this is not XML: expected a <{0}> document")]
    NotXml(&'static str),
    /// It is some other document.
    #[error("expected a <{expected}> document, but its root is {found:?}")]
    WrongRoot {
        /// The root that the standard gives.
        expected: &'static str,
        /// The root that came.
        found: String,
    },
    /// It has a document type declaration, whose entities could expand without bound.
    #[error("the document has a DTD (<!DOCTYPE>), which is not accepted")]
    Dtd,
    /// It does not end with the closing tag of its root.
    #[error("the document is cut off: it does not end with </{0}>")]
    Truncated(&'static str),
    /// Its markup has too many errors to be recovered.
    #[error("the document's markup is damaged: is every \"<\" in a name written as \"&lt;\"?")]
    Damaged,
    /// It exceeds a limit.
    #[error("the document has more than {limit} {what}")]
    TooLarge {
        /// The most that is accepted.
        limit: usize,
        /// What is counted.
        what: &'static str,
    },
    /// An element that the rest depends on is missing or unreadable.
    #[error("<{element}> must be {expected}, not {found:?}")]
    BadValue {
        /// The element's name.
        element: &'static str,
        /// What it should hold.
        expected: &'static str,
        /// What it holds; empty if it is missing.
        found: String,
    },
}

impl XmlError {
    pub(crate) fn bad_value(element: &'static str, expected: &'static str, found: &str) -> Self {
        Self::BadValue { element, expected, found: crate::text::excerpt(found) }
    }

    pub(crate) fn check_limit(count: usize, limit: usize, what: &'static str) -> Result<(), Self> {
        if count > limit { Err(Self::TooLarge { limit, what }) } else { Ok(()) }
    }
}

/// Whether a body holds no document, only white space at most.
pub(crate) fn is_blank(body: &[u8]) -> bool {
    body.iter().all(|&byte| byte == 0 || byte.is_ascii_whitespace())
}
