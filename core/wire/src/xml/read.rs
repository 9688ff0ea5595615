//! A lenient XML reader. quick-xml finds the tags, and this module recovers when they do not match.
//!
//! A closing tag closes the nearest open element of its name, and all elements inside it. A closing
//! tag that matches nothing closes an open value, and is otherwise ignored. An opening tag closes
//! any element that cannot contain it. An unknown element is dropped with its content, unless it is
//! never closed. One rule is strict: the last tag must close the root, so a truncated document is
//! always refused.

use std::str::FromStr;

use quick_xml::{
    Error, Reader, XmlVersion,
    errors::SyntaxError,
    escape::unescape,
    events::{BytesStart, Event},
};

use super::{MAX_BYTES, MAX_DEPTH, MAX_ELEMENTS, XmlError};
use crate::text;

/// The names that a kind of document uses, from the outermost level inwards.
pub(crate) struct Schema {
    /// The standard's spelling first.
    pub(crate) roots: &'static [&'static str],
    pub(crate) sections: &'static [&'static str],
    pub(crate) records: &'static [&'static str],
    /// Elements or attributes that hold text.
    pub(crate) values: &'static [&'static str],
}

/// The known elements of a document, in the order of their opening tags.
pub(crate) struct Document(Vec<Node>);

/// An element, followed by all that it contains.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a>(&'a [Node]);

struct Node {
    /// As the schema spells it.
    name: &'static str,
    text: String,
    /// How many nodes it spans, itself included.
    size: usize,
}

impl Document {
    pub(crate) fn read(bytes: &[u8], schema: &Schema) -> Result<Self, XmlError> {
        XmlError::check_limit(bytes.len(), MAX_BYTES, "bytes")?;
        // The encoding is detected from the bytes, because the declared one is often wrong.
        let text = text::decode(bytes);
        let mut tree = Tree { schema, nodes: Vec::new(), open: Vec::new(), ends_with_root: false };
        let mut rest = skip_declaration(&text);
        // Each unescaped `<` causes some text to be scanned again. The budget keeps the total linear.
        let mut rescan_budget = 8 * text.len();
        while let Some(bare) = tree.read_to_bare_bracket(rest)? {
            rescan_budget =
                rescan_budget.checked_sub(bare.overshoot + 1).ok_or(XmlError::Damaged)?;
            rest = rest.get(bare.at + 1..).ok_or(XmlError::Damaged)?;
            tree.text("<");
            tree.ends_with_root = false;
        }
        match (tree.nodes.len(), tree.ends_with_root) {
            (0, _) => Err(XmlError::NotXml(schema.roots[0])),
            (_, false) => Err(XmlError::Truncated(schema.roots[0])),
            (size, true) => {
                tree.nodes[0].size = size;
                Ok(Self(tree.nodes))
            }
        }
    }

    pub(crate) fn root(&self) -> Element<'_> {
        Element(&self.0)
    }
}

impl<'a> Element<'a> {
    pub(crate) fn name(self) -> &'static str {
        self.0[0].name
    }

    pub(crate) fn text(self) -> &'a str {
        self.0[0].text.trim_ascii()
    }

    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        let mut rest = &self.0[1..];
        std::iter::from_fn(move || rest.split_off(..rest.first()?.size).map(Element))
    }

    /// The elements of this name at any depth.
    pub(crate) fn all(self, name: &'static str) -> impl Iterator<Item = Self> {
        let named = self.0.iter().enumerate().filter(move |(_, node)| node.name == name);
        named.map(move |(at, node)| Element(&self.0[at..at + node.size]))
    }

    /// The text of the first child of this name.
    pub(crate) fn value(self, name: &str) -> Option<&'a str> {
        self.children().find(|child| child.name() == name).map(Self::text)
    }

    /// That text as a `T`; `None` too if it is not one.
    pub(crate) fn parse<T: FromStr>(self, name: &str) -> Option<T> {
        self.value(name)?.parse().ok()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Root,
    Section,
    Record,
    Value,
}

impl Schema {
    fn find(&self, name: &str) -> Option<(&'static str, Level)> {
        let levels = [
            (self.roots, Level::Root),
            (self.sections, Level::Section),
            (self.records, Level::Record),
            (self.values, Level::Value),
        ];
        levels.into_iter().find_map(|(names, level)| {
            Some((*names.iter().find(|known| known.eq_ignore_ascii_case(name))?, level))
        })
    }
}

struct Tree<'a> {
    schema: &'a Schema,
    nodes: Vec<Node>,
    /// The open elements inside the root. The root stays open: the example of 9.2.3.2 closes it twice.
    open: Vec<Open>,
    ends_with_root: bool,
}

struct Open {
    name: String,
    /// `None` for an unknown element, which has no node.
    level: Option<Level>,
    /// How many nodes there were before it.
    start: usize,
}

/// A `<` that starts no tag, because the server did not escape a name.
struct BareBracket {
    at: usize,
    /// How many bytes past it the reader had scanned, which must be scanned again.
    overshoot: usize,
}

