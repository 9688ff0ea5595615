//! The changes that are not stored yet. A write that fails is reported, and retried until it succeeds.

use std::{
    mem::discriminant,
    time::{Duration, Instant},
};

use crate::{
    event::Part,
    io::{Outputs, Task, Ticket},
    stored::{Change, ControlState},
    time::backoff,
    timer::{Timer, TimerTable},
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// If no write finishes for this long, the app is told. Only the storage can end that write.
const STALL_LIMIT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Writes {
    /// The newest change of each kind, until it is stored. The oldest is first.
    unstored: Vec<Write>,
    retry_at: Option<Instant>,
    /// How many retries there have been since everything was last stored.
    retries: u32,
    watchdog: Watchdog,
}

struct Write {
    change: Change,
    state: WriteState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum WriteState {
    Writing(Ticket),
    Failed,
    Retrying(Ticket),
}

#[derive(Clone, Copy, Default)]
enum Watchdog {
    #[default]
    Off,
    Until(Instant),
    Reported,
}

impl Writes {
    /// Stores a change, which replaces any earlier one of its kind.
    pub(crate) fn store(&mut self, outputs: &mut Outputs, change: Change) -> Ticket {
        self.unstored.retain(|write| discriminant(&write.change) != discriminant(&change));
        let ticket = outputs.start(Task::Store(change.clone()));
        self.unstored.push(Write { change, state: WriteState::Writing(ticket) });
        ticket
    }

    pub(crate) fn handle_stored(
        &mut self,
        outputs: &mut Outputs,
        now: Instant,
        ticket: Ticket,
        result: Result<(), String>,
    ) {
        self.watchdog = Watchdog::Off;
        let is_ours = |write: &Write| {
            [WriteState::Writing(ticket), WriteState::Retrying(ticket)].contains(&write.state)
        };
        // If a newer change has replaced this one, only its result matters.
        let Some(index) = self.unstored.iter().position(is_ours) else { return };
        if let Err(why) = result {
            let Write { change, state } = &mut self.unstored[index];
            if std::mem::replace(state, WriteState::Failed) == WriteState::Writing(ticket) {
                let loss = loss(change);
                outputs.report(Part::Storage, format!("{why}; until a retry succeeds, {loss}"));
            }
            self.retry_at.get_or_insert(now + backoff(FIRST_RETRY, self.retries, LONGEST_RETRY));
        } else {
            self.unstored.remove(index);
            if self.unstored.is_empty() {
                (self.retry_at, self.retries) = (None, 0);
            }
        }
    }

    /// Starts every write that has failed again, in their first order.
    pub(crate) fn retry(&mut self, outputs: &mut Outputs) {
        (self.retry_at, self.retries) = (None, self.retries.saturating_add(1));
        for write in self.unstored.iter_mut().filter(|write| write.state == WriteState::Failed) {
            write.state = WriteState::Retrying(outputs.start(Task::Store(write.change.clone())));
        }
    }

    /// Whether no write is in progress. Some may have failed.
    pub(crate) fn is_idle(&self) -> bool {
        self.unstored.iter().all(|write| write.state == WriteState::Failed)
    }

    /// Whether the newest outbox is stored.
    pub(crate) fn has_stored_outbox(&self) -> bool {
        !self.unstored.iter().any(|write| matches!(write.change, Change::Outbox(_)))
    }

    /// Reports storage that hangs, once.
    pub(crate) fn reconcile(&mut self, outputs: &mut Outputs, now: Instant) {
        match self.watchdog {
            Watchdog::Off if !self.is_idle() => self.watchdog = Watchdog::Until(now + STALL_LIMIT),
            Watchdog::Until(deadline) if deadline <= now => {
                self.watchdog = Watchdog::Reported;
                let losses = Vec::from_iter(self.unstored.iter().map(|write| loss(&write.change)));
                let (seconds, losses) = (STALL_LIMIT.as_secs(), losses.join(", and "));
                let message = format!(
                    "the storage has not answered for {seconds} s; until it does, {losses}"
                );
                outputs.report(Part::Storage, message);
            }
            _ => {}
        }
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::StoreRetry, self.retry_at);
        if let Watchdog::Until(deadline) = self.watchdog {
            table.set(Timer::StoreWatchdog, deadline);
        }
    }

    pub(crate) fn handle_timeout(&mut self, outputs: &mut Outputs, now: Instant) {
        if self.retry_at.is_some_and(|at| at <= now) {
            self.retry(outputs);
        }
    }
}

/// What it means for the user that this change is not stored.
fn loss(change: &Change) -> &'static str {
    match change {
        Change::WorkingGroup(_) => "a restart would forget the working group",
        Change::Directory(Some(_)) => "a restart would forget the new directory",
        Change::Directory(None) => "the directory is not erased",
        Change::Outbox(outbox) if outbox.messages.is_empty() => {
            "old messages stay in the stored outbox"
        }
        Change::Outbox(_) => "a restart would lose new messages from the outbox",
        Change::Control(ControlState::Active) => "a restart would undo the revive",
        Change::Control(ControlState::Stunned) => "a restart would undo the stun",
        Change::Control(ControlState::Killed) => "the kill is not complete",
        Change::Registered => "a restart would forget that this account has registered",
        Change::ModuleMemory(_) => "a restart would forget the newest replay counters",
    }
}
