//! Short and status messages (9.2.6), each delivered once however often it is sent.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_wire::{Number, message::Content};

use super::{Errand, Network, Order, orders::Purpose};
use crate::{Bearer, Event};

/// The same message on the other bearer within this time is a repeat.
const ACROSS_BEARERS: Duration = Duration::from_secs(60);
/// How many messages are remembered.
const MAX_RECORDS: usize = 8192;
/// The bearer that a message first came by, and its name on each.
const MAX_MARKS: usize = 3;
/// The most repeats that wait for one message's result.
const MAX_WAITING: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Letter {
    pub(crate) from: Number,
    /// A user, a group or the dispatcher.
    pub(crate) to: Number,
    pub(crate) body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Body {
    Clear(Content),
    /// Encrypted end to end, and passed on untouched.
    Sealed {
        content_type: String,
        bytes: Vec<u8>,
    },
}

/// Where a message's result goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Receipt {
    Cellular { ticket: u64 },
    Radio { user: Number, id: u32 },
}

#[derive(Debug, Default)]
pub(super) struct Ledger {
    /// The oldest first.
    records: BTreeMap<u64, Record>,
    by_mark: HashMap<(Arc<Letter>, Mark), u64>,
    count: u64,
}

#[derive(Debug)]
struct Record {
    letter: Arc<Letter>,
    marks: Vec<Mark>,
    sent: Instant,
    /// `None` once it is delivered.
    waiting: Option<Vec<Receipt>>,
}

/// How a message is known again.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Mark {
    CallId(String),
    RadioId(u32),
    OnRadio(bool),
}

impl Network {
    /// Takes a terminal's message. Its result comes as an [`Errand::Report`].
    pub(crate) fn post(
        &mut self,
        now: Instant,
        letter: Letter,
        call_id: Option<&str>,
        receipt: Receipt,
    ) {
        let (roster, Letter { from, to, .. }) = (&self.cx.roster, &letter);
        let (is_group, is_user) = (roster.is_group(*to), roster.user(*to).is_some());
        if is_group && !roster.is_member(*from, *to) {
            return self.errands.push_back(Errand::Report(receipt, 403));
        } else if !is_group && !is_user && *to != self.cx.scenario.dispatcher {
            return self.errands.push_back(Errand::Report(receipt, 404));
        }
        let (letter, on_radio) = (Arc::new(letter), matches!(receipt, Receipt::Radio { .. }));
        let name = match receipt {
            Receipt::Radio { id, .. } => Some(Mark::RadioId(id)),
            Receipt::Cellular { .. } => call_id.map(|call_id| Mark::CallId(call_id.to_owned())),
        };
        if let Some(record) = self.messages.earlier(now, &letter, name.clone(), on_radio) {
            match &mut record.waiting {
                Some(waiting) if waiting.len() < MAX_WAITING => waiting.push(receipt),
                Some(_) => self.errands.push_back(Errand::Report(receipt, 503)),
                None => self.errands.push_back(Errand::Report(receipt, 200)),
            }
            return;
        }
        let marks = name.into_iter().chain([Mark::OnRadio(on_radio)]).collect();
        let record =
            Record { letter: letter.clone(), marks, sent: now, waiting: Some(vec![receipt]) };
        let id = self.messages.insert(record);
        self.cx.log.push(Event::Message {
            from: letter.from,
            to: letter.to,
            bearer: if on_radio { Bearer::Radio } else { Bearer::Cellular },
            content: letter.content().cloned(),
        });
        if is_user {
            if !self.order(now, letter.to, Order::Message(letter.clone()), Purpose::Message(id)) {
                self.settle_message(id, 480);
            }
        } else {
            self.settle_message(id, 200);
            self.circulate(now, &letter, Purpose::None);
        }
    }

    /// Sends a group's message to each member who can be reached.
    pub(super) fn circulate(&mut self, now: Instant, letter: &Arc<Letter>, purpose: Purpose) {
        for user in self.cx.roster.members(letter.to) {
            if user != letter.from {
                self.order(now, user, Order::Message(letter.clone()), purpose);
            }
        }
    }

    /// Tells the sender the result. A message that failed is forgotten, so that it can be sent again.
    pub(super) fn settle_message(&mut self, id: u64, status: u16) {
        let waiting = self.messages.records.get_mut(&id).and_then(|record| record.waiting.take());
        self.errands.extend(waiting.into_iter().flatten().map(|to| Errand::Report(to, status)));
        if status != 200 {
            self.messages.remove(id);
        }
    }
}

impl Letter {
    pub(crate) fn content(&self) -> Option<&Content> {
        match &self.body {
            Body::Clear(content) => Some(content),
            Body::Sealed { .. } => None,
        }
    }
}

impl Ledger {
    fn earlier(
        &mut self,
        now: Instant,
        letter: &Arc<Letter>,
        name: Option<Mark>,
        on_radio: bool,
    ) -> Option<&mut Record> {
        let find = |mark| self.by_mark.get(&(letter.clone(), mark)).copied();
        let is_recent = |id: &u64| now <= self.records[id].sent + ACROSS_BEARERS;
        if let Some(id) = name.clone().and_then(find) {
            return self.records.get_mut(&id);
        }
        let id = find(Mark::OnRadio(!on_radio)).filter(is_recent)?;
        let record = self.records.get_mut(&id)?;
        // From now on it is known by its name on this bearer too.
        if let Some(name) = name.filter(|_| record.marks.len() < MAX_MARKS) {
            self.by_mark.insert((letter.clone(), name.clone()), id);
            record.marks.push(name);
        }
        Some(record)
    }

    fn insert(&mut self, record: Record) -> u64 {
        if let Some(&oldest) =
            self.records.keys().next().filter(|_| self.records.len() >= MAX_RECORDS)
        {
            self.remove(oldest);
        }
        self.count += 1;
        for mark in &record.marks {
            self.by_mark.insert((record.letter.clone(), mark.clone()), self.count);
        }
        self.records.insert(self.count, record);
        self.count
    }

    fn remove(&mut self, id: u64) {
        let Some(record) = self.records.remove(&id) else { return };
        for key in record.marks.into_iter().map(|mark| (record.letter.clone(), mark)) {
            if self.by_mark.get(&key) == Some(&id) {
                self.by_mark.remove(&key);
            }
        }
    }
}
