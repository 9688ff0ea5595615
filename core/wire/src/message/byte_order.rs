//! Telling when UTF-16 with no BOM is in the other byte order than expected.

use encoding_rs::GBK;

/// Whether the text makes plain sense only in the order that `little_endian` does not name.
pub(super) fn is_plainly_swapped(body: &[u8], little_endian: bool) -> bool {
    let (units, _) = body.as_chunks::<2>();
    let (expected, swapped) = (signs(units, little_endian), signs(units, !little_endian));
    // One sign in a long text may be a rare character in somebody's name.
    swapped > expected && (swapped >= 2 || units.len() <= 4)
}

/// Counts the emoji, letters, digits and spaces that would be nonsense in the other order.
fn signs(units: &[[u8; 2]], little_endian: bool) -> usize {
    let order = if little_endian { u16::from_le_bytes } else { u16::from_be_bytes };
    let is_sign = |&c: &char| match c {
        '\u{1F000}'..='\u{1FAFF}' => true,
        _ if c.is_ascii_alphanumeric() || c.is_ascii_whitespace() => {
            !char::from_u32(u32::from(c) << 8).is_some_and(is_common_chinese)
        }
        _ => false,
    };
    char::decode_utf16(units.iter().copied().map(order)).flatten().filter(is_sign).count()
}

/// In GB 2312, as 一 (4E00, `N` when swapped) is; 戀 is the one common traditional form of the kind.
fn is_common_chinese(c: char) -> bool {
    c == '戀' || matches!(*GBK.encode(c.encode_utf8(&mut [0; 4])).0, [0xA1..=0xF7, 0xA1..=0xFE])
}
