//! What both bearers share: subscribers, calls, the floor, messages, authentication and positions.
//!
//! A bearer calls the methods here, and gets what it must send as [`Notice`]s and [`BearerTask`]s.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};

use epoc_audio::Codecs;
use epoc_wire::{
    Cause, Number,
    floor::{DenyReason, FloorPriority, RevokeReason},
    media::{Bytes, Format},
};

use crate::{Bearer, Scenario, event::Log, timers::Timers};

mod burst;
mod call;
mod call_control;
mod centre;
mod configuration;
mod floor;
mod floor_notices;
mod messages;
mod orders;
mod relay;
mod roster;
mod tracks;
mod transcoder;

pub(crate) use self::{
    call::{NetworkCall, call_priority},
    call_control::CallRequest,
    centre::{Centre, IssuedChallenge},
    messages::{Body, ReplyTo, ShortMessage},
    orders::{Answer, BearerTask, Order, OrderId},
    roster::Roster,
    tracks::Tracks,
};

#[derive(Debug)]
pub(crate) struct Network {
    pub(crate) cx: Context,
    pub(crate) centre: Centre,
    pub(crate) tracks: Tracks,
    pub(crate) tasks: VecDeque<BearerTask>,
    /// By group, or by the user in ambient listening.
    calls: BTreeMap<Number, NetworkCall>,
    orders: orders::Orders,
    messages: messages::MessageHistory,
}

/// The parts of the network that a call uses.
#[derive(Debug)]
pub(crate) struct Context {
    pub(crate) scenario: Scenario,
    pub(crate) codecs: Codecs,
    pub(crate) roster: Roster,
    pub(crate) log: Log,
    pub(crate) random: fastrand::Rng,
    pub(crate) notices: VecDeque<(Leg, Notice)>,
    timers: Timers<Timer>,
}

/// One user's part in one call on one bearer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Leg {
    pub(crate) group: Number,
    pub(crate) user: Number,
    pub(crate) bearer: Bearer,
}

/// What a bearer must tell a leg's terminal.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Notice {
    /// The leg does not exist yet: a bearer that can carry it calls [`Network::add_leg`].
    Invited,
    /// The call's kind has changed.
    Upgraded,
    Granted {
        talk_time: Duration,
    },
    Denied(DenyReason),
    Queued {
        priority: FloorPriority,
        position: u16,
    },
    Revoked(RevokeReason),
    Taken {
        talker: Number,
        ssrc: u32,
    },
    /// Replaces `Taken` for a leg that mixes. It lists every talker with the SSRC.
    Talkers(Vec<(Number, u32)>),
    /// One talker has finished, and others continue.
    Finished(Number),
    /// The leg's request has been taken out of the queue.
    Cancelled,
    Idle,
    Voice(Packet),
    /// The network has ended the leg.
    Ended(Cause),
}

/// A voice packet with its RTP header fields.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Packet {
    pub(crate) ssrc: u32,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) marker: bool,
    pub(crate) payload: Bytes,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// `InactiveTime`.
    Inactive(Number),
    /// `SpeakTime`. This and the next two name a group and a talker.
    Talk(Number, Number),
    /// The talker's voice has stopped, with no Release.
    EndOfMedia(Number, Number),
    /// The wait for a burst's last packets is over.
    Close(Number, Number),
    /// Send a leg's Revoke or Granted again.
    Retransmit(Leg),
    /// An order is unanswered on its first bearer.
    OtherBearer(OrderId),
    /// An order is unanswered on both.
    GiveUp(OrderId),
}

impl Network {
    pub(crate) fn new(scenario: Scenario, seed: u64) -> Self {
        Self {
            centre: Centre::default(),
            tracks: Tracks::default(),
            tasks: VecDeque::new(),
            calls: BTreeMap::new(),
            orders: orders::Orders::default(),
            messages: messages::MessageHistory::default(),
            cx: Context {
                roster: Roster::new(&scenario),
                scenario,
                codecs: Codecs::new(),
                log: Log::default(),
                random: fastrand::Rng::with_seed(seed),
                notices: VecDeque::new(),
                timers: Timers::default(),
            },
        }
    }

    /// Fires one timer; false if none was due.
    pub(crate) fn handle_timeout(&mut self, now: Instant) -> bool {
        let Some(timer) = self.cx.timers.pop(now) else { return false };
        match timer {
            Timer::Inactive(group) => self.end_call(now, group, Cause::TimerExpired),
            Timer::Talk(group, user) => {
                self.with_call(group, |call, cx| call.talk_time_over(cx, now, user))
            }
            Timer::EndOfMedia(group, user) => {
                self.with_call(group, |call, cx| call.check_for_voice(cx, now, user));
            }
            Timer::Close(group, user) => {
                self.with_call(group, |call, cx| call.pass_floor(cx, now, user))
            }
            Timer::Retransmit(leg) => {
                self.with_call(leg.group, |call, cx| call.retransmit(cx, now, leg))
            }
            Timer::OtherBearer(id) => self.try_other_bearer(id),
            Timer::GiveUp(id) => self.give_up(now, id),
        }
        true
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.cx.timers.next()
    }

    /// Describes the calls and orders that are still open.
    pub(crate) fn pending(&self) -> impl Iterator<Item = String> {
        self.calls.keys().map(|group| format!("the call of {group}")).chain(self.orders.pending())
    }

    /// The name of a user or of the dispatcher.
    pub(crate) fn name(&self, number: Number) -> Option<String> {
        let name =
            self.cx.roster.user(number).map_or(&self.cx.scenario.dispatcher_name, |it| &it.name);
        Some(name.clone()).filter(|name| !name.is_empty())
    }

    /// The codecs that a cellular leg of this group's call may use, best first.
    pub(crate) fn formats(&self, group: Number, encrypted: bool) -> Vec<Format> {
        let encrypted_format = self.call(group).and_then(|call| call.encrypted_format.clone());
        if let Some(format) = encrypted_format.filter(|_| encrypted) {
            return vec![format];
        }
        let Scenario { codecs, radio, packet_time, .. } = &self.cx.scenario;
        let offer = |name: &String| Format { packet_time: *packet_time, ..self.format(name) };
        // Radios can take part in an encrypted call only if it uses their vocoder.
        let vocoder = radio.vocoder.as_ref().filter(|_| encrypted && radio.carries_encrypted_voice);
        vocoder.map(|name| self.format(name)).into_iter().chain(codecs.iter().map(offer)).collect()
    }

    /// The format of a codec. One that is not built in gets default values, so that it can pass
    /// between legs that both have it.
    pub(crate) fn format(&self, name: &str) -> Format {
        self.cx.codecs.offer(name).unwrap_or_else(|_| Format {
            name: name.to_owned(),
            clock_rate: 8000,
            parameters: String::new(),
            packet_time: Duration::from_millis(20),
        })
    }

    fn with_call(&mut self, group: Number, step: impl FnOnce(&mut NetworkCall, &mut Context)) {
        if let Some(call) = self.calls.get_mut(&group) {
            step(call, &mut self.cx);
        }
    }
}

impl Context {
    fn notify(&mut self, leg: Leg, notice: Notice) {
        self.notices.push_back((leg, notice));
    }
}
