//! 9.2.5: the floor participant, state by state, under each floor protocol.

use epoc_engine::voice::Tone;
use epoc_tests::{Script, Setup, group, ms, secs, user};
use epoc_wire::{
    floor::{
        DenyReason, FloorHolder, FloorMessage, FloorPriority,
        FloorProtocol::{self, Mcptt, Tbcp},
        RevokeReason, TalkTime,
    },
    sip::Method,
};
use serde_json::json;

use crate::common::under_each_protocol;

under_each_protocol! {
    start_a_grant_in_the_sdp_counts,
    start_ptt_call_is_no_grant_and_a_request_follows,
    start_a_deny_or_another_talker_withdraws_ptt_accept,
    start_a_grant_may_overtake_the_200,
    start_a_denial_and_voice_may_overtake_the_200,
    listening_shows_the_talker_until_idle_or_t13,
    listening_acknowledges_what_asks_for_it,
    listening_answers_an_unasked_grant_with_release,
    listening_only_is_agreed_in_the_sdp,
    requesting_a_repeated_grant_is_shown_once,
    requesting_ends_with_deny_or_taken,
    requesting_plays_voice_and_waits_for_the_answer,
    requesting_is_repeated_by_t11_and_fails_audibly_after_3_s,
    queued_waits_listening_until_the_grant,
    queued_for_long_shuts_the_microphone_until_the_grant,
    queued_ends_with_deny_idle_or_the_key,
    holding_releases_with_the_last_sequence_number,
    holding_ends_with_revoke_and_t12_blocks_the_next_press,
    holding_ends_with_taken_idle_or_the_voice_of_another,
    holding_ends_by_itself_at_the_talk_limit,
    releasing_is_repeated_by_t10_and_given_up,
    releasing_ends_with_idle_taken_or_voice,
    the_end_of_the_call_stops_every_state,
}

/// The floor events so far, as `state` or `state reason`.
pub(crate) fn states(script: &Script) -> Vec<String> {
    let floor = script[0].json().filter(|event| event["event"] == "floor");
    let show = |event: serde_json::Value| {
        let state = event["state"].as_str().unwrap_or_default();
        event["reason"].as_u64().map_or(state.into(), |reason| format!("{state} {reason}"))
    };
    floor.map(show).collect()
}

pub(crate) fn deny(reason: u8) -> FloorMessage {
    FloorMessage::Deny { reason: DenyReason(reason), phrase: String::new() }
}

/// Asserts that the microphone is closed, and that neither voice nor a Request is sent for a second.
#[track_caller]
pub(crate) fn assert_silent(script: &mut Script) {
    let sent = |script: &Script| ["> voice", "> Request"].map(|it| script.labelled(0, it).len());
    let before = sent(script);
    script.run(secs(1));
    assert_eq!(sent(script), before);
    assert!(!script[0].is_microphone_open());
}

fn revoke(reason: u16, retry_after: Option<u64>) -> FloorMessage {
    FloorMessage::Revoke { reason: RevokeReason(reason), retry_after: retry_after.map(secs) }
}

fn queue_status(position: u16) -> FloorMessage {
    FloorMessage::QueueStatus { priority: FloorPriority::NORMAL, position }
}

pub(crate) fn idle(protocol: FloorProtocol) -> Script {
    Script::registered(Setup::new(0).with(|it| it.floor_protocol = protocol))
}

fn listening(protocol: FloorProtocol) -> Script {
    idle(protocol).with_incoming_call()
}

fn talking(protocol: FloorProtocol) -> Script {
    listening(protocol).with_floor()
}

/// Chooses a value where the two protocols differ.
fn either<T>(protocol: FloorProtocol, tbcp: T, mcptt: T) -> T {
    match protocol {
        Tbcp => tbcp,
        Mcptt => mcptt,
    }
}

fn requesting(protocol: FloorProtocol) -> Script {
    let mut script = listening(protocol);
    script.press();
    script
}

fn queued(protocol: FloorProtocol) -> Script {
    let mut script = idle(protocol);
    script.floor_options = either(protocol, "queuing=1", "mc_queueing");
    script.call_handset(group(), Script::CALL);
    script.send_taken(user(1));
    script.clear();
    script.press();
    script.send_floor(queue_status(2));
    script.run(ms(600));
    script
}

