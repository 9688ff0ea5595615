//! Our own speech: its verdict, sending it again, and warning the talker.

use std::{net::SocketAddr, time::Duration};

use epoc_engine::{
    CommandError, Engine,
    event::{Bearer, Network},
    io::Socket,
    settings::BearerMode,
    voice::{BurstId, Frame, Tone, VoiceReport},
};
use epoc_sim::{Action, Datagram, ReceiverReports, Scenario};
use epoc_tests::{Path, Setup, Way, World, group, ms, other_group, secs, speech::FRAME, user};
use epoc_wire::{
    CallKind,
    floor::{FloorMessage, FloorPacket, FloorProtocol},
    radio::{RadioCommand, RadioFeature},
};
use serde_json::json;

use crate::common::{call, in_call, press, release, scenario, team};

const EVERY_SERVER: [ReceiverReports; 3] =
    [ReceiverReports::Prompt, ReceiverReports::Periodic, ReceiverReports::None];

fn server(receiver_reports: ReceiverReports) -> Scenario {
    Scenario { receiver_reports, report_period: secs(1), ..scenario() }
}

/// Handset 0 has both bearers, and is in a call with handset 1.
fn dual_call(scenario: Scenario, mode: BearerMode) -> World {
    let dual = Setup::new(0).with_radio().with(|settings| settings.bearer_mode = mode);
    let mut world = World::registered(scenario, 1, [dual, Setup::new(1)]);
    call(&mut world, 1, CallKind::Normal);
    world.run(secs(2));
    world.clear();
    world
}

/// Handset 0 talks for a second, `fault` strikes, and the key stays down for `rest`.
fn talk_through(world: &mut World, rest: Duration, fault: impl FnOnce(&mut World)) {
    press(world, 0);
    world.run(secs(1));
    fault(world);
    world.run(rest);
    release(world, 0);
    world.run(secs(12));
}

/// Gives the server a floor message of handset 0's first call, whatever paths are cut.
fn deliver_late(world: &mut World, bytes: Vec<u8>) {
    let (from, to) = (SocketAddr::new(world[0].ip, 4001), world.server.addresses().floor);
    let now = world.command(0, |_, now| now);
    world.link.send(now, Datagram { from, to, bytes });
}

fn verdicts(world: &World) -> Vec<String> {
    world[0].json().filter_map(|event| Some(event["delivery"].as_str()?.to_owned())).collect()
}

fn lost(world: &World) -> usize {
    world[1].lost_and_repeated(world[0].spoken / FRAME).0
}

fn warnings(world: &World) -> usize {
    world[0].tones.iter().filter(|&&tone| tone == Tone::Deny).count()
}

#[test]
fn a_whole_burst_is_confirmed_only_by_reports() {
    for (reports, verdict) in
        EVERY_SERVER.into_iter().zip(["confirmed", "confirmed", "unconfirmed"])
    {
        let mut world = in_call(server(reports), 2);
        world.talk(0, secs(3));
        world.run(secs(3));
        world.expect(0, json!({"group": "32820900", "duration_ms": 3000, "delivery": verdict}));
        assert_eq!((verdicts(&world).len(), warnings(&world)), (1, 0));
        world.assert_heard(0, 1);
        world.assert_becomes_idle();
    }
}

#[test]
fn the_radio_confirms_nothing() {
    for answers_checks in [true, false] {
        let mut scenario = scenario();
        scenario.radio.answers_checks = answers_checks;
        let mut world = dual_call(scenario, BearerMode::PreferRadio);
        world.talk(0, secs(2));
        world.run(secs(2));
        assert_eq!((verdicts(&world), warnings(&world)), (vec!["unconfirmed".into()], 0));
        let is_check = |(_, command): &(_, _)| matches!(command, RadioCommand::Check { .. });
        assert_eq!(world[0].radio_commands.iter().any(is_check), answers_checks);
        world.assert_heard(0, 1);
    }
}

