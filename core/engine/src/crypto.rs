//! Asking the crypto module, which may be slow, fail, or never answer (13.2).

use std::{
    collections::VecDeque,
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    time::{Duration, Instant},
};

use epoc_crypto::{CryptoError, CryptoModule, Scope};
use epoc_wire::{Challenge, ControlOrder};

use crate::{
    context::Context,
    event::Part,
    io::{Task, Ticket},
    stored::Change,
};

/// Ten times what a slow card takes.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most tasks that may wait for the module.
const MAX_WAITING: usize = 64;

/// A proof, or sealed or opened bytes; empty where yes is the whole answer.
pub(crate) type Reply = Result<Vec<u8>, CryptoError>;

/// One call of a [`CryptoModule`] method.
#[allow(missing_docs, reason = "each variant is the method of the same name")]
pub enum CryptoTask {
    Restore(Vec<u8>),
    AnswerChallenge(Challenge),
    ConfirmSystem(Challenge, Vec<u8>),
    CheckToken(ControlOrder, Vec<u8>),
    Erase,
    HasKey(Scope),
    Protect(Scope, Vec<u8>),
    Open(Scope, Vec<u8>),
}

/// What came of a [`CryptoTask`].
pub struct CryptoAnswer {
    reply: Reply,
    memory: Option<Vec<u8>>,
}

impl CryptoTask {
    /// Makes the call, and blocks for as long as the module does.
    pub fn run(&self, module: &dyn CryptoModule) -> CryptoAnswer {
        let reply = catch_unwind(AssertUnwindSafe(|| self.call(module)))
            .unwrap_or_else(|_| Err(CryptoError::Failed("it panicked".into())));
        CryptoAnswer { reply, memory: catch_unwind(AssertUnwindSafe(|| module.memory())).ok() }
    }

    fn call(&self, module: &dyn CryptoModule) -> Reply {
        let mut bytes = Vec::new();
        match self {
            Self::Restore(memory) => module.restore(memory)?,
            Self::AnswerChallenge(challenge) => bytes = module.answer_challenge(challenge)?,
            Self::ConfirmSystem(challenge, code) => module.confirm_system(challenge, code)?,
            Self::CheckToken(order, token) => module.check_token(*order, token)?,
            Self::Erase => module.erase()?,
            Self::HasKey(scope) => {
                module.has_key(*scope)?.then_some(()).ok_or(CryptoError::NoKey)?
            }
            Self::Protect(scope, clear) => module.protect(*scope, clear, &mut bytes)?,
            Self::Open(scope, sealed) => module.open(*scope, sealed, &mut bytes)?,
        }
        Ok(bytes)
    }
}

impl CryptoAnswer {
    /// The answer to a task that could not be run.
    pub fn failed(why: impl Into<String>) -> Self {
        Self { reply: Err(CryptoError::Failed(why.into())), memory: None }
    }
}

impl fmt::Debug for CryptoTask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CryptoTask(..)")
    }
}

impl fmt::Debug for CryptoAnswer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CryptoAnswer").field(&self.reply.as_ref().map(drop)).finish()
    }
}

/// The tasks that are with the module, and the memory that it last showed.
#[derive(Default)]
pub(crate) struct Module {
    memory: Vec<u8>,
    /// The module has not taken `memory` yet, so what it shows must not replace it.
    unrestored: bool,
    restoring: Option<Ticket>,
    waiting: Vec<Waiting>,
    replies: VecDeque<(Ticket, Reply)>,
}

struct Waiting {
    ticket: Ticket,
    deadline: Instant,
    /// A stun must act at once, so whoever checks a token stores the memory themselves.
    is_token: bool,
    /// The reply, held back until the store with this ticket has finished.
    held: Option<(Ticket, Reply)>,
}

impl Module {
    pub(crate) fn new(memory: Vec<u8>) -> Self {
        Self { unrestored: !memory.is_empty(), memory, ..Self::default() }
    }

