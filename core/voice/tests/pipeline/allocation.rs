//! Counts the allocations made while speech is played.

use epoc_engine::voice::{Packet, VoiceOrder};

use crate::{link::Link, rig::FRAME};

#[path = "../../../crypto/tests/crypto/counting.rs"]
mod counting;

#[test]
fn playing_allocates_nothing_once_the_bursts_run() {
    for (talkers, announcement) in [(1, VoiceOrder::Talker(None)), (8, VoiceOrder::Mix(Vec::new()))]
    {
        let (mut link, mut out) = (Link::listening(), [0; FRAME]);
        link.order(announcement);
        let mut allocations_of_a_frame = |n: usize| {
            let now = link.instant(20 * n);
            let packet = Packet { arrival: now, ..link.packet(n) };
            let before = counting::allocations();
            for ssrc in 0..talkers {
                link.pipeline
                    .handle_order(now, VoiceOrder::Play(Packet { ssrc, ..packet.clone() }));
            }
            link.pipeline.fill_speaker(now, &mut out);
            counting::allocations() - before
        };
        assert_ne!((0..10).map(&mut allocations_of_a_frame).sum::<usize>(), 0);
        assert_eq!((10..260).map(&mut allocations_of_a_frame).sum::<usize>(), 0);
        assert!(out.iter().any(|&sample| sample != 0));
    }
}
