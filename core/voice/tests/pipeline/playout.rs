//! One talker over a link that misbehaves.

use epoc_audio::{Codecs, pcm::rms};
use epoc_engine::voice::{Packet, VoiceOrder::*};

use crate::{
    link::{Link, MS, coding},
    rig::{FRAME, linear, noise, tone},
};

/// A packet's arrival time, sequence number, timestamp in frames, marker, and expected play time if
/// it is played.
type Row = (usize, u16, u32, bool, Option<usize>);
const M: bool = true;
const U: bool = false;

#[rustfmt::skip]
const CASES: &[(&str, &[Row])] = &[
    ("an even run", &[(0, 7, 0, M, Some(20)), (20, 8, 1, U, Some(40)), (40, 9, 2, U, Some(60))]),
    ("a burst shorter than the buffer", &[(0, 7, 0, M, Some(20))]),
    ("a lost marker", &[(0, 8, 1, U, Some(120)), (20, 9, 2, U, Some(140))]),
    ("the first two swapped", &[(20, 8, 1, U, Some(80)), (55, 7, 0, M, Some(60)), (40, 9, 2, U, Some(100))]),
    ("a swap in time", &[(0, 7, 0, M, Some(20)), (40, 9, 2, U, Some(60)), (40, 8, 1, U, Some(40))]),
    ("a late packet is waited for", &[(0, 7, 0, M, Some(20)), (40, 9, 2, U, Some(90)), (70, 8, 1, U, Some(70))]),
    ("but not for ever", &[(0, 7, 0, M, Some(20)), (40, 9, 2, U, Some(90)), (150, 8, 1, U, None)]),
    ("a duplicate in the buffer", &[(0, 7, 0, M, Some(20)), (5, 7, 0, M, None), (20, 8, 1, U, Some(40))]),
    ("a duplicate long after", &[(0, 7, 0, M, Some(20)), (20, 8, 1, U, Some(40)), (900, 7, 0, M, None)]),
    ("the sequence wraps", &[(0, 65535, 0, M, Some(20)), (20, 0, 1, U, Some(40))]),
    ("the timestamp wraps", &[(0, 7, 26_843_545, M, Some(20)), (20, 8, 26_843_546, U, Some(40))]),
    ("the sequence jumps forward", &[(0, 7, 0, M, Some(20)), (20, 9000, 1, U, Some(40)), (40, 9001, 2, U, Some(60))]),
    ("the sequence jumps back", &[(0, 9000, 0, M, Some(20)), (20, 7, 1, U, Some(40)), (40, 8, 2, U, Some(60))]),
    ("the timestamp jumps forward", &[(0, 7, 0, M, Some(20)), (20, 8, 50, U, Some(40)), (40, 9, 51, U, Some(60))]),
    ("the timestamp jumps back", &[(0, 7, 50, M, Some(20)), (20, 8, 0, U, Some(40)), (40, 9, 1, U, Some(60))]),
    ("a swap across a jump", &[(0, 7, 0, M, Some(20)), (38, 9, 90, U, Some(60)), (39, 8, 1, U, Some(40))]),
    ("a timestamp that stands still", &[(0, 7, 0, M, Some(20)), (20, 8, 0, U, Some(40)), (40, 9, 0, U, Some(60))]),
    ("keep-alives took numbers", &[(0, 7, 0, M, Some(20)), (20, 10, 1, U, Some(40))]),
    ("a pause in the timestamps", &[(0, 7, 0, M, Some(20)), (600, 8, 30, M, Some(620))]),
    ("a pause that they leave out", &[(0, 7, 0, M, Some(20)), (600, 8, 1, M, Some(620)), (620, 9, 2, U, Some(640))]),
];

#[test]
fn each_packet_is_played_at_its_time() {
    for (name, rows) in CASES {
        let mut link = Link::listening();
        for (id, &(arrival, sequence, frames, marker, _)) in rows.iter().enumerate() {
            let timestamp = frames.wrapping_mul(FRAME as u32);
            link.deliver(arrival, Packet { sequence, timestamp, marker, ..link.packet(id) });
        }
        link.run_until_idle();
        let mut played = link.play_times(rows.len());
        played.sort_unstable();
        let expected = rows.iter().enumerate().filter_map(|(id, row)| Some((id, row.4?)));
        assert_eq!(played, expected.collect::<Vec<_>>(), "{name}");
    }
}

