//! From the key press to the last frame.

use epoc_engine::voice::{BurstId, VoiceOrder::*, VoiceReport::*};

use crate::{
    link::{Link, MS, coding},
    rig::{FRAME, millis, noise, send},
};

const BURST: BurstId = BurstId(1);

fn pressed() -> Link {
    let mut link = Link::idle();
    link.order(Capture(BURST));
    link
}

fn granted() -> Link {
    let mut link = pressed();
    link.order(send(coding("L16"), 0));
    link
}

fn assert_paced(link: &Link) {
    let frames = link.frames();
    for (first, (start, _)) in frames.iter().enumerate() {
        for (count, (at, _)) in frames[first..].iter().enumerate() {
            assert!(20 * count <= at - start + 40, "{count} packets from {start} to {at} ms");
        }
    }
}

#[test]
fn a_frame_leaves_with_its_last_sample_and_the_last_one_is_padded() {
    let mut link = granted();
    let speech = noise(1, 1005);
    link.speak(&speech);
    link.order(StopCapture);
    assert!(!link.pipeline.wants_microphone());
    link.wait(1);
    let frames = link.frames();
    assert!(frames[..50].iter().all(|(at, frame)| millis(*at) == frame.end));
    assert_eq!(
        (frames[50].1.end, frames[50].1.length, frames[50].1.pass),
        (millis(1005), millis(20), 1)
    );
    assert_eq!(link.sent(), [speech, vec![0; 15 * MS]].concat());
    assert_eq!(link.reports.last().unwrap().1, Drained(BURST));
    assert_eq!(link.pipeline.poll_timeout(), None);
}

#[test]
fn chunks_of_any_size_pass_through_unchanged() {
    for chunk in [1, 7, 160, 333, 8000] {
        let mut link = granted();
        let speech = noise(1, 1000);
        for part in speech.chunks(chunk) {
            link.pipeline.handle_microphone(link.instant(link.now), part);
            link.wait(chunk / MS);
        }
        link.order(StopCapture);
        link.run_until_idle();
        link.wait(1);
        assert!(link.sent() == speech, "chunks of {chunk}");
    }
}

#[test]
fn words_before_the_grant_go_out_whole_at_speaking_pace() {
    let mut link = pressed();
    link.order_at(600, send(coding("L16"), 0));
    let speech = noise(1, 1200);
    link.speak(&speech);
    link.order(StopCapture);
    link.run_until_idle();
    assert!(link.sent() == speech);
    assert_eq!(link.frames()[0].0, 600);
    assert!((1740..=1780).contains(&link.frames()[59].0));
    assert_eq!(link.other_reports(), [&Drained(BURST)]);
    assert_paced(&link);
}

#[test]
fn the_backlog_is_caught_up_in_pauses_and_only_there() {
    let mut link = pressed();
    link.order_at(700, send(coding("L16"), 0));
    let background = |seed| noise(seed, 400).iter().map(|sample| sample / 100).collect();
    let speech: Vec<i16> = (0..6).flat_map(|n| [noise(n, 300), background(n)]).flatten().collect();
    link.speak(&speech);
    link.wait(1);
    let loud =
        |speech: &[i16]| speech.iter().copied().filter(|s| s.abs() > 100).collect::<Vec<_>>();
    assert!(loud(&link.sent()) == loud(&speech));
    let (at, last) = *link.frames().last().unwrap();
    assert_eq!(millis(at), last.end, "still behind");
    let pauses = link.sent().split(|s| s.abs() > 100).map(<[_]>::len).filter(|&n| n > 0).min();
    assert!(pauses >= Some(120 * MS));
    assert_paced(&link);
}

#[test]
fn silence_at_the_end_of_a_backlog_does_not_hold_the_floor() {
    let mut link = pressed();
    link.speak(&[noise(1, 200), vec![0; 1000 * MS]].concat());
    link.order(StopCapture);
    link.order(send(coding("L16"), 0));
    link.run_until_idle();
    assert!((10..=16).contains(&link.frames().len()));
    assert_eq!(link.frames().last().unwrap().1.end, millis(1200));
}

#[test]
fn a_late_wake_up_neither_bunches_packets_nor_slows_the_pace() {
    let mut link = pressed();
    link.speak(&noise(1, 2000));
    link.order(StopCapture);
    link.order(send(coding("L16"), 0));
    let mut now = link.instant(link.now);
    let started = now;
    while let Some(due) = link.pipeline.poll_timeout() {
        now = due + millis(if due == started + millis(500) { 300 } else { 3 });
        link.pipeline.handle_timeout(now);
        let frames =
            std::iter::from_fn(|| link.pipeline.poll_report()).filter(|r| matches!(r, Frame(_)));
        assert!(frames.count() <= 3);
    }
    assert!((millis(2200)..=millis(2300)).contains(&(now - started)));
}

