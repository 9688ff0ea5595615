//! The frames of a pcap or pcapng file, read as a stream.
//!
//! `pcap-file` is not used for this: it refuses a whole file over one option that it cannot read,
//! such as an interface's name in GBK, and cannot tell a damaged file from one that is cut off.

use std::{
    io::{self, Read},
    time::Duration,
};

/// Wireshark's own limit on a block.
const MAX_RECORD: usize = 16 << 20;
const MAX_INTERFACES: usize = 65_536;

const SECTION: u32 = 0x0A0D_0D0A;
const BYTE_ORDER_MARK: u32 = 0x1A2B_3C4D;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;
const MICROSECONDS: u64 = 1_000_000;
const NANOSECONDS: u64 = 1_000_000_000;

pub(crate) struct Frames<R> {
    input: R,
    /// In classic pcap, the length of each record's header.
    record_header: Option<usize>,
    order: ByteOrder,
    interfaces: Vec<Interface>,
    record: Vec<u8>,
    last_time: Duration,
}

pub(crate) struct Frame<'a> {
    /// The time since the Unix epoch.
    pub(crate) time: Duration,
    pub(crate) link_type: u16,
    pub(crate) bytes: &'a [u8],
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("it is not a pcap or pcapng file: {0}")]
    NotACapture(&'static str),
    #[error("it ends in the middle of a record")]
    Truncated,
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    #[error(transparent)]
    Io(#[from] io::Error),
}

struct Interface {
    link_type: u16,
    ticks_per_second: u64,
    offset_seconds: i64,
}

#[derive(Clone, Copy)]
struct ByteOrder {
    is_big: bool,
}

impl<R: Read> Frames<R> {
    pub(crate) fn open(input: R) -> Result<Self, ReadError> {
        let mut this = Self {
            input,
            record_header: None,
            order: ByteOrder { is_big: false },
            interfaces: Vec::new(),
            record: Vec::new(),
            last_time: Duration::ZERO,
        };
        this.input.by_ref().take(4).read_to_end(&mut this.record)?;
        if this.order.u32(&this.record, 0) == Some(SECTION) {
            this.read_block()?;
            return Ok(this);
        }
        this.order.is_big = this.record.first() == Some(&0xA1);
        let (ticks_per_second, header) = match this.order.u32(&this.record, 0) {
            Some(0xA1B2_C3D4) => (MICROSECONDS, 16),
            Some(0xA1B2_3C4D) => (NANOSECONDS, 16),
            // The "modified" format of some routers.
            Some(0xA1B2_CD34) => (MICROSECONDS, 24),
            _ => return Err(ReadError::NotACapture(advice(&this.record))),
        };
        this.fill(24)?;
        // The upper half says whether frames end in a checksum.
        let link_type = this.order.u32(&this.record, 20).unwrap_or_default() as u16;
        this.interfaces.push(Interface { link_type, ticks_per_second, offset_seconds: 0 });
        this.record_header = Some(header);
        Ok(this)
    }

    /// `None` at the end of the file.
    pub(crate) fn next(&mut self) -> Result<Option<Frame<'_>>, ReadError> {
        let (interface, ticks, range) = loop {
            self.record.clear();
            if self.input.by_ref().take(1).read_to_end(&mut self.record)? == 0 {
                return Ok(None);
            }
            let packet = match self.record_header {
                Some(header) => Some(self.read_record(header)?),
                None => self.read_block()?,
            };
            if let Some(packet) = packet {
                break packet;
            }
        };
        let interface = self.interfaces.get(interface);
        let interface = interface.ok_or(ReadError::Damaged("a packet has no interface"))?;
        let bytes =
            self.record.get(range).ok_or(ReadError::Damaged("a packet overruns its block"))?;
        self.last_time = ticks.map_or(self.last_time, |ticks| interface.time(ticks));
        Ok(Some(Frame { time: self.last_time, link_type: interface.link_type, bytes }))
    }

    fn read_record(&mut self, header: usize) -> Result<Packet, ReadError> {
        self.fill(header)?;
        let [seconds, fraction, length] =
            [0, 4, 8].map(|at| u64::from(self.order.u32(&self.record, at).unwrap_or_default()));
        let end = header.saturating_add(length as usize);
        self.fill(end)?;
        Ok((0, Some(seconds * self.interfaces[0].ticks_per_second + fraction), header..end))
    }

    /// `None` for a block that holds no packet.
    fn read_block(&mut self) -> Result<Option<Packet>, ReadError> {
        self.fill(12)?;
        let kind = self.order.u32(&self.record, 0).unwrap_or_default();
        if kind == SECTION {
            self.order.is_big = self.record[8] == BYTE_ORDER_MARK.to_be_bytes()[0];
            if self.order.u32(&self.record, 8) != Some(BYTE_ORDER_MARK) {
                return Err(ReadError::Damaged("a section has no byte-order mark"));
            }
            self.interfaces.clear();
        }
        let length = self.order.u32(&self.record, 4).unwrap_or_default();
        self.fill(length as usize)?;
        let end = self.record.len() - 4;
        if length < 12 || self.order.u32(&self.record, end) != Some(length) {
            return Err(ReadError::Damaged("a block's two lengths differ"));
        }
        self.record.truncate(end);
        if kind == INTERFACE && self.interfaces.len() == MAX_INTERFACES {
            return Err(ReadError::Damaged("it has more than 65536 interfaces"));
        }
        self.parse_block(kind).ok_or(ReadError::Damaged("a block is too short"))
    }

    fn parse_block(&mut self, kind: u32) -> Option<Option<Packet>> {
        let (order, block) = (self.order, &self.record[..]);
        let interface = match kind {
            ENHANCED_PACKET => order.u32(block, 8)? as usize,
            OBSOLETE_PACKET => order.u16(block, 8)?.into(),
            SIMPLE_PACKET => return Some(Some((0, None, 12..block.len()))),
            INTERFACE => {
                self.interfaces.push(Interface::read(order, block)?);
                return Some(None);
            }
            _ => return Some(None),
        };
        let ticks = u64::from(order.u32(block, 12)?) << 32 | u64::from(order.u32(block, 16)?);
        let end = (order.u32(block, 20)? as usize).saturating_add(28);
        Some(Some((interface, Some(ticks), 28..end)))
    }

    /// Reads until the record has this length.
    fn fill(&mut self, length: usize) -> Result<(), ReadError> {
        if length > MAX_RECORD {
            return Err(ReadError::Damaged("a record is over the limit of 16 MiB"));
        }
        let missing = length.saturating_sub(self.record.len());
        let read = self.input.by_ref().take(missing as u64).read_to_end(&mut self.record)?;
        if read < missing { Err(ReadError::Truncated) } else { Ok(()) }
    }
}

