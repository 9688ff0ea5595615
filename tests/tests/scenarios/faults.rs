//! The faults that a test can cause do what they say.

use epoc_engine::io::Socket;
use epoc_sim::{ReceiverReports, Scenario};
use epoc_tests::{
    CryptoFault, Direction, Path, Setup, Way, World, group, ms, secs, speech::FRAME, user,
};
use epoc_wire::{media::rtcp, message::Content};
use serde_json::json;

use crate::common::{in_call, press, scenario, team};

#[test]
fn a_cut_drops_one_path_one_way_until_it_ends() {
    let mut world = in_call(scenario(), 2);
    press(&mut world, 0);
    world.run(ms(510));
    world.cut_for(1, &[Path::Rtp], Way::Down, ms(200));
    world.cut(0, &[Path::Rtp], Way::Down);
    world.run(secs(1));
    let dropped: Vec<_> = world.datagrams.iter().filter(|it| it.dropped).collect();
    assert!(dropped.iter().all(|it| it.handset == 1 && it.label() == "< voice"));
    assert_eq!(dropped.len(), 10);
}

#[test]
fn a_proxy_answers_for_a_dead_server() {
    let mut world = team(scenario(), 2);
    world[0].proxy_status = Some(503);
    world.command(0, |it, now| it.send(now, user(1), Content::Text("hello".into()))).unwrap();
    world.run(ms(100));
    assert_eq!(world.call_flow(0)[..2], ["> MESSAGE pttMessage", "< 503"]);
    assert_eq!(world.count_at_server(json!({"event": "message"})), 0);
}

#[test]
fn a_silent_radio_link_is_detected_and_comes_back() {
    for way in [Way::Up, Way::Down, Way::Both] {
        let mut world = World::registered(scenario(), 1, [Setup::new(0).with_radio()]);
        world.cut(0, &[Path::Radio], way);
        world.run(secs(35));
        world.expect_error("radio", "has stopped answering");
        world.heal(0);
        assert!(world.run_until(secs(35), |world| world.is_in_service(0)), "{way:?}");
    }
}

#[test]
fn a_stuck_microphone_is_reported_by_the_watchdog() {
    for (works_for, words) in [(ms(0), "did not start"), (ms(500), "has stopped")] {
        let mut world = in_call(scenario(), 2);
        press(&mut world, 0);
        world.run(works_for);
        world[0].is_microphone_stuck = true;
        world.run(ms(3100));
        world.expect_error("audio", words);
        assert_eq!(world[0].spoken / FRAME, works_for.as_millis() as usize / 20);
        assert!(!world[0].is_microphone_open());
    }
}

#[test]
fn a_hung_crypto_module_ends_an_encrypted_burst() {
    let setup = |index| Setup::new(index).with_traffic_key(group(), &"5a".repeat(16));
    let mut world = World::registered(scenario(), 1, [setup(0), setup(1)]);
    press(&mut world, 0);
    world.run(secs(1));
    world[0].crypto_module.as_ref().unwrap().set_fault(Some(CryptoFault::Hangs));
    world.run(secs(1));
    world.expect(0, json!({"event": "floor", "state": "revoked"}));
    assert!(!world[0].is_microphone_open());
}

#[test]
fn a_server_sends_receiver_reports_promptly_periodically_or_never() {
    use ReceiverReports::{None, Periodic, Prompt};
    for receiver_reports in [Prompt, Periodic, None] {
        let mut world =
            in_call(Scenario { receiver_reports, report_period: ms(1500), ..scenario() }, 2);
        world.talk(0, secs(12));
        world.run(ms(400));
        let count = |direction| {
            let ours = world.datagrams.iter().filter(|it| {
                (it.handset, it.direction) == (0, direction)
                    && matches!(it.socket, Socket::Floor(_))
            });
            let reports = ours.flat_map(|it| rtcp::reports(&it.bytes));
            reports.filter(|it| direction == Direction::Down || it.sender.is_some()).count()
        };
        assert!(count(Direction::Up) > 0);
        let expected = match receiver_reports {
            Prompt => count(Direction::Up),
            Periodic => 8,
            None => 0,
        };
        assert_eq!(count(Direction::Down), expected, "{receiver_reports:?}");
    }
}
