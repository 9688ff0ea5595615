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
const KEEP: Duration = Duration::from_secs(5);
const MAX_KEPT: usize = 400;
/// How long a packet that another has overtaken is waited for.
const STRAGGLER: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(super) struct Burst {
    pub(super) talker: Number,
    /// Encrypted, so never transcoded.
    pub(super) sealed: bool,
    pub(super) ssrc: u32,
    began: Instant,
    source: Option<Source>,
    renditions: Vec<Rendition>,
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
    holes: u64,
    last_hole: Instant,
    kept: Kept,
    ended: bool,
}

/// The burst in one format.
#[derive(Debug)]
struct Rendition {
    format: Format,
    path: Path,
    ssrc: u32,
    began: Instant,
    /// What turns the current source's sequence numbers and timestamps into ours.
    offsets: Option<(u16, u32)>,
    /// The highest that were sent.
    sequence: u16,
    timestamp: u32,
    kept: Kept,
    /// Not yet handed to the listeners.
    fresh: Vec<Packet>,
}

#[derive(Debug)]
enum Path {
    Direct,
    Transcoded(Box<Transcoder>),
    /// The two codecs differ, and we lack one.
    Mute,
}

#[derive(Debug, Default)]
struct Kept(VecDeque<(Instant, Packet)>);

impl Burst {
    pub(super) fn new(now: Instant, talker: Number, sealed: bool, rng: &mut fastrand::Rng) -> Self {
        let ssrc = rng.u32(..u32::MAX);
        Self { talker, sealed, ssrc, began: now, source: None, renditions: Vec::new() }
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
            for rendition in &mut self.renditions {
                rendition.path = Path::new(codecs, self.sealed, format, &rendition.format);
                rendition.offsets = None;
            }
            self.source = Some(Source::new(now, format.clone(), &packet));
        }
        let Some(source) = &mut self.source else { return };
        if source.is_new(now, packet.sequence) {
            self.renditions.iter_mut().for_each(|rendition| rendition.push(now, &packet));
            source.kept.push(now, packet);
        }
    }

    /// The source has ended; the next packet begins another.
    pub(super) fn flush(&mut self, now: Instant) {
        if let Some(source) = &mut self.source {
            source.ended = true;
            self.renditions.iter_mut().for_each(|rendition| rendition.flush(now));
        }
    }

    /// What listeners in this format have not yet been sent.
    pub(super) fn fresh(&mut self, codecs: &Codecs, now: Instant, format: &Format) -> &[Packet] {
        self.rendition(codecs, now, format).map_or(&[], |rendition| &rendition.fresh)
    }

    pub(super) fn forget_fresh(&mut self) {
        self.renditions.iter_mut().for_each(|rendition| rendition.fresh.clear());
    }

    /// What has been said from `since` on, as far as it is kept.
    pub(super) fn kept(
        &mut self,
        codecs: &Codecs,
        now: Instant,
        format: &Format,
        since: Instant,
    ) -> Vec<Packet> {
        let Some(rendition) = self.rendition(codecs, now, format) else { return Vec::new() };
        rendition.fresh.clear();
        let wanted = rendition.kept.0.iter().filter(|(at, _)| *at >= since && now <= *at + KEEP);
        wanted.map(|(_, packet)| packet.clone()).collect()
    }

    /// Until when to wait for the packets up to `last`; `None` if none is still expected.
    pub(super) fn complete_by(&self, now: Instant, last: u16) -> Option<Instant> {
        match &self.source {
            Some(source) if last.wrapping_sub(source.highest).cast_signed() <= 0 => {
                Some(source.last_hole + STRAGGLER).filter(|&end| source.holes != 0 && end > now)
            }
            _ => Some(now + STRAGGLER),
        }
    }

    /// Whether this packet came shortly before the burst, so that a Release naming it is an old one.
    pub(super) fn began_after(&self, sequence: u16) -> bool {
        self.source.as_ref().is_some_and(|source| {
            let age = u32::from(source.highest.wrapping_sub(sequence));
            !source.ended && (source.span..source.span + 16).contains(&age)
        })
    }

    fn rendition(&mut self, codecs: &Codecs, now: Instant, to: &Format) -> Option<&mut Rendition> {
        if let Some(known) = self.renditions.iter().position(|it| is_alike(&it.format, to)) {
            return self.renditions.get_mut(known);
        }
        let source = self.source.as_ref()?;
        let mut rendition = Rendition {
            format: to.clone(),
            path: Path::new(codecs, self.sealed, &source.format, to),
            ssrc: self.ssrc,
            began: self.began,
            offsets: None,
            sequence: self.ssrc as u16,
            timestamp: self.ssrc,
            kept: Kept::default(),
            fresh: Vec::new(),
        };
        source.kept.0.iter().for_each(|(at, packet)| rendition.push(*at, packet));
        if source.ended {
            rendition.flush(source.kept.0.back().map_or(now, |(at, _)| *at));
        }
        self.renditions.push(rendition);
        self.renditions.last_mut()
    }
}

impl Source {
    fn new(now: Instant, format: Format, first: &Packet) -> Self {
        Self {
            format,
            ssrc: first.ssrc,
            span: 0,
            highest: first.sequence.wrapping_sub(1),
            holes: 0,
            last_hole: now,
            kept: Kept::default(),
            ended: false,
        }
    }

    /// Notes a packet; false if it is a duplicate.
    fn is_new(&mut self, now: Instant, sequence: u16) -> bool {
        let ahead = sequence.wrapping_sub(self.highest).cast_signed();
        let distance = u32::from(ahead.unsigned_abs());
        let bit = 1_u64.checked_shl(distance).unwrap_or(0);
        if ahead > 0 {
            self.holes = self.holes.checked_shl(distance).unwrap_or(0) | bit.wrapping_sub(2);
            (self.highest, self.span) = (sequence, self.span.saturating_add(distance));
            if ahead > 1 {
                self.last_hole = now;
            }
            return true;
        }
        if distance >= self.span && bit != 0 {
            // It belongs before the packet that came first, as do any between the two.
            self.holes |= bit - (1 << self.span);
            self.span = distance + 1;
            return true;
        }
        let was_missing = self.holes & bit != 0;
        self.holes &= !bit;
        was_missing
    }
}

impl Rendition {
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
            // A new source goes on from the last, after the pause that there really was.
            let last = self.kept.0.back().map_or(self.began, |(at, _)| *at);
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
        self.fresh.push(packet.clone());
        self.kept.push(now, packet);
    }
}

impl Path {
    fn new(codecs: &Codecs, sealed: bool, from: &Format, to: &Format) -> Self {
        if sealed || is_alike(from, to) {
            return Self::Direct;
        }
        match Transcoder::new(codecs, from, to) {
            Ok(transcoder) => Self::Transcoded(Box::new(transcoder)),
            // A codec that we lack is the same codec however many frames each leg puts in a packet.
            Err(_) if from.name.eq_ignore_ascii_case(&to.name) => Self::Direct,
            Err(error) => {
                tracing::warn!("cannot turn {} into {}: {error}", from.name, to.name);
                Self::Mute
            }
        }
    }
}

/// Whether packets of one format will do for the other.
fn is_alike(one: &Format, other: &Format) -> bool {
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

impl Kept {
    fn push(&mut self, now: Instant, packet: Packet) {
        while self.0.len() >= MAX_KEPT || self.0.front().is_some_and(|(at, _)| *at + KEEP < now) {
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
