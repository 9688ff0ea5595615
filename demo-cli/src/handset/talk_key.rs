//! The space bar as a talk key, whether or not the terminal reports that a key has come up.
//!
//! Most terminals send only a space, and more of them while the key is held. There the first space
//! opens the microphone, and it closes once any later ones have stopped coming. So two taps work,
//! and so does holding. A terminal is trusted to report releases once it has reported one: some
//! claim the protocol and implement only part of it.

use std::time::{Duration, Instant};

/// A space that follows another within this time is the keyboard repeating.
const REPEAT_GAP: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(super) struct TalkKey {
    talking: bool,
    reports_release: bool,
    /// The latest space, unless the key is known to have come up since.
    last_space: Option<Instant>,
    ends: Option<Instant>,
}

/// What the user does next, to talk or to stop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Move {
    Press,
    Hold,
    PressAgain,
    LetGo,
}

impl TalkKey {
    /// Whether the user wants to be heard.
    pub(super) fn is_down(&self) -> bool {
        self.talking
    }

    pub(super) fn next_move(&self) -> Move {
        match (self.talking, self.reports_release || self.ends.is_some()) {
            (false, false) => Move::Press,
            (false, true) => Move::Hold,
            (true, false) => Move::PressAgain,
            (true, true) => Move::LetGo,
        }
    }

    pub(super) fn handle_press(&mut self, now: Instant) {
        let last = self.last_space.replace(now);
        if self.talking {
            self.ends = (!self.reports_release).then_some(now + REPEAT_GAP);
        } else {
            self.talking =
                last.is_none_or(|last| !self.reports_release && last + REPEAT_GAP <= now);
        }
    }

    /// The terminal says that the key is still down, so it will say when it is not.
    pub(super) fn handle_repeat(&mut self) {
        (self.reports_release, self.ends) = (true, None);
    }

    pub(super) fn handle_release(&mut self) {
        *self = Self { reports_release: true, ..Self::default() };
    }

    /// The burst is over, though the key may be down. It takes a new press to begin another.
    pub(super) fn spend(&mut self) {
        (self.talking, self.ends) = (false, None);
    }

    /// As [`spend`](Self::spend), when the key's release may never be reported.
    pub(super) fn abandon(&mut self) {
        self.spend();
        self.reports_release = false;
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.ends
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.ends.is_some_and(|ends| ends <= now) {
            self.spend();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays one character every 100 ms: `p`ress, `r`epeat, `u`p, `s`pend, `a`bandon, or nothing.
    /// Gives a `#` for each moment at which the key counts as down.
    fn play(keys: &str) -> String {
        let (mut key, start) = (TalkKey::default(), Instant::now());
        let step = |(action, tenths)| {
            let now = start + Duration::from_millis(100) * tenths;
            key.handle_timeout(now);
            match action {
                'p' => key.handle_press(now),
                'r' => key.handle_repeat(),
                'u' => key.handle_release(),
                's' => key.spend(),
                'a' => key.abandon(),
                _ => {}
            }
            if key.is_down() { '#' } else { '.' }
        };
        keys.chars().zip(0..).map(step).collect()
    }

    #[test]
    fn the_microphone_is_open_for_as_long_as_the_user_means() {
        for (story, keys, open) in [
            ("two taps", "p.......p.....p.", "###########...##"),
            ("held, with no release", "p....pppppp.....", "#############..."),
            ("held to stop", "p....p....ppp...", "########..#####."),
            ("held, with a release", "p....rrr....u...", "############...."),
            ("another key ends the repeats", "pu.p..pp......u.", "#..###########.."),
            ("two quick presses", "pupu", "#.#."),
            ("denied after a tap", "ps...p..", "#....###"),
            ("denied while it repeats", "p...ppspppp...p.", "######........##"),
            ("denied until it is released", "pu.ps...pp.u.p", "#..#.........#"),
            ("focus lost, and the release with it", "pu.p.ra...p..p...", "#..###....######."),
            ("focus back with the key still down", "p.ra.rrru", "###......"),
        ] {
            assert_eq!(play(keys), open, "{story}");
        }
    }
}
