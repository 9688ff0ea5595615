//! The driver of a radio module, which the host supplies.

use std::{sync::Arc, time::SystemTime};

use epoc::{
    CallKind, Number,
    radio::{self, RadioError, RadioFeature},
};

use crate::{
    Challenge, ControlOrder, EpocError, HostError, Position,
    convert::{ToHost, narrow},
    or_log,
};

/// `epoc::radio::Radio`, which explains each method.
#[uniffi::export(with_foreign)]
pub trait FfiRadio: Send + Sync {
    fn start(&self, events: Arc<FfiRadioEvents>) -> Result<(), HostError>;
    fn command(&self, command: RadioCommand) -> Result<(), HostError>;
    /// The terminal no longer uses the radio.
    fn stop(&self) -> Result<(), HostError>;
}

/// Where a radio sends its events, from any thread.
#[derive(uniffi::Object)]
pub struct FfiRadioEvents(radio::RadioEvents);

#[uniffi::export]
impl FfiRadioEvents {
    /// Refuses an event with an invalid field. Once the terminal has closed, it does nothing.
    pub fn send(&self, event: RadioEvent) -> Result<(), EpocError> {
        self.0.send(event.try_into()?);
        Ok(())
    }
}

/// What the terminal asks of the radio module. Later releases may add commands.
#[derive(Debug, Clone, uniffi::Enum)]
pub enum RadioCommand {
    /// Register as `number`, and again whenever coverage returns, until `Deregister`. Follows each `Ready`.
    Register { number: Number, group: Option<Number> },
    /// Leave the network and stay off it.
    Deregister,
    /// The answer to `Challenge`: the crypto module's proof, absent if it refused.
    Proof { code: Option<Vec<u8>> },
    /// The working group has changed.
    SelectGroup { group: Number },
    /// Set up or join a call; with `talk`, ask for the floor too. Answered by `CallConnected` or `CallFailed`.
    Call { group: Number, kind: CallKind, encrypted: bool, talk: bool },
    /// End the call for everyone. Answered by `CallEnded` or `HangupRefused`.
    Hangup,
    /// Leave the call of this group, or cancel its set-up. Not answered.
    Leave { group: Number },
    /// Ask for the floor. Answered by `FloorGranted` or `FloorDenied`.
    RequestFloor,
    /// Release the floor, or cancel the request for it, once the earlier voice has been sent.
    ReleaseFloor,
    /// One packet of voice, in real time, in the form that `Ready` stated.
    Voice { packet: Vec<u8> },
    /// Send a `text` or a status `code`. Answered by `MessageResult` with the same `id`.
    Message { id: i32, to: Number, to_group: bool, text: Option<String>, code: Option<i32> },
    /// Report the last known position, which is not `valid` if it is stale.
    Report { position: Option<Position>, valid: bool, time: SystemTime },
    /// The answer to `Control`: whether its token was valid and the order is stored.
    ControlResult { accepted: bool },
    /// Never sent. Apps cannot name it, so they must have a default case.
    Other,
}

