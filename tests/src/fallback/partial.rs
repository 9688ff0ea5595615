//! Trials in which one path or one part fails, and the rest works.

use std::time::Duration;

use epoc_engine::{
    Engine,
    event::Network,
    settings::{BearerMode, Server},
};
use epoc_sim::{Action, ReceiverReports, Scenario};
use epoc_wire::{CallKind, message::Content, radio::RadioCommand};
use serde_json::json;

use super::common::{LOST, ON_RADIO, REPEATED, Trial, lost_and_repeated_ms, millis, world_of};
use crate::{Deployment, Path, STANDBY, Setup, Way, World, group, ms, secs};

const ON_CELLULAR: &str = "ms until on cellular";
const WARNED: &str = "ms until the talker is warned";

pub(super) const TRIALS: &[Trial] = &[
    Trial {
        situation: "cellular goes silent mid-burst, with a server that sends no reports",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 500)],
        run: |seed| to_radio(seed, ReceiverReports::None, |it| cut(it, Path::CELLULAR, Way::Both)),
    },
    Trial {
        situation: "the media ports are blocked mid-burst",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 500)],
        run: |seed| to_radio(seed, ReceiverReports::Prompt, |it| cut(it, Path::MEDIA, Way::Both)),
    },
    Trial {
        situation: "the media ports are blocked mid-burst, with a server that sends no reports",
        limits: &[(ON_RADIO, 4500), (LOST, 0), (REPEATED, 3000)],
        run: |seed| to_radio(seed, ReceiverReports::None, |it| cut(it, Path::MEDIA, Way::Both)),
    },
    Trial {
        situation: "only our RTP is blocked mid-burst",
        limits: &[(ON_RADIO, 1400), (LOST, 0), (REPEATED, 500)],
        run: |seed| to_radio(seed, ReceiverReports::Prompt, |it| cut(it, &[Path::Rtp], Way::Up)),
    },
    Trial {
        situation: "only the server's floor messages and reports are blocked mid-burst",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 1200)],
        run: |seed| {
            to_radio(seed, ReceiverReports::Prompt, |it| cut(it, &[Path::Floor], Way::Down))
        },
    },
    Trial {
        situation: "the media ports are blocked before the press",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 0)],
        run: |seed| press_after(seed, true, |world| cut(world, Path::MEDIA, Way::Both)),
    },
    Trial {
        situation: "a proxy answers 503 for a dead server",
        limits: &[(ON_RADIO, 1300), (LOST, 0), (REPEATED, 0)],
        run: |seed| press_after(seed, seed % 2 == 0, |world| world[0].proxy_status = Some(503)),
    },
    Trial {
        situation: "a hole of 700 ms mid-burst",
        limits: &[(LOST, 0), (REPEATED, 700)],
        run: |seed| hole(seed, Setup::new(0).with_radio(), Path::CELLULAR, ms(700)),
    },
    Trial {
        situation: "a hole of 700 ms mid-burst, with no radio",
        limits: &[(LOST, 0), (REPEATED, 700)],
        run: |seed| hole(seed, Setup::new(0), Path::CELLULAR, ms(700)),
    },
    Trial {
        situation: "the radio's cable goes silent mid-burst",
        limits: &[(ON_CELLULAR, 1300), (LOST, 0), (REPEATED, 700)],
        run: silent_cable,
    },
    Trial {
        situation: "the link dies mid-burst, with no radio",
        limits: &[(WARNED, 2000)],
        run: |seed| warned(seed, ReceiverReports::Prompt, |it| cut(it, Path::CELLULAR, Way::Both)),
    },
    Trial {
        situation: "the link dies mid-burst, with no radio and a server that sends no reports",
        limits: &[(WARNED, 2000)],
        run: |seed| warned(seed, ReceiverReports::None, |it| cut(it, Path::CELLULAR, Way::Both)),
    },
    Trial {
        situation: "the server restarts mid-burst, with no radio",
        limits: &[(WARNED, 2000)],
        run: |seed| warned(seed, ReceiverReports::Prompt, |world| world.act(Action::Restart)),
    },
    Trial {
        situation: "a listener's cellular voice has a gap of 200 to 1,200 ms",
        limits: &[(LOST, 0), (REPEATED, 500)],
        run: |seed| listen(seed, false),
    },
    Trial {
        situation: "a listener's cellular voice loses its tail, and the call ends",
        limits: &[(LOST, 0), (REPEATED, 500)],
        run: |seed| listen(seed, true),
    },
    Trial {
        situation: "a short call, while the listener's media ports are blocked",
        limits: &[(LOST, 0), (REPEATED, 0)],
        run: short_call,
    },
    Trial {
        situation: "the server dies before a message, with a standby server",
        limits: &[("ms until the message is sent", 10_000)],
        run: standby_server,
    },
    Trial {
        situation: "one 404 to a terminal that was registered",
        limits: &[("ms until back in service", 11_000)],
        run: one_404,
    },
    Trial {
        situation: "the disk is full for up to 10 minutes",
        limits: &[("ms from room until the message is stored", 31_000)],
        run: full_disk,
    },
];

