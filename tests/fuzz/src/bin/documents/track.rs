//! The `epoc` command's NMEA and GPX readers, with the items that they need from their parent module.

#[path = "../../../../../demo-cli/src/position/gpx.rs"]
mod gpx;
#[allow(dead_code)]
#[path = "../../../../../demo-cli/src/position/nmea.rs"]
mod nmea;

use std::time::Duration;

const UNTIMED_STEP: Duration = Duration::from_secs(1);

struct Step {
    #[allow(dead_code)]
    after: Duration,
    position: epoc::Position,
}

pub(crate) fn read(text: &str) {
    // The fuzzer would seldom guess a checksum.
    let sentence = |line: &str| format!("${line}*{:02X}\n", line.bytes().fold(0, |a, b| a ^ b));
    let sentences: String = text.lines().map(sentence).collect();
    let tracks = [gpx::track(text), nmea::track(text), nmea::track(&sentences)];
    for step in tracks.into_iter().flatten().flatten() {
        step.position.check().expect("a track holds only positions that the terminal takes");
    }
}
