//! The interface of every codec, whether built in or supplied by an integrator (clause 11).

use std::time::Duration;

/// A speech codec. It codes 16-bit mono samples at 8000 Hz.
///
/// A vocoder with frames of one size needs only the required methods: the terminal negotiates it
/// under its name, packs its frames back to back, and conceals lost ones.
///
/// Each encoder and decoder serves one burst, on a thread of its own. If a call fails, panics or
/// takes over 500 ms, that frame is lost and the terminal keeps running.
pub trait Vocoder: Send + Sync + 'static {
    /// Its encoding name in SDP, which is also its name in the configuration, in any letter case.
    fn name(&self) -> &str;

    /// How much speech one frame holds: whole milliseconds, from 5 to 120.
    fn frame_length(&self) -> Duration;

    /// The bytes in one frame, from 1 to 1200.
    ///
    /// `None` says that it has a payload format of its own. Its encoders and decoders are then
    /// handed whole packets, and it must implement [`samples_in`](Self::samples_in).
    fn frame_size(&self) -> Option<usize>;

    /// Opens an encoder for the agreed `a=fmtp` parameters.
    fn encoder(&self, parameters: &str) -> Result<Box<dyn Encoder>, VocoderError>;

    /// Opens a decoder for the agreed `a=fmtp` parameters.
    fn decoder(&self, parameters: &str) -> Result<Box<dyn Decoder>, VocoderError>;

    /// The `a=fmtp` parameters to offer.
    fn parameters(&self) -> &str {
        ""
    }

    /// Its RTP timestamp units per second.
    fn clock_rate(&self) -> u32 {
        8000
    }

    /// For a payload format of its own: how many samples a packet holds, or `None` if it is malformed.
    fn samples_in(&self, _parameters: &str, _packet: &[u8]) -> Option<usize> {
        None
    }
}

/// Codes one burst of speech for a [`Vocoder`].
pub trait Encoder: Send {
    /// Codes one frame of `speech` into `coded`, and returns how many bytes it wrote.
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError>;

    /// Passes it the last packet received in this call, which may request another bit rate.
    fn adapt(&mut self, _received: &[u8]) {}
}

/// Decodes one burst of speech for a [`Vocoder`].
pub trait Decoder: Send {
    /// Decodes one frame, filling all of `speech`.
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError>;

    /// Conceals a lost frame by filling `speech` (PLC). `next` is the following frame, if it has
    /// arrived.
    ///
    /// Returns `false` to leave it to the terminal, which repeats the last pitch period.
    fn conceal(&mut self, _next: Option<&[u8]>, _speech: &mut [i16]) -> Result<bool, VocoderError> {
        Ok(false)
    }

    /// Whether the talker has paused and sends almost nothing (DTX), so that
    /// [`conceal`](Self::conceal) gives comfort noise.
    fn in_pause(&self) -> bool {
        false
    }
}

/// Why a [`Vocoder`] could not do its work.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct VocoderError(String);

impl VocoderError {
    /// An error with this explanation, which the app is shown.
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}