/// What the radio module tells the terminal. A `cause` is a code of table C.1.
#[derive(Debug, Clone, uniffi::Enum)]
pub enum RadioEvent {
    /// The module has started, or has restarted and lost its state.
    Ready { capabilities: RadioCapabilities },
    /// The module cannot be reached. `Ready` follows when it is back.
    Fault { reason: String },
    /// The signal strength; absent out of coverage, which also ends the registration and any call.
    Signal { dbm: Option<i32> },
    /// The network wants the crypto module's proof (13.1.2).
    Challenge { challenge: Challenge },
    /// On the network. After a challenge, `confirmation` is the `TSConfCode`.
    Registered { confirmation: Option<Vec<u8>> },
    /// Off the network: refused, or removed by it.
    Unregistered { cause: Option<i32> },
    /// The module has joined someone else's call, leaving any other.
    IncomingCall { group: Number, kind: CallKind, encrypted: bool, caller: Option<Number> },
    /// Our `Call` is up.
    CallConnected,
    /// Our `Call` was refused.
    CallFailed { cause: Option<i32> },
    /// The call has ended.
    CallEnded { cause: Option<i32> },
    /// The network refused our `Hangup`; the call continues.
    HangupRefused,
    /// We may talk.
    FloorGranted,
    /// We may not talk.
    FloorDenied,
    /// We must stop talking.
    FloorRevoked,
    /// Someone else is talking.
    FloorTaken { number: Option<Number> },
    /// Nobody is talking.
    FloorIdle,
    /// One packet of the talker's voice. `sequence` counts packets, lost ones too; its low 16 bits are used.
    Voice { sequence: i32, packet: Vec<u8> },
    /// A `text` or a status `code` has arrived; `group` is set if it was sent to one.
    Message { from: Number, group: Option<Number>, text: Option<String>, code: Option<i32> },
    /// The result of the `Message` command with this `id`.
    MessageResult { id: i32, delivered: bool },
    /// The network wants a position now.
    PositionRequest,
    /// Dynamic regrouping; with `replace`, these changes replace the whole list.
    Regroup { replace: bool, changes: Vec<GroupChange> },
    /// A stun, kill or revive with its token. Answered by `ControlResult`.
    Control { order: ControlOrder, token: Vec<u8> },
}

/// What a radio module can do.
#[derive(Debug, Clone, uniffi::Record)]
pub struct RadioCapabilities {
    /// The SDP name of the vocoder whose frames it carries, one to a packet.
    /// Absent for PCM: 20 ms to a packet, 8000 Hz, 16 bits, big-endian.
    #[uniffi(default = None)]
    pub vocoder: Option<String>,
    /// Whether it carries end-to-end encrypted frames unchanged.
    #[uniffi(default = false)]
    pub carries_encrypted_voice: bool,
    /// The longest text that it sends, in UTF-16 code units, if it has a limit of its own.
    #[uniffi(default = None)]
    pub max_text: Option<i32>,
    /// What it cannot do.
    #[uniffi(default = [])]
    pub lacks: Vec<RadioFeature>,
}

/// One step of a dynamic regrouping (table 15). There will be no others.
#[derive(Debug, Clone, uniffi::Enum)]
pub enum GroupChange {
    Add { number: Number, name: String },
    Remove { number: Number },
    Rename { number: Number, name: String },
}

pub(crate) struct HostRadio(pub(crate) Arc<dyn FfiRadio>);

impl radio::Radio for HostRadio {
    fn start(&mut self, events: radio::RadioEvents) -> Result<(), RadioError> {
        Ok(self.0.start(Arc::new(FfiRadioEvents(events)))?)
    }

    fn command(&mut self, command: radio::RadioCommand) -> Result<(), RadioError> {
        Ok(self.0.command(command.into())?)
    }
}

impl Drop for HostRadio {
    fn drop(&mut self) {
        or_log("radio", self.0.stop());
    }
}

impl From<radio::RadioCommand> for RadioCommand {
    fn from(command: radio::RadioCommand) -> Self {
        match command {
            radio::RadioCommand::Register { number, group } => Self::Register { number, group },
            radio::RadioCommand::Deregister => Self::Deregister,
            radio::RadioCommand::Proof(code) => Self::Proof { code },
            radio::RadioCommand::SelectGroup(group) => Self::SelectGroup { group },
            radio::RadioCommand::Call { group, kind, encrypted, talk } => {
                Self::Call { group, kind, encrypted, talk }
            }
            radio::RadioCommand::Hangup => Self::Hangup,
            radio::RadioCommand::Leave(group) => Self::Leave { group },
            radio::RadioCommand::RequestFloor => Self::RequestFloor,
            radio::RadioCommand::ReleaseFloor => Self::ReleaseFloor,
            radio::RadioCommand::Voice(packet) => Self::Voice { packet },
            radio::RadioCommand::Message { id, to, to_group, content } => {
                let (text, code) = match content {
                    epoc::Content::Text(text) => (Some(text), None),
                    epoc::Content::Status(code) => (None, Some(code.into())),
                    _ => (None, None),
                };
                Self::Message { id: id.cast_signed(), to, to_group, text, code }
            }
            radio::RadioCommand::Position(radio::PositionReport {
                position, valid, time, ..
            }) => Self::Report { position: position.to_host(), valid, time },
            radio::RadioCommand::ControlResult { accepted } => Self::ControlResult { accepted },
            _ => Self::Other,
        }
    }
}