#[test]
fn an_accidental_or_denied_press_has_no_verdict() {
    let mut world = in_call(scenario(), 2);
    world.talk(0, ms(10));
    world.run(secs(1));
    press(&mut world, 1);
    world.run(secs(1));
    world.talk(0, secs(1));
    world.run(secs(3));
    world.expect(0, json!({"state": "denied"}));
    assert!(verdicts(&world).is_empty());
    assert_eq!(world.command(0, Engine::send_again), Err(CommandError::NoBurst));
}

#[test]
fn ordinary_loss_raises_no_alarm() {
    for reports in EVERY_SERVER {
        let mut world = in_call(server(reports), 2);
        world.link.impairment.loss = 0.05;
        for _ in 0..10 {
            world.talk(0, secs(4));
            world.run(secs(3));
        }
        assert_eq!((verdicts(&world).len(), warnings(&world)), (10, 0));
    }
}

#[test]
fn a_hole_is_sent_again_on_the_same_bearer() {
    // In the middle of the burst, and over its end.
    for rest in [secs(2), ms(300)] {
        let mut world = in_call(scenario(), 2);
        talk_through(&mut world, rest, |world| world.cut_for(0, Path::MEDIA, Way::Up, ms(400)));
        assert_eq!((lost(&world), verdicts(&world)), (0, vec!["confirmed".into()]));
        assert_eq!((world.count(0, json!({"state": "granted"})), warnings(&world)), (1, 0));
    }
}

#[test]
fn a_hole_in_the_whole_link_is_sent_again_without_prompt_reports() {
    for reports in [ReceiverReports::Periodic, ReceiverReports::None] {
        let mut world = in_call(server(reports), 2);
        talk_through(&mut world, secs(4), |it| it.cut_for(0, Path::CELLULAR, Way::Both, ms(1200)));
        assert_eq!((lost(&world), warnings(&world)), (0, 0));
    }
}

#[test]
fn with_nowhere_to_go_the_talker_is_warned_and_can_send_it_all_again() {
    for reports in EVERY_SERVER {
        let mut world = in_call(server(reports), 2);
        press(&mut world, 0);
        world.run(secs(1));
        world.cut(0, Path::CELLULAR, Way::Both);
        world.run(secs(2));
        world.expect(0, json!({"state": "revoked"}));
        assert_eq!(warnings(&world), 1);
        assert_eq!(world.command(0, Engine::send_again), Err(CommandError::Busy));
        release(&mut world, 0);
        world.run(secs(1));
        world.expect(0, json!({"duration_ms": 3000, "delivery": "incomplete"}));

        world.heal(0);
        world.run(secs(8));
        world.clear();
        world.command(0, Engine::send_again).unwrap();
        assert!(!world[0].is_microphone_open());
        world.run(secs(6));
        world.assert_heard(0, 1);
        assert_eq!((world[0].spoken, verdicts(&world).len(), warnings(&world)), (24_000, 1, 0));
    }
}

#[test]
fn a_path_that_recovers_under_the_key_gets_the_whole_burst() {
    let mut world = in_call(scenario(), 2);
    talk_through(&mut world, secs(4), |world| world.cut_for(0, Path::CELLULAR, Way::Both, secs(3)));
    assert_eq!(world[0].tones, [Tone::TalkPermit, Tone::Deny, Tone::TalkPermit]);
    assert_eq!((lost(&world), verdicts(&world)), (0, vec!["confirmed".into()]));
}

#[test]
fn periodic_reports_that_stand_still_or_stop_move_the_burst_to_the_radio() {
    for (paths, way) in [(&[Path::Rtp][..], Way::Up), (Path::MEDIA, Way::Both)] {
        let mut world = dual_call(server(ReceiverReports::Periodic), BearerMode::PreferCellular);
        press(&mut world, 0);
        world.run(secs(3));
        world.cut(0, paths, way);
        world.run(secs(4));
        world.expect(0, json!({"bearer": "radio", "reason": "media_fault"}));
        release(&mut world, 0);
        world.run(secs(8));
        assert_eq!((lost(&world), warnings(&world)), (0, 0));
    }
}

