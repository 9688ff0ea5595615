//! One talker's speech, from grant to release, in each format that a listener needs.
//!
//! Listeners get one RTP stream for a burst, even if the talker changes bearers in the middle.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_audio::Codecs;
use epoc_wire::{Number, media::Format};

use super::{Notice, Packet, transcoder::Transcoder};

/// How much voice is kept for a leg that is being set up.
const BUFFER_TIME: Duration = Duration::from_secs(5);
const MAX_BUFFERED: usize = 400;
/// How long to wait for a reordered packet.
const REORDER_WAIT: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(super) struct RelayedBurst {
    pub(super) talker: Number,
    /// Encrypted, so never transcoded.
    pub(super) encrypted: bool,
    pub(super) ssrc: u32,
    began: Instant,
    source: Option<Source>,
    outputs: Vec<Output>,
}

/// The stream that the talker is sending.
#[derive(Debug)]
struct Source {
    format: Format,
    ssrc: u32,
    /// How many sequence numbers it has covered so far.
    span: u32,
    highest: u16,
    /// Bit `n` is set if packet `highest - n` is missing.
    missing: u64,
    last_gap: Instant,
    buffered: PacketBuffer,
    ended: bool,
}

/// The outgoing RTP stream of the burst in one format.
#[derive(Debug)]
struct Output {
    format: Format,
    path: Path,
    ssrc: u32,
    began: Instant,
    /// The offsets from the current source's sequence numbers and timestamps to ours.
    offsets: Option<(u16, u32)>,
    /// The highest sequence number and timestamp that were sent.
    sequence: u16,
    timestamp: u32,
    buffered: PacketBuffer,
    /// The packets that have not been sent to the listeners yet.
    unsent: Vec<Packet>,
}

#[derive(Debug)]
enum Path {
    Direct,
    Transcoded(Box<Transcoder>),
    /// The two codecs differ, and we lack one.
    Mute,
}

#[derive(Debug, Default)]
struct PacketBuffer(VecDeque<(Instant, Packet)>);

impl RelayedBurst {
    pub(super) fn new(
        now: Instant,
        talker: Number,
        encrypted: bool,
        rng: &mut fastrand::Rng,
    ) -> Self {
        let ssrc = rng.u32(..u32::MAX);
        Self { talker, encrypted, ssrc, began: now, source: None, outputs: Vec::new() }
    }

    pub(super) fn taken(&self) -> Notice {
        Notice::Taken { talker: self.talker, ssrc: self.ssrc }
    }

    pub(super) fn awaits_first_packet(&self) -> bool {
        self.source.as_ref().is_none_or(|source| source.ended)
    }

    pub(super) fn push(&mut self, codecs: &Codecs, now: Instant, format: &Format, packet: Packet) {
        let is_same = |old: &Source| !old.ended && old.ssrc == packet.ssrc && old.format == *format;
        if !self.source.as_ref().is_some_and(is_same) {
            self.flush(now);
            for output in &mut self.outputs {
                output.path = Path::new(codecs, self.encrypted, format, &output.format);
                output.offsets = None;
            }
            self.source = Some(Source::new(now, format.clone(), &packet));
        }
        let Some(source) = &mut self.source else { return };
        if source.is_new(now, packet.sequence) {
            self.outputs.iter_mut().for_each(|output| output.push(now, &packet));
            source.buffered.push(now, packet);
        }
    }

    /// The source has ended; the next packet begins another.
    pub(super) fn flush(&mut self, now: Instant) {
        if let Some(source) = &mut self.source {
            source.ended = true;
            self.outputs.iter_mut().for_each(|output| output.flush(now));
        }
    }

    /// The packets in this format that have not been sent to the listeners yet.
    pub(super) fn unsent(&mut self, codecs: &Codecs, now: Instant, format: &Format) -> &[Packet] {
        self.output(codecs, now, format).map_or(&[], |output| &output.unsent)
    }

    pub(super) fn clear_unsent(&mut self) {
        self.outputs.iter_mut().for_each(|output| output.unsent.clear());
    }

    /// The buffered packets from `since` on.
    pub(super) fn buffered(
        &mut self,
        codecs: &Codecs,
        now: Instant,
        format: &Format,
        since: Instant,
    ) -> Vec<Packet> {
        let Some(output) = self.output(codecs, now, format) else { return Vec::new() };
        output.unsent.clear();
        let wanted =
            output.buffered.0.iter().filter(|(at, _)| *at >= since && now <= *at + BUFFER_TIME);
        wanted.map(|(_, packet)| packet.clone()).collect()
    }

    /// Until when to wait for the packets up to `last`; `None` if none is still expected.
    pub(super) fn complete_by(&self, now: Instant, last: u16) -> Option<Instant> {
        match &self.source {
            Some(source) if last.wrapping_sub(source.highest).cast_signed() <= 0 => {
                Some(source.last_gap + REORDER_WAIT).filter(|&end| source.missing != 0 && end > now)
            }
            _ => Some(now + REORDER_WAIT),
        }
    }

    /// Whether this sequence number is just before the burst. A Release that names it is stale.
    pub(super) fn began_after(&self, sequence: u16) -> bool {
        self.source.as_ref().is_some_and(|source| {
            let age = u32::from(source.highest.wrapping_sub(sequence));
            !source.ended && (source.span..source.span + 16).contains(&age)
        })
    }

