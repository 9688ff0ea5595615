//! What a listener hears when voice is missing on one bearer, and what its `heard` events count.

use std::{cell::Cell, rc::Rc, time::Duration};

use epoc_engine::{
    Engine,
    event::{Bearer, Network},
    io::Socket,
    settings::BearerMode::{self, CellularOnly, PreferCellular, PreferRadio, RadioOnly},
};
use epoc_sim::{Action, Impairment, Scenario};
use epoc_tests::{
    CapturedDatagram, Direction, Setup, World, group, ms, other_group, secs, speech::FRAME, user,
};
use epoc_wire::{CallKind, Number, radio::RadioEvent};
use serde_json::{Value, json};

use crate::common::{call, press, release};

const KEY: &str = "00112233445566778899aabbccddeeff";
const MODES: [BearerMode; 2] = [PreferCellular, PreferRadio];
/// How long the radio's voice takes, in milliseconds. Cellular's takes 40 to 60.
const RADIO_DELAYS: [u64; 3] = [20, 60, 400];

type DropRule = fn(&CapturedDatagram) -> bool;

/// Handset 0 listens, and handset 1 talks on cellular.
struct Rig {
    world: World,
    mode: BearerMode,
    radio_delay: u64,
    /// Which of the datagrams to the listener are dropped.
    drops: Rc<Cell<DropRule>>,
}

fn scenario(radio_delay: u64) -> Scenario {
    let network = Impairment { delay: ms(40), jitter: ms(20), ..Impairment::default() };
    let mut scenario = Scenario { network, ..Scenario::default() };
    scenario.radio.voice = ms(radio_delay);
    scenario
}

fn is_voice(datagram: &CapturedDatagram) -> bool {
    matches!(datagram.socket, Socket::Rtp(_))
}

fn is_media(datagram: &CapturedDatagram) -> bool {
    datagram.socket != Socket::Sip
}

fn is_invite(datagram: &CapturedDatagram) -> bool {
    datagram.label().starts_with("< INVITE")
}

/// Runs `test` with each bearer live, and with each delay of the radio.
fn in_each_case(test: impl Fn(Rig)) {
    for (mode, delay) in MODES.into_iter().flat_map(|mode| RADIO_DELAYS.map(|it| (mode, it))) {
        eprintln!("{mode:?}, with {delay} ms on the radio");
        test(Rig::new(mode, delay));
    }
}

impl Rig {
    fn new(mode: BearerMode, radio_delay: u64) -> Self {
        Self::with(mode, scenario(radio_delay), |setup| setup)
    }

    fn with(mode: BearerMode, scenario: Scenario, change: impl Fn(Setup) -> Setup) -> Self {
        let radio_delay = scenario.radio.voice.as_millis() as u64;
        let listener = Setup::new(0).with_radio().with(|settings| settings.bearer_mode = mode);
        let mut world = World::registered(scenario, 1, [listener, Setup::new(1)].map(change));
        let drops = Rc::new(Cell::new((|_| false) as DropRule));
        let rule = drops.clone();
        world.filter(move |it| {
            (it.handset, it.direction) != (0, Direction::Down) || !rule.get()(it)
        });
        Self { world, mode, radio_delay, drops }
    }

    fn in_call(mut self) -> Self {
        call(&mut self.world, 1, CallKind::Normal);
        self.world.run(secs(2));
        self.world.clear();
        self
    }

    /// So that the talker's BYE cannot overtake its voice.
    fn without_jitter(mut self) -> Self {
        self.world.link.impairment.jitter = Duration::ZERO;
        self
    }

    fn is_on_radio(&self) -> bool {
        matches!(self.mode, PreferRadio | RadioOnly)
    }

    /// Starts or stops losing the live bearer's voice.
    fn lose_voice(&mut self, is_lost: bool) {
        match self.is_on_radio() {
            true => self.world[0].loses_radio_voice = is_lost,
            false => self.drops.set(if is_lost { is_voice } else { |_| false }),
        }
    }

