//! Values as they were written. Only the key decides whether `007` is text, digits or a count.

use std::{
    fmt::{self, Display},
    ops::RangeInclusive,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use epoc_wire::Number;
use toml::de::DeValue;

use super::width::to_half_width;

/// What [`Config::set`](super::Config::set) takes: text, a switch, a number, a path, or a list of them.
#[derive(Clone)]
pub struct ConfigValue(pub(super) Value);

/// Tells the user what to change. It never quotes the value, which may be a secret on the wrong
/// line.
pub(super) type Advice = String;

#[derive(Clone)]
pub(super) enum Value {
    Scalar(String, Style),
    /// A path set by code, which need not be Unicode.
    Path(PathBuf),
    List(Vec<Value>),
    Table(Vec<Entry>),
}

/// One named value in a table.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) name: String,
    pub(super) line: usize,
    pub(super) value: Value,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// With no quotes.
    Bare,
    /// With no quotes, and touching a `#` that may have been meant as a part of it.
    BareBeforeHash,
    /// Between double quotes, with its backslashes as they were written.
    Escaped,
    /// To be taken as it is.
    Literal,
}

impl Value {
    pub(super) fn from_code(text: impl Display) -> Self {
        Self::Scalar(text.to_string(), Style::Literal)
    }

    pub(super) fn text(&self) -> Result<String, Advice> {
        let text = match self {
            Self::Scalar(_, Style::BareBeforeHash) => {
                return Err("put the value in quotes, or a space before the #".into());
            }
            Self::Scalar(text, Style::Escaped) => unescape(text).ok_or(BACKSLASH_ADVICE)?,
            Self::Scalar(text, _) => text.clone(),
            Self::Path(path) => path.to_str().ok_or("use a name that is valid Unicode")?.into(),
            Self::List(_) | Self::Table(_) => return Err("give one value, in quotes".into()),
        };
        if text.contains(char::is_control) {
            return Err("take the line break or control character out of the value".into());
        }
        if text.contains('\u{FFFD}') {
            return Err("a character in it is damaged: type it again, and save as UTF-8".into());
        }
        Ok(text)
    }

    /// The text of a value that must be ASCII: trimmed, and with full-width characters converted.
    pub(super) fn ascii(&self) -> Result<String, Advice> {
        let text = match self {
            Self::Scalar(text, Style::BareBeforeHash) => text.clone(),
            _ => self.text()?,
        };
        Ok(text.chars().map(to_half_width).collect::<String>().trim().into())
    }

    pub(super) fn password(&self) -> Result<String, Advice> {
        match self {
            Self::Scalar(text, Style::Bare) if !text.chars().all(is_numeric) => {
                Err("put the password in quotes".into())
            }
            _ => self.text(),
        }
    }

    pub(super) fn number(&self) -> Result<Number, Advice> {
        self.numeral()?.parse().map_err(|_| "use 1 to 20 digits, and nothing else".into())
    }

    pub(super) fn digits(&self) -> Result<String, Advice> {
        Ok(self.unless_empty(Self::number)?.map(|digits| digits.to_string()).unwrap_or_default())
    }

    pub(super) fn switch(&self) -> Result<bool, Advice> {
        self.choice(&[("true", true), ("false", false)])
    }

