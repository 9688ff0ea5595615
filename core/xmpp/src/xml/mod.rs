//! An XML stream (RFC 6120, 4 and 11), split into stanzas as its bytes arrive.
//!
//! quick-xml's reader needs a whole document, so only its tag scanner and attribute reader are
//! used. Tags must match. Attributes may be malformed in the ways that 6.6.1 prints them.

#[cfg(test)]
mod tests;

use quick_xml::{
    escape::unescape,
    events::attributes::Attributes,
    parser::{ElementParser, Parser},
};

/// A push has about 300 bytes.
const MAX_STANZA_BYTES: usize = 64 << 10;
/// A push has four levels.
const MAX_DEPTH: usize = 32;
const CDATA: &[u8] = b"<![CDATA[";

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum XmlError {
    #[error("something that is not an XMPP stream: check the port in btrunc.address")]
    NotAStream,
    #[error("tags that do not pair up")]
    Unpaired,
    #[error("a comment or a DTD, which XMPP forbids")]
    Restricted,
    #[error("a stanza of more than {} KiB", MAX_STANZA_BYTES >> 10)]
    TooLong,
    #[error("a stanza of more than {MAX_DEPTH} levels")]
    TooDeep,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Item {
    Stanza(Element),
    /// `</stream:stream>`.
    End,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Element {
    /// The name without its prefix.
    pub(crate) name: String,
    /// The namespace that the element itself declares; empty if it inherits one.
    pub(crate) namespace: String,
    pub(crate) children: Vec<Element>,
    attributes: Vec<(String, String)>,
    text: String,
}

/// Reads one stream. It cannot be used after an error.
#[derive(Default)]
pub(crate) struct Reader {
    buffer: Vec<u8>,
    /// How much of the buffer has been read.
    read: usize,
    is_open: bool,
    /// The unfinished elements of a stanza, outermost first.
    unfinished: Vec<Element>,
    /// How many bytes they have taken.
    stanza_bytes: usize,
}

impl Element {
    pub(crate) fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    /// The name may be in any letter case.
    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    pub(crate) fn text(&self) -> &str {
        self.text.trim()
    }

    /// Parses the text between `<` and `>` or `/>`.
    fn from_tag(tag: &str) -> Self {
        let (name, rest) = tag.split_once(char::is_whitespace).unwrap_or((tag, ""));
        let attributes = read_attributes(Attributes::new(rest, 0)).unwrap_or_else(|| {
            let repaired = rest.replace(['“', '”'], "\"").replace([',', '，'], " ");
            read_attributes(Attributes::html(&repaired, 0)).unwrap_or_default()
        });
        let mut element = Self { name: local_name(name).into(), attributes, ..Self::default() };
        let declaration = match name.rsplit_once(':') {
            Some((prefix, _)) => &format!("xmlns:{prefix}"),
            None => "xmlns",
        };
        element.namespace = element.attribute(declaration).unwrap_or_default().into();
        element
    }
}

impl Reader {
    /// Call [`poll`](Self::poll) until it has nothing more, before the next push.
    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.read));
        self.buffer.extend_from_slice(bytes);
    }

    pub(crate) fn poll(&mut self) -> Result<Option<Item>, XmlError> {
        loop {
            if self.unfinished.is_empty() {
                self.skip_to_markup()?;
            }
            let rest = &self.buffer[self.read..];
            let length = token_length(rest)?;
            if self.stanza_bytes + length.unwrap_or(rest.len()) > MAX_STANZA_BYTES {
                return Err(XmlError::TooLong);
            }
            let Some(length) = length else { return Ok(None) };
            let token = String::from_utf8_lossy(&rest[..length]).into_owned();
            self.read += length;
            self.stanza_bytes += length;
            if let Some(item) = self.take(&token)? {
                return Ok(Some(item));
            }
        }
    }

    /// Between stanzas, servers send white space to keep the connection alive.
    fn skip_to_markup(&mut self) -> Result<(), XmlError> {
        let rest = &self.buffer[self.read..];
        let gap = rest.split(|&byte| byte == b'<').next().unwrap_or_default();
        let is_filler = |byte: &u8| byte.is_ascii_whitespace() || b"\xEF\xBB\xBF".contains(byte);
        if !self.is_open && !gap.iter().all(is_filler) {
            return Err(XmlError::NotAStream);
        }
        (self.read, self.stanza_bytes) = (self.read + gap.len(), 0);
        Ok(())
    }

    fn take(&mut self, token: &str) -> Result<Option<Item>, XmlError> {
        let Some(markup) = token.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) else {
            self.add_text(&unescaped(token));
            return Ok(None);
        };
        if let Some(text) = markup.strip_prefix("![CDATA[") {
            self.add_text(text.strip_suffix("]]").unwrap_or(text));
            Ok(None)
        } else if markup.starts_with('?') {
            Ok(None)
        } else if let Some(name) = markup.strip_prefix('/') {
            self.end(local_name(name.trim()))
        } else if let Some(tag) = markup.strip_suffix('/') {
            let element = Element::from_tag(tag);
            let name = element.name.clone();
            self.start(element).and_then(|()| self.end(&name))
        } else {
            self.start(Element::from_tag(markup)).map(|()| None)
        }
    }

    fn add_text(&mut self, text: &str) {
        if let Some(element) = self.unfinished.last_mut() {
            element.text.push_str(text);
        }
    }

    fn start(&mut self, element: Element) -> Result<(), XmlError> {
        match self.is_open {
            false if element.name == "stream" => self.is_open = true,
            false => return Err(XmlError::NotAStream),
            true if self.unfinished.len() == MAX_DEPTH => return Err(XmlError::TooDeep),
            true => self.unfinished.push(element),
        }
        Ok(())
    }

    fn end(&mut self, name: &str) -> Result<Option<Item>, XmlError> {
        match (self.unfinished.pop(), self.unfinished.last_mut()) {
            (None, _) if name == "stream" => Ok(Some(Item::End)),
            (Some(element), None) if element.name == name => Ok(Some(Item::Stanza(element))),
            (Some(element), Some(parent)) if element.name == name => {
                parent.children.push(element);
                Ok(None)
            }
            _ => Err(XmlError::Unpaired),
        }
    }
}

