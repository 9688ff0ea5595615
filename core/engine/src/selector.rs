//! Choosing the bearer (clause 6 d): leave a failing one at once, and go back slowly.

use std::time::{Duration, Instant};

use crate::{
    bearer::{Health, PerBearer},
    event::{Bearer, SwitchReason},
    settings::BearerMode,
};

/// How long the preferred bearer must work without a break before we go back to it.
const FIRST_PROBATION: Duration = Duration::from_secs(10);
const LONGEST_PROBATION: Duration = Duration::from_secs(320);
/// A failure this soon after going back doubles the probation.
const RELAPSE: Duration = Duration::from_secs(120);

pub(crate) struct Selector {
    mode: BearerMode,
    live: Option<Bearer>,
    probation: Duration,
    /// Since when the preferred bearer has been up without being used.
    waiting_since: Option<Instant>,
    returned_at: Option<Instant>,
}

impl Selector {
    pub(crate) fn new(mode: BearerMode) -> Self {
        Self { mode, live: None, probation: Duration::ZERO, waiting_since: None, returned_at: None }
    }

    pub(crate) fn mode(&self) -> BearerMode {
        self.mode
    }

    pub(crate) fn live(&self) -> Option<Bearer> {
        self.live
    }

    /// The user's own choice needs no probation.
    pub(crate) fn set_mode(&mut self, mode: BearerMode) {
        *self = Self { live: self.live, ..Self::new(mode) };
    }

    pub(crate) fn preferred(&self) -> Bearer {
        match self.mode {
            BearerMode::PreferCellular | BearerMode::CellularOnly => Bearer::Cellular,
            BearerMode::PreferRadio | BearerMode::RadioOnly => Bearer::Radio,
        }
    }

    /// Runs the probation, and returns the preferred bearer once that has served it.
    pub(crate) fn due_back(&mut self, now: Instant, health: PerBearer<Health>) -> Option<Bearer> {
        let preferred = self.preferred();
        let waits = self.live == Some(preferred.other()) && health[preferred] == Health::Up;
        self.waiting_since = waits.then(|| self.waiting_since.unwrap_or(now));
        self.waiting_since.filter(|&since| since + self.probation <= now).map(|_| preferred)
    }

    /// The call could not follow us back, so the probation starts again.
    pub(crate) fn postpone_return(&mut self, now: Instant) {
        self.probation = (2 * self.probation).clamp(FIRST_PROBATION, LONGEST_PROBATION);
        self.waiting_since = self.waiting_since.and(Some(now));
    }

    pub(crate) fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        self.waiting_since.map(|since| since + self.probation).filter(|&end| end > now)
    }

    /// Returns the reason if the live bearer has changed.
    ///
    /// `complaint` is what the call holds against the live bearer, and `may_return` says that the
    /// preferred one is [due back](Self::due_back) and that a change would cut nobody off.
    pub(crate) fn update(
        &mut self,
        now: Instant,
        health: PerBearer<Health>,
        complaint: Option<SwitchReason>,
        may_return: bool,
    ) -> Option<SwitchReason> {
        let preferred = self.preferred();
        let (next, reason) = self.decide(health, complaint, may_return)?;
        if self.live == Some(preferred) {
            let relapsed = self.returned_at.is_some_and(|returned| now < returned + RELAPSE);
            let probation = if relapsed { 2 * self.probation } else { Duration::ZERO };
            self.probation = probation.clamp(FIRST_PROBATION, LONGEST_PROBATION);
        }
        self.returned_at = (reason == SwitchReason::Preferred).then_some(now);
        self.waiting_since = None;
        self.live = next;
        Some(reason)
    }

    fn decide(
        &self,
        health: PerBearer<Health>,
        complaint: Option<SwitchReason>,
        may_return: bool,
    ) -> Option<(Option<Bearer>, SwitchReason)> {
        let Some(live) = self.live else {
            let order = [self.preferred(), self.preferred().other()];
            let up = order.into_iter().find(|&bearer| health[bearer] == Health::Up)?;
            return Some((Some(up), SwitchReason::Available));
        };
        let other = live.other();
        let reason = match (health[live], health[other]) {
            (Health::Down(reason), Health::Down(_)) => return Some((None, reason)),
            (Health::Down(reason), _) => reason,
            (Health::Doubtful, Health::Up) => SwitchReason::NoAnswer,
            (Health::Up, Health::Up) if may_return => SwitchReason::Preferred,
            (Health::Up, Health::Up) => complaint?,
            _ => return None,
        };
        Some((Some(other), reason))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GONE: Health = Health::Down(SwitchReason::NoNetwork);

    struct Story(Selector, Instant);

    impl Story {
        fn on_cellular() -> Self {
            let mut story = Self(Selector::new(BearerMode::PreferCellular), Instant::now());
            assert_eq!(story.after(0, Health::Up, Health::Up), Some(Bearer::Cellular));
            story
        }

        fn after(&mut self, seconds: u64, cellular: Health, radio: Health) -> Option<Bearer> {
            self.1 += Duration::from_secs(seconds);
            let health = PerBearer { cellular, radio };
            let may_return = self.0.due_back(self.1, health).is_some();
            self.0.update(self.1, health, None, may_return);
            self.0.live()
        }
    }

    #[test]
    fn a_doubtful_bearer_is_kept_while_there_is_no_better() {
        let mut story = Story::on_cellular();
        assert_eq!(story.after(1, Health::Doubtful, GONE), Some(Bearer::Cellular));
        assert_eq!(story.after(1, Health::Doubtful, Health::Up), Some(Bearer::Radio));
        assert_eq!(story.after(1, Health::Doubtful, GONE), Some(Bearer::Cellular));
        assert_eq!(story.after(1, GONE, GONE), None);
    }

    #[test]
    fn each_relapse_doubles_the_probation() {
        let mut story = Story::on_cellular();
        for probation in [10, 20, 40] {
            assert_eq!(story.after(1, GONE, Health::Up), Some(Bearer::Radio));
            assert_eq!(story.after(1, Health::Up, Health::Up), Some(Bearer::Radio));
            assert_eq!(story.after(probation - 1, Health::Up, Health::Up), Some(Bearer::Radio));
            assert_eq!(story.after(1, Health::Up, Health::Up), Some(Bearer::Cellular));
        }
    }
}
