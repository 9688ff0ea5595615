//! Faults to inject between the engine and the checker, to show that each invariant check can fail.

use epoc_engine::{
    event::Event,
    io::{Output, Socket, Task},
    stored::{Change, ControlState},
    voice::VoiceOrder,
};
use epoc_wire::{floor::FloorMessage, sip::Message};

use super::checker::floor_messages;
use crate::tap::Input;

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

impl InjectedFault {
    pub(super) fn filter_input(self, input: Input<'_>) -> bool {
        match (self, input) {
            (Self::IgnoresRevoke, Input::Datagram(Socket::Floor(_), bytes)) => {
                !floor_messages(bytes).any(|it| matches!(it, FloorMessage::Revoke { .. }))
            }
            (Self::IgnoresBye, Input::Datagram(Socket::Sip, bytes)) => !bytes.starts_with(b"BYE"),
            _ => true,
        }
    }

    pub(super) fn filter_output(self, output: &mut Output) -> bool {
        match (self, output) {
            (Self::SkipsEncryption, Output::Voice(VoiceOrder::Send { coding, .. })) => {
                coding.protection = None;
                true
            }
            (Self::StopsRegistering, Output::Transmit { socket: Socket::Sip, bytes, .. }) => {
                !bytes.starts_with(b"REGISTER")
                    || matches!(Message::parse(bytes), Ok(Message::Request(it)) if it.cseq() <= 4)
            }
            (Self::IgnoresBye, Output::Transmit { socket: Socket::Sip, bytes, .. }) => {
                if bytes.starts_with(b"OPTIONS")
                    && let Ok(Message::Request(request)) = Message::parse(bytes)
                    && let Some(to) = request.headers.to()
                {
                    *bytes = request.with("To", format!("<{}>", to.uri)).to_bytes().into();
                }
                true
            }
            (Self::ForgetsStun, Output::Task(_, Task::Store(Change::Control(state)))) => {
                *state = ControlState::Active;
                true
            }
            (Self::KeepsMicrophoneOpen, Output::Voice(VoiceOrder::StopCapture))
            | (Self::HidesFailure, Output::Event(Event::MessageFailed { .. }))
            | (Self::HidesCallEnd, Output::Event(Event::CallEnded { .. }))
            | (Self::PlaysNothing, Output::Voice(VoiceOrder::Play(_))) => false,
            _ => true,
        }
    }
}
