//! Decodes text whose encoding is not declared.

use std::borrow::Cow;

use encoding_rs::{Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE};

/// Reads UTF-8, UTF-16 in either byte order, or GB18030 (which includes GBK), with or without a BOM.
///
/// The BOM and any trailing NULs are dropped, and an invalid character becomes U+FFFD. UTF-16 with
/// no BOM is detected by the zero bytes of its ASCII characters, so this suits documents, not messages.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let (encoding, bom) = Encoding::for_bom(bytes).unwrap_or_else(|| (detect_encoding(bytes), 0));
    let body = match &bytes[bom..] {
        // A one-byte terminator after two-byte characters.
        [body @ .., 0] if body.len() % 2 == 0 && [UTF_16BE, UTF_16LE].contains(&encoding) => body,
        body => body,
    };
    match encoding.decode_without_bom_handling(body).0 {
        Cow::Borrowed(text) => Cow::Borrowed(trim(text)),
        Cow::Owned(text) if trim(&text).len() == text.len() => Cow::Owned(text),
        Cow::Owned(text) => Cow::Owned(trim(&text).to_owned()),
    }
}

/// Reads a UTF-8 field of a packet. Servers written in C include the terminating NUL in its length.
pub(crate) fn from_utf8_field(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned()
}

/// Truncates untrusted text to the length that an error message may quote.
pub(crate) fn excerpt(text: &str) -> String {
    text.chars().take(60).collect()
}

fn trim(text: &str) -> &str {
    text.trim_start_matches('\u{FEFF}').trim_end_matches('\0')
}

fn detect_encoding(bytes: &[u8]) -> &'static Encoding {
    let bytes = &bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
    let zeros = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    if even.max(odd) > bytes.len() / 16 {
        return if even > odd { UTF_16BE } else { UTF_16LE };
    }
    // One name with a truncated character must not make the whole file be read as GB18030.
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| c.len_utf8() > 2).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    if valid >= 2 * invalid { UTF_8 } else { GB18030 }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "name = \"应急一组 𠀀\"\r\n";

    #[test]
    fn every_way_of_saving_reads_the_same() {
        for bom in ["", "\u{FEFF}"] {
            let saved = format!("{bom}{TEXT}");
            for mut bytes in [
                saved.clone().into_bytes(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                GB18030.encode(&saved).0.into_owned(),
            ] {
                for _trailing_nuls in 0..40 {
                    assert_eq!(decode(&bytes), TEXT, "{bytes:02x?}");
                    bytes.push(0);
                }
            }
        }
    }

    #[test]
    fn one_damaged_character_does_not_affect_the_others() {
        let bytes = ["应急一组,".as_bytes(), &"消".as_bytes()[..2], b",x"].concat();
        assert_eq!(decode(&bytes), "应急一组,\u{FFFD},x");
    }

    #[test]
    fn empty_input_gives_empty_text() {
        assert_eq!(decode(b""), "");
        assert_eq!(decode(b"\xFF\xFE"), "");
    }
}