impl Tree<'_> {
    fn read_to_bare_bracket(&mut self, text: &str) -> Result<Option<BareBracket>, XmlError> {
        let mut reader = Reader::from_str(text);
        let config = reader.config_mut();
        config.allow_dangling_amp = true;
        config.allow_unmatched_ends = true;
        config.check_end_names = false;
        loop {
            let at = text.len() - reader.get_ref().len();
            let bare = |overshoot| Ok(Some(BareBracket { at, overshoot }));
            match reader.read_event() {
                Ok(Event::Start(tag) | Event::Empty(tag)) if tag.contains('<') => {
                    return bare(tag.len());
                }
                Ok(Event::End(tag)) if tag.contains('<') => return bare(tag.len()),
                Ok(Event::Start(tag)) => self.start(&tag)?,
                Ok(Event::Empty(tag)) => {
                    self.start(&tag)?;
                    self.end(local_name(&tag));
                }
                Ok(Event::End(tag)) => self.end(local_name(&tag)),
                Ok(Event::Text(text)) => self.text(&text),
                Ok(Event::CData(text)) => self.text(&text),
                Ok(Event::GeneralRef(name)) => {
                    let written = format!("&{};", &*name);
                    self.text(unescape(&written).as_deref().unwrap_or(&written));
                }
                Ok(Event::Comment(_) | Event::Decl(_) | Event::PI(_)) => {}
                Ok(Event::Eof) => return Ok(None),
                Ok(Event::DocType(_)) | Err(Error::Syntax(SyntaxError::UnclosedDoctype)) => {
                    return Err(XmlError::Dtd);
                }
                Err(Error::Syntax(SyntaxError::InvalidBangMarkup)) => return bare(0),
                Err(Error::Syntax(
                    SyntaxError::UnclosedSingleQuotedAttributeValue
                    | SyntaxError::UnclosedDoubleQuotedAttributeValue,
                )) => return bare(text.len() - at),
                Err(Error::Syntax(_)) => return Err(XmlError::Truncated(self.schema.roots[0])),
                Err(_) => return Err(XmlError::Damaged),
            }
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), XmlError> {
        let name = local_name(tag);
        let known = self.schema.find(name);
        self.ends_with_root = false;
        if self.nodes.is_empty() {
            let Some((root, Level::Root)) = known else {
                let expected = self.schema.roots[0];
                return Err(XmlError::WrongRoot { expected, found: text::excerpt(name) });
            };
            return self.push(root, String::new());
        }
        let known = known.filter(|&(_, level)| level != Level::Root);
        let level = known.map(|(_, level)| level);
        while level.is_some() && self.open.last().is_some_and(|open| open.level >= level) {
            self.close_innermost();
        }
        self.open.push(Open { name: name.into(), level, start: self.nodes.len() });
        XmlError::check_limit(self.open.len() + 1, MAX_DEPTH, "levels of nesting")?;
        let Some((name, _)) = known else { return Ok(()) };
        self.push(name, String::new())?;
        for attribute in tag.html_attributes().with_checks(false).map_while(Result::ok) {
            if let Some((name, Level::Value)) = self.schema.find(local_name(attribute.key.0))
                && let Ok(value) = attribute.normalized_value(XmlVersion::Explicit1_0)
            {
                self.push(name, value.into_owned())?;
            }
        }
        Ok(())
    }

    fn end(&mut self, name: &str) {
        let matching = self.open.iter().rposition(|open| open.name.eq_ignore_ascii_case(name));
        self.ends_with_root =
            matching.is_none() && matches!(self.schema.find(name), Some((_, Level::Root)));
        let depth = match (matching, self.open.last()) {
            (Some(depth), _) => depth,
            _ if self.ends_with_root => 0,
            (None, Some(open)) if self.is_bare_value(open) => self.open.len() - 1,
            (None, _) => return,
        };
        let unknown = matching.map(|depth| &self.open[depth]).filter(|open| open.level.is_none());
        let keep = unknown.map(|open| open.start);
        while self.open.len() > depth {
            self.close_innermost();
        }
        if let Some(keep) = keep {
            self.nodes.truncate(keep);
        }
    }

    /// Whether the element holds only text, so that the next closing tag must be meant for it.
    fn is_bare_value(&self, open: &Open) -> bool {
        match open.level {
            Some(level) => level == Level::Value,
            None => open.start == self.nodes.len(),
        }
    }

    fn close_innermost(&mut self) {
        if let Some(Open { level: Some(_), start, .. }) = self.open.pop() {
            self.nodes[start].size = self.nodes.len() - start;
        }
    }

    fn text(&mut self, text: &str) {
        let node = match self.open.last() {
            Some(open) => open.level.and_then(|_| self.nodes.get_mut(open.start)),
            None => self.nodes.first_mut().filter(|_| !self.ends_with_root),
        };
        if let Some(node) = node {
            node.text.push_str(if node.text.is_empty() { text.trim_ascii_start() } else { text });
        }
    }

    fn push(&mut self, name: &'static str, text: String) -> Result<(), XmlError> {
        self.nodes.push(Node { name, text, size: 1 });
        XmlError::check_limit(self.nodes.len(), MAX_ELEMENTS, "elements")
    }
}

/// The standard's examples end the declaration with `? >`, which an XML reader does not recognise.
fn skip_declaration(text: &str) -> &str {
    let declaration = text.trim_start().strip_prefix("<?").and_then(|rest| rest.split_once('>'));
    declaration.map_or(text, |(_, rest)| rest)
}

/// A tag's name without its namespace prefix, or the spaces that the draft's examples put round it.
fn local_name(tag: &str) -> &str {
    let name = tag.split_whitespace().next().unwrap_or_default();
    name.rsplit_once(':').map_or(name, |(_, local)| local)
}
