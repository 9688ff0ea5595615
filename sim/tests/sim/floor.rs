//! Arbitration and the voice relay.

use epoc_sim::{Action, Bearer, Event, Scenario};
use epoc_wire::{
    CallKind,
    sip::{CallParameters, Method, Service},
};

use crate::{
    phone::Phone,
    rig::{Rig, group, no_auth, user},
};

/// Alpha talks; Bravo and Charlie listen.
fn alpha_talks(scenario: Scenario) -> Rig {
    let mut rig = Rig::with(scenario, &[], &[0, 1, 2]);
    rig.on(0, |phone| phone.call(CallKind::Normal, true));
    let answer = rig.phone(0).responses.last().unwrap().headers.extension();
    assert_eq!(answer.service(), Some(Service::Accept));
    assert_eq!(rig.phone(0).floor_messages(), ["granted"]);
    assert_eq!(rig.phone(1).floor_messages(), ["taken Alpha"]);
    assert_eq!(rig.phone(2).floor_messages(), ["taken Alpha"]);
    rig
}

#[test]
fn only_the_holder_is_relayed_and_repeats_are_answered_again() {
    let mut rig = alpha_talks(no_auth());
    rig.on(0, Phone::press);
    rig.on(1, Phone::press);
    rig.on(1, |phone| phone.send_voice(9));
    [1, 2, 2].into_iter().for_each(|sequence| rig.on(0, |phone| phone.send_voice(sequence)));
    rig.on(0, |phone| phone.release(Some(2)));
    rig.on(0, |phone| phone.release(Some(2)));
    assert_eq!(rig.phone(0).floor_messages(), ["granted", "idle", "idle"]);
    assert_eq!(rig.phone(1).floor_messages(), ["deny 1", "taken Alpha", "revoke 3", "idle"]);
    assert_eq!(rig.phone(2).packet_numbers(), [1, 2]);
    assert!(rig.phone(0).voice.is_empty());
    assert_eq!(rig.sim.counters().voice_without_floor, 1);
    rig.finish();
}

#[test]
fn the_queue_is_ordered_by_priority_and_its_grant_is_retransmitted() {
    let mut scenario = Scenario { queueing: true, ..no_auth() };
    scenario.users[2].floor_priority = 2;
    let mut rig = alpha_talks(scenario);
    rig.on(1, Phone::press);
    rig.on(2, Phone::press);
    rig.on(0, |phone| phone.release(None));
    rig.wait(600);
    assert_eq!(rig.phone(0).floor_messages(), ["taken Charlie"]);
    assert_eq!(rig.phone(1).floor_messages(), ["queued 1", "taken Charlie", "queued 1"]);
    assert_eq!(rig.phone(2).floor_messages(), ["queued 1", "granted", "granted"]);
    rig.finish();
}

#[test]
fn the_dispatcher_preempts_and_revoke_is_repeated_until_release() {
    let mut rig = alpha_talks(no_auth());
    rig.act(Action::Talk { group: group(0), pcm: Vec::new(), ms: 1000 });
    rig.wait(600);
    rig.on(0, |phone| phone.release(None));
    rig.wait(2000);
    let taken = "taken Dispatcher";
    assert_eq!(rig.phone(0).floor_messages(), ["revoke 4", taken, "revoke 4", taken, "idle"]);
    assert_eq!(rig.phone(1).voice.len(), 50);
    rig.on(1, Phone::press);
    (1..=5).for_each(|sequence| rig.on(1, |phone| phone.send_voice(sequence)));
    rig.on(1, |phone| phone.release(Some(5)));
    assert!(rig.events().iter().any(|it| matches!(it, Event::Heard { duration_ms: 100, .. })));
    rig.finish();
}

#[test]
fn an_emergency_upgrades_the_call_and_takes_the_floor() {
    let mut rig = alpha_talks(no_auth());
    rig.on(2, |phone| phone.bye(0, Service::Exit));
    rig.on(1, |phone| phone.bye(0, Service::Exit));
    rig.phone(0).drops_sip = true;
    rig.on(1, |phone| phone.call(CallKind::Emergency, true));
    rig.on(1, |phone| phone.send_voice(1));
    assert_eq!(rig.phone(0).floor_messages(), ["revoke 4", "taken Bravo"]);
    // Alpha accepts the new INVITE late, and on other ports.
    rig.on(0, |phone| {
        phone.drops_sip = false;
        phone.media_offset = 4;
    });
    rig.wait(600);
    rig.on(0, |phone| phone.bye(0, Service::Exit));
    assert_eq!(rig.phone(0).packet_numbers(), [1]);
    for index in [0, 2] {
        let invite = rig.phone(index).requests.last().unwrap().headers.extension();
        assert_eq!(CallParameters::from_extension(&invite).kind, CallKind::Emergency);
    }
    assert_eq!(rig.sim.call(group(0)).unwrap().members.len(), 3);
    rig.finish();
}