#[test]
fn a_burst_that_the_server_ends_for_lack_of_voice_goes_on_by_radio() {
    let mut world = dual_call(server(ReceiverReports::None), BearerMode::PreferCellular);
    talk_through(&mut world, secs(5), |world| world.cut(0, &[Path::Rtp], Way::Up));
    world.expect(0, json!({"bearer": "radio", "reason": "media_fault"}));
    assert_eq!((lost(&world), verdicts(&world)), (0, vec!["unconfirmed".into()]));
}

#[test]
fn an_unanswered_release_with_no_reports_is_an_incomplete_burst() {
    let mut world = in_call(server(ReceiverReports::None), 2);
    talk_through(&mut world, secs(1), |world| world.cut(0, Path::MEDIA, Way::Both));
    assert_eq!((verdicts(&world), warnings(&world)), (vec!["incomplete".into()], 1));
}

#[test]
fn heavy_loss_is_left_for_the_radio_or_else_reported() {
    let lose_half = |world: &mut World| {
        let mut count = 0;
        world.filter(move |it| {
            count += usize::from(it.handset == 0 && it.voice().is_some());
            it.handset != 0 || it.voice().is_none() || count % 2 == 0
        });
    };
    let mut world = dual_call(scenario(), BearerMode::PreferCellular);
    talk_through(&mut world, secs(4), lose_half);
    world.expect(0, json!({"bearer": "radio", "reason": "poor_voice"}));
    assert!(lost(&world) < 8 && warnings(&world) == 0);

    let mut world = in_call(scenario(), 2);
    talk_through(&mut world, secs(4), lose_half);
    assert_eq!((verdicts(&world), warnings(&world)), (vec!["incomplete".into()], 1));
}

#[test]
fn cellular_is_not_taken_again_while_its_media_is_dead() {
    let mut world = dual_call(scenario(), BearerMode::PreferCellular);
    talk_through(&mut world, secs(1), |world| world.cut(0, Path::MEDIA, Way::Both));
    world.run(secs(5));
    assert_eq!(world.bearer(0), Some(Bearer::Radio));
    world.heal(0);
    world.run(secs(2));
    assert_eq!(world.bearer(0), Some(Bearer::Cellular));
}

#[test]
fn a_server_that_no_longer_reports_costs_one_warning() {
    let mut world = in_call(scenario(), 2);
    world.talk(0, secs(1));
    world.run(secs(1));
    let is_report = |bytes: &[u8]| epoc_wire::media::rtcp::reports(bytes).next().is_some();
    world.filter(move |it| !(matches!(it.socket, Socket::Floor(_)) && is_report(&it.bytes)));
    for _ in 0..2 {
        world.talk(0, secs(2));
        world.run(secs(4));
    }
    assert_eq!(verdicts(&world), ["confirmed", "incomplete", "unconfirmed"]);
}

#[test]
fn speech_that_overtook_a_late_release_is_sent_again() {
    for reports in EVERY_SERVER {
        let mut world = in_call(server(reports), 2);
        press(&mut world, 0);
        world.run(secs(1));
        // The first Release is held back, and its repeat ends the burst.
        world.cut_for(0, &[Path::Floor], Way::Up, ms(50));
        release(&mut world, 0);
        world.run(ms(500));
        let late = world.labelled(0, "> Release")[0].clone();
        world.clear();
        press(&mut world, 0);
        world.run(ms(600));
        // Like most servers, the simulator acts on a Release that names no sequence number.
        let ssrc = u32::from_be_bytes(late.bytes[4..8].try_into().unwrap());
        let packet = FloorPacket::new(ssrc, FloorMessage::Release { last_sequence: None });
        deliver_late(&mut world, FloorProtocol::Tbcp.encode(&packet).unwrap().to_vec());
        world.run(secs(1));
        release(&mut world, 0);
        world.run(secs(4));
        assert_eq!(world.count_at_server(json!({"event": "floor_granted"})), 2);
        assert_eq!((lost(&world), warnings(&world)), (0, 0));
    }
}

