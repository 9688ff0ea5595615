//! The contents of `vocabulary.toml`, whose top explains them.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::{
    api::Export,
    files::{self, Result},
};

pub(crate) const PATH: &str = "bindings/vocabulary/vocabulary.toml";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[expect(clippy::upper_case_acronyms, reason = "messages print these names")]
pub(crate) enum Target {
    UniFFI,
    Kotlin,
    Swift,
    C,
    JSON,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Table {
    /// Keyed by `Type`, or by `Type::member` for a member that differs from the others.
    pub(crate) by_hand: BTreeMap<String, BTreeMap<Target, String>>,
    pub(crate) names: BTreeMap<Target, BTreeMap<String, String>>,
    pub(crate) gaps: Vec<Gap>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Gap {
    pub(crate) why: String,
    #[serde(default = "Target::all")]
    pub(crate) targets: Vec<Target>,
    pub(crate) items: Vec<String>,
}

impl Target {
    pub(crate) fn all() -> Vec<Self> {
        vec![Self::UniFFI, Self::Kotlin, Self::Swift, Self::C, Self::JSON]
    }
}

impl Table {
    pub(crate) fn read() -> Result<Self> {
        toml::from_str(&files::read(PATH)?).map_err(|error| format!("{PATH}: {error}"))
    }

    pub(crate) fn pattern(&self, item: &str, target: Target) -> Option<&str> {
        Some(self.by_hand.get(item)?.get(&target)?)
    }

    /// The name that an item has in a language, if it is not the usual one.
    pub(crate) fn name(&self, item: &str, target: Target) -> Option<&str> {
        Some(self.names.get(&target)?.get(item)?)
    }

    /// A data type is generated for a target, unless it is written by hand there or is a gap.
    pub(crate) fn is_generated(&self, export: &Export, target: Target) -> bool {
        let is_gap = |gap: &Gap| gap.targets.contains(&target) && gap.items.contains(&export.name);
        export.is_data()
            && self.pattern(&export.name, target).is_none()
            && !self.gaps.iter().any(is_gap)
    }
}