/// A packet's interface, its time in that interface's ticks, and its range in the record.
type Packet = (usize, Option<u64>, std::ops::Range<usize>);

impl Interface {
    fn read(order: ByteOrder, block: &[u8]) -> Option<Self> {
        let link_type = order.u16(block, 8)?;
        let mut this = Self { link_type, ticks_per_second: MICROSECONDS, offset_seconds: 0 };
        let mut at = 16;
        while let (Some(code), Some(length)) = (order.u16(block, at), order.u16(block, at + 2)) {
            match (code, block.get(at + 4)) {
                (OPTION_RESOLUTION, Some(&power)) => {
                    let base: u64 = if power & 0x80 == 0 { 10 } else { 2 };
                    this.ticks_per_second = base.saturating_pow((power & 0x7F).into());
                }
                (OPTION_OFFSET, _) => {
                    this.offset_seconds = order.bytes(block, at + 4).map_or(0, i64::from_be_bytes);
                }
                _ => {}
            }
            at += 4 + usize::from(length).next_multiple_of(4);
        }
        Some(this)
    }

    fn time(&self, ticks: u64) -> Duration {
        let rate = self.ticks_per_second;
        let nanos = u128::from(ticks % rate) * u128::from(NANOSECONDS) / u128::from(rate);
        Duration::new((ticks / rate).saturating_add_signed(self.offset_seconds), nanos as u32)
    }
}

impl ByteOrder {
    fn u16(self, bytes: &[u8], at: usize) -> Option<u16> {
        self.bytes(bytes, at).map(u16::from_be_bytes)
    }

    fn u32(self, bytes: &[u8], at: usize) -> Option<u32> {
        self.bytes(bytes, at).map(u32::from_be_bytes)
    }

    /// Reads a field, and returns its bytes in big-endian order.
    fn bytes<const N: usize>(self, bytes: &[u8], at: usize) -> Option<[u8; N]> {
        let mut field = *bytes.get(at..)?.first_chunk::<N>()?;
        if !self.is_big {
            field.reverse();
        }
        Some(field)
    }
}

fn advice(start: &[u8]) -> &'static str {
    match start {
        [] => "it is empty",
        [0x1F, 0x8B, ..] => "it is compressed; try `zcat FILE | epoc decode -`",
        [b'P', b'K', ..] | [b'R', b'a', b'r', _] | [b'7', b'z', ..] => "unpack this archive first",
        [0xFF, 0xFE, ..] => {
            "it has been saved as text, as PowerShell's `>` does; capture again with `-w FILE`"
        }
        _ => "if Wireshark opens it, save it from there as pcapng",
    }
}
