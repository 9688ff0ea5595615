//! The floor participant (9.2.5). It works on `FloorMessage`s, whichever protocol codes them.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use epoc_wire::{
    Number,
    floor::{
        Acknowledged, DenyReason, FloorHolder, FloorIndicator, FloorMessage, FloorPacket,
        FloorPriority, RevokeReason, TalkTime, TalkerInfo,
    },
};

use super::talkers::Talkers;
use crate::{
    notice::FloorNotice,
    time::later,
    timer::{Timer, TimerTable},
};

/// T10: how often a Release is sent in all.
const RELEASE_SENDS: u8 = 4;
/// T13: with no voice for this long, the talker has finished.
const END_OF_SPEECH: Duration = Duration::from_secs(4);
/// Voice that comes this soon after a change of the floor is still the last talker's.
const TAIL: Duration = Duration::from_millis(500);
/// An Idle this soon after our last Release may be its answer, although we have the floor again.
const LATE_RELEASE: Duration = Duration::from_secs(3);
/// Quick repeats go on for this long after the first, which is until the bearer has been left.
const HURRY_TIME: Duration = Duration::from_secs(1);
/// This many unanswered Requests and Releases in a row are [`Unanswered::Several`].
const SEVERAL_UNANSWERED: u32 = 4;
/// This many, which is more than one press sends, are [`Unanswered::Many`].
const MANY_UNANSWERED: u32 = 16;

/// What the floor needs to know of its call.
#[derive(Debug, Clone, Copy)]
pub(super) struct FloorConfig {
    pub(super) number: Number,
    pub(super) ssrc: u32,
    /// `LISTEN_ONLY` if we may not ask.
    pub(super) priority: FloorPriority,
    /// Our request may take the floor from a talker.
    pub(super) preempts: bool,
    pub(super) queuing: bool,
    pub(super) indicator: FloorIndicator,
    /// The call's `SpeakTime`.
    pub(super) talk_time: Option<Duration>,
    /// T10 and T11: the first interval, and the later ones.
    pub(super) first_retry: Duration,
    pub(super) retry: Duration,
    pub(super) round_trip: Duration,
}

pub(super) struct Floor {
    pub(super) config: FloorConfig,
    state: State,
    resend_at: Option<Instant>,
    /// T12: no Request may be sent before this time.
    barred_until: Option<Instant>,
    /// T13, which runs while someone else talks.
    taken_until: Option<Instant>,
    others: Talkers,
    /// The server has said that several may talk.
    is_shared: bool,
    /// The sharing flags of our last grant, which our Release repeats.
    granted_as: FloorIndicator,
    /// False while the server says that this talker may not be interrupted.
    may_request: bool,
    /// The alias and position that our Requests carry.
    pub(super) talker_info: TalkerInfo,
    /// Only the INVITE has requested the floor, and it cannot carry the talker info.
    owes_talker_info: bool,
    /// When the floor last became idle, or ours.
    changed_at: Option<Instant>,
    /// We asked again before our Release was answered, so an Idle may be that answer.
    release_outstanding: bool,
    /// When we last sent a Release.
    released_at: Option<Instant>,
    /// When we sent the first and the last Request or Release since the server's last floor message.
    awaited: Option<(Instant, Instant)>,
    /// If set, an unanswered message is also repeated at this interval.
    pub(super) quick_retry: Option<Duration>,
    /// The Requests and Releases sent since the server's last floor message.
    unanswered: u32,
    unanswered_report: Option<Unanswered>,
    /// The sequence number of our burst's last packet.
    pub(super) last_sequence: Option<u16>,
    pub(super) messages: VecDeque<FloorPacket>,
    pub(super) notices: VecDeque<FloorNotice>,
}

/// How long floor control has gone unanswered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unanswered {
    /// The server may be unreachable, or may have forgotten us.
    Several,
    /// The server may have forgotten this call, too.
    Many,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Listening,
    Requesting,
    Queued,
    Holding,
    Releasing { sends: u8 },
}

impl FloorConfig {
    fn is_us(&self, talker: &FloorHolder) -> bool {
        talker.number().map_or(talker.ssrc == Some(self.ssrc), |number| number == self.number)
    }
}

impl Floor {
    pub(super) fn new(config: FloorConfig) -> Self {
        Self {
            config,
            state: State::Listening,
            resend_at: None,
            barred_until: None,
            taken_until: None,
            others: Talkers::default(),
            is_shared: false,
            granted_as: FloorIndicator::default(),
            may_request: true,
            talker_info: TalkerInfo::default(),
            owes_talker_info: false,
            changed_at: None,
            release_outstanding: false,
            released_at: None,
            awaited: None,
            quick_retry: None,
            unanswered: 0,
            unanswered_report: None,
            last_sequence: None,
            messages: VecDeque::new(),
            notices: VecDeque::new(),
        }
    }

