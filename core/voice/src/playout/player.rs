//! Plays one burst: decides when a packet's turn has come, and covers for it until then.

use epoc_audio::{Codec, PacketDecoder};
use epoc_engine::voice::VoiceReport;

use super::{
    buffer::Queued,
    burst::Tally,
    jitter::Jitter,
    stream::{Header, Place, Stream},
    tempo::{Pull, Tempo},
    time::{Samples, ms},
};
use crate::Reports;

/// How long a packet is held when one before it may yet come.
const REORDER_WAIT: Samples = ms(50);
/// The same for the start of a burst on a link that is still unknown, where waiting leaves no hole.
const UNKNOWN_LINK_WAIT: Samples = ms(120);
/// When we are behind, a gap is cut down to this.
const KEPT_GAP: Samples = ms(60);
/// How much is made up: with nothing to show that speech goes on; with a later packet in hand;
/// and of comfort noise, which the talker refreshes more often than this.
const COVER_BLIND: Samples = ms(40);
const COVER_GAP: Samples = ms(120);
const COVER_PAUSE: Samples = ms(500);
const FADE: Samples = ms(20);
/// So many packets in a row that do not decode are reported.
const FAILURE_LIMIT: u32 = 10;

pub(super) struct Player {
    /// `None` if it would not open.
    decoder: Option<PacketDecoder>,
    frame: Samples,
    tempo: Tempo,
    last: Option<(u64, Place, Header)>,
    /// Since the last packet: all that was played, and the part of it that stood in for speech.
    covered: Samples,
    concealed: Samples,
    /// The volume of what is made up, which only falls until the next packet: from `FADE` to 0.
    gain: Samples,
    failures: u32,
}

/// What lies between the last packet played and another.
#[derive(Default)]
pub(super) struct Gap {
    length: Samples,
    packets: u32,
}

/// Whether the turn has come for the first packet of a burst, or of a stream within it.
pub(super) fn may_start(packet: &Queued, stream: &Stream, pull: Pull, jitter: &Jitter) -> bool {
    let is_first = packet.header.marker || stream.first_index == Some(packet.place.index);
    let hold = jitter.target().max(match (is_first, jitter.is_settled()) {
        (true, _) => 0,
        (false, true) => REORDER_WAIT,
        (false, false) => UNKNOWN_LINK_WAIT,
    });
    // A large chunk takes the packets behind this one at the same time.
    stream.age(pull.now, packet.place) >= hold + (pull.length - packet.header.length).max(0)
}

impl Player {
    pub(super) fn open(codec: &Codec, reports: &mut Reports) -> Self {
        let decoder = codec.decoder().inspect_err(|error| {
            reports.push_back(VoiceReport::Fault(error.to_string()));
        });
        Self {
            decoder: decoder.ok(),
            frame: codec.frame_samples() as Samples,
            tempo: Tempo::default(),
            last: None,
            covered: 0,
            concealed: 0,
            gain: 0,
            failures: 0,
        }
    }

    pub(super) fn is_due(
        &self,
        packet: &Queued,
        stream: &Stream,
        pull: Pull,
        jitter: &Jitter,
    ) -> bool {
        let Some(gap) = self.gap_before(packet, stream) else {
            return may_start(packet, stream, pull, jitter);
        };
        let age = stream.age(pull.now, packet.place);
        if gap.length == 0 {
            // Once silent, it costs nothing to fill the buffer before going on.
            return self.gain > 0 || age >= jitter.target();
        }
        let doubt = if gap.packets > 0 && !jitter.is_settled() { REORDER_WAIT } else { 0 };
        if self.covered >= gap.length {
            age >= jitter.least().max(doubt)
        } else {
            (self.covered >= KEPT_GAP || self.gain == 0) && age >= jitter.target().max(doubt)
        }
    }

    /// Counts the gap before the next packet, and what was made up in its place.
    pub(super) fn count_gap(&self, gap: Gap, tally: &mut Tally) {
        tally.passed_over = tally.passed_over.saturating_add(gap.packets);
        tally.played += self.covered;
        let is_pause = gap.length > 0 && gap.packets == 0;
        tally.concealed += if is_pause { 0 } else { self.concealed };
    }

    /// Decodes the packet into the empty `speech`. Returns `false` if it had to be concealed.
    pub(super) fn decode(
        &mut self,
        packet: &Queued,
        speech: &mut Vec<i16>,
        reports: &mut Reports,
    ) -> bool {
        self.last = Some((packet.stream, packet.place, packet.header));
        (self.covered, self.concealed, self.gain) = (0, 0, FADE);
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

    pub(super) fn steer(
        &mut self,
        speech: &mut Vec<i16>,
        delay: Samples,
        pull: Pull,
        jitter: &Jitter,
    ) {
        self.tempo.adjust(speech, delay, pull, jitter);
        self.tempo.history.push(speech);
    }

    /// Makes up a frame into the empty `speech`, unless enough has been made up.
    /// `next` is the first packet of the burst that is in hand.
    pub(super) fn cover(&mut self, next: Option<(&Queued, &Stream)>, speech: &mut Vec<i16>) {
        let missing = next.and_then(|(packet, stream)| self.gap_before(packet, stream));
        let Some(decoder) = self.decoder.as_mut().filter(|_| self.gain > 0) else { return };
        let in_pause = decoder.in_pause();
        let is_loss = missing.as_ref().is_some_and(|gap| gap.packets > 0);
        // The packet after a loss may carry a copy of all that is left to cover.
        let left = missing.map_or(0, |gap| gap.length - self.covered);
        match next.filter(|(packet, _)| is_loss && (1..=packet.header.length).contains(&left)) {
            Some((packet, _)) => decoder.conceal(left as usize, Some(&packet.payload), speech),
            None => decoder.conceal(self.frame as usize, None, speech),
        }
        let limit = match (in_pause, is_loss) {
            (true, _) => COVER_PAUSE,
            (false, true) => COVER_GAP,
            (false, false) => COVER_BLIND,
        };
        for sample in &mut *speech {
            if self.gain > 0 && (self.gain < FADE || self.covered >= limit - FADE) {
                self.gain -= 1;
            }
            *sample = (Samples::from(*sample) * self.gain / FADE) as i16;
            self.covered += 1;
        }
        self.concealed += if in_pause { 0 } else { speech.len() as Samples };
        self.tempo.history.push(speech);
    }

    /// Takes note of silence played in the middle of the burst.
    pub(super) fn rest(&mut self, silence: &[i16]) {
        self.covered += silence.len() as Samples;
        self.gain = 0;
        self.tempo.history.push(silence);
    }

    pub(super) fn can_cover(&self) -> bool {
        self.gain > 0 && self.decoder.is_some()
    }

    /// `None` if the packet bears no known relation to the last one.
    pub(super) fn gap_before(&self, packet: &Queued, stream: &Stream) -> Option<Gap> {
        let (last_stream, place, last) = self.last?;
        if last_stream != packet.stream {
            let follows = packet.header.sequence == last.sequence.wrapping_add(1)
                || stream.samples_between(&last, &packet.header) == last.length;
            return follows.then(Gap::default);
        }
        let length = packet.place.start - place.start - last.length;
        // Keep-alives use up sequence numbers, and pauses timestamps: a loss shows in both.
        let room = (length + last.length / 2) / last.length;
        let packets = (packet.place.index - place.index - 1).min(room);
        Some(Gap {
            length: if room > 0 { length } else { 0 },
            packets: u32::try_from(packets).unwrap_or(0),
        })
    }
}
