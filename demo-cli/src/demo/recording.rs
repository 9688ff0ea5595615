//! What the first talker says.

use std::{path::Path, time::Duration};

use super::sound;
use crate::failure::Failure;

/// The demo plays it twice, in real time.
const MAX_MINUTES: u64 = 10;
const WORDS: &str = "The east bridge is closed,\nso take the river road to the school.";
/// Those words from `espeak-ng -v en-us`, as 16-bit little-endian mono at 8000 Hz.
const SENTENCE: &[u8] = include_bytes!("../../assets/sentence.pcm");

pub(crate) struct Recording {
    pub(crate) pcm: Vec<i16>,
    /// The description that the demo prints.
    pub(super) title: String,
    /// Whether the user supplied it. Such a recording is sent with no processing and no tones.
    pub(super) is_user_supplied: bool,
}

impl Recording {
    pub(crate) fn built_in() -> Self {
        let pcm = SENTENCE.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect();
        Self {
            pcm,
            title: format!("says, in a synthetic voice: \"{WORDS}\""),
            is_user_supplied: false,
        }
    }

    pub(super) fn load(path: &Path) -> Result<Self, Failure> {
        let refuse = |why: String| Failure::input(format!("cannot use {}: {why}", path.display()));
        let pcm = epoc_audio::io::read_wav(path).map_err(|error| refuse(error.to_string()))?;
        let length = sound::duration(pcm.len());
        if pcm.is_empty() {
            return Err(refuse("it holds no sound: record it again".into()));
        } else if length > Duration::from_secs(60 * MAX_MINUTES) {
            return Err(refuse(format!("the demo takes at most {MAX_MINUTES} minutes: cut it")));
        }
        let title = format!("plays {}, {:.1} s long", path.display(), length.as_secs_f32());
        Ok(Self { pcm, title, is_user_supplied: true })
    }

    pub(super) fn length(&self) -> Duration {
        sound::duration(self.pcm.len())
    }
}