#[test]
fn broadcast_listeners_cannot_talk_and_need_permission_to_release() {
    let mut scenario = no_auth();
    scenario.users[1].may_release = false;
    let mut rig = Rig::with(scenario, &[], &[0, 1]);
    rig.on(0, |phone| phone.call(CallKind::Broadcast, false));
    rig.on(1, Phone::press);
    assert_eq!(rig.phone(1).floor_messages(), ["idle", "deny 5", "idle"]);
    rig.on(1, |phone| phone.bye(0, Service::Release));
    assert_eq!(rig.phone(1).status(), 403);
    rig.on(0, |phone| phone.bye(0, Service::Release));
    assert_eq!(rig.phone(1).requests.last().unwrap().method, Method::Bye);
    assert_eq!(rig.sim.call(group(0)), None);
    rig.finish();
}

#[test]
fn silence_and_the_talk_time_both_free_the_floor() {
    let mut rig = alpha_talks(no_auth());
    rig.wait(3999);
    assert_eq!(rig.talker(), Some((user(0), Bearer::Cellular)));
    rig.wait(1);
    assert_eq!(rig.phone(0).floor_messages(), ["idle"]);
    rig.on(0, Phone::press);
    for sequence in 1..=30 {
        rig.on(0, |phone| phone.send_voice(sequence));
        rig.wait(1000);
    }
    assert_eq!(rig.phone(0).floor_messages(), ["granted", "revoke 2"]);
    rig.wait(1000);
    assert_eq!(rig.talker(), None);
    rig.finish();
}

#[test]
fn voice_that_a_release_overtook_is_relayed_before_the_next_talker() {
    let mut rig = alpha_talks(no_auth());
    rig.on(0, |phone| phone.send_voice(1));
    rig.on(0, |phone| phone.release(Some(3)));
    rig.on(1, Phone::press);
    rig.on(0, |phone| phone.send_voice(3));
    assert!(rig.phone(1).floor_messages().is_empty());
    rig.on(0, |phone| phone.send_voice(2));
    assert_eq!(rig.phone(1).floor_messages(), ["granted"]);
    assert_eq!(rig.phone(2).packet_numbers(), [1, 3, 2]);
    rig.finish();
}

#[test]
fn a_member_whose_invite_was_lost_still_hears_the_whole_burst() {
    let mut rig = Rig::with(no_auth(), &[], &[0, 1]);
    rig.phone(1).drops_sip = true;
    rig.on(0, |phone| phone.call(CallKind::Normal, true));
    (1..=4).for_each(|sequence| rig.on(0, |phone| phone.send_voice(sequence)));
    rig.on(0, |phone| phone.release(Some(4)));
    rig.phone(1).drops_sip = false;
    rig.wait(1000);
    assert_eq!(rig.phone(1).packet_numbers(), [1, 2, 3, 4]);
    assert_eq!(rig.phone(1).floor_messages(), ["taken Alpha", "idle"]);
    rig.finish();
}

#[test]
fn either_of_two_crossed_dialogs_may_end_without_harm() {
    for ended in [0, 1] {
        let mut rig = Rig::with(no_auth(), &[], &[0, 1]);
        rig.on(0, |phone| phone.call(CallKind::Normal, false));
        rig.on(1, |phone| phone.call(CallKind::Normal, true));
        rig.on(1, |phone| phone.send_voice(1));
        rig.on(1, |phone| phone.bye(ended, Service::Exit));
        rig.on(1, |phone| phone.send_voice(2));
        assert_eq!(rig.phone(0).floor_messages(), ["idle", "taken Bravo"]);
        assert_eq!(rig.phone(0).packet_numbers(), [1, 2]);
        rig.finish();
    }
}

#[test]
fn a_late_crossed_invite_does_not_redirect_the_voice() {
    let mut rig = alpha_talks(no_auth());
    rig.on(1, |phone| phone.open_ports(user(1).as_str()));
    rig.on(1, |phone| {
        phone.media_offset = 4;
        phone.call(CallKind::Normal, false);
        phone.media_offset = 0;
    });
    rig.on(0, |phone| phone.send_voice(1));
    assert_eq!(rig.phone(1).packet_numbers(), [1]);
    rig.finish();
}

#[test]
fn late_entry_invites_new_and_restarted_terminals_but_not_one_that_left() {
    let mut rig = alpha_talks(no_auth());
    rig.on(1, |phone| phone.bye(0, Service::Exit));
    rig.on(1, Phone::register);
    rig.add_phone(Phone::new(3));
    rig.phone(2).dialogs.clear();
    rig.on(2, Phone::register);
    rig.wait(1500);
    let members = [0, 2, 3].map(|index| (user(index), Bearer::Cellular));
    assert_eq!(rig.sim.call(group(0)).unwrap().members, members);
    assert_eq!(rig.phone(2).dialogs.len(), 1);
    rig.finish();
}
