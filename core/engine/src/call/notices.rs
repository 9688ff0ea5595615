//! What the bearers report about a call's leg, its floor and its voice.

use epoc_wire::{CallKind, Cause};

use super::{
    Calls, EndReason, arbiter,
    state::CallInput,
    table::{Attempt, Call},
};
use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Event, Floor, Part, SwitchReason},
    evidence::is_server_fault,
    notice::{CallNotice, FloorNotice},
    session::{CallInfo, SessionKey},
    voice::{Packet, Tone, VoiceOrder},
};

impl Calls {
    pub(crate) fn handle_call(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        bearer: Bearer,
        notice: CallNotice,
    ) {
        match (notice, self.table.on(bearer).map(Call::key)) {
            (CallNotice::Offered(offer), _) => self.handle_offer(cx, bearers, bearer, offer),
            (CallNotice::Connected, Some(key)) => self.handle_connected(cx, bearers, key),
            (CallNotice::Failed { status, cause }, Some(key)) => {
                self.handle_failed(cx, bearers, key, EndReason { status, cause });
            }
            (CallNotice::Ended(cause), Some(key)) => self.handle_ended(cx, bearers, key, cause),
            (CallNotice::Ended(cause), None) => {
                self.handle_ended_on_standby(cx, bearer, cause);
            }
            (CallNotice::HangupRefused(status), Some(key)) => {
                self.handle_hangup_refused(cx, key, status);
            }
            (_, None) => {}
        }
    }