    /// Takes the configuration that a re-INVITE has brought.
    pub(super) fn configure(&mut self, now: Instant, config: FloorConfig) {
        self.config = config;
        if config.priority == FloorPriority::LISTEN_ONLY && self.wants_floor() {
            self.notices.push_back(FloorNotice::Revoked(Some(RevokeReason::NO_PERMISSION.0)));
            self.begin_release(now);
        }
    }

    /// The INVITE has asked already: wait for the answer, and ask again if none comes.
    pub(super) fn await_grant(&mut self, now: Instant) {
        (self.state, self.resend_at) = (State::Requesting, Some(now + self.config.retry));
        (self.owes_talker_info, self.awaited) = (true, Some((now, now)));
    }

    /// The 200 grants the floor, unless a floor message that overtook it says otherwise.
    pub(super) fn accept_grant(&mut self, now: Instant) {
        if self.state == State::Requesting && (self.taken_until.is_none() || self.is_shared) {
            self.handle_granted(now, TalkTime::Unknown);
        }
    }

    pub(super) fn request(&mut self, now: Instant) {
        match self.state {
            _ if self.config.priority == FloorPriority::LISTEN_ONLY => {
                self.deny(DenyReason::LISTEN_ONLY)
            }
            State::Listening if !self.may_request => self.deny(DenyReason::LISTEN_ONLY),
            _ if self.barred_until.is_some_and(|until| now < until) => {
                self.deny(DenyReason::TOO_SOON)
            }
            State::Listening | State::Releasing { .. } => {
                self.release_outstanding = self.state != State::Listening;
                self.awaited = None;
                (self.last_sequence, self.granted_as) = Default::default();
                (self.state, self.resend_at) =
                    (State::Requesting, Some(now + self.config.first_retry));
                self.send_request(now);
            }
            State::Holding => self.notices.push_back(FloorNotice::Granted(self.config.talk_time)),
            State::Requesting | State::Queued => {}
        }
    }

    pub(super) fn release(&mut self, now: Instant) {
        if matches!(self.state, State::Requesting | State::Queued | State::Holding) {
            self.begin_release(now);
        }
    }

    pub(super) fn handle_packet(&mut self, now: Instant, packet: FloorPacket) {
        (self.unanswered, self.awaited) = (0, None);
        if let Some(ack) = packet.acknowledgement() {
            self.messages.push_back(FloorPacket::new(self.config.ssrc, ack));
        }
        let sharing = packet.indicator.sharing();
        let is_shared = sharing != FloorIndicator::default();
        match packet.message {
            FloorMessage::Granted { talk_time, .. } => {
                (self.is_shared, self.granted_as) = (is_shared, sharing);
                self.handle_granted(now, talk_time);
            }
            FloorMessage::Taken { talker, everyone, may_request, .. } => {
                (self.is_shared, self.may_request) = (is_shared || everyone.len() > 1, may_request);
                match self.is_shared {
                    true => self.handle_shared_taken(now, talker, everyone),
                    false => self.handle_taken(now, talker),
                }
            }
            FloorMessage::Finished { uri } => {
                self.handle_finished(now, &FloorHolder::new(uri, None))
            }
            FloorMessage::Deny { reason, .. } if self.wants_floor() => self.deny(reason),
            FloorMessage::Idle if sharing.has(FloorIndicator::DUAL_FLOOR) => {
                self.handle_override_over(now);
            }
            FloorMessage::Idle => {
                self.is_shared = is_shared;
                self.handle_idle(now);
            }
            FloorMessage::Revoke { reason, retry_after } => {
                self.barred_until = retry_after.map(|wait| later(now, wait)).or(self.barred_until);
                match self.state {
                    State::Holding => {
                        self.notices.push_back(FloorNotice::Revoked(Some(reason.0)));
                        self.begin_release(now);
                    }
                    // The server missed our Release, and repeats the Revoke until it gets one.
                    State::Listening => self.send_release(now),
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
            FloorMessage::Cancelled if matches!(self.state, State::Requesting | State::Queued) => {
                self.listen();
                self.notices.push_back(FloorNotice::Denied(None));
            }
            FloorMessage::Ack { of: Acknowledged::Release, .. } => self.handle_release_ack(),
            _ => {}
        }
    }

    /// Someone else's voice has arrived.
    pub(super) fn handle_voice(&mut self, now: Instant) {
        if self.taken_until.is_some() {
            self.taken_until = Some(now + END_OF_SPEECH);
        } else if self.changed_at.is_none_or(|changed| changed + TAIL <= now) {
            // Their Taken was lost. If we are requesting, the answer to our Request will say who talks.
            if self.is_shared {
                self.handle_shared_taken(now, FloorHolder::default(), Vec::new());
            } else if self.state != State::Requesting {
                self.handle_taken(now, FloorHolder::default());
            }
        }
    }

    /// Each time that the count of unanswered messages reaches a threshold, this reports it once.
    pub(super) fn take_unanswered(&mut self) -> Option<Unanswered> {
        self.unanswered_report.take()
    }

    pub(super) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::FloorRetransmit, self.resend_at);
        table.set(Timer::FloorRetransmit, self.quick_resend_at());
        table.set(Timer::EndOfSpeech, self.taken_until);
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.taken_until.is_some_and(|until| until <= now) {
            self.forget_others();
            self.announce();
            // The Granted that we were queued for may have been lost.
            if self.state == State::Queued {
                (self.state, self.resend_at) = (State::Requesting, Some(now));
            }
        }
        if self.resend_at.take_if(|at| *at <= now).is_none() {
            if self.quick_resend_at().is_some_and(|at| at <= now) {
                let message = if self.is_releasing() {
                    self.release_message()
                } else {
                    self.request_message()
                };
                self.transmit(now, message);
            }
            return;
        }
        self.resend_at = Some(now + self.config.retry);
        match &mut self.state {
            State::Requesting => self.send_request(now),
            State::Releasing { sends } if *sends < RELEASE_SENDS => {
                *sends += 1;
                if *sends == RELEASE_SENDS {
                    self.resend_at = Some(now + self.config.retry.max(2 * self.config.round_trip));
                }
                self.send_release(now);
            }
            _ => {
                if self.awaited_since().is_some() {
                    self.notices.push_back(FloorNotice::ReleaseUnanswered);
                }
                self.listen();
                if self.taken_until.is_none() || self.is_shared {
                    self.announce();
                }
            }
        }
    }

