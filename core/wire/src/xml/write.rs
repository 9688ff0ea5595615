use std::fmt::Display;

use quick_xml::escape::escape;

/// Writes a UTF-8 document with no white space, since most must fit in a datagram.
pub(crate) struct Writer(String);

impl Writer {
    pub(crate) fn new() -> Self {
        Self("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n".into())
    }

    pub(crate) fn element(&mut self, name: &str, content: impl FnOnce(&mut Self)) {
        self.0.extend(["<", name, ">"]);
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    /// An element with one attribute. All those of the standard are numbers.
    pub(crate) fn numbered(
        &mut self,
        name: &str,
        (attribute, number): (&str, usize),
        content: impl FnOnce(&mut Self),
    ) {
        self.0.extend(["<", name, " ", attribute, "=\"", &number.to_string(), "\">"]);
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    pub(crate) fn value(&mut self, name: &str, value: impl Display) {
        self.element(name, |xml| xml.text(&value.to_string()));
    }

    pub(crate) fn optional(&mut self, name: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.value(name, value);
        }
    }

    /// A character that XML 1.0 cannot hold, even escaped, becomes U+FFFD.
    pub(crate) fn text(&mut self, text: &str) {
        self.0.extend(escape(text).chars().map(|c| match c {
            '\t' | '\n' | '\r' => c,
            ..' ' | '\u{FFFE}' | '\u{FFFF}' => char::REPLACEMENT_CHARACTER,
            _ => c,
        }));
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.0.into_bytes()
    }
}
