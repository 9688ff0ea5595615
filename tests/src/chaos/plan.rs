//! What a seed decides: the network, the terminals, and every command and fault.

use std::{fmt, time::Duration};

use epoc_engine::settings::{BearerMode, Server};
use epoc_sim::{Action, Authentication, Bearer, Impairment, NamedGroup, ReceiverReports, Scenario};
use epoc_wire::{CallKind, Number, radio::RadioEvent};
use fastrand::Rng;

use super::{
    InjectedFault,
    random_faults::{fault_in_burst, random_fault},
};
use crate::{Path, STANDBY, Setup, Way, group, ms, other_group, secs, speech::FRAME_TIME, user};

pub(super) const MAX_TERMINALS: usize = 4;
const KEY: &str = "00112233445566778899aabbccddeeff";
const KINDS: [CallKind; 4] =
    [CallKind::Normal, CallKind::Emergency, CallKind::Preemptive, CallKind::Broadcast];
const MODES: [BearerMode; 4] = [
    BearerMode::PreferCellular,
    BearerMode::PreferRadio,
    BearerMode::CellularOnly,
    BearerMode::RadioOnly,
];

/// One run, generated in full before it begins.
#[derive(Debug, Clone)]
pub struct Plan {
    pub(super) seed: u64,
    pub(super) scenario: Scenario,
    /// There is a standby server too. It shares no calls with the main one.
    pub(super) has_standby: bool,
    pub(super) setups: Vec<Setup>,
    /// The steps in order of time, each with the index of its handset.
    pub(super) steps: Vec<(Duration, usize, Step)>,
    /// When the faults stop.
    pub(super) length: Duration,
    pub(super) fault: Option<InjectedFault>,
}

#[derive(Debug, Clone)]
pub(super) enum Step {
    Press,
    Release,
    SendAgain,
    Call(Option<Number>, CallKind),
    HangUp,
    Leave,
    Select(Number),
    SendText(Number),
    Mode(BearerMode),
    Dispatcher(Action),
    /// Sets the impairment of every handset's cellular link.
    Impair(Impairment),
    /// The cellular link goes down or comes up, and the host may report it.
    Cellular {
        up: bool,
        reported: bool,
    },
    /// These paths drop everything in these directions, for this long.
    Cut(&'static [Path], Way, Duration),
    /// A proxy answers for the server with this status, or stops doing so.
    Proxy(Option<u16>),
    /// The radio module sends an event that the network has not caused.
    RadioEvent(RadioEvent),
    /// The main server is cut off from every handset's cellular link, or is back.
    ServerDown(bool),
    DiskFull(bool),
    MicrophoneStuck(bool),
    CryptoHung(bool),
    /// The handset's NAT maps it to other ports.
    Rebind,
    NewAddress {
        reported: bool,
    },
    PowerCut,
    ResetRadio,
    Suspend(Duration),
    CryptoDelay(Duration),
    CryptoAbsent(bool),
}

impl Plan {
    /// Plans about 20 s of frequent faults for two to four terminals. One seed in eight has long gaps,
    /// in which the slower timers expire.
    pub fn new(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let (scenario, has_keys) = (scenario(rng), rng.u8(..3) == 0);
        let has_standby = rng.u8(..6) == 0;
        let standby =
            Vec::from_iter(has_standby.then(|| Server { host: STANDBY.to_string(), port: None }));
        let setups = (0..rng.usize(2..=MAX_TERMINALS))
            .map(|index| setup(rng, index, has_keys).with(|it| it.standby = standby.clone()))
            .collect();
        let mut plan = Self {
            seed,
            scenario,
            has_standby,
            setups,
            steps: Vec::new(),
            length: ms(0),
            fault: None,
        };
        let has_long_gaps = rng.u8(..8) == 0;
        for _ in 0..40 {
            plan.extend(rng, has_long_gaps);
        }
        plan.steps.sort_by_key(|(at, ..)| *at);
        plan.length += ms(rng.u64(..3000));
        plan
    }