    /// A burst of `length`, whose voice is lost on the live bearer for `gap`. All are in milliseconds.
    fn burst_with_gap(&mut self, length: u64, gap: std::ops::Range<u64>) {
        // The first packet reaches the point where it is lost this long after the press.
        let delay = 150 + if self.is_on_radio() { self.radio_delay } else { 0 };
        let start = if gap.start == 0 { 0 } else { gap.start + delay };
        let mut steps = [(start, Some(true)), (gap.end + delay, Some(false)), (length, None)];
        steps.sort();
        press(&mut self.world, 1);
        let began = self.world.elapsed();
        for (at, step) in steps {
            self.world.run(began + ms(at) - self.world.elapsed());
            match step {
                Some(is_lost) => self.lose_voice(is_lost),
                None => release(&mut self.world, 1),
            }
        }
    }

    fn hang_up(&mut self) {
        self.world.command(1, Engine::hang_up).unwrap();
    }

    fn heard_events(&self) -> Vec<Value> {
        self.world[0].json().filter(|event| event["event"] == "heard").collect()
    }

    fn counted(&self, field: &str) -> usize {
        self.heard_events().iter().map(|event| event[field].as_u64().unwrap() as usize).sum()
    }

    fn frames(&self) -> usize {
        self.world[1].spoken / FRAME
    }

    fn switches(&self) -> usize {
        self.world.count(0, json!({"event": "bearer"}))
    }

    /// Every frame was played, in order. One change of copy may repeat as much as the bearers' delays differ.
    #[track_caller]
    fn assert_all_heard(&mut self) {
        self.world.run(secs(2));
        let (lost, repeated) = self.world[0].lost_and_repeated(self.frames());
        let allowed = 5 + self.radio_delay as usize / 20;
        assert!(lost == 0 && repeated <= allowed, "{lost} frames lost, {repeated} repeated");
        let mut newest = 0;
        for &(_, frame) in &self.world[0].heard {
            assert!(frame <= newest + 3, "frame {frame} came straight after {newest}");
            newest = newest.max(frame);
        }
        let played = self.counted("packets");
        assert!(played + self.counted("late") >= self.frames(), "{:?}", self.heard_events());
        assert_eq!(self.counted("lost"), 0, "{:?}", self.heard_events());
    }

    /// `lost` is within 200 ms of what never came, and is not 0.
    #[track_caller]
    fn assert_loss_is_counted(&mut self) {
        self.world.run(secs(6));
        let ((lost, _), counted) =
            (self.world[0].lost_and_repeated(self.frames()), self.counted("lost"));
        assert!(lost > 0 && counted > 0 && counted.abs_diff(lost) <= 10, "{counted} for {lost}");
    }

    /// The radio module announces a call, brings half a second of voice, and ends the call.
    fn short_radio_call(&mut self, group: Number, encrypted: bool) {
        let (kind, caller) = (CallKind::Normal, Some(user(2)));
        self.radio(RadioEvent::IncomingCall { group, kind, encrypted, caller });
        self.radio_voice(25);
        self.radio(RadioEvent::CallEnded(None));
    }

    fn radio_voice(&mut self, packets: u16) {
        for sequence in 0..packets {
            self.radio(RadioEvent::Voice { sequence, data: vec![0x40; 320] });
            self.world.run(ms(20));
        }
    }

    fn radio(&mut self, event: RadioEvent) {
        self.world.command(0, |engine, now| engine.handle_radio(now, event));
    }
}

#[test]
fn the_standby_copy_fills_a_gap_of_any_length() {
    for gap in [0..160, 0..500, 0..1500, 100..300, 1000..1160, 1000..1300, 1000..2200] {
        eprintln!("a gap at {gap:?}");
        in_each_case(|rig| {
            let mut rig = rig.in_call();
            rig.burst_with_gap(3000, gap.clone());
            rig.assert_all_heard();
            assert_eq!(rig.world.count(0, json!({"event": "heard", "number": user(1)})), 1);
            assert_eq!(rig.heard_events().len(), 1);
            // A long gap is poor voice too, and after a switch the new bearer names the talker.
            assert_eq!(rig.world.count(0, json!({"state": "taken"})), 1 + rig.switches());
            assert_eq!(rig.world.count(0, json!({"state": "idle"})), 1);
        });
    }
}

