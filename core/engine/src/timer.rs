//! Every timer of the engine, by name.
//!
//! A deadline is stored in the state that it belongs to, so it cannot outlive that state. Each part
//! enters its deadlines in the [`TimerTable`] in its `timers` method.

use std::time::Instant;

use smallvec::SmallVec;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Timer {
    /// The crypto module has not answered a task (13.2).
    CryptoModule,
    /// Try again to erase the keys (9.2.10).
    EraseRetry,
    /// Try again to store what could not be stored.
    StoreRetry,
    /// The storage has not finished a write.
    StoreWatchdog,

    /// Retransmit a SIP message, or end its transaction (RFC 3261, 17).
    SipTransaction,
    /// Refresh the registration, or try again after a failure (9.2.1).
    Register,
    /// The lookup of a server has taken long enough to try another, or its earlier addresses.
    ServerLookup,
    /// A REGISTER has been unanswered for long enough to try the next server, or to tell the app.
    RegisterSilence,
    /// The registration has expired.
    RegistrationExpiry,
    /// Send a heartbeat (9.2.2).
    Heartbeat,
    /// The server has been silent for so long that we register again.
    HeartbeatTimeout,
    /// Send a re-INVITE.
    ReInvite,
    /// Ask whether the server still has a call that shows no sign of life.
    CallCheck,
    /// Nobody has talked for the call's `InactiveTime` (9.2.4).
    CallInactivity,
    /// Send an RTCP report and a NAT keep-alive.
    RtcpReport,
    /// Send a sender report, so that the server reports on our voice.
    ReportProbe,
    /// Retransmit a floor Release or Request (T10, T11).
    FloorRetransmit,
    /// The talker's voice has stopped, and no Idle has come (T13).
    EndOfSpeech,

    /// Try again to register on the radio network (13.1.2).
    RadioRegister,
    /// The radio module has not answered a `Call` or a `Hangup`.
    RadioCall,
    /// The radio module has not reported the result of a message.
    RadioMessage,
    /// Ask the radio module how much of our voice it has received.
    RadioCheck,

    /// The server has been silent for long enough to switch to the radio (6 d).
    ServerSilence,
    /// Our floor message or our voice has had no answer for long enough to switch bearer (6 d).
    MediaSilence,
    /// The preferred bearer has worked for long enough to switch back to it (6 d).
    Probation,
    /// Judge a call, or voice, that has come on the standby bearer only (6 d).
    MissingTraffic,

    /// Take a call that has come on the standby bearer only.
    StandbyCall,
    /// Stop waiting for one bearer's copy of a burst, and play the other's or count the loss.
    StandbyVoice,
    /// Stop waiting for the standby's copy of a call that has ended.
    StandbyTail,
    /// The floor is taken and no voice comes, so open the media ports again or send a re-INVITE.
    VoiceRepair,

    /// Our press has not been granted (9.2.5).
    Grant,
    /// No frame has come from the microphone while we hold the floor.
    FrameWatchdog,
    /// Stop waiting for proof that our finished burst was delivered.
    DeliveryConfirmation,
    /// Warn the talker that nobody hears them.
    DeliveryWarning,
    /// Warn that the talk time is nearly over.
    TalkTimeWarning,
    /// The talk time is over.
    TalkLimit,

    /// Send a message again after a temporary failure (9.2.6).
    MessageRetry,
    /// A message's result has waited long enough for the disk.
    MessageResult,
    /// Show a message that has not been found to be a copy.
    MessageCopy,

    /// Fetch the user configuration (9.2.3.1).
    DirectoryFetch,
    /// The next page of a regrouping has not come (9.2.3.4).
    RegroupPage,
    /// Store and announce the regrouping that has come so far.
    DirectoryPublish,

    /// The dispatcher's reporting rule has expired (9.2.8).
    LocationRule,
    /// Send a periodic position report (9.2.8.4).
    LocationReport,
    /// A timer of the location uplink that has its own stream.
    LocationStream,

    /// Closing has waited long enough for speech that is still being sent.
    Close,
    /// Continue a reconciliation that reached its limit of rounds.
    Reconcile,
}

/// The timers that are running. Filling it does not allocate.
#[derive(Default)]
pub(crate) struct TimerTable(SmallVec<[(Timer, Instant); 32]>);

impl TimerTable {
    /// Enters `timer`, if it has a deadline.
    pub(crate) fn set(&mut self, timer: Timer, deadline: impl Into<Option<Instant>>) {
        self.0.extend(deadline.into().map(|deadline| (timer, deadline)));
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.0.iter().map(|&(_, deadline)| deadline).min()
    }

    pub(crate) fn expired(&self, now: Instant) -> impl Iterator<Item = Timer> {
        self.0.iter().filter(move |(_, deadline)| *deadline <= now).map(|&(timer, _)| timer)
    }
}
