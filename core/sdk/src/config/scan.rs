//! Extracts the values from a file, and leaves a skeleton that is valid TOML with the same line
//! numbers.
//!
//! TOML refuses `007`, `"C:\state"` and `“quotes”`, all of which people write. With each value
//! replaced by its index, the TOML parser checks only the structure, and cannot quote a secret in
//! an error.

use super::{
    keys,
    value::{Advice, Style, Value},
    width::to_half_width,
};

pub(super) struct Skeleton {
    pub(super) toml: String,
    pub(super) values: Vec<Value>,
}

pub(super) struct Fault {
    pub(super) line: Option<usize>,
    pub(super) key: Option<String>,
    pub(super) advice: Advice,
}

pub(super) fn scan(text: &str) -> Result<Skeleton, Fault> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let skeleton = Skeleton { toml: String::new(), values: Vec::new() };
    let mut scanner = Scanner { rest: &text, skeleton, open: Vec::new(), in_value: false };
    while let Some(next) = scanner.rest.chars().next() {
        scanner.step(next).map_err(|advice| {
            let toml = &scanner.skeleton.toml;
            Fault::at(toml, toml.len(), advice)
        })?;
    }
    Ok(scanner.skeleton)
}

impl Fault {
    /// A fault at this byte of a skeleton.
    pub(super) fn at(toml: &str, at: usize, advice: impl Into<Advice>) -> Self {
        let line = toml.bytes().take(at).filter(|&byte| byte == b'\n').count();
        let lines: Vec<_> = toml.split('\n').take(line + 1).map(str::trim).collect();
        let table = lines.iter().rev().find(|line| line.starts_with('['));
        let name = lines.last().and_then(|line| line.split_once('=')).map(|(name, _)| name.trim());
        // Only a known key is named in the error, because a stray line may be a secret.
        let key = name.map(|name| match table {
            Some(table) => format!("{}.{name}", table.trim_matches(['[', ']', ' '])),
            None => name.into(),
        });
        let key = key.filter(|key| keys::all().any(|known| known == key));
        Self { line: Some(line + 1), key, advice: advice.into() }
    }
}

struct Scanner<'a> {
    rest: &'a str,
    skeleton: Skeleton,
    /// The brackets of the lists and inline tables that we are in.
    open: Vec<char>,
    /// Whether we are past a key's `=`.
    in_value: bool,
}

impl<'a> Scanner<'a> {
    fn step(&mut self, next: char) -> Result<(), &'static str> {
        let c = to_half_width(next);
        match (c, self.in_value) {
            ('#', _) => {
                self.take(self.line().len());
                return Ok(());
            }
            (' ' | '\t', _) => {}
            ('\n', _) => self.in_value &= !self.open.is_empty(),
            ('=', false) => self.in_value = true,
            (':', false) => {
                return Err("write a setting as name = value, with = in place of the colon");
            }
            (';' | '/', false) => return Err("start a comment with #"),
            ('`', false) => return Err("remove the ``` lines that came with a pasted example"),
            ('}', _) | (']', true) => self.in_value |= self.open.pop().is_some(),
            (_, false) => {}
            ('[' | '{', true) => {
                self.open.push(c);
                self.in_value = c == '[';
            }
            (',', true) => self.in_value = self.open.last() != Some(&'{'),
            ('"' | '\'', true) => return self.quoted(next),
            (_, true) => {
                self.bare();
                return Ok(());
            }
        }
        self.take(next.len_utf8());
        self.skeleton.toml.push(c);
        Ok(())
    }

    fn bare(&mut self) {
        let nested = !self.open.is_empty();
        let ends = |c| matches!(c, '\n' | '#') || (nested && matches!(c, ',' | ']' | '}'));
        let text = self.take(self.rest.find(|c| ends(to_half_width(c))).unwrap_or(self.rest.len()));
        let trimmed = text.trim_end_matches(|c| to_half_width(c).is_whitespace());
        let touches_hash = trimmed == text && self.rest.starts_with(['#', '＃']);
        self.push(trimmed, if touches_hash { Style::BareBeforeHash } else { Style::Bare });
    }

    fn quoted(&mut self, quote: char) -> Result<(), &'static str> {
        const UNCLOSED: &str = "close the quotes around the value";
        let style = if quote == '"' { Style::Escaped } else { Style::Literal };
        if let Some(delimiter) =
            ["\"\"\"", "'''"].into_iter().find(|delimiter| self.rest.starts_with(delimiter))
        {
            self.take(delimiter.len());
            let end = closing(self.rest, delimiter, style).ok_or(UNCLOSED)?;
            // One or two quotes may come just before the closing delimiter.
            let inside =
                self.rest[end + delimiter.len()..].chars().take(2).take_while(|&c| c == quote);
            let text = self.take(end + inside.count());
            self.take(delimiter.len());
            self.push(text.strip_prefix('\n').unwrap_or(text), style);
            self.skeleton.toml.extend(text.matches('\n'));
            return Ok(());
        }

        let opening = self.take(quote.len_utf8());
        let is_quote_variant = |c| to_half_width(c) == to_half_width(quote);
        let proper = quote.is_ascii().then(|| closing(self.rest, opening, style)).flatten();
        // Otherwise the two quotes differ in width, or a Windows path ends in a backslash.
        let end = proper
            .or_else(|| self.rest.find(|c| c == '\n' || is_quote_variant(c)))
            .ok_or(UNCLOSED)?;
        let text = self.take(end);
        self.rest = self.rest.strip_prefix(is_quote_variant).ok_or(UNCLOSED)?;
        self.push(text, style);
        Ok(())
    }

    fn line(&self) -> &'a str {
        self.rest.split('\n').next().unwrap_or_default()
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        taken
    }

    fn push(&mut self, text: &str, style: Style) {
        let Skeleton { toml, values } = &mut self.skeleton;
        toml.push_str(&format!("'{}' ", values.len()));
        values.push(Value::Scalar(text.into(), style));
    }
}

/// Where the open string ends. Only a string in triple quotes continues past the end of a line.
fn closing(text: &str, quote: &str, style: Style) -> Option<usize> {
    let mut escaped = false;
    for (at, c) in text.char_indices().take_while(|&(_, c)| c != '\n' || quote.len() > 1) {
        if !escaped && text[at..].starts_with(quote) {
            return Some(at);
        }
        escaped = !escaped && c == '\\' && style == Style::Escaped;
    }
    None
}
