//! Showing each incoming message once.

use std::{
    collections::VecDeque,
    hash::{DefaultHasher, Hash, Hasher},
    time::{Duration, Instant},
};

use epoc_wire::message::Content;

use crate::{
    context::Context,
    event::{Bearer, Event},
    notice::{Incoming, Refusal},
    stored::ControlState,
};

/// How long a sender that missed our answer may keep retrying.
const REPEAT_WINDOW: Duration = Duration::from_secs(600);
/// The bearers share no message id, so the same content on both within this time is one message.
const OTHER_BEARER_WINDOW: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 1024;

#[derive(Default)]
pub(crate) struct Inbox {
    seen: VecDeque<Seen>,
}

struct Seen {
    at: Instant,
    bearer: Bearer,
    identity: Option<u64>,
    /// A digest of sender, group and content.
    digest: u64,
    /// Its copy on the other bearer has come, so the next such message is a new one.
    paired: bool,
}

impl Inbox {
    pub(crate) fn handle(
        &mut self,
        cx: &mut Context,
        bearer: Bearer,
        message: Incoming,
    ) -> Result<(), Refusal> {
        if cx.control != ControlState::Active {
            return Err(Refusal::Forbidden);
        }
        if self.is_duplicate(cx.now, bearer, &message) {
            return Ok(());
        }
        let Incoming { from, group, content, encrypted, .. } = message;
        let meaning = match (&content, cx.configuration()) {
            (Content::Status(code), Some(known)) => known.statuses.get(code).cloned(),
            _ => None,
        };
        cx.emit(Event::Message { from, group, content, meaning, encrypted });
        Ok(())
    }

    fn is_duplicate(&mut self, now: Instant, bearer: Bearer, message: &Incoming) -> bool {
        let mut hasher = DefaultHasher::new();
        (message.from, message.group, &message.content).hash(&mut hasher);
        let (digest, identity) = (hasher.finish(), message.identity);

        self.seen.retain(|seen| now < seen.at + REPEAT_WINDOW);
        let is_repeat = |seen: &Seen| seen.digest == digest && seen.identity == identity;
        if identity.is_some() && self.seen.iter().any(is_repeat) {
            return true;
        }
        let copy = self.seen.iter_mut().find(|seen| {
            (seen.digest, seen.bearer, seen.paired) == (digest, bearer.other(), false)
                && now < seen.at + OTHER_BEARER_WINDOW
        });
        let paired = copy.map(|copy| copy.paired = true).is_some();
        if self.seen.len() == MAX_REMEMBERED {
            self.seen.pop_front();
        }
        self.seen.push_back(Seen { at: now, bearer, identity, digest, paired });
        paired
    }
}
