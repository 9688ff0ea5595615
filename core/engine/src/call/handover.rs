//! Keeping each call on the bearer that failover has chosen (clause 6 d).

use std::time::Duration;

use epoc_wire::Cause;

use super::{
    Calls, EndReason, arbiter,
    state::{CallInput, CallState, Teardown},
    table::{Attempt, Call},
};
use crate::{
    bearers::Bearers,
    context::Context,
    event::Bearer,
    evidence::Handover,
    session::{Leg, SessionKey},
    stored::ControlState,
};

/// After this, a call that was lost with the network has most likely ended.
const REJOIN_WAIT: Duration = Duration::from_secs(30);
/// If service ends this soon after an emergency call failed, that was the cause, and the call is made again.
const EMERGENCY_FAILURE_WINDOW: Duration = Duration::from_secs(2);

impl Calls {
    /// Brings the calls into line with the bearers. It runs after every input.
    pub(crate) fn reconcile(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if cx.control != ControlState::Active {
            self.leave_all(cx, bearers, Cause::UserBarred);
            self.table.remove_suspended(|_| true);
            self.transmitter.erase_kept(cx);
        }
        if let Some(call) = arbiter::foreground(&self.table) {
            self.transmitter.monitor(cx, &bearers[call.bearer]);
        }
        self.adopt_live_leg(cx, bearers);
        self.take_standby_call(cx, bearers);
        for key in self.table.keys() {
            if !self.stays_on_standby(bearers, key) {
                self.follow_failover(cx, bearers, key);
            }
        }
        self.rejoin(cx, bearers);
        self.drop_stray_legs(cx, bearers);
        for key in self.table.keys() {
            self.finish_teardown(cx, bearers, key);
        }
        if let Some(call) = arbiter::foreground(&self.table)
            && self.transmitter.take_floor_request()
        {
            bearers[call.bearer].request_floor(cx);
        }
        self.play(cx, bearers);
        self.update_standby(cx, bearers);
        self.repair.update(cx, &self.receiver, &mut bearers.cellular);
    }

    /// Make before break: joins the call on `to`, and then waits for a pause between bursts.
    pub(crate) fn prepare_handover(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        to: Bearer,
    ) -> Handover {
        let must_move = |call: &&mut Call| call.bearer != to && bearers[to].can_carry(&call.info);
        let Some(call) = self.table.ongoing_mut().find(must_move) else { return Handover::Ready };
        let can_join = call.info.session_kind().can_be_dialled() && !call.has_ended_on_standby;
        if !call.has_started() || !can_join {
            return Handover::Pending;
        }
        let is_quiet = !self.transmitter.is_busy() && self.receiver.is_quiet();
        let has_dead_media = bearers[to].media_paths().report_awaited.is_some();
        match (bearers[to].leg(), call.attempt) {
            (Some(leg), _) if leg.is_connected() && is_quiet && !has_dead_media => Handover::Ready,
            (Some(_), _) => Handover::Pending,
            (None, Attempt::None) => {
                call.attempt = Attempt::Handover;
                self.receiver.handle_dial(cx.now, to);
                bearers[to].dial(cx, call.request(), false);
                Handover::Pending
            }
            // That bearer has refused the call: just now, or when the emergency was raised.
            (None, Attempt::Handover | Attempt::EmergencyRetry) => {
                call.attempt = Attempt::None;
                Handover::Refused
            }
        }
    }

    /// The standby has become the live bearer, and holds a call that never came on the other.
    fn adopt_live_leg(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        let Some(live) = bearers.live().filter(|_| cx.control == ControlState::Active) else {
            return;
        };
        if let Some(leg) = bearers[live].leg().filter(|leg| arbiter::prefers(&self.table, leg)) {
            let (key, info) = (leg.info.key(), leg.info.clone());
            self.add_incoming(cx, bearers, live, info);
            self.activate_standby_leg(cx, bearers, key);
        }
    }

