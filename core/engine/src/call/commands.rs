//! The user's commands: the talk key, and starting and ending a call.

use epoc_wire::{CallKind, Cause, Number, floor::DenyReason};

use super::{
    CANCELLED, Calls, EndReason, arbiter,
    state::{CallInput, Teardown},
    table::Call,
    transmit::Target,
};
use crate::{
    bearers::Bearers,
    context::Context,
    error::CommandError,
    event::{Direction, Event, Floor},
    session::{CallInfo, SessionKind},
    voice::{Tone, VoiceOrder},
};

impl Calls {
    pub(crate) fn press(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
    ) -> Result<(), CommandError> {
        if self.key_down {
            return Ok(());
        }
        if let Some(call) = arbiter::talk_key_target(&self.table) {
            check_may_talk(cx, bearers, call, false)?;
            self.transmitter.press(cx, target_of(call));
        } else {
            let call = outgoing_call(cx, bearers, None, CallKind::Normal, false)?;
            self.make_room(cx, bearers);
            self.transmitter.press(cx, target_of(&call));
            self.dial(cx, bearers, call);
        }
        self.key_down = true;
        Ok(())
    }

    /// The speech goes only to the group that it was meant for, and never in clear if it was encrypted.
    pub(crate) fn send_again(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
    ) -> Result<(), CommandError> {
        if self.key_down || self.transmitter.has_spoken_burst() {
            return Err(CommandError::Busy);
        }
        let target = self.transmitter.last_target(cx).ok_or(CommandError::NoBurst)?;
        let Target { group, is_encrypted } = target;
        match arbiter::talk_key_target(&self.table) {
            Some(call) if call.info.group != group => return Err(CommandError::Busy),
            Some(call) => {
                check_may_talk(cx, bearers, call, is_encrypted)?;
                self.transmitter.send_again(cx);
            }
            None => {
                let call = outgoing_call(cx, bearers, Some(group), CallKind::Normal, is_encrypted)?;
                self.make_room(cx, bearers);
                self.transmitter.send_again(cx);
                self.dial(cx, bearers, call);
            }
        }
        Ok(())
    }

    /// Shows a press that we refused ourselves in the same way as one that the network denied.
    pub(crate) fn deny_press(&mut self, cx: &mut Context, error: &CommandError) {
        let reason =
            (*error == CommandError::Broadcast).then_some(DenyReason::LISTEN_ONLY.0.into());
        cx.voice(VoiceOrder::Tone(Tone::Deny));
        cx.emit(Event::Floor(Floor::Denied { reason }));
        self.receiver.forget_shown_floor();
    }

    pub(crate) fn release(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        self.key_down = false;
        if let Some(call) = arbiter::foreground(&self.table) {
            self.transmitter.release(cx, &mut bearers[call.bearer]);
        }
    }

    pub(crate) fn call(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        group: Option<Number>,
        kind: CallKind,
    ) -> Result<(), CommandError> {
        let call = outgoing_call(cx, bearers, group, kind, false)?;
        let same_group = self
            .table
            .get(call.key())
            .filter(|old| !old.state().is_ending() && (old.info.encrypted || !call.info.encrypted));
        match same_group {
            Some(old) if kind == CallKind::Normal || kind == old.requested => return Ok(()),
            // The burst continues, so a user who raises an emergency in mid-sentence is not cut off.
            Some(old) => {
                bearers[old.bearer].leave(cx, Cause::NormalRelease);
                self.transmitter.interrupt(cx);
                let reason =
                    EndReason { status: Some(CANCELLED), cause: Some(Cause::NormalRelease) };
                self.remove(cx, call.key(), reason);
            }
            None => self.make_room(cx, bearers),
        }
        self.dial(cx, bearers, call);
        Ok(())
    }

    /// Ends the call once the rest of our speech has been sent. A suspended call is forgotten.
    pub(crate) fn tear_down(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        how: Teardown,
    ) -> Result<(), CommandError> {
        let was_suspended = self.table.remove_suspended(|_| true).is_some();
        let key = arbiter::foreground(&self.table).map(Call::key);
        let Some(call) = key.and_then(|key| self.table.get_mut(key)) else {
            return was_suspended.then_some(()).ok_or(CommandError::NoCall);
        };
        call.apply(CallInput::UserEnds(how));
        self.transmitter.release(cx, &mut bearers[call.bearer]);
        Ok(())
    }

    fn make_room(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if let Some(key) = arbiter::displaced(&self.table).map(Call::key) {
            self.leave(cx, bearers, key, Cause::NormalRelease);
        }
    }
}

fn check_may_talk(
    cx: &Context,
    bearers: &Bearers,
    call: &Call,
    must_encrypt: bool,
) -> Result<(), CommandError> {
    // The leg is asked, not the call: after a broadcast, it may have joined the group's next call.
    if bearers[call.bearer].leg().is_some_and(|leg| leg.info.listen_only) {
        return Err(CommandError::Broadcast);
    }
    if !call.info.encrypted && (must_encrypt || cx.settings.encrypt.covers(call.info.group)) {
        return Err(CommandError::ClearCall(call.info.group));
    }
    Ok(())
}

fn target_of(call: &Call) -> Target {
    Target { group: call.info.group, is_encrypted: call.info.encrypted }
}

/// The call that the user asks for, if it can be made.
fn outgoing_call(
    cx: &Context,
    bearers: &Bearers,
    group: Option<Number>,
    kind: CallKind,
    must_encrypt: bool,
) -> Result<Call, CommandError> {
    let group = group.or(cx.working_group).ok_or(CommandError::NoGroup)?;
    if !SessionKind::of(kind).can_be_dialled() {
        return Err(CommandError::Ambient);
    }
    // Only the network may refuse an emergency call.
    let is_barred = cx.configuration().is_some_and(|known| known.may_call == Some(false));
    if is_barred && kind != CallKind::Emergency {
        return Err(CommandError::NotPermitted);
    }
    bearers.live().ok_or(CommandError::NoService)?;
    let info = CallInfo::new(group, kind, must_encrypt || cx.settings.encrypt.covers(group));
    let bearer = bearers.for_call(&info).ok_or(CommandError::RadioLacks)?;
    Ok(Call::new(info, Direction::Outgoing, bearer))
}