fn releasing(protocol: FloorProtocol) -> Script {
    let mut script = talking(protocol);
    script.release();
    assert!(script.run_until(ms(50), |world| !world.labelled(0, "> Release").is_empty()));
    script
}

fn last_release(script: &Script) -> Option<FloorMessage> {
    script.labelled(0, "> Release").last()?.floor()
}

fn start_a_grant_in_the_sdp_counts(protocol: FloorProtocol) {
    let mut script = idle(protocol);
    script.floor_options = either(protocol, "tb_granted=1", "mc_granted");
    script.press();
    script.accept("pttCall");
    assert_eq!(states(&script), ["granted"]);
}

fn start_ptt_call_is_no_grant_and_a_request_follows(protocol: FloorProtocol) {
    let mut script = idle(protocol);
    script.press();
    script.accept("pttCall");
    script.run(ms(500));
    assert_eq!(script.call_flow(0), ["> INVITE pttCall", "< 200 pttCall", "> ACK", "> Request"]);
    script.grant();
    assert_eq!(states(&script), ["granted"]);
}

fn start_a_deny_or_another_talker_withdraws_ptt_accept(protocol: FloorProtocol) {
    let withdrawals: [fn(&mut Script); 2] =
        [|it| it.send_floor(deny(1)), |it| it.send_taken(user(1))];
    for (withdraw, shown) in withdrawals.into_iter().zip(["denied 1", "revoked 4"]) {
        let mut script = idle(protocol);
        script.press();
        script.accept("pttAccept");
        script.send_taken(user(0));
        assert_eq!(states(&script), ["granted"]);
        withdraw(&mut script);
        assert_eq!(states(&script)[1], shown);
        assert_silent(&mut script);
    }
}

fn start_a_grant_may_overtake_the_200(protocol: FloorProtocol) {
    let mut script = idle(protocol);
    script.press();
    script.grant();
    script.accept("pttCall");
    script.run(secs(1));
    assert_eq!(states(&script), ["granted"]);
    assert!(script.labelled(0, "> Request").is_empty());
}

fn start_a_denial_and_voice_may_overtake_the_200(protocol: FloorProtocol) {
    for answer in ["pttCall", "pttAccept"] {
        let mut script = idle(protocol);
        script.press();
        script.send_floor(deny(1));
        script.send_taken(user(1));
        script.send_voice(ms(400));
        script.accept(answer);
        script.send_voice(ms(600));
        assert_eq!(states(&script), ["denied 1", "taken"]);
        script.send_floor(FloorMessage::Idle);
        assert_silent(&mut script);
        assert_eq!(script[0].lost_and_repeated(50), (0, 0));
        script.expect(0, json!({"event": "heard", "packets": 50, "late": 0, "concealed_ms": 0}));
    }
}

fn listening_shows_the_talker_until_idle_or_t13(protocol: FloorProtocol) {
    let mut script = listening(protocol);
    script.send_taken(user(1));
    script.send_voice(secs(5));
    script.send_floor(FloorMessage::Idle);
    script.send_voice(ms(100));
    assert_eq!(states(&script), ["taken", "idle"]);
    script.run(secs(1));
    script.send_voice(secs(1));
    script.run(ms(3900));
    assert_eq!(states(&script), ["taken", "idle", "taken"]);
    script.run(ms(100));
    assert_eq!(states(&script), ["taken", "idle", "taken", "idle"]);
}

fn listening_acknowledges_what_asks_for_it(protocol: FloorProtocol) {
    let mut script = listening(protocol);
    let talker = FloorHolder { name: Some("李四".into()), ..FloorHolder::new("32820201", None) };
    script.send_floor_with(FloorMessage::taken(talker), |it| it.ack_wanted = true);
    let name = either(protocol, Some("李四"), None);
    script.expect(0, json!({"state": "taken", "number": user(1), "name": name}));
    let others = either(
        protocol,
        [FloorMessage::Connect(Box::default()), FloorMessage::Disconnect],
        [deny(1), FloorMessage::Idle],
    );
    others
        .into_iter()
        .for_each(|message| script.send_floor_with(message, |it| it.ack_wanted = true));
    script.send_floor(FloorMessage::Idle);
    assert_eq!(script.labelled(0, "> Ack").len(), 3);
}