    /// Moves the call to the bearer that should carry it, or dials it again if its leg has gone.
    fn follow_failover(&mut self, cx: &mut Context, bearers: &mut Bearers, key: SessionKey) {
        let Some(call) = self.table.get_mut(key) else { return };
        let from = call.bearer;
        let Some(to) = bearers.for_call(&call.info) else {
            return self.lose_service(cx, bearers, key);
        };
        if to == from && bearers[to].leg().is_some() {
            return;
        }
        self.transmitter.interrupt(cx);
        match bearers[from].leg().is_some_and(Leg::is_connected) {
            true => bearers[from].release_floor(cx),
            false => bearers[from].leave(cx, Cause::NetworkFailure),
        }
        let leg = bearers[to].leg().filter(|leg| call.includes(&leg.info));
        let is_over = call.has_ended_on_standby && !self.transmitter.is_busy();
        if !call.info.session_kind().can_be_dialled()
            || leg.is_none() && (is_over || call.state().is_ending())
        {
            return self.leave(cx, bearers, key, Cause::NetworkFailure);
        }
        (call.bearer, call.has_ended_on_standby) = (to, false);
        call.apply(CallInput::LegChanged);
        if call.has_started() {
            call.attempt = Attempt::None;
        }
        // An urgent call that the network does not know as such must be made on the new bearer too.
        let is_known = call.has_started() && !call.is_downgraded();
        let urgency = if call.is_downgraded() { &call.request() } else { &call.info };
        if leg.is_some_and(|leg| is_known || !urgency.outranks(&leg.info)) {
            self.activate_standby_leg(cx, bearers, key);
        } else {
            self.receiver.handle_dial(cx.now, to);
            bearers[to].dial(cx, call.request(), self.transmitter.take_floor_request());
        }
    }

    /// Starts or continues the call on a leg that was in standby.
    pub(super) fn activate_standby_leg(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        key: SessionKey,
    ) {
        self.handle_connected(cx, bearers, key);
        if let Some(call) = self.table.get(key).filter(|call| call.has_started())
            && !self.transmitter.is_busy()
        {
            self.receiver.show_floor(cx, call.bearer);
        }
    }

    /// No bearer can carry the call any more.
    fn lose_service(&mut self, cx: &mut Context, bearers: &mut Bearers, key: SessionKey) {
        let Some(call) = self.table.get(key) else { return };
        let is_wanted = !call.state().is_ending()
            && call.info.session_kind().can_be_dialled()
            && (call.has_started() || call.info.is_urgent());
        bearers[call.bearer].leave(cx, Cause::NetworkFailure);
        self.transmitter.handle_path_lost(cx);
        let lost = self.end(cx, bearers, key, EndReason::because(Cause::NetworkFailure));
        if let Some(call) = lost.filter(|_| is_wanted) {
            self.suspend(cx, call);
        }
    }

    fn suspend(&mut self, cx: &Context, mut call: Call) {
        call.apply(CallInput::ServiceLost { rejoin_until: cx.after(REJOIN_WAIT) });
        self.table.insert(call);
    }

    /// Dials a suspended call again, as a new call, once a bearer can carry it.
    fn rejoin(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if let Some((call, failed)) = self.failed_emergency.take_if(|_| bearers.live().is_none())
            && cx.now < failed + EMERGENCY_FAILURE_WINDOW
        {
            self.suspend(cx, call);
        }
        self.table.remove_suspended(
            |call| matches!(call.state(), CallState::Suspended { until } if *until <= cx.now),
        );
        let Some(lost) = self.table.all().find(|call| call.state().is_suspended()) else { return };
        if let Some(bearer) = bearers.for_call(&lost.info) {
            let call = Call::new(lost.request(), lost.direction, bearer);
            self.dial(cx, bearers, call);
        }
    }

    /// A standby leg is kept only for a call that we are in, or for one that would be admitted.
    fn drop_stray_legs(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            let Some(leg) = bearers[bearer].leg() else {
                if !self.standby.has_ended_call(bearer) {
                    self.receiver.reset(cx.now, bearer);
                }
                continue;
            };
            let is_wanted = self.table.on(bearer).or(self.table.including(&leg.info)).is_some()
                || arbiter::admits(&self.table, &leg.info);
            if cx.control != ControlState::Active || !is_wanted {
                bearers[bearer].leave(cx, Cause::UserBusy);
            }
        }
    }

    fn finish_teardown(&mut self, cx: &mut Context, bearers: &mut Bearers, key: SessionKey) {
        let Some(call) = self.table.get_mut(key) else { return };
        let is_connected = bearers[call.bearer].leg().is_some_and(Leg::is_connected);
        match call.state() {
            _ if self.transmitter.is_draining() => {}
            CallState::Draining(_, Teardown::HangUp) if is_connected => {
                call.apply(CallInput::HangupSent);
                self.transmitter.fail(cx, &mut bearers[call.bearer], None);
                bearers[call.bearer].hang_up(cx);
            }
            CallState::Cancelling(_) | CallState::Draining(..) => {
                self.leave(cx, bearers, key, Cause::NormalRelease);
            }
            _ => {}
        }
    }
}