/// Plays `count` packets, each arriving when `arrival` says, and returns each one's delay.
fn delays(count: usize, arrival: impl Fn(usize) -> Option<usize>) -> (Link, Vec<usize>) {
    let mut link = Link::listening();
    let arriving: Vec<_> = (0..count).filter_map(|n| Some((n, arrival(n)?))).collect();
    arriving.iter().for_each(|&(n, at)| link.deliver(at, link.packet(n)));
    link.run_until_idle();
    let played = link.play_times(count);
    assert!(played.iter().map(|p| p.0).eq(arriving.iter().map(|a| a.0)), "{played:?}");
    let delays = played.iter().zip(arriving).map(|(played, sent)| played.1 - sent.1).collect();
    (link, delays)
}

#[test]
fn a_clean_burst_comes_out_sample_for_sample_in_chunks_of_any_size() {
    for chunk in [1, 5, 7, 10, 20, 32, 100] {
        let mut link = Link::listening();
        link.chunk = chunk;
        link.deliver_packets(3, 0..100, 1);
        link.order_at(1985, TalkerDone);
        link.run_until_idle();
        let spoken: Vec<_> = (0..100).flat_map(|n| noise(n, 20)).collect();
        assert!(link.sound() == spoken, "chunks of {chunk} ms");
    }
}

#[test]
fn a_loss_is_concealed_at_its_deadline_and_adds_no_delay() {
    let (link, delays) = delays(100, |n| (![40, 60, 61].contains(&n)).then_some(20 * n));
    assert!(delays.iter().all(|&delay| delay == 20), "{delays:?}");
    assert!(rms(&link.speaker[820 * MS..840 * MS]) > 1000.0);
    let heard = link.heard()[0];
    assert_eq!((heard.packets, heard.lost, heard.late, heard.concealed_ms), (97, 3, 0, 60));
    assert_eq!((heard.duration_ms, heard.jitter_ms, heard.delay_ms), (2000, 0, 20));
}

#[test]
fn a_packet_that_misses_its_deadline_counts_as_late_not_lost() {
    let mut link = Link::listening();
    (0..60).for_each(|n| link.deliver(20 * n + if n == 40 { 100 } else { 0 }, link.packet(n)));
    link.deliver(950, link.packet(40));
    link.run_until_idle();
    assert_eq!((link.heard()[0].late, link.heard()[0].lost), (1, 0));
}

#[test]
fn an_unannounced_end_gets_a_short_fade_and_then_silence() {
    let (link, _) = delays(50, |n| Some(20 * n));
    assert!((1000 * MS..=1040 * MS).contains(&link.sound().len()));
}

#[test]
fn an_outage_leaves_the_delay_as_it_was() {
    let (_, delays) = delays(150, |n| (!(50..100).contains(&n)).then_some(20 * n));
    assert!(delays.iter().all(|&delay| delay == 20), "{delays:?}");
}

#[test]
fn a_stall_is_played_whole_and_its_delay_is_recovered() {
    let (_, delays) = delays(700, |n| Some(if (50..75).contains(&n) { 1500 } else { 20 * n }));
    assert!(delays[75] > 400 && delays[699] <= 40, "{delays:?}");
}

#[test]
fn a_slower_path_costs_no_lasting_delay() {
    let (_, delays) = delays(500, |n| Some(20 * n + if n < 50 { 0 } else { 100 }));
    assert!(delays.iter().all(|&delay| delay <= 40), "{delays:?}");
}

#[test]
fn a_talker_whose_clock_is_a_thousandth_off_is_followed_without_a_gap() {
    for micros in [19_980, 20_020] {
        let (link, delays) = delays(3000, |n| Some(n * micros / 1000));
        assert!(delays.iter().all(|&delay| delay <= 45), "{delays:?}");
        assert_eq!(link.heard()[0].concealed_ms, 0);
    }
}

