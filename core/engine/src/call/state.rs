//! The states of a call, and every transition between them. `docs/architecture.md` draws them.

use std::time::Instant;

use crate::voice::Coding;

/// A call begins in `SettingUp`. It can end in any state, by being removed from the table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum CallState {
    /// No leg has connected yet.
    SettingUp,
    /// The user has ended it during set-up. It is left before the next input.
    Cancelling(Teardown),
    /// The app has had `CallStarted`. The call stays in this state while it changes bearer.
    Active(Coding),
    /// The user has ended it, and the rest of their speech is being sent first.
    Draining(Coding, Teardown),
    /// The network has been asked to end it for everyone.
    HangingUp(Coding),
    /// It has ended for the app, since no bearer can carry it. It is dialled again if one can by `until`.
    Suspended { until: Instant },
}

/// How the user ends a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Teardown {
    Leave,
    /// For everyone.
    HangUp,
}

#[derive(Debug, Clone)]
pub(super) enum CallInput {
    /// The call's leg is up, or its coding has changed.
    Connected(Coding),
    UserEnds(Teardown),
    HangupSent,
    HangupRefused,
    /// The call has moved to another leg.
    LegChanged,
    ServiceLost {
        rejoin_until: Instant,
    },
}

impl CallState {
    /// The state after `input`, or `None` if that changes nothing.
    pub(super) fn next(&self, input: CallInput) -> Option<Self> {
        use CallInput::*;
        use CallState::*;
        Some(match (self, input) {
            (SettingUp | Active(_), Connected(coding)) => Active(coding),
            (Cancelling(how) | Draining(_, how), Connected(coding)) => Draining(coding, *how),
            (HangingUp(_), Connected(coding)) => HangingUp(coding),

            (SettingUp | Cancelling(_), UserEnds(how)) => Cancelling(how),
            (Active(coding) | Draining(coding, _), UserEnds(how)) => Draining(coding.clone(), how),
            (HangingUp(coding), UserEnds(Teardown::Leave)) => {
                Draining(coding.clone(), Teardown::Leave)
            }

            (Draining(coding, Teardown::HangUp), HangupSent) => HangingUp(coding.clone()),
            (HangingUp(coding), HangupRefused) => Active(coding.clone()),
            // The request was lost with the old leg, so it is made again on the new one.
            (HangingUp(coding), LegChanged) => Draining(coding.clone(), Teardown::HangUp),

            (_, ServiceLost { rejoin_until }) => Suspended { until: rejoin_until },
            _ => return None,
        })
    }

    /// Set from `CallStarted` until the call ends for the app.
    pub(super) fn coding(&self) -> Option<&Coding> {
        match self {
            Self::Active(coding) | Self::Draining(coding, _) | Self::HangingUp(coding) => {
                Some(coding)
            }
            Self::SettingUp | Self::Cancelling(_) | Self::Suspended { .. } => None,
        }
    }

    /// Whether the user has asked for its end.
    pub(super) fn is_ending(&self) -> bool {
        matches!(self, Self::Cancelling(_) | Self::Draining(..) | Self::HangingUp(_))
    }

    pub(super) fn is_suspended(&self) -> bool {
        matches!(self, Self::Suspended { .. })
    }
}