    fn output(&mut self, codecs: &Codecs, now: Instant, to: &Format) -> Option<&mut Output> {
        if let Some(known) = self.outputs.iter().position(|it| is_compatible(&it.format, to)) {
            return self.outputs.get_mut(known);
        }
        let source = self.source.as_ref()?;
        let mut output = Output {
            format: to.clone(),
            path: Path::new(codecs, self.encrypted, &source.format, to),
            ssrc: self.ssrc,
            began: self.began,
            offsets: None,
            sequence: self.ssrc as u16,
            timestamp: self.ssrc,
            buffered: PacketBuffer::default(),
            unsent: Vec::new(),
        };
        source.buffered.0.iter().for_each(|(at, packet)| output.push(*at, packet));
        if source.ended {
            output.flush(source.buffered.0.back().map_or(now, |(at, _)| *at));
        }
        self.outputs.push(output);
        self.outputs.last_mut()
    }
}

impl Source {
    fn new(now: Instant, format: Format, first: &Packet) -> Self {
        Self {
            format,
            ssrc: first.ssrc,
            span: 0,
            highest: first.sequence.wrapping_sub(1),
            missing: 0,
            last_gap: now,
            buffered: PacketBuffer::default(),
            ended: false,
        }
    }

    /// Records a sequence number. Returns false for a duplicate.
    fn is_new(&mut self, now: Instant, sequence: u16) -> bool {
        let ahead = sequence.wrapping_sub(self.highest).cast_signed();
        let distance = u32::from(ahead.unsigned_abs());
        let bit = 1_u64.checked_shl(distance).unwrap_or(0);
        if ahead > 0 {
            self.missing = self.missing.checked_shl(distance).unwrap_or(0) | bit.wrapping_sub(2);
            (self.highest, self.span) = (sequence, self.span.saturating_add(distance));
            if ahead > 1 {
                self.last_gap = now;
            }
            return true;
        }
        if distance >= self.span && bit != 0 {
            // This packet precedes the first one received, so any between the two are missing.
            self.missing |= bit - (1 << self.span);
            self.span = distance + 1;
            return true;
        }
        let was_missing = self.missing & bit != 0;
        self.missing &= !bit;
        was_missing
    }
}

impl Output {
    fn push(&mut self, now: Instant, packet: &Packet) {
        match &mut self.path {
            Path::Direct => self.emit(now, packet.clone()),
            Path::Transcoded(transcoder) => {
                transcoder.push(packet).into_iter().for_each(|coded| self.emit(now, coded));
            }
            Path::Mute => {}
        }
    }

    fn flush(&mut self, now: Instant) {
        if let Path::Transcoded(transcoder) = &mut self.path {
            transcoder.flush().into_iter().for_each(|coded| self.emit(now, coded));
        }
    }

    fn emit(&mut self, now: Instant, mut packet: Packet) {
        let (sequence, timestamp) = *self.offsets.get_or_insert_with(|| {
            // A new source continues the numbering of the previous one, plus the real pause.
            let last = self.buffered.0.back().map_or(self.began, |(at, _)| *at);
            let pause = now.saturating_duration_since(last).max(self.format.packet_time);
            let ticks = (pause.as_millis() / 20 * u128::from(self.format.clock_rate) / 50) as u32;
            (
                self.sequence.wrapping_add(1).wrapping_sub(packet.sequence),
                self.timestamp.wrapping_add(ticks).wrapping_sub(packet.timestamp),
            )
        });
        packet.ssrc = self.ssrc;
        packet.sequence = packet.sequence.wrapping_add(sequence);
        packet.timestamp = packet.timestamp.wrapping_add(timestamp);
        if packet.sequence.wrapping_sub(self.sequence).cast_signed() > 0 {
            (self.sequence, self.timestamp) = (packet.sequence, packet.timestamp);
        }
        self.unsent.push(packet.clone());
        self.buffered.push(now, packet);
    }
}

impl Path {
    fn new(codecs: &Codecs, encrypted: bool, from: &Format, to: &Format) -> Self {
        if encrypted || is_compatible(from, to) {
            return Self::Direct;
        }
        match Transcoder::new(codecs, from, to) {
            Ok(transcoder) => Self::Transcoded(Box::new(transcoder)),
            // Without the codec we cannot repacketize, so legs that share it get the packets
            // unchanged.
            Err(_) if from.name.eq_ignore_ascii_case(&to.name) => Self::Direct,
            Err(error) => {
                tracing::warn!("cannot turn {} into {}: {error}", from.name, to.name);
                Self::Mute
            }
        }
    }
}

/// Whether packets of one format can be sent unchanged to a receiver of the other.
fn is_compatible(one: &Format, other: &Format) -> bool {
    one == other
        || one.name.eq_ignore_ascii_case(&other.name)
            && one.packet_time == other.packet_time
            && packing(one) == packing(other)
}

/// The parameters that limit what a receiver can take (RFC 4867, annex B).
fn packing(format: &Format) -> [Option<String>; 3] {
    let parameters = format.parameters.replace(' ', "").to_ascii_lowercase();
    ["octet-align=1", "mode-set", "max-kbps"]
        .map(|name| parameters.split(';').find(|item| item.starts_with(name)).map(String::from))
}

impl PacketBuffer {
    fn push(&mut self, now: Instant, packet: Packet) {
        while self.0.len() >= MAX_BUFFERED
            || self.0.front().is_some_and(|(at, _)| *at + BUFFER_TIME < now)
        {
            self.0.pop_front();
        }
        self.0.push_back((now, packet));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_codec_that_we_lack_passes_between_legs_whatever_their_packet_times() {
        let format = |name: &str, ms| Format {
            name: name.into(),
            clock_rate: 8000,
            parameters: String::new(),
            packet_time: Duration::from_millis(ms),
        };
        let path = |to| Path::new(&Codecs::new(), false, &format("DPCM60", 60), &to);
        assert!(matches!(path(format("dpcm60", 20)), Path::Direct));
        assert!(matches!(path(format("PCMA", 60)), Path::Mute));
    }
}
