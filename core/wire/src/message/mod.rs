//! Short messages and status messages (9.2.6).

use serde::{Deserialize, Serialize};

/// What a message says.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Content {
    /// Free text.
    Text(String),
    /// A status code, whose meaning the directory gives.
    #[serde(rename = "code")]
    Status(u16),
}
