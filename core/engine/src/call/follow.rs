//! Keeping the call on the bearer that the selector has chosen (clause 6 d).

use std::time::{Duration, Instant};

use epoc_wire::{CallKind, Cause};

use super::{Call, Calls, Parting};
use crate::{
    bearer::{Carriers, Leg},
    context::Context,
    event::{Bearer, SwitchReason},
    stored::ControlState,
};

/// How long the live bearer, though it answers, may lack what the standby has.
const MISSED_WAIT: Duration = Duration::from_millis(1500);
/// After this, a call that was lost with the network has most likely ended.
const REJOIN_WAIT: Duration = Duration::from_secs(30);
/// If service ends this soon after an emergency call has failed, that was why, and it is made again.
const ALARM_DOUBT: Duration = Duration::from_secs(2);

/// How much depends on the live bearer right now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stake {
    Low,
    /// Our speech or our call is on its way.
    Talking,
    /// The standby has something that the live bearer lacks.
    Missing,
}

/// Whether the call can go over to another bearer with nobody cut off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readiness {
    Ready,
    NotYet,
    /// That bearer would not let us into the call.
    Refused,
}

impl Calls {
    /// Brings the call into line with the bearers. It runs after every input.
    pub(crate) fn settle(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        if cx.control != ControlState::Active {
            self.leave(cx, carriers, Cause::UserBarred);
            self.rejoin = None;
        }
        if let Some(call) = &self.call {
            self.talk.confirm(cx, &carriers[call.on]);
        }
        self.adopt_live_leg(cx, carriers);
        self.follow(cx, carriers);
        self.rejoin(cx, carriers);
        self.drop_stray_legs(cx, carriers);
        self.finish_parting(cx, carriers);
        if let Some(call) = &self.call
            && self.talk.take_floor_request()
        {
            carriers[call.on].request_floor(cx);
        }
        let is_missing = self.standby_call(carriers).is_some();
        self.missing_call = is_missing.then(|| self.missing_call.unwrap_or(cx.now));
    }

    /// Why the live bearer should be left although it answers.
    pub(crate) fn complaint(&mut self, now: Instant, live: Bearer) -> Option<SwitchReason> {
        if std::mem::take(&mut self.refused) {
            Some(SwitchReason::EmergencyRefused)
        } else if self.listener.take_poor_voice(live) {
            Some(SwitchReason::PoorVoice)
        } else {
            self.has_missed(now).then_some(SwitchReason::MissedCall)
        }
    }

    /// What the old bearer missed must not count against the new one.
    pub(crate) fn handle_switch(&mut self) {
        self.missing_call = None;
    }

    pub(crate) fn stake(&self, now: Instant) -> Stake {
        if self.missing_since().is_some_and(|since| (since..since + MISSED_WAIT).contains(&now)) {
            Stake::Missing
        } else if self.talk.is_busy() || self.call.as_ref().is_some_and(|c| c.coding.is_none()) {
            Stake::Talking
        } else {
            Stake::Low
        }
    }

    /// Makes before it breaks: joins the call on `to`, and waits for a pause between bursts.
    pub(crate) fn prepare_move(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        to: Bearer,
    ) -> Readiness {
        let Some(call) = &mut self.call else { return Readiness::Ready };
        if call.on == to || !carriers[to].can_carry(&call.info) {
            return Readiness::Ready;
        }
        if call.coding.is_none() || call.info.kind == CallKind::Ambient || call.over_elsewhere {
            return Readiness::NotYet;
        }
        match carriers[to].leg() {
            Some(leg)
                if leg.format.is_some() && !self.talk.is_busy() && self.listener.is_quiet() =>
            {
                Readiness::Ready
            }
            Some(_) => Readiness::NotYet,
            None if std::mem::take(&mut call.tried_other) => Readiness::Refused,
            None => {
                call.tried_other = true;
                self.listener.reset(to);
                carriers[to].dial(cx, call.request(), false);
                Readiness::NotYet
            }
        }
    }

    /// When the stake or the complaint changes by itself.
    pub(super) fn next_verdict(&self, now: Instant) -> Option<Instant> {
        let since = self.missing_since()?;
        [since, since + MISSED_WAIT].into_iter().find(|&at| at > now)
    }

    fn missing_since(&self) -> Option<Instant> {
        let voice = self.call.as_ref().and(self.listener.lack());
        self.missing_call.or(voice.map(|lack| lack.since))
    }

    fn has_missed(&self, now: Instant) -> bool {
        let is_much = self.missing_call.is_some()
            || self.listener.lack().is_some_and(|lack| lack.is_a_burst());
        is_much && self.missing_since().is_some_and(|since| since + MISSED_WAIT <= now)
    }

