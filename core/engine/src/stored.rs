//! The state that survives a restart. The driver owns the file format; these are its contents.

use std::sync::Arc;

use epoc_wire::{Number, directory::UserConfiguration, message::Content};
use serde::Serialize;

/// Everything that was stored, handed to the engine at start.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Stored {
    /// The working group, once it has been changed from the configured one.
    pub working_group: Option<WorkingGroup>,
    /// The user configuration and the regroupings since.
    pub directory: Option<Directory>,
    /// Messages not yet sent.
    pub outbox: Outbox,
    /// Whether the terminal is stunned or killed.
    pub control: ControlState,
    /// The crypto module's counters.
    pub module_memory: Vec<u8>,
    /// Whether a server has ever accepted this account.
    pub has_registered: bool,
}

/// A change to be made durable. Changes are stored in the order of their emission.
#[derive(Debug, Clone, PartialEq)]
pub enum Change {
    /// Replaces [`Stored::working_group`].
    WorkingGroup(WorkingGroup),
    /// Replaces [`Stored::directory`]; `None` erases it.
    Directory(Option<Directory>),
    /// Replaces [`Stored::outbox`].
    Outbox(Outbox),
    /// Replaces [`Stored::control`].
    Control(ControlState),
    /// Replaces [`Stored::module_memory`].
    ModuleMemory(Vec<u8>),
    /// Sets [`Stored::has_registered`].
    Registered,
}

impl Stored {
    /// Makes the change in memory.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::WorkingGroup(group) => self.working_group = Some(group),
            Change::Directory(directory) => self.directory = directory,
            Change::Outbox(outbox) => self.outbox = outbox,
            Change::Control(control) => self.control = control,
            Change::ModuleMemory(memory) => self.module_memory = memory,
            Change::Registered => self.has_registered = true,
        }
    }
}

/// The group that the talk key calls; none after a regrouping has removed every group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WorkingGroup(pub Option<Number>);

/// The user configuration, and how to ask whether it has changed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Directory {
    /// Shared, because it may be large.
    pub configuration: Arc<UserConfiguration>,
    /// Where it was fetched; `None` if it was made by regrouping alone.
    pub url: Option<String>,
    /// The ETag that it came with, while it is still that document.
    pub etag: Option<String>,
}

/// Messages that have no result yet, oldest first.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Outbox {
    /// The last id given out, so that none is used twice.
    pub last_id: u64,
    /// The messages.
    pub messages: Vec<Outgoing>,
}

/// A message in the [`Outbox`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outgoing {
    /// The id that the app was given.
    pub id: u64,
    /// Random, and the same on every attempt, so that the receiver can recognise a duplicate.
    pub token: u64,
    /// A person or a group.
    pub to: Number,
    /// What it says.
    pub content: Content,
    /// Whether it may only leave encrypted.
    pub encrypted: bool,
}

/// Whether a dispatcher has silenced the terminal (9.2.10).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ControlState {
    /// In normal service.
    #[default]
    Active,
    /// No calls or messages until revived.
    Stunned,
    /// The keys are erased, and the terminal stays silent permanently.
    Killed,
}
