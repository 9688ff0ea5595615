//! Parses the text of a file into its tables.

use toml::de::{DeTable, DeValue};

use super::{
    scan::{Fault, scan},
    value::{Advice, Entry, Value},
};

/// The top-level entries, in the order of the file.
pub(super) fn parse(text: &str) -> Result<Vec<Entry>, Fault> {
    let skeleton = scan(text)?;
    let table = DeTable::parse(&skeleton.toml).map_err(|error| {
        let advice = explain(error.message());
        match error.span() {
            Some(span) => Fault::at(&skeleton.toml, span.start, advice),
            None => Fault { line: None, key: None, advice },
        }
    })?;
    let line_ends = skeleton.toml.match_indices('\n').map(|(at, _)| at).collect();
    Ok(Filler { values: skeleton.values, line_ends }.entries(table.get_ref()))
}

/// Rewords the parser's messages. They use terms of TOML's grammar, and some describe the skeleton
/// and not the user's text.
fn explain(message: &str) -> Advice {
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
                // Anything but an index is invalid. It becomes an empty table, which no key
                // accepts.
                value.cloned().unwrap_or(Value::Table(Vec::new()))
            }
        }
    }
}
