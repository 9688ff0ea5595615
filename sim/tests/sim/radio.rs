//! The ePDT network, and how it joins the cellular side.

use epoc_crypto::CryptoModule;
use epoc_sim::{Action, Bearer, Event, Scenario};
use epoc_wire::{
    CallKind::{Emergency, Normal},
    Cause,
    radio::{RadioCommand, RadioEvent, RadioEvent::*, RadioFeature},
    sip::Service,
};

use crate::{
    phone::Phone,
    rig::{Rig, crypto_module, group, no_auth, radio_call, user},
};

/// A packet of PCM that becomes the PCMA byte 0xD5.
fn silence() -> RadioCommand {
    RadioCommand::Voice(vec![0; 320])
}

fn announcement(caller: usize) -> RadioEvent {
    IncomingCall { group: group(0), kind: Normal, encrypted: false, caller: Some(user(caller)) }
}

fn coverage(up: bool) -> Action {
    Action::Coverage { user: user(0), bearer: Bearer::Radio, up, signal: None }
}

#[test]
fn a_call_takes_300_ms_and_crosses_to_cellular() {
    let mut rig = Rig::with(no_auth(), &[0], &[1]);
    rig.radio_command(0, radio_call(0, Normal, true));
    rig.wait(299);
    assert_eq!(rig.radio_events(0), []);
    rig.wait(1);
    assert_eq!(rig.radio_events(0), [CallConnected, FloorGranted]);
    rig.radio_command(0, silence());
    rig.radio_command(0, RadioCommand::ReleaseFloor);
    rig.wait(200);
    assert_eq!(rig.phone(1).packet_numbers(), [0xD5]);
    assert_eq!(rig.phone(1).floor_messages(), ["taken Alpha", "idle"]);
    assert_eq!(rig.radio_events(0), [FloorIdle]);
    rig.finish();
}

#[test]
fn a_radio_hears_the_first_word_in_order_and_counts_a_lost_packet() {
    let mut rig = Rig::with(no_auth(), &[0], &[1]);
    rig.on(1, |phone| phone.call(Normal, true));
    [2, 1, 4].into_iter().for_each(|sequence| rig.on(1, |phone| phone.send_voice(sequence)));
    rig.on(1, |phone| phone.release(Some(4)));
    rig.wait(500);
    let radio_events = rig.radio_events(0);
    assert_eq!(radio_events[..2], [announcement(1), FloorTaken(Some(user(1)))]);
    for (event, number) in radio_events[2..6].iter().zip(1..) {
        assert!(
            matches!(event, Voice { sequence, data } if *sequence == number && data.len() == 320)
        );
    }
    assert_eq!(radio_events[6..], [FloorIdle]);
    rig.finish();
}

#[test]
fn the_floor_follows_its_holder_to_the_radio_in_one_stream() {
    let mut rig = Rig::with(no_auth(), &[0], &[0, 1]);
    rig.on(0, |phone| phone.call(Normal, true));
    rig.on(0, |phone| phone.send_voice(1));
    rig.wait(1000);
    assert_eq!(rig.radio_events(0), [announcement(0)]);
    rig.radio_command(0, radio_call(0, Normal, true));
    assert_eq!(rig.talker(), Some((user(0), Bearer::Radio)));
    rig.on(0, |phone| phone.send_voice(2));
    rig.on(0, |phone| phone.bye(0, Service::Exit));
    rig.wait(120);
    assert_eq!(rig.radio_events(0), [CallConnected, FloorGranted]);
    rig.radio_command(0, silence());
    rig.wait(100);
    assert_eq!(rig.phone(1).floor_messages(), ["taken Alpha"]);
    assert_eq!(rig.phone(1).packet_numbers(), [1, 0xD5]);
    let voice = &rig.phones[&1].voice;
    assert_eq!(voice[1].0, voice[0].0.wrapping_add(1));
    assert!(rig.phone(0).voice.is_empty());
    rig.finish();
}

#[test]
fn a_delayed_request_does_not_leave_the_floor_on_the_old_bearer() {
    let mut rig = Rig::with(no_auth(), &[0], &[0, 1]);
    rig.radio_command(0, radio_call(0, Normal, true));
    rig.on(0, Phone::press);
    rig.radio_command(0, silence());
    rig.wait(100);
    rig.on(0, |phone| phone.release(None));
    assert_eq!(rig.talker(), Some((user(0), Bearer::Radio)));
    assert_eq!(rig.phone(1).floor_messages(), ["taken Alpha"]);
    rig.finish();
}

