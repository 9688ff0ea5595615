//! Our leg of a call on the radio. The module runs the air interface's timers, and we track its state.

use std::time::{Duration, Instant};

use epoc_wire::{
    Cause,
    media::Format,
    radio::{RadioCommand, RadioEvent},
};

use super::floor::RadioFloor;
use crate::{
    context::Context,
    event::Bearer,
    notice::CallNotice,
    session::{CallInfo, Leg},
};

/// The module answers `Call` and `Hangup` long before this, unless it has hung.
const ANSWER_WAIT: Duration = Duration::from_secs(10);

pub(super) struct RadioLeg {
    pub(super) leg: Leg,
    state: RadioLegState,
    floor: RadioFloor,
}

#[derive(Debug, Clone, Copy)]
enum RadioLegState {
    /// Our `Call` has no answer yet. The module is told of a change in `wants_floor` once it has.
    Calling {
        until: Instant,
        wants_floor: bool,
    },
    Connected,
    /// Our `Hangup` has no answer yet.
    HangingUp {
        until: Instant,
    },
}

impl RadioLeg {
    pub(super) fn outgoing(cx: &mut Context, info: CallInfo, wants_floor: bool) -> Self {
        Self {
            leg: Leg::new(info, None),
            state: RadioLegState::Calling { until: cx.after(ANSWER_WAIT), wants_floor },
            floor: RadioFloor::new(cx, wants_floor),
        }
    }

    pub(super) fn incoming(cx: &mut Context, info: CallInfo, format: Format) -> Self {
        Self {
            leg: Leg::new(info, Some(format)),
            state: RadioLegState::Connected,
            floor: RadioFloor::new(cx, false),
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.state {
            RadioLegState::Calling { until, .. } | RadioLegState::HangingUp { until } => {
                Some(until)
            }
            RadioLegState::Connected => None,
        }
    }

    pub(super) fn want_floor(&mut self, cx: &mut Context, wants: bool) {
        match &mut self.state {
            RadioLegState::Calling { wants_floor, .. } => *wants_floor = wants,
            _ => self.floor.set_wanted(cx, wants),
        }
    }

    pub(super) fn hang_up(&mut self, cx: &mut Context) {
        self.state = RadioLegState::HangingUp { until: cx.after(ANSWER_WAIT) };
        cx.radio(RadioCommand::Hangup);
    }

    /// Returns false once the leg has ended.
    pub(super) fn handle_event(
        &mut self,
        cx: &mut Context,
        event: RadioEvent,
        format: &Format,
    ) -> bool {
        match (self.state, event) {
            (RadioLegState::Calling { wants_floor, .. }, RadioEvent::CallConnected) => {
                (self.state, self.leg.format) = (RadioLegState::Connected, Some(format.clone()));
                cx.notify(Bearer::Radio, CallNotice::Connected);
                self.floor.set_wanted(cx, wants_floor);
            }
            (RadioLegState::Calling { .. }, RadioEvent::CallFailed(cause)) => {
                cx.notify(Bearer::Radio, CallNotice::Failed { status: None, cause });
                return false;
            }
            // Any other event before the answer belongs to the call that we left.
            (RadioLegState::Calling { .. }, _) => {}
            (_, RadioEvent::CallEnded(cause)) => {
                cx.notify(Bearer::Radio, CallNotice::Ended(cause));
                return false;
            }
            (_, RadioEvent::HangupRefused) => {
                self.state = RadioLegState::Connected;
                cx.notify(Bearer::Radio, CallNotice::HangupRefused(None));
            }
            (_, event) => self.floor.handle_event(cx, event, format),
        }
        true
    }

    /// The module has not answered by the [`deadline`](Self::deadline).
    pub(super) fn handle_timeout(self, cx: &mut Context) {
        cx.radio(RadioCommand::Leave(self.leg.info.group));
        let notice = match self.state {
            RadioLegState::Calling { .. } => {
                CallNotice::Failed { status: None, cause: Some(Cause::TimerExpired) }
            }
            _ => CallNotice::Ended(Some(Cause::NormalRelease)),
        };
        cx.notify(Bearer::Radio, notice);
    }
}
