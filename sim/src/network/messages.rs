//! Short and status messages (9.2.6), each delivered once however often it is sent.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use epoc_wire::{Number, message::Content};

use super::{BearerTask, Network, Order, orders::Purpose};
use crate::{Bearer, Event};

/// The same message on the other bearer within this time is a duplicate, unless the radio ids differ.
const DUPLICATE_WINDOW: Duration = Duration::from_secs(60);
/// How many messages are remembered.
const MAX_RECORDS: usize = 8192;
/// A message's keys are the bearer that it first came by, and its identifier on each bearer.
const MAX_KEYS: usize = 3;
/// The most senders' requests, duplicates included, that wait for one message's result.
const MAX_WAITING: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct ShortMessage {
    pub(crate) from: Number,
    /// A user, a group or the dispatcher.
    pub(crate) to: Number,
    pub(crate) body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Body {
    Clear(Content),
    /// Encrypted end to end, and passed on untouched.
    Encrypted {
        content_type: String,
        bytes: Vec<u8>,
    },
}

/// Where a message's result goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReplyTo {
    Cellular { request_id: u64 },
    Radio { user: Number, id: u32 },
}

#[derive(Debug, Default)]
pub(super) struct MessageHistory {
    /// The oldest first.
    records: BTreeMap<u64, Record>,
    by_key: HashMap<(Arc<ShortMessage>, MessageKey), u64>,
    count: u64,
}

#[derive(Debug)]
struct Record {
    message: Arc<ShortMessage>,
    keys: Vec<MessageKey>,
    radio_id: Option<u32>,
    sent: Instant,
    /// `None` once it is delivered.
    waiting: Option<Vec<ReplyTo>>,
}

/// A key by which a duplicate is recognised.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum MessageKey {
    CallId(String),
    RadioId(u32),
    OnRadio(bool),
}

impl Network {
    /// Takes a terminal's message. Its result comes as an [`BearerTask::Report`].
    ///
    /// `radio_id` is the id that it has on the radio. A terminal may name that on cellular too.
    pub(crate) fn submit_message(
        &mut self,
        now: Instant,
        message: ShortMessage,
        call_id: Option<&str>,
        radio_id: Option<u32>,
        reply_to: ReplyTo,
    ) {
        let (roster, ShortMessage { from, to, .. }) = (&self.cx.roster, &message);
        let (is_group, is_user) = (roster.is_group(*to), roster.user(*to).is_some());
        if is_group && !roster.is_member(*from, *to) {
            return self.tasks.push_back(BearerTask::Report(reply_to, 403));
        } else if !is_group && !is_user && *to != self.cx.scenario.dispatcher {
            return self.tasks.push_back(BearerTask::Report(reply_to, 404));
        }
        let (message, on_radio) = (Arc::new(message), matches!(reply_to, ReplyTo::Radio { .. }));
        let bearer_key = match reply_to {
            ReplyTo::Radio { id, .. } => Some(MessageKey::RadioId(id)),
            ReplyTo::Cellular { .. } => {
                call_id.map(|call_id| MessageKey::CallId(call_id.to_owned()))
            }
        };
        if let Some(record) =
            self.messages.find_duplicate(now, &message, bearer_key.clone(), radio_id, on_radio)
        {
            match &mut record.waiting {
                Some(waiting) if waiting.len() < MAX_WAITING => waiting.push(reply_to),
                Some(_) => self.tasks.push_back(BearerTask::Report(reply_to, 503)),
                None => self.tasks.push_back(BearerTask::Report(reply_to, 200)),
            }
            return;
        }
        let keys = bearer_key.into_iter().chain([MessageKey::OnRadio(on_radio)]).collect();
        let record = Record {
            message: message.clone(),
            keys,
            radio_id,
            sent: now,
            waiting: Some(vec![reply_to]),
        };
        let id = self.messages.insert(record);
        self.cx.log.push(Event::Message {
            from: message.from,
            to: message.to,
            bearer: if on_radio { Bearer::Radio } else { Bearer::Cellular },
            content: message.content().cloned(),
        });
        if is_user {
            if !self.send_order(
                now,
                message.to,
                Order::Message(message.clone()),
                Purpose::Message(id),
            ) {
                self.complete_message(id, 480);
            }
        } else {
            self.complete_message(id, 200);
            self.send_to_group(now, &message, Purpose::None);
        }
    }

    /// Sends a group's message to each member who can be reached.
    pub(super) fn send_to_group(
        &mut self,
        now: Instant,
        message: &Arc<ShortMessage>,
        purpose: Purpose,
    ) {
        for user in self.cx.roster.members(message.to) {
            if user != message.from {
                self.send_order(now, user, Order::Message(message.clone()), purpose);
            }
        }
    }

    /// Tells the sender the result. A message that failed is forgotten, so that it can be sent again.
    pub(super) fn complete_message(&mut self, id: u64, status: u16) {
        let waiting = self.messages.records.get_mut(&id).and_then(|record| record.waiting.take());
        self.tasks.extend(waiting.into_iter().flatten().map(|to| BearerTask::Report(to, status)));
        if status != 200 {
            self.messages.remove(id);
        }
    }
}

impl ShortMessage {
    pub(crate) fn content(&self) -> Option<&Content> {
        match &self.body {
            Body::Clear(content) => Some(content),
            Body::Encrypted { .. } => None,
        }
    }
}

impl MessageHistory {
    fn find_duplicate(
        &mut self,
        now: Instant,
        message: &Arc<ShortMessage>,
        bearer_key: Option<MessageKey>,
        radio_id: Option<u32>,
        on_radio: bool,
    ) -> Option<&mut Record> {
        let find = |key| self.by_key.get(&(message.clone(), key)).copied();
        let is_recent = |id: &u64| now <= self.records[id].sent + DUPLICATE_WINDOW;
        if let Some(id) = bearer_key.clone().and_then(find) {
            return self.records.get_mut(&id);
        }
        let id = find(MessageKey::OnRadio(!on_radio)).filter(is_recent)?;
        let record = self.records.get_mut(&id)?;
        if record.radio_id.zip(radio_id).is_some_and(|(first, second)| first != second) {
            return None;
        }
        // From now on, its identifier on this bearer also matches it.
        if let Some(bearer_key) = bearer_key.filter(|_| record.keys.len() < MAX_KEYS) {
            self.by_key.insert((message.clone(), bearer_key.clone()), id);
            record.keys.push(bearer_key);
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
        for key in &record.keys {
            self.by_key.insert((record.message.clone(), key.clone()), self.count);
        }
        self.records.insert(self.count, record);
        self.count
    }

    fn remove(&mut self, id: u64) {
        let Some(record) = self.records.remove(&id) else { return };
        for entry in record.keys.into_iter().map(|key| (record.message.clone(), key)) {
            if self.by_key.get(&entry) == Some(&id) {
                self.by_key.remove(&entry);
            }
        }
    }
}