#[test]
fn a_lost_tail_is_heard_though_the_floor_is_idle_or_the_call_is_over() {
    for (tail, hangs_up) in [(200, false), (900, false), (200, true), (900, true)] {
        in_each_case(|rig| {
            let mut rig = rig.in_call().without_jitter();
            press(&mut rig.world, 1);
            let delay = 150 + if rig.is_on_radio() { rig.radio_delay } else { 0 };
            let began = rig.world.elapsed();
            let mut steps = [(2000 - tail + delay, true), (2000, false)];
            steps.sort();
            for (at, is_cut) in steps {
                rig.world.run(began + ms(at) - rig.world.elapsed());
                match (is_cut, hangs_up) {
                    (true, _) => rig.lose_voice(true),
                    (false, true) => rig.hang_up(),
                    (false, false) => release(&mut rig.world, 1),
                }
            }
            rig.assert_all_heard();
            rig.world.assert_becomes_idle();
            assert_eq!(rig.switches(), 0);
        });
    }
}

#[test]
fn a_burst_that_is_missing_is_heard_once_and_before_the_next() {
    for length in [250, 800] {
        in_each_case(|rig| {
            let mut rig = rig.in_call();
            rig.lose_voice(true);
            rig.world.talk(1, ms(length));
            let first = rig.frames();
            rig.world.run(ms(300 + if rig.is_on_radio() { rig.radio_delay } else { 0 }));
            rig.lose_voice(false);
            rig.world.talk(1, secs(1));
            rig.world.run(secs(6));
            let packets: Vec<_> =
                rig.heard_events().iter().map(|it| it["packets"].clone()).collect();
            assert!(packets.len() == 2 && packets[0].as_u64() >= Some(first as u64), "{packets:?}");
            assert!(rig.world[0].heard.len() <= first + rig.frames() + 2);
            assert_eq!((rig.counted("lost"), rig.switches()), (0, 0));
        });
    }
}

#[test]
fn the_last_packets_of_a_burst_are_not_taken_for_a_copy_of_the_next() {
    let mut rig = Rig::new(PreferRadio, 380).in_call();
    rig.burst_with_gap(900, 0..760);
    rig.world.run(ms(150));
    rig.world.clear();
    rig.burst_with_gap(1900, 1700..2100);
    rig.assert_all_heard();
}

#[test]
fn a_short_call_is_heard_once_whatever_the_live_bearer_misses() {
    let faults: [DropRule; 4] = [|_| false, is_voice, is_media, is_invite];
    for (fault, length) in faults.into_iter().flat_map(|it| [220, 400, 1100].map(|ms| (it, ms))) {
        in_each_case(|rig| {
            let mut rig = rig.without_jitter();
            rig.drops.set(fault);
            rig.world.talk(1, ms(length));
            rig.hang_up();
            rig.assert_all_heard();
            rig.world.assert_becomes_idle();
            // A call that was over on cellular before the radio announced it is shown again with its voice.
            let calls = rig.world.count(0, json!({"event": "call_started"}));
            let was_silent = rig.world.datagrams.iter().any(|it| it.dropped && is_voice(it));
            assert!(calls == 1 || (calls, length, was_silent) == (2, 220, true), "{calls} calls");
            assert_eq!(rig.world.count(0, json!({"event": "call_ended"})), calls);
            assert_eq!(rig.switches(), 0);
        });
    }
}

#[test]
fn a_copy_in_another_codec_fills_a_gap() {
    for (cellular, radio) in [("opus", "AMR"), ("pcma", "AMR")] {
        eprintln!("{cellular} and {radio}");
        let mut scenario = scenario(60);
        scenario.radio.vocoder = Some(radio.into());
        let mut rig = Rig::with(PreferCellular, scenario, |it| it.with_codec(cellular)).in_call();
        for gap in [1000..1400, 2500..2600] {
            rig.world.clear();
            rig.burst_with_gap(2000, gap);
            rig.world.run(secs(2));
            let audible = rig.world[0].audible_time;
            assert!((ms(1850)..ms(2250)).contains(&audible), "{audible:?}");
            assert_eq!((rig.heard_events().len(), rig.counted("lost")), (1, 0));
            assert_eq!(rig.world.count(0, json!({"event": "error"})), 0);
        }
    }
}

#[test]
fn an_encrypted_copy_fills_a_gap() {
    let mut scenario = scenario(60);
    (scenario.radio.vocoder, scenario.radio.carries_encrypted_voice) = (Some("AMR".into()), true);
    let encrypt = |setup: Setup| setup.with_codec("amr").with_traffic_key(group(), KEY);
    let mut rig = Rig::with(PreferCellular, scenario, encrypt).in_call();
    rig.burst_with_gap(2000, 1000..1400);
    rig.world.run(secs(2));
    assert_eq!((rig.counted("packets"), rig.counted("lost")), (rig.frames(), 0));
    assert_eq!(rig.world.count(0, json!({"event": "error"})), 0);
}

