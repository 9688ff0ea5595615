use std::{fmt, str::FromStr};

use zeroize::Zeroizing;

/// A secret of 16 to 64 bytes for the [`SoftwareModule`](crate::SoftwareModule).
///
/// It is wiped when dropped, and `Debug` does not show it.
#[derive(Clone)]
pub struct Key(Zeroizing<Vec<u8>>);

/// The text is not a [`Key`]. The error holds no part of it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// A character is not a hex digit.
    #[error("character {position} of the key is not a hex digit: use only 0-9 and a-f")]
    #[non_exhaustive]
    NotHex {
        /// Which character, counted from 1.
        position: usize,
    },
    /// There are too few digits, too many, or an odd number.
    #[error("the key has {digits} hex digits: it needs an even number from 32 to 128")]
    #[non_exhaustive]
    Length {
        /// How many there are.
        digits: usize,
    },
}

impl Key {
    /// Reads 32 to 128 hex digits in either case. White space and a leading `0x` are ignored.
    pub fn from_hex(text: &str) -> Result<Self, KeyError> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
        let body = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
        if let Some(at) = body.chars().position(|c| !c.is_ascii_hexdigit() && !c.is_whitespace()) {
            return Err(KeyError::NotHex { position: text.len() - body.len() + at + 1 });
        }
        // The buffer is allocated at full size, because a reallocation would leave an unwiped copy.
        let mut digits = Zeroizing::new(Vec::with_capacity(body.len()));
        digits.extend(body.bytes().filter(u8::is_ascii_hexdigit));
        let mut key = Zeroizing::new(vec![0; digits.len() / 2]);
        match hex::decode_to_slice(&*digits, &mut key) {
            Ok(()) if (16..=64).contains(&key.len()) => Ok(Self(key)),
            _ => Err(KeyError::Length { digits: digits.len() }),
        }
    }

    pub(crate) fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl FromStr for Key {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        Self::from_hex(text)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_reads_however_it_is_pasted() {
        for text in [
            "000102030405060708090a0b0c0d0e0f",
            "\u{FEFF}0x000102030405060708090A0B0C0D0E0F\r\n",
            "00010203 04050607\n08090a0b 0c0d0e0f",
        ] {
            assert_eq!(Key::from_hex(text).unwrap().expose(), Vec::from_iter(0..16));
        }
    }

    #[test]
    fn errors_name_the_fault_and_not_the_key() {
        for digits in [0, 30, 33, 130] {
            assert_eq!(
                Key::from_hex(&"7".repeat(digits)).unwrap_err(),
                KeyError::Length { digits }
            );
        }
        let error = Key::from_hex("0xc0ffee密0ffeec0ffeec0ffeec0ffee00").unwrap_err();
        assert_eq!(error, KeyError::NotHex { position: 9 });
        assert!(!format!("{error} {error:?}").contains('密'));
    }
}