fn cut(world: &mut World, paths: &[Path], way: Way) {
    world.cut(0, paths, way);
}

/// Handset 0 talks, and `fault` strikes in mid-burst. The key may come up before the terminal has
/// noticed anything. Returns the time of the fault.
fn talk_through(
    world: &mut World,
    rng: &mut fastrand::Rng,
    fault: impl FnOnce(&mut World),
) -> Duration {
    world.command(0, Engine::press).expect("it is in service");
    world.run(ms(rng.u64(800..3000)));
    fault(world);
    let struck = world.elapsed();
    world.run(ms(rng.u64(200..3000)));
    world.command(0, Engine::release).expect("it is open");
    world.run(secs(12));
    struck
}

fn to_radio(seed: u64, reports: ReceiverReports, fault: fn(&mut World)) -> Vec<u64> {
    let (mut world, mut rng) =
        world_of(seed, Setup::new(0).with_radio(), |it| it.receiver_reports = reports);
    let struck = talk_through(&mut world, &mut rng, fault);
    measure_on_radio(&world, struck)
}

fn press_after(seed: u64, is_in_call: bool, fault: fn(&mut World)) -> Vec<u64> {
    let (mut world, mut rng) = world_of(seed, Setup::new(0).with_radio(), |_| {});
    if is_in_call {
        let called = world.command(0, |engine, now| engine.call(now, None, CallKind::Normal));
        called.expect("it is in service");
        world.run(secs(2));
    }
    fault(&mut world);
    let pressed = world.elapsed();
    world.talk(0, ms(rng.u64(300..3000)));
    world.run(secs(8));
    measure_on_radio(&world, pressed)
}

fn measure_on_radio(world: &World, since: Duration) -> Vec<u64> {
    let is_voice = |(_, command): &&(_, _)| matches!(command, RadioCommand::Voice(_));
    let (on_radio, _) =
        world[0].radio_commands.iter().find(is_voice).expect("it talks on the radio");
    assert_not_warned(world);
    let [lost, repeated] = lost_and_repeated_ms(world, 0, 1);
    vec![millis(*on_radio - since), lost, repeated]
}

fn hole(seed: u64, talker: Setup, paths: &[Path], length: Duration) -> Vec<u64> {
    let (mut world, mut rng) = world_of(seed, talker, |_| {});
    talk_through(&mut world, &mut rng, |world| world.cut_for(0, paths, Way::Both, length));
    assert_not_warned(&world);
    lost_and_repeated_ms(&world, 0, 1).into()
}

fn silent_cable(seed: u64) -> Vec<u64> {
    let talker = Setup::new(0).with_radio().with(|it| it.bearer_mode = BearerMode::PreferRadio);
    let (mut world, mut rng) = world_of(seed, talker, |_| {});
    let struck = talk_through(&mut world, &mut rng, |world| cut(world, &[Path::Radio], Way::Both));
    assert_not_warned(&world);
    let on_cellular = world.labelled(0, "> voice").first().expect("it talks on cellular").at;
    let [lost, repeated] = lost_and_repeated_ms(&world, 0, 1);
    vec![millis(on_cellular - struck), lost, repeated]
}