#[test]
fn a_backlog_is_cleared_by_shortening_pauses() {
    let mut link = Link::listening();
    let is_speech = |n: &usize| n % 50 < 25;
    for n in 0..500 {
        let mut packet = link.packet(n);
        if !is_speech(&n) {
            packet.payload.fill(0);
        }
        link.deliver((20 * n).max(3000), packet);
    }
    link.run_until_idle();
    assert!(link.played_ids(500).into_iter().eq((0..500).filter(is_speech)));
    assert!(link.play_times(500).last().unwrap().1 <= 20 * 474 + 40);
}

#[test]
fn time_stretching_keeps_the_pitch() {
    let mut link = Link::listening();
    for (n, frame) in tone(190.0, 2000).chunks(FRAME).enumerate() {
        link.deliver(0, Packet { payload: linear(frame).collect(), ..link.packet(n) });
    }
    link.order_at(0, TalkerDone);
    link.run_until_idle();
    let sound = link.sound();
    assert!((1600 * MS..1900 * MS).contains(&sound.len()), "{}", sound.len());
    let rises = sound.windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count();
    assert!((rises * 8000 / sound.len()).abs_diff(190) <= 2);
    assert!(sound.windows(2).all(|pair| pair[0].abs_diff(pair[1]) < 1500), "a click");
}

#[test]
fn jitter_is_remembered_from_call_to_call() {
    let mut link = Link::listening();
    (0..100).for_each(|n| link.deliver(20 * n + n * 37 % 61, link.packet(n)));
    link.order_at(2100, StopListening);
    link.order_at(60_000, Listen(coding("L16")));
    link.deliver_packets(60_000, 100..110, 2);
    link.run_until_idle();
    assert_eq!(link.play_times(110)[100], (100, 60_070));
}

#[test]
fn comfort_noise_fills_a_pause_and_stops_with_the_talker() {
    let amr = coding("amr");
    let mut encoder = Codecs::new().encoder(&amr.format).unwrap();
    let mut link = Link::idle();
    link.order(Listen(amr));
    for n in 0..10 {
        let payload = encoder.encode(&noise(n, 20)).unwrap();
        link.deliver(20 * n, Packet { payload, ..link.packet(n) });
    }
    for n in 0..5 {
        let payload = [0xf4, 0x49, 0xb3, 0x3b, 0x2c, 0x9c, 0x00].into_iter().collect();
        let packet = Packet { payload, sequence: 10 + n as u16, ..link.packet(10 + 8 * n) };
        link.deliver(200 + 160 * n, packet);
    }
    link.order_at(900, TalkerDone);
    link.run_until_idle();
    assert!(link.speaker[40 * MS..900 * MS].chunks(FRAME).all(|frame| rms(frame) > 0.0));
    assert!(link.sound().len() <= 900 * MS);
    assert_eq!((link.heard()[0].lost, link.heard()[0].concealed_ms), (0, 0));
}

#[cfg(feature = "opus")]
#[test]
fn opus_repairs_a_loss_from_the_next_packet() {
    // The note changes in the lost packet, so only its FEC copy can bring the new note in time.
    let amplitude_of_new_note = |parameters: &str| {
        let mut opus = coding("opus");
        opus.format.parameters = parameters.into();
        let mut encoder = Codecs::new().encoder(&opus.format).unwrap();
        let mut link = Link::idle();
        link.order(Listen(opus));
        for (n, frame) in [tone(300.0, 600), tone(700.0, 200)].concat().chunks(FRAME).enumerate() {
            let payload = encoder.encode(frame).unwrap();
            if n != 30 {
                link.deliver(
                    20 * n,
                    Packet { payload, timestamp: 960 * n as u32, ..link.packet(n) },
                );
            }
        }
        link.run_until_idle();
        crate::rig::amplitude(&link.speaker[630 * MS..640 * MS], 700.0)
    };
    let (with, without) = (amplitude_of_new_note(""), amplitude_of_new_note("useinbandfec=0"));
    assert!(with > 3000.0 && without < 1000.0, "{with} with, {without} without");
}
