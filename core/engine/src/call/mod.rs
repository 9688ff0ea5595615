//! Calls as the user knows them (9.2.4, 9.2.7), on whichever bearer carries them.
//!
//! `commands` takes the user's input, `notices` and `offer` the networks'. `handover` keeps each
//! call on the bearer that failover has chosen, and `standby` hears what comes on the other only.
//! This file starts and ends calls for all of them.

mod arbiter;
mod commands;
mod handover;
mod notices;
mod offer;
mod receive;
mod repair;
mod standby;
mod standby_state;
mod state;
mod table;
mod transmit;

use std::time::Instant;

use epoc_wire::{CallKind, Cause};

pub(crate) use self::state::Teardown;
use self::{
    receive::Receiver,
    repair::VoiceRepair,
    standby_state::StandbyCalls,
    table::{Call, CallTable},
    transmit::Transmitter,
};
use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Event, Floor, Part, SwitchReason},
    evidence::{CallActivity, MissingVoice, VoiceDown, VoiceUp},
    notice::Receipt,
    session::SessionKey,
    status::CallStatus,
    timer::{Timer, TimerTable},
    voice::VoiceReport,
};

/// SIP's status for a request that its sender cancelled.
const CANCELLED: u16 = 487;

#[derive(Default)]
pub(crate) struct Calls {
    table: CallTable,
    transmitter: Transmitter,
    receiver: Receiver,
    standby: StandbyCalls,
    repair: VoiceRepair,
    /// A key that is still down after its burst has failed does nothing until it is pressed again.
    key_down: bool,
    /// Our last call, if it was an emergency call that failed, and when. It has no place in the
    /// table, since another call may begin meanwhile.
    failed_emergency: Option<(Call, Instant)>,
}

/// What the app is told about the end of a call.
#[derive(Clone, Copy)]
struct EndReason {
    status: Option<u16>,
    cause: Option<Cause>,
}

impl Calls {
    pub(crate) fn handle_report(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        report: VoiceReport,
    ) {
        let bearer = arbiter::foreground(&self.table).map(|call| &mut bearers[call.bearer]);
        let transmitter = &mut self.transmitter;
        match (report, bearer) {
            (VoiceReport::Frame(frame), Some(bearer)) => {
                transmitter.handle_frame(cx, bearer, &frame)
            }
            (VoiceReport::Drained(id), Some(bearer)) => transmitter.handle_drained(cx, bearer, id),
            (VoiceReport::CaptureFailed(id, why), Some(bearer)) if transmitter.is_current(id) => {
                cx.report(Part::Audio, why);
                transmitter.fail(cx, bearer, None);
            }
            (VoiceReport::Fault(why), _) => cx.report(Part::Audio, why),
            (VoiceReport::Undecipherable(why), _) => cx.report(Part::Security, why),
            (VoiceReport::Heard(statistics), _) => cx.emit(Event::Heard(statistics)),
            _ => {}
        }
    }

    pub(crate) fn handle_receipt(&mut self, cx: &mut Context, receipt: Receipt) {
        self.transmitter.handle_receipt(cx, receipt);
    }

    pub(crate) fn timers(&self, now: Instant, table: &mut TimerTable) {
        self.transmitter.timers(now, table);
        self.standby_timers(table);
        table.set(Timer::VoiceRepair, self.repair.deadline());
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, bearers: &mut Bearers) {
        if let Some(call) = arbiter::foreground(&self.table) {
            self.transmitter.handle_timeout(cx, &mut bearers[call.bearer]);
        }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.table.ongoing().next().is_none()
    }

    /// Whether we are in an emergency call that we made, or are waiting to rejoin it.
    pub(crate) fn has_our_emergency(&self) -> bool {
        self.table.all().any(|call| call.requested == CallKind::Emergency)
    }

    pub(crate) fn is_microphone_open(&self) -> bool {
        self.transmitter.is_microphone_open()
    }

    pub(crate) fn status(&self, now: Instant) -> Option<CallStatus> {
        let call = arbiter::foreground(&self.table)?;
        let granted = self.transmitter.seconds_left(now).map(|seconds| Floor::Granted { seconds });
        Some(CallStatus {
            group: call.info.group,
            kind: call.info.kind,
            direction: call.direction,
            encrypted: call.info.encrypted,
            started: call.has_started(),
            floor: granted.unwrap_or_else(|| self.receiver.heard_floor(call.bearer)),
            talkers: self.receiver.talkers().to_vec(),
        })
    }

