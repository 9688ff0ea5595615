//! One entry of the codec registry: a vocoder, its properties, and the limits on them.

use std::{fmt, sync::Arc, time::Duration};

use epoc_wire::media::Format;

use super::waveform;
use crate::{Vocoder, VocoderError, pcm};

/// The largest payload that we send, in bytes. It fits the MTU of any path.
pub(super) const MAX_PAYLOAD: usize = 1280;
const MAX_FRAME_SIZE: usize = 1200;
const MAX_FRAME_MILLIS: u32 = 120;
const DEFAULT_PACKET_TIME: Duration = Duration::from_millis(20);
const MAX_PACKET_TIME: Duration = Duration::from_millis(80);

/// A vocoder and its properties. They are read once, so that they cannot change later.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) vocoder: Arc<dyn Vocoder>,
    pub(super) name: Arc<str>,
    offered_parameters: Arc<str>,
    pub(super) clock_rate: u32,
    pub(super) frame_length: Duration,
    pub(super) frame_size: Option<usize>,
}

impl Entry {
    pub(super) fn of(vocoder: Arc<dyn Vocoder>) -> Self {
        Self {
            name: vocoder.name().into(),
            offered_parameters: vocoder.parameters().into(),
            clock_rate: vocoder.clock_rate(),
            frame_length: vocoder.frame_length(),
            frame_size: vocoder.frame_size(),
            vocoder,
        }
    }

    pub(super) fn check(&self) -> Result<(), VocoderError> {
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-_.+".contains(c);
        let in_parameters = |c: char| c == ' ' || c.is_ascii_graphic();
        let is_length = |millis: u32| self.frame_length == Duration::from_millis(millis.into());
        let fault = if !(1..=32).contains(&self.name.len()) || !self.name.chars().all(in_name) {
            "needs a name of 1 to 32 letters, digits, '-', '_', '.' or '+'".into()
        } else if self.name.eq_ignore_ascii_case(waveform::LINEAR) {
            "needs another name: that one is kept for the radio".into()
        } else if !(5..=MAX_FRAME_MILLIS).any(is_length) {
            let length = self.frame_length;
            format!("has frames of {length:?}: use whole milliseconds from 5 to {MAX_FRAME_MILLIS}")
        } else if let Some(size) = self.frame_size.filter(|n| !(1..=MAX_FRAME_SIZE).contains(n)) {
            format!("has frames of {size} bytes: use 1 to {MAX_FRAME_SIZE}")
        } else if !(1000..=192_000).contains(&self.clock_rate) {
            format!("has a clock of {} Hz: use 1000 to 192000", self.clock_rate)
        } else if self.offered_parameters.len() > 200
            || !self.offered_parameters.chars().all(in_parameters)
        {
            "needs parameters of at most 200 printable ASCII characters".into()
        } else {
            return Ok(());
        };
        Err(VocoderError::new(format!("the vocoder {:?} {fault}", self.name)))
    }

    pub(super) fn format(&self) -> Format {
        Format {
            name: self.name.to_string(),
            clock_rate: self.clock_rate,
            parameters: self.offered_parameters.to_string(),
            packet_time: pcm::duration(self.packet_samples(DEFAULT_PACKET_TIME)),
        }
    }

    /// The samples in one packet: as many whole frames as fit the packet time and [`MAX_PAYLOAD`],
    /// but at least one frame.
    pub(super) fn packet_samples(&self, packet_time: Duration) -> usize {
        let frame = pcm::samples(self.frame_length);
        let wanted = if packet_time.is_zero() { DEFAULT_PACKET_TIME } else { packet_time };
        let frames = pcm::samples(wanted.min(MAX_PACKET_TIME)) / frame;
        frame * frames.clamp(1, MAX_PAYLOAD / self.frame_size.unwrap_or(1))
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
