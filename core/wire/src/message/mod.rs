//! Short messages and status messages (9.2.6).

mod body;
mod byte_order;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::body::ContentError;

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
