//! The AMR-NB payload of RFC 4867, in both packings, with no allocation.

use smallvec::SmallVec;

/// The frame type of a silence descriptor (comfort noise). Lower types are the speech modes.
pub(super) const SID: u8 = 8;
/// The frame type of an empty frame, and the mode request that asks for nothing.
pub(super) const NO_DATA: u8 = 15;
/// 240 ms of speech.
const MAX_FRAMES: usize = 12;
/// The bits of each frame type. Types 9 to 11 are the comfort noise of other codecs; 12 to 14 do
/// not exist.
const FRAME_BITS: [usize; 12] = [95, 103, 118, 134, 148, 159, 204, 244, 39, 43, 38, 37];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Payload {
    pub(super) mode_request: u8,
    pub(super) frames: SmallVec<[Frame; MAX_FRAMES]>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Frame {
    kind: u8,
    pub(super) intact: bool,
    data: [u8; 31],
}

impl Frame {
    /// `None` if there is no such frame type. Missing data reads as zeros.
    pub(super) fn new(kind: u8, intact: bool, data: &[u8]) -> Option<Self> {
        let mut frame = Self { kind, intact, data: [0; _] };
        frame.data.iter_mut().zip(data).for_each(|(slot, byte)| *slot = *byte);
        (kind == NO_DATA || usize::from(kind) < FRAME_BITS.len()).then_some(frame)
    }

    pub(super) fn kind(&self) -> u8 {
        self.kind
    }

    pub(super) fn data(&self) -> &[u8] {
        &self.data[..self.bits().div_ceil(8)]
    }

    fn bits(&self) -> usize {
        FRAME_BITS.get(usize::from(self.kind)).copied().unwrap_or(0)
    }

    /// How many bits of each data byte are used.
    fn widths(&self) -> impl Iterator<Item = usize> + use<> {
        let bits = self.bits();
        (0..bits).step_by(8).map(move |at| (bits - at).min(8))
    }
}

impl Payload {
    pub(super) fn parse(packing: Packing, bytes: &[u8]) -> Option<Self> {
        let mut bits = Bits { bytes, at: 0, packing };
        let mut payload = Self { mode_request: bits.read(4)?, frames: SmallVec::new() };
        bits.end_field();
        loop {
            let entry = bits.read(6)?;
            bits.end_field();
            payload.frames.push(Frame::new(entry >> 1 & 15, entry & 1 == 1, &[])?);
            if entry >> 5 == 0 {
                break;
            } else if payload.frames.len() == MAX_FRAMES {
                return None;
            }
        }
        for frame in &mut payload.frames {
            for (at, width) in frame.widths().enumerate() {
                frame.data[at] = bits.read(width)? << (8 - width);
            }
            bits.end_field();
        }
        // Only its length reveals a packet in the other packing, which would decode to noise.
        (bits.at.div_ceil(8) == bytes.len()).then_some(payload)
    }

    /// Returns how many bytes it wrote, or `None` if they do not fit.
    pub(super) fn write(&self, packing: Packing, bytes: &mut [u8]) -> Option<usize> {
        bytes.fill(0);
        let mut bits = Bits { bytes, at: 0, packing };
        bits.write(self.mode_request, 4)?;
        bits.end_field();
        for (at, frame) in self.frames.iter().enumerate() {
            let more = at + 1 < self.frames.len();
            bits.write(u8::from(more) << 5 | frame.kind << 1 | u8::from(frame.intact), 6)?;
            bits.end_field();
        }
        for frame in &self.frames {
            for (byte, width) in frame.data.iter().zip(frame.widths()) {
                bits.write(byte >> (8 - width), width)?;
            }
            bits.end_field();
        }
        Some(bits.at.div_ceil(8))
    }
}

/// A cursor that moves by up to 8 bits, most significant first.
struct Bits<B> {
    bytes: B,
    at: usize,
    packing: Packing,
}

impl<B: AsRef<[u8]>> Bits<B> {
    fn end_field(&mut self) {
        if self.packing == Packing::OctetAligned {
            self.at = self.at.next_multiple_of(8);
        }
    }

    /// The first and last byte that the next `width` bits touch, and their shift within that pair.
    fn advance(&mut self, width: usize) -> Option<(usize, usize, usize)> {
        let (first, shift) = (self.at / 8, 16 - self.at % 8 - width);
        self.at += width;
        let last = (self.at - 1) / 8;
        (last < self.bytes.as_ref().len()).then_some((first, last, shift))
    }

    fn read(&mut self, width: usize) -> Option<u8> {
        let (first, last, shift) = self.advance(width)?;
        let bytes = self.bytes.as_ref();
        Some((u16::from_be_bytes([bytes[first], bytes[last]]) >> shift & ((1 << width) - 1)) as u8)
    }
}

impl Bits<&mut [u8]> {
    fn write(&mut self, value: u8, width: usize) -> Option<()> {
        let (first, last, shift) = self.advance(width)?;
        let [high, low] = (u16::from(value) << shift).to_be_bytes();
        self.bytes[first] |= high;
        self.bytes[last] |= low;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn vectors_parse_and_are_written_back() {
        let vectors: Value =
            serde_json::from_str(include_str!("../../tests/vectors/amr.json")).unwrap();
        let bytes = |text: &Value| hex::decode(text.as_str().unwrap()).unwrap();
        let cases = vectors["cases"].as_array().unwrap();
        assert!(cases.len() > 20);
        for case in cases {
            let name = &case["name"];
            let packing = match case["octet_align"].as_bool().unwrap() {
                true => Packing::OctetAligned,
                false => Packing::BandwidthEfficient,
            };
            let frames = case["frames"].as_array().unwrap().iter().map(bytes);
            let expected = Payload {
                mode_request: case["cmr"].as_u64().unwrap() as u8,
                frames: frames
                    .map(|f| Frame::new(f[0] >> 3, f[0] & 4 != 0, &f[1..]).unwrap())
                    .collect(),
            };
            let wire = bytes(&case["hex"]);
            assert_eq!(Payload::parse(packing, &wire).as_ref(), Some(&expected), "{name}");
            let mut written = vec![0xff; wire.len()];
            assert_eq!(expected.write(packing, &mut written), Some(wire.len()), "{name}");
            assert_eq!(written, wire, "{name}");
            for cut in 0..wire.len() {
                assert_eq!(Payload::parse(packing, &wire[..cut]), None, "{name} cut to {cut}");
            }
        }
    }
}
