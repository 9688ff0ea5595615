//! Internal to `epoc`: codecs, vocoder plug-ins, signal processing and audio devices.

mod codec;
mod guard;
pub mod io;
pub mod pcm;
pub mod pitch;
mod plc;
pub mod plugin;
pub mod processing;
mod vad;
mod vocoder;
pub mod watchdog;

pub use codec::{Codec, Codecs, MAX_PACKET_SAMPLES, PacketDecoder, PacketEncoder};
pub use guard::guarded;
pub use vad::VoiceActivityDetector;
pub use vocoder::{Decoder, Encoder, Vocoder, VocoderError};
