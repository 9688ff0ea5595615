//! What is remembered of the legs and calls on the standby bearer.

use std::time::Instant;

use epoc_wire::Cause;

use crate::{event::Bearer, per_bearer::PerBearer, session::Leg};

#[derive(Default)]
pub(super) struct StandbyCalls {
    /// Each bearer's leg as it was last seen, since a leg is gone when its end is reported.
    pub(super) legs: PerBearer<Option<Leg>>,
    /// When the standby's call is taken, if it has not come on the live bearer by then.
    pub(super) take_at: Option<Instant>,
    pub(super) ended: Option<EndedCall>,
    /// The calls in a row that began and ended on the standby only.
    pub(super) missed: u8,
}

/// A call that ended on the standby while it waited for the live bearer.
pub(super) struct EndedCall {
    pub(super) bearer: Bearer,
    pub(super) leg: Leg,
    pub(super) cause: Option<Cause>,
    pub(super) take_at: Instant,
}

impl StandbyCalls {
    /// Whether the voice of a call that has ended on `bearer` is still wanted.
    pub(super) fn has_ended_call(&self, bearer: Bearer) -> bool {
        self.ended.as_ref().is_some_and(|call| call.bearer == bearer)
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.take_at.is_some()
    }
}
