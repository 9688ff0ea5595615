//! Tests of the codecs, with whole packets.
#![allow(clippy::unwrap_used)]

mod built_in;
mod outside;
mod registry;

use std::time::Duration;

use epoc_audio::Codecs;
use epoc_wire::media::Format;

fn format(codecs: &Codecs, name: &str, parameters: &str, packet_time: u64) -> Format {
    let offer = if name == "L16" { Codecs::linear() } else { codecs.offer(name).unwrap() };
    Format {
        parameters: parameters.into(),
        packet_time: Duration::from_millis(packet_time),
        ..offer
    }
}

/// 480 ms of harmonics with a gliding pitch, above the frequencies at which high-pass filters shift
/// the phase.
fn voice() -> Vec<i16> {
    let sample = |at: u16| {
        let time = f32::from(at) / 8000.0;
        let phase = std::f32::consts::TAU * (120.0 + 40.0 * time) * time;
        (3..12u8).map(f32::from).map(|k| 9000.0 * (k * phase).sin() / k).sum::<f32>() as i16
    };
    (0..3840).map(sample).collect()
}

/// The best correlation of two waveforms, from -1 to 1, if `heard` lags by up to 10 ms.
fn correlation(spoken: &[i16], heard: &[i16]) -> f64 {
    let dot = |a: &[i16], b: &[i16]| {
        a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>()
    };
    let energy = (dot(spoken, spoken) * dot(heard, heard)).sqrt();
    (0..80).map(|lag| dot(spoken, &heard[lag..]) / energy).fold(-1.0, f64::max)
}
