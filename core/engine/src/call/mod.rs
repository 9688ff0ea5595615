//! The call as the user knows it (9.2.4, 9.2.7): one at a time, on whichever bearer carries it.
//!
//! This file takes the user's commands, `notices` the networks' news, and `follow` keeps the call on
//! the right bearer.

mod follow;
mod listen;
mod notices;
mod talk;

use std::time::Instant;

use epoc_wire::{CallKind, Cause, Number, floor::DenyReason};

pub(crate) use self::follow::{Readiness, Stake};
use self::{listen::Listener, talk::Talk};
use crate::{
    CallStatus, CommandError,
    bearer::{CallInfo, Carriers},
    context::{Context, earliest},
    event::{Bearer, Direction, Event, Floor, Part},
    voice::{Coding, Tone, VoiceOrder, VoiceReport},
};

/// SIP's status for a request that its sender gave up.
const CANCELLED: u16 = 487;

#[derive(Default)]
pub(crate) struct Calls {
    call: Option<Call>,
    talk: Talk,
    listener: Listener,
    /// A key that is still down after its burst has failed does nothing until it is pressed again.
    key_down: bool,
    /// A call that we lost with the network, and until when it is worth joining again.
    rejoin: Option<(Call, Instant)>,
    /// An emergency call that has just failed, perhaps only because the server had forgotten us.
    failed_alarm: Option<(Call, Instant)>,
    /// Since when the standby bearer has had a call that the live one lacks.
    missing_call: Option<Instant>,
    /// An emergency call that the live bearer refused.
    refused: bool,
}

struct Call {
    info: CallInfo,
    direction: Direction,
    /// What the user asked for. Joining someone else's emergency or broadcast does not make it ours.
    asked: CallKind,
    on: Bearer,
    /// Set once it has started.
    coding: Option<Coding>,
    /// The user has asked for its end, which waits for their last words to leave.
    parting: Option<Parting>,
    /// The standby bearer has said that it is over, so joining it there would start it anew.
    over_elsewhere: bool,
    /// The other bearer has been tried, or is being joined.
    tried_other: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Parting {
    Leave,
    HangUp,
    /// `HangUp`, once the network has been asked.
    HangingUp,
}

impl Calls {
    pub(crate) fn press(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
    ) -> Result<(), CommandError> {
        if self.key_down {
            return Ok(());
        }
        match &self.call {
            Some(call) if call.info.kind != CallKind::Ambient && call.parting.is_none() => {
                // A leg that was not told of the broadcast may have joined the group's next call.
                if carriers[call.on].leg().is_some_and(|leg| leg.info.listen_only) {
                    return Err(CommandError::Broadcast);
                }
                if !call.info.encrypted && cx.settings.encrypt.covers(call.info.group) {
                    return Err(CommandError::ClearCall(call.info.group));
                }
                self.talk.press(cx);
            }
            _ => {
                let call = plan(cx, carriers, None, CallKind::Normal)?;
                self.leave(cx, carriers, Cause::NormalRelease);
                self.talk.press(cx);
                self.dial(cx, carriers, call);
            }
        }
        self.key_down = true;
        Ok(())
    }

    /// Makes a press that we refused ourselves as plain to the user as one that the network denied.
    pub(crate) fn deny_press(&mut self, cx: &mut Context, error: &CommandError) {
        let reason =
            (*error == CommandError::Broadcast).then_some(DenyReason::LISTEN_ONLY.0.into());
        cx.voice(VoiceOrder::Tone(Tone::Deny));
        cx.emit(Event::Floor(Floor::Denied { reason }));
        self.listener.forget_shown();
    }

    pub(crate) fn release(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        self.key_down = false;
        if let Some(call) = &self.call {
            self.talk.release(cx, &mut carriers[call.on]);
        }
    }

    pub(crate) fn call(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        group: Option<Number>,
        kind: CallKind,
    ) -> Result<(), CommandError> {
        let call = plan(cx, carriers, group, kind)?;
        let same_group = self.call.as_ref().filter(|old| {
            (old.info.group, old.parting) == (call.info.group, None)
                && old.info.kind != CallKind::Ambient
                && (old.info.encrypted || !call.info.encrypted)
        });
        match same_group {
            Some(old) if kind == CallKind::Normal || kind == old.asked => return Ok(()),
            // Whoever raises the alarm in the middle of a sentence goes on talking.
            Some(old) => {
                carriers[old.on].leave(cx, Cause::NormalRelease);
                self.talk.interrupt(cx);
                self.forget(cx, Some(CANCELLED), Some(Cause::NormalRelease));
            }
            None => self.leave(cx, carriers, Cause::NormalRelease),
        }
        self.dial(cx, carriers, call);
        Ok(())
    }

    pub(crate) fn part(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        parting: Parting,
    ) -> Result<(), CommandError> {
        let was_lost = self.rejoin.take().is_some();
        let Some(call) = &mut self.call else {
            return was_lost.then_some(()).ok_or(CommandError::NoCall);
        };
        if (call.parting, parting) != (Some(Parting::HangingUp), Parting::HangUp) {
            call.parting = Some(parting);
        }
        self.talk.release(cx, &mut carriers[call.on]);
        Ok(())
    }

