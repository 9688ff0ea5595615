//! The talk key and speech: what is buffered, what is discarded, and how it is packetised.

use epoc_engine::voice::Tone;
use epoc_sim::{Impairment, Scenario};
use epoc_tests::{Script, Setup, World, group, ms, secs};
use epoc_wire::floor::FloorMessage;
use serde_json::json;

use crate::{
    common::{in_call, press, release, scenario, team},
    floor::{assert_silent, deny, states},
};

#[test]
fn what_is_said_before_the_grant_is_sent_at_speaking_pace_and_then_released() {
    let mut script = Script::idle();
    script.talk(0, secs(1));
    script.run(secs(1));
    script.accept("pttAccept");
    script.run(ms(1050));
    let voice = script.labelled(0, "> voice");
    assert_eq!(voice.len(), 50);
    assert!(voice[49].at - voice[0].at >= ms(800));
    assert!(script.labelled(0, "> Release")[0].at >= voice[49].at);
}

#[test]
fn a_tap_sends_no_voice_and_gives_the_floor_back() {
    for (start, is_in_call) in [(Script::idle as fn() -> Script, false), (Script::listening, true)]
    {
        let mut script = start();
        script.talk(0, ms(199));
        if is_in_call {
            script.grant();
        } else {
            script.accept("pttAccept");
        }
        assert_silent(&mut script);
        assert!(script.labelled(0, "> voice").is_empty());
        let release = script.labelled(0, "> Release")[0].floor();
        assert_eq!(release, Some(FloorMessage::Release { last_sequence: None }));
    }
}

#[test]
fn a_tap_that_is_granted_before_key_up_sends_no_voice() {
    let mut script = Script::listening();
    script.press();
    script.grant();
    script.run(ms(10));
    script.release();
    script.run(ms(50));
    assert_eq!(script.call_flow(0), ["> Request", "< Granted", "> Release"]);
}

#[test]
fn a_key_bounce_does_not_discard_the_speech_before_it() {
    let mut script = Script::listening();
    script.talk(0, secs(1));
    script.run(ms(20));
    script.talk(0, ms(20));
    script.grant();
    script.run(secs(2));
    assert!(script.labelled(0, "> voice").len() >= 50);
}

#[test]
fn a_press_with_no_answer_fails_after_3_s_and_a_late_grant_is_given_back() {
    let mut script = Script::idle();
    script.press();
    script.run(ms(2999));
    assert!(script[0].is_microphone_open());
    script.run(ms(1));
    assert_eq!((states(&script), &script[0].tones), (vec!["denied".into()], &vec![Tone::Deny]));
    script.accept("pttAccept");
    assert_silent(&mut script);
    assert!(
        script.labelled(0, "> voice").is_empty() && !script.labelled(0, "> Release").is_empty()
    );
}

#[test]
fn a_key_still_down_after_a_denial_does_nothing_and_its_speech_is_discarded() {
    let mut script = Script::listening();
    script.press();
    script.run(secs(1));
    script.send_floor(deny(1));
    script.send_floor(FloorMessage::Idle);
    script.press();
    assert_silent(&mut script);
    script.release();
    script.press();
    script.grant();
    script.run(ms(400));
    script.release();
    script.run(secs(2));
    assert_eq!(script.labelled(0, "> voice").len(), 20);
}

#[test]
fn a_quick_second_press_loses_no_speech() {
    for (delay, gap) in
        [20, 150].into_iter().flat_map(|delay| (0..700).step_by(50).map(move |gap| (delay, gap)))
    {
        let network = Impairment { delay: ms(delay), ..Impairment::default() };
        let mut world = in_call(Scenario { network, ..scenario() }, 2);
        world.talk(0, ms(600));
        world.run(ms(gap));
        world.talk(0, ms(600));
        world.run(secs(2));
        assert_eq!(world[1].heard.len(), 60, "{gap} ms apart");
        assert!(!world[0].tones.contains(&Tone::Deny), "{gap} ms apart");
        assert_eq!(world.server.call(group()).unwrap().talker, None);
    }
}

#[test]
fn amr_is_sent_in_the_packing_and_packet_time_that_the_server_asks_for() {
    // A frame at 4.75 kbit/s has 95 bits.
    for (octet_align, sizes) in [(0, [14, 26, 39, 51]), (1, [14, 27, 40, 53])] {
        for (frames, size) in (1..).zip(sizes) {
            let mut script = Script::registered(Setup::new(0).with_codec("amr"));
            script.audio = format!(
                "126\r\na=rtpmap:126 AMR/8000/1\r\na=ptime:{}\r\n\
                 a=fmtp:126 max-kbps=4.75; octet-align={octet_align}",
                20 * frames
            );
            script.call_handset(group(), Script::CALL);
            script.press();
            script.grant();
            script.run(ms(960));
            let datagrams = script.labelled(0, "> voice");
            let packets: Vec<_> =
                datagrams.iter().filter_map(|datagram| datagram.voice()).collect();
            assert_eq!(packets.len() as u32, 48 / frames);
            assert_eq!((packets[0].payload_type, packets[0].payload.len()), (126, size));
            assert_eq!(
                packets[0].payload[1] == 0x04 || packets[0].payload[1] == 0x84,
                octet_align == 1
            );
            assert_eq!(packets[1].timestamp.wrapping_sub(packets[0].timestamp), 160 * frames);
        }
    }
}

#[test]
fn every_codec_is_heard_at_every_packet_time() {
    for codec in ["amr", "pcma", "pcmu"] {
        for packet_time in [20, 40, 60, 80].map(ms) {
            let setups = [0, 1].map(|index| Setup::new(index).with_codec(codec));
            let mut world = World::registered(Scenario { packet_time, ..scenario() }, 1, setups);
            for (talker, listener) in [(0, 1), (1, 0)] {
                world.talk(talker, secs(1));
                world.run(secs(1));
                let audible_time = world[listener].audible_time;
                assert!(
                    (ms(900)..ms(1200)).contains(&audible_time),
                    "{codec} {packet_time:?}: {audible_time:?}"
                );
                assert_eq!(world.count(listener, json!({"event": "error"})), 0);
            }
        }
    }
}

#[test]
fn a_listener_opens_both_ports_at_once_and_keeps_them_open() {
    let mut script = Script::idle();
    let start = script.elapsed();
    script.call_handset(group(), "InactiveTime=120");
    script.run(secs(100));
    let datagrams = script.labelled(0, "> keep-alive");
    for socket in [datagrams[0].socket, datagrams[1].socket] {
        let times: Vec<_> =
            datagrams.iter().filter(|it| it.socket == socket).map(|it| it.at).collect();
        assert!(times[0] == start && times.len() > 12);
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] < secs(15)));
    }
    assert_ne!(datagrams[0].socket, datagrams[1].socket);
}

#[test]
fn clause_8_2_set_up_floor_and_voice_are_in_time_with_the_server_100_ms_away() {
    let network = Impairment { delay: ms(100), jitter: ms(25), ..Impairment::default() };
    let mut world = team(Scenario { network, ..Scenario::default() }, 2);
    for limit in [700, 650].map(ms) {
        world.clear();
        let pressed = world.elapsed();
        press(&mut world, 0);
        assert!(world.run_until(secs(2), |world| !world[1].audible_time.is_zero()));
        let granted = world.expect(0, json!({"state": "granted"}));
        assert!(granted - pressed <= limit && world.elapsed() - granted <= ms(500));
        release(&mut world, 0);
        world.run(secs(3));
    }
}
