use std::time::SystemTime;

use super::{fields::*, *};
use crate::{
    CallKind, Cause, Challenge, ControlOrder, Number,
    directory::{Entry, GroupChange},
    location::{Position, Report},
    message::Content,
    radio::{RadioCapabilities, RadioFeature},
};

const SECOND: Duration = Duration::from_secs(1);

/// Both ends, joined by a line with no delay. It corrupts one byte in `noise` on average.
struct TestLink {
    now: Instant,
    host: HostEnd,
    module: ModuleEnd,
    random: fastrand::Rng,
    noise: Option<u32>,
    is_cut: bool,
    bytes: usize,
}

impl TestLink {
    fn connected(seed: u64) -> Self {
        let now = Instant::now();
        let (host, module) = (HostEnd::new(now, 1), ModuleEnd::new(now, Default::default()));
        let random = fastrand::Rng::with_seed(seed);
        let mut link = Self { now, host, module, random, noise: None, is_cut: false, bytes: 0 };
        assert_eq!(link.run(SECOND), (vec![ready()], vec![ModuleEvent::HostConnected]));
        link
    }

    fn command(&mut self, command: RadioCommand) {
        self.host.send(self.now, &command).unwrap();
    }

    fn event(&mut self, event: RadioEvent) {
        self.module.send(self.now, &event).unwrap();
    }

    fn run(&mut self, time: Duration) -> (Vec<RadioEvent>, Vec<ModuleEvent>) {
        let end = self.now + time;
        loop {
            if let Some(bytes) = self.host.poll_bytes() {
                let bytes = self.carry(bytes);
                self.module.handle_bytes(self.now, &bytes);
            } else if let Some(bytes) = self.module.poll_bytes() {
                let bytes = self.carry(bytes);
                self.host.handle_bytes(self.now, &bytes);
            } else if self.now < end {
                let timers = [self.host.poll_timeout(), self.module.poll_timeout()];
                self.now = timers.into_iter().flatten().fold(end, Instant::min).max(self.now);
                self.host.handle_timeout(self.now);
                self.module.handle_timeout(self.now);
            } else {
                let events = std::iter::from_fn(|| self.host.poll_event()).collect();
                return (events, std::iter::from_fn(|| self.module.poll_event()).collect());
            }
        }
    }

    fn carry(&mut self, mut bytes: Vec<u8>) -> Vec<u8> {
        self.bytes += bytes.len();
        for byte in &mut bytes {
            if self.noise.is_some_and(|noise| self.random.u32(..noise) == 0) {
                *byte = self.random.u8(..);
            }
        }
        if self.is_cut { Vec::new() } else { bytes }
    }
}

fn ready() -> RadioEvent {
    RadioEvent::Ready(RadioCapabilities::default())
}

fn number() -> Number {
    "32820900".parse().unwrap()
}

fn every_command() -> Vec<RadioCommand> {
    use RadioCommand::*;
    let position = self::Position { speed: Some(1.5), ..self::Position::new(39.9, -116.4) };
    vec![
        Register { number: number(), group: None },
        Deregister,
        Proof(Some(vec![0, 1, 0])),
        SelectGroup(number()),
        Call { group: number(), kind: CallKind::Emergency, encrypted: false, talk: true },
        Hangup,
        Leave(number()),
        RequestFloor,
        Voice(vec![0; 320]),
        ReleaseFloor,
        Message {
            id: 7, to: number(), to_group: true, content: Content::Text("收到".repeat(99))
        },
        RadioCommand::Position(Report::new(Some(position), true, SystemTime::UNIX_EPOCH + SECOND)),
        ControlResult { accepted: true },
        Check { sent: 513 },
    ]
}

