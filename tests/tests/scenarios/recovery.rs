//! Registering again and rejoining the call, with no action by the user.

use std::net::{IpAddr, Ipv4Addr};

use epoc_engine::{Engine, event::Network, io::SocketEvent};
use epoc_sim::{Action, Authentication, Impairment, Scenario};
use epoc_tests::{
    Script, Setup, World, group, ms, other_group, secs, speech::FRAME, user, with_each_loss,
};
use epoc_wire::{CallKind, sip::Method};
use serde_json::json;

use crate::common::{call, in_call, press, release, scenario, team};

const WIFI: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 2, 0, 1));
const NAT: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 3, 0, 1));

fn set_network(world: &mut World, network: Network) {
    world[0].is_link_down = network == Network::None;
    world.command(0, |engine, now| engine.set_network(now, network)).expect("it is open");
}

fn move_to_wifi(world: &mut World) {
    world[0].ip = WIFI;
    set_network(world, Network::Wifi);
}

fn contact(world: &World) -> String {
    let contact = world.last_request(0, Method::Register).headers.contact();
    contact.and_then(|it| it.uri.socket_addr()).expect("it names an address").to_string()
}

fn behind_nat(scenario: Scenario) -> World {
    let mut world = World::new(scenario, 1, [Setup::new(0), Setup::new(1)]);
    world[0].nat = Some((NAT, 1000));
    world.run(secs(2));
    world
}

#[track_caller]
fn assert_both_ways_work(world: &mut World) {
    for (talker, listener) in [(1, 0), (0, 1)] {
        world.clear();
        world.talk(talker, secs(1));
        world.run(secs(2));
        world.assert_heard(talker, listener);
    }
    world.assert_becomes_idle();
}

#[test]
fn after_a_server_restart_the_next_heartbeat_registers_again() {
    let mut world = team(scenario(), 2);
    world.act(Action::Restart);
    world.run(secs(31));
    world.expect(0, json!({"event": "unregistered"}));
    world.expect(0, json!({"event": "registered"}));
    assert_both_ways_work(&mut world);
}

