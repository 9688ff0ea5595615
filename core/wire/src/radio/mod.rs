//! The commands and events between a terminal and its ePDT radio module.

pub mod link;

use crate::{
    CallKind, Cause, Challenge, ControlOrder, Number, directory::GroupChange, location::Report,
    message::Content,
};

/// What the terminal asks of the radio module.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum RadioCommand {
    /// Register as `number`, and again whenever coverage returns, until `Deregister`. Sent after
    /// each `Ready`.
    Register { number: Number, group: Option<Number> },
    /// Leave the network and stay off it.
    Deregister,
    /// The answer to `Challenge`: the crypto module's proof, or `None` if it refused.
    Proof(Option<Vec<u8>>),
    /// The working group has changed.
    SelectGroup(Number),
    /// Set up or join a call, leaving any other; with `talk`, ask for the floor too.
    /// Answered by `CallConnected` or `CallFailed`.
    Call { group: Number, kind: CallKind, encrypted: bool, talk: bool },
    /// End the call for everyone. Answered by `CallEnded` or `HangupRefused`.
    Hangup,
    /// Leave the call of this group, or give up setting it up. Not answered.
    Leave(Number),
    /// Ask for the floor. Answered by `FloorGranted` or `FloorDenied`.
    RequestFloor,
    /// Give up the floor, or the request for it, once the voice before this is sent.
    ReleaseFloor,
    /// One voice packet, sent in real time, in the form that [`RadioCapabilities::vocoder`] states.
    Voice(Vec<u8>),
    /// Send a message. Answered by `MessageResult` with the same `id`.
    Message { id: u32, to: Number, to_group: bool, content: Content },
    /// Report this position.
    Position(Report),
    /// The answer to `Control`: whether its token was valid and the order is stored.
    ControlResult { accepted: bool },
    /// Part of the reference link. `sent` counts our `Voice` commands since `Ready`, and wraps.
    #[doc(hidden)]
    Check { sent: u16 },
}

/// What the radio module tells the terminal.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum RadioEvent {
    /// The module has started, or has restarted and lost all its state.
    Ready(RadioCapabilities),
    /// The module cannot be reached, for this reason. `Ready` follows when it is back.
    Fault(String),
    /// The signal strength in dBm; `None` out of coverage, which also ends the registration and any call.
    Signal(Option<i16>),
    /// The network wants the crypto module's proof (13.1.2).
    Challenge(Challenge),
    /// The module is registered. After a challenge, `confirmation` is the `TSConfCode`.
    Registered { confirmation: Option<Vec<u8>> },
    /// The network has rejected the registration, or has de-registered the terminal.
    Unregistered(Option<Cause>),
    /// The module has joined someone else's call, leaving any other.
    IncomingCall { group: Number, kind: CallKind, encrypted: bool, caller: Option<Number> },
    /// Our `Call` is up.
    CallConnected,
    /// Our `Call` was refused.
    CallFailed(Option<Cause>),
    /// The call has ended.
    CallEnded(Option<Cause>),
    /// The network refused our `Hangup`; the call goes on.
    HangupRefused,
    /// We may talk.
    FloorGranted,
    /// We may not talk.
    FloorDenied,
    /// We must stop talking.
    FloorRevoked,
    /// Someone else talks.
    FloorTaken(Option<Number>),
    /// Nobody talks.
    FloorIdle,
    /// One packet of the talker's voice. `sequence` counts packets, lost ones too, and wraps.
    Voice { sequence: u16, data: Vec<u8> },
    /// A message has arrived; `group` is set if it was sent to one.
    Message { from: Number, group: Option<Number>, content: Content },
    /// The result of the `Message` command with this `id`.
    MessageResult { id: u32, delivered: bool },
    /// The network wants a position now.
    PositionRequest,
    /// Dynamic regrouping; with `replace`, these changes make the whole list.
    Regroup { replace: bool, changes: Vec<GroupChange> },
    /// A stun, kill or revive with its token. Answered by `ControlResult`.
    Control { order: ControlOrder, token: Vec<u8> },
    /// The answer to `Check`, with the count of `Voice` commands that had arrived before it.
    #[doc(hidden)]
    Checked { sent: u16, received: u16 },
}

/// What a radio module can do.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RadioCapabilities {
    /// The SDP name of the vocoder whose frames it carries, one to a packet.
    /// `None` is PCM: 20 ms to a packet, 8000 Hz, 16 bits, big-endian.
    pub vocoder: Option<String>,
    /// Whether it carries end-to-end encrypted frames unchanged.
    pub carries_encrypted_voice: bool,
    /// The longest text that it sends, in UTF-16 code units; `None` if it sets no limit of its own.
    pub max_text: Option<u16>,
    /// What it cannot do.
    pub lacks: Vec<RadioFeature>,
    /// Whether it answers `Check`.
    #[doc(hidden)]
    pub answers_checks: bool,
}

/// Something that a radio module may lack. Group calls are the least that it must offer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RadioFeature {
    /// Emergency and pre-emptive calls; they go out as ordinary calls instead.
    EmergencyCall,
    /// Broadcast calls.
    BroadcastCall,
    /// The talker's number.
    TalkerIdentity,
    /// Text messages.
    Text,
    /// Status messages.
    Status,
    /// Position reports.
    Position,
    /// Dynamic regrouping.
    Regrouping,
    /// Stun, kill and revive.
    RemoteControl,
}