fn every_event() -> Vec<RadioEvent> {
    let lacks = vec![RadioFeature::Text, RadioFeature::RemoteControl];
    let vocoder = Some("CODEC2".to_owned());
    let (group, cause, entry) =
        (number(), Some(Cause::ForcedRelease), Entry::new(number(), "一组"));
    let changes = vec![
        GroupChange::Add(entry.clone()),
        GroupChange::Remove(group),
        GroupChange::Rename(entry),
    ];
    vec![
        RadioEvent::Ready(RadioCapabilities { vocoder, lacks, ..Default::default() }),
        RadioEvent::Fault("too hot".to_owned()),
        RadioEvent::Signal(Some(-97)),
        RadioEvent::Challenge(Challenge::new(vec![1; 10], 2, vec![3; 3])),
        RadioEvent::Registered { confirmation: None },
        RadioEvent::Unregistered(cause),
        RadioEvent::IncomingCall {
            group,
            kind: CallKind::Broadcast,
            encrypted: true,
            caller: None,
        },
        RadioEvent::CallConnected,
        RadioEvent::CallFailed(None),
        RadioEvent::CallEnded(cause),
        RadioEvent::HangupRefused,
        RadioEvent::FloorGranted,
        RadioEvent::FloorDenied,
        RadioEvent::FloorRevoked,
        RadioEvent::FloorTaken(Some(group)),
        RadioEvent::Voice { sequence: 65535, data: vec![0xFF; 320] },
        RadioEvent::FloorIdle,
        RadioEvent::Message { from: group, group: None, content: Content::Status(9) },
        RadioEvent::MessageResult { id: 7, delivered: true },
        RadioEvent::PositionRequest,
        RadioEvent::Regroup { replace: true, changes },
        RadioEvent::Control { order: ControlOrder::Kill, token: vec![5; 5] },
        RadioEvent::Checked { sent: 513, received: 500 },
    ]
}

#[test]
fn a_module_may_leave_out_the_flag_for_checks() {
    for (flag, answers_checks) in [(&[][..], false), (&[0], false), (&[1], true)] {
        let ready = RadioEvent::Ready(RadioCapabilities { answers_checks, ..Default::default() });
        let bytes = [&[0x81, 0, 0, 0, 0, 0, 0, 0], flag].concat();
        assert_eq!(super::fields::decode(&bytes), Some(ready));
    }
}

#[test]
fn the_bytes_are_those_in_the_manual() {
    let mut host = HostEnd::new(Instant::now(), 1);
    assert_eq!(hex::encode(host.poll_bytes().unwrap()), "000301010101020101050e3dbe7400");
    let call = &every_command()[4];
    assert_eq!(hex::encode(encode(call)), "05000000083332383230393030010001");
}

#[test]
fn everything_crosses_a_clean_line_at_once() {
    let mut link = TestLink::connected(0);
    for command in every_command() {
        link.command(command.clone());
        assert_eq!(link.run(Duration::ZERO).1, [ModuleEvent::Command(command)]);
    }
    for event in every_event() {
        link.event(event.clone());
        assert_eq!(link.run(Duration::ZERO).0, [event]);
    }
}

#[test]
fn control_crosses_a_noisy_line_once_and_in_order() {
    let mut commands = every_command();
    commands.retain(|command| !matches!(command, RadioCommand::Voice(_)));
    let mut events = every_event();
    events.retain(|event| !matches!(event, RadioEvent::Voice { .. }));
    for seed in 0..20 {
        let mut link = TestLink::connected(seed);
        link.noise = Some(1000);
        // This is enough for the fragment numbers to wrap.
        for _ in 0..20 {
            commands.iter().for_each(|command| link.command(command.clone()));
            events.iter().for_each(|event| link.event(event.clone()));
            let (at_host, at_module) = link.run(10 * SECOND);
            assert_eq!(at_host, events, "seed {seed}");
            assert!(at_module.into_iter().eq(commands.iter().cloned().map(ModuleEvent::Command)));
        }
    }
}

#[test]
fn lost_voice_stays_lost_and_later_voice_waits_for_lost_control() {
    let mut link = TestLink::connected(0);
    let voice = |sequence| RadioEvent::Voice { sequence, data: vec![1] };
    link.event(voice(1));
    link.event(RadioEvent::FloorTaken(None));
    link.module.poll_bytes();
    link.host.handle_bytes(link.now, &[0xA5; 5000]);
    link.event(voice(2));
    assert_eq!(link.run(SECOND / 10).0, [RadioEvent::FloorTaken(None), voice(2)]);
}

