//! Plays one burst: decides when each packet is due, and applies packet loss concealment (PLC)
//! until then.

use epoc_audio::{Codec, PacketDecoder};
use epoc_engine::voice::VoiceReport;

use super::{
    burst::BurstCounters,
    jitter_buffer::QueuedPacket,
    jitter_estimator::JitterEstimator,
    stream::{Header, Position, RtpStream},
    time::{Samples, ms},
    time_stretch::{Pull, TimeStretcher},
};
use crate::Reports;

/// How long a packet is held when an earlier one may still arrive.
const REORDER_WAIT: Samples = ms(50);
/// The same wait at the start of a burst, before the jitter estimate has converged. Waiting there
/// leaves no gap in the speech.
const UNKNOWN_LINK_WAIT: Samples = ms(120);
/// When playout is behind, a gap is shortened to this.
const MIN_GAP: Samples = ms(60);
/// The longest concealment when no packet is known to be lost.
const MAX_UNDERRUN_CONCEALMENT: Samples = ms(40);
/// The longest concealment when a later packet shows a loss.
const MAX_LOSS_CONCEALMENT: Samples = ms(120);
/// The longest comfort noise. The talker refreshes it more often than this.
const MAX_COMFORT_NOISE: Samples = ms(500);
const FADE: Samples = ms(20);
/// This many packets in a row that do not decode are reported as a fault.
const FAILURE_LIMIT: u32 = 10;

pub(super) struct Player {
    /// `None` if it failed to open.
    decoder: Option<PacketDecoder>,
    frame: Samples,
    stretcher: TimeStretcher,
    last: Option<(u64, Position, Header)>,
    /// The samples played since the last packet: concealment, comfort noise and silence.
    gap_played: Samples,
    /// The part of them that was concealment.
    concealed: Samples,
    /// The gain of the concealment. It only falls until the next packet, from `FADE` to 0.
    gain: Samples,
    failures: u32,
    /// The sender has left out a pause in this burst.
    suppresses_silence: bool,
}

/// The gap between the last packet played and a later one.
#[derive(Default)]
pub(super) struct Gap {
    length: Samples,
    packets: u32,
}

/// Whether the first packet of a burst, or of a stream within it, is due.
pub(super) fn may_start(
    packet: &QueuedPacket,
    stream: &RtpStream,
    pull: Pull,
    jitter: &JitterEstimator,
) -> bool {
    let is_first = packet.header.marker || stream.first_index == Some(packet.position.index);
    let hold = jitter.target_delay().max(match (is_first, jitter.has_converged()) {
        (true, _) => 0,
        (false, true) => REORDER_WAIT,
        (false, false) => UNKNOWN_LINK_WAIT,
    });
    // A large pull also takes the following packets, so they need time to arrive too.
    stream.age(pull.now, packet.position) >= hold + (pull.length - packet.header.length).max(0)
}

impl Player {
    pub(super) fn open(codec: &Codec, reports: &mut Reports) -> Self {
        let decoder = codec.decoder().inspect_err(|error| {
            reports.push_back(VoiceReport::Fault(error.to_string()));
        });
        Self {
            decoder: decoder.ok(),
            frame: codec.frame_samples() as Samples,
            stretcher: TimeStretcher::default(),
            last: None,
            gap_played: 0,
            concealed: 0,
            gain: 0,
            failures: 0,
            suppresses_silence: false,
        }
    }

    pub(super) fn is_due(
        &self,
        packet: &QueuedPacket,
        stream: &RtpStream,
        pull: Pull,
        jitter: &JitterEstimator,
    ) -> bool {
        let Some(gap) = self.gap_before(packet, stream) else {
            return may_start(packet, stream, pull, jitter);
        };
        let age = stream.age(pull.now, packet.position);
        if gap.length == 0 {
            // The output is silent already, so refilling the buffer first does no harm.
            return self.gain > 0 || age >= jitter.target_delay();
        }
        let reorder_wait =
            if gap.packets > 0 && !jitter.has_converged() { REORDER_WAIT } else { 0 };
        if self.gap_played >= gap.length {
            age >= jitter.min_delay().max(reorder_wait)
        } else {
            (self.gap_played >= MIN_GAP || self.gain == 0)
                && age >= jitter.target_delay().max(reorder_wait)
        }
    }

    /// Counts the gap before the next packet, and the concealment that filled it.
    pub(super) fn count_gap(&mut self, gap: Gap, counters: &mut BurstCounters) {
        counters.skipped = counters.skipped.saturating_add(gap.packets);
        counters.played += self.gap_played;
        let is_pause = gap.length > 0 && gap.packets == 0;
        self.suppresses_silence |= is_pause;
        counters.concealed += if is_pause { 0 } else { self.concealed };
    }