    pub(super) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Advice> {
        let text = self.ascii().unwrap_or_default();
        let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text));
        chosen.map(|(_, choice)| *choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            format!("use {}", names.join(" or "))
        })
    }

    pub(super) fn integer<T: Quantity>(&self, range: RangeInclusive<T>) -> Result<T, Advice> {
        self.within(range, "a whole number")
    }

    pub(super) fn decimal(&self, range: RangeInclusive<f64>) -> Result<f64, Advice> {
        self.within(range, "a number")
    }

    pub(super) fn seconds(&self, range: RangeInclusive<u64>) -> Result<Duration, Advice> {
        self.within(range, "a whole number of seconds").map(Duration::from_secs)
    }

    /// As [`text`](Self::text), but `"C:\new\test.wav"` keeps its backslashes.
    pub(super) fn path_text(&self) -> Result<String, Advice> {
        match self {
            Self::Scalar(raw, Style::Escaped)
                if unescape(raw).is_none() || raw.replace(r"\\", "").contains(r"\x") =>
            {
                Self::from_code(raw).text()
            }
            _ => self.text(),
        }
    }

    pub(super) fn path(&self, folder: &Path) -> Result<PathBuf, Advice> {
        let path = match self {
            Self::Path(path) => path.clone(),
            _ if cfg!(windows) => self.path_text()?.trim().into(),
            _ => match self.path_text()?.trim().replace('\\', "/") {
                text if text.get(1..3) == Some(":/") => {
                    return Err("this system has no drive letters: use a path of its own".into());
                }
                text => text.into(),
            },
        };
        if path.as_os_str().is_empty() {
            return Err("give a path, or leave the setting out".into());
        }
        if path.starts_with("~") {
            return Err("only a shell knows ~: write the path in full".into());
        }
        Ok(folder.join(path))
    }

    /// Also takes one text with commas in it.
    pub(super) fn list<T>(
        &self,
        read: impl Fn(&Self) -> Result<T, Advice>,
    ) -> Result<Vec<T>, Advice> {
        match self {
            Self::List(items) => (items.iter().zip(1..))
                .map(|(item, place)| read(item).map_err(|advice| format!("item {place}: {advice}")))
                .collect(),
            Self::Path(_) => Ok(vec![read(self)?]),
            _ => {
                let text = self.path_text()?;
                let items = text.split([',', '，', '、']).filter(|item| !item.trim().is_empty());
                items.map(|item| read(&Self::from_code(item))).collect()
            }
        }
    }

    /// An empty text stands for a setting that is left out.
    pub(super) fn unless_empty<T>(
        &self,
        read: impl FnOnce(&Self) -> Result<T, Advice>,
    ) -> Result<Option<T>, Advice> {
        match self {
            Self::Scalar(text, _) if text.trim().is_empty() => Ok(None),
            _ => read(self).map(Some),
        }
    }

    /// The text without the underscores that TOML allows between digits.
    fn numeral(&self) -> Result<String, Advice> {
        Ok(self.ascii()?.replace('_', ""))
    }

    fn within<T: Quantity>(&self, range: RangeInclusive<T>, kind: &str) -> Result<T, Advice> {
        let quantity = self.numeral()?.parse().ok().filter(|quantity| range.contains(quantity));
        quantity.ok_or_else(|| format!("use {kind} from {} to {}", range.start(), range.end()))
    }
}

pub(super) trait Quantity: FromStr + PartialOrd + Display {}

impl<T: FromStr + PartialOrd + Display> Quantity for T {}

const BACKSLASH_ADVICE: &str = "write each backslash twice, or put the value in 'single quotes'";

/// `None` if a backslash in it cannot have been meant as an escape.
fn unescape(raw: &str) -> Option<String> {
    if !raw.contains('\\') {
        return Some(raw.into());
    }
    let quoted = format!("\"\"\"{raw}\"\"\"");
    let value = DeValue::parse(&quoted).ok()?;
    value.get_ref().as_str().filter(|text| !text.contains(char::is_control)).map(Into::into)
}

fn is_numeric(c: char) -> bool {
    c.is_ascii_digit() || c == '.'
}

macro_rules! from_display {
    ($($type:ty),*) => {$(
        impl From<$type> for ConfigValue {
            fn from(value: $type) -> Self {
                Self(Value::from_code(value))
            }
        }
    )*};
}

from_display!(&str, String, &String, Number, bool, u8, u16, u32, u64, usize, i32, i64, f32, f64);

impl From<PathBuf> for ConfigValue {
    fn from(path: PathBuf) -> Self {
        Self(Value::Path(path))
    }
}

impl From<&PathBuf> for ConfigValue {
    fn from(path: &PathBuf) -> Self {
        path.clone().into()
    }
}

impl From<&Path> for ConfigValue {
    fn from(path: &Path) -> Self {
        path.to_owned().into()
    }
}

impl<T: Into<Self>> From<Vec<T>> for ConfigValue {
    fn from(items: Vec<T>) -> Self {
        Self(Value::List(items.into_iter().map(|item| item.into().0).collect()))
    }
}

impl<T: Into<Self>, const N: usize> From<[T; N]> for ConfigValue {
    fn from(items: [T; N]) -> Self {
        Vec::from(items).into()
    }
}

impl<T: Into<Self> + Clone> From<&[T]> for ConfigValue {
    fn from(items: &[T]) -> Self {
        items.to_vec().into()
    }
}

impl fmt::Debug for ConfigValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ConfigValue(..)")
    }
}
