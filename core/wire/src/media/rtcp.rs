//! RTCP sender and receiver reports (RFC 3550, 6).

use std::time::{Duration, SystemTime};

use rtcp_types::{ReceiverReport, SdesItem, SenderReport, prelude::*};
use smallvec::SmallVec;

use super::Bytes;
pub use super::reception::ReceptionStatistics;
use crate::cursor::Cursor;

/// The most report blocks that one packet holds.
const MAX_BLOCKS: usize = 31;
/// The count of lost packets is a signed 24-bit number.
const MAX_LOST: i32 = (1 << 23) - 1;
const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;

/// A sender report or, with no `sender`, a receiver report.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    /// Who reports.
    pub ssrc: u32,
    /// What they have sent.
    pub sender: Option<SenderInfo>,
    /// What they have received.
    pub blocks: SmallVec<[ReportBlock; 1]>,
}

/// What a sender has sent so far.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SenderInfo {
    /// When the report was made; see [`ntp_time`].
    pub ntp_time: u64,
    /// The same moment on the stream's clock.
    pub rtp_time: u32,
    /// RTP packets.
    pub packets: u32,
    /// Payload octets.
    pub octets: u32,
}

/// How well one stream is being received.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReportBlock {
    /// The stream.
    pub ssrc: u32,
    /// The fraction of packets lost since the last report, in 256ths.
    pub fraction_lost: u8,
    /// The cumulative number of packets lost. Duplicates can make it negative.
    pub lost: i32,
    /// The highest sequence number seen, with the count of its wraps in the upper half.
    pub highest_sequence: u32,
    /// The interarrival jitter, in timestamp units.
    pub jitter: u32,
    /// The middle 32 bits of the last sender report's NTP time; 0 if there was none.
    pub last_sender_report: u32,
    /// The time since that report, in 65536ths of a second.
    pub delay_since_sender_report: u32,
}

impl Report {
    /// A report with at most one block, which is all that a call with one talker needs.
    pub fn new(ssrc: u32, sender: Option<SenderInfo>, block: Option<ReportBlock>) -> Self {
        Self { ssrc, sender, blocks: block.into_iter().collect() }
    }

    /// A compound datagram: this report, then the SDES `cname` that RFC 3550 requires.
    pub fn write(&self, cname: &str) -> Bytes {
        let mut datagram = Bytes::new();
        let blocks = self.blocks.iter().take(MAX_BLOCKS).map(ReportBlock::builder);
        if let Some(sender) = self.sender {
            let report = SenderReport::builder(self.ssrc)
                .ntp_timestamp(sender.ntp_time)
                .rtp_timestamp(sender.rtp_time)
                .packet_count(sender.packets)
                .octet_count(sender.octets);
            append(&mut datagram, blocks.fold(report, |all, one| all.add_report_block(one)));
        } else {
            let report = ReceiverReport::builder(self.ssrc);
            append(&mut datagram, blocks.fold(report, |all, one| all.add_report_block(one)));
        }
        append_cname(&mut datagram, self.ssrc, item_text(cname));
        datagram
    }

    fn parse(packet: &[u8]) -> Option<Self> {
        if let Ok(report) = SenderReport::parse(packet) {
            let sender = Some(SenderInfo {
                ntp_time: report.ntp_timestamp(),
                rtp_time: report.rtp_timestamp(),
                packets: report.packet_count(),
                octets: report.octet_count(),
            });
            let blocks = report.report_blocks().map(ReportBlock::read).collect();
            return Some(Self { ssrc: report.ssrc(), sender, blocks });
        }
        let report = ReceiverReport::parse(packet).ok()?;
        let blocks = report.report_blocks().map(ReportBlock::read).collect();
        Some(Self { ssrc: report.ssrc(), sender: None, blocks })
    }
}

impl ReportBlock {
    /// The round-trip time (RTT) to the reporter, given the NTP time at which this block arrived.
    pub fn round_trip(&self, arrival: u64) -> Option<Duration> {
        if self.last_sender_report == 0 {
            return None;
        }
        let since_sent = ((arrival >> 16) as u32).wrapping_sub(self.last_sender_report);
        let ticks = since_sent.wrapping_sub(self.delay_since_sender_report).cast_signed();
        Some(Duration::from_secs(ticks.try_into().ok()?) / (1 << 16))
    }

    fn builder(&self) -> rtcp_types::ReportBlockBuilder {
        rtcp_types::ReportBlock::builder(self.ssrc)
            .fraction_lost(self.fraction_lost)
            .cumulative_lost(self.lost.clamp(-MAX_LOST, MAX_LOST).cast_unsigned() & 0xFF_FFFF)
            .extended_sequence_number(self.highest_sequence)
            .interarrival_jitter(self.jitter)
            .last_sender_report_timestamp(self.last_sender_report)
            .delay_since_last_sender_report_timestamp(self.delay_since_sender_report)
    }

