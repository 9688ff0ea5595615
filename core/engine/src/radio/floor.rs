//! The floor of a connected radio call, and the voice that its talker sends.

use std::time::{Duration, Instant};

use epoc_wire::{
    Number,
    floor::DenyReason,
    media::Format,
    radio::{RadioCommand, RadioEvent},
};

use crate::{
    context::Context,
    event::Bearer,
    notice::{FloorNotice, Notice, RemoteTalker},
    voice::Packet,
};

/// A larger step in the sequence numbers is a new numbering.
const MAX_DROPOUT: u16 = 3000;
/// A burst's first packet comes within this time of `FloorTaken`.
const FIRST_PACKET_WAIT: Duration = Duration::from_millis(600);

pub(super) struct RadioFloor {
    state: FloorState,
    /// Our releases that no `FloorIdle` has answered yet.
    releases: u8,
    talker: OtherTalker,
    /// Takes the place of an SSRC, to tell one burst from the next.
    burst: u32,
    /// The sequence number and timestamp of the last packet of this burst.
    last_packet: Option<(u16, u32)>,
    /// The sequence number of the last packet of any burst.
    last_sequence: Option<u16>,
    taken_at: Option<Instant>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FloorState {
    Listening,
    Requesting,
    Holding,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum OtherTalker {
    Nobody,
    Unknown,
    Known(Number),
}

impl RadioFloor {
    /// `has_requested` says that the `Call` command has asked for the floor.
    pub(super) fn new(cx: &mut Context, has_requested: bool) -> Self {
        Self {
            state: if has_requested { FloorState::Requesting } else { FloorState::Listening },
            releases: 0,
            talker: OtherTalker::Nobody,
            burst: cx.rng.u32(..),
            last_packet: None,
            last_sequence: None,
            taken_at: None,
        }
    }

    pub(super) fn set_wanted(&mut self, cx: &mut Context, is_wanted: bool) {
        match (self.state, is_wanted) {
            (FloorState::Listening, true) => {
                self.state = FloorState::Requesting;
                cx.radio(RadioCommand::RequestFloor);
            }
            (FloorState::Requesting | FloorState::Holding, false) => {
                self.state = FloorState::Listening;
                self.releases = self.releases.saturating_add(1);
                cx.radio(RadioCommand::ReleaseFloor);
            }
            _ => {}
        }
    }

    pub(super) fn handle_event(&mut self, cx: &mut Context, event: RadioEvent, format: &Format) {
        match event {
            RadioEvent::FloorGranted => {
                self.state = FloorState::Holding;
                self.change_talker(OtherTalker::Nobody);
                cx.notify(Bearer::Radio, FloorNotice::Granted(None));
            }
            RadioEvent::FloorDenied => {
                let is_taken = self.talker != OtherTalker::Nobody;
                let reason = is_taken.then_some(DenyReason::FLOOR_TAKEN.0.into());
                self.lose(cx, FloorNotice::Denied(reason));
            }
            RadioEvent::FloorRevoked => self.lose(cx, FloorNotice::Revoked(None)),
            RadioEvent::FloorTaken(number) if number != Some(cx.settings.number) => {
                self.handle_taken(cx, number);
            }
            RadioEvent::FloorIdle => self.handle_idle(cx),
            RadioEvent::Voice { sequence, data } => self.handle_voice(cx, sequence, data, format),
            _ => {}
        }
    }

    fn lose(&mut self, cx: &mut Context, notice: FloorNotice) {
        self.state = FloorState::Listening;
        cx.notify(Bearer::Radio, notice);
    }

    fn handle_taken(&mut self, cx: &mut Context, number: Option<Number>) {
        (self.releases, self.taken_at) = (0, Some(cx.now));
        // A talker with no number may be ourselves.
        if self.state == FloorState::Holding && number.is_some() {
            self.lose(cx, FloorNotice::Revoked(None));
        }
        self.change_talker(number.map_or(OtherTalker::Unknown, OtherTalker::Known));
        cx.notify(Bearer::Radio, FloorNotice::Taken(RemoteTalker::numbered(number)));
    }

    fn handle_idle(&mut self, cx: &mut Context) {
        let answers_release = self.releases > 0;
        self.releases = self.releases.saturating_sub(1);
        match self.state {
            // It belongs to our previous press, and does not end this one.
            FloorState::Holding if answers_release => return,
            FloorState::Holding => self.lose(cx, FloorNotice::Revoked(None)),
            FloorState::Listening | FloorState::Requesting => {}
        }
        self.change_talker(OtherTalker::Nobody);
        cx.notify(Bearer::Radio, FloorNotice::Idle);
    }

    /// A new talker starts a new burst. Learning the present talker's number does not.
    fn change_talker(&mut self, talker: OtherTalker) {
        let before = std::mem::replace(&mut self.talker, talker);
        let is_identified =
            matches!((before, talker), (OtherTalker::Unknown, OtherTalker::Known(_)));
        if before != talker && !is_identified {
            (self.burst, self.last_packet) = (self.burst.wrapping_add(1), None);
        }
    }

    fn handle_voice(&mut self, cx: &mut Context, sequence: u16, data: Vec<u8>, format: &Format) {
        if (self.state, self.talker) == (FloorState::Listening, OtherTalker::Nobody) {
            self.handle_taken(cx, None);
        }
        let ticks = (format.packet_time * format.clock_rate).as_secs() as u32;
        let timestamp = self.last_packet.map_or(0, |(last, timestamp)| {
            let packets = i32::from(sequence.wrapping_sub(last).cast_signed());
            timestamp.wrapping_add(packets.cast_unsigned().wrapping_mul(ticks))
        });
        // The numbers count lost packets too, so a step shows that this one may not be the burst's first.
        let step = self.last_sequence.replace(sequence).map(|last| sequence.wrapping_sub(last));
        let is_late = self.taken_at.is_some_and(|at| at + FIRST_PACKET_WAIT < cx.now);
        let follows_loss = step.map_or(is_late, |step| (2..MAX_DROPOUT).contains(&step));
        let marker = self.last_packet.replace((sequence, timestamp)).is_none() && !follows_loss;
        let (arrival, ssrc, payload) = (cx.now, self.burst, data.into());
        let packet = Packet { arrival, ssrc, sequence, timestamp, marker, payload };
        cx.notify(Bearer::Radio, Notice::Voice(packet));
    }
}
