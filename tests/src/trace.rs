//! A record of all that the engines of a [`World`](crate::World) do, to compare one build with another.
//!
//! `EPOC_TRACE=digest` prints one line for each world, and `EPOC_TRACE=full` prints each entry too.

use std::{
    fmt::Display,
    hash::{DefaultHasher, Hash, Hasher},
    time::{Duration, Instant},
};

use epoc_engine::{Status, io::Output, voice::VoiceOrder};

pub(crate) struct Trace {
    prints_entries: bool,
    hasher: DefaultHasher,
    entries: u64,
    /// Each handset's last status and deadline, so that only changes are recorded.
    states: Vec<Option<(Status, Option<Instant>)>>,
    start: Instant,
}

impl Trace {
    pub(crate) fn from_environment(start: Instant) -> Option<Self> {
        let prints_entries = std::env::var_os("EPOC_TRACE")? == "full";
        let hasher = DefaultHasher::new();
        Some(Self { prints_entries, hasher, entries: 0, states: Vec::new(), start })
    }

    pub(crate) fn record_output(&mut self, at: Duration, handset: usize, output: &Output) {
        let text = match output {
            Output::Transmit { socket, to, bytes } => {
                format!("{socket:?} {to} {}", bytes.escape_ascii())
            }
            // An `Instant` prints differently in each run.
            Output::Voice(VoiceOrder::Play(it)) => {
                let header = (it.arrival - self.start, it.ssrc, it.sequence, it.timestamp);
                format!("Play {header:?} {} {}", it.marker, it.payload.escape_ascii())
            }
            other => format!("{other:?}"),
        };
        self.record(at, handset, text);
    }

    pub(crate) fn record_state(
        &mut self,
        at: Duration,
        handset: usize,
        state: (Status, Option<Instant>),
    ) {
        self.states.resize(self.states.len().max(handset + 1), None);
        if self.states[handset].as_ref() != Some(&state) {
            let deadline = state.1.map(|deadline| deadline - self.start);
            self.record(at, handset, format!("{:?}, next timeout at {deadline:?}", state.0));
            self.states[handset] = Some(state);
        }
    }

    pub(crate) fn print_digest(&self, seed: u64) {
        let test = std::thread::current().name().unwrap_or("-").to_owned();
        println!("digest {test} {seed} {} {:016x}", self.entries, self.hasher.finish());
    }

    fn record(&mut self, at: Duration, handset: usize, text: impl Display + Hash) {
        if self.prints_entries {
            println!("{at:?} {handset} {text}");
        }
        (at, handset, text).hash(&mut self.hasher);
        self.entries += 1;
    }
}
