//! Full-width characters, which a Chinese input method gives in place of ASCII.

/// The ASCII equivalent of a character from a Chinese input method, or pasted from a web page.
pub(super) fn to_half_width(c: char) -> char {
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
