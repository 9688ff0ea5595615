//! Our leg of a call on the radio. The module runs the air interface's timers; we keep its story straight.

use std::time::{Duration, Instant};

use epoc_wire::{
    Cause, Number,
    floor::DenyReason,
    media::Format,
    radio::{RadioCommand, RadioEvent},
};

use super::command;
use crate::{
    bearer::{CallNotice, FloorNotice, Leg, Notice, Speaker},
    context::Context,
    event::Bearer,
    voice::Packet,
};

/// The module answers `Call` and `Hangup` long before this, unless it has hung.
pub(super) const ANSWER_WAIT: Duration = Duration::from_secs(10);

pub(super) struct RadioCall {
    pub(super) leg: Leg,
    pub(super) deadline: Option<Instant>,
    /// The user wants the floor, or has it.
    wants_floor: bool,
    /// The module has been told so.
    asked: bool,
    granted: bool,
    /// Our releases that no `FloorIdle` has answered yet.
    releases: u8,
    /// `Some` while someone else talks, with their number if it is known.
    talker: Option<Option<Number>>,
    /// Stands in for an SSRC, to tell one burst from the next.
    burst: u32,
    /// The sequence number and timestamp of the last packet of this burst.
    last_packet: Option<(u16, u32)>,
}

impl RadioCall {
    pub(super) fn new(cx: &mut Context, leg: Leg, talk: bool) -> Self {
        Self {
            deadline: leg.format.is_none().then(|| cx.after(ANSWER_WAIT)),
            leg,
            wants_floor: talk,
            asked: talk,
            granted: false,
            releases: 0,
            talker: None,
            burst: cx.rng.u32(..),
            last_packet: None,
        }
    }

    pub(super) fn is_connected(&self) -> bool {
        self.leg.format.is_some()
    }

    pub(super) fn want_floor(&mut self, cx: &mut Context, wants: bool) {
        self.wants_floor = wants;
        if self.is_connected() && std::mem::replace(&mut self.asked, wants) != wants {
            (self.granted, self.releases) = (false, self.releases.saturating_add((!wants).into()));
            command(
                cx,
                if wants { RadioCommand::RequestFloor } else { RadioCommand::ReleaseFloor },
            );
        }
    }

    /// Returns false once the call is over.
    pub(super) fn handle_event(
        &mut self,
        cx: &mut Context,
        event: RadioEvent,
        format: &Format,
    ) -> bool {
        let mut notify = |notice: Notice| cx.notify(Bearer::Radio, notice);
        match (event, self.is_connected()) {
            (RadioEvent::CallConnected, false) => {
                (self.leg.format, self.deadline) = (Some(format.clone()), None);
                notify(CallNotice::Connected.into());
                self.want_floor(cx, self.wants_floor);
            }
            (RadioEvent::CallFailed(cause), false) => {
                notify(CallNotice::Failed { status: None, cause }.into());
                return false;
            }
            // Whatever else comes before the answer belongs to the call that we left.
            (_, false) => {}
            (RadioEvent::CallEnded(cause), true) => {
                notify(CallNotice::Ended(cause).into());
                return false;
            }
            (RadioEvent::HangupRefused, true) => {
                self.deadline = None;
                notify(CallNotice::HangupRefused(None).into());
            }
            (RadioEvent::Voice { sequence, data }, true) => {
                self.handle_voice(cx, sequence, data, format);
            }
            (event, true) => self.handle_floor(cx, event),
        }
        true
    }

    pub(super) fn give_up(self, cx: &mut Context) {
        command(cx, RadioCommand::Leave(self.leg.info.group));
        let notice = match self.is_connected() {
            true => CallNotice::Ended(Some(Cause::NormalRelease)),
            false => CallNotice::Failed { status: None, cause: Some(Cause::TimerExpired) },
        };
        cx.notify(Bearer::Radio, notice);
    }

    fn handle_floor(&mut self, cx: &mut Context, event: RadioEvent) {
        let notice = match event {
            RadioEvent::FloorGranted => {
                (self.wants_floor, self.asked, self.granted) = (true, true, true);
                self.change_talker(None);
                FloorNotice::Granted(None)
            }
            RadioEvent::FloorDenied | RadioEvent::FloorRevoked => {
                (self.wants_floor, self.asked, self.granted) = (false, false, false);
                let taken = self.talker.map(|_| DenyReason::FLOOR_TAKEN.0.into());
                match event {
                    RadioEvent::FloorDenied => FloorNotice::Denied(taken),
                    _ => FloorNotice::Revoked(None),
                }
            }
            RadioEvent::FloorTaken(number) if number != Some(cx.settings.number) => {
                self.releases = 0;
                if self.granted && number.is_some() {
                    self.handle_floor(cx, RadioEvent::FloorRevoked);
                }
                self.change_talker(Some(number));
                FloorNotice::Taken(Speaker::numbered(number))
            }
            RadioEvent::FloorIdle => {
                let answers_release = self.releases > 0;
                self.releases = self.releases.saturating_sub(1);
                match (self.granted, answers_release) {
                    // It is about the press before, and the answer to this one follows.
                    (true, true) => return,
                    (true, false) => self.handle_floor(cx, RadioEvent::FloorRevoked),
                    (false, _) => {}
                }
                self.change_talker(None);
                FloorNotice::Idle
            }
            _ => return,
        };
        cx.notify(Bearer::Radio, notice);
    }

    fn change_talker(&mut self, talker: Option<Option<Number>>) {
        let before = std::mem::replace(&mut self.talker, talker);
        let only_named = before == Some(None) && talker.is_some();
        if before != talker && !only_named {
            (self.burst, self.last_packet) = (self.burst.wrapping_add(1), None);
        }
    }

    fn handle_voice(&mut self, cx: &mut Context, sequence: u16, data: Vec<u8>, format: &Format) {
        if self.talker.is_none() && !self.asked {
            self.handle_floor(cx, RadioEvent::FloorTaken(None));
        }
        let ticks = (format.packet_time * format.clock_rate).as_secs() as u32;
        let timestamp = self.last_packet.map_or(0, |(last, timestamp)| {
            let packets = i32::from(sequence.wrapping_sub(last).cast_signed());
            timestamp.wrapping_add(packets.cast_unsigned().wrapping_mul(ticks))
        });
        let marker = self.last_packet.replace((sequence, timestamp)).is_none();
        let (arrival, ssrc, payload) = (cx.now, self.burst, data.into());
        let packet = Packet { arrival, ssrc, sequence, timestamp, marker, payload };
        cx.notify(Bearer::Radio, Notice::Voice(packet));
    }
}
