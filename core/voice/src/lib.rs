//! Internal to `epoc`: the media pipeline between the engine and the audio devices. It has no
//! clock, thread or device: see [`MediaPipeline`].
#![forbid(unsafe_code)]

mod level;
mod mixer;
mod pipeline;
mod playout;
mod protection;
mod receiver;
mod replay;
mod sender;
mod tones;

pub use level::Levels;
pub use pipeline::{MediaPipeline, PipelineSettings};

/// The reports that wait for the engine.
type Reports = std::collections::VecDeque<epoc_engine::voice::VoiceReport>;
