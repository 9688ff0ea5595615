//! Seeded runs of a team on a hostile network, watched from outside the engine.
//!
//! A seed makes a [`Plan`]. Playing it ends in [`Figures`], or in a [`Failure`] at the first broken [`Rule`].

mod plan;
mod plant;
mod play;
mod recovery;
mod watch;

use std::{
    fmt,
    num::NonZero,
    ops::Range,
    sync::atomic::{AtomicU64, Ordering},
    thread,
    time::Duration,
};

pub use self::{plan::Plan, plant::Plant, play::Scales};

/// What must hold in every run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    /// No voice leaves without the floor.
    Floor,
    /// The microphone is open only under a key, or in ambient listening that is allowed.
    Microphone,
    /// A stunned or killed terminal neither calls, talks, writes nor plays.
    Stun,
    /// What must be encrypted never leaves in clear.
    Secrecy,
    /// Each accepted message has one result, and is shown no more than once.
    Messages,
    /// Calls start and end in turn.
    CallEvents,
    /// A terminal's heap stays within its bound.
    Memory,
    /// Once the faults stop, everyone is registered in time.
    Registration,
    /// Then everyone can talk, and is heard.
    Speech,
    /// Then no call, transaction or timer is left.
    Rest,
    /// Nothing panics, and no timer spins.
    Panic,
}

/// A broken rule.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    /// The seed of the run.
    pub seed: u64,
    /// Which rule.
    pub rule: Rule,
    /// Who broke it, when and how.
    pub detail: String,
    /// The team, then the ladder diagram up to that moment.
    pub story: String,
}

/// What some runs have covered, and the worst that they have shown.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Figures {
    /// The runs that passed.
    pub runs: u64,
    /// Commands, orders and faults.
    pub steps: u64,
    /// Packets of voice that left a terminal.
    pub voice_packets: u64,
    /// Those of them that were encrypted.
    pub sealed_packets: u64,
    /// Those of them that were ambient listening.
    pub ambient_packets: u64,
    /// Messages that were accepted.
    pub messages: u64,
    /// Stuns and kills that were obeyed.
    pub stuns: u64,
    /// The longest time from the last fault until everyone was registered for good.
    pub slowest_recovery: Duration,
    /// The most bytes that one terminal's engine and media pipeline held.
    pub largest_heap: u64,
}

/// Plays each seed's plan on every core, and gives `failed` each failure as it is found.
pub fn sweep(seeds: Range<u64>, scales: Scales, failed: impl Fn(Failure) + Sync) -> Figures {
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let ours = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        ours.take_while(|seed| seeds.contains(seed))
            .filter_map(|seed| Plan::new(seed).play(scales).map_err(&failed).ok())
            .fold(Figures::default(), Figures::and)
    };
    thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        let shares = workers.into_iter().map(|it| it.join().expect("a run catches its panics"));
        shares.fold(Figures::default(), Figures::and)
    })
}

impl Figures {
    fn and(self, other: Self) -> Self {
        Self {
            runs: self.runs + other.runs,
            steps: self.steps + other.steps,
            voice_packets: self.voice_packets + other.voice_packets,
            sealed_packets: self.sealed_packets + other.sealed_packets,
            ambient_packets: self.ambient_packets + other.ambient_packets,
            messages: self.messages + other.messages,
            stuns: self.stuns + other.stuns,
            slowest_recovery: self.slowest_recovery.max(other.slowest_recovery),
            largest_heap: self.largest_heap.max(other.largest_heap),
        }
    }
}

/// One line; with `{:#}`, the story comes before it.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, rule, detail, story } = self;
        let story = if f.alternate() { story.as_str() } else { "" };
        write!(f, "{story}seed {seed} breaks the rule {rule:?}: {detail}")
    }
}
