//! The three times of YJ/T 43.2 clause 8.2. Each ends when an app would see the result.

use std::time::{Duration, Instant};

use epoc::{Event, Floor};

use super::{
    TestTerminal,
    inbox::{STEP_TIMEOUT, wait_for},
    sound,
};
use crate::{failure::Failure, run::words};

/// Ten times the limit.
const VOICE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy)]
pub(crate) enum Time {
    CallSetUp,
    FloorGrant,
    Voice,
}

impl Time {
    pub(crate) const ALL: [Self; 3] = [Self::CallSetUp, Self::FloorGrant, Self::Voice];

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::CallSetUp => "call set-up: key press to call up",
            Self::FloorGrant => "floor grant: key press to permit",
            Self::Voice => "voice: microphone to loudspeaker",
        }
    }

    pub(crate) fn limit(self) -> Duration {
        Duration::from_millis(match self {
            Self::CallSetUp => 700,
            Self::FloorGrant => 650,
            Self::Voice => 500,
        })
    }
}

impl TestTerminal {
    /// Presses the key with no call, and leaves it down.
    pub(crate) fn time_call_set_up(&self) -> Result<Duration, Failure> {
        let pressed = Instant::now();
        self.terminal.press()?;
        let is_answer =
            |event: &_| matches!(event, Event::CallStarted { .. } | Event::CallFailed { .. });
        match self.events.expect("a call", is_answer)? {
            (up, Event::CallStarted { .. }) => Ok(up.duration_since(pressed)),
            (_, refusal) => Err(refused(&refusal)),
        }
    }

    /// Presses the key in a call, and leaves it down.
    pub(crate) fn time_floor_grant(&self) -> Result<Duration, Failure> {
        let pressed = Instant::now();
        self.terminal.press()?;
        Ok(self.await_grant()?.duration_since(pressed))
    }

    /// Beeps into the microphone while holding the floor.
    pub(crate) fn time_voice(&self, listener: &Self) -> Result<Duration, Failure> {
        let is_quiet = || listener.headset.is_quiet().then_some(());
        wait_for(
            &format!("{}'s loudspeaker to fall quiet", listener.name),
            STEP_TIMEOUT,
            is_quiet,
        )?;
        listener.headset.take_played();
        self.headset.say(&sound::beep());
        let what = format!("{}'s beep to reach {}", self.name, listener.name);
        wait_for(&what, VOICE_TIMEOUT, || self.headset.delay_to(&listener.headset))
    }

    pub(crate) fn await_grant(&self) -> Result<Instant, Failure> {
        let is_answer = |event: &_| {
            matches!(
                event,
                Event::Floor(Floor::Granted { .. } | Floor::Denied { .. })
                    | Event::CallEnded { .. }
            )
        };
        match self.events.expect("a floor grant", is_answer)? {
            (at, Event::Floor(Floor::Granted { .. })) => Ok(at),
            (_, refusal) => Err(refused(&refusal)),
        }
    }
}

fn refused(event: &Event) -> Failure {
    Failure::other(words::event(event).unwrap_or_default())
}
