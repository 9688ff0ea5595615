//! Showing each incoming message once.
//!
//! The bearers share no message id. So equal content on both is one message, unless there is
//! evidence that the first delivery was over before the second began. Heartbeats give that evidence.

use std::{
    collections::VecDeque,
    hash::{DefaultHasher, Hash, Hasher},
    time::{Duration, Instant},
};

use epoc_wire::message::Content;

use crate::{
    bearers::Bearers,
    context::Context,
    event::{Bearer, Event},
    notice::{Incoming, Refusal},
    stored::ControlState,
    timer::{Timer, TimerTable},
};

/// How long a sender that missed our answer may keep retrying.
const REPEAT_WINDOW: Duration = Duration::from_secs(600);
/// The longest that a copy on the other bearer is expected.
const OTHER_BEARER_WINDOW: Duration = Duration::from_secs(60);
/// A server that misses our answer on cellular tries the radio within this time.
const RADIO_COPY_DELAY: Duration = Duration::from_secs(3);
/// Once cellular works, a request that was waiting there comes within this time: more than SIP's
/// longest interval between retransmissions (T2).
const CELLULAR_COPY_DELAY: Duration = Duration::from_secs(5);
/// How long a message that may be a copy waits for a heartbeat's answer.
const MAX_HOLD: Duration = Duration::from_secs(3);
const MAX_REMEMBERED: usize = 1024;

#[derive(Default)]
pub(crate) struct Inbox {
    seen: VecDeque<Seen>,
    /// Oldest first. Each has used up one entry of `seen`, so there are no more than those.
    held: VecDeque<Held>,
    wants_heartbeat: bool,
}

struct Seen {
    at: Instant,
    bearer: Bearer,
    /// The bearer that was live then.
    live: Option<Bearer>,
    identity: Option<u64>,
    /// A digest of sender, group and content.
    digest: u64,
    copy: OtherCopy,
}

/// The copy of a message on the other bearer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OtherCopy {
    /// Cellular has not been shown to work since the message came, so the server may still be trying.
    Expected,
    /// Cellular has worked since, so the server has no need to send a copy after this time.
    ExpectedUntil(Instant),
    /// It has come, so the next such message is a new one.
    Received,
}

/// A message on the radio that equals one which cellular has delivered and acknowledged. It is a
/// slow copy if cellular still works, because a new message would come there.
struct Held {
    at: Instant,
    digest: u64,
    message: Incoming,
}

enum Verdict {
    New,
    Copy,
    Unsure,
}

impl Inbox {
    pub(crate) fn handle(
        &mut self,
        cx: &mut Context,
        bearers: &Bearers,
        bearer: Bearer,
        message: Incoming,
    ) -> Result<(), Refusal> {
        if cx.control != ControlState::Active {
            return Err(Refusal::Forbidden);
        }
        let mut hasher = DefaultHasher::new();
        (message.from, message.group, &message.content).hash(&mut hasher);
        let (digest, identity) = (hasher.finish(), message.identity);

        self.seen.retain(|seen| cx.now < seen.at + REPEAT_WINDOW);
        let is_repeat = |seen: &Seen| seen.digest == digest && seen.identity == identity;
        if identity.is_some() && self.seen.iter().any(is_repeat) {
            return Ok(());
        }
        self.wants_heartbeat = cx.settings.has_radio;
        let (at, live) = (cx.now, bearers.live());
        let seen = |copy| Seen { at, bearer, live, identity, digest, copy };
        match self.match_other_bearer(at, bearers, bearer, digest) {
            Verdict::Copy => self.remember(seen(OtherCopy::Received)),
            Verdict::Unsure => self.held.push_back(Held { at, digest, message }),
            Verdict::New => {
                match bearer {
                    Bearer::Cellular => self.held.retain(|held| held.digest != digest),
                    // The radio's messages stay in order.
                    Bearer::Radio => self.release(cx, live, |_| true),
                }
                self.remember(seen(OtherCopy::Expected));
                show(cx, message);
            }
        }
        Ok(())
    }

