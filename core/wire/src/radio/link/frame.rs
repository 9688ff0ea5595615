//! Frames on the line: COBS between zero bytes, with a CRC-32.

use crc::{CRC_32_ISO_HDLC, Crc};

use super::{MAX_VOICE, VERSION};
use crate::cursor::Cursor;

static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
/// The longest encoded frame: the largest body, plus the header, the CRC and the COBS overhead.
const MAX_FRAME: usize = MAX_VOICE + 32;
/// When this many bytes wait to be written, new frames are dropped as if the line had lost them.
const MAX_UNWRITTEN: usize = 64 * 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// The host opens a session.
    Hello = 1,
    /// The module has no session.
    Announce = 2,
    /// A frame that carries only `ack`.
    Ack = 3,
    /// A fragment of a control message, with more to come.
    Fragment = 4,
    /// The last or only fragment. An empty message is a probe.
    LastFragment = 5,
    /// Voice, which is never retransmitted.
    Voice = 6,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Frame {
    pub(super) kind: Kind,
    pub(super) session: u32,
    /// The number of this fragment. Other frames carry the number of the next fragment.
    pub(super) sequence: u8,
    /// The number of the fragment that the sender of this frame expects next.
    pub(super) ack: u8,
    pub(super) body: Vec<u8>,
}

/// A frame with a valid CRC and a different protocol version.
#[derive(Debug)]
pub(super) struct OtherVersion(pub(super) u8);

/// Turns frames into bytes, and noisy bytes into frames.
#[derive(Debug, Default)]
pub(super) struct Framer {
    unread: Vec<u8>,
    unwritten: Vec<u8>,
}

impl Frame {
    pub(super) fn handshake(kind: Kind, session: u32) -> Self {
        Self { kind, session, sequence: 0, ack: 0, body: Vec::new() }
    }

    fn parse(stuffed: &[u8]) -> Option<Result<Self, OtherVersion>> {
        let bytes = cobs::decode_vec(stuffed).ok()?;
        let (content, check) = bytes.split_last_chunk()?;
        if CRC.checksum(content) != u32::from_be_bytes(*check) {
            return None;
        }
        let mut fields = Cursor(content);
        let (version, code) = (fields.u8()?, fields.u8()?);
        if version != VERSION {
            return Some(Err(OtherVersion(version)));
        }
        use Kind::*;
        let kind = [Hello, Announce, Ack, Fragment, LastFragment, Voice]
            .into_iter()
            .find(|&k| k as u8 == code)?;
        let (session, sequence, ack) = (fields.u32()?, fields.u8()?, fields.u8()?);
        Some(Ok(Self { kind, session, sequence, ack, body: fields.0.to_vec() }))
    }
}

impl Framer {
    /// Takes one byte, and returns the frame that it completes. Corrupted frames are dropped.
    pub(super) fn read(&mut self, byte: u8) -> Option<Result<Frame, OtherVersion>> {
        if byte != 0 {
            if self.unread.len() < MAX_FRAME {
                self.unread.push(byte);
            }
            return None;
        }
        let frame = if self.unread.is_empty() { None } else { Frame::parse(&self.unread) };
        self.unread.clear();
        frame
    }

    pub(super) fn write(&mut self, frame: &Frame) {
        if self.unwritten.len() >= MAX_UNWRITTEN {
            return;
        }
        let mut bytes = vec![VERSION, frame.kind as u8];
        bytes.extend(frame.session.to_be_bytes());
        bytes.extend([frame.sequence, frame.ack]);
        bytes.extend(&frame.body);
        bytes.extend(CRC.checksum(&bytes).to_be_bytes());
        // The leading zero separates the frame from any noise on the idle line.
        self.unwritten.push(0);
        self.unwritten.extend(cobs::encode_vec(&bytes));
        self.unwritten.push(0);
    }

    pub(super) fn poll_bytes(&mut self) -> Option<Vec<u8>> {
        (!self.unwritten.is_empty()).then(|| std::mem::take(&mut self.unwritten))
    }
}
