//! Lines of text from a stream in UTF-8, GB18030 or UTF-16, with any line ending.

use std::{
    io::{BufRead, Bytes},
    sync::Once,
};

/// Room for a regrouping of 10,000 groups.
const MAX_LINE_MIB: usize = 1;

/// Yields each non-blank line as soon as it is complete, or the reason why it is unreadable.
pub(super) struct Lines<R> {
    bytes: Bytes<R>,
    /// The encoding, detected from the first two bytes.
    encoding: Option<Encoding>,
    /// Those two bytes in reverse order, until they are read again.
    unread: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8 or GB18030, line by line. Neither has a line-ending byte inside a character.
    Narrow,
    Wide(fn([u8; 2]) -> u16),
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(reader: R) -> Self {
        Self { bytes: reader.bytes(), encoding: None, unread: Vec::new() }
    }

    fn detect(&mut self) -> Encoding {
        let start = [self.byte(), self.byte()];
        self.unread = start.into_iter().rev().flatten().collect();
        match start.map(|byte| byte.unwrap_or(b'\n')) {
            [0xFF, 0xFE] | [1..=0xFF, 0] => Encoding::Wide(u16::from_le_bytes),
            [0xFE, 0xFF] | [0, 1..=0xFF] => Encoding::Wide(u16::from_be_bytes),
            _ => Encoding::Narrow,
        }
    }

    /// A read error counts as the end of the stream.
    fn byte(&mut self) -> Option<u8> {
        self.unread.pop().or_else(|| self.bytes.next()?.ok())
    }

    fn unit(&mut self, encoding: Encoding) -> Option<u16> {
        match encoding {
            Encoding::Narrow => self.byte().map(u16::from),
            Encoding::Wide(join) => Some(join([self.byte()?, self.byte()?])),
        }
    }

    fn line(&mut self, encoding: Encoding) -> Option<Result<String, String>> {
        let (mut units, limit) = (Vec::new(), MAX_LINE_MIB << 20);
        loop {
            match self.unit(encoding) {
                None if units.is_empty() => return None,
                None | Some(0x0A | 0x0D) => break,
                Some(unit) if units.len() <= limit => units.push(unit),
                Some(_) => {}
            }
        }
        if units.len() > limit {
            let advice = "end each command with a line break";
            return Some(Err(format!(
                "the line is over the limit of {MAX_LINE_MIB} MiB: {advice}"
            )));
        }
        let advice = "the line is not valid UTF-8, GB18030 or UTF-16: send it as UTF-8";
        Some(encoding.decode(&units).ok_or_else(|| advice.into()))
    }
}

impl<R: BufRead> Iterator for Lines<R> {
    type Item = Result<String, String>;

    fn next(&mut self) -> Option<Self::Item> {
        let encoding = self.encoding.unwrap_or_else(|| self.detect());
        self.encoding = Some(encoding);
        // Concatenated files may each start with a BOM, and old Windows tools end a file with
        // Ctrl-Z.
        let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\0' | '\x1A');
        loop {
            match self.line(encoding)?.map(|line| line.trim_matches(is_padding).to_owned()) {
                Ok(line) if line.is_empty() => {}
                line => return Some(line),
            }
        }
    }
}

impl Encoding {
    fn decode(self, units: &[u16]) -> Option<String> {
        if let Self::Wide(_) = self {
            return String::from_utf16(units).ok();
        }
        let bytes = units.iter().map(|&unit| unit as u8).collect();
        String::from_utf8(bytes).map_or_else(|error| from_gb18030(error.as_bytes()), Some)
    }
}

fn from_gb18030(bytes: &[u8]) -> Option<String> {
    static WARNED: Once = Once::new();
    let text = Some(epoc_wire::text::decode(bytes)).filter(|text| !text.contains('\u{FFFD}'))?;
    // Warn, because text in another code page may also decode as GB18030.
    WARNED.call_once(|| tracing::warn!("standard input is not UTF-8, so it is read as GB18030"));
    Some(text.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Vec<Result<String, String>> {
        Lines::new(bytes).collect()
    }

    #[test]
    fn every_encoding_and_line_ending_reads_the_same() {
        let expected = [Ok("text 1 马上到".to_owned()), Ok("quit".to_owned())];
        // In UTF-16, one byte of 上 is a line feed.
        for saved in ["text 1 马上到\nquit", "\u{FEFF}\r\n text 1 马上到\r\n\r\nquit\r"] {
            let wide = |split: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(split).collect();
            for bytes in [saved.into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
                let bytes: Vec<u8> = bytes;
                assert_eq!(read(&bytes), expected, "{bytes:02x?}");
            }
        }
        assert_eq!(read(b"text 1 \xC2\xED\xC9\xCF\xB5\xBD\r\nquit\r\n"), expected);
        assert_eq!(read(b""), []);
    }

    #[test]
    fn a_bad_line_does_not_affect_the_next() {
        let long = vec![b'x'; (MAX_LINE_MIB << 20) + 1];
        let lines = read(&[b"text 1 \xFF\n", &long[..], b"\n", &long[1..], b"\nquit\n"].concat());
        assert!(lines[0].as_ref().unwrap_err().contains("UTF-8"));
        assert!(lines[1].as_ref().unwrap_err().contains("1 MiB"));
        assert_eq!(lines[2].as_ref().unwrap().len(), MAX_LINE_MIB << 20);
        assert_eq!(lines[3..], [Ok("quit".to_owned())]);
    }
}