    pub(crate) fn take_voice_evidence(&mut self, bearers: &Bearers) -> VoiceDown {
        let lost = bearers.live().and_then(|live| self.receiver.take_loss(live));
        VoiceDown {
            lost,
            missing: self.missing_voice(bearers),
            hears_missing_call: self.standby.is_waiting() || self.hears_missing_call(bearers),
            missed_calls: self.standby.missed,
        }
    }

    /// It counts only while the standby bearer could carry the burst.
    pub(crate) fn voice_up(&self, bearers: &Bearers) -> Option<VoiceUp> {
        let call = arbiter::foreground(&self.table)?;
        let can_move = bearers.live() == Some(call.bearer)
            && bearers[call.bearer.other()].can_carry(&call.info);
        self.transmitter.voice_up(bearers[call.bearer].media_paths()).filter(|_| can_move)
    }

    pub(crate) fn handle_switch(&mut self, now: Instant, reason: SwitchReason) {
        self.transmitter.handle_switch(now, reason);
        // What the old bearer missed must not count against the new one, even if no call moves.
        self.receiver.handle_switch();
        self.standby.missed = 0;
    }

    pub(crate) fn activity(&self, bearers: &Bearers) -> CallActivity {
        let standby_leg = bearers.live().and_then(|live| bearers[live.other()].leg());
        CallActivity {
            is_sending: self.transmitter.is_busy()
                || self.table.ongoing().any(|call| !call.has_started()),
            lacks_prompt_reports: self.table.on(Bearer::Cellular).is_some()
                && self.transmitter.lacks_prompt_reports(),
            has_missing_call: self.hears_missing_call(bearers)
                || self.receiver.tail().is_none()
                    && standby_leg.is_some_and(|leg| arbiter::prefers(&self.table, leg)),
            missing_voice: self.missing_voice(bearers),
        }
    }

    /// Leaves every call at once.
    pub(crate) fn leave_all(&mut self, cx: &mut Context, bearers: &mut Bearers, cause: Cause) {
        for key in self.table.keys() {
            self.leave(cx, bearers, key, cause);
        }
    }

    /// It counts only while there is a call that the standby bearer could carry.
    fn missing_voice(&self, bearers: &Bearers) -> Option<MissingVoice> {
        let live = bearers.live()?;
        let can_move =
            self.table.on(live).is_some_and(|it| bearers[live.other()].can_carry(&it.info));
        self.receiver.missing_voice().filter(|_| can_move)
    }

    /// Enters `call` in the table, and sets it up on its bearer.
    fn dial(&mut self, cx: &mut Context, bearers: &mut Bearers, call: Call) {
        self.receiver.handle_dial(cx.now, call.bearer);
        bearers[call.bearer].dial(cx, call.request(), self.transmitter.take_floor_request());
        self.table.insert(call);
    }

    /// Leaves the call at once.
    fn leave(&mut self, cx: &mut Context, bearers: &mut Bearers, key: SessionKey, cause: Cause) {
        if let Some(call) = self.table.get(key) {
            bearers[call.bearer].leave(cx, cause);
            let status = (cause == Cause::NormalRelease).then_some(CANCELLED);
            self.end(cx, bearers, key, EndReason { status, cause: Some(cause) });
        }
    }

    /// The call's leg is gone. This ends our burst, the call, and its leg on the other bearer.
    fn end(
        &mut self,
        cx: &mut Context,
        bearers: &mut Bearers,
        key: SessionKey,
        reason: EndReason,
    ) -> Option<Call> {
        self.transmitter.abort(cx, None);
        let call = self.remove(cx, key, reason)?;
        let standby = &mut bearers[call.bearer.other()];
        if standby.leg().is_some_and(|leg| leg.info.group == call.info.group)
            && self.receiver.tail().is_none()
        {
            standby.leave(cx, Cause::NormalRelease);
        }
        Some(call)
    }

    /// Takes the call out of the table, and tells the app.
    fn remove(&mut self, cx: &mut Context, key: SessionKey, reason: EndReason) -> Option<Call> {
        let call = self.table.remove(key)?;
        let (group, EndReason { status, cause }) = (call.info.group, reason);
        self.receiver.end_call(cx, call.bearer);
        if call.has_started() {
            cx.emit(Event::CallEnded { group, cause });
        } else {
            let cause = cause.filter(|&cause| cause != Cause::NormalRelease);
            cx.emit(Event::CallFailed { group, status, cause });
        }
        Some(call)
    }
}

impl EndReason {
    fn because(cause: Cause) -> Self {
        Self { status: None, cause: Some(cause) }
    }
}
