//! What every machine may read, and the queues through which they speak.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    time::{Duration, Instant, SystemTime},
};

use epoc_wire::{Number, directory::UserConfiguration, location::Position, media::Bytes};

use crate::{
    bearer::Notice,
    crypto::Module,
    event::{Bearer, Event, Part},
    io::{Output, Socket, Task, Ticket},
    settings::Settings,
    stored::{Change, ControlState, Directory},
    voice::VoiceOrder,
};

pub(crate) struct Context {
    /// The time of the input that is being handled.
    pub(crate) now: Instant,
    /// One moment on both clocks.
    pub(crate) wall_anchor: (Instant, SystemTime),
    pub(crate) settings: Settings,
    pub(crate) rng: fastrand::Rng,
    pub(crate) control: ControlState,
    pub(crate) working_group: Option<Number>,
    pub(crate) directory: Option<Directory>,
    /// The last fix, and when it goes stale.
    pub(crate) fix: Option<(Position, Instant)>,
    pub(crate) module: Module,
    pub(crate) outputs: VecDeque<Output>,
    pub(crate) notices: VecDeque<(Bearer, Notice)>,
    pub(crate) last_ticket: u64,
    pub(crate) dropped_datagrams: u64,
}

impl Context {
    pub(crate) fn emit(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    pub(crate) fn report(&mut self, part: Part, message: impl Into<String>) {
        self.emit(Event::Error { part, message: message.into() });
    }

    pub(crate) fn notify(&mut self, bearer: Bearer, notice: impl Into<Notice>) {
        self.notices.push_back((bearer, notice.into()));
    }

    /// Whether a notice, or a reply from the crypto module, waits to be handled.
    pub(crate) fn has_news(&self) -> bool {
        !self.notices.is_empty() || self.module.has_reply()
    }

    pub(crate) fn voice(&mut self, order: VoiceOrder) {
        self.outputs.push_back(Output::Voice(order));
    }

    pub(crate) fn transmit(&mut self, socket: Socket, to: SocketAddr, bytes: impl Into<Bytes>) {
        self.outputs.push_back(Output::Transmit { socket, to, bytes: bytes.into() });
    }

    pub(crate) fn ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    pub(crate) fn start(&mut self, task: Task) -> Ticket {
        let ticket = self.ticket();
        self.outputs.push_back(Output::Task(ticket, task));
        ticket
    }

    pub(crate) fn store(&mut self, change: Change) -> Ticket {
        self.start(Task::Store(change))
    }

    pub(crate) fn drop_datagram(&mut self, why: impl std::fmt::Display) {
        self.dropped_datagrams += 1;
        tracing::debug!(%why, "dropped a datagram");
    }

    pub(crate) fn is_due(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some_and(|deadline| deadline <= self.now)
    }

    /// A deadline. The wait may come from a peer, so it is cut to what any clock can add.
    pub(crate) fn after(&self, wait: Duration) -> Instant {
        later(self.now, wait)
    }

    /// Between half of `wait` and all of it, so that terminals do not retry in step.
    pub(crate) fn jittered(&mut self, wait: Duration) -> Duration {
        wait.mul_f32(0.5 + 0.5 * self.rng.f32())
    }

    pub(crate) fn wall_time(&self) -> SystemTime {
        let (instant, wall) = self.wall_anchor;
        wall + self.now.saturating_duration_since(instant)
    }

    pub(crate) fn configuration(&self) -> Option<&UserConfiguration> {
        self.directory.as_ref().map(|directory| &*directory.configuration)
    }

    /// Where we are, if that is known and may be told to those who hear us.
    pub(crate) fn position_for_listeners(&self) -> Option<Position> {
        let may_locate = self.configuration().is_none_or(|it| it.may_locate != Some(false));
        let (position, stale_at) =
            self.fix.filter(|_| self.settings.share_position && may_locate)?;
        (self.now < stale_at).then_some(position)
    }

    pub(crate) fn is_group(&self, number: Number) -> bool {
        number.looks_like_group()
            || self.working_group == Some(number)
            || self.configuration().is_some_and(|known| known.groups.contains_key(&number))
    }
}

/// `wait` after `start`, but no more than a year.
pub(crate) fn later(start: Instant, wait: Duration) -> Instant {
    start + wait.min(Duration::from_secs(365 * 24 * 3600))
}

/// The first of some deadlines.
pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

/// `first`, doubled for each of `failures`, up to `longest`.
pub(crate) fn doubled(first: Duration, failures: u32, longest: Duration) -> Duration {
    first.saturating_mul(1 << failures.min(20)).min(longest)
}