    /// Extends the plan so that it lasts at least `length`.
    pub fn lasting(mut self, length: Duration) -> Self {
        let rng = &mut Rng::with_seed(!self.seed);
        while self.length < length {
            self.extend(rng, true);
        }
        // A killed terminal would do nothing for the rest of the run.
        self.steps.retain(|(.., step)| !matches!(step, Step::Dispatcher(Action::Kill { .. })));
        self.steps.sort_by_key(|(at, ..)| *at);
        self
    }

    /// Injects this fault into every terminal.
    pub fn with_fault(self, fault: InjectedFault) -> Self {
        Self { fault: Some(fault), ..self }
    }

    /// Adds one step, and the step that undoes it, if any. Steps come in clusters, to cause races.
    fn extend(&mut self, rng: &mut Rng, has_long_gaps: bool) {
        self.length += match rng.u8(..20) {
            0 if has_long_gaps => ms(rng.u64(5000..40_000)),
            0..8 => ms(rng.u64(..120)),
            _ => ms(rng.u64(..1500)),
        };
        let index = rng.usize(..self.setups.len());
        let (step, undo) = match rng.u8(..10) {
            0..5 => self.random_command(rng, index),
            5..7 => random_action(rng, user(index)),
            7 if self.has_standby && rng.bool() => {
                (Step::ServerDown(true), Some(Step::ServerDown(false)))
            }
            _ => random_fault(rng, user(index)),
        };
        let is_press = matches!(step, Step::Press);
        self.steps.push((self.length, index, step));
        let after = match rng.u8(..12) {
            0..3 => ms(rng.u64(..300)),
            3..11 => ms(rng.u64(..3000)),
            _ => ms(rng.u64(..if has_long_gaps { 45_000 } else { 12_000 })),
        };
        self.steps.extend(undo.map(|step| (self.length + after, index, step)));
        if is_press && rng.u8(..3) == 0 {
            let at = self.length + ms(rng.u64(..=after.min(secs(3)).as_millis() as u64));
            let victim = if rng.bool() { index } else { rng.usize(..self.setups.len()) };
            let (step, undo) = fault_in_burst(rng, user(victim));
            self.steps.push((at, victim, step));
            self.steps.extend(undo.map(|step| (at + ms(rng.u64(100..5000)), victim, step)));
        }
    }

