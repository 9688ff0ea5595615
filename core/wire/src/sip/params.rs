//! The pieces that all headers are made of: tokens, quoted strings and `name=value` lists.

use std::fmt::{self, Write};

/// Parameters in order. Names match in any letter case; a flag has an empty value.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Params(pub(super) Vec<(String, String)>);

impl Params {
    /// Reads a list, allowing spaces anywhere between its parts and empty items.
    pub(super) fn parse(mut text: &str, separator: char) -> Self {
        let mut params = Vec::new();
        while !text.is_empty() {
            let (name, rest) = text.split_at(text.find(['=', separator]).unwrap_or(text.len()));
            let rest = rest.strip_prefix('=').unwrap_or(rest).trim_start();
            let (value, rest) = match unquote(rest) {
                Some((value, after)) if after.is_empty() || after.starts_with(separator) => {
                    (value, cut(after, separator).1)
                }
                _ => {
                    let (value, after) = cut(rest, separator);
                    (value.trim_end().to_owned(), after)
                }
            };
            if !name.trim().is_empty() {
                params.push((name.trim().to_owned(), value));
            }
            text = rest;
        }
        Self(params)
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
    }

    /// The first value of this name that is not empty.
    pub(super) fn value(&self, name: &str) -> Option<&str> {
        let mut filled = self.0.iter().filter(|(_, value)| !value.is_empty());
        filled.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
    }

    pub(super) fn set(&mut self, name: &str, value: String) {
        match self.0.iter_mut().find(|(key, _)| key.eq_ignore_ascii_case(name)) {
            Some((_, old)) => *old = value,
            None => self.0.push((token(name), value)),
        }
    }
}

/// Each parameter with a `;` before it.
impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, value) in self.0.iter().filter(|(name, _)| is_token(name)) {
            if value.is_empty() {
                write!(f, ";{name}")?;
            } else if !value.contains([' ', ';', ',', '"', '\\', '<', '>']) {
                // This allows more than a token does, so that an unusual tag is sent back unchanged.
                write!(f, ";{name}={value}")?;
            } else {
                write!(f, ";{name}={}", Quoted(value))?;
            }
        }
        Ok(())
    }
}

/// Writes text as a quoted string.
pub(super) struct Quoted<'a>(pub(super) &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            if matches!(c, '"' | '\\') {
                f.write_char('\\')?;
            }
            f.write_char(c)?;
        }
        f.write_char('"')
    }
}

/// The quoted string that `text` starts with, and what follows it after any spaces.
pub(super) fn unquote(text: &str) -> Option<(String, &str)> {
    let mut chars = text.strip_prefix('"')?.chars();
    let mut value = String::new();
    loop {
        match chars.next()? {
            '"' => return Some((value, chars.as_str().trim_start())),
            '\\' => value.push(chars.next()?),
            c => value.push(c),
        }
    }
}

/// Splits `text` at the first `separator`. Without one, the second part is empty.
pub(super) fn cut(text: &str, separator: char) -> (&str, &str) {
    text.split_once(separator).unwrap_or((text, ""))
}

/// The items of a header that lists several, split at commas outside quotes and angle brackets.
pub(super) fn list(text: &str) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    let is_separator = move |c| {
        match c {
            _ if escaped => escaped = false,
            '\\' if quoted => escaped = true,
            '"' => quoted = !quoted,
            '<' | '>' if !quoted => bracketed = c == '<',
            _ => {}
        }
        c == ',' && !quoted && !bracketed
    };
    text.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}

/// Trims `text`, and replaces each line break and other control character with a space.
pub(super) fn one_line(text: &str) -> String {
    let breaks = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    text.trim_matches(|c: char| c.is_whitespace() || breaks(c)).replace(breaks, " ")
}

/// `text` without the characters that a token cannot hold.
pub(super) fn token(text: &str) -> String {
    text.replace(|c| !is_token_char(c), "")
}

pub(super) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.chars().all(is_token_char)
}

fn is_token_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-.!%*_+`'~".contains(c)
}

pub(super) fn strip_prefix_in_any_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}