#[test]
fn after_a_server_restart_a_failed_press_registers_again_at_once() {
    for start in [team, in_call] {
        let mut world = start(scenario(), 2);
        world.act(Action::Restart);
        for index in [0, 1] {
            world.talk(index, ms(500));
        }
        world.run(secs(4));
        for index in [0, 1] {
            world.expect(index, json!({"state": "denied"}));
            world.expect(index, json!({"event": "registered"}));
        }
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn after_a_server_restart_an_emergency_call_is_retried_automatically() {
    let mut world = team(scenario(), 1);
    world.act(Action::Restart);
    call(&mut world, 0, CallKind::Emergency);
    world.run(secs(1));
    world.expect(0, json!({"event": "call_started", "kind": "emergency"}));
    world.assert_becomes_idle();
}

#[test]
fn a_call_that_the_server_has_forgotten_is_joined_anew_after_two_unanswered_presses() {
    let mut script = Script::listening();
    for invites in [0, 1] {
        script.talk(0, secs(1));
        script.run(secs(4));
        assert_eq!(script.labelled(0, "> INVITE").len().min(1), invites);
    }
    script.reply(Method::Invite, 481, |it| it);
    assert_eq!(script.last_request(0, Method::Invite).headers.to_tag(), None);
    script.accept("pttCall");
    script.press();
    script.grant();
    script.expect(0, json!({"state": "granted"}));
}

#[test]
fn the_network_drops_and_returns() {
    let mut world = in_call(scenario(), 2);
    set_network(&mut world, Network::None);
    for event in ["unregistered", "call_ended"] {
        world.expect(0, json!({"event": event}));
    }
    world.expect(0, json!({"event": "bearer", "bearer": "none"}));
    world.run(secs(10));
    set_network(&mut world, Network::Mobile4G);
    world.run(ms(200));
    world.expect(0, json!({"event": "call_started", "group": group()}));
    assert_both_ways_work(&mut world);
}

#[test]
fn rejoining_does_not_restart_another_users_emergency_or_broadcast() {
    for kind in [CallKind::Emergency, CallKind::Broadcast] {
        let mut world = team(scenario(), 2);
        call(&mut world, 1, kind);
        world.run(secs(1));
        world.command(0, Engine::leave).unwrap();
        call(&mut world, 0, CallKind::Normal);
        world.run(secs(1));
        set_network(&mut world, Network::None);
        world.act(Action::Release { group: group() });
        world.run(secs(5));
        set_network(&mut world, Network::Mobile4G);
        world.run(secs(2));
        assert_eq!(world.server.call(group()).unwrap().kind, CallKind::Normal);
        assert_eq!(world.status(0).call.unwrap().kind, CallKind::Normal);
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn an_idle_terminal_registers_its_new_address_at_once() {
    let mut world = team(scenario(), 2);
    move_to_wifi(&mut world);
    world.run(ms(100));
    world.expect(0, json!({"event": "registered"}));
    assert_eq!(contact(&world), "10.2.0.1:5060");
    assert_both_ways_work(&mut world);
}

#[test]
fn an_address_change_that_nobody_reports_is_found_by_the_heartbeat() {
    let mut world = team(scenario(), 2);
    world[0].ip = WIFI;
    world.run(secs(37));
    assert_eq!(contact(&world), "10.2.0.1:5060");
    assert_both_ways_work(&mut world);
}

#[test]
fn a_call_follows_a_new_address_by_re_invite() {
    let (register, invite) = ("> REGISTER pttRegister", "> INVITE pttCall");
    let flow = [
        register,
        "< 401 pttRegister",
        register,
        "< 200 pttRegister",
        invite,
        "< Idle",
        "< 200 pttCall",
        "> ACK",
    ];
    with_each_loss(
        || in_call(scenario(), 2),
        &flow,
        |world| {
            move_to_wifi(world);
            world.run(secs(6));
            assert_eq!(world.count(0, json!({"event": "call_ended"})), 0);
            let invite = world.last_request(0, Method::Invite);
            assert!(String::from_utf8_lossy(&invite.body).contains("c=IN IP4 10.2.0.1"));
            assert_eq!(world.server.call(group()).unwrap().members.len(), 2);
        },
    );
}

#[test]
fn a_burst_goes_on_across_an_address_change() {
    for (talker, listener) in [(1, 0), (0, 1)] {
        let mut world = in_call(scenario(), 2);
        press(&mut world, talker);
        world.run(secs(1));
        move_to_wifi(&mut world);
        world.run(secs(2));
        release(&mut world, talker);
        world.run(secs(1));
        let (lost, repeated) = world[listener].lost_and_repeated(world[talker].spoken / FRAME);
        assert!(lost <= 7 && repeated == 0, "{lost} lost, {repeated} repeated");
        assert_eq!(world.count(0, json!({"event": "call_ended"})), 0);
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn sockets_that_move_or_lose_their_route_bring_a_new_registration_and_keep_the_call() {
    for has_moved in [true, false] {
        let mut world = in_call(scenario(), 2);
        let server = world.server.addresses().sip;
        let event = match has_moved {
            true => SocketEvent::Moved { local: (WIFI, 5060).into(), rtp_ports: [4000, 4002] },
            false => SocketEvent::Unreachable(server),
        };
        world[0].ip = WIFI;
        world.command(0, |engine, now| engine.handle_socket(now, event));
        world.run(ms(500));
        assert_eq!(contact(&world), "10.2.0.1:5060");
        assert_eq!(world.count(0, json!({"event": "call_ended"})), 0);
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn behind_a_nat_the_public_address_is_registered_and_a_listener_hears() {
    for authentication in [Authentication::None, Authentication::Digest] {
        let mut world = behind_nat(Scenario { authentication, ..scenario() });
        assert_eq!(contact(&world), "10.3.0.1:6060");
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn a_nat_that_changes_its_ports_is_found_by_the_heartbeat() {
    for is_in_call in [false, true] {
        let mut world = behind_nat(Scenario { inactive_time: secs(60), ..scenario() });
        if is_in_call {
            call(&mut world, 1, CallKind::Normal);
        }
        world.run(secs(2));
        world[0].nat = Some((NAT, 2000));
        world.run(secs(30));
        assert_eq!(contact(&world), "10.3.0.1:7060");
        assert_eq!(world.count(0, json!({"event": "call_ended"})), 0);
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn waking_past_the_expiry_registers_at_once_with_no_flood() {
    for start in [team, in_call] {
        let mut world = start(scenario(), 2);
        world.suspend(0, secs(7200));
        world.run(secs(7200) - ms(1));
        world.clear();
        world.run(ms(200));
        world.expect(0, json!({"event": "unregistered"}));
        world.expect(0, json!({"event": "registered"}));
        assert!(world.labelled(0, ">").len() <= 5);
        assert_eq!(world.status(0).call, None);
        assert_both_ways_work(&mut world);
    }
}

#[test]
fn a_suspend_with_the_key_down_leaves_no_open_microphone() {
    let mut world = in_call(scenario(), 2);
    press(&mut world, 0);
    world.run(secs(1));
    world.suspend(0, secs(120));
    world.run(secs(120));
    assert!(!world[0].is_microphone_open());
    world.expect(0, json!({"state": "revoked"}));
    release(&mut world, 0);
    world.assert_becomes_idle();
    assert_eq!(world.server.working_group(user(0), epoc_sim::Bearer::Cellular), Some(group()));
}

#[test]
fn the_team_can_talk_after_random_actions_on_an_impaired_network() {
    let impaired = Impairment { loss: 0.1, duplication: 0.05, delay: ms(30), jitter: ms(150) };
    for seed in 0..300 {
        let scenario = Scenario { queueing: seed % 2 == 0, ..scenario() };
        let (clean, mut rng) = (scenario.network, fastrand::Rng::with_seed(seed));
        let mut world = World::registered(scenario, seed, (0..3).map(Setup::new));
        world.link.impairment = impaired;
        for _ in 0..40 {
            random_action(&mut world, &mut rng);
            world.run(ms(rng.u64(..400)));
        }
        world.link.impairment = clean;
        (0..3).for_each(|index| release(&mut world, index));
        world.run(secs(5));
        assert!((0..3).all(|index| !world[index].is_microphone_open()));
        world.run(secs(70));
        world.assert_becomes_idle();
        assert_both_ways_work(&mut world);
    }
}

/// Applies one random action of a user, the dispatcher or the network. Some are refused.
fn random_action(world: &mut World, rng: &mut fastrand::Rng) {
    let (index, group) = (rng.usize(..3), [group(), other_group()][rng.usize(..2)]);
    let kinds = [CallKind::Normal, CallKind::Emergency, CallKind::Preemptive, CallKind::Broadcast];
    let kind = kinds[rng.usize(..kinds.len())];
    match rng.u8(..20) {
        0..6 => drop(world.command(index, Engine::press)),
        6..11 => release(world, index),
        11..13 => drop(world.command(index, |engine, now| engine.call(now, Some(group), kind))),
        13 => drop(world.command(index, Engine::hang_up)),
        14 => drop(world.command(index, Engine::leave)),
        15 => drop(world.try_act(Action::Talk { group, pcm: Vec::new(), ms: 300 })),
        16 => drop(world.try_act(Action::ForceRelease { group })),
        17 => world.act(Action::Restart),
        18 => world.restart(index),
        _ => {
            world[0].ip = [10, 2, 0, rng.u8(1..)].into();
            set_network(world, Network::Wifi);
        }
    }
}
