//! The tasks that wait for the crypto module, which may be slow, fail, or never answer (13.2).

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_crypto::CryptoError;

use crate::{
    crypto::{CryptoAnswer, CryptoTask, Reply},
    event::Part,
    io::{Outputs, Task, Ticket},
    stored::Change,
    timer::{Timer, TimerTable},
    writes::Writes,
};

/// Ten times what a slow module takes.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The most tasks that may wait for the module.
const MAX_WAITING: usize = 64;

#[derive(Default)]
pub(crate) struct CryptoClient {
    is_fitted: bool,
    /// The module's counters, as it last reported them.
    memory: Vec<u8>,
    /// The module has not accepted `memory` yet, so what it reports must not replace that.
    unrestored: bool,
    restoring: Option<Ticket>,
    waiting: Vec<Waiting>,
    replies: VecDeque<(Ticket, Reply)>,
}

struct Waiting {
    ticket: Ticket,
    deadline: Instant,
    /// A stun must take effect at once, so the caller stores the memory after a token check.
    is_token: bool,
    /// The reply, held back until the store with this ticket has finished.
    held: Option<(Ticket, Reply)>,
}

impl CryptoClient {
    pub(crate) fn new(outputs: &mut Outputs, is_fitted: bool, memory: Vec<u8>) -> Self {
        let mut client =
            Self { is_fitted, unrestored: !memory.is_empty(), memory, ..Self::default() };
        client.restore(outputs);
        client
    }

    /// Exactly one reply comes back under the ticket, after any change of the memory has been stored.
    pub(crate) fn ask(&mut self, outputs: &mut Outputs, now: Instant, task: CryptoTask) -> Ticket {
        let refusal = if !self.is_fitted {
            Some(CryptoError::NoKey)
        } else if self.waiting.len() >= MAX_WAITING {
            Some(CryptoError::Failed("it is too busy".into()))
        } else {
            None
        };
        if let Some(error) = refusal {
            let ticket = outputs.next_ticket();
            self.replies.push_back((ticket, Err(error)));
            return ticket;
        }
        self.restore(outputs);
        let is_token = matches!(task, CryptoTask::CheckToken(..));
        let ticket = outputs.start(Task::Crypto(task));
        self.waiting.push(Waiting { ticket, deadline: now + TIMEOUT, is_token, held: None });
        ticket
    }

    pub(crate) fn store_memory(&self, outputs: &mut Outputs, writes: &mut Writes) -> Ticket {
        writes.store(outputs, Change::ModuleMemory(self.memory.clone()))
    }

    pub(crate) fn handle_answer(
        &mut self,
        outputs: &mut Outputs,
        writes: &mut Writes,
        ticket: Ticket,
        answer: CryptoAnswer,
    ) {
        let is_absent = answer.reply == Err(CryptoError::Absent);
        if self.restoring.take_if(|restoring| *restoring == ticket).is_some() {
            self.unrestored = is_absent;
            if let Err(error) = answer.reply {
                outputs.report(Part::Security, format!("its counters were not restored: {error}"));
            }
            return;
        }
        // A module that was removed has lost its counters, and without them it accepts a replay.
        self.unrestored |= is_absent && !self.memory.is_empty();
        let reply = if self.unrestored { Err(CryptoError::Absent) } else { answer.reply };
        let memory = answer.memory.filter(|memory| !self.unrestored && *memory != self.memory);
        let has_changed = memory.map(|memory| self.memory = memory).is_some();
        let index = self.waiting.iter().position(|waiting| waiting.ticket == ticket);
        let is_token = index.is_some_and(|index| self.waiting[index].is_token);
        let store = (has_changed && !is_token).then(|| self.store_memory(outputs, writes));
        match (index, store) {
            (Some(index), Some(store)) => self.waiting[index].held = Some((store, reply)),
            (Some(index), None) => {
                self.waiting.remove(index);
                self.replies.push_back((ticket, reply));
            }
            (None, _) => {}
        }
    }

    /// A failed store releases the reply too: a full disk must not keep a rescuer off the network.
    pub(crate) fn handle_stored(&mut self, store: Ticket) {
        let is_held = |waiting: &mut Waiting| waiting.held.as_ref().is_some_and(|h| h.0 == store);
        for Waiting { ticket, held, .. } in self.waiting.extract_if(.., is_held) {
            self.replies.extend(held.map(|(_, reply)| (ticket, reply)));
        }
    }

    pub(crate) fn has_reply(&self) -> bool {
        !self.replies.is_empty()
    }

    pub(crate) fn poll_reply(&mut self) -> Option<(Ticket, Reply)> {
        self.replies.pop_front()
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::CryptoModule, self.waiting.first().map(|waiting| waiting.deadline));
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        for waiting in self.waiting.extract_if(.., |waiting| waiting.deadline <= now) {
            let why = format!("no answer in {} s", TIMEOUT.as_secs());
            // A disk that hangs is treated as one that fails.
            let reply = waiting.held.map_or(Err(CryptoError::Failed(why)), |(_, reply)| reply);
            self.replies.push_back((waiting.ticket, reply));
        }
    }

    fn restore(&mut self, outputs: &mut Outputs) {
        if self.is_fitted && self.unrestored && self.restoring.is_none() {
            let task = CryptoTask::Restore(self.memory.clone());
            self.restoring = Some(outputs.start(Task::Crypto(task)));
        }
    }
}