    /// A call that we would be in, had it come on the live bearer.
    fn standby_call<'a>(&self, carriers: &'a Carriers) -> Option<&'a Leg> {
        let standby = carriers.live?.other();
        carriers[standby].leg().filter(|leg| self.is_better_call(leg))
    }

    fn is_better_call(&self, leg: &Leg) -> bool {
        let is_ours = self.call.as_ref().is_some_and(|call| call.is_same_as(&leg.info));
        leg.format.is_some() && !is_ours && self.yields_to(&leg.info)
    }

    /// The standby has become the live bearer, with a call that the other never brought.
    fn adopt_live_leg(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        let Some(live) = carriers.live.filter(|_| cx.control == ControlState::Active) else {
            return;
        };
        if let Some(leg) = carriers[live].leg().filter(|leg| self.is_better_call(leg)) {
            let info = leg.info.clone();
            self.take_incoming(cx, carriers, live, info);
            self.take_up_leg(cx, carriers, live);
        }
    }

    fn follow(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        let Some(call) = &mut self.call else { return };
        let from = call.on;
        let Some(to) = carriers.choose(|carrier| carrier.can_carry(&call.info)) else {
            return self.lose(cx, carriers);
        };
        if to == from && carriers[to].leg().is_some() {
            return;
        }
        self.talk.interrupt(cx);
        match carriers[from].leg() {
            Some(leg) if leg.format.is_some() => carriers[from].release_floor(cx),
            _ => carriers[from].leave(cx, Cause::NetworkFailure),
        }
        let leg = carriers[to].leg().filter(|leg| call.is_same_as(&leg.info));
        let is_over = call.over_elsewhere && !self.talk.is_busy();
        if call.info.kind == CallKind::Ambient
            || leg.is_none() && (is_over || call.parting.is_some())
        {
            return self.leave(cx, carriers, Cause::NetworkFailure);
        }
        (call.on, call.over_elsewhere) = (to, false);
        call.tried_other &= call.coding.is_none();
        if call.parting == Some(Parting::HangingUp) {
            call.parting = Some(Parting::HangUp);
        }
        // An alarm that is still being raised must be raised on the new bearer too.
        if leg.is_some_and(|leg| call.coding.is_some() || !call.info.outranks(&leg.info)) {
            self.take_up_leg(cx, carriers, to);
        } else {
            self.listener.reset(to);
            self.listener.switch_to(cx, to);
            carriers[to].dial(cx, call.request(), self.talk.take_floor_request());
        }
    }

    /// Unmutes a leg that was in standby.
    fn take_up_leg(&mut self, cx: &mut Context, carriers: &mut Carriers, bearer: Bearer) {
        self.handle_connected(cx, carriers);
        if self.call.as_ref().is_some_and(|call| call.coding.is_some()) {
            if !self.talk.is_busy() {
                self.listener.show_floor(cx, bearer);
            }
            self.listener.switch_to(cx, bearer);
        }
    }

    /// No bearer can carry the call any more.
    fn lose(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        let Some(call) = &self.call else { return };
        let is_wanted = call.parting.is_none()
            && call.info.kind != CallKind::Ambient
            && (call.coding.is_some() || call.info.is_urgent());
        carriers[call.on].leave(cx, Cause::NetworkFailure);
        let lost = self.end(cx, carriers, None, Some(Cause::NetworkFailure));
        self.rejoin = lost.filter(|_| is_wanted).map(|call| (call, cx.after(REJOIN_WAIT)));
    }

    fn rejoin(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        if let Some((alarm, failed)) = self.failed_alarm.take_if(|_| carriers.live.is_none())
            && cx.now < failed + ALARM_DOUBT
        {
            self.rejoin = Some((alarm, cx.after(REJOIN_WAIT)));
        }
        self.rejoin.take_if(|(_, until)| *until <= cx.now);
        let Some((lost, _)) = &self.rejoin else { return };
        if let Some(on) = carriers.choose(|carrier| carrier.can_carry(&lost.info)) {
            let call = Call::new(lost.request(), lost.direction, on);
            self.dial(cx, carriers, call);
        }
    }

    /// A standby leg is kept only for our own call, or for one that we would rather be in.
    fn drop_stray_legs(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        for bearer in [Bearer::Cellular, Bearer::Radio] {
            let Some(leg) = carriers[bearer].leg() else {
                self.listener.forget_leg(bearer);
                continue;
            };
            let is_ours =
                self.call.as_ref().is_some_and(|c| c.on == bearer || c.is_same_as(&leg.info));
            if cx.control != ControlState::Active || !is_ours && !self.yields_to(&leg.info) {
                carriers[bearer].leave(cx, Cause::UserBusy);
            }
        }
    }

    fn finish_parting(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        let Some(call) = &mut self.call else { return };
        let last_words_are_leaving = self.talk.is_sending() && !self.talk.is_microphone_open();
        match call.parting {
            _ if last_words_are_leaving => {}
            Some(Parting::HangUp)
                if carriers[call.on].leg().is_some_and(|l| l.format.is_some()) =>
            {
                call.parting = Some(Parting::HangingUp);
                self.talk.fail(cx, &mut carriers[call.on], None);
                carriers[call.on].hang_up(cx);
            }
            Some(Parting::HangUp | Parting::Leave) => {
                self.leave(cx, carriers, Cause::NormalRelease)
            }
            Some(Parting::HangingUp) | None => {}
        }
    }
}
