//! Several talkers at once.

use epoc_engine::voice::{
    Packet, Voice,
    VoiceOrder::{self, *},
};

use crate::{
    link::{Link, MS},
    rig::{FRAME, amplitude, linear, tone},
};

/// Each talker's number is their SSRC.
fn mix(talkers: &[u32], has_ssrcs: bool) -> VoiceOrder {
    let voice =
        |&it: &u32| Voice { ssrc: has_ssrcs.then_some(it), number: it.to_string().parse().ok() };
    Mix(talkers.iter().map(voice).collect())
}

fn send_speech(link: &mut Link, ssrc: u32, start: usize, speech: &[i16]) {
    for (n, frame) in speech.chunks(FRAME).enumerate() {
        let packet = Packet { ssrc, payload: linear(frame).collect(), ..link.packet(n) };
        link.deliver(start + 20 * n, packet);
    }
}

fn heard(link: &Link) -> Vec<(String, u32)> {
    let name = |number: Option<epoc_wire::Number>| number.map(|it| it.to_string());
    link.heard().iter().map(|it| (name(it.number).unwrap_or_default(), it.packets)).collect()
}

#[test]
fn talkers_who_overlap_are_summed_reported_apart_and_replayed_together() {
    // Whether the first was announced as the only one, and whether the server names the streams.
    for (begins_alone, has_ssrcs) in [(false, true), (false, false), (true, true), (true, false)] {
        let mut link = Link::listening();
        link.order(if begins_alone { Talker("1".parse().ok()) } else { mix(&[1], has_ssrcs) });
        send_speech(&mut link, 1, 0, &tone(400.0, 1000));
        link.order_at(495, mix(&[1, 2], has_ssrcs));
        send_speech(&mut link, 2, 507, &tone(1000.0, 1000));
        link.order_at(990, mix(&[2], has_ssrcs));
        link.order_at(1500, TalkerDone);
        link.run_until_idle();
        for (from, wanted) in [(100, [9, 0]), (600, [9, 9]), (1100, [0, 9])] {
            let part = &link.speaker[from * MS..(from + 300) * MS];
            let found = [400.0, 1000.0].map(|it| (amplitude(part, it) / 1000.0).round() as i32);
            assert_eq!(found, wanted, "from {from} ms");
        }
        assert_eq!(heard(&link), [("1".into(), 50), ("2".into(), 50)]);

        let live = link.sound().to_vec();
        link.speaker.fill(0);
        assert!(link.pipeline.replay(0));
        link.run_until_idle();
        assert!(live.ends_with(link.sound()));
        assert!(link.sound().len() > if begins_alone { 950 } else { 1450 } * MS);
    }
}

#[test]
fn a_loud_sum_is_limited_and_never_wraps() {
    let mut link = Link::listening();
    link.order(mix(&[1, 2, 3, 4, 5, 6, 7, 8], true));
    let speech = tone(400.0, 200);
    (1..=8).for_each(|ssrc| send_speech(&mut link, ssrc, 0, &speech));
    link.order_at(190, TalkerDone);
    link.run_until_idle();
    let mut pairs = link.sound().iter().zip(&speech[1..]).filter(|(_, one)| one.abs() > 100);
    assert!(pairs.all(|(sum, one)| sum.signum() == one.signum() && sum.abs() < i16::MAX));
    assert!(link.sound().iter().any(|&sum| sum > 30_000));
}

#[test]
fn one_talker_on_a_shared_floor_sounds_exactly_as_on_any_other() {
    let sound = |announcement| {
        let mut link = Link::listening();
        link.order(announcement);
        link.deliver_packets(0, 0..30, 1);
        link.order_at(590, TalkerDone);
        link.run_until_idle();
        (heard(&link), link.speaker)
    };
    assert!(sound(mix(&[1], true)) == sound(Talker("1".parse().ok())));
}

#[test]
fn voice_may_overtake_its_announcement_and_streams_past_the_limit_are_dropped() {
    let mut link = Link::listening();
    link.order(mix(&[], true));
    (1..=40).for_each(|ssrc| link.deliver_packets(ssrc as usize, 0..10, ssrc));
    link.order_at(100, mix(&[2], true));
    link.order_at(250, TalkerDone);
    link.run_until_idle();
    assert_eq!(heard(&link).len(), 16);
    assert!(heard(&link).contains(&("2".into(), 10)));
}
