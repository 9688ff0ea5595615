//! The space bar as a talk key, whether or not the terminal reports key releases.
//!
//! Most terminals send only a space, and auto-repeat it while the key is held. There the first
//! space opens the microphone, which closes when later spaces stop arriving. So both two taps and
//! holding work. A terminal is trusted to report releases only after it has reported one, because
//! some implement only part of the protocol.

use std::time::{Duration, Instant};

/// A space that follows another within this time is auto-repeat.
const REPEAT_GAP: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(super) struct TalkKey {
    talking: bool,
    reports_release: bool,
    /// The time of the latest space, unless a release has been reported since.
    last_space: Option<Instant>,
    ends: Option<Instant>,
}

/// What the user does next, to talk or to stop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyAction {
    Press,
    Hold,
    PressAgain,
    Release,
}

impl TalkKey {
    /// Whether the user wants to be heard.
    pub(super) fn is_down(&self) -> bool {
        self.talking
    }

    pub(super) fn next_action(&self) -> KeyAction {
        match (self.talking, self.reports_release || self.ends.is_some()) {
            (false, false) => KeyAction::Press,
            (false, true) => KeyAction::Hold,
            (true, false) => KeyAction::PressAgain,
            (true, true) => KeyAction::Release,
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

    /// Handles a repeat event. A terminal that reports repeats also reports releases.
    pub(super) fn handle_repeat(&mut self) {
        (self.reports_release, self.ends) = (true, None);
    }

    pub(super) fn handle_release(&mut self) {
        *self = Self { reports_release: true, ..Self::default() };
    }

    /// Ends the burst, even if the key is still down. The next burst needs a new press.
    pub(super) fn end_burst(&mut self) {
        (self.talking, self.ends) = (false, None);
    }

    /// As [`end_burst`](Self::end_burst), for when the key's release may never be reported.
    pub(super) fn abandon(&mut self) {
        self.end_burst();
        self.reports_release = false;
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.ends
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.ends.is_some_and(|ends| ends <= now) {
            self.end_burst();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs one action every 100 ms: `p` press, `r` repeat, `u` key up, `s` `end_burst`, `a`
    /// `abandon`, `.` nothing. Returns a `#` for each step at which the key counts as down.
    fn play(keys: &str) -> String {
        let (mut key, start) = (TalkKey::default(), Instant::now());
        let step = |(action, tenths)| {
            let now = start + Duration::from_millis(100) * tenths;
            key.handle_timeout(now);
            match action {
                'p' => key.handle_press(now),
                'r' => key.handle_repeat(),
                'u' => key.handle_release(),
                's' => key.end_burst(),
                'a' => key.abandon(),
                _ => {}
            }
            if key.is_down() { '#' } else { '.' }
        };
        keys.chars().zip(0..).map(step).collect()
    }

    #[test]
    fn the_microphone_follows_taps_holds_and_releases() {
        for (case, keys, open) in [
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
            assert_eq!(play(keys), open, "{case}");
        }
    }
}
