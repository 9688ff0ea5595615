//! The state that every part may read, and the queues into which the parts write.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    time::{Duration, Instant, SystemTime},
};

use epoc_wire::{
    Number, directory::UserConfiguration, location::Position, media::Bytes, radio::RadioCommand,
};

use crate::{
    crypto::CryptoTask,
    crypto_client::CryptoClient,
    event::{Bearer, Event, Part},
    io::{Output, Outputs, Socket, Task, Ticket},
    notice::Notice,
    settings::{Server, Settings},
    stored::{Change, ControlState, Directory},
    time::later,
    voice::VoiceOrder,
    writes::Writes,
};

pub(crate) struct Context {
    /// The time of the input that is being handled.
    pub(crate) now: Instant,
    /// One moment on both the monotonic clock and the wall clock.
    pub(crate) wall_anchor: (Instant, SystemTime),
    pub(crate) settings: Settings,
    /// The server that carries our calls and messages. Its name is the domain of our SIP URIs.
    pub(crate) server: Server,
    pub(crate) rng: fastrand::Rng,
    pub(crate) control: ControlState,
    pub(crate) working_group: Option<Number>,
    pub(crate) directory: Option<Directory>,
    /// The last fix, and when it goes stale.
    pub(crate) fix: Option<(Position, Instant)>,
    pub(crate) crypto: CryptoClient,
    pub(crate) writes: Writes,
    pub(crate) outputs: Outputs,
    pub(crate) notices: VecDeque<(Bearer, Notice)>,
    pub(crate) dropped_datagrams: u64,
}

impl Context {
    pub(crate) fn emit(&mut self, event: Event) {
        self.outputs.push(Output::Event(event));
    }

    pub(crate) fn report(&mut self, part: Part, message: impl Into<String>) {
        self.outputs.report(part, message.into());
    }

    pub(crate) fn notify(&mut self, bearer: Bearer, notice: impl Into<Notice>) {
        self.notices.push_back((bearer, notice.into()));
    }

    pub(crate) fn voice(&mut self, order: VoiceOrder) {
        self.outputs.push(Output::Voice(order));
    }

    pub(crate) fn radio(&mut self, command: RadioCommand) {
        self.outputs.push(Output::Radio(command));
    }

    pub(crate) fn transmit(&mut self, socket: Socket, to: SocketAddr, bytes: impl Into<Bytes>) {
        self.outputs.push(Output::Transmit { socket, to, bytes: bytes.into() });
    }

    pub(crate) fn start(&mut self, task: Task) -> Ticket {
        self.outputs.start(task)
    }

    pub(crate) fn store(&mut self, change: Change) -> Ticket {
        self.writes.store(&mut self.outputs, change)
    }

    pub(crate) fn ask_module(&mut self, task: CryptoTask) -> Ticket {
        self.crypto.ask(&mut self.outputs, self.now, task)
    }

    pub(crate) fn store_module_memory(&mut self) -> Ticket {
        self.crypto.store_memory(&mut self.outputs, &mut self.writes)
    }

    pub(crate) fn drop_datagram(&mut self, why: impl std::fmt::Display) {
        self.dropped_datagrams += 1;
        tracing::debug!(%why, "dropped a datagram");
    }

    pub(crate) fn is_due(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some_and(|deadline| deadline <= self.now)
    }

    pub(crate) fn after(&self, wait: Duration) -> Instant {
        later(self.now, wait)
    }

    /// A random time between half of `wait` and all of it, so that terminals do not retry together.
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

    /// Our position, if it is fresh and may be sent to our listeners.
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
