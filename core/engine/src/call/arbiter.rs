//! Which call is heard, which has the talk key, and which gives way to a new one.
//!
//! The answers are derived from the table each time, so they cannot go stale.

use super::{
    receive::HeardCall,
    table::{Call, CallTable},
};
use crate::{
    bearers::Bearers,
    context::Context,
    event::Bearer,
    session::{CallInfo, Leg},
};

/// The call that has the microphone and the loudspeaker. The status shows it, and the user's commands act on it.
pub(super) fn foreground(table: &CallTable) -> Option<&Call> {
    table.ongoing().next()
}

/// The call whose voice is played.
pub(super) fn heard(table: &CallTable) -> Option<&Call> {
    foreground(table).filter(|call| call.info.session_kind().is_audible())
}

/// What the receiver needs to know of a call on `bearer`.
pub(super) fn heard_call(
    cx: &Context,
    bearers: &Bearers,
    info: &CallInfo,
    bearer: Bearer,
) -> HeardCall {
    let (key, other) = (info.key(), bearer.other());
    let expects_copy = match bearers[other].leg() {
        Some(leg) => leg.info.key() == key,
        // A radio is called only for the working group.
        None => {
            bearers.is_up(other)
                && bearers[other].can_carry(info)
                && (other == Bearer::Cellular || cx.working_group == Some(info.group))
        }
    };
    HeardCall { key, encrypted: info.encrypted, bearer, expects_copy }
}

/// The call in which the talk key asks for the floor. With none, the key calls the working group.
pub(super) fn talk_key_target(table: &CallTable) -> Option<&Call> {
    foreground(table)
        .filter(|call| call.info.session_kind().has_floor_control() && !call.state().is_ending())
}

/// The call that must end to make room for a new one.
pub(super) fn displaced(table: &CallTable) -> Option<&Call> {
    foreground(table).filter(|_| !table.has_room())
}

/// Whether an incoming call may have a place in the table.
pub(super) fn admits(table: &CallTable, offer: &CallInfo) -> bool {
    displaced(table).is_none_or(|call| offer.outranks(&call.info) || call.state().is_ending())
}

/// Whether `leg` is connected to a call that we are not in, and that would be admitted.
pub(super) fn prefers(table: &CallTable, leg: &Leg) -> bool {
    leg.is_connected() && table.including(&leg.info).is_none() && admits(table, &leg.info)
}