    fn read(block: rtcp_types::ReportBlock<'_>) -> Self {
        Self {
            ssrc: block.ssrc(),
            fraction_lost: block.fraction_lost(),
            lost: (block.cumulative_lost() << 8).cast_signed() >> 8,
            highest_sequence: block.extended_sequence_number(),
            jitter: block.interarrival_jitter(),
            last_sender_report: block.last_sender_report_timestamp(),
            delay_since_sender_report: block.delay_since_last_sender_report_timestamp(),
        }
    }
}

/// The sender and receiver reports in a compound datagram. All else in it is skipped.
pub fn reports(datagram: &[u8]) -> impl Iterator<Item = Report> {
    packets(datagram).filter_map(|packet| Report::parse(packet?.whole))
}

/// A time as NTP gives it: seconds since 1900, in 32.32 fixed point.
pub fn ntp_time(time: SystemTime) -> u64 {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let fraction = (u64::from(since.subsec_nanos()) << 32) / 1_000_000_000;
    since.as_secs().wrapping_add(SECONDS_FROM_1900_TO_1970) << 32 | fraction
}

/// One packet of a compound datagram.
pub(crate) struct RawPacket<'a> {
    pub(crate) kind: u8,
    pub(crate) subtype: u8,
    /// What lies between the four-octet header and any padding.
    pub(crate) body: &'a [u8],
    whole: &'a [u8],
}

/// Splits a datagram by its length fields. A malformed packet gives `None` and ends the iteration.
///
/// `rtcp_types::Compound` would refuse the good packets in front of a bad one.
pub(crate) fn packets(mut datagram: &[u8]) -> impl Iterator<Item = Option<RawPacket<'_>>> {
    std::iter::from_fn(move || {
        if datagram.is_empty() {
            return None;
        }
        let packet = first_packet(datagram);
        datagram = packet.as_ref().map_or(&[], |packet| &datagram[packet.whole.len()..]);
        Some(packet)
    })
}

/// An APP packet, which carries floor control.
#[derive(Clone, Copy)]
pub(crate) struct App<'a> {
    pub(crate) subtype: u8,
    pub(crate) ssrc: u32,
    pub(crate) name: [u8; 4],
    pub(crate) data: &'a [u8],
}

pub(crate) const APP: u8 = 204;

impl<'a> RawPacket<'a> {
    pub(crate) fn app(&self) -> Option<App<'a>> {
        let mut body = Cursor(self.body);
        let (ssrc, name) = (body.u32()?, body.array()?);
        (self.kind == APP).then_some(App { subtype: self.subtype, ssrc, name, data: body.0 })
    }
}

/// Pads `data` to whole 32-bit words. `None` if it is too long for the length field.
pub(crate) fn write_app(subtype: u8, ssrc: u32, name: &[u8; 4], data: &[u8]) -> Option<Bytes> {
    let words = u16::try_from(2 + data.len().div_ceil(4)).ok()?;
    let mut packet = Bytes::from_slice(&[0x80 | subtype, APP]);
    for part in [&words.to_be_bytes()[..], &ssrc.to_be_bytes(), name, data] {
        packet.extend_from_slice(part);
    }
    packet.resize(packet.len().next_multiple_of(4), 0);
    Some(packet)
}

/// Truncates `text` to the 255 bytes that an item can hold.
pub(crate) fn item_text(text: &str) -> &str {
    &text[..text.floor_char_boundary(u8::MAX.into())]
}

fn first_packet(datagram: &[u8]) -> Option<RawPacket<'_>> {
    let mut fields = Cursor(datagram);
    let (first, kind, words) = (fields.u8()?, fields.u8()?, fields.u16()?);
    if first >> 6 != 2 {
        return None;
    }
    let padded = fields.take(4 * usize::from(words))?;
    let padding = if first & 0x20 == 0 { 0 } else { *padded.last()? };
    let body = &padded[..padded.len().checked_sub(padding.into())?];
    Some(RawPacket { kind, subtype: first & 0x1F, body, whole: &datagram[..4 + padded.len()] })
}

/// An SDES packet of one item. The library's builder allocates, and a talker sends four of these a second.
fn append_cname(datagram: &mut Bytes, ssrc: u32, cname: &str) {
    const SDES: u8 = 202;
    // The SSRC, the item's type and length, its text, and at least one zero to end the list.
    let words = (4 + 2 + cname.len() + 1).div_ceil(4);
    let end = datagram.len() + 4 + 4 * words;
    let (header, item) = ([0x81, SDES, 0, words as u8], [SdesItem::CNAME, cname.len() as u8]);
    for part in [&header[..], &ssrc.to_be_bytes(), &item, cname.as_bytes()] {
        datagram.extend_from_slice(part);
    }
    datagram.resize(end, 0);
}

fn append(datagram: &mut Bytes, packet: impl RtcpPacketWriter) {
    let start = datagram.len();
    let size = packet.calculate_size().expect("counts and lengths were cut to their limits");
    datagram.resize(start + size, 0);
    packet.write_into_unchecked(&mut datagram[start..]);
}
