//! The floor participant (9.2.5), in messages that any floor protocol can code.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::{
    Number,
    floor::{
        AckReason, Acknowledged, DenyReason, FloorMessage, FloorPriority, RevokeReason, TalkTime,
        Talker,
    },
};

use crate::{
    bearer::FloorNotice,
    context::{earliest, later},
};

/// T10: how often a Release is sent in all.
const RELEASE_SENDS: u8 = 4;
/// T13: with no voice for this long, the talker has finished.
const END_OF_SPEECH: Duration = Duration::from_secs(4);
/// Voice this soon after the floor changed hands is the last talker's tail.
const TAIL: Duration = Duration::from_millis(500);
/// After so many Requests and Releases in a row with no answer, the server is in doubt.
const DOUBT_SERVER: u32 = 4;
/// After so many, which is more than one press sends, the call is.
const DOUBT_CALL: u32 = 16;

/// What the floor needs to know of its call.
#[derive(Debug, Clone, Copy)]
pub(super) struct Terms {
    pub(super) number: Number,
    pub(super) ssrc: u32,
    /// `ListenOnly` if we may not ask.
    pub(super) priority: FloorPriority,
    pub(super) queuing: bool,
    /// The call's `SpeakTime`.
    pub(super) talk_time: Option<Duration>,
    /// T10 and T11, the first time and after that.
    pub(super) first_retry: Duration,
    pub(super) retry: Duration,
}

pub(super) struct Floor {
    pub(super) terms: Terms,
    state: State,
    resend_at: Option<Instant>,
    /// T12.
    barred_until: Option<Instant>,
    /// T13, which runs while someone else talks.
    taken_until: Option<Instant>,
    /// When the floor last became idle, or ours.
    changed_at: Option<Instant>,
    /// We asked again before our Release was answered, so an Idle may be that answer.
    release_outstanding: bool,
    /// The Requests and Releases sent since the server last spoke.
    unanswered: u32,
    pub(super) doubt: Option<Doubt>,
    /// The last packet of our burst.
    pub(super) last_sequence: Option<u16>,
    pub(super) messages: VecDeque<FloorMessage>,
    pub(super) notices: VecDeque<FloorNotice>,
}

/// What the server's silence calls into question.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    /// Whether it can be reached, and still knows us.
    Server,
    /// Whether it still knows this call, too.
    Call,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Listening,
    Requesting,
    Queued,
    Holding,
    Releasing { sends: u8 },
}

impl Floor {
    pub(super) fn new(terms: Terms) -> Self {
        Self {
            terms,
            state: State::Listening,
            resend_at: None,
            barred_until: None,
            taken_until: None,
            changed_at: None,
            release_outstanding: false,
            unanswered: 0,
            doubt: None,
            last_sequence: None,
            messages: VecDeque::new(),
            notices: VecDeque::new(),
        }
    }

    /// A re-INVITE has changed the terms.
    pub(super) fn set_terms(&mut self, now: Instant, terms: Terms) {
        self.terms = terms;
        if terms.priority == FloorPriority::ListenOnly && self.wants_floor() {
            self.notices.push_back(FloorNotice::Revoked(Some(RevokeReason::NO_PERMISSION.0)));
            self.begin_release(now);
        }
    }

    /// The INVITE has asked already: wait for the answer, and ask again if none comes.
    pub(super) fn await_grant(&mut self, now: Instant) {
        (self.state, self.resend_at) = (State::Requesting, Some(now + self.terms.retry));
    }

    /// The 200 grants the floor, unless floor control has overtaken it with other news.
    pub(super) fn accept_grant(&mut self, now: Instant) {
        if self.state == State::Requesting && self.taken_until.is_none() {
            self.handle_granted(now, TalkTime::Unknown);
        }
    }