#[test]
fn neither_a_clear_copy_of_an_encrypted_call_nor_another_group_is_heard() {
    let encrypt = |setup: Setup| setup.with_traffic_key(group(), KEY);
    let rigs = [Rig::with(PreferCellular, scenario(60), encrypt), Rig::new(PreferCellular, 60)];
    for (rig, group) in rigs.into_iter().zip([group(), other_group()]) {
        let mut rig = rig.in_call();
        let kind = CallKind::Emergency;
        rig.radio(RadioEvent::IncomingCall { group, kind, encrypted: false, caller: None });
        rig.radio_voice(40);
        rig.radio(RadioEvent::CallEnded(None));
        rig.hang_up();
        rig.world.run(secs(3));
        assert_eq!(rig.world[0].audible_time, Duration::ZERO);
    }
}

#[test]
fn our_own_voice_is_not_heard_when_the_radio_relays_it() {
    let mut rig = Rig::new(PreferCellular, 60).in_call();
    press(&mut rig.world, 0);
    rig.world.run(ms(500));
    rig.radio_voice(25);
    release(&mut rig.world, 0);
    rig.radio_voice(30);
    rig.world.run(secs(6));
    assert_eq!((rig.world[0].audible_time, rig.switches()), (Duration::ZERO, 0));
}

#[test]
fn voice_that_was_held_is_not_heard_after_a_stun() {
    let mut rig = Rig::new(PreferCellular, 60);
    rig.world.act(Action::Stun { user: user(0) });
    let (group, kind) = (group(), CallKind::Normal);
    rig.radio(RadioEvent::IncomingCall { group, kind, encrypted: false, caller: None });
    rig.radio_voice(25);
    rig.world.expect(0, json!({"event": "control", "state": "stunned"}));
    rig.radio(RadioEvent::CallEnded(None));
    rig.world.act(Action::Revive { user: user(0) });
    rig.world.run(secs(3));
    assert_eq!(rig.world[0].audible_time, Duration::ZERO);
}

#[test]
fn ordinary_loss_causes_no_repeat_and_no_switch() {
    in_each_case(|rig| {
        let mut rig = rig.in_call();
        rig.world.link.impairment.loss = 0.05;
        for length in [300, 2000, 500, 3000].repeat(4) {
            rig.world[0].heard.clear();
            rig.world.talk(1, ms(length));
            rig.world.run(secs(3));
            assert_eq!(rig.world[0].lost_and_repeated(rig.frames()).1, 0);
        }
        assert_eq!(rig.switches(), 0);
    });
}

#[test]
fn a_burst_that_a_stalled_link_delivers_late_is_not_heard_again() {
    let mut rig = Rig::new(PreferCellular, 60).in_call();
    rig.drops.set(is_media);
    rig.world.talk(1, ms(800));
    rig.world.run(secs(2));
    let late = rig.world.datagrams.iter().filter(|it| it.dropped);
    for (socket, bytes) in late.map(|it| (it.socket, it.bytes.clone())).collect::<Vec<_>>() {
        rig.world.inject(0, socket, &bytes);
    }
    rig.assert_all_heard();
}

#[test]
fn a_new_burst_that_begins_with_a_backlog_is_not_taken_for_a_late_copy() {
    for (length, dials) in [(250, true), (1000, true), (1000, false)] {
        // The radio listens to another group, so the first burst comes on cellular only.
        let mut rig = Rig::new(PreferCellular, 60);
        let select = |rig: &mut Rig, group| {
            rig.world.command(0, |engine, now| engine.select_group(now, group)).unwrap();
        };
        select(&mut rig, other_group());
        rig.world.run(secs(1));
        rig.world.talk(1, secs(2));
        rig.world.run(secs(3));
        rig.world.clear();
        if dials {
            rig.world.command(0, |engine, now| engine.set_network(now, Network::None)).unwrap();
            rig.world.talk(1, ms(length));
            rig.assert_all_heard();
        } else {
            let (group, kind) = (group(), CallKind::Normal);
            rig.radio(RadioEvent::IncomingCall { group, kind, encrypted: false, caller: None });
            for sequence in 0..50 {
                rig.radio(RadioEvent::Voice { sequence, data: vec![0x40; 320] });
                rig.world.run(ms(if sequence < 15 { 0 } else { 20 }));
            }
            rig.radio(RadioEvent::FloorIdle);
            rig.world.run(secs(2));
            assert_eq!(rig.counted("packets"), 50);
        }
    }
}

