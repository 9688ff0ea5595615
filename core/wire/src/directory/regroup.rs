//! The bodies of a dynamic regrouping and of its answer (tables 15 and 16).

use super::{Entry, GroupChange, MAX_GROUPS};
use crate::{
    text::excerpt,
    xml::{Document, Element, Schema, Writer, XmlError},
};

/// The `Content-Type` of both bodies.
pub const REGROUP_CONTENT_TYPE: &str = "application/pttGrpInfoUpd+xml;charset=\"UTF-8\"";

/// One `GrpInfoList`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RegroupPage {
    /// `currentpage`: from 1 to `pages`.
    pub page: usize,
    /// `totalpage`: from 1 to [`MAX_GROUPS`].
    pub pages: usize,
    /// Each `GrpInfo`, in order.
    pub changes: Vec<Result<GroupChange, UnreadableChange>>,
}

/// A `GrpInfo` whose number, name or operation cannot be read. It is answered with a failure.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnreadableChange {
    /// Its `GDN` as received, which may be empty.
    pub number: String,
}

/// One `Rslt` of an `RsltList`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RegroupResult {
    /// `GDN`. It is text, because an unreadable one is echoed.
    pub number: String,
    /// Whether `Cause` is 0.
    pub succeeded: bool,
}

const PAGE: Schema = Schema {
    roots: &["GrpInfoList"],
    sections: &[],
    records: &["GrpInfo"],
    values: &["currentpage", "totalpage", "GDN", "groupnumber", "GroupName", "OprMode"],
};

const RESULTS: Schema =
    Schema { roots: &["RsltList"], sections: &[], records: &["Rslt"], values: &["GDN", "Cause"] };

impl RegroupPage {
    /// Page `page` of `pages`.
    pub fn new(page: usize, pages: usize, changes: impl IntoIterator<Item = GroupChange>) -> Self {
        Self { page, pages, changes: changes.into_iter().map(Ok).collect() }
    }

    /// Reads a page. A page without page numbers is the only page. Invalid page numbers are an
    /// error, because a wrong guess could replace the whole group list with a part of it.
    pub fn decode(body: &[u8]) -> Result<Self, XmlError> {
        let document = Document::read(body, &PAGE)?;
        let root = document.root();
        let text = |name| root.all(name).next().map_or("1", Element::text);
        let bad = |name, expected| XmlError::bad_value(name, expected, text(name));
        let number = |name| text(name).parse::<usize>().map_err(|_| bad(name, "a whole number"));
        let (page, pages) = match (number("currentpage")?, number("totalpage")?) {
            (0..=1, 0..=1) => (1, 1),
            (page, pages) if (1..=pages).contains(&page) => (page, pages),
            _ => return Err(bad("currentpage", "from 1 to <totalpage>")),
        };
        XmlError::check_limit(pages, MAX_GROUPS, "pages")?;
        XmlError::check_limit(root.all("GrpInfo").count(), MAX_GROUPS, "groups")?;
        Ok(Self { page, pages, changes: root.all("GrpInfo").map(read_change).collect() })
    }

    /// The body, which is the same in both dialects.
    pub fn encode(&self) -> Vec<u8> {
        let mut xml = Writer::new();
        xml.numbered("GrpInfoList", ("Num", self.changes.len()), |xml| {
            xml.value("currentpage", self.page);
            xml.value("totalpage", self.pages);
            for change in &self.changes {
                xml.element("GrpInfo", |xml| write_change(xml, change));
            }
        });
        xml.finish()
    }

    /// Calls `apply` for each readable change; `apply` returns whether it succeeded. Returns a
    /// result for every entry, including the unreadable ones.
    pub fn results(&self, mut apply: impl FnMut(&GroupChange) -> bool) -> Vec<RegroupResult> {
        let result = |change: &Result<GroupChange, UnreadableChange>| match change {
            Ok(change) => {
                RegroupResult { number: change.number().to_string(), succeeded: apply(change) }
            }
            Err(unreadable) => {
                RegroupResult { number: unreadable.number.clone(), succeeded: false }
            }
        };
        self.changes.iter().map(result).collect()
    }
}

impl RegroupResult {
    /// Reads an `RsltList`. Any `Cause` but 0 is a failure.
    pub fn decode_list(body: &[u8]) -> Result<Vec<Self>, XmlError> {
        let document = Document::read(body, &RESULTS)?;
        let results = document.root().all("Rslt").map(|result| Self {
            number: excerpt(result.value("GDN").unwrap_or_default()),
            succeeded: result.parse("Cause") == Some(0),
        });
        Ok(results.collect())
    }

    /// Writes an `RsltList`.
    pub fn encode_list(results: &[Self]) -> Vec<u8> {
        let mut xml = Writer::new();
        xml.numbered("RsltList", ("Num", results.len()), |xml| {
            for result in results {
                xml.element("Rslt", |xml| {
                    xml.value("GDN", &result.number);
                    xml.value("Cause", u8::from(!result.succeeded));
                });
            }
        });
        xml.finish()
    }
}

fn read_change(info: Element<'_>) -> Result<GroupChange, UnreadableChange> {
    let text = info.value("GDN").or_else(|| info.value("groupnumber")).unwrap_or_default();
    match (text.parse(), info.parse("OprMode"), info.value("GroupName")) {
        (Ok(number), Some(1), name) => Ok(GroupChange::Add(Entry::new(number, name.unwrap_or("")))),
        (Ok(number), Some(2), _) => Ok(GroupChange::Remove(number)),
        (Ok(number), Some(3), Some(name)) => Ok(GroupChange::Rename(Entry::new(number, name))),
        _ => Err(UnreadableChange { number: excerpt(text) }),
    }
}

fn write_change(xml: &mut Writer, change: &Result<GroupChange, UnreadableChange>) {
    let (number, name, mode) = match change {
        Ok(GroupChange::Add(entry)) => (entry.number, entry.name.as_str(), 1),
        Ok(GroupChange::Remove(number)) => (*number, "", 2),
        Ok(GroupChange::Rename(entry)) => (entry.number, entry.name.as_str(), 3),
        Err(unreadable) => return xml.value("GDN", &unreadable.number),
    };
    xml.value("GDN", number);
    xml.value("GroupName", name);
    xml.value("OprMode", mode);
}