    pub(crate) fn handle_report(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        report: VoiceReport,
    ) {
        let carrier = self.call.as_ref().map(|call| &mut carriers[call.on]);
        match (report, carrier) {
            (VoiceReport::Frame(frame), Some(carrier)) => {
                self.talk.handle_frame(cx, carrier, &frame)
            }
            (VoiceReport::Drained(id), Some(carrier)) => self.talk.handle_drained(cx, carrier, id),
            (VoiceReport::CaptureFailed(id, why), Some(carrier)) if self.talk.is_current(id) => {
                cx.report(Part::Audio, why);
                self.talk.fail(cx, carrier, None);
            }
            (VoiceReport::Fault(why), _) => cx.report(Part::Audio, why),
            (VoiceReport::Undecipherable(why), _) => cx.report(Part::Security, why),
            (VoiceReport::Heard(statistics), _) => cx.emit(Event::Heard(statistics)),
            _ => {}
        }
    }

    pub(crate) fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        earliest([self.talk.poll_timeout(), self.next_verdict(now)])
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, carriers: &mut Carriers) {
        if let Some(call) = &self.call {
            self.talk.handle_timeout(cx, &mut carriers[call.on]);
        }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.call.is_none()
    }

    /// Whether we are in an emergency call that we made, or are waiting to get back into it.
    pub(crate) fn is_our_emergency(&self) -> bool {
        let lost = self.rejoin.as_ref().map(|(call, _)| call);
        self.call.as_ref().or(lost).is_some_and(|call| call.asked == CallKind::Emergency)
    }

    pub(crate) fn is_microphone_open(&self) -> bool {
        self.talk.is_microphone_open()
    }

    pub(crate) fn status(&self, now: Instant) -> Option<CallStatus> {
        let call = self.call.as_ref()?;
        let granted = self.talk.seconds_left(now).map(|seconds| Floor::Granted { seconds });
        Some(CallStatus {
            group: call.info.group,
            kind: call.info.kind,
            direction: call.direction,
            encrypted: call.info.encrypted,
            started: call.coding.is_some(),
            floor: granted.unwrap_or_else(|| self.listener.floor(call.on)),
            talkers: self.listener.talkers().to_vec(),
        })
    }

    /// Makes `call` ours, and sets it up on its bearer.
    fn dial(&mut self, cx: &mut Context, carriers: &mut Carriers, call: Call) {
        self.listener.reset(call.on);
        carriers[call.on].dial(cx, call.request(), self.talk.take_floor_request());
        (self.call, self.rejoin) = (Some(call), None);
    }

    /// Leaves the call at once, if there is one.
    pub(crate) fn leave(&mut self, cx: &mut Context, carriers: &mut Carriers, cause: Cause) {
        if let Some(call) = &self.call {
            carriers[call.on].leave(cx, cause);
            let status = (cause == Cause::NormalRelease).then_some(CANCELLED);
            self.end(cx, carriers, status, Some(cause));
        }
    }

    /// The call is over on its bearer; so is its standby leg, and whatever we were saying.
    fn end(
        &mut self,
        cx: &mut Context,
        carriers: &mut Carriers,
        status: Option<u16>,
        cause: Option<Cause>,
    ) -> Option<Call> {
        self.talk.abort(cx, None);
        let call = self.forget(cx, status, cause)?;
        let standby = &mut carriers[call.on.other()];
        if standby.leg().is_some_and(|leg| leg.info.group == call.info.group) {
            standby.leave(cx, Cause::NormalRelease);
        }
        Some(call)
    }

    fn forget(
        &mut self,
        cx: &mut Context,
        status: Option<u16>,
        cause: Option<Cause>,
    ) -> Option<Call> {
        let mut call = self.call.take()?;
        let group = call.info.group;
        self.listener.end_call(call.on);
        self.refused = false;
        if call.coding.take().is_some() {
            cx.voice(VoiceOrder::StopListening);
            cx.emit(Event::CallEnded { group, cause });
        } else {
            let cause = cause.filter(|&cause| cause != Cause::NormalRelease);
            cx.emit(Event::CallFailed { group, status, cause });
        }
        Some(call)
    }
}

impl Call {
    fn new(info: CallInfo, direction: Direction, on: Bearer) -> Self {
        Self {
            asked: if direction == Direction::Outgoing { info.kind } else { CallKind::Normal },
            info,
            direction,
            on,
            coding: None,
            parting: None,
            over_elsewhere: false,
            tried_other: false,
        }
    }

    /// What to ask a network for.
    fn request(&self) -> CallInfo {
        CallInfo::new(self.info.group, self.asked, self.info.encrypted)
    }
}

/// The call that the user asks for, if it can be made.
fn plan(
    cx: &Context,
    carriers: &Carriers,
    group: Option<Number>,
    kind: CallKind,
) -> Result<Call, CommandError> {
    let group = group.or(cx.working_group).ok_or(CommandError::NoGroup)?;
    let forbidden = cx.configuration().is_some_and(|known| known.may_call == Some(false));
    match kind {
        CallKind::Ambient => return Err(CommandError::Ambient),
        // Only the network may refuse a call for help.
        CallKind::Emergency => {}
        _ if forbidden => return Err(CommandError::NotPermitted),
        _ => {}
    }
    carriers.live.ok_or(CommandError::NoService)?;
    let info = CallInfo::new(group, kind, cx.settings.encrypt.covers(group));
    let on = carriers.choose(|carrier| carrier.can_carry(&info)).ok_or(CommandError::RadioLacks)?;
    Ok(Call::new(info, Direction::Outgoing, on))
}
