use serde::{Deserialize, Serialize};

/// What sort of call this is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CallKind {
    /// An ordinary group call.
    #[default]
    Normal,
    /// Takes precedence over every other call.
    Emergency,
    /// Takes precedence over every call except an emergency call.
    Preemptive,
    /// Only the caller may talk.
    Broadcast,
    /// A dispatcher listens through the microphone (9.2.7). Only the network starts one.
    Ambient,
}
