//! What the networks say about the call and its floor.

use epoc_wire::{CallKind, Cause};

use super::{Call, Calls, Parting};
use crate::{
    bearer::{CallInfo, CallNotice, Carriers, FloorNotice, Health, Leg, Refusal},
    context::Context,
    event::{Bearer, Direction, Event, Floor, Part},
    stored::ControlState,
    voice::{Packet, Tone, VoiceOrder},
};

impl Calls {
    pub(crate) fn handle_call(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        bearer: Bearer,
        notice: CallNotice,
    ) {
        if let CallNotice::Offered(offer) = notice {
            return self.handle_offer(cx, carriers, bearer, offer);
        }
        let Some(call) = &mut self.call else { return };
        match notice {
            CallNotice::Connected if bearer == call.on => self.handle_connected(cx, carriers),
            CallNotice::Failed { status, cause } if bearer == call.on => {
                let other = &carriers[bearer.other()];
                self.refused = call.info.kind == CallKind::Emergency
                    && !std::mem::replace(&mut call.tried_other, true)
                    && other.health() == Health::Up
                    && other.can_carry(&call.info);
                if !self.refused {
                    let alarm = self.end(cx, carriers, status, cause);
                    let alarm = alarm.filter(|call| call.asked == CallKind::Emergency);
                    self.failed_alarm = alarm.map(|call| (call, cx.now));
                }
            }
            CallNotice::Ended(cause) if bearer == call.on => {
                self.end(cx, carriers, None, cause);
            }
            CallNotice::Ended(_) => call.over_elsewhere = true,
            CallNotice::HangupRefused(status) if bearer == call.on => {
                call.parting.take_if(|parting| *parting == Parting::HangingUp);
                let status = status.map_or(String::new(), |status| format!(" (status {status})"));
                let message =
                    format!("the network will not end the call{status}: leave it instead");
                cx.report(Part::Call, message);
            }
            _ => {}
        }
    }

