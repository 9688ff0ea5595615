//! Internal to `epoc`: the road that voice takes between the engine and the audio devices.
//! No clock, thread or device: see [`Road`].
#![forbid(unsafe_code)]

mod level;
mod listener;
mod playout;
mod protection;
mod road;
mod talker;
mod tones;

pub use level::Levels;
pub use road::{Road, RoadSettings};

/// What the road has yet to tell the engine.
type Reports = std::collections::VecDeque<epoc_engine::voice::VoiceReport>;