    pub(super) fn request(&mut self, now: Instant) {
        match self.state {
            _ if self.terms.priority == FloorPriority::ListenOnly => {
                self.deny(DenyReason::LISTEN_ONLY)
            }
            _ if self.barred_until.is_some_and(|until| now < until) => {
                self.deny(DenyReason::TOO_SOON)
            }
            State::Listening | State::Releasing { .. } => {
                self.release_outstanding = self.state != State::Listening;
                self.last_sequence = None;
                (self.state, self.resend_at) =
                    (State::Requesting, Some(now + self.terms.first_retry));
                self.send_request();
            }
            State::Holding => self.notices.push_back(FloorNotice::Granted(self.terms.talk_time)),
            State::Requesting | State::Queued => {}
        }
    }

    pub(super) fn release(&mut self, now: Instant) {
        if matches!(self.state, State::Requesting | State::Queued | State::Holding) {
            self.begin_release(now);
        }
    }

    pub(super) fn handle_message(&mut self, now: Instant, message: FloorMessage) {
        self.unanswered = 0;
        match message {
            FloorMessage::Granted { talk_time, .. } => self.handle_granted(now, talk_time),
            FloorMessage::Taken { talker, ack_wanted, .. } => {
                if ack_wanted {
                    self.acknowledge(Acknowledged::Taken, AckReason::ACCEPTED);
                }
                self.handle_taken(now, talker);
            }
            FloorMessage::Deny { reason, .. } if self.wants_floor() => self.deny(reason),
            FloorMessage::Idle => self.handle_idle(now),
            FloorMessage::Revoke { reason, retry_after } => {
                self.barred_until = retry_after.map(|wait| later(now, wait)).or(self.barred_until);
                match self.state {
                    State::Holding => {
                        self.notices.push_back(FloorNotice::Revoked(Some(reason.0)));
                        self.begin_release(now);
                    }
                    // The server missed our Release, and repeats itself until it has one.
                    State::Listening => self.send_release(),
                    _ => {}
                }
            }
            FloorMessage::QueueStatus { position, .. } => match (self.state, position) {
                (State::Requesting | State::Queued, 0) => self.deny(DenyReason::FLOOR_TAKEN),
                (State::Requesting | State::Queued, _) => {
                    (self.state, self.resend_at) = (State::Queued, None);
                    let position = Some(position).filter(|&position| position != u16::MAX);
                    self.notices.push_back(FloorNotice::Queued(position));
                }
                // Our Release has taken us out of the queue.
                (State::Releasing { .. }, 0) => self.listen(),
                _ => {}
            },
            // These serve pre-established sessions, which clause 9 does not have.
            FloorMessage::Connect(_) => {
                self.acknowledge(Acknowledged::Connect, AckReason::ACCEPTED)
            }
            FloorMessage::Disconnect => {
                self.acknowledge(Acknowledged::Disconnect, AckReason::ACCEPTED)
            }
            _ => {}
        }
    }