#[test]
fn hanging_up_waits_until_the_end_of_the_burst_has_arrived() {
    let mut world = in_call(scenario(), 2);
    press(&mut world, 0);
    world.run(secs(1));
    world.cut_for(0, Path::MEDIA, Way::Up, ms(350));
    world.run(ms(300));
    world.command(0, Engine::leave).unwrap();
    world.run(secs(3));
    assert_eq!((lost(&world), verdicts(&world)), (0, vec!["confirmed".into()]));
    world.expect(0, json!({"event": "call_ended"}));
}

#[test]
fn a_burst_is_sent_again_only_to_its_own_group() {
    let mut world = in_call(scenario(), 2);
    world.talk(0, secs(1));
    world.run(secs(1));
    world.command(0, |engine, now| engine.select_group(now, other_group())).unwrap();
    call(&mut world, 0, CallKind::Normal);
    world.run(secs(1));
    assert_eq!(world.command(0, Engine::send_again), Err(CommandError::Busy));
    world.command(0, Engine::hang_up).unwrap();
    world.run(secs(40));
    world.clear();
    world.command(0, Engine::send_again).unwrap();
    world.run(secs(3));
    world.expect(
        0,
        json!({"group": group().as_str(), "duration_ms": 1000, "delivery": "confirmed"}),
    );
    world.assert_heard(0, 1);
}

#[test]
fn a_denied_repeat_can_be_tried_again() {
    let mut world = in_call(scenario(), 2);
    world.talk(0, secs(1));
    world.run(secs(1));
    press(&mut world, 1);
    world.run(secs(1));
    world.command(0, Engine::send_again).unwrap();
    world.run(secs(1));
    world.expect(0, json!({"state": "denied"}));
    release(&mut world, 1);
    world.run(secs(1));
    world.clear();
    world.command(0, Engine::send_again).unwrap();
    world.run(secs(3));
    world.assert_heard(0, 1);
}

#[test]
fn a_stun_erases_the_last_burst() {
    let mut world = dual_call(scenario(), BearerMode::PreferCellular);
    world.talk(0, secs(1));
    for order in [Action::Stun { user: user(0) }, Action::Revive { user: user(0) }] {
        world.run(secs(1));
        world.act(order);
    }
    world.run(secs(2));
    assert_eq!(world.command(0, Engine::send_again), Err(CommandError::NoBurst));
}

#[test]
fn a_press_with_no_sound_is_not_called_sent() {
    let mut world = in_call(scenario(), 2);
    world[0].is_microphone_stuck = true;
    world.talk(0, ms(500));
    world.run(secs(5));
    assert_eq!((verdicts(&world), warnings(&world)), (vec!["incomplete".into()], 1));
    world.expect_error("audio", "microphone");
}

#[test]
fn a_short_silence_of_the_radio_cable_is_sent_again() {
    let mut world = dual_call(scenario(), BearerMode::PreferRadio);
    talk_through(&mut world, secs(2), |world| world.cut_for(0, &[Path::Radio], Way::Both, ms(300)));
    assert_eq!(
        (lost(&world), warnings(&world), world.count(0, json!({"event": "bearer"}))),
        (0, 0, 0)
    );
}

#[test]
fn a_module_that_answers_no_checks_loses_nothing_when_its_cable_fails() {
    let mut scenario = scenario();
    scenario.radio.answers_checks = false;
    let mut world = dual_call(scenario, BearerMode::PreferRadio);
    talk_through(&mut world, secs(4), |world| world.cut(0, &[Path::Radio], Way::Both));
    world.expect(0, json!({"bearer": "cellular", "reason": "radio_fault"}));
    assert_eq!((lost(&world), warnings(&world)), (0, 0));
}

#[test]
fn an_emergency_that_the_radio_lacks_is_reported_as_ordinary_and_raised_again_on_cellular() {
    let mut scenario = scenario();
    scenario.radio.lacks = vec![RadioFeature::EmergencyCall];
    let mut world = World::registered(scenario, 1, [Setup::new(0).with_radio(), Setup::new(1)]);
    world.command(0, |engine, now| engine.set_network(now, Network::None)).unwrap();
    call(&mut world, 0, CallKind::Emergency);
    world.run(secs(2));
    world.expect(0, json!({"event": "call_started", "kind": "normal"}));
    world.expect_error("call", "ordinary");
    assert_eq!(world.status(0).call.unwrap().kind, CallKind::Normal);

    world.command(0, |engine, now| engine.set_network(now, Network::Mobile4G)).unwrap();
    world.run(secs(15));
    for index in 0..2 {
        world.expect(index, json!({"event": "call_started", "kind": "emergency"}));
    }
}

