//! Trials in which the whole cellular link fails, or loses packets at random.

use std::time::Duration;

use epoc_engine::{Engine, event::Network};
use epoc_sim::Action;
use epoc_wire::{message::Content, radio::RadioCommand};
use serde_json::json;

use super::common::{
    LOST, ON_RADIO, REPEATED, Trial, lost_and_repeated_ms, millis, on_radio, switches, world,
};
use crate::{World, ms, secs, user};

pub(super) const TRIALS: &[Trial] = &[
    Trial {
        situation: "the host reports the network gone, mid-burst",
        limits: &[(ON_RADIO, 500), (LOST, 0), (REPEATED, 500)],
        run: |seed| cut_while_talking(seed, true),
    },
    Trial {
        situation: "cellular goes silent, mid-burst",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 500)],
        run: |seed| cut_while_talking(seed, false),
    },
    Trial {
        situation: "key pressed while cellular is silently dead",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 0)],
        run: press_while_dead,
    },
    Trial {
        situation: "idle when it goes silent",
        limits: &[(ON_RADIO, 33_000)],
        run: cut_while_idle,
    },
    Trial {
        situation: "listening when it goes silent",
        limits: &[(ON_RADIO, 33_000), (LOST, 0), (REPEATED, 500)],
        run: |seed| cut_while_listening(seed, false),
    },
    Trial {
        situation: "a radio call arrives while cellular is silently dead",
        limits: &[(ON_RADIO, 500), (LOST, 0), (REPEATED, 0)],
        run: |seed| cut_while_listening(seed, true),
    },
    Trial {
        situation: "cellular flaps every 2 s for 10 minutes",
        limits: &[("switches", 4)],
        run: flap,
    },
    Trial {
        situation: "5% loss each way for one hour",
        limits: &[("switches", 0)],
        run: lossy_hour,
    },
    Trial {
        situation: "both gone, then either returns",
        limits: &[("ms until back in service", 65_000), ("messages not delivered once", 0)],
        run: both_gone,
    },
];

fn cut_while_talking(seed: u64, host_reports: bool) -> Vec<u64> {
    let (mut world, mut rng) = world(seed);
    world.command(0, Engine::press).expect("it is in service");
    world.run(ms(rng.u64(500..3000)));
    let cut = cut(&mut world, host_reports);
    // The key may come up before the terminal has noticed anything.
    world.run(ms(rng.u64(100..3000)));
    finish_burst(&mut world, cut)
}

fn press_while_dead(seed: u64) -> Vec<u64> {
    let (mut world, mut rng) = world(seed);
    if rng.bool() {
        world.talk(1, ms(500));
        world.run(secs(2));
    }
    let pressed = cut(&mut world, false);
    world.command(0, Engine::press).expect("it believes that it is in service");
    world.run(ms(rng.u64(300..3000)));
    finish_burst(&mut world, pressed)
}

fn finish_burst(world: &mut World, since: Duration) -> Vec<u64> {
    world.command(0, Engine::release).expect("it is open");
    world.run(secs(8));
    let is_voice = |(_, command): &&(_, _)| matches!(command, RadioCommand::Voice(_));
    let (on_radio, _) =
        world[0].radio_commands.iter().find(is_voice).expect("it talks on the radio");
    assert_eq!(world.count(0, json!({"event": "floor", "state": "granted"})), 1);
    let [lost, repeated] = lost_and_repeated_ms(world, 0, 1);
    vec![millis(*on_radio - since), lost, repeated]
}

fn cut_while_idle(seed: u64) -> Vec<u64> {
    let (mut world, _) = world(seed);
    let cut = cut(&mut world, false);
    world.run(secs(40));
    vec![millis(on_radio(&world) - cut)]
}

/// With `before_call`, the time counts from when the radio reports the call.
fn cut_while_listening(seed: u64, before_call: bool) -> Vec<u64> {
    let (mut world, mut rng) = world(seed);
    world[0].is_link_down = before_call;
    world.command(1, Engine::press).expect("it is in service");
    let since = if before_call {
        let has_begun = |world: &World| world.server.call(crate::group()).is_some();
        assert!(world.run_until(secs(1), has_begun));
        world.elapsed() + ms(300)
    } else {
        world.run(ms(rng.u64(500..3000)));
        cut(&mut world, false)
    };
    world.run(ms(rng.u64(300..3000)));
    world.command(1, Engine::release).expect("it is open");
    world.run(secs(40));
    assert_eq!(world.count(0, json!({"event": "call_started"})), 1);
    let [lost, repeated] = lost_and_repeated_ms(&world, 1, 0);
    vec![millis(on_radio(&world).saturating_sub(since)), lost, repeated]
}

fn flap(seed: u64) -> Vec<u64> {
    let (mut world, mut rng) = world(seed);
    let host_reports = rng.bool();
    for period in 0..150 {
        cut(&mut world, host_reports);
        if period % 20 == 3 {
            world.talk(rng.usize(0..2), secs(2));
        } else {
            world.run(secs(2));
        }
        restore(&mut world, host_reports);
        world.run(secs(2));
    }
    vec![switches(&world)]
}

/// Every two minutes or so, one of the two talks for three seconds.
fn lossy_hour(seed: u64) -> Vec<u64> {
    let (mut world, mut rng) = world(seed);
    world.link.impairment.loss = 0.05;
    let end = world.elapsed() + secs(3600);
    while world.elapsed() < end {
        world.talk(rng.usize(0..2), secs(3));
        world.run(ms(rng.u64(5000..235_000)));
    }
    vec![switches(&world)]
}

fn both_gone(seed: u64) -> Vec<u64> {
    let (mut world, mut rng) = world(seed);
    let (host_reports, radio_returns) = (rng.bool(), rng.bool());
    let radio =
        |up| Action::Coverage { user: user(0), bearer: epoc_sim::Bearer::Radio, up, signal: None };
    cut(&mut world, host_reports);
    world.act(radio(false));
    for code in 1..=3 {
        world.run(ms(rng.u64(0..100_000)));
        let sent = world.command(0, |engine, now| engine.send(now, user(1), Content::Status(code)));
        sent.expect("the outbox has room");
    }
    assert!(world.run_until(secs(60), |world| world.bearer(0).is_none()));
    world.run(ms(rng.u64(0..100_000)));
    if radio_returns {
        world.act(radio(true));
    } else {
        restore(&mut world, host_reports);
    }
    let returned = world.elapsed();
    assert!(world.run_until(secs(120), |world| world.bearer(0).is_some()));
    let back = world.elapsed() - returned;
    world.run(secs(20));
    let codes: Vec<_> = world[1].json().filter_map(|event| event["code"].as_u64()).collect();
    let delivered = codes.iter().zip(1..).filter(|(code, place)| **code == *place).count();
    vec![millis(back), (codes.len().max(3) - delivered) as u64]
}

/// Takes handset 0's cellular link down, and returns the time.
fn cut(world: &mut World, host_reports: bool) -> Duration {
    world[0].is_link_down = true;
    if host_reports {
        world.command(0, |engine, now| engine.set_network(now, Network::None)).expect("it is open");
    }
    world.elapsed()
}

fn restore(world: &mut World, host_reports: bool) {
    world[0].is_link_down = false;
    if host_reports {
        world
            .command(0, |engine, now| engine.set_network(now, Network::Mobile4G))
            .expect("it is open");
    }
}