#[test]
fn a_lost_release_is_retransmitted_within_100_ms() {
    let mut link = TestLink::connected(0);
    link.command(RadioCommand::ReleaseFloor);
    link.host.poll_bytes();
    assert_eq!(link.run(SECOND / 10).1, [ModuleEvent::Command(RadioCommand::ReleaseFloor)]);
    assert!(link.host.is_flushed());
}

#[test]
fn a_restart_of_either_end_is_noticed() {
    let mut link = TestLink::connected(0);
    link.module = ModuleEnd::new(link.now, RadioCapabilities::default());
    link.command(RadioCommand::RequestFloor);
    assert_eq!(link.run(SECOND), (vec![ready()], vec![ModuleEvent::HostConnected]));

    link.host = HostEnd::new(link.now, 77);
    let changeover = vec![ModuleEvent::HostLost, ModuleEvent::HostConnected];
    assert_eq!(link.run(SECOND), (vec![ready()], changeover));
}

#[test]
fn a_line_cut_while_keyed_unkeys_the_module_and_the_link_recovers() {
    let mut link = TestLink::connected(0);
    link.event(RadioEvent::FloorGranted);
    assert_eq!(link.run(60 * SECOND), (vec![RadioEvent::FloorGranted], vec![]));
    link.is_cut = true;
    let (at_host, at_module) = link.run(SECOND * 31 / 10);
    assert!(matches!(at_host[..], [RadioEvent::Fault(_)]));
    assert_eq!(at_module, [ModuleEvent::HostLost]);
    assert_eq!(link.run(600 * SECOND), (vec![], vec![]));
    link.is_cut = false;
    assert_eq!(link.run(30 * SECOND), (vec![ready()], vec![ModuleEvent::HostConnected]));
}

#[test]
fn an_idle_link_is_nearly_silent_yet_finds_a_dead_module() {
    let mut link = TestLink::connected(0);
    link.bytes = 0;
    assert_eq!(link.run(3600 * SECOND), (vec![], vec![]));
    assert_eq!(link.bytes, 120 * 2 * 15, "a probe and its answer every 30 s");
    link.is_cut = true;
    assert!(matches!(link.run(33 * SECOND).0[..], [RadioEvent::Fault(_)]));
}

#[test]
fn an_absent_module_and_one_of_another_version_are_faults() {
    let mut link = TestLink::connected(0);
    (link.host, link.is_cut) = (HostEnd::new(link.now, 2), true);
    assert!(matches!(link.run(3 * SECOND).0[..], [RadioEvent::Fault(_)]));

    let mut frame = vec![2, 2];
    frame.extend(crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&frame).to_be_bytes());
    let mut host = HostEnd::new(link.now, 3);
    host.handle_bytes(link.now, &[cobs::encode_vec(&frame), vec![0]].concat());
    assert!(matches!(host.poll_event(), Some(RadioEvent::Fault(why)) if why.contains("version 2")));
}

#[test]
fn the_limits_hold() {
    let mut link = TestLink::connected(0);
    let largest = RadioCommand::Proof(Some(vec![1; MAX_MESSAGE - 6]));
    for command in [largest.clone(), RadioCommand::Voice(vec![1; MAX_VOICE - 5])] {
        link.command(command.clone());
        assert!(link.run(SECOND).1 == [ModuleEvent::Command(command)]);
    }
    let too_long = RadioCommand::Proof(Some(vec![1; MAX_MESSAGE]));
    for command in [too_long, RadioCommand::Voice(vec![1; MAX_VOICE])] {
        assert!(link.host.send(link.now, &command).is_err());
    }
    (0..3).for_each(|_| link.command(largest.clone()));
    assert!(matches!(link.run(SECOND).0[..], [RadioEvent::Fault(_), RadioEvent::Ready(_)]));
}

#[test]
fn a_truncated_message_is_refused() {
    for bytes in every_event().iter().map(encode) {
        assert!((0..bytes.len()).all(|length| decode::<RadioEvent>(&bytes[..length]).is_none()));
    }
    assert_eq!(decode::<RadioEvent>(&[0x95, 0, 0xFF, 0xFF, 0xFF, 0xFF]), None);
}
