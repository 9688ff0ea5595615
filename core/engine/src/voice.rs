//! The messages between the engine and the media pipeline.
//!
//! The pipeline captures, encodes, buffers and plays. Only the engine decides whether a frame may leave.

use std::time::{Duration, Instant};

use epoc_crypto::Scope;
use epoc_wire::{
    Number,
    media::{Bytes, Format},
};
use serde::Serialize;

/// One stretch of our own speech, from a key press until it is sent or thrown away.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct BurstId(pub u32);

/// How a call's voice is coded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Coding {
    /// The codec.
    pub format: Format,
    /// Set if every packet is encrypted end to end.
    pub protection: Option<Scope>,
}

/// What the engine asks of the pipeline.
#[derive(Debug, Clone, PartialEq)]
pub enum VoiceOrder {
    /// Open the microphone and keep what it hears. A new id starts empty; the current one is continued.
    Capture(BurstId),
    /// Close the microphone, and pad the last frame. `Drained` follows once all the speech has been sent.
    StopCapture,
    /// Send what was captured from `from` on, at speaking pace, catching up in the pauses.
    /// `from` may lie up to [`RESEND_SPAN`] before what was already sent.
    Send {
        /// How to code it.
        coding: Coding,
        /// A time within the burst's captured speech.
        from: Duration,
    },
    /// Stop sending, but go on capturing.
    Hold,
    /// The burst is over: close the microphone and forget what it heard.
    Discard,
    /// As `Discard`, but keep the speech in place of what was kept before.
    Keep,
    /// Begin a burst of the kept speech, with the microphone closed.
    Recall(BurstId),
    /// Forget the kept speech.
    EraseKept,
    /// A call is up: open the loudspeaker. If one was up already, its buffered speech is still played.
    Listen(Coding),
    /// The call is over: play what is buffered, then close the loudspeaker.
    StopListening,
    /// The packets that follow are this talker's. Some may have come already.
    Talker(Option<Number>),
    /// The floor is shared, and these talk now. Until the next `Talker`, streams are played together.
    Mix(Vec<Voice>),
    /// Every talker has finished. Late packets may still come, and are played.
    TalkerDone,
    /// A packet of the call's voice.
    Play(Packet),
    /// The packets that follow go on with the burst, in another numbering or coding. It is still one burst.
    Splice,
    /// Packets of the latest burst never came, and those that did cannot show it.
    Lost(Loss),
    /// Sound a tone, unless tones are off.
    Tone(Tone),
    /// Fall silent at once, dropping what is buffered.
    Silence,
    /// Forget the bursts kept for replay.
    EraseReplay,
}

/// The most speech that is sent again without the user asking. More would keep the listeners waiting.
pub const RESEND_SPAN: Duration = Duration::from_secs(10);

/// One of several talkers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Voice {
    /// Their stream, if the network names it.
    pub ssrc: Option<u32>,
    /// Their number, if the network names it.
    pub number: Option<Number>,
}

/// Packets that are to be counted as lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Loss {
    /// Who spoke, if known.
    pub talker: Option<Number>,
    /// Before the last packet that came.
    pub within: u32,
    /// After it, judging by the time. They do not count if the talker's silence is being suppressed.
    pub tail: u32,
}

/// Received voice.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// When it arrived.
    pub arrival: Instant,
    /// The stream that it belongs to.
    pub ssrc: u32,
    /// Its RTP sequence number.
    pub sequence: u16,
    /// Its RTP timestamp, in units of the format's clock rate.
    pub timestamp: u32,
    /// Its RTP marker.
    pub marker: bool,
    /// Coded, and perhaps encrypted, speech.
    pub payload: Bytes,
}

/// The signals that radio users expect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    /// Go ahead.
    TalkPermit,
    /// Nobody is hearing you.
    Deny,
    /// The talk time is nearly over.
    TalkTimeWarning,
    /// The talk time is over.
    TimeOut,
    /// An emergency call has begun.
    Emergency,
}

/// What the pipeline tells the engine.
#[derive(Debug, Clone, PartialEq)]
pub enum VoiceReport {
    /// A packet's worth of our speech, due now.
    Frame(Frame),
    /// The microphone is closed and the burst's last frame has been reported.
    Drained(BurstId),
    /// The burst cannot go on (microphone, vocoder or crypto module), for this reason.
    CaptureFailed(BurstId, String),
    /// Something else that the app should know, such as a lost loudspeaker. It is reported once, not for each frame.
    Fault(String),
    /// Encrypted voice could not be decrypted, and was not played. It is reported once for each burst.
    Undecipherable(String),
    /// A received burst has been played to its end.
    Heard(BurstStatistics),
}

/// Coded speech, ready to leave.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    /// The burst that it belongs to.
    pub burst: BurstId,
    /// Counts the burst's `Send` orders from 1, so that a frame coded for an earlier order can be dropped.
    pub pass: u32,
    /// Where it ends within the burst's captured speech.
    pub end: Duration,
    /// How much speech it holds.
    pub length: Duration,
    /// Coded, and perhaps encrypted, speech.
    pub payload: Bytes,
}

/// The quality of a received burst.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BurstStatistics {
    /// Who spoke, if known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<Number>,
    /// How long it played.
    pub duration_ms: u32,
    /// Packets that arrived in time.
    pub packets: u32,
    /// Packets that never arrived.
    pub lost: u32,
    /// Packets that arrived too late to play.
    pub late: u32,
    /// Speech that packet loss concealment (PLC) made in place of those.
    pub concealed_ms: u32,
    /// The spread of arrival times.
    pub jitter_ms: u32,
    /// The mean time from a packet's arrival to its playing.
    pub delay_ms: u32,
}
