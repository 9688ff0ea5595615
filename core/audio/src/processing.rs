//! Noise suppression and automatic gain control (AGC) for the microphone.

use crate::pcm::millis;

/// The samples that are processed at a time.
pub const BLOCK: usize = millis(10);

/// Suppresses noise and controls the gain, with a delay of less than one [`BLOCK`]. Without the
/// `processing` feature it leaves speech unchanged.
pub struct Processor {
    #[cfg(feature = "processing")]
    stages: Box<sonora::AudioProcessing>,
}

#[cfg(feature = "processing")]
impl Default for Processor {
    fn default() -> Self {
        use sonora::config::{AdaptiveDigital, GainController2};

        // A handset is held to the mouth, so far less gain is needed than across a desk.
        let gain = AdaptiveDigital { initial_gain_db: 3.0, max_gain_db: 24.0, ..<_>::default() };
        let config = sonora::Config {
            high_pass_filter: Some(<_>::default()),
            noise_suppression: Some(<_>::default()),
            gain_controller2: Some(GainController2 {
                adaptive_digital: Some(gain),
                ..<_>::default()
            }),
            ..<_>::default()
        };
        let stream = sonora::StreamConfig::new(crate::pcm::SAMPLE_RATE, 1);
        let builder = sonora::AudioProcessing::builder().config(config);
        Self { stages: Box::new(builder.capture_config(stream).render_config(stream).build()) }
    }
}

#[cfg(not(feature = "processing"))]
impl Default for Processor {
    fn default() -> Self {
        tracing::info!("built without gain control and noise suppression");
        Self {}
    }
}

impl Processor {
    /// Processes the next block in place.
    #[cfg(feature = "processing")]
    pub fn process(&mut self, block: &mut [i16; BLOCK]) {
        let mut cleaned = [0; BLOCK];
        if self.stages.process_capture_i16(block, &mut cleaned).is_ok() {
            *block = cleaned;
        }
    }

    /// Leaves the block as it is.
    #[cfg(not(feature = "processing"))]
    pub fn process(&mut self, _block: &mut [i16; BLOCK]) {}
}
