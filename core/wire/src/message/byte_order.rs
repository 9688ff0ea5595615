//! Detects UTF-16 text that has no BOM and is not in the expected byte order.

use encoding_rs::GBK;

/// Whether the text is clearly in the opposite byte order to `little_endian`.
pub(super) fn is_clearly_swapped(body: &[u8], little_endian: bool) -> bool {
    let (units, _) = body.as_chunks::<2>();
    let (expected, swapped) =
        (count_hints(units, little_endian), count_hints(units, !little_endian));
    // One hint is not enough in a long text: it may be a rare character in somebody's name.
    swapped > expected && (swapped >= 2 || units.len() <= 4)
}

/// Counts the emoji, letters, digits and spaces that would be nonsense in the other order.
fn count_hints(units: &[[u8; 2]], little_endian: bool) -> usize {
    let order = if little_endian { u16::from_le_bytes } else { u16::from_be_bytes };
    let is_hint = |&c: &char| match c {
        '\u{1F000}'..='\u{1FAFF}' => true,
        _ if c.is_ascii_alphanumeric() || c.is_ascii_whitespace() => {
            !char::from_u32(u32::from(c) << 8).is_some_and(is_common_chinese)
        }
        _ => false,
    };
    char::decode_utf16(units.iter().copied().map(order)).flatten().filter(is_hint).count()
}

/// Whether `c` is in GB 2312, as 一 is (U+4E00, or `N` with its bytes swapped). 戀 is the only common
/// traditional character that also looks like swapped ASCII.
fn is_common_chinese(c: char) -> bool {
    c == '戀' || matches!(*GBK.encode(c.encode_utf8(&mut [0; 4])).0, [0xA1..=0xF7, 0xA1..=0xFE])
}