#[test]
fn a_call_whose_invite_is_lost_three_times_is_heard_with_no_switch() {
    let mut rig = Rig::new(PreferCellular, 60);
    let mut invites = 0;
    rig.world.filter(move |datagram| {
        let is_ours = datagram.handset == 0 && is_invite(datagram);
        invites += usize::from(is_ours);
        !is_ours || invites > 3
    });
    rig.world.talk(1, secs(3));
    assert!(rig.world[0].audible_time > ms(1500));
    rig.assert_all_heard();

    rig.world.run(secs(8));
    rig.world.talk(0, secs(1));
    rig.world.run(secs(1));
    rig.world.assert_heard(0, 1);
    assert!(!rig.world.labelled(0, "> voice").is_empty(), "the call has moved to cellular");
    rig.world.assert_becomes_idle();
    assert_eq!((rig.switches(), rig.world.count(0, json!({"event": "call_started"}))), (0, 1));
}

#[test]
fn a_listener_can_answer_in_a_call_that_is_on_the_standby_only() {
    let mut rig = Rig::new(PreferCellular, 60);
    rig.drops.set(is_invite);
    rig.world.talk(1, secs(1));
    rig.world.run(secs(1));
    rig.world.talk(0, secs(1));
    rig.world.run(secs(2));
    rig.world.assert_heard(0, 1);
}

#[test]
fn a_bearer_whose_voice_or_whose_calls_never_come_is_left() {
    let long_call: fn(&mut Rig) = |rig| rig.world.talk(1, secs(2));
    let short_calls: fn(&mut Rig) = |rig| {
        for _ in 0..2 {
            assert_eq!(rig.world.bearer(0), Some(Bearer::Cellular));
            rig.short_radio_call(group(), false);
            rig.world.run(secs(3));
        }
    };
    let cases: [(DropRule, _); 3] =
        [(is_voice, long_call), (is_invite, long_call), (is_invite, short_calls)];
    for (fault, traffic) in cases {
        let mut rig = Rig::new(PreferCellular, 60);
        rig.drops.set(fault);
        traffic(&mut rig);
        rig.world.run(secs(7));
        rig.world.expect(0, json!({"event": "bearer", "bearer": "radio", "reason": "missed_call"}));
    }
}

#[test]
fn the_end_of_another_groups_call_on_the_standby_does_not_end_ours() {
    let mut rig = Rig::new(PreferCellular, 60).in_call();
    let (group, kind) = (other_group(), CallKind::Emergency);
    rig.radio(RadioEvent::IncomingCall { group, kind, encrypted: false, caller: None });
    rig.radio(RadioEvent::CallEnded(None));
    rig.world.command(0, |engine, now| engine.set_network(now, Network::None)).unwrap();
    rig.world.run(secs(1));
    assert_eq!(rig.world.count(0, json!({"event": "call_ended"})), 0);
    rig.world.talk(1, secs(1));
    rig.assert_all_heard();
}

#[test]
fn with_one_bearer_what_never_came_is_counted_as_lost() {
    for gap in [0..400, 1000..1300, 1000..2500, 500..4000, 500..6500, 7200..9000, 0..9000] {
        for mode in [CellularOnly, RadioOnly] {
            eprintln!("{mode:?}, a gap at {gap:?}");
            let mut rig = Rig::new(mode, 60).in_call();
            rig.world.talk(1, secs(1));
            rig.world.run(secs(2));
            rig.world.clear();
            rig.burst_with_gap(8000, gap.clone());
            rig.assert_loss_is_counted();
        }
    }
}

#[test]
fn a_late_start_is_counted_as_lost_in_the_first_burst_on_the_radio() {
    let mut rig = Rig::new(RadioOnly, 60).in_call();
    rig.burst_with_gap(2000, 0..800);
    rig.assert_loss_is_counted();
}

