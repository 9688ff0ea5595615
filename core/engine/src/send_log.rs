//! The frames that a bearer has sent, and what the receiver's counts say about them.
//!
//! A receiver reports the highest sequence number that it has seen, and how many packets it has
//! lost in all (RFC 3550, 6.4.1). That does not say which ones, so speech is judged in spans.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::{
    notice::{Receipt, Reception, SpeechMark},
    voice::Frame,
};

/// A loss this long can hide a word. Packet loss concealment covers a shorter one.
pub(crate) const WORD: Duration = Duration::from_millis(160);
/// A span is whole only if less than this is lost. A hole can lie across two reports, and duplicates can
/// hide a part of it, so this is half a word.
const WHOLE_LIMIT: Duration = Duration::from_millis(80);
/// A span is a hole only if at least this fraction of it is lost: one in four.
const HOLE_DIVISOR: u32 = 4;
/// Ten seconds of the shortest usual packets. RFC 3550's reports are at most 7.5 s apart.
const MAX_FRAMES: usize = 512;
/// Ordinary reordering takes no more packets than this off the count of lost ones.
const MAX_LATE: i32 = 3;
/// A report that is further behind than this is not about our packets.
const MAX_LAG: u16 = 3000;

#[derive(Default)]
pub(crate) struct SendLog {
    /// The frames that no report has covered yet.
    frames: VecDeque<SentFrame>,
    /// The highest sequence number and the count of lost packets in the last report.
    last_report: Option<(u16, i32)>,
    span: Span,
}

struct SentFrame {
    sequence: u16,
    length: Duration,
    mark: SpeechMark,
    sent: Instant,
    /// When we first asked for a report that should cover it.
    asked: Option<Instant>,
}

/// The speech that reports have covered since the last receipt.
#[derive(Default)]
struct Span {
    end: Option<SpeechMark>,
    length: Duration,
    lost: Duration,
    /// The counts leave out some of it.
    has_unknown_part: bool,
}

impl SendLog {
    pub(crate) fn push(&mut self, now: Instant, sequence: u16, frame: &Frame) {
        self.frames.reserve_exact(MAX_FRAMES - self.frames.len());
        if self.frames.len() == MAX_FRAMES {
            self.frames.pop_front();
            self.span.has_unknown_part = true;
        }
        let mark = SpeechMark { burst: frame.burst, pass: frame.pass, end: frame.end };
        let length = frame.length;
        self.frames.push_back(SentFrame { sequence, length, mark, sent: now, asked: None });
    }

    /// We ask for a report now. It should cover the frames that were sent by `sent_by`.
    pub(crate) fn mark_asked(&mut self, now: Instant, sent_by: Instant) {
        let unasked = self.frames.iter_mut().rev().take_while(|frame| frame.asked.is_none());
        unasked.filter(|frame| frame.sent <= sent_by).for_each(|frame| frame.asked = Some(now));
    }

    /// Takes a report, and returns false if it is stale or not about our packets. `newest` is the
    /// last sequence number that we have used.
    ///
    /// A receiver counts from the first packet that it gets, so its first report cannot show a loss
    /// before that. With `was_asked`, it would have reported sooner if anything had arrived.
    pub(crate) fn handle_report(
        &mut self,
        (highest, lost): (u16, i32),
        newest: u16,
        was_asked: bool,
    ) -> bool {
        let is_before = |one: u16, other: u16| one.wrapping_sub(other).cast_signed() < 0;
        let is_stale = self.last_report.is_some_and(|(last, _)| is_before(highest, last));
        if is_stale || newest.wrapping_sub(highest) > MAX_LAG {
            return false;
        }
        let before = self.last_report.replace((highest, lost));
        let count = self.frames.iter().take_while(|it| !is_before(highest, it.sequence)).count();
        let covered = self.cover(count);
        // Keep-alives have sequence numbers too, and may be among the lost.
        let packets = lost.saturating_sub(before.map_or(0, |(_, lost)| lost));
        let each = covered / count.max(1) as u32;
        let time = each.saturating_mul(packets.unsigned_abs()).min(covered);
        self.span.lost = match before {
            None if covered >= WORD && was_asked => covered,
            // Packets that were counted as lost have arrived late.
            _ if packets < 0 => self.span.lost.saturating_sub(time),
            _ => self.span.lost + time,
        };
        self.span.has_unknown_part |= before.is_none() && covered >= WORD;
        // Only duplicates take the count below zero, and each of them hides a lost packet.
        self.span.has_unknown_part |= lost < 0 && packets < 0;
        // The receiver may have started counting again.
        self.span.has_unknown_part |= packets < -MAX_LATE;
        true
    }

