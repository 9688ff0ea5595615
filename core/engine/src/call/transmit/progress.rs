//! How much of a burst has been sent, how much has arrived, and where to send it again from.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::{event::Delivery, notice::Reception, voice::RESEND_SPAN};

/// Ten seconds of the shortest usual packets.
const MAX_RECENT: usize = 512;
/// After this many holes close together, sending again on the same bearer does not help.
const MAX_HOLES: u8 = 3;
/// Holes count as close together until this much speech has arrived whole.
const CLEAN_RUN: Duration = Duration::from_secs(2);

/// Each position is a time within the burst's captured speech.
pub(super) struct Progress {
    /// How many `Send` orders the burst has had.
    pass: u32,
    /// The passes before this one are being sent again, so what is reported of them does not count.
    first_valid_pass: u32,
    /// Where the next frame begins.
    sent: Duration,
    furthest: Duration,
    /// The receiver has reported on the speech up to here.
    reported: Duration,
    /// The speech up to here is presumed to have arrived, from other signs.
    presumed: Duration,
    /// The frames after `presumed`: when each was sent, and where it ends.
    recent: VecDeque<(Instant, Duration)>,
    /// The bearer reports promptly, so speech that it has not reported is not presumed to have arrived.
    pub(super) needs_reports: bool,
    holes: u8,
    last_hole: Duration,
    /// The best verdict that the burst can still get.
    best: Delivery,
}

impl Progress {
    pub(super) fn new() -> Self {
        Self {
            pass: 0,
            first_valid_pass: 0,
            sent: Duration::ZERO,
            furthest: Duration::ZERO,
            reported: Duration::ZERO,
            presumed: Duration::ZERO,
            recent: VecDeque::with_capacity(64),
            needs_reports: false,
            holes: 0,
            last_hole: Duration::ZERO,
            best: Delivery::Confirmed,
        }
    }

    /// Returns where the new pass begins.
    pub(super) fn begin_pass(&mut self) -> Duration {
        self.pass += 1;
        self.sent
    }

    pub(super) fn pass(&self) -> u32 {
        self.pass
    }

    pub(super) fn is_valid(&self, pass: u32) -> bool {
        pass >= self.first_valid_pass
    }

    pub(super) fn handle_frame(&mut self, now: Instant, end: Duration) {
        if self.recent.len() == MAX_RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back((now, end));
        (self.sent, self.furthest) = (end, self.furthest.max(end));
    }

    /// Takes the report on the speech up to `end`. Returns true if that is to be sent again.
    pub(super) fn handle_receipt(&mut self, end: Duration, reception: Reception) -> bool {
        match reception {
            Reception::Hole if !self.has_repeated_holes() => {
                (self.holes, self.last_hole) = (self.holes + 1, end);
                return true;
            }
            Reception::Hole => (self.best, self.last_hole) = (Delivery::Incomplete, end),
            Reception::Uncertain => self.limit_to_unconfirmed(),
            Reception::Whole => {}
        }
        self.reported = self.reported.max(end);
        if self.last_hole + CLEAN_RUN <= end {
            self.holes = 0;
        }
        false
    }

    /// Presumes that the frames have arrived for whose time of sending `has_arrived` holds.
    pub(super) fn presume(&mut self, has_arrived: impl Fn(Instant) -> bool) {
        while let Some((_, end)) = self.recent.pop_front_if(|(sent, _)| has_arrived(*sent)) {
            self.presumed = end;
        }
    }

    /// What was presumed of the last `span` of speech no longer holds.
    pub(super) fn doubt(&mut self, span: Duration) {
        self.presumed = self.presumed.saturating_sub(span).max(self.reported.min(self.presumed));
        self.recent.clear();
    }

    /// The speech from `position` on was not relayed, whatever the reports say.
    pub(super) fn withdraw(&mut self, position: Duration) {
        (self.reported, self.presumed) = (self.reported.min(position), self.presumed.min(position));
    }

    /// Goes back to the end of the speech that has arrived, for the next pass.
    pub(super) fn rewind(&mut self) {
        let from = self.arrived().max(self.sent.saturating_sub(RESEND_SPAN));
        if from > self.arrived() {
            self.best = Delivery::Incomplete;
        } else if from > self.reported {
            self.limit_to_unconfirmed();
        }
        (self.sent, self.reported, self.presumed) = (from, from, from);
        self.first_valid_pass = self.pass + 1;
        self.recent.clear();
    }

    pub(super) fn forget_holes(&mut self) {
        self.holes = 0;
    }

    pub(super) fn has_repeated_holes(&self) -> bool {
        self.holes >= MAX_HOLES
    }

    /// Whether a hole was left, and the speech since has been too short to show that the path is better.
    pub(super) fn is_losing_speech(&self) -> bool {
        self.has_repeated_holes() && self.best == Delivery::Incomplete
    }

    pub(super) fn furthest(&self) -> Duration {
        self.furthest
    }

    /// Whether this pass has reached the end of what was sent before it.
    pub(super) fn has_caught_up(&self) -> bool {
        self.sent >= self.furthest
    }

    pub(super) fn has_all_arrived(&self) -> bool {
        self.arrived() >= self.sent
    }

    pub(super) fn is_all_reported(&self) -> bool {
        self.reported >= self.sent
    }

    pub(super) fn unreported(&self) -> Duration {
        self.sent.saturating_sub(self.reported)
    }

    /// When the last frame was sent, unless it is presumed to have arrived.
    pub(super) fn last_unpresumed(&self) -> Option<Instant> {
        self.recent.back().map(|&(sent, _)| sent)
    }

    /// The verdict on a burst that has been sent to its end.
    pub(super) fn verdict(&self) -> Delivery {
        match self.best {
            Delivery::Confirmed if !self.is_all_reported() => Delivery::Unconfirmed,
            best => best,
        }
    }

    fn arrived(&self) -> Duration {
        match self.needs_reports {
            true => self.reported.min(self.presumed),
            false => self.reported.max(self.presumed),
        }
    }

    fn limit_to_unconfirmed(&mut self) {
        if self.best == Delivery::Confirmed {
            self.best = Delivery::Unconfirmed;
        }
    }
}
