//! From the text of a file to its tables.

use toml::de::{DeTable, DeValue};

use super::{
    scan::scan,
    value::{Cure, Value},
};

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) name: String,
    pub(super) line: usize,
    pub(super) value: Value,
}

pub(super) struct Fault {
    pub(super) line: Option<usize>,
    pub(super) key: Option<String>,
    pub(super) cure: Cure,
}

/// The top-level entries, in the order of the file.
pub(super) fn parse(text: &str) -> Result<Vec<Entry>, Fault> {
    let skeleton = scan(text)?;
    let table = DeTable::parse(&skeleton.toml).map_err(|error| {
        let cure = explain(error.message());
        match error.span() {
            Some(span) => Fault::at(&skeleton.toml, span.start, cure),
            None => Fault { line: None, key: None, cure },
        }
    })?;
    let line_ends = skeleton.toml.match_indices('\n').map(|(at, _)| at).collect();
    Ok(Filler { values: skeleton.values, line_ends }.entries(table.get_ref()))
}

impl Fault {
    /// A fault at this byte of a skeleton.
    pub(super) fn at(toml: &str, at: usize, cure: impl Into<Cure>) -> Self {
        let line = toml.bytes().take(at).filter(|&byte| byte == b'\n').count();
        let lines: Vec<_> = toml.split('\n').take(line + 1).map(str::trim).collect();
        let table = lines.iter().rev().find(|line| line.starts_with('['));
        let name = lines.last().and_then(|line| line.split_once('=')).map(|(name, _)| name.trim());
        // Only a name that we know: a stray line may be a secret.
        let key = name.map(|name| match table {
            Some(table) => format!("{}.{name}", table.trim_matches(['[', ']', ' '])),
            None => name.into(),
        });
        let key = key.filter(|key| super::keys::all().any(|known| known == key));
        Self { line: Some(line + 1), key, cure: cure.into() }
    }
}

/// The parser's messages speak of TOML's grammar, and some would mislead about a skeleton.
fn explain(message: &str) -> Cure {
    if message.starts_with("duplicate key") {
        "it is given twice: keep one line for each setting, and one heading for each table".into()
    } else if message.starts_with("unexpected key or value") {
        "put the whole value in one pair of quotes, with nothing after it but a # comment".into()
    } else if message.starts_with("string values must be quoted") {
        "the value is missing: give one, or remove the line".into()
    } else {
        format!("{message}; write each line as [table] or as name = \"value\"")
    }
}

/// Puts the values back where the skeleton has their indexes. The parser has limited the depth.
struct Filler {
    values: Vec<Value>,
    line_ends: Vec<usize>,
}

impl Filler {
    fn entries(&self, table: &DeTable<'_>) -> Vec<Entry> {
        let entries = table.iter().map(|(name, value)| Entry {
            name: name.get_ref().to_string(),
            line: self.line_ends.partition_point(|&end| end < name.span().start) + 1,
            value: self.value(value.get_ref()),
        });
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|entry| entry.line);
        entries
    }

    fn value(&self, value: &DeValue<'_>) -> Value {
        match value {
            DeValue::Table(table) => Value::Table(self.entries(table)),
            DeValue::Array(items) => {
                Value::List(items.iter().map(|item| self.value(item.get_ref())).collect())
            }
            index => {
                let value =
                    index.as_str().and_then(|at| self.values.get(at.parse::<usize>().ok()?));
                // Anything but an index is a stray, which no key accepts.
                value.cloned().unwrap_or(Value::Table(Vec::new()))
            }
        }
    }
}
