//! Faults to inject between the engine and the checker, to show that each invariant check can fail.

use std::time::Duration;

use epoc_engine::{
    event::{Delivery, Event, Floor},
    io::{Output, Socket, Task},
    stored::{Change, ControlState, Outbox},
    voice::VoiceOrder,
};
use epoc_wire::{floor::FloorMessage, message::Content, sip::Message};

use self::InjectedFault::*;
use super::checker::floor_messages;
use crate::{secs, tap::Input};

/// A bug that a terminal is made to have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InjectedFault {
    /// It ignores a Revoke.
    IgnoresRevoke,
    /// Its microphone stays open when the key comes up.
    KeepsMicrophoneOpen,
    /// It does not store a stun, so a power cut revives it.
    ForgetsStun,
    /// It sends voice without encrypting it.
    SkipsEncryption,
    /// Its `heard` events count no loss.
    HidesLoss,
    /// It does not warn the talker that speech is lost.
    HidesWarning,
    /// It confirms every burst.
    ConfirmsBlindly,
    /// It gives no `spoken` event.
    HidesVerdict,
    /// It reports a message as queued, and does not store it.
    SkipsOutbox,
    /// It does not retry a write that has failed.
    ForgetsFailedWrite,
    /// It shows its first message again, in place of any that comes 20 s later.
    RepeatsMessage,
    /// It does not report that a message has failed.
    HidesFailure,
    /// It does not report that a call has ended.
    HidesCallEnd,
    /// It leaks a buffer of 8 KiB for every voice packet.
    LeaksMemory,
    /// It sends no REGISTER after its fourth.
    StopsRegistering,
    /// It plays nothing.
    PlaysNothing,
    /// It ignores a BYE, and its checks of a call name no dialog, so they do not find the end either.
    IgnoresBye,
}

/// Gives one terminal a fault.
pub(super) struct Injector {
    pub(super) fault: InjectedFault,
    first_message: Option<(Duration, Content)>,
    /// The latest change of the working group.
    last_write: Option<Change>,
}

impl Injector {
    pub(super) fn new(fault: InjectedFault) -> Self {
        Self { fault, first_message: None, last_write: None }
    }

    pub(super) fn filter_input(&self, input: Input<'_>) -> bool {
        match (self.fault, input) {
            (IgnoresRevoke, Input::Datagram(Socket::Floor(_), _, bytes)) => {
                !floor_messages(bytes).any(|it| matches!(it, FloorMessage::Revoke { .. }))
            }
            (IgnoresBye, Input::Datagram(Socket::Sip, _, bytes)) => !bytes.starts_with(b"BYE"),
            _ => true,
        }
    }

    pub(super) fn filter_output(&mut self, at: Duration, output: &mut Output) -> bool {
        match (self.fault, output) {
            (SkipsEncryption, Output::Voice(VoiceOrder::Send { coding, .. })) => {
                coding.protection = None;
                true
            }
            (StopsRegistering, Output::Transmit { socket: Socket::Sip, bytes, .. }) => {
                !bytes.starts_with(b"REGISTER")
                    || matches!(Message::parse(bytes), Ok(Message::Request(it)) if it.cseq() <= 4)
            }
            (IgnoresBye, Output::Transmit { socket: Socket::Sip, bytes, .. }) => {
                if bytes.starts_with(b"OPTIONS")
                    && let Ok(Message::Request(request)) = Message::parse(bytes)
                    && let Some(to) = request.headers.to()
                {
                    *bytes = request.with("To", format!("<{}>", to.uri)).to_bytes().into();
                }
                true
            }
            (ForgetsStun, Output::Task(_, Task::Store(Change::Control(state)))) => {
                *state = ControlState::Active;
                true
            }
            (HidesLoss, Output::Event(Event::Heard(burst))) => {
                (burst.lost, burst.late) = (0, 0);
                true
            }
            (
                HidesWarning,
                Output::Event(Event::Spoken { delivery: it @ Delivery::Incomplete, .. }),
            ) => {
                *it = Delivery::Unconfirmed;
                true
            }
            (ConfirmsBlindly, Output::Event(Event::Spoken { delivery, .. })) => {
                *delivery = Delivery::Confirmed;
                true
            }
            (SkipsOutbox, Output::Task(_, Task::Store(Change::Outbox(outbox)))) => {
                *outbox = Outbox::default();
                true
            }
            (
                ForgetsFailedWrite,
                Output::Task(_, Task::Store(change @ Change::WorkingGroup(_))),
            ) => self.last_write.replace(change.clone()).as_ref() != Some(change),
            (RepeatsMessage, Output::Event(Event::Message { content, .. })) => {
                let (then, first) = self.first_message.get_or_insert((at, content.clone()));
                if *then + secs(20) < at {
                    content.clone_from(first);
                }
                true
            }
            (HidesWarning, Output::Event(Event::Floor(Floor::Revoked { .. })))
            | (HidesVerdict, Output::Event(Event::Spoken { .. }))
            | (KeepsMicrophoneOpen, Output::Voice(VoiceOrder::StopCapture))
            | (HidesFailure, Output::Event(Event::MessageFailed { .. }))
            | (HidesCallEnd, Output::Event(Event::CallEnded { .. }))
            | (PlaysNothing, Output::Voice(VoiceOrder::Play(_))) => false,
            _ => true,
        }
    }
}
