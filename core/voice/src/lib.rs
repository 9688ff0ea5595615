//! Internal to `epoc`: the pipeline that voice takes between the engine and the audio devices.
//! No clock, thread or device: see [`MediaPipeline`].
#![forbid(unsafe_code)]

mod level;
mod listener;
mod pipeline;
mod playout;
mod protection;
mod talker;
mod tones;

pub use level::Levels;
pub use pipeline::{MediaPipeline, PipelineSettings};

/// What the pipeline has yet to tell the engine.
type Reports = std::collections::VecDeque<epoc_engine::voice::VoiceReport>;