fn listening_answers_an_unasked_grant_with_release(protocol: FloorProtocol) {
    let mut script = listening(protocol);
    script.grant();
    assert_eq!(last_release(&script), Some(FloorMessage::Release { last_sequence: None }));
    assert_eq!(states(&script), [""; 0]);
    assert_silent(&mut script);
}

fn listening_only_is_agreed_in_the_sdp(protocol: FloorProtocol) {
    let mut script = idle(protocol);
    match protocol {
        Tbcp => script.floor_options = "tb_priority=0",
        Mcptt => script.audio = "8\r\na=sendonly".into(),
    }
    script.call_handset(group(), Script::CALL);
    script.press();
    assert_eq!(states(&script), ["denied 5"]);
    assert!(script.labelled(0, "> Request").is_empty());
}

fn requesting_a_repeated_grant_is_shown_once(protocol: FloorProtocol) {
    let mut script = requesting(protocol);
    for _ in 0..2 {
        script.grant();
        script.run(secs(1));
    }
    assert_eq!(states(&script), ["granted"]);
    assert_eq!(script[0].tones, [Tone::TalkPermit]);
    assert_eq!(script.labelled(0, "> Request").len(), 1);
}

fn requesting_ends_with_deny_or_taken(protocol: FloorProtocol) {
    for reason in 1..=5 {
        let mut script = requesting(protocol);
        script.send_floor(deny(reason));
        assert_eq!(states(&script), [format!("denied {reason}")]);
        assert_eq!(script[0].tones, [Tone::Deny]);
        assert_silent(&mut script);
    }
    let mut script = requesting(protocol);
    script.send_taken(user(1));
    assert_eq!(states(&script), ["denied 1", "taken"]);
    assert_silent(&mut script);
}

fn requesting_plays_voice_and_waits_for_the_answer(protocol: FloorProtocol) {
    let mut script = requesting(protocol);
    script.send_voice(ms(200));
    script.grant();
    assert_eq!(states(&script), ["granted"]);
    assert_eq!(script[0].heard.len(), 10);
}

fn requesting_is_repeated_by_t11_and_fails_audibly_after_3_s(protocol: FloorProtocol) {
    let mut script = requesting(protocol);
    let pressed = script.elapsed();
    script.run(secs(3));
    assert_eq!(script.expect(0, json!({"state": "denied"})), pressed + secs(3));
    assert_eq!(script[0].tones, [Tone::Deny]);
    let requests = script.labelled(0, "> Request");
    assert!(requests.len() >= 4 && requests.windows(2).all(|it| it[1].at - it[0].at <= ms(500)));
    script.grant();
    assert_silent(&mut script);
    assert_eq!(last_release(&script), Some(FloorMessage::Release { last_sequence: None }));
}

fn queued_waits_listening_until_the_grant(protocol: FloorProtocol) {
    let mut script = queued(protocol);
    script.send_floor(queue_status(1));
    script.send_taken(user(2));
    script.send_voice(ms(400));
    script.grant();
    assert_eq!(states(&script), ["queued", "queued", "taken", "granted"]);
    assert_eq!((script.labelled(0, "> Request").len(), script[0].heard.len()), (1, 20));
}

fn queued_for_long_shuts_the_microphone_until_the_grant(protocol: FloorProtocol) {
    let mut script = queued(protocol);
    script.send_voice(secs(10));
    assert!(!script[0].is_microphone_open());
    script.grant();
    script.run(secs(1));
    assert_eq!(script[0].tones, [Tone::Deny, Tone::TalkPermit]);
    assert_eq!(script.labelled(0, "> voice").len(), 50);
}

fn queued_ends_with_deny_idle_or_the_key(protocol: FloorProtocol) {
    for end in [
        Some(deny(2)),
        Some(FloorMessage::Idle),
        Some(queue_status(0)),
        Some(FloorMessage::Cancelled),
        None,
    ] {
        let mut script = queued(protocol);
        match &end {
            Some(message) => script.send_floor(message.clone()),
            None => script.release(),
        }
        assert!(states(&script)[1].starts_with("denied"));
        assert_eq!(
            last_release(&script),
            end.is_none().then_some(FloorMessage::Release { last_sequence: None })
        );
        assert_silent(&mut script);
    }
}

