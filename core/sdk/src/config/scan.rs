//! Lifts the values out of a file, and leaves a skeleton that is plain TOML on the same lines.
//!
//! TOML refuses `007`, `"C:\state"` and `“quotes”`, all of which people write. With each value replaced
//! by its index, the TOML parser judges only the structure, and has no secret to quote in an error.

use super::{
    syntax::Fault,
    value::{Style, Value},
};

pub(super) struct Skeleton {
    pub(super) toml: String,
    pub(super) values: Vec<Value>,
}

pub(super) fn scan(text: &str) -> Result<Skeleton, Fault> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let skeleton = Skeleton { toml: String::new(), values: Vec::new() };
    let mut scanner = Scanner { rest: &text, skeleton, open: Vec::new(), in_value: false };
    while let Some(next) = scanner.rest.chars().next() {
        scanner.step(next).map_err(|cure| {
            let toml = &scanner.skeleton.toml;
            Fault::at(toml, toml.len(), cure)
        })?;
    }
    Ok(scanner.skeleton)
}

/// The ASCII twin of what a Chinese keyboard, or a paste from a web page, gives in its place.
pub(super) fn narrow(c: char) -> char {
    match c {
        '！'..='～' => char::from((c as u32 - '！' as u32) as u8 + b'!'),
        '\u{3000}' | '\u{A0}' | '\u{200B}' | '\u{FEFF}' => ' ',
        '“' | '”' => '"',
        '‘' | '’' => '\'',
        '【' => '[',
        '】' => ']',
        '。' => '.',
        '、' => ',',
        _ => c,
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
        let c = narrow(next);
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
        let text = self.take(self.rest.find(|c| ends(narrow(c))).unwrap_or(self.rest.len()));
        let trimmed = text.trim_end_matches(|c| narrow(c).is_whitespace());
        let touches_hash = trimmed == text && self.rest.starts_with(['#', '＃']);
        self.push(trimmed, if touches_hash { Style::BareBeforeHash } else { Style::Bare });
    }

    fn quoted(&mut self, quote: char) -> Result<(), &'static str> {
        const UNCLOSED: &str = "close the quotes around the value";
        let style = if quote == '"' { Style::Escaped } else { Style::Literal };
        if let Some(fence) =
            ["\"\"\"", "'''"].into_iter().find(|fence| self.rest.starts_with(fence))
        {
            self.take(fence.len());
            let end = closing(self.rest, fence, style).ok_or(UNCLOSED)?;
            // One or two quotes may stand just inside the fence.
            let inside = self.rest[end + fence.len()..].chars().take(2).take_while(|&c| c == quote);
            let text = self.take(end + inside.count());
            self.take(fence.len());
            self.push(text.strip_prefix('\n').unwrap_or(text), style);
            self.skeleton.toml.extend(text.matches('\n'));
            return Ok(());
        }

        let opening = self.take(quote.len_utf8());
        let any_twin = |c| narrow(c) == narrow(quote);
        let proper = quote.is_ascii().then(|| closing(self.rest, opening, style)).flatten();
        // Failing that, the pair is mixed, or a Windows path ends in a backslash.
        let end =
            proper.or_else(|| self.rest.find(|c| c == '\n' || any_twin(c))).ok_or(UNCLOSED)?;
        let text = self.take(end);
        self.rest = self.rest.strip_prefix(any_twin).ok_or(UNCLOSED)?;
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

/// Where the string that is open ends. Only a fence of three quotes holds past the end of a line.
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