#[test]
fn a_link_that_dies_in_a_burst_is_counted_as_lost() {
    let mut rig = Rig::new(CellularOnly, 60).in_call();
    press(&mut rig.world, 1);
    rig.world.run(secs(1));
    rig.world[0].is_link_down = true;
    rig.world.run(secs(4));
    release(&mut rig.world, 1);
    rig.assert_loss_is_counted();
    assert_eq!(rig.heard_events().len(), 1);
}

#[test]
fn nothing_is_counted_as_lost_from_a_whole_burst_however_slow_the_signalling() {
    for (listener, talker) in [PreferCellular, CellularOnly, RadioOnly]
        .into_iter()
        .flat_map(|listener| [CellularOnly, RadioOnly].map(|talker| (listener, talker)))
    {
        let mut scenario = scenario(60);
        scenario.radio.signalling = ms(300);
        let mode = |setup: Setup| match setup.settings.number == user(1) {
            true => setup.with_radio().with(|settings| settings.bearer_mode = talker),
            false => setup,
        };
        let mut rig = Rig::with(listener, scenario, mode);
        for length in [1000, 300, 2000] {
            rig.world.talk(1, ms(length));
            rig.world.run(secs(3));
        }
        assert_eq!((rig.heard_events().len(), rig.counted("lost")), (3, 0), "{listener:?}");
    }
}

#[test]
fn a_listener_with_no_voice_opens_its_ports_again_and_then_refreshes_the_leg() {
    let mut rig = Rig::new(CellularOnly, 60).in_call();
    rig.drops.set(is_voice);
    press(&mut rig.world, 1);
    let sent_since = |rig: &Rig, since: Duration| {
        let up = rig.world.datagrams.iter().filter(|it| it.handset == 0 && it.at >= since);
        up.filter(|it| it.direction == Direction::Up && is_voice(it)).count()
    };
    rig.world.run(ms(500));
    let since = rig.world.elapsed();
    rig.world.run(ms(700));
    assert!(sent_since(&rig, since) >= 3);
    assert_eq!(rig.world.labelled(0, "> INVITE").len(), 0);
    rig.world.run(secs(2));
    assert_eq!(rig.world.labelled(0, "> INVITE").len(), 1);
}

#[test]
fn quick_bursts_are_heard_in_order_through_random_gaps_on_one_bearer() {
    for seed in 0..16 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut scenario = scenario(rng.u64(20..500));
        scenario.radio.signalling = ms(rng.u64(60..300));
        let mut rig =
            Rig::with(MODES[rng.usize(..2)], scenario, |it| it).in_call().without_jitter();
        let (mut spoken, mut gaps) = (Vec::new(), 0);
        // The key and the fault each change at their own times, in milliseconds.
        let (mut key_at, mut is_down) = (0, false);
        let (mut fault_at, mut is_lost) = (rng.u64(..1000), false);
        for now in (0..12_000).step_by(10) {
            if now >= key_at && (is_down || now < 8000) {
                is_down = !is_down;
                [release, press][usize::from(is_down)](&mut rig.world, 1);
                spoken.extend(0..if is_down { 0 } else { rig.frames() });
                key_at = now + if is_down { rng.u64(300..2000) } else { rng.u64(300..1200) };
            }
            if now >= fault_at {
                (is_lost, gaps) = (!is_lost, gaps + usize::from(!is_lost));
                rig.lose_voice(is_lost);
                fault_at = now + if is_lost { rng.u64(180..1200) } else { rng.u64(1000..2500) };
            }
            rig.world.run(ms(10));
        }
        let heard: Vec<_> = rig.world[0].heard.iter().map(|&(_, frame)| frame).collect();
        let in_order = longest_common_subsequence(&spoken, &heard);
        let (lost, repeated) = (spoken.len() - in_order, heard.len() - in_order);
        // A gap that falls mostly between two bursts may be too short to be filled.
        let is_right = lost <= 12 && repeated <= gaps * (5 + rig.radio_delay as usize / 20);
        assert!(is_right, "seed {seed}: {lost} frames lost, {repeated} repeated");
    }
}

fn longest_common_subsequence(one: &[usize], other: &[usize]) -> usize {
    let mut row = vec![0; other.len() + 1];
    for item in one {
        let mut diagonal = 0;
        for (at, theirs) in other.iter().enumerate() {
            let best = if item == theirs { diagonal + 1 } else { row[at].max(row[at + 1]) };
            diagonal = std::mem::replace(&mut row[at + 1], best);
        }
    }
    row[other.len()]
}