    /// Counts the last few frames as lost, if that leaves no hole. A receiver cannot report the loss
    /// of a last packet.
    pub(crate) fn give_up_short_tail(&mut self) {
        let tail: Duration = self.frames.iter().map(|frame| frame.length).sum();
        if self.span.lost + tail < WORD {
            self.cover(self.frames.len());
            self.span.lost += tail;
        }
    }

    /// Judges the speech that has been covered. A short but dense loss may be the start of a hole,
    /// so it waits for the next report, unless the burst `is_finished`.
    pub(crate) fn take_receipt(&mut self, is_finished: bool) -> Option<Receipt> {
        let Span { end, length, lost, has_unknown_part } = self.span;
        let reception = match (lost >= WORD, lost * HOLE_DIVISOR >= length) {
            (true, true) => Reception::Hole,
            (false, true) if !(is_finished && self.frames.is_empty()) => return None,
            _ if lost < WHOLE_LIMIT && !has_unknown_part => Reception::Whole,
            _ => Reception::Uncertain,
        };
        let through = end?;
        self.span = Span::default();
        Some(Receipt { through, reception })
    }

    pub(crate) fn forget_frames(&mut self) {
        self.frames.clear();
        self.span = Span::default();
    }

    /// When the oldest frame that no report covers was sent.
    pub(crate) fn oldest_sent(&self) -> Option<Instant> {
        self.frames.front().map(|frame| frame.sent)
    }

    /// When we first asked for a report of that frame.
    pub(crate) fn oldest_asked(&self) -> Option<Instant> {
        self.frames.front()?.asked
    }

    pub(crate) fn has_had_report(&self) -> bool {
        self.last_report.is_some()
    }

    /// Moves the oldest `count` frames to the span, and returns their length.
    fn cover(&mut self, count: usize) -> Duration {
        let mut length = Duration::ZERO;
        for frame in self.frames.drain(..count) {
            length += frame.length;
            self.span.end = Some(frame.mark);
        }
        self.span.length += length;
        length
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{notice::Reception::*, voice::BurstId};

    /// Sends `count` frames of 20 ms, whose sequence numbers wrap. Each report is a frame's index,
    /// and the count of lost packets.
    fn judge(count: u16, was_asked: bool, reports: &[(u16, i32)]) -> Vec<Option<Reception>> {
        let (mut log, length) = (SendLog::default(), Duration::from_millis(20));
        let sequence = |index: u16| index.wrapping_add(65_530);
        for index in 0..count {
            let (end, payload) = (length * u32::from(index + 1), Default::default());
            let frame = Frame { burst: BurstId(1), pass: 1, end, length, payload };
            log.push(Instant::now(), sequence(index), &frame);
        }
        let receipts = reports.iter().map(|&(index, lost)| {
            log.handle_report((sequence(index), lost), sequence(count - 1), was_asked);
            log.take_receipt(true).map(|receipt| receipt.reception)
        });
        receipts.collect()
    }

    #[test]
    fn only_a_loss_that_can_hide_a_word_is_a_hole() {
        let reports = [(0, 0), (12, 1), (24, 8), (48, 8), (60, 12), (72, 16)];
        let expected = [Some(Whole), Some(Whole), None, Some(Uncertain), None, Some(Hole)];
        assert_eq!(judge(100, true, &reports), expected);
    }

    #[test]
    fn scattered_loss_in_a_long_span_is_neither_a_hole_nor_proof() {
        assert_eq!(judge(300, false, &[(0, 0), (250, 12)]), [Some(Whole), Some(Uncertain)]);
    }

    #[test]
    fn a_late_first_report_cannot_show_that_the_start_arrived() {
        assert_eq!(judge(100, false, &[(50, 0)]), [Some(Uncertain)]);
        assert_eq!(judge(100, true, &[(50, 0)]), [Some(Hole)]);
    }

    #[test]
    fn a_count_that_starts_again_proves_nothing() {
        assert_eq!(judge(100, true, &[(0, 40), (37, 18)]), [None, Some(Uncertain)]);
    }

    #[test]
    fn stale_and_foreign_reports_cover_nothing() {
        let reports = [(5, 0), (2, 0), (20_000, i32::MAX), (9, i32::MIN)];
        assert_eq!(judge(10, true, &reports), [Some(Whole), None, None, Some(Uncertain)]);
    }
}