impl TryFrom<RadioEvent> for radio::RadioEvent {
    type Error = EpocError;

    fn try_from(event: RadioEvent) -> Result<Self, EpocError> {
        use RadioEvent as E;
        let why = |code: Option<i32>| {
            code.map(|code| narrow::<u8>("a cause", code).map(epoc::Cause::from)).transpose()
        };
        Ok(match event {
            E::Ready { capabilities } => radio::RadioEvent::Ready(capabilities.try_into()?),
            E::Fault { reason } => radio::RadioEvent::Fault(reason),
            E::Signal { dbm } => {
                radio::RadioEvent::Signal(dbm.map(|dbm| narrow("a signal", dbm)).transpose()?)
            }
            E::Challenge { challenge } => radio::RadioEvent::Challenge(challenge.try_into()?),
            E::Registered { confirmation } => radio::RadioEvent::Registered { confirmation },
            E::Unregistered { cause } => radio::RadioEvent::Unregistered(why(cause)?),
            E::IncomingCall { group, kind, encrypted, caller } => {
                radio::RadioEvent::IncomingCall { group, kind, encrypted, caller }
            }
            E::CallConnected => radio::RadioEvent::CallConnected,
            E::CallFailed { cause } => radio::RadioEvent::CallFailed(why(cause)?),
            E::CallEnded { cause } => radio::RadioEvent::CallEnded(why(cause)?),
            E::HangupRefused => radio::RadioEvent::HangupRefused,
            E::FloorGranted => radio::RadioEvent::FloorGranted,
            E::FloorDenied => radio::RadioEvent::FloorDenied,
            E::FloorRevoked => radio::RadioEvent::FloorRevoked,
            E::FloorTaken { number } => radio::RadioEvent::FloorTaken(number),
            E::FloorIdle => radio::RadioEvent::FloorIdle,
            E::Voice { sequence, packet } => {
                radio::RadioEvent::Voice { sequence: sequence as u16, data: packet }
            }
            E::Message { from, group, text, code } => {
                let content = match (text, code) {
                    (Some(text), None) => epoc::Content::Text(text),
                    (None, Some(code)) => epoc::Content::Status(narrow("a status code", code)?),
                    _ => return Err(EpocError::invalid("a message has either a text or a code")),
                };
                radio::RadioEvent::Message { from, group, content }
            }
            E::MessageResult { id, delivered } => {
                radio::RadioEvent::MessageResult { id: id.cast_unsigned(), delivered }
            }
            E::PositionRequest => radio::RadioEvent::PositionRequest,
            E::Regroup { replace, changes } => radio::RadioEvent::Regroup {
                replace,
                changes: changes.into_iter().map(Into::into).collect(),
            },
            E::Control { order, token } => {
                radio::RadioEvent::Control { order: order.into(), token }
            }
        })
    }
}

impl TryFrom<RadioCapabilities> for radio::RadioCapabilities {
    type Error = EpocError;

    fn try_from(given: RadioCapabilities) -> Result<Self, EpocError> {
        let mut capabilities = Self::default();
        capabilities.vocoder = given.vocoder;
        capabilities.lacks = given.lacks;
        capabilities.carries_encrypted_voice = given.carries_encrypted_voice;
        capabilities.max_text =
            given.max_text.map(|most| narrow("the longest text", most)).transpose()?;
        Ok(capabilities)
    }
}

impl From<GroupChange> for radio::GroupChange {
    fn from(change: GroupChange) -> Self {
        match change {
            GroupChange::Add { number, name } => {
                radio::GroupChange::Add(epoc::Entry::new(number, name))
            }
            GroupChange::Remove { number } => radio::GroupChange::Remove(number),
            GroupChange::Rename { number, name } => {
                radio::GroupChange::Rename(epoc::Entry::new(number, name))
            }
        }
    }
}
