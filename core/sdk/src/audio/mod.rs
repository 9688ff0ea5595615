//! Microphones, loudspeakers and vocoders, and the thread that drives them.

mod settings;

pub(crate) use settings::{AudioSettings, Input, Output};