#[test]
fn a_second_pass_starts_further_back_in_another_codec() {
    let mut link = pressed();
    link.order(send(coding("pcma"), 0));
    let speech = noise(1, 12_000);
    link.speak(&speech);
    link.order(StopCapture);
    link.wait(1);
    for (pass, from, start) in [(2, 11_500, 11_500), (3, 0, 0), (4, 99_000, 12_000)] {
        link.reports.clear();
        link.order(send(coding("L16"), from));
        link.wait(1);
        link.run_until_idle();
        assert!(link.sent() == speech[start * MS..], "pass {pass}");
        assert!(link.frames().iter().all(|(_, frame)| frame.pass == pass));
        assert_eq!(link.other_reports(), [&Drained(BURST)]);
    }
}

#[test]
fn the_last_minute_of_a_kept_burst_is_recalled_until_it_is_erased() {
    let mut link = granted();
    let speech = noise(1, 62_000);
    link.speak(&speech);
    link.order(Keep);
    // A burst that is discarded does not take its place.
    link.order(Capture(BurstId(7)));
    link.speak(&noise(2, 100));
    link.order(Discard);
    for expected in [&speech[2000 * MS..], &[]] {
        link.reports.clear();
        link.order(Recall(BURST));
        link.order(send(coding("L16"), 0));
        assert!(!link.pipeline.wants_microphone());
        link.wait(61_000);
        assert!(link.sent() == expected);
        link.order(EraseKept);
    }
}

#[test]
fn nothing_leaves_on_hold_and_capture_goes_on() {
    let mut link = granted();
    let speech = noise(1, 400);
    link.order_at(105, Hold);
    link.speak(&speech);
    link.order(StopCapture);
    link.wait(500);
    assert_eq!((link.frames().len(), link.other_reports().len()), (5, 0));
    link.order(send(coding("L16"), 100));
    link.run_until_idle();
    assert!(link.sent() == speech);
}

#[test]
fn the_same_id_continues_a_burst_and_a_new_one_starts_empty() {
    let mut link = granted();
    for seed in [1, 2] {
        link.order(Capture(BURST));
        link.speak(&noise(seed, 100));
        link.order(StopCapture);
        link.speak(&noise(9, 100));
    }
    assert!(link.sent() == [noise(1, 100), noise(2, 100)].concat());
    assert_eq!(link.other_reports(), [&Drained(BURST); 2]);

    link.reports.clear();
    link.order(Capture(BurstId(2)));
    link.speak(&noise(3, 100));
    link.order(Discard);
    link.order(send(coding("L16"), 0));
    link.order(Capture(BurstId(3)));
    link.speak(&noise(4, 20));
    link.order(send(coding("L16"), 0));
    link.wait(100);
    assert_eq!(link.sent(), noise(4, 20));
    assert_eq!((link.frames()[0].1.burst, link.frames()[0].1.pass), (BurstId(3), 1));
}

#[test]
fn speech_that_can_never_leave_ends_the_burst_at_the_limit() {
    let mut link = pressed();
    (0..3000).for_each(|_| link.pipeline.handle_microphone(link.instant(0), &[5; FRAME]));
    assert!(link.pipeline.wants_microphone());
    link.speak(&[5; FRAME]);
    assert!(
        matches!(link.other_reports()[..], [CaptureFailed(BURST, why)] if why.contains("60 s"))
    );
    assert!(!link.pipeline.wants_microphone());
}

#[test]
fn a_dead_microphone_ends_the_burst_but_not_one_that_is_already_captured() {
    let mut link = granted();
    link.pipeline.handle_microphone_failure("unplugged".into());
    link.order(Capture(BURST));
    assert!(!link.pipeline.wants_microphone());
    link.order(Capture(BurstId(2)));
    link.order(StopCapture);
    link.pipeline.handle_microphone_failure("unplugged".into());
    link.wait(1);
    assert_eq!(link.other_reports(), [&CaptureFailed(BURST, "unplugged".into())]);
}

#[test]
fn a_muted_microphone_is_reported_once_and_a_long_pause_never() {
    for (first, faults) in [(0, 1), (1, 0)] {
        let mut link = granted();
        link.speak(&[first]);
        link.speak(&vec![0; 5000 * MS]);
        assert_eq!(
            link.other_reports()
                .iter()
                .filter(|other_reports| matches!(other_reports, Fault(_)))
                .count(),
            faults
        );
        assert!(link.pipeline.wants_microphone());
    }
}

#[test]
fn amr_is_sent_in_the_mode_that_the_far_end_asked_for() {
    let amr = coding("amr");
    let mut link = pressed();
    link.order(Listen(amr.clone()));
    // An empty frame, with a request for mode 0.
    let payload = [0x07, 0xc0].into_iter().collect();
    link.order(Play(epoc_engine::voice::Packet { payload, ..link.packet(0) }));
    link.order(send(amr, 0));
    link.speak(&noise(1, 30));
    assert_eq!(link.frames()[0].1.payload.len(), 14);
}
