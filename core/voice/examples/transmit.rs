//! Speaks into one pipeline and listens at another, over a link that loses packets, in virtual time.
//!
//! `transmit CODEC PARAMETERS LOSS_PERCENT SEED < spoken.pcm > heard.pcm`, both 16-bit
//! little-endian mono at 8000 Hz. `scripts/speech-quality.py` scores the result.

use std::{
    error::Error,
    io::{Read, Write, stdin, stdout},
    time::{Duration, Instant},
};

use epoc_audio::{Codecs, pcm};
use epoc_engine::voice::{BurstId, Coding, Packet, VoiceOrder, VoiceReport};
use epoc_voice::{MediaPipeline, PipelineSettings};

const CHUNK: usize = pcm::millis(10);

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [codec, parameters, loss, seed] = &arguments[..] else {
        return Err("usage: transmit CODEC PARAMETERS LOSS_PERCENT SEED".into());
    };
    let (loss, mut rng) = (loss.parse::<f64>()? / 100.0, fastrand::Rng::with_seed(seed.parse()?));
    let mut format = Codecs::new().offer(codec)?;
    format.parameters.clone_from(parameters);
    let ticks_per_ms = format.clock_rate / 1000;
    let coding = Coding { format, protection: None };
    let mut bytes = Vec::new();
    stdin().read_to_end(&mut bytes)?;
    let spoken: Vec<_> = bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect();

    let settings =
        PipelineSettings { processing: false, tones: false, ..PipelineSettings::default() };
    let (mut talker, mut listener) =
        (MediaPipeline::new(settings.clone(), None), MediaPipeline::new(settings, None));
    let mut now = Instant::now();
    listener.handle_order(now, VoiceOrder::Listen(coding.clone()));
    talker.handle_order(now, VoiceOrder::Capture(BurstId(1)));
    talker.handle_order(now, VoiceOrder::Send { coding, from: Duration::ZERO });

    let (mut sent, mut heard) = (0u32, Vec::new());
    let tail = std::iter::repeat_n(&[0; CHUNK][..], 20);
    for chunk in spoken.chunks(CHUNK).chain(tail) {
        now += pcm::duration(CHUNK);
        talker.handle_microphone(now, chunk);
        while let Some(report) = talker.poll_report() {
            let VoiceReport::Frame(frame) = report else {
                return Err(format!("{report:?}").into());
            };
            let packet = Packet {
                arrival: now,
                ssrc: 1,
                sequence: sent as u16,
                timestamp: sent * frame.length.as_millis() as u32 * ticks_per_ms,
                marker: sent == 0,
                payload: frame.payload,
            };
            sent += 1;
            if rng.f64() >= loss {
                listener.handle_order(now, VoiceOrder::Play(packet));
            }
        }
        let mut played = [0; CHUNK];
        listener.fill_speaker(now, &mut played);
        heard.extend(played.into_iter().flat_map(i16::to_le_bytes));
    }
    Ok(stdout().write_all(&heard)?)
}