    fn random_command(&self, rng: &mut Rng, index: usize) -> (Step, Option<Step>) {
        let step = match rng.u8(..21) {
            0..10 => return (Step::Press, Some(Step::Release)),
            10..13 => Step::Call(rng.bool().then(|| any_group(rng)), pick(rng, KINDS)),
            13 => Step::HangUp,
            14 => Step::Leave,
            15 => Step::Select(any_group(rng)),
            16 if self.setups[index].settings.has_radio => Step::Mode(pick(rng, MODES)),
            20 => Step::SendAgain,
            _ if rng.bool() => Step::SendText(any_group(rng)),
            _ => {
                Step::SendText(user((index + rng.usize(1..self.setups.len())) % self.setups.len()))
            }
        };
        (step, None)
    }
}

fn random_action(rng: &mut Rng, user: Number) -> (Step, Option<Step>) {
    let group = any_group(rng);
    let (action, undo) = match rng.u8(..20) {
        0..3 => (Action::Talk { group, pcm: Vec::new(), ms: rng.u32(100..1200) }, None),
        3..5 => (Action::Call { group, kind: pick(rng, KINDS) }, None),
        5 => (Action::Release { group }, None),
        6 => (Action::ForceRelease { group }, None),
        7 => (Action::Remove { group, user }, None),
        8..11 => (Action::AmbientListen { user }, Some(Action::Release { group: user })),
        11 if rng.u8(..4) == 0 => (Action::Kill { user }, None),
        11..15 => (Action::Stun { user }, Some(Action::Revive { user })),
        15 => (Action::Challenge { user }, None),
        16 => (Action::KickOff { user, cause: 26 }, None),
        17 => (Action::InfoUpdate { user }, None),
        _ => (regroup(user, &[group]), Some(regroup(user, &[crate::group(), other_group()]))),
    };
    (Step::Dispatcher(action), undo.map(Step::Dispatcher))
}

pub(super) fn fast_crypto() -> Step {
    Step::CryptoDelay(ms(20))
}

pub(super) fn radio_coverage(user: Number, up: bool) -> Action {
    Action::Coverage { user, bearer: Bearer::Radio, up, signal: None }
}

pub(super) fn regroup(user: Number, groups: &[Number]) -> Action {
    let add = groups.iter().map(|&number| NamedGroup { number, name: "Team".into() }).collect();
    Action::Regroup { user, replace: true, add, remove: Vec::new(), rename: Vec::new() }
}

fn scenario(rng: &mut Rng) -> Scenario {
    use Authentication::{Digest, Mutual};
    use ReceiverReports::{None, Periodic, Prompt};
    let mut scenario = Scenario {
        authentication: pick(rng, [Mutual, Mutual, Mutual, Digest]),
        challenge_requests: rng.u8(..6) == 0,
        codecs: vec!["pcma".into()],
        queueing: rng.bool(),
        receiver_reports: pick(rng, [Prompt, Prompt, Periodic, None]),
        report_period: secs(pick(rng, [1, 5])),
        expires: secs(pick(rng, [30, 3600, 3600])),
        speak_time: secs(pick(rng, [2, 6])),
        inactive_time: secs(pick(rng, [3, 30, 120])),
        network: Impairment { delay: ms(30), jitter: ms(15), ..Impairment::default() },
        ..Scenario::default()
    };
    if rng.bool() {
        scenario.radio.vocoder = Some("PCMA".into());
        scenario.radio.carries_encrypted_voice = true;
    }
    scenario.radio.answers_checks = rng.u8(..4) != 0;
    for user in &mut scenario.users {
        user.floor_priority = pick(rng, [1, 1, 2, 3]);
        user.may_release = rng.u8(..4) != 0;
    }
    scenario
}

fn setup(rng: &mut Rng, index: usize, has_keys: bool) -> Setup {
    let mut setup = match rng.u8(..6) {
        0 => Setup::new(index),
        1 | 2 => Setup::new(index).with_crypto_module(),
        3 => Setup::new(index).with_radio(),
        _ => Setup::new(index).with_radio().with(|it| it.bearer_mode = pick(rng, MODES)),
    };
    if has_keys && rng.u8(..5) != 0 {
        setup = setup.with_traffic_key(other_group(), KEY);
        setup.settings.group = Some(other_group());
    }
    if rng.bool() {
        setup = setup.with_directory();
    }
    // A listener can identify frames of the test speech only if packets hold whole frames.
    setup.settings.radio_formats.iter_mut().for_each(|format| format.packet_time = FRAME_TIME);
    setup.settings.allow_ambient_listening = rng.bool();
    (setup.crypto_delay, setup.disk_delay) = (ms(pick(rng, [1, 20, 300])), ms(pick(rng, [2, 50])));
    setup
}

fn any_group(rng: &mut Rng) -> Number {
    pick(rng, [group(), group(), other_group()])
}

pub(super) fn pick<T, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    rng.choice(choices).expect("there is a choice")
}

/// Prints the settings of the server and of each handset.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Scenario { authentication, queueing, expires, speak_time, inactive_time, .. } =
            self.scenario;
        let Scenario { receiver_reports, report_period, .. } = self.scenario;
        writeln!(
            f,
            "server: {authentication:?}, queueing {queueing}, expires {expires:?}, \
             speak time {speak_time:?}, inactive time {inactive_time:?}, \
             reports {receiver_reports:?} ({report_period:?}), radio answers checks {}, standby {}",
            self.scenario.radio.answers_checks, self.has_standby
        )?;
        self.setups.iter().enumerate().try_for_each(|(index, setup)| {
            let settings = &setup.settings;
            writeln!(
                f,
                "handset {index}: radio {:?}, crypto module {:?}, encrypts {:?}, ambient listening {}",
                settings.has_radio.then_some(settings.bearer_mode),
                setup.key.as_ref().map(|_| setup.crypto_delay),
                settings.encrypt,
                settings.allow_ambient_listening,
            )
        })
    }
}
