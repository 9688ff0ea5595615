//! What a seed decides: the network, the team, and all that is done to them.

use std::{fmt, time::Duration};

use epoc_engine::settings::BearerMode;
use epoc_sim::{Action, Authentication, Bearer, Impairment, NamedGroup, Scenario};
use epoc_wire::{CallKind, Number};
use fastrand::Rng;

use super::Plant;
use crate::{Setup, group, ms, other_group, secs, speech::FRAME_TIME, user};

const KEY: &str = "00112233445566778899aabbccddeeff";
const KINDS: [CallKind; 4] =
    [CallKind::Normal, CallKind::Emergency, CallKind::Preemptive, CallKind::Broadcast];
const MODES: [BearerMode; 4] = [
    BearerMode::PreferCellular,
    BearerMode::PreferRadio,
    BearerMode::CellularOnly,
    BearerMode::RadioOnly,
];

/// One run, decided before it begins.
#[derive(Debug, Clone)]
pub struct Plan {
    pub(super) seed: u64,
    pub(super) scenario: Scenario,
    pub(super) setups: Vec<Setup>,
    /// In order of time, each with the handset that it is about.
    pub(super) steps: Vec<(Duration, usize, Step)>,
    /// When the faults stop.
    pub(super) length: Duration,
    pub(super) plant: Option<Plant>,
}

#[derive(Debug, Clone)]
pub(super) enum Step {
    Press,
    Release,
    Call(Option<Number>, CallKind),
    HangUp,
    Leave,
    Select(Number),
    Write(Number),
    Mode(BearerMode),
    Dispatcher(Action),
    /// For every handset's cellular link.
    Weather(Impairment),
    /// Cellular goes or returns, and the host may report it.
    Cellular {
        up: bool,
        reported: bool,
    },
    /// Its NAT gives it other ports.
    Rebind,
    NewAddress {
        reported: bool,
    },
    PowerCut,
    ResetRadio,
    Suspend(Duration),
    CardDelay(Duration),
    CardAbsent(bool),
}

impl Plan {
    /// Two to four terminals, and some 20 s in which much goes wrong. One seed in eight has lulls,
    /// in which the slower timers run out.
    pub fn new(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let (scenario, has_keys) = (scenario(rng), rng.u8(..3) == 0);
        let setups = (0..rng.usize(2..=4)).map(|index| setup(rng, index, has_keys)).collect();
        let mut plan =
            Self { seed, scenario, setups, steps: Vec::new(), length: ms(0), plant: None };
        let has_lulls = rng.u8(..8) == 0;
        for _ in 0..40 {
            plan.extend(rng, has_lulls);
        }
        plan.steps.sort_by_key(|(at, ..)| *at);
        plan.length += ms(rng.u64(..3000));
        plan
    }

    /// The same, going on for at least `length`.
    pub fn lasting(mut self, length: Duration) -> Self {
        let rng = &mut Rng::with_seed(!self.seed);
        while self.length < length {
            self.extend(rng, true);
        }
        // A killed terminal would sit out the rest.
        self.steps.retain(|(.., step)| !matches!(step, Step::Dispatcher(Action::Kill { .. })));
        self.steps.sort_by_key(|(at, ..)| *at);
        self
    }

    /// The same, with a fault planted in every terminal.
    pub fn with(self, plant: Plant) -> Self {
        Self { plant: Some(plant), ..self }
    }

    /// Adds one thing that happens, and what undoes it. Things come in clusters, so that they cross.
    fn extend(&mut self, rng: &mut Rng, has_lulls: bool) {
        self.length += match rng.u8(..20) {
            0 if has_lulls => ms(rng.u64(5000..40_000)),
            0..8 => ms(rng.u64(..120)),
            _ => ms(rng.u64(..1500)),
        };
        let index = rng.usize(..self.setups.len());
        let (step, undoing) = match rng.u8(..10) {
            0..5 => self.command(rng, index),
            5..7 => order(rng, user(index)),
            _ => fault(rng, user(index)),
        };
        self.steps.push((self.length, index, step));
        let after = match rng.u8(..12) {
            0..3 => ms(rng.u64(..300)),
            3..11 => ms(rng.u64(..3000)),
            _ => ms(rng.u64(..if has_lulls { 45_000 } else { 12_000 })),
        };
        self.steps.extend(undoing.map(|step| (self.length + after, index, step)));
    }