#[test]
fn a_queued_press_is_answered_after_a_switch() {
    let dual = Setup::new(0).with_radio().with(|it| it.interop.floor_queueing = true);
    let scenario = Scenario { queueing: true, ..scenario() };
    let mut world = World::registered(scenario, 1, [dual, Setup::new(1)]);
    press(&mut world, 1);
    world.run(secs(1));
    press(&mut world, 0);
    world.run(secs(4));
    world.expect(0, json!({"state": "queued"}));
    world.command(0, |engine, now| engine.set_network(now, Network::None)).unwrap();
    world.run(secs(1));
    world.expect(0, json!({"state": "denied"}));
    assert!(!world[0].is_microphone_open());
}

#[test]
fn a_press_works_with_a_round_trip_of_four_seconds() {
    for reports in EVERY_SERVER {
        let mut scenario = server(reports);
        scenario.network.delay = secs(2);
        let mut world = World::registered(scenario, 1, (0..2).map(Setup::new));
        world.run(secs(60));
        for _ in 0..2 {
            world.clear();
            world.talk(0, secs(6));
            world.run(secs(20));
            assert_eq!((lost(&world), warnings(&world)), (0, 0));
        }
    }
}

#[test]
fn a_path_that_turns_slow_costs_one_press() {
    for mut world in [in_call(scenario(), 2), team(scenario(), 2)] {
        world.link.impairment.delay = ms(1800);
        world.talk(0, secs(2));
        world.run(secs(8));
        world.clear();
        world.talk(0, secs(2));
        world.run(secs(20));
        assert_eq!((lost(&world), warnings(&world)), (0, 0));
    }
}

#[test]
fn a_request_that_arrives_after_the_switch_loses_no_speech() {
    let mut world = dual_call(scenario(), BearerMode::PreferCellular);
    world.cut(0, &[Path::Floor], Way::Up);
    press(&mut world, 0);
    world.run(ms(1500));
    assert_eq!(world.bearer(0), Some(Bearer::Radio));
    // Our Releases on cellular are still lost, so nothing else gives the floor back to the radio.
    let request = world.labelled(0, "> Request")[0].bytes.clone();
    deliver_late(&mut world, request);
    world.run(secs(1));
    assert_eq!(world.count(0, json!({"event": "floor"})), 1);
    release(&mut world, 0);
    world.run(secs(5));
    assert_eq!((lost(&world), warnings(&world)), (0, 0));
}

#[test]
fn a_call_that_ends_before_our_release_arrives_has_cut_the_burst_off() {
    let mut world = in_call(scenario(), 2);
    press(&mut world, 0);
    world.run(secs(1));
    world.cut(0, Path::MEDIA, Way::Up);
    world.run(ms(200));
    release(&mut world, 0);
    world.act(Action::Release { group: group() });
    world.run(secs(1));
    assert_eq!((verdicts(&world), warnings(&world)), (vec!["incomplete".into()], 1));
}

#[test]
fn no_frame_leaves_past_the_talk_limit_before_its_timer_has_run() {
    let mut world = in_call(Scenario { speak_time: secs(2), ..scenario() }, 2);
    press(&mut world, 0);
    world.run(secs(1));
    world.clear();
    let (end, length) = (ms(1020), ms(20));
    let frame = Frame { burst: BurstId(1), pass: 1, end, length, payload: vec![0; 160].into() };
    for (delay, sent) in [(ms(0), 1), (secs(2), 1)] {
        let report = VoiceReport::Frame(frame.clone());
        world.command(0, |engine, now| engine.handle_voice(now + delay, report));
        assert_eq!(world.labelled(0, "> voice").len(), sent);
    }
}
