//! Properties that hold on every seeded link, and for any sequence of orders.

use epoc_engine::voice::{BurstId, Packet, Tone::*, VoiceOrder::*};
use epoc_voice::{MediaPipeline, PipelineSettings};
use fastrand::Rng;

use crate::{
    link::{Link, coding, plain},
    rig::{FRAME, noise, send},
};

#[test]
fn packets_are_played_in_order_and_once_and_all_are_counted() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let mut link = Link::listening();
        link.chunk = rng.usize(5..=20);
        let (jitter, loss) = (rng.usize(..=60), rng.f64() * 0.1);
        let (mut time, mut count, mut arrived) = (0, 0, 0);
        let mut next = (rng.u32(..), rng.u16(..), rng.u32(..));
        for _ in 0..3 {
            if rng.bool() {
                next = (rng.u32(..), rng.u16(..), rng.u32(..));
            }
            link.order_at(time + rng.usize(..=jitter), Talker(None));
            for n in 0..rng.usize(1..40) {
                let (ssrc, sequence, timestamp) = next;
                next = (ssrc, sequence.wrapping_add(1), timestamp.wrapping_add(FRAME as u32));
                let packet =
                    Packet { ssrc, sequence, timestamp, marker: n == 0, ..link.packet(count) };
                let copies = if rng.f64() < loss { 0 } else { 1 + usize::from(rng.f64() < 0.1) };
                for _ in 0..copies {
                    link.deliver(time + rng.usize(..=jitter), packet.clone());
                }
                (time, count, arrived) = (time + 20, count + 1, arrived + copies.min(1));
            }
            link.order_at(time + rng.usize(..=jitter), TalkerDone);
            time += rng.usize(100..1000);
        }
        link.run_until_idle();
        let ids = link.played_ids(count);
        assert!(ids.is_sorted_by(|a, b| a < b), "seed {seed}: {ids:?}");
        assert!(ids.len() + 1 >= arrived, "seed {seed}: {arrived} came, {ids:?}");
        let counted: u32 = link.heard().iter().map(|heard| heard.packets + heard.late).sum();
        assert_eq!(counted as usize, arrived, "seed {seed}");
    }
}

#[test]
fn after_any_orders_and_bytes_the_pipeline_goes_idle_and_still_works() {
    let names: Vec<_> = plain().codecs.names().map(str::to_owned).chain(["L16".into()]).collect();
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let mut link =
            Link::new(MediaPipeline::new(PipelineSettings { tones: true, ..plain() }, None));
        for _ in 0..300 {
            let mut coding = coding(&names[rng.usize(..names.len())]);
            coding.format.packet_time = crate::rig::millis(rng.usize(..200));
            let order = match rng.u8(..40) {
                0 => Capture(BurstId(rng.u32(..2))),
                1 => StopCapture,
                2 => send(coding, rng.usize(..300)),
                3 => [Hold, Discard, Silence, EraseReplay, StopListening][rng.usize(..5)].clone(),
                4 => Listen(coding),
                5 => Talker(rng.bool().then(|| rng.u8(..2).to_string().parse().unwrap())),
                6 => TalkerDone,
                7 => Tone([TalkPermit, Deny, Emergency][rng.usize(..3)]),
                8 => [Keep, Recall(BurstId(rng.u32(..2))), EraseKept][rng.usize(..3)].clone(),
                _ => Play(random_packet(&link, &mut rng)),
            };
            link.order(order);
            link.pipeline.replay(rng.usize(..100));
            link.pipeline
                .handle_microphone(link.instant(link.now), &noise(0, 3)[..rng.usize(..24)]);
            let longest = if rng.u8(..50) == 0 { 4000 } else { 20 };
            link.wait(rng.usize(..longest));
        }
        link.order(Discard);
        link.order(StopListening);
        link.run_until_idle();
        assert!(!link.pipeline.wants_speaker() && !link.pipeline.wants_microphone(), "seed {seed}");

        link.order(Listen(coding("L16")));
        link.deliver_packets(link.now, 0..20, 0);
        link.run_until_idle();
        assert!(
            link.played_ids(20).into_iter().eq(0..20),
            "seed {seed}: {:?}",
            link.played_ids(20)
        );
    }
}

fn random_packet(link: &Link, rng: &mut Rng) -> Packet {
    let n = link.now / 20 + rng.usize(..8);
    let length = [0, 1, 14, 32, 160, 320, rng.usize(..5000)][rng.usize(..7)];
    Packet {
        arrival: link.instant((link.now + 500).saturating_sub(rng.usize(..1500))),
        ssrc: rng.u32(..2),
        sequence: if rng.u8(..8) == 0 { rng.u16(..) } else { n as u16 },
        timestamp: if rng.u8(..8) == 0 { rng.u32(..) } else { (n * FRAME) as u32 },
        marker: rng.u8(..8) == 0,
        payload: (0..length).map(|_| rng.u8(..)).collect(),
    }
}