    /// Since when our Request or Release has had no answer.
    pub(super) fn awaited_since(&self) -> Option<Instant> {
        let is_asking = matches!(self.state, State::Requesting | State::Releasing { .. });
        self.awaited.filter(|_| is_asking).map(|(since, _)| since)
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
            TalkTime::Unknown => self.config.talk_time,
            TalkTime::Unlimited => None,
        };
        match self.state {
            State::Requesting | State::Queued => {
                (self.state, self.resend_at) = (State::Holding, None);
                self.changed_at = Some(now);
                if !self.is_shared {
                    self.forget_others();
                }
                if self.owes_talker_info && self.talker_info != TalkerInfo::default() {
                    self.send_request(now);
                }
            }
            // It may bring the talk time that the grant in the 200 lacked.
            State::Holding => {}
            State::Listening | State::Releasing { .. } => {
                if self.state == State::Listening {
                    self.begin_release(now);
                }
                return self.notices.push_back(FloorNotice::StrayGrant);
            }
        }
        if self.is_shared {
            self.announce();
        }
        self.notices.push_back(FloorNotice::Granted(limit));
    }

    fn handle_taken(&mut self, now: Instant, talker: FloorHolder) {
        if self.config.is_us(&talker) {
            return;
        }
        let may_still_win = self.config.queuing || self.config.preempts;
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
        self.others.clear();
        self.others.add(talker);
        self.announce();
    }

    /// A Taken on a shared floor, which neither refuses our request nor ends our burst.
    fn handle_shared_taken(
        &mut self,
        now: Instant,
        talker: FloorHolder,
        mut everyone: Vec<FloorHolder>,
    ) {
        if everyone.is_empty() {
            everyone.push(talker);
        } else {
            self.others.clear();
            if self.is_releasing() && !everyone.iter().any(|it| self.config.is_us(it)) {
                self.listen();
            }
        }
        everyone.retain(|talker| !self.config.is_us(talker));
        everyone.into_iter().for_each(|talker| self.others.add(talker));
        self.taken_until = (!self.others.is_empty()).then_some(now + END_OF_SPEECH);
        self.announce();
    }

    fn handle_finished(&mut self, now: Instant, talker: &FloorHolder) {
        match self.state {
            _ if !self.config.is_us(talker) => self.others.remove(talker),
            State::Releasing { .. } => self.listen(),
            // If it comes sooner after the grant, it refers to our previous burst.
            State::Holding if self.changed_at.is_none_or(|at| at + TAIL <= now) => {
                self.listen();
                self.notices.push_back(FloorNotice::Revoked(None));
            }
            _ => return,
        }
        self.handle_talker_left(now);
    }

    /// The second talker of a dual floor has finished, and the first goes on.
    fn handle_override_over(&mut self, now: Instant) {
        if self.granted_as.has(FloorIndicator::DUAL_FLOOR) && !self.is_ours() {
            self.granted_as = FloorIndicator::default();
            if self.is_releasing() {
                self.listen();
            }
        } else if self.is_shared {
            self.others.remove_latest();
        }
        self.handle_talker_left(now);
        self.is_shared = false;
    }

    fn handle_talker_left(&mut self, now: Instant) {
        if self.others.is_empty() {
            self.forget_others();
            self.changed_at = Some(now);
        }
        self.announce();
    }

    fn handle_release_ack(&mut self) {
        match &mut self.state {
            // While others go on, no Idle will come.
            State::Releasing { .. } if self.is_shared && !self.others.is_empty() => {
                self.listen();
                self.announce();
            }
            State::Releasing { sends } => *sends = RELEASE_SENDS,
            _ => {}
        }
    }

    fn handle_idle(&mut self, now: Instant) {
        let is_late_answer = std::mem::take(&mut self.release_outstanding);
        match self.state {
            State::Requesting if is_late_answer => return,
            State::Holding if self.released_at.is_some_and(|at| now < at + LATE_RELEASE) => {
                self.listen();
                return self.notices.push_back(FloorNotice::LateRelease);
            }
            State::Holding => self.notices.push_back(FloorNotice::Lapsed),
            State::Queued => self.notices.push_back(FloorNotice::Denied(None)),
            _ => {}
        }
        if self.state != State::Requesting {
            self.listen();
        }
        self.forget_others();
        self.changed_at = Some(now);
        self.announce();
    }

    fn forget_others(&mut self) {
        self.others.clear();
        (self.taken_until, self.may_request) = (None, true);
    }

    /// Tells the call who talks.
    fn announce(&mut self) {
        let (mut others, with_us) =
            (self.others.to_remote(), self.is_ours() || self.is_releasing());
        self.notices.push_back(match self.is_shared || self.is_ours() {
            true if with_us || !others.is_empty() => FloorNotice::Shared { others, with_us },
            _ => others.pop().map_or(FloorNotice::Idle, FloorNotice::Taken),
        });
    }

    fn is_releasing(&self) -> bool {
        matches!(self.state, State::Releasing { .. })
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
        (self.state, self.awaited) = (State::Releasing { sends: 1 }, None);
        self.resend_at = Some(now + self.config.first_retry);
        self.send_release(now);
    }

    fn quick_resend_at(&self) -> Option<Instant> {
        let (first, last) = self.awaited_since().and(self.awaited)?;
        let start = first + self.config.first_retry;
        Some(start.max(last + self.quick_retry?)).filter(|&at| at < start + HURRY_TIME)
    }

    fn request_message(&self) -> FloorMessage {
        let priority = Some(self.config.priority).filter(|&level| level != FloorPriority::NORMAL);
        FloorMessage::Request { priority, timestamp: None, talker_info: self.talker_info.clone() }
    }

    fn release_message(&self) -> FloorMessage {
        FloorMessage::Release { last_sequence: self.last_sequence }
    }

    fn send_request(&mut self, now: Instant) {
        self.owes_talker_info = false;
        self.ask(now, self.request_message());
    }

    fn send_release(&mut self, now: Instant) {
        self.ask(now, self.release_message());
    }

    fn transmit(&mut self, now: Instant, message: FloorMessage) {
        let ack_wanted = matches!(message, FloorMessage::Release { .. });
        if ack_wanted {
            self.released_at = Some(now);
        }
        self.awaited = Some((self.awaited.map_or(now, |(first, _)| first), now));
        let indicator = self.config.indicator | self.granted_as;
        self.messages.push_back(FloorPacket {
            ack_wanted,
            indicator,
            ..FloorPacket::new(self.config.ssrc, message)
        });
    }

    fn ask(&mut self, now: Instant, message: FloorMessage) {
        self.transmit(now, message);
        self.unanswered = self.unanswered.wrapping_add(1);
        if self.unanswered.is_multiple_of(MANY_UNANSWERED) {
            self.unanswered_report = Some(Unanswered::Many);
        } else if self.unanswered.is_multiple_of(SEVERAL_UNANSWERED) {
            self.unanswered_report = Some(Unanswered::Several);
        }
    }
}
