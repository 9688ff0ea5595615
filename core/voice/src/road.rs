//! The interface of the road. Its workings follow.
#![allow(missing_docs, unused_variables)]

use std::{sync::Arc, time::Instant};

use epoc_audio::Codecs;
use epoc_crypto::CryptoModule;
use epoc_engine::voice::{VoiceOrder, VoiceReport};

#[derive(Debug, Clone)]
pub struct RoadSettings {
    pub codecs: Codecs,
    pub processing: bool,
    pub tones: bool,
    /// The loudspeaker's gain: 1 leaves samples as they are; at most 8.
    pub volume: f32,
}

/// Recent peaks, from 0 to 1 of full scale.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Levels {
    pub microphone: f32,
    pub speaker: f32,
}

pub struct Road;

impl Road {
    pub fn new(settings: RoadSettings, crypto: Option<Arc<dyn CryptoModule>>) -> Self {
        Self
    }
    pub fn handle_order(&mut self, now: Instant, order: VoiceOrder) {}
    pub fn handle_microphone(&mut self, now: Instant, samples: &[i16]) {}
    pub fn handle_microphone_failure(&mut self, reason: String) {}
    pub fn fill_speaker(&mut self, now: Instant, out: &mut [i16]) {
        out.fill(0)
    }
    pub fn handle_timeout(&mut self, now: Instant) {}
    pub fn poll_timeout(&self) -> Option<Instant> {
        None
    }
    pub fn poll_report(&mut self) -> Option<VoiceReport> {
        None
    }
    pub fn wants_microphone(&self) -> bool {
        false
    }
    pub fn wants_speaker(&self) -> bool {
        false
    }
    /// Whether `fill_speaker` would give only zeros until the next order, `replay` or microphone input.
    pub fn is_silent(&self) -> bool {
        true
    }
    /// Plays a received burst again: 0 is the last one.
    pub fn replay(&mut self, back: usize) -> bool {
        false
    }
    pub fn set_volume(&mut self, volume: f32) {}
    pub fn levels(&self) -> Levels {
        Levels::default()
    }
}
