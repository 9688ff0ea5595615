//! Accepting or refusing an incoming call.

use epoc_wire::{CallKind, Cause};

use super::{Calls, EndReason, arbiter, table::Call};
use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Direction, Part},
    notice::Refusal,
    session::{CallInfo, SessionKind},
    stored::ControlState,
};

impl Calls {
    pub(super) fn handle_offer(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        bearer: Bearer,
        offer: CallInfo,
    ) {
        let verdict = self.judge(cx, bearer, &offer);
        bearers[bearer].answer(cx, verdict);
        if verdict.is_err() {
            return;
        }
        self.receiver.stop_tail(cx);
        if self.standby.has_ended_call(bearer) {
            self.play_ended_call(cx, bearers);
        }
        self.receiver.reset(cx.now, bearer);
        if bearers.live() == Some(bearer) {
            self.standby.missed = 0;
        }
        let replaces_a_leg = self.table.on(bearer).is_some();
        match self.table.get_mut(offer.key()).filter(|call| call.includes(&offer)) {
            Some(call) if call.bearer != bearer => call.has_ended_on_standby = false,
            Some(call) if !is_next_call(call, &offer) => self.transmitter.interrupt(cx),
            _ if replaces_a_leg || bearers.for_call(&offer) == Some(bearer) => {
                self.add_incoming(cx, bearers, bearer, offer);
            }
            // The leg stays in standby, and becomes a call if the live bearer does not bring that too.
            _ => {}
        }
    }

    /// Makes a call of the leg that `bearer` holds, and ends the call that it displaces.
    pub(super) fn add_incoming(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        bearer: Bearer,
        info: CallInfo,
    ) {
        if let Some(old) = arbiter::displaced(&self.table) {
            if old.bearer != bearer {
                bearers[old.bearer].leave(cx, Cause::NormalRelease);
            }
            self.transmitter.abort(cx, None);
            let standby = &mut bearers[bearer.other()];
            if standby.leg().is_some_and(|leg| leg.info.group != info.group) {
                standby.leave(cx, Cause::NormalRelease);
            }
            self.remove(cx, old.key(), EndReason::because(Cause::NormalRelease));
        }
        self.table.insert(Call::new(info, Direction::Incoming, bearer));
    }

    fn judge(&self, cx: &mut Context, bearer: Bearer, offer: &CallInfo) -> Result<(), Refusal> {
        if cx.control != ControlState::Active {
            return Err(Refusal::Forbidden);
        }
        let has_place = match self.table.including(offer) {
            Some(ours) => ours.bearer != bearer || !wins_glare(ours, offer),
            None => arbiter::admits(&self.table, offer),
        };
        match offer.session_kind() {
            SessionKind::Group => has_place.then_some(()).ok_or(Refusal::Busy),
            SessionKind::AmbientListening => judge_ambient_listening(cx, offer, has_place),
        }
    }
}

/// The app is always told of a refusal, since someone has tried to open the microphone.
fn judge_ambient_listening(
    cx: &mut Context,
    offer: &CallInfo,
    has_place: bool,
) -> Result<(), Refusal> {
    let (refusal, why) = if !offer.session_kind().is_allowed(&cx.settings) {
        (Refusal::Forbidden, "allow_ambient_listening is off")
    } else if !offer.encrypted && cx.settings.encrypt.covers(offer.group) {
        (Refusal::Forbidden, "it asked in clear, and its calls must be encrypted")
    } else if !has_place {
        (Refusal::Busy, "the terminal is in a call")
    } else {
        return Ok(());
    };
    let asked = format!("{} asked to listen through the microphone", offer.group);
    cx.report(Part::Security, format!("{asked} and was refused: {why}"));
    Err(refusal)
}

/// Whether our INVITE has crossed `offer`, and asks for a kind of call that accepting `offer` would lose.
fn wins_glare(ours: &Call, offer: &CallInfo) -> bool {
    !ours.has_started()
        && ![CallKind::Normal, offer.kind].contains(&ours.info.kind)
        && !offer.outranks(&ours.info)
}

/// Whether we missed the end of `ours`, and `offer` is the group's next call. That shows when the
/// kind differs, and the change is not one to a more urgent kind.
fn is_next_call(ours: &Call, offer: &CallInfo) -> bool {
    ours.has_started()
        && ours.requested == CallKind::Normal
        && offer.kind != ours.info.kind
        && !(offer.is_urgent() && offer.outranks(&ours.info))
}