    /// The server has answered a heartbeat that we sent at `sent`.
    pub(crate) fn handle_server_reached(&mut self, now: Instant, sent: Instant) {
        self.held.retain(|held| sent < held.at);
        let recent = self.seen.iter_mut().rev().take_while(|it| now < it.at + OTHER_BEARER_WINDOW);
        for seen in recent.filter(|seen| seen.at <= sent && seen.copy == OtherCopy::Expected) {
            seen.copy = OtherCopy::ExpectedUntil(match seen.bearer {
                Bearer::Cellular => seen.at + RADIO_COPY_DELAY,
                Bearer::Radio => now + CELLULAR_COPY_DELAY,
            });
        }
    }

    /// It runs after our answer to a message has left, so an answered heartbeat vouches for that.
    pub(crate) fn reconcile(&mut self, cx: &mut Context, bearers: &mut Bearers, is_closing: bool) {
        if cx.control != ControlState::Active {
            self.held.clear();
        }
        if !self.held.is_empty() {
            let (now, can_wait) = (cx.now, !is_closing && bearers.is_up(Bearer::Cellular));
            self.release(cx, bearers.live(), |held| !can_wait || held.at + MAX_HOLD <= now);
        }
        if std::mem::take(&mut self.wants_heartbeat) {
            bearers.cellular.probe_server(cx);
        }
    }

    pub(crate) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::MessageCopy, self.held.front().map(|held| held.at + MAX_HOLD));
    }

    /// Looks for an earlier message of which this one may be the copy, and marks that as paired.
    fn match_other_bearer(
        &mut self,
        now: Instant,
        bearers: &Bearers,
        bearer: Bearer,
        digest: u64,
    ) -> Verdict {
        let is_candidate = |seen: &Seen| {
            (seen.digest, seen.bearer) == (digest, bearer.other())
                && now < seen.at + OTHER_BEARER_WINDOW
        };
        let is_expected = |seen: &Seen| match seen.copy {
            OtherCopy::Expected => true,
            OtherCopy::ExpectedUntil(end) => now < end,
            OtherCopy::Received => false,
        };
        // A network may send everything on both bearers, and the radio can be much slower.
        let may_be_slow = |seen: &Seen| {
            bearer == Bearer::Radio
                && seen.copy != OtherCopy::Received
                && seen.live == bearers.live()
                && bearers.is_up(Bearer::Cellular)
        };
        let find = |fits: &dyn Fn(&Seen) -> bool| {
            self.seen.iter().position(|seen| is_candidate(seen) && fits(seen))
        };
        let (index, verdict) = match (find(&is_expected), find(&may_be_slow)) {
            (Some(index), _) => (index, Verdict::Copy),
            (None, Some(index)) => (index, Verdict::Unsure),
            (None, None) => return Verdict::New,
        };
        self.seen[index].copy = OtherCopy::Received;
        verdict
    }

    /// Shows the held messages that are due, as new ones.
    fn release(&mut self, cx: &mut Context, live: Option<Bearer>, is_due: impl Fn(&Held) -> bool) {
        while let Some(Held { digest, message, .. }) = self.held.pop_front_if(|held| is_due(held)) {
            let (at, bearer, copy) = (cx.now, Bearer::Radio, OtherCopy::Expected);
            self.remember(Seen { at, bearer, live, identity: None, digest, copy });
            show(cx, message);
        }
    }

    fn remember(&mut self, seen: Seen) {
        if self.seen.len() == MAX_REMEMBERED {
            self.seen.pop_front();
        }
        self.seen.push_back(seen);
    }
}

fn show(cx: &mut Context, message: Incoming) {
    let Incoming { from, group, content, encrypted, .. } = message;
    let meaning = match (&content, cx.configuration()) {
        (Content::Status(code), Some(known)) => known.statuses.get(code).cloned(),
        _ => None,
    };
    cx.emit(Event::Message { from, group, content, meaning, encrypted });
}