    pub(crate) fn handle_floor(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        bearer: Bearer,
        notice: FloorNotice,
    ) {
        let call = self.call.as_ref().filter(|call| call.on == bearer);
        let live = call.and_then(|call| Some((call.info.kind, call.coding.clone()?)));
        match (notice, live) {
            (FloorNotice::Granted(limit), Some((kind, coding))) => {
                if kind == CallKind::Ambient {
                    self.talk.begin_ambient(cx);
                }
                let is_alone = self.listener.handle_grant(cx, bearer);
                if self.talk.handle_grant(cx, coding, limit) {
                    self.listener.forget_shown();
                    if is_alone {
                        cx.voice(VoiceOrder::TalkerDone);
                    }
                } else {
                    carriers[bearer].release_floor(cx);
                }
            }
            (FloorNotice::Granted(_), None) => carriers[bearer].release_floor(cx),
            (FloorNotice::Queued(position), Some(_)) => {
                self.talk.handle_queued();
                self.listener.forget_shown();
                cx.emit(Event::Floor(Floor::Queued { position }));
            }
            (FloorNotice::Denied(reason), _) if call.is_some() => {
                self.talk.handle_denial(cx, reason);
                self.listener.forget_shown();
            }
            (FloorNotice::Revoked(reason), Some(_)) => self.talk.abort(cx, reason),
            (
                notice @ (FloorNotice::Taken(_) | FloorNotice::Shared { .. } | FloorNotice::Idle),
                live,
            ) => {
                let is_still_ours = matches!(notice, FloorNotice::Shared { with_us: true, .. });
                self.listener.handle_floor(cx, bearer, notice);
                if live.is_some_and(|(kind, _)| kind != CallKind::Ambient) {
                    if !is_still_ours {
                        self.talk.handle_floor_moved_on(cx);
                    }
                    self.listener.show_floor(cx, bearer);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn handle_voice(
        &mut self,
        cx: &mut Context,
        carriers: &Carriers,
        bearer: Bearer,
        packet: Packet,
    ) {
        let Some(Leg { info, format: Some(format) }) = carriers[bearer].leg() else { return };
        let is_live = self.call.as_ref().is_some_and(|call| call.on == bearer);
        // While we talk, what the standby brings may be our own voice coming round.
        let is_echo = !is_live && self.talk.is_sending();
        if info.kind != CallKind::Ambient && !is_echo {
            self.listener.handle_voice(cx, (bearer, is_live), format.clock_rate, packet);
        }
    }

    /// Whether `offer` would take the place of the call that we are in, if any.
    pub(super) fn yields_to(&self, offer: &CallInfo) -> bool {
        self.call.as_ref().is_none_or(|call| offer.outranks(&call.info) || call.parting.is_some())
    }

    /// Why `offer` is refused, if it is ambient listening and may not begin.
    fn objection_to_listening(&self, cx: &Context, offer: &CallInfo) -> Option<(Refusal, &str)> {
        let is_renewal = self.call.as_ref().is_some_and(|call| call.is_same_as(offer));
        if offer.kind != CallKind::Ambient {
            None
        } else if !cx.settings.allow_ambient_listening {
            Some((Refusal::Forbidden, "allow_ambient_listening is off"))
        } else if !offer.encrypted && cx.settings.encrypt.covers(offer.group) {
            Some((Refusal::Forbidden, "it asked in clear, and its calls must be encrypted"))
        } else if !is_renewal && !self.yields_to(offer) {
            Some((Refusal::Busy, "the terminal is in a call"))
        } else {
            None
        }
    }

    fn handle_offer(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        bearer: Bearer,
        offer: CallInfo,
    ) {
        let same_call = self.call.as_ref().filter(|call| call.is_same_as(&offer));
        let is_our_leg = same_call.is_some_and(|call| call.on == bearer);
        let verdict = match same_call {
            _ if cx.control != ControlState::Active => Err(Refusal::Forbidden),
            _ if let Some((refusal, why)) = self.objection_to_listening(cx, &offer) => {
                let asked = format!("{} asked to listen through the microphone", offer.group);
                cx.report(Part::Security, format!("{asked} and was refused: {why}"));
                Err(refusal)
            }
            // Our INVITE has crossed theirs, and ours says more.
            Some(call) if call.coding.is_none() && is_our_leg && call.info.kind != offer.kind => {
                let ours_matters =
                    call.info.kind != CallKind::Normal && !offer.outranks(&call.info);
                if ours_matters { Err(Refusal::Busy) } else { Ok(()) }
            }
            Some(_) => Ok(()),
            None if self.yields_to(&offer) => Ok(()),
            None => Err(Refusal::Busy),
        };
        // The end of the last call was lost, and this is the group's next.
        let is_next = is_our_leg && same_call.is_some_and(|call| call.is_followed_by(&offer));
        let is_new = same_call.is_none() || is_next;
        carriers[bearer].answer(cx, verdict);
        if verdict.is_err() {
            return;
        }
        self.listener.reset(bearer);
        if is_our_leg && !is_next {
            self.talk.interrupt(cx);
        } else if is_new {
            let displaces = self.call.as_ref().is_some_and(|call| call.on == bearer);
            if displaces || carriers.choose(|by| by.can_carry(&offer)) == Some(bearer) {
                self.take_incoming(cx, carriers, bearer, offer);
            }
        } else if let Some(call) = &mut self.call {
            call.over_elsewhere = false;
        }
    }

    /// Makes the leg that `bearer` holds our call.
    pub(super) fn take_incoming(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        bearer: Bearer,
        info: CallInfo,
    ) {
        if let Some(old) = &self.call {
            if old.on != bearer {
                carriers[old.on].leave(cx, Cause::NormalRelease);
            }
            self.talk.abort(cx, None);
            let standby = &mut carriers[bearer.other()];
            if standby.leg().is_some_and(|leg| leg.info.group != info.group) {
                standby.leave(cx, Cause::NormalRelease);
            }
            self.forget(cx, None, Some(Cause::NormalRelease));
        }
        (self.call, self.rejoin) = (Some(Call::new(info, Direction::Incoming, bearer)), None);
    }

    /// The call's leg is up: start the call, or carry it on.
    pub(super) fn handle_connected(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        let Some(call) = &mut self.call else { return };
        let Some(leg) = carriers[call.on].leg() else { return };
        let Some(coding) = leg.coding() else { return };
        if call.info.encrypted && !leg.info.encrypted {
            cx.report(Part::Security, "the network offers the call only in clear, so we left it");
            return self.leave(cx, carriers, Cause::UnsupportedMedia);
        }
        let may_not_talk = leg.info.listen_only;
        // A leg that joined a running call may not be told what sort of call that is.
        let is_news = leg.info.outranks(&call.info) && leg.info.kind != call.info.kind
            || leg.info.encrypted != call.info.encrypted;
        if is_news || call.coding.is_none() {
            let keeps_kind = leg.info.kind == CallKind::Normal;
            let kind = if keeps_kind { call.info.kind } else { leg.info.kind };
            let listen_only = leg.info.listen_only || keeps_kind && call.info.listen_only;
            call.info = CallInfo { kind, listen_only, ..leg.info.clone() };
            let CallInfo { group, encrypted, caller, name, .. } = call.info.clone();
            let direction = call.direction;
            cx.emit(Event::CallStarted { group, kind, direction, encrypted, caller, name });
            if kind == CallKind::Emergency {
                cx.voice(VoiceOrder::Tone(Tone::Emergency));
            }
        }
        if call.coding.replace(coding.clone()).as_ref() != Some(&coding) {
            if call.info.kind != CallKind::Ambient {
                cx.voice(VoiceOrder::Listen(coding.clone()));
            }
            self.talk.recode(cx, coding);
        }
        call.tried_other &= call.info.kind == CallKind::Emergency;
        let must_encrypt = cx.settings.encrypt.covers(call.info.group);
        if (must_encrypt && !call.info.encrypted) || may_not_talk {
            self.talk.fail(cx, &mut carriers[call.on], None);
        }
    }
}

impl Call {
    /// Whether this offer for our group is of another kind, which no call can be raised to.
    fn is_followed_by(&self, offer: &CallInfo) -> bool {
        self.coding.is_some()
            && self.asked == CallKind::Normal
            && offer.kind != self.info.kind
            && !(offer.is_urgent() && offer.outranks(&self.info))
    }

    /// Whether a leg with this description is a part of this call.
    pub(super) fn is_same_as(&self, leg: &CallInfo) -> bool {
        self.info.group == leg.group
            && (self.info.kind == CallKind::Ambient) == (leg.kind == CallKind::Ambient)
            && (leg.encrypted || !self.info.encrypted)
    }
}