    pub(crate) fn handle_floor(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        bearer: Bearer,
        notice: FloorNotice,
    ) {
        let Self { transmitter, receiver, .. } = self;
        let call = self.table.on(bearer);
        let started =
            call.and_then(|call| Some((call.info.session_kind(), call.state().coding()?)));
        match (notice, started) {
            (FloorNotice::Granted(limit), Some((kind, coding))) => {
                if !kind.has_floor_control() {
                    transmitter.start_without_key(cx);
                }
                let is_alone = receiver.handle_grant(cx, bearer);
                if transmitter.handle_grant(cx, coding.clone(), limit) {
                    receiver.forget_shown_floor();
                    if is_alone {
                        cx.voice(VoiceOrder::TalkerDone);
                    }
                } else {
                    bearers[bearer].release_floor(cx);
                }
            }
            (FloorNotice::Granted(_), None) => bearers[bearer].release_floor(cx),
            (FloorNotice::Queued(position), Some(_)) => {
                transmitter.handle_queued();
                receiver.forget_shown_floor();
                cx.emit(Event::Floor(Floor::Queued { position }));
            }
            (FloorNotice::Denied(reason), _) if call.is_some() => {
                transmitter.handle_denial(cx, reason);
                receiver.forget_shown_floor();
            }
            (FloorNotice::Revoked(reason), Some(_)) => transmitter.abort(cx, reason),
            (FloorNotice::Lapsed, Some(_)) => self.handle_lapse(cx, bearers, bearer),
            (FloorNotice::LateRelease, Some(_)) => transmitter.handle_late_release(cx),
            (FloorNotice::StrayGrant, None) => {
                let leg = bearers[bearer].leg();
                if let Some(live) = leg.and_then(|leg| self.table.including(&leg.info)) {
                    transmitter.handle_floor_moved(cx, &mut bearers[live.bearer]);
                }
            }
            (FloorNotice::ReleaseUnanswered, Some(_)) => transmitter.handle_path_lost(cx),
            (
                notice @ (FloorNotice::Taken(_) | FloorNotice::Shared { .. } | FloorNotice::Idle),
                _,
            ) => {
                let is_still_ours = matches!(notice, FloorNotice::Shared { with_us: true, .. });
                let is_passing = notice == FloorNotice::Idle && transmitter.is_resuming();
                receiver.handle_floor(cx, bearer, notice);
                if started.is_some_and(|(kind, _)| kind.has_floor_control()) && !is_passing {
                    if !is_still_ours {
                        transmitter.handle_release_answered(cx.now);
                    }
                    receiver.show_floor(cx, bearer);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn handle_voice(
        &mut self,
        cx: &mut Context,
        bearers: &Bearers,
        bearer: Bearer,
        packet: Packet,
    ) {
        let Some(leg) = bearers[bearer].leg() else { return };
        if leg.info.session_kind().is_audible() {
            self.receiver.update(cx.now, None, self.transmitter.is_sending());
            self.receiver.handle_voice(cx.now, bearer, leg, packet);
            self.play(cx, bearers);
        }
    }

    /// The call's leg is up. This starts the call, or continues it with the leg's coding.
    pub(super) fn handle_connected(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        key: SessionKey,
    ) {
        let is_heard = arbiter::heard(&self.table).is_some_and(|call| call.key() == key);
        let Some(call) = self.table.get_mut(key) else { return };
        let Some(leg) = bearers[call.bearer].leg() else { return };
        let Some(coding) = leg.coding() else { return };
        if call.info.encrypted && !leg.info.encrypted {
            cx.report(Part::Security, "the network offers the call only in clear, so we left it");
            return self.leave(cx, bearers, key, Cause::UnsupportedMedia);
        }
        // A leg that joins a running call may not be told its kind, so only a more urgent kind counts.
        let has_changed = leg.info.outranks(&call.info) && leg.info.kind != call.info.kind
            || leg.info.encrypted != call.info.encrypted;
        if leg.is_downgraded && !call.has_started() {
            call.info.kind = CallKind::Normal;
            let text = "this radio has no emergency or pre-emptive calls, so the call is an ordinary one: say that it is urgent";
            cx.report(Part::Call, text);
        }
        if has_changed || !call.has_started() {
            announce_start(cx, call, &leg.info);
        }
        if call.state().coding() != Some(&coding) {
            call.apply(CallInput::Connected(coding.clone()));
            if is_heard {
                self.receiver.listen(
                    cx,
                    arbiter::heard_call(cx, bearers, &call.info, call.bearer),
                    &coding,
                );
            }
            self.transmitter.recode(cx, coding);
        }
        if call.info.kind != CallKind::Emergency {
            call.attempt = Attempt::None;
        }
        let must_encrypt = cx.settings.encrypt.covers(call.info.group);
        if (must_encrypt && !call.info.encrypted) || leg.info.listen_only {
            self.transmitter.fail(cx, &mut bearers[call.bearer], None);
        }
    }

    /// A server ends a burst when no voice reaches it, so the other bearer may do better.
    fn handle_lapse(&mut self, cx: &mut Context, bearers: &mut Bearers, bearer: Bearer) {
        let other = &bearers[bearer.other()];
        let can_carry = self.table.on(bearer).is_some_and(|call| other.can_carry(&call.info));
        let signalling = other.signalling();
        if self.transmitter.may_be_unheard(cx.now)
            && bearers.failover.handle_refusal(SwitchReason::MediaFault, signalling, can_carry)
        {
            self.transmitter.handle_lapse(cx);
        } else {
            self.transmitter.abort(cx, None);
        }
    }

    fn handle_failed(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        key: SessionKey,
        reason: EndReason,
    ) {
        let Some(call) = self.table.get_mut(key) else { return };
        let is_emergency = call.info.kind == CallKind::Emergency;
        let refusal = match is_emergency {
            true => (call.attempt == Attempt::None).then_some(SwitchReason::EmergencyRefused),
            // The radio gives no status, so the call cannot go back and forth.
            false => {
                reason.status.is_some_and(is_server_fault).then_some(SwitchReason::ServerFault)
            }
        };
        let other = &bearers[call.bearer.other()];
        let (signalling, can_carry) = (other.signalling(), other.can_carry(&call.info));
        if refusal.is_some_and(|it| bearers.failover.handle_refusal(it, signalling, can_carry)) {
            if is_emergency {
                call.attempt = Attempt::EmergencyRetry;
            }
            return;
        }
        let failed = self.end(cx, bearers, key, reason);
        let emergency = failed.filter(|call| call.requested == CallKind::Emergency);
        self.failed_emergency = emergency.map(|call| (call, cx.now));
    }

    fn handle_hangup_refused(&mut self, cx: &mut Context, key: SessionKey, status: Option<u16>) {
        if let Some(call) = self.table.get_mut(key) {
            call.apply(CallInput::HangupRefused);
        }
        let status = status.map_or(String::new(), |status| format!(" (status {status})"));
        cx.report(
            Part::Call,
            format!("the network will not end the call{status}: leave it instead"),
        );
    }
}

/// Takes the call's description from its leg, and tells the app.
pub(super) fn announce_start(cx: &mut Context, call: &mut Call, leg: &CallInfo) {
    let keeps_kind = leg.kind == CallKind::Normal;
    let kind = if keeps_kind { call.info.kind } else { leg.kind };
    let listen_only = leg.listen_only || keeps_kind && call.info.listen_only;
    call.info = CallInfo { kind, listen_only, ..leg.clone() };
    let CallInfo { group, encrypted, caller, name, .. } = call.info.clone();
    let direction = call.direction;
    cx.emit(Event::CallStarted { group, kind, direction, encrypted, caller, name });
    if kind == CallKind::Emergency {
        cx.voice(VoiceOrder::Tone(Tone::Emergency));
    }
}