    fn command(&self, rng: &mut Rng, index: usize) -> (Step, Option<Step>) {
        let step = match rng.u8(..20) {
            0..10 => return (Step::Press, Some(Step::Release)),
            10..13 => Step::Call(rng.bool().then(|| any_group(rng)), pick(rng, KINDS)),
            13 => Step::HangUp,
            14 => Step::Leave,
            15 => Step::Select(any_group(rng)),
            16 if self.setups[index].settings.has_radio => Step::Mode(pick(rng, MODES)),
            _ if rng.bool() => Step::Write(any_group(rng)),
            _ => Step::Write(user((index + rng.usize(1..self.setups.len())) % self.setups.len())),
        };
        (step, None)
    }
}

fn order(rng: &mut Rng, user: Number) -> (Step, Option<Step>) {
    let group = any_group(rng);
    let (action, undoing) = match rng.u8(..20) {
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
    (Step::Dispatcher(action), undoing.map(Step::Dispatcher))
}

fn fault(rng: &mut Rng, user: Number) -> (Step, Option<Step>) {
    let reported = rng.bool();
    let spell = |step: &dyn Fn(bool) -> Step| (step(false), Some(step(true)));
    let step = match rng.u8(..20) {
        0..4 => Step::Weather(Impairment {
            loss: pick(rng, [0.0, 0.05, 0.2, 0.5]),
            duplication: pick(rng, [0.0, 0.05, 0.3]),
            delay: ms(pick(rng, [5, 40, 300])),
            jitter: ms(pick(rng, [0, 30, 200, 1000])),
        }),
        4..7 => return spell(&|up| Step::Cellular { up, reported }),
        7..9 => return spell(&|up| Step::Dispatcher(radio_coverage(user, up))),
        9 => return spell(&|up| Step::Dispatcher(Action::AuthenticationCentre { up })),
        10 => return spell(&|up| Step::CardAbsent(!up)),
        11 => return (Step::CardDelay(ms(pick(rng, [500, 2000, 6000]))), Some(quick_card())),
        12..14 => Step::Rebind,
        14 => Step::NewAddress { reported },
        15 => Step::Dispatcher(Action::Restart),
        16 => Step::PowerCut,
        17 => Step::ResetRadio,
        _ => Step::Suspend(ms(pick(rng, [300, 2000, 8000, 60_000]))),
    };
    (step, None)
}

pub(super) fn quick_card() -> Step {
    Step::CardDelay(ms(20))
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
    let mut scenario = Scenario {
        authentication: pick(rng, [Mutual, Mutual, Mutual, Digest]),
        challenge_requests: rng.u8(..6) == 0,
        codecs: vec!["pcma".into()],
        queueing: rng.bool(),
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
    for user in &mut scenario.users {
        user.floor_priority = pick(rng, [1, 1, 2, 3]);
        user.may_release = rng.u8(..4) != 0;
    }
    scenario
}

fn setup(rng: &mut Rng, index: usize, has_keys: bool) -> Setup {
    let mut setup = match rng.u8(..6) {
        0 => Setup::new(index),
        1 | 2 => Setup::new(index).with_card(),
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
    // A listener tells frames of the test speech apart only if packets hold whole ones.
    setup.settings.radio_formats.iter_mut().for_each(|format| format.packet_time = FRAME_TIME);
    setup.settings.allow_ambient_listening = rng.bool();
    (setup.card_delay, setup.disk_delay) = (ms(pick(rng, [1, 20, 300])), ms(pick(rng, [2, 50])));
    setup
}

fn any_group(rng: &mut Rng) -> Number {
    pick(rng, [group(), group(), other_group()])
}

fn pick<T, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    rng.choice(choices).expect("there is a choice")
}

/// The network and the team.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Scenario { authentication, queueing, expires, speak_time, inactive_time, .. } =
            self.scenario;
        writeln!(
            f,
            "server: {authentication:?}, queueing {queueing}, expires {expires:?}, \
             speak time {speak_time:?}, inactive time {inactive_time:?}"
        )?;
        self.setups.iter().enumerate().try_for_each(|(index, setup)| {
            let settings = &setup.settings;
            writeln!(
                f,
                "handset {index}: radio {:?}, card {:?}, encrypts {:?}, ambient listening {}",
                settings.has_radio.then_some(settings.bearer_mode),
                setup.key.as_ref().map(|_| setup.card_delay),
                settings.encrypt,
                settings.allow_ambient_listening,
            )
        })
    }
}
