use std::{cmp::Ordering, fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The number of a subscriber, a group or a dispatcher: 1 to 20 decimal digits.
///
/// Any such string is usable; [`kind`](Self::kind) says where it falls in the ePDT plan.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Number {
    digits: [u8; Self::MAX_DIGITS],
    len: u8,
}

/// Where a [`Number`] falls in the ePDT numbering plan (area, fleet, unit).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NumberKind {
    /// One terminal, such as 32820200.
    Individual,
    /// A talk group, such as 32820900.
    Group,
    /// A dispatcher's console, such as 328100.
    Dispatcher,
    /// Outside the plan.
    Other,
}

/// The text is not a [`Number`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a number: use 1 to 20 digits, such as \"32820200\"")]
pub struct NumberError(String);

impl Number {
    /// The width of the number field in a location report (table 24).
    const MAX_DIGITS: usize = 20;

    /// The digits.
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.digits[..self.len.into()]).expect("only ASCII digits are stored")
    }

    /// Where this number falls in the plan.
    pub fn kind(&self) -> NumberKind {
        let part =
            |range| self.as_str().get(range).and_then(|digits: &str| digits.parse::<u16>().ok());
        if !matches!(part(0..3), Some(328..=806)) {
            return NumberKind::Other;
        }
        match (self.len, part(3..5), part(5..8)) {
            (6, Some(10), _) => NumberKind::Dispatcher,
            (8, Some(20..=41), Some(200..=899)) | (8, Some(42..=89), Some(200..=549)) => {
                NumberKind::Individual
            }
            (8, Some(20..=89), Some(900..=999)) => NumberKind::Group,
            _ => NumberKind::Other,
        }
    }

    /// Whether it ends in 900 to 999. Such a number is taken as a group even outside the plan.
    pub fn looks_like_group(&self) -> bool {
        self.as_str().bytes().nth_back(2) == Some(b'9')
    }
}

impl FromStr for Number {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        let text = text.trim();
        if !(1..=Self::MAX_DIGITS).contains(&text.len())
            || !text.bytes().all(|byte| byte.is_ascii_digit())
        {
            return Err(NumberError(text.chars().take(2 * Self::MAX_DIGITS).collect()));
        }
        let mut digits = [0; Self::MAX_DIGITS];
        digits[..text.len()].copy_from_slice(text.as_bytes());
        Ok(Self { digits, len: text.len() as u8 })
    }
}

/// Ascending by value, as `GrpUpCkm` sorts groups.
impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.len, self.digits).cmp(&(other.len, other.digits))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

/// Reads a string, or an integer because users often omit the quotes.
impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Digits;

        impl de::Visitor<'_> for Digits {
            type Value = Number;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number such as \"32820200\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Number, E> {
                text.parse().map_err(E::custom)
            }

            fn visit_u64<E: de::Error>(self, value: u64) -> Result<Number, E> {
                self.visit_str(&value.to_string())
            }

            fn visit_i64<E: de::Error>(self, value: i64) -> Result<Number, E> {
                self.visit_str(&value.to_string())
            }
        }

        deserializer.deserialize_any(Digits)
    }
}

#[cfg(test)]
mod tests {
    use super::{NumberKind::*, *};

    #[test]
    fn kinds_follow_the_plan() {
        for (text, kind) in [
            ("32820200", Individual),
            ("32841899", Individual),
            ("80689549", Individual),
            ("32842550", Other),
            ("32820900", Group),
            ("80689999", Group),
            ("328100", Dispatcher),
            ("328110", Other),
            ("16070000", Other),
            ("007", Other),
        ] {
            let number: Number = text.parse().unwrap();
            assert_eq!((number.as_str(), number.kind()), (text, kind));
        }
    }

    #[test]
    fn only_digits_make_a_number() {
        for text in ["", "12a", "-1", "1;x=y", "123456789012345678901", "１２"] {
            assert!(text.parse::<Number>().is_err(), "{text}");
        }
    }
}
