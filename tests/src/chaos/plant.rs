//! Faults to plant between the engine and the watch, to show that each rule bites.

use epoc_engine::{
    event::Event,
    io::{Output, Socket, Task},
    stored::{Change, ControlState},
    voice::VoiceOrder,
};
use epoc_wire::{floor::FloorMessage, sip::Message};

use super::watch::floor_messages;
use crate::tap::Input;

/// A way for a terminal to be wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plant {
    /// It takes no notice of a Revoke.
    IgnoresRevoke,
    /// Its microphone stays open when the key comes up.
    KeepsListening,
    /// It does not store a stun, so a power cut revives it.
    ForgetsStun,
    /// It sends voice without encrypting it.
    SkipsEncryption,
    /// It does not say that a message has failed.
    HidesFailure,
    /// It does not say that a call has ended.
    HidesCallEnd,
    /// It keeps a buffer of 8 KiB for every packet of voice.
    Hoards,
    /// It sends no REGISTER after its fourth.
    StopsRegistering,
    /// It plays nothing.
    StaysMute,
    /// It takes no notice of a BYE.
    Lingers,
}

impl Plant {
    pub(super) fn lets_in(self, input: Input<'_>) -> bool {
        match (self, input) {
            (Self::IgnoresRevoke, Input::Datagram(Socket::Floor(_), bytes)) => {
                !floor_messages(bytes).any(|it| matches!(it, FloorMessage::Revoke { .. }))
            }
            (Self::Lingers, Input::Datagram(Socket::Sip, bytes)) => !bytes.starts_with(b"BYE"),
            _ => true,
        }
    }

    pub(super) fn lets_out(self, output: &mut Output) -> bool {
        match (self, output) {
            (Self::SkipsEncryption, Output::Voice(VoiceOrder::Send { coding, .. })) => {
                coding.protection = None;
                true
            }
            (Self::StopsRegistering, Output::Transmit { socket: Socket::Sip, bytes, .. }) => {
                !bytes.starts_with(b"REGISTER")
                    || matches!(Message::parse(bytes), Ok(Message::Request(it)) if it.cseq() <= 4)
            }
            (Self::ForgetsStun, Output::Task(_, Task::Store(Change::Control(state)))) => {
                *state = ControlState::Active;
                true
            }
            (Self::KeepsListening, Output::Voice(VoiceOrder::StopCapture))
            | (Self::HidesFailure, Output::Event(Event::MessageFailed { .. }))
            | (Self::HidesCallEnd, Output::Event(Event::CallEnded { .. }))
            | (Self::StaysMute, Output::Voice(VoiceOrder::Play(_))) => false,
            _ => true,
        }
    }
}