fn holding_releases_with_the_last_sequence_number(protocol: FloorProtocol) {
    let mut script = talking(protocol);
    script.run(ms(110));
    script.release();
    script.run(ms(50));
    let last_sequence =
        script.labelled(0, "> voice").last().and_then(|it| Some(it.voice()?.sequence));
    assert_eq!(script.labelled(0, "> voice").len(), 6);
    let last_sequence = either(protocol, last_sequence, None);
    assert_eq!(last_release(&script), Some(FloorMessage::Release { last_sequence }));
}

fn holding_ends_with_revoke_and_t12_blocks_the_next_press(protocol: FloorProtocol) {
    let mut script = talking(protocol);
    script.send_floor(revoke(2, Some(5)));
    assert_eq!(script.call_flow(0), ["< Revoke", "> Release"]);
    assert_silent(&mut script);
    script.release();
    script.talk(0, either(protocol, secs(4), secs(0)));
    // Under MCPTT the server keeps that timer, and denies the press itself.
    let (shown, requests) =
        either(protocol, (&["revoked 2", "denied 4"][..], 0), (&["revoked 2"], 1));
    assert_eq!(states(&script)[..shown.len()], *shown);
    assert_eq!(script.labelled(0, "> Request").len(), requests);
    script.press();
    assert_eq!(script.labelled(0, "> Request").len(), requests + 1);
}

fn holding_ends_with_taken_idle_or_the_voice_of_another(protocol: FloorProtocol) {
    let ends: [fn(&mut Script); 3] = [
        |it| it.send_taken(user(1)),
        |it| it.send_floor(FloorMessage::Idle),
        |it| it.send_voice(ms(40)),
    ];
    for end in ends {
        let mut script = talking(protocol);
        end(&mut script);
        assert!(states(&script)[0].starts_with("revoked"));
        assert_silent(&mut script);
    }
}

fn holding_ends_by_itself_at_the_talk_limit(protocol: FloorProtocol) {
    let limits = [
        ("pttAccept;SpeakTime=10", None, 10),
        ("pttCall;SpeakTime=10", Some(TalkTime::Unknown), 10),
        ("pttAccept;SpeakTime=10", Some(TalkTime::Limited(secs(4))), 4),
        ("pttCall", Some(TalkTime::Unlimited), 60),
    ];
    for (answer, granted, limit) in limits {
        let mut script = idle(protocol);
        script.press();
        script.accept(answer);
        if let Some(talk_time) = granted {
            script.send_floor(FloorMessage::Granted { talk_time, participants: None });
        }
        let end = script.elapsed() + secs(limit);
        script.run(secs(limit));
        assert_eq!(script.expect(0, json!({"state": "revoked", "reason": 2})), end);
        assert_eq!(script.labelled(0, "> Release")[0].at, end);
        assert_eq!(script[0].tones, [Tone::TalkPermit, Tone::TalkTimeWarning, Tone::TimeOut]);
        assert_silent(&mut script);
    }
}

fn releasing_is_repeated_by_t10_and_given_up(protocol: FloorProtocol) {
    let mut script = releasing(protocol);
    script.run(secs(6));
    assert_eq!(script.labelled(0, "> Release").len(), 4);
    assert_eq!(states(&script), ["idle"]);
}

fn releasing_ends_with_idle_taken_or_voice(protocol: FloorProtocol) {
    let ends: [fn(&mut Script); 3] = [
        |it| it.send_floor(FloorMessage::Idle),
        |it| it.send_taken(user(1)),
        |it| it.send_voice(ms(40)),
    ];
    for (end, shown) in ends.into_iter().zip(["idle", "taken", "taken"]) {
        let mut script = releasing(protocol);
        end(&mut script);
        script.run(secs(3));
        assert_eq!(script.labelled(0, "> Release").len(), 1);
        assert_eq!(states(&script), [shown]);
    }
}

/// Only TBCP gives a time to wait before the next request.
#[test]
fn releasing_still_starts_t12() {
    let mut script = releasing(Tbcp);
    script.send_floor(revoke(2, Some(5)));
    script.send_floor(FloorMessage::Idle);
    script.press();
    assert_eq!(states(&script), ["idle", "denied 4"]);
}

fn the_end_of_the_call_stops_every_state(protocol: FloorProtocol) {
    for start in [requesting, queued, talking, releasing] {
        let mut script = start(protocol);
        let bye = script.request_in_call(Method::Bye);
        script.send(&bye);
        script.clear();
        script.run(secs(10));
        assert_eq!(script.call_flow(0), [""; 0]);
        script.assert_becomes_idle();
    }
}
