//! One talker after another, and what the listener can do with their bursts.

use epoc_engine::voice::{
    Loss, Packet,
    VoiceOrder::{self, *},
};

use crate::{
    link::{Link, MS, coding},
    rig::{FRAME, noise},
};

fn talker(number: &str) -> VoiceOrder {
    Talker(Some(number.parse().unwrap()))
}

fn talkers(link: &Link) -> Vec<(String, u32)> {
    let name =
        |number: Option<epoc_wire::Number>| number.map(|n| n.to_string()).unwrap_or_default();
    link.heard().iter().map(|heard| (name(heard.number), heard.packets)).collect()
}

#[test]
fn a_second_talker_is_heard_whole_however_the_relay_numbers_them() {
    for (name, ssrc, sequence, frames) in [
        ("a new source", 2, 39_000, 5),
        ("a new source with the same numbers", 2, 0, 0),
        ("one source, continued numbering", 1, 30, 30),
        ("one source, new numbers", 1, 50_000, 777_777),
        ("one source, a little way back", 1, 5, 2),
        ("one source, restarted", 1, 0, 0),
    ] {
        for (pause, marked, announced_after) in
            [(0, true, 0), (40, true, 0), (700, true, 50), (700, false, 0), (9000, false, 0)]
        {
            let mut link = Link::listening();
            link.order(talker("1"));
            link.deliver_packets(0, 0..30, 1);
            let start = 600 + pause;
            link.order_at(590, TalkerDone);
            link.order_at(start + announced_after, talker("2"));
            for n in 0..30 {
                let (sequence, timestamp) = (sequence + n as u16, ((frames + n) * FRAME) as u32);
                let packet = Packet {
                    ssrc,
                    sequence,
                    timestamp,
                    marker: marked && n == 0,
                    ..link.packet(30 + n)
                };
                link.deliver(start + 20 * n, packet);
            }
            link.run_until_idle();
            let case = format!("{name}, {pause} ms later, marked: {marked}");
            assert!(link.played_ids(60).into_iter().eq(0..60), "{case}: {:?}", link.played_ids(60));
            assert_eq!(talkers(&link), [("1".into(), 30), ("2".into(), 30)], "{case}");
            assert!(link.play_times(60)[59].1 <= start + 580 + 50, "{case}");
        }
    }
}

#[test]
fn a_source_that_restarts_with_no_marker_or_floor_message_is_heard_whole() {
    let mut link = Link::listening();
    link.deliver_packets(0, 0..30, 1);
    for n in 0..30 {
        let packet =
            Packet { payload: link.packet(30 + n).payload, marker: false, ..link.packet(n) };
        link.deliver(1000 + 20 * n, packet);
    }
    link.run_until_idle();
    assert!(link.played_ids(60).into_iter().eq(0..60));
}

#[test]
fn the_old_talkers_tail_comes_first_even_if_it_arrives_second() {
    let mut link = Link::listening();
    link.order(talker("1"));
    link.deliver_packets(0, 0..9, 1);
    link.order_at(175, talker("2"));
    link.deliver_packets(180, 10..20, 2);
    link.deliver(195, link.packet(9));
    link.run_until_idle();
    assert!(link.played_ids(20).into_iter().eq(0..20));
    assert_eq!(talkers(&link), [("1".into(), 10), ("2".into(), 10)]);
}

#[test]
fn a_late_packet_is_never_played_in_the_next_burst() {
    let mut link = Link::listening();
    link.deliver_packets(0, 0..9, 1);
    link.deliver_packets(200, 10..40, 2);
    link.deliver(400, link.packet(9));
    link.run_until_idle();
    assert!(link.played_ids(40).into_iter().eq((0..9).chain(10..40)));
}

#[test]
fn packets_that_trail_the_end_are_played() {
    for lag in [0, 100, 2000] {
        let mut link = Link::listening();
        link.deliver_packets(0, 0..10, 1);
        link.order_at(190, TalkerDone);
        (10..15).for_each(|n| link.deliver(20 * n + lag, link.packet(n)));
        link.run_until_idle();
        assert!(link.played_ids(15).into_iter().eq(0..15), "{lag} ms late");
    }
}

#[test]
fn a_repeated_taken_does_not_split_the_burst() {
    let mut link = Link::listening();
    link.deliver_packets(0, 0..50, 1);
    [30, 500].into_iter().for_each(|at| link.order_at(at, talker("1")));
    link.run_until_idle();
    assert_eq!(talkers(&link), [("1".into(), 50)]);
}

#[test]
fn what_is_buffered_outlasts_a_change_of_coding_and_the_call() {
    let mut link = Link::listening();
    (0..10).for_each(|n| link.deliver(0, link.packet(n)));
    link.order_at(1, Listen(coding("pcmu")));
    link.deliver(2, Packet { payload: [0x80; FRAME].into_iter().collect(), ..link.packet(0) });
    link.order_at(3, StopListening);
    link.deliver(4, link.packet(10));
    link.wait(10);
    assert!(link.pipeline.wants_speaker());
    link.run_until_idle();
    assert!(link.played_ids(11).into_iter().eq(0..10));
    assert!(link.sound().ends_with(&[32124; FRAME]));
    assert!(!link.pipeline.wants_speaker());
}