/// The length of the tag or the text with which `bytes` begin, if all of it is there.
fn token_length(bytes: &[u8]) -> Result<Option<usize>, XmlError> {
    Ok(match bytes {
        [b'<', b'!', ..] if bytes.starts_with(CDATA) => {
            bytes.windows(3).position(|end| end == b"]]>").map(|at| at + 3)
        }
        [b'<', b'!', ..] if CDATA.starts_with(bytes) => None,
        [b'<', b'!', ..] => return Err(XmlError::Restricted),
        [b'<', ..] => ElementParser::default().feed(bytes).map(|at| at + 1),
        _ => bytes.iter().position(|&byte| byte == b'<'),
    })
}

fn read_attributes(mut attributes: Attributes<'_>) -> Option<Vec<(String, String)>> {
    let all = attributes.with_checks(false).map(|attribute| {
        // A comma after a quoted value would be read as the start of the next name.
        let attribute = attribute.ok().filter(|it| !it.key.0.starts_with([',', '，']))?;
        Some((attribute.key.0.to_owned(), unescaped(&attribute.value)))
    });
    all.collect()
}

/// Text with an unknown entity or a bare `&` is taken as it is.
fn unescaped(text: &str) -> String {
    unescape(text).map_or_else(|_| text.into(), Into::into)
}

fn local_name(name: &str) -> &str {
    name.rsplit([':', '：']).next().unwrap_or(name)
}

/// Text that is safe in an attribute or an element. What XML cannot hold becomes U+FFFD.
pub(crate) fn escape(text: &str) -> String {
    let is_unfit = |c: char| c < ' ' || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    quick_xml::escape::escape(text).replace(is_unfit, "\u{FFFD}")
}