fn warned(seed: u64, reports: ReceiverReports, fault: fn(&mut World)) -> Vec<u64> {
    let (mut world, mut rng) = world_of(seed, Setup::new(0), |it| it.receiver_reports = reports);
    let struck = talk_through(&mut world, &mut rng, fault);
    let verdict = world.expect(0, json!({"event": "spoken", "delivery": "incomplete"}));
    let revoked = world[0].times_of(&json!({"state": "revoked"}));
    vec![millis(revoked.first().map_or(verdict, |&at| at.min(verdict)) - struck)]
}

/// Handset 1 talks, and handset 0 listens with both bearers.
fn listen(seed: u64, is_tail: bool) -> Vec<u64> {
    let (mut world, mut rng) = world_of(seed, Setup::new(0).with_radio(), |_| {});
    world.command(1, Engine::press).expect("it is in service");
    world.run(ms(rng.u64(800..3000)));
    let length = ms(rng.u64(200..1200));
    world.cut_for(0, &[Path::Rtp], Way::Down, if is_tail { secs(5) } else { length });
    world.run(if is_tail { length } else { length + secs(1) });
    world.command(1, Engine::release).expect("it is open");
    if is_tail {
        world.command(1, Engine::hang_up).expect("there is a call");
    }
    world.run(secs(8));
    lost_and_repeated_ms(&world, 1, 0).into()
}

fn short_call(seed: u64) -> Vec<u64> {
    let (mut world, mut rng) = world_of(seed, Setup::new(0).with_radio(), |_| {});
    cut(&mut world, Path::MEDIA, Way::Both);
    world.talk(1, ms(rng.u64(400..1400)));
    world.command(1, Engine::hang_up).expect("there is a call");
    world.run(secs(8));
    lost_and_repeated_ms(&world, 1, 0).into()
}

fn standby_server(seed: u64) -> Vec<u64> {
    let standby = Server { host: STANDBY.to_string(), port: None };
    let (mut world, _) =
        world_of(seed, Setup::new(0).with(|it| it.standby = vec![standby]), |_| {});
    world.deployment = Deployment::with_standby(Scenario::default());
    world.deployment.is_main_down = true;
    let sent = world.elapsed();
    send_status(&mut world);
    world.run(secs(20));
    vec![millis(world.expect(0, json!({"event": "message_sent"})) - sent)]
}

fn one_404(seed: u64) -> Vec<u64> {
    let (mut world, _) = world_of(seed, Setup::new(0), |_| {});
    world[0].proxy_status = Some(404);
    world.command(0, Engine::register).expect("it is open");
    assert!(world.run_until(secs(5), |world| world.bearer(0).is_none()));
    world[0].proxy_status = None;
    let rejected = world.elapsed();
    assert!(world.run_until(secs(60), |world| world.bearer(0).is_some()));
    vec![millis(world.elapsed() - rejected)]
}

fn full_disk(seed: u64) -> Vec<u64> {
    let (mut world, mut rng) = world_of(seed, Setup::new(0), |_| {});
    world.command(0, |engine, now| engine.set_network(now, Network::None)).expect("it is open");
    (world[0].is_link_down, world[0].disk_is_full) = (true, true);
    send_status(&mut world);
    world.run(ms(rng.u64(100..600_000)));
    world[0].disk_is_full = false;
    let has_room = world.elapsed();
    world.run(secs(40));
    assert_eq!(world[0].disk.outbox.messages.len(), 1);
    vec![millis(world.expect(0, json!({"event": "message_queued"})) - has_room)]
}

fn send_status(world: &mut World) {
    let sent = world.command(0, |engine, now| engine.send(now, group(), Content::Status(1)));
    sent.expect("the outbox has room");
}

#[track_caller]
fn assert_not_warned(world: &World) {
    assert_eq!(world.count(0, json!({"event": "floor", "state": "granted"})), 1);
    assert_eq!(world.count(0, json!({"event": "spoken"})), 1);
    assert_eq!(world.count(0, json!({"delivery": "incomplete"})), 0);
}