    /// Decodes the packet into the empty `speech`. Returns `false` if it had to be concealed.
    pub(super) fn decode(
        &mut self,
        packet: &QueuedPacket,
        speech: &mut Vec<i16>,
        reports: &mut Reports,
    ) -> bool {
        self.last = Some((packet.stream, packet.position, packet.header));
        (self.gap_played, self.concealed, self.gain) = (0, 0, FADE);
        let length = packet.header.length as usize;
        let Some(decoder) = &mut self.decoder else {
            speech.resize(length, 0);
            return false;
        };
        let Err(error) = decoder.decode(&packet.payload, speech) else {
            self.failures = if self.failures < FAILURE_LIMIT { 0 } else { self.failures };
            return true;
        };
        self.failures = self.failures.saturating_add(1);
        if self.failures == FAILURE_LIMIT {
            reports.push_back(VoiceReport::Fault(error.to_string()));
        }
        decoder.conceal(length, None, speech);
        false
    }

    pub(super) fn time_stretch(
        &mut self,
        speech: &mut Vec<i16>,
        delay: Samples,
        pull: Pull,
        jitter: &JitterEstimator,
    ) {
        self.stretcher.adjust(speech, delay, pull, jitter);
        self.stretcher.history.push(speech);
    }

    /// Conceals a frame into the empty `speech`, unless the concealment has faded out. `next` is
    /// the first buffered packet of the burst.
    pub(super) fn conceal(
        &mut self,
        next: Option<(&QueuedPacket, &RtpStream)>,
        speech: &mut Vec<i16>,
    ) {
        let missing = next.and_then(|(packet, stream)| self.gap_before(packet, stream));
        let Some(decoder) = self.decoder.as_mut().filter(|_| self.gain > 0) else { return };
        let in_pause = decoder.in_pause();
        let is_loss = missing.as_ref().is_some_and(|gap| gap.packets > 0);
        // The packet after a loss may carry an FEC copy of all that is left to conceal.
        let left = missing.map_or(0, |gap| gap.length - self.gap_played);
        match next.filter(|(packet, _)| is_loss && (1..=packet.header.length).contains(&left)) {
            Some((packet, _)) => decoder.conceal(left as usize, Some(&packet.payload), speech),
            None => decoder.conceal(self.frame as usize, None, speech),
        }
        let limit = match (in_pause, is_loss) {
            (true, _) => MAX_COMFORT_NOISE,
            (false, true) => MAX_LOSS_CONCEALMENT,
            (false, false) => MAX_UNDERRUN_CONCEALMENT,
        };
        for sample in &mut *speech {
            if self.gain > 0 && (self.gain < FADE || self.gap_played >= limit - FADE) {
                self.gain -= 1;
            }
            *sample = (Samples::from(*sample) * self.gain / FADE) as i16;
            self.gap_played += 1;
        }
        self.concealed += if in_pause { 0 } else { speech.len() as Samples };
        self.stretcher.history.push(speech);
    }

    /// Records silence that was played in the middle of the burst.
    pub(super) fn observe_silence(&mut self, silence: &[i16]) {
        self.gap_played += silence.len() as Samples;
        self.gain = 0;
        self.stretcher.history.push(silence);
    }

    /// Whether the last packet began a pause in which the sender sends nothing.
    pub(super) fn is_in_suppressed_pause(&mut self) -> bool {
        self.decoder.as_mut().is_some_and(PacketDecoder::in_pause)
            || self.suppresses_silence && self.stretcher.is_in_pause()
    }

    pub(super) fn can_conceal(&self) -> bool {
        self.gain > 0 && self.decoder.is_some()
    }

    /// `None` if the packet's position relative to the last one is unknown.
    pub(super) fn gap_before(&self, packet: &QueuedPacket, stream: &RtpStream) -> Option<Gap> {
        let (last_stream, position, last) = self.last?;
        if last_stream != packet.stream {
            let follows = packet.header.sequence == last.sequence.wrapping_add(1)
                || stream.samples_between(&last, &packet.header) == last.length;
            return follows.then(Gap::default);
        }
        let length = packet.position.start - position.start - last.length;
        // Keep-alives advance only the sequence number, and pauses only the timestamp. A loss
        // advances both.
        let room = (length + last.length / 2) / last.length;
        let packets = (packet.position.index - position.index - 1).min(room);
        Some(Gap {
            length: if room > 0 { length } else { 0 },
            packets: u32::try_from(packets).unwrap_or(0),
        })
    }
}
