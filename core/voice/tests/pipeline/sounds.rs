//! Tones, volume, level meters and the microphone's processing.

use epoc_engine::voice::{BurstId, Tone::*, VoiceOrder::*};
use epoc_voice::{Levels, MediaPipeline, PipelineSettings};

use crate::{
    link::{Link, MS, coding, plain},
    rig::{amplitude, noise, send, tone},
};

fn talking(settings: PipelineSettings) -> Link {
    let mut link = Link::new(MediaPipeline::new(settings, None));
    link.order(Capture(BurstId(1)));
    link.order(send(coding("L16"), 0));
    link
}

#[test]
fn each_tone_is_distinct_and_reaches_only_the_loudspeaker() {
    let mut sounds = Vec::new();
    for tone in [TalkPermit, Deny, TalkTimeWarning, TimeOut, Emergency] {
        for tones in [true, false] {
            let mut link = talking(PipelineSettings { tones, ..plain() });
            link.order(Tone(tone));
            link.speak(&noise(1, 1000));
            link.wait(1);
            assert!(link.sent() == noise(1, 1000));
            assert!(!link.pipeline.wants_speaker());
            assert_eq!(link.sound().len() > 100 * MS, tones);
            sounds.push(link.sound().to_vec());
        }
    }
    sounds.sort();
    sounds.dedup();
    assert_eq!(sounds.len(), 6);
}

#[test]
fn the_talk_permit_waits_for_the_microphone() {
    let mut link = talking(PipelineSettings { tones: true, ..plain() });
    link.order(Tone(TalkPermit));
    link.wait(800);
    assert!(link.sound().is_empty());
    link.speak(&noise(1, 200));
    assert!(!link.sound().is_empty());
}

#[test]
fn a_talk_permit_after_the_release_is_not_saved_for_the_next_press() {
    let mut link = talking(PipelineSettings { tones: true, ..plain() });
    link.order(StopCapture);
    link.order(Tone(TalkPermit));
    link.wait(500);
    link.order(Capture(BurstId(2)));
    link.speak(&noise(1, 200));
    assert!(link.sound().is_empty());
}

#[test]
fn the_talk_permit_is_taken_out_of_the_word_spoken_over_it() {
    let echo_over_word = |processing| {
        let mut link = talking(PipelineSettings { tones: true, processing, ..plain() });
        link.order(Tone(TalkPermit));
        for (n, word) in tone(800.0, 300).chunks(10 * MS).enumerate() {
            // The microphone hears the loudspeaker at full strength, 100 ms later.
            let echo = |at: usize| {
                (10 * n * MS + at).checked_sub(100 * MS).map_or(0, |at| link.speaker[at])
            };
            let heard: Vec<_> = word.iter().enumerate().map(|(at, s)| s + echo(at)).collect();
            link.speak(&heard);
        }
        let beep = &link.sent()[120 * MS..190 * MS];
        assert!(amplitude(beep, 800.0) > 1000.0, "the word is gone");
        amplitude(beep, 1440.0) / amplitude(beep, 800.0)
    };
    let (with, without) = (echo_over_word(true), echo_over_word(false));
    assert!(with < without / 20.0, "{with} with, {without} without");
}

#[cfg(feature = "processing")]
#[test]
fn processing_lowers_steady_noise_and_lets_nothing_into_the_next_burst() {
    use epoc_audio::pcm::rms;

    let mut link = talking(PipelineSettings { processing: true, ..plain() });
    let hiss: Vec<_> = noise(1, 2000).iter().map(|sample| sample / 10).collect();
    link.speak(&[hiss.clone(), tone(800.0, 25)].concat());
    link.order(StopCapture);
    link.wait(100);
    let sent = link.sent();
    assert!(rms(&sent[1500 * MS..2000 * MS]) < rms(&hiss) / 2.0);
    assert!(amplitude(&sent[2020 * MS..2030 * MS], 800.0) > 4000.0, "the last sound is cut");

    link.reports.clear();
    link.order(Capture(BurstId(2)));
    link.order(send(coding("L16"), 0));
    link.speak(&[0; 30 * MS]);
    assert!(rms(&link.sent()) < 100.0, "{:?}", link.sent());
}

#[test]
fn volume_scales_and_limits_the_peaks() {
    let played = |volume| {
        let mut link = Link::listening();
        link.pipeline.set_volume(volume);
        let payload = crate::rig::linear(&[[100, -4000, 9000, 12_000]; 40].concat()).collect();
        link.deliver(0, epoc_engine::voice::Packet { payload, ..link.packet(0) });
        link.run_until_idle();
        link.speaker[20 * MS..][..4].to_vec()
    };
    assert_eq!(played(0.5), [50, -2000, 4500, 6000]);
    assert_eq!(played(f32::NAN), played(1.0));
    assert_eq!(played(-1.0), [0; 4]);
    let loud = played(4.0);
    assert_eq!(loud[..2], [400, -16_000]);
    assert!(25_000 < loud[2] && loud[2] < loud[3] && loud[3] < i16::MAX);
}

#[test]
fn meters_show_both_directions_and_return_to_zero() {
    let mut link = talking(plain());
    link.order(Listen(coding("L16")));
    link.deliver_packets(0, 0..10, 1);
    link.speak(&[16_384; 100 * MS]);
    let Levels { microphone, speaker, .. } = link.pipeline.levels();
    assert!((microphone - 0.5).abs() < 0.01 && (speaker - 0.27).abs() < 0.01);
    link.order(Discard);
    link.run_until_idle();
    assert_eq!(link.pipeline.levels(), Levels::default());
}
