//! Chaos tests: seeded runs of several terminals on a hostile network, checked from outside the engine.
//!
//! A seed makes a [`Plan`]. Running it returns [`Statistics`], or a [`Failure`] at the first broken [`Invariant`].

mod checker;
mod fault;
mod plan;
mod random_faults;
mod recovery;
mod run;

use std::{
    fmt,
    num::NonZero,
    ops::Range,
    sync::atomic::{AtomicU64, Ordering},
    thread,
    time::Duration,
};

pub use self::{fault::InjectedFault, plan::Plan, run::HeapMeter};

/// What must hold in every run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Invariant {
    /// No voice is sent without the floor.
    Floor,
    /// The microphone is open only while the key is down, or in ambient listening that is allowed.
    Microphone,
    /// A stunned or killed terminal does not call, talk, send messages or play voice.
    Stun,
    /// What must be encrypted is never sent unencrypted.
    Confidentiality,
    /// Each word spoken under a grant is played by each listener who is in service, or is counted in
    /// that listener's `heard` event, or the talker was warned.
    Words,
    /// A burst is `confirmed` only if the server has each of its words.
    Confirmation,
    /// Each burst with speech ends with one `spoken` event.
    Verdict,
    /// A queued message is stored, and so is every other change once the disk has room.
    Storage,
    /// Each accepted message has one result, and is shown no more than once.
    Messages,
    /// Call start and call end events alternate.
    CallEvents,
    /// A terminal's heap stays within its bound.
    Memory,
    /// Once the faults stop, everyone is registered in time.
    Registration,
    /// After that, every terminal can talk, and is heard.
    Speech,
    /// After that, no call, transaction or timer is left.
    Idle,
    /// Nothing panics, and no timer fires in an endless loop.
    Panic,
}

/// A run that broke an invariant.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    /// The seed of the run.
    pub seed: u64,
    /// The invariant that was broken.
    pub invariant: Invariant,
    /// Who broke it, when and how.
    pub detail: String,
    /// The settings of the run, then the ladder diagram up to the failure.
    pub diagram: String,
}

/// The coverage of a set of runs, and their worst measurements.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Statistics {
    /// The runs that passed.
    pub runs: u64,
    /// The user commands, dispatcher actions and faults that were applied.
    pub steps: u64,
    /// The voice packets that terminals sent.
    pub voice_packets: u64,
    /// The voice packets that were encrypted.
    pub encrypted_packets: u64,
    /// The voice packets that were sent in ambient listening.
    pub ambient_packets: u64,
    /// The frames that listeners played.
    pub played_frames: u64,
    /// The words that a listener did not play, and counted as lost.
    pub counted_words: u64,
    /// The bursts that were `confirmed`.
    pub confirmed_bursts: u64,
    /// The bursts that were `incomplete`.
    pub incomplete_bursts: u64,
    /// Messages that were accepted.
    pub messages: u64,
    /// Stuns and kills that were accepted.
    pub stuns: u64,
    /// The longest time from the last fault until every terminal was registered and stayed registered.
    pub slowest_recovery: Duration,
    /// The most bytes that one terminal's engine and media pipeline held.
    pub largest_heap: u64,
}

/// Runs each seed's plan, using every core, and calls `failed` with each failure as it is found.
pub fn sweep(
    seeds: Range<u64>,
    heap_meter: HeapMeter,
    failed: impl Fn(Failure) + Sync,
) -> Statistics {
    let next = AtomicU64::new(seeds.start);
    let work = || {
        let ours = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        ours.take_while(|seed| seeds.contains(seed))
            .filter_map(|seed| Plan::new(seed).run(heap_meter).map_err(&failed).ok())
            .fold(Statistics::default(), Statistics::merge)
    };
    thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        let results = workers.into_iter().map(|it| it.join().expect("a run catches its panics"));
        results.fold(Statistics::default(), Statistics::merge)
    })
}

impl Statistics {
    fn merge(self, other: Self) -> Self {
        Self {
            runs: self.runs + other.runs,
            steps: self.steps + other.steps,
            voice_packets: self.voice_packets + other.voice_packets,
            encrypted_packets: self.encrypted_packets + other.encrypted_packets,
            ambient_packets: self.ambient_packets + other.ambient_packets,
            played_frames: self.played_frames + other.played_frames,
            counted_words: self.counted_words + other.counted_words,
            confirmed_bursts: self.confirmed_bursts + other.confirmed_bursts,
            incomplete_bursts: self.incomplete_bursts + other.incomplete_bursts,
            messages: self.messages + other.messages,
            stuns: self.stuns + other.stuns,
            slowest_recovery: self.slowest_recovery.max(other.slowest_recovery),
            largest_heap: self.largest_heap.max(other.largest_heap),
        }
    }
}

/// Prints one line. With `{:#}`, the settings and the ladder diagram come before it.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, invariant, detail, diagram } = self;
        let diagram = if f.alternate() { diagram.as_str() } else { "" };
        write!(f, "{diagram}seed {seed} breaks the invariant {invariant:?}: {detail}")
    }
}
