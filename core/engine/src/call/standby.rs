//! Hearing a call on the standby bearer, with no switch: before the live bearer has it, and after.

use std::time::Duration;

use epoc_wire::Cause;

use super::{
    Calls, EndReason, arbiter, notices::announce_start, standby_state::EndedCall, state::CallInput,
    table::Call,
};
use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Direction},
    session::{Leg, SessionKey},
    stored::ControlState,
    timer::{Timer, TimerTable},
};

/// How long a call on the standby waits for the live bearer: one retransmission of an INVITE.
const LIVE_LEG_WAIT: Duration = Duration::from_millis(600);

impl Calls {
    /// Takes a call that has come on the standby only. One that would displace the call that we hear
    /// waits for a switch.
    pub(super) fn take_standby_call(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        let is_due =
            |call: &EndedCall| call.take_at <= cx.now || cx.control != ControlState::Active;
        if self.standby.ended.as_ref().is_some_and(is_due) {
            self.play_ended_call(cx, bearers);
        }
        let is_free = cx.control == ControlState::Active
            && arbiter::heard(&self.table).is_none()
            && self.receiver.tail().is_none();
        let offer = bearers.live().filter(|_| is_free).and_then(|live| {
            let leg = bearers[live.other()].leg()?;
            (leg.info.session_kind().is_audible() && arbiter::prefers(&self.table, leg))
                .then_some((live.other(), leg))
        });
        let take_at = &mut self.standby.take_at;
        *take_at = offer.map(|_| take_at.unwrap_or(cx.after(LIVE_LEG_WAIT)));
        let Some((bearer, leg)) = offer.filter(|_| cx.is_due(*take_at)) else { return };
        let info = leg.info.clone();
        *take_at = None;
        let key = info.key();
        self.add_incoming(cx, bearers, bearer, info);
        self.table.get_mut(key).into_iter().for_each(|call| call.awaits_live_leg = true);
        self.activate_standby_leg(cx, bearers, key);
    }

    /// Whether the call was taken on the standby, and cannot move to `live` yet. Dialling it there
    /// would start a new call if it has just ended.
    pub(super) fn stays_on_standby(&mut self, bearers: &Bearers, key: SessionKey) -> bool {
        let Some(call) = self.table.get_mut(key) else { return false };
        let live = call.bearer.other();
        let can_move = live_leg(bearers, call).is_some() && !self.transmitter.is_busy();
        call.awaits_live_leg &= bearers.for_call(&call.info) == Some(live)
            && bearers[call.bearer].leg().is_some()
            && bearers.is_up(call.bearer)
            && !can_move;
        call.awaits_live_leg
    }

    /// Whether we hear a call on the standby that the live bearer does not have.
    pub(super) fn hears_missing_call(&self, bearers: &Bearers) -> bool {
        self.table.ongoing().any(|call| call.awaits_live_leg && live_leg(bearers, call).is_none())
    }

    /// The network has ended the leg that carries the call.
    pub(super) fn handle_ended(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        key: SessionKey,
        cause: Option<Cause>,
    ) {
        let Some(call) = self.table.get(key) else { return };
        if self.hears_missing_call(bearers) {
            self.standby.missed = self.standby.missed.saturating_add(1);
        }
        self.receiver.end_leg(cx.now, call.bearer);
        if bearers[call.bearer.other()].leg().is_some_and(|leg| call.includes(&leg.info)) {
            self.receiver.await_tail(cx.now);
        }
        self.transmitter.handle_call_ended(cx);
        self.end(cx, bearers, key, EndReason { status: None, cause });
    }

    /// The network has ended a leg that carries no call.
    pub(super) fn handle_ended_on_standby(
        &mut self,
        cx: &Context,
        bearer: Bearer,
        cause: Option<Cause>,
    ) {
        let Some(leg) = self.standby.legs[bearer].take() else { return };
        let key = leg.info.key();
        self.receiver.end_leg(cx.now, bearer);
        if let Some(call) = self.table.get_mut(key) {
            call.has_ended_on_standby |= call.includes(&leg.info);
        }
        if let Some(take_at) = self.standby.take_at.take() {
            self.standby.ended = Some(EndedCall { bearer, leg, cause, take_at });
        }
    }

    /// Gives the app the whole of a call that was over before it was taken, if it has voice that
    /// the live bearer has not brought meanwhile.
    pub(super) fn play_ended_call(&mut self, cx: &mut Context, bearers: &Bearers) {
        let Some(EndedCall { bearer, leg, cause, .. }) = self.standby.ended.take() else { return };
        let heard = arbiter::heard_call(cx, bearers, &leg.info, bearer);
        let is_free = cx.control == ControlState::Active && self.table.has_room();
        if let Some(coding) = leg.coding().filter(|_| is_free)
            && self.receiver.has_new_voice(cx.now, heard)
        {
            let mut call = Call::new(leg.info.clone(), Direction::Incoming, bearer);
            announce_start(cx, &mut call, &leg.info);
            call.apply(CallInput::Connected(coding.clone()));
            self.table.insert(call);
            self.receiver.listen(cx, heard, &coding);
            self.remove(cx, heard.key, EndReason { status: None, cause });
            self.standby.missed = self.standby.missed.saturating_add(1);
        }
    }

    /// Plays the voice that is ready, from either bearer.
    pub(super) fn play(&mut self, cx: &mut Context, bearers: &Bearers) {
        let call = arbiter::heard(&self.table)
            .map(|it| arbiter::heard_call(cx, bearers, &it.info, it.bearer));
        self.receiver.update(cx.now, call, self.transmitter.is_sending());
        self.receiver.play(cx, self.transmitter.is_busy());
    }

    /// Notes the legs, and leaves the one whose call has ended once its tail has had time to come.
    pub(super) fn update_standby(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if let Some((call, until)) = self.receiver.tail() {
            let standby = &mut bearers[call.bearer.other()];
            let has_leg = standby.leg().is_some_and(|leg| leg.info.key() == call.key);
            if !has_leg || until <= cx.now {
                self.receiver.stop_tail(cx);
                if has_leg && self.table.get(call.key).is_none() {
                    standby.leave(cx, Cause::NormalRelease);
                }
            }
        }
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            if self.standby.legs[bearer].as_ref() != bearers[bearer].leg() {
                self.standby.legs[bearer] = bearers[bearer].leg().cloned();
            }
        }
    }

    pub(super) fn standby_timers(&self, table: &mut TimerTable) {
        table.set(Timer::StandbyCall, self.standby.take_at);
        table.set(Timer::StandbyCall, self.standby.ended.as_ref().map(|call| call.take_at));
        table.set(Timer::StandbyVoice, self.receiver.deadline());
        table.set(Timer::StandbyTail, self.receiver.tail().map(|(_, until)| until));
    }
}

fn live_leg<'a>(bearers: &'a Bearers, call: &Call) -> Option<&'a Leg> {
    bearers[call.bearer.other()].leg().filter(|leg| leg.is_connected() && call.includes(&leg.info))
}
