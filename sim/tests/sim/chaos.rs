//! Random commands must cause no panic and no stuck state, and must give the same result in two
//! runs.

use epoc_sim::{Action, Bearer, Event, ModuleId, Scenario};
use epoc_wire::{CallKind, message::Content, radio::RadioCommand, sip::Service};
use fastrand::Rng;

use crate::{
    phone::Phone,
    rig::{Rig, crypto_module, group, no_auth, radio_call, user},
};

const USERS: [usize; 3] = [0, 1, 2];
const KINDS: [CallKind; 4] =
    [CallKind::Normal, CallKind::Emergency, CallKind::Preemptive, CallKind::Broadcast];

#[test]
fn random_commands_end_idle_and_repeat_from_the_seed() {
    for seed in 0..15 {
        assert!(run(seed) == run(seed), "seed {seed}");
    }
}

/// Returns the server's events, and the packets that each phone received.
fn run(seed: u64) -> (Vec<Event>, Vec<Vec<u8>>) {
    println!("seed {seed}");
    let mut random = Rng::with_seed(seed);
    let mut scenario = Scenario { queueing: random.bool(), ..no_auth() };
    scenario.radio.slots = random.usize(1..3);
    let mut rig = Rig::with(scenario, &USERS, &USERS);
    rig.crypto_modules = USERS.map(|index| (index, crypto_module(index))).into();
    for step in 1..300 {
        let index = random.usize(..USERS.len());
        match random.u8(..8) {
            0 => random_action(&mut rig, &mut random, index),
            1..4 => random_radio_command(&mut rig, &mut random, index),
            _ => rig.on(index, |phone| random_phone_command(phone, &mut random, step)),
        }
        rig.wait(random.choice([0, 0, 20, 20, 100, 1500]).unwrap());
    }
    for user in USERS.map(user) {
        _ = rig.sim.act(rig.now, Action::Release { group: user });
    }
    let seen = (rig.events(), rig.phones.values().map(Phone::packet_numbers).collect());
    rig.finish();
    seen
}

fn random_action(rig: &mut Rig, random: &mut Rng, index: usize) {
    let (user, group, up) = (user(index), group(random.usize(..2)), random.u8(..3) > 0);
    let actions = [
        Action::Talk { group, pcm: Vec::new(), ms: 100 },
        Action::Call { group, kind: random.choice(KINDS).unwrap() },
        Action::ForceRelease { group },
        Action::Remove { group, user },
        Action::AmbientListen { user },
        Action::Status { to: group, code: 1 },
        Action::Stun { user },
        Action::Kill { user },
        Action::KickOff { user, cause: 26 },
        Action::Restart,
        Action::Coverage { user, bearer: Bearer::Cellular, up, signal: None },
        Action::Coverage { user, bearer: Bearer::Radio, up, signal: None },
    ];
    _ = rig.sim.act(rig.now, random.choice(actions).unwrap());
}

fn random_radio_command(rig: &mut Rig, random: &mut Rng, index: usize) {
    let (other, kind) = (random.usize(..2), random.choice(KINDS).unwrap());
    let command = match random.u8(..14) {
        0 => return rig.switch_on(index, other),
        1 => return rig.sim.attach_radio(rig.now, ModuleId(index)),
        2 => RadioCommand::Register { number: user(other), group: Some(group(0)) },
        3 => RadioCommand::SelectGroup(group(other)),
        4 => RadioCommand::Leave(group(other)),
        5 => RadioCommand::Hangup,
        6 => RadioCommand::RequestFloor,
        7 => RadioCommand::ReleaseFloor,
        8 => RadioCommand::Message {
            id: 1,
            to: user(other),
            to_group: false,
            content: Content::Status(1),
        },
        9 | 10 => radio_call(other, kind, random.bool()),
        _ => RadioCommand::Voice(vec![0; random.choice([0, 7, 320, 320]).unwrap()]),
    };
    rig.radio_command(index, command);
}

fn random_phone_command(phone: &mut Phone, random: &mut Rng, step: u16) {
    let sequence = random.choice([step, step, step - 1, random.clone().u16(..)]).unwrap();
    match random.u8(..12) {
        0 => phone.register(),
        1 => phone.drops_sip = random.u8(..3) == 0,
        2 | 3 => phone.call(random.choice(KINDS).unwrap(), random.bool()),
        4 if !phone.dialogs.is_empty() => {
            let service = random.choice([Service::Exit, Service::Release]).unwrap();
            phone.bye(phone.dialogs.len() - 1, service);
        }
        5 | 6 => phone.press(),
        7 => phone.release(random.bool().then_some(sequence)),
        _ => phone.send_voice(sequence),
    }
}