#[test]
fn a_spliced_burst_is_reported_and_replayed_as_one() {
    let mut link = Link::listening();
    link.order(talker("1"));
    link.deliver_packets(0, 0..10, 1);
    link.order_at(400, Splice);
    link.deliver_packets(401, 10..20, 2);
    link.order_at(590, Lost(Loss { talker: None, within: 3, tail: 4 }));
    link.order_at(590, TalkerDone);
    link.run_until_idle();
    assert!(link.played_ids(20).into_iter().eq(0..20));
    assert_eq!((talkers(&link), link.heard()[0].lost), (vec![("1".into(), 20)], 7));
    assert!(link.pipeline.replay(0) && !link.pipeline.replay(1));
}

#[test]
fn a_tail_is_not_lost_if_the_sender_is_leaving_out_a_pause() {
    for (leaves_out_pauses, ends_in_silence, lost) in
        [(true, true, 0), (true, false, 9), (false, true, 9)]
    {
        let mut link = Link::listening();
        for n in 0..30 {
            let frame = if leaves_out_pauses && n >= 10 { n + 10 } else { n };
            let mut packet = Packet { timestamp: (frame * FRAME) as u32, ..link.packet(n) };
            if ends_in_silence && n >= 25 {
                packet.payload.fill(0);
            }
            link.deliver(20 * frame, packet);
        }
        link.order_at(1000, Lost(Loss { talker: None, within: 0, tail: 9 }));
        link.order_at(1000, TalkerDone);
        link.run_until_idle();
        assert_eq!(link.heard()[0].lost, lost, "{leaves_out_pauses}, {ends_in_silence}");
    }
}

#[test]
fn silence_is_immediate() {
    let mut link = Link::listening();
    (0..50).for_each(|n| link.deliver(0, link.packet(n)));
    link.order_at(50, Silence);
    link.run_until_idle();
    assert_eq!(link.sound().len(), 50 * MS);
}

#[test]
fn the_last_bursts_can_be_replayed_until_they_are_erased() {
    let mut link = Link::listening();
    assert!(!link.pipeline.replay(0));
    for burst in 0..12 {
        link.deliver_packets(1000 * burst, 2 * burst..2 * burst + 2, burst as u32);
        link.order_at(1000 * burst + 30, TalkerDone);
    }
    link.order_at(12_000, StopListening);
    link.run_until_idle();
    for (back, first) in [(0, 22), (9, 4)] {
        link.speaker.fill(0);
        assert!(link.pipeline.replay(back) && link.pipeline.wants_speaker());
        link.run_until_idle();
        assert_eq!(link.sound(), [noise(first, 20), noise(first + 1, 20)].concat());
    }
    assert!(!link.pipeline.replay(10) && !link.pipeline.replay(usize::MAX));
    assert!(link.pipeline.replay(0));
    link.order(EraseReplay);
    assert!(link.pipeline.is_silent() && !link.pipeline.replay(0));
}

#[test]
fn live_voice_takes_over_from_a_replay() {
    let mut link = Link::listening();
    link.deliver_packets(0, 0..20, 1);
    link.run_until_idle();
    link.speaker.fill(0);
    assert!(link.pipeline.replay(0));
    link.deliver_packets(link.now + 90, 20..25, 2);
    link.wait(150);
    assert!(!link.pipeline.replay(0));
    link.run_until_idle();
    assert!(link.played_ids(25).into_iter().eq((0..5).chain(20..25)), "{:?}", link.played_ids(25));
}

#[test]
fn a_flood_is_cut_off_and_the_pipeline_recovers() {
    for sources in [1, 100_000] {
        let mut link = Link::listening();
        let packet = link.packet(0);
        for n in 0..20_000 {
            let (ssrc, sequence, timestamp) = (n % sources, n as u16, n * FRAME as u32);
            link.order(Play(Packet { ssrc, sequence, timestamp, ..packet.clone() }));
        }
        link.run_until_idle();
        assert!(link.sound().len() <= 15_100 * MS);
        link.deliver_packets(link.now, 1..10, u32::MAX);
        link.run_until_idle();
        assert!(link.played_ids(10).ends_with(&[1, 2, 3, 4, 5, 6, 7, 8, 9]));
    }
}

#[test]
fn what_no_loudspeaker_takes_is_not_kept_for_later() {
    let mut link = Link::listening();
    link.order(Play(link.packet(0)));
    link.order(StopListening);
    link.pipeline.handle_timeout(link.pipeline.poll_timeout().unwrap());
    assert!(!link.pipeline.wants_speaker() && link.pipeline.poll_timeout().is_none());
}
