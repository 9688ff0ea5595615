//! The calls that we are in: one for each group or person.

use epoc_wire::CallKind;
use smallvec::SmallVec;

use super::state::{CallInput, CallState};
use crate::{
    event::{Bearer, Direction},
    session::{CallInfo, SessionKey},
};

/// A bearer holds one leg, so there is room for one call.
const MAX_CALLS: usize = 1;

pub(super) struct Call {
    pub(super) info: CallInfo,
    pub(super) direction: Direction,
    /// The kind that the user asked for. Joining someone else's emergency or broadcast does not make it ours.
    pub(super) requested: CallKind,
    /// The bearer that carries it.
    pub(super) bearer: Bearer,
    pub(super) attempt: Attempt,
    /// The other bearer has reported its end, so joining it there would start a new call.
    pub(super) has_ended_on_standby: bool,
    /// It has come on the standby only, and stays there until it comes on the live bearer too.
    pub(super) awaits_live_leg: bool,
    state: CallState,
}

/// What has been tried on a second bearer. While there is an attempt, no other is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Attempt {
    None,
    /// The first bearer refused this emergency call, so it was made on the other.
    EmergencyRetry,
    /// We have dialled the call on the preferred bearer, in order to hand it over.
    Handover,
}

/// Lookups skip a suspended call, which has ended for the app.
#[derive(Default)]
pub(super) struct CallTable(SmallVec<[Call; MAX_CALLS]>);

impl Call {
    pub(super) fn new(info: CallInfo, direction: Direction, bearer: Bearer) -> Self {
        Self {
            requested: if direction == Direction::Outgoing { info.kind } else { CallKind::Normal },
            info,
            direction,
            bearer,
            attempt: Attempt::None,
            has_ended_on_standby: false,
            awaits_live_leg: false,
            state: CallState::SettingUp,
        }
    }

    pub(super) fn key(&self) -> SessionKey {
        self.info.key()
    }

    pub(super) fn state(&self) -> &CallState {
        &self.state
    }

    /// The only way to change the state.
    pub(super) fn apply(&mut self, input: CallInput) {
        if let Some(next) = self.state.next(input).filter(|next| *next != self.state) {
            tracing::debug!(call = ?self.key(), from = ?self.state, to = ?next, "call state");
            self.state = next;
        }
    }

    pub(super) fn has_started(&self) -> bool {
        self.state.coding().is_some()
    }

    /// Whether the user asked for an urgent call, and the radio made an ordinary one.
    pub(super) fn is_downgraded(&self) -> bool {
        self.info.kind == CallKind::Normal && self.request().is_urgent()
    }

    /// What to ask a network for.
    pub(super) fn request(&self) -> CallInfo {
        CallInfo::new(self.info.group, self.requested, self.info.encrypted)
    }

    /// Whether a leg with this description is part of this call. A clear leg is never part of an encrypted call.
    pub(super) fn includes(&self, leg: &CallInfo) -> bool {
        self.key() == leg.key() && (leg.encrypted || !self.info.encrypted)
    }
}

impl CallTable {
    /// With the suspended calls.
    pub(super) fn all(&self) -> impl Iterator<Item = &Call> {
        self.0.iter()
    }

    pub(super) fn ongoing(&self) -> impl Iterator<Item = &Call> {
        self.all().filter(|call| !call.state.is_suspended())
    }

    pub(super) fn ongoing_mut(&mut self) -> impl Iterator<Item = &mut Call> {
        self.0.iter_mut().filter(|call| !call.state.is_suspended())
    }

    /// A copy, so that the table may change while the caller goes through it.
    pub(super) fn keys(&self) -> SmallVec<[SessionKey; MAX_CALLS]> {
        self.ongoing().map(Call::key).collect()
    }

    pub(super) fn get(&self, key: SessionKey) -> Option<&Call> {
        self.ongoing().find(|call| call.key() == key)
    }

    pub(super) fn get_mut(&mut self, key: SessionKey) -> Option<&mut Call> {
        self.ongoing_mut().find(|call| call.key() == key)
    }

    /// The call that `bearer` carries.
    pub(super) fn on(&self, bearer: Bearer) -> Option<&Call> {
        self.ongoing().find(|call| call.bearer == bearer)
    }

    /// The call that a leg with this description is part of.
    pub(super) fn including(&self, leg: &CallInfo) -> Option<&Call> {
        self.ongoing().find(|call| call.includes(leg))
    }

    pub(super) fn has_room(&self) -> bool {
        self.ongoing().count() < MAX_CALLS
    }

    /// A suspended call gives up its place. Any other must have been removed first.
    pub(super) fn insert(&mut self, call: Call) {
        debug_assert!(self.has_room(), "the arbiter's choice is removed before a call is added");
        self.remove_suspended(|_| true);
        self.0.push(call);
    }

    pub(super) fn remove(&mut self, key: SessionKey) -> Option<Call> {
        let index =
            self.0.iter().position(|call| call.key() == key && !call.state.is_suspended())?;
        Some(self.0.remove(index))
    }

    /// Removes a suspended call for which `is_chosen` holds.
    pub(super) fn remove_suspended(&mut self, is_chosen: impl Fn(&Call) -> bool) -> Option<Call> {
        let index = self.0.iter().position(|call| call.state.is_suspended() && is_chosen(call))?;
        Some(self.0.remove(index))
    }
}