    /// Someone else's voice has arrived.
    pub(super) fn handle_voice(&mut self, now: Instant) {
        if self.taken_until.is_some() {
            self.taken_until = Some(now + END_OF_SPEECH);
        } else if self.changed_at.is_none_or(|changed| changed + TAIL <= now) {
            // Their Taken was lost. While we ask, the answer to our Request will settle it.
            if self.state != State::Requesting {
                self.handle_taken(now, Talker::default());
            }
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.resend_at, self.taken_until])
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.taken_until.is_some_and(|until| until <= now) {
            self.taken_until = None;
            self.notices.push_back(FloorNotice::Idle);
            // The Granted that we were queued for may have been lost.
            if self.state == State::Queued {
                (self.state, self.resend_at) = (State::Requesting, Some(now));
            }
        }
        if self.resend_at.take_if(|at| *at <= now).is_none() {
            return;
        }
        self.resend_at = Some(now + self.terms.retry);
        match &mut self.state {
            State::Requesting => self.send_request(),
            State::Releasing { sends } if *sends < RELEASE_SENDS => {
                *sends += 1;
                self.send_release();
            }
            _ => {
                self.listen();
                if self.taken_until.is_none() {
                    self.notices.push_back(FloorNotice::Idle);
                }
            }
        }
    }

    pub(super) fn is_ours(&self) -> bool {
        self.state == State::Holding
    }

    pub(super) fn is_idle(&self) -> bool {
        self.state == State::Listening && self.taken_until.is_none()
    }

    fn handle_granted(&mut self, now: Instant, talk_time: TalkTime) {
        let limit = match talk_time {
            TalkTime::Limited(limit) => Some(limit),
            TalkTime::Unknown => self.terms.talk_time,
            TalkTime::Unlimited => None,
        };
        match self.state {
            State::Requesting | State::Queued => {
                (self.state, self.resend_at) = (State::Holding, None);
                (self.taken_until, self.changed_at) = (None, Some(now));
                self.notices.push_back(FloorNotice::Granted(limit));
            }
            // It may bring the talk time that the grant in the 200 lacked.
            State::Holding => self.notices.push_back(FloorNotice::Granted(limit)),
            State::Listening => self.begin_release(now),
            State::Releasing { .. } => {}
        }
    }

    fn handle_taken(&mut self, now: Instant, talker: Talker) {
        let number = talker.number();
        if number.map_or(talker.ssrc == Some(self.terms.ssrc), |number| number == self.terms.number)
        {
            return;
        }
        let may_still_win = self.terms.queuing || self.terms.priority == FloorPriority::Preemptive;
        match self.state {
            State::Holding => {
                self.listen();
                self.notices.push_back(FloorNotice::Revoked(Some(RevokeReason::PREEMPTED.0)));
            }
            State::Requesting if !may_still_win => self.deny(DenyReason::FLOOR_TAKEN),
            State::Releasing { .. } => self.listen(),
            _ => {}
        }
        self.taken_until = Some(now + END_OF_SPEECH);
        self.notices.push_back(FloorNotice::Taken { number, name: talker.name });
    }

    fn handle_idle(&mut self, now: Instant) {
        let is_late_answer = std::mem::take(&mut self.release_outstanding);
        match self.state {
            State::Requesting if is_late_answer => return,
            // If our Request overtook our Release, the server has to hear it again.
            State::Holding
                if is_late_answer && self.changed_at.is_some_and(|at| now < at + TAIL) =>
            {
                return self.send_request();
            }
            State::Holding => self.notices.push_back(FloorNotice::Revoked(None)),
            State::Queued => self.notices.push_back(FloorNotice::Denied(None)),
            _ => {}
        }
        if self.state != State::Requesting {
            self.listen();
        }
        (self.taken_until, self.changed_at) = (None, Some(now));
        self.notices.push_back(FloorNotice::Idle);
    }

    fn wants_floor(&self) -> bool {
        matches!(self.state, State::Requesting | State::Queued | State::Holding)
    }

    fn listen(&mut self) {
        (self.state, self.resend_at) = (State::Listening, None);
    }

    fn deny(&mut self, reason: DenyReason) {
        if self.wants_floor() {
            self.listen();
        }
        self.notices.push_back(FloorNotice::Denied(Some(reason.0.into())));
    }

    fn begin_release(&mut self, now: Instant) {
        self.state = State::Releasing { sends: 1 };
        self.resend_at = Some(now + self.terms.first_retry);
        self.send_release();
    }

    fn send_request(&mut self) {
        let priority = Some(self.terms.priority).filter(|&level| level != FloorPriority::Normal);
        self.ask(FloorMessage::Request { priority, timestamp: None });
    }

    fn send_release(&mut self) {
        self.ask(FloorMessage::Release { last_sequence: self.last_sequence });
    }

    fn ask(&mut self, message: FloorMessage) {
        self.messages.push_back(message);
        self.unanswered = self.unanswered.wrapping_add(1);
        if self.unanswered.is_multiple_of(DOUBT_CALL) {
            self.doubt = Some(Doubt::Call);
        } else if self.unanswered.is_multiple_of(DOUBT_SERVER) {
            self.doubt = Some(Doubt::Server);
        }
    }

    fn acknowledge(&mut self, of: Acknowledged, reason: AckReason) {
        self.messages.push_back(FloorMessage::Ack { of, reason });
    }
}
