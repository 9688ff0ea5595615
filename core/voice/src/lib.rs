//! Internal to `epoc`: the road that voice takes between the engine and the audio devices.
#![forbid(unsafe_code)]

mod road;

pub use road::{Levels, Road, RoadSettings};