    pub(crate) fn has_reply(&self) -> bool {
        !self.replies.is_empty()
    }

    pub(crate) fn poll_reply(&mut self) -> Option<(Ticket, Reply)> {
        self.replies.pop_front()
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.waiting.first().map(|waiting| waiting.deadline)
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        for waiting in self.waiting.extract_if(.., |waiting| waiting.deadline <= now) {
            let why = format!("no answer in {} s", PATIENCE.as_secs());
            // A disk that hangs is treated as one that fails.
            let reply = waiting.held.map_or(Err(CryptoError::Failed(why)), |(_, reply)| reply);
            self.replies.push_back((waiting.ticket, reply));
        }
    }

    /// A failed store lets the reply go too: a full disk must not keep a rescuer off the network.
    pub(crate) fn handle_stored(&mut self, store: Ticket) {
        let is_held = |waiting: &mut Waiting| waiting.held.as_ref().is_some_and(|h| h.0 == store);
        for Waiting { ticket, held, .. } in self.waiting.extract_if(.., is_held) {
            self.replies.extend(held.map(|(_, reply)| (ticket, reply)));
        }
    }
}

impl Context {
    /// Exactly one reply comes back under the ticket, after what it changed has been stored.
    pub(crate) fn ask_module(&mut self, task: CryptoTask) -> Ticket {
        let refusal = if !self.settings.has_crypto_module {
            Some(CryptoError::NoKey)
        } else if self.module.waiting.len() >= MAX_WAITING {
            Some(CryptoError::Failed("it is too busy".into()))
        } else {
            None
        };
        if let Some(error) = refusal {
            let ticket = self.ticket();
            self.module.replies.push_back((ticket, Err(error)));
            return ticket;
        }
        self.restore_module();
        let is_token = matches!(task, CryptoTask::CheckToken(..));
        let ticket = self.start(Task::Crypto(task));
        let deadline = self.after(PATIENCE);
        self.module.waiting.push(Waiting { ticket, deadline, is_token, held: None });
        ticket
    }

    pub(crate) fn restore_module(&mut self) {
        if self.settings.has_crypto_module
            && self.module.unrestored
            && self.module.restoring.is_none()
        {
            let task = CryptoTask::Restore(self.module.memory.clone());
            self.module.restoring = Some(self.start(Task::Crypto(task)));
        }
    }

    pub(crate) fn store_module_memory(&mut self) -> Ticket {
        self.store(Change::ModuleMemory(self.module.memory.clone()))
    }

    pub(crate) fn handle_module_answer(&mut self, ticket: Ticket, answer: CryptoAnswer) {
        if self.module.restoring.take_if(|restoring| *restoring == ticket).is_some() {
            self.module.unrestored = answer.reply == Err(CryptoError::Absent);
            if let Err(error) = answer.reply {
                self.report(Part::Security, format!("its counters were not restored: {error}"));
            }
            return;
        }
        let module = &mut self.module;
        // A card that has been out has lost its counters, and without them it accepts a replay.
        module.unrestored |= answer.reply == Err(CryptoError::Absent) && !module.memory.is_empty();
        let reply = if module.unrestored { Err(CryptoError::Absent) } else { answer.reply };
        let memory = answer.memory.filter(|memory| !module.unrestored && *memory != module.memory);
        let changed = memory.map(|memory| module.memory = memory).is_some();
        let index = module.waiting.iter().position(|waiting| waiting.ticket == ticket);
        let is_token = index.is_some_and(|index| module.waiting[index].is_token);
        let store = (changed && !is_token).then(|| self.store_module_memory());
        match (index, store) {
            (Some(index), Some(store)) => {
                self.module.waiting[index].held = Some((store, reply));
            }
            (Some(index), None) => {
                self.module.waiting.remove(index);
                self.module.replies.push_back((ticket, reply));
            }
            (None, _) => {}
        }
    }
}