#[test]
fn only_an_emergency_gets_a_slot_when_all_are_taken() {
    let mut scenario = no_auth();
    scenario.radio.slots = 1;
    let mut rig = Rig::with(scenario, &[0, 1], &[]);
    rig.radio_command(1, RadioCommand::SelectGroup(group(1)));
    rig.radio_command(0, radio_call(0, Normal, false));
    rig.radio_command(1, radio_call(1, Normal, false));
    rig.wait(500);
    assert_eq!(rig.radio_events(1), [CallFailed(Some(Cause::Congestion))]);
    rig.radio_command(1, radio_call(1, Emergency, true));
    rig.wait(500);
    assert_eq!(
        rig.radio_events(0),
        [CallConnected, FloorIdle, CallEnded(Some(Cause::NoResources))]
    );
    assert_eq!(rig.radio_events(1), [CallConnected, FloorGranted]);
    rig.finish();
}

#[test]
fn a_module_without_the_features_reports_no_talker_and_no_emergency() {
    let mut scenario = no_auth();
    scenario.radio.lacks = vec![RadioFeature::TalkerIdentity, RadioFeature::EmergencyCall];
    let mut rig = Rig::with(scenario, &[0], &[1]);
    rig.on(1, |phone| phone.call(Emergency, true));
    rig.wait(500);
    let call = IncomingCall { group: group(0), kind: Normal, encrypted: false, caller: None };
    assert_eq!(rig.radio_events(0), [call, FloorTaken(None)]);
    rig.finish();
}

#[test]
fn encrypted_voice_passes_untouched_and_only_where_it_is_carried() {
    let call = RadioCommand::Call { group: group(0), kind: Normal, encrypted: true, talk: true };
    let mut rig = Rig::with(no_auth(), &[0], &[]);
    rig.radio_command(0, call.clone());
    rig.wait(500);
    assert_eq!(rig.radio_events(0), [CallFailed(Some(Cause::ServiceNotSupported))]);

    let mut scenario = no_auth();
    (scenario.radio.vocoder, scenario.radio.carries_encrypted_voice) = (Some("PCMA".into()), true);
    let mut rig = Rig::with(scenario, &[0], &[1]);
    rig.radio_command(0, call);
    rig.radio_command(0, RadioCommand::Voice(b"sealed".to_vec()));
    rig.wait(500);
    assert_eq!(rig.phone(1).voice[0].1, b"sealed");
    assert!(!String::from_utf8_lossy(&rig.phone(1).requests[0].body).contains("AMR"));
    rig.finish();
}

#[test]
fn it_registers_and_joins_again_when_coverage_returns() {
    let mut rig = Rig::with(no_auth(), &[0, 1], &[]);
    rig.act(coverage(false));
    rig.radio_command(1, radio_call(0, Normal, false));
    rig.wait(1000);
    assert_eq!(rig.radio_events(0), [Signal(None)]);
    rig.act(coverage(true));
    rig.wait(1000);
    let registered = Registered { confirmation: None };
    assert_eq!(rig.radio_events(0), [Signal(Some(-70)), registered, announcement(1), FloorIdle]);
    rig.finish();
}

#[test]
fn a_new_centre_resynchronises_with_a_used_crypto_module() {
    let mut crypto_modules = [(0, crypto_module(0))].into();
    for expected_challenges in [1, 2, 1, 2] {
        let mut rig = Rig::new(Scenario::default());
        rig.crypto_modules = crypto_modules;
        rig.switch_on(0, 0);
        rig.wait(2000);
        let radio_events = rig.radio_events(0);
        let [.., Challenge(challenge), Registered { confirmation: Some(code) }] = &radio_events[..]
        else {
            panic!("{radio_events:?}");
        };
        assert_eq!(rig.crypto_modules[&0].confirm_system(challenge, code), Ok(()));
        assert_eq!(
            radio_events.iter().filter(|it| matches!(it, Challenge(_))).count(),
            expected_challenges
        );
        crypto_modules = rig.crypto_modules;
    }
}

#[test]
fn a_second_stun_fetches_a_new_token_and_a_wrong_key_is_refused() {
    let mut rig = Rig::new(Scenario::default());
    rig.crypto_modules = [(0, crypto_module(0)), (1, crypto_module(2))].into();
    [0, 1].into_iter().for_each(|index| rig.switch_on(index, 0));
    rig.wait(2000);
    assert_eq!(
        rig.radio_events(1).last(),
        Some(&Unregistered(Some(Cause::AuthenticationRejected)))
    );
    let user = user(0);
    for action in [Action::Stun { user }, Action::Revive { user }, Action::Stun { user }] {
        rig.events();
        rig.act(action);
        rig.wait(1000);
        assert!(matches!(rig.events()[..], [Event::Outcome { accepted: true, .. }]));
    }
    rig.finish();
}
