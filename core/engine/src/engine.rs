//! The terminal as one state machine: its inputs from the driver, its outputs and its timers.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    sync::Arc,
    time::{Instant, SystemTime},
};

use epoc_wire::{directory::UserConfiguration, radio::RadioEvent};

use crate::{
    bearer::BearerService,
    bearers::Bearers,
    call::Calls,
    context::Context,
    control::Control,
    crypto_client::CryptoClient,
    directory::{self, DirectoryService},
    event::Part,
    io::{Outcome, Output, Outputs, Socket, SocketEvent, Ticket},
    location::Location,
    message::{Inbox, Sender},
    settings::Settings,
    status::Status,
    stored::{ControlState, Stored},
    timer::{Timer, TimerTable},
    uplink::{StreamEvent, StreamId, StreamUplink},
    voice::VoiceReport,
    writes::Writes,
};

/// A terminal.
///
/// Give it commands and the `handle_*` inputs. After each, drain [`poll_output`](Self::poll_output),
/// then sleep until [`poll_timeout`](Self::poll_timeout).
pub struct Engine {
    pub(crate) cx: Context,
    pub(crate) bearers: Bearers,
    pub(crate) calls: Calls,
    pub(crate) sender: Sender,
    pub(crate) inbox: Inbox,
    pub(crate) directory: DirectoryService,
    pub(crate) location: Location,
    pub(crate) control: Control,
    /// Set once it is closing: the deadline for speech that is still being sent.
    pub(crate) closing: Option<Instant>,
    /// Set if the last reconciliation reached its limit of rounds: when to continue it.
    pub(crate) reconcile_at: Option<Instant>,
}

impl Engine {
    /// Starts a terminal at `now`, which is `wall` on the wall clock. All its randomness comes from `seed`.
    pub fn new(
        settings: Settings,
        stored: Stored,
        seed: u64,
        now: Instant,
        wall: SystemTime,
    ) -> Self {
        let mut outputs = Outputs::default();
        let mut cx = Context {
            now,
            wall_anchor: (now, wall),
            server: settings.main_server(),
            rng: fastrand::Rng::with_seed(seed),
            control: stored.control,
            working_group: stored.working_group.map_or(settings.group, |stored| stored.0),
            directory: stored.directory,
            crypto: CryptoClient::new(
                &mut outputs,
                settings.has_crypto_module,
                stored.module_memory,
            ),
            writes: Writes::default(),
            outputs,
            notices: VecDeque::new(),
            fix: None,
            dropped_datagrams: 0,
            settings,
        };
        let control = Control::new(&mut cx);
        directory::announce_groups(&mut cx);
        let mut engine = Self {
            bearers: Bearers::new(&mut cx, stored.has_registered),
            calls: Calls::default(),
            sender: Sender::new(&cx, stored.outbox),
            inbox: Inbox::default(),
            directory: DirectoryService::default(),
            location: Location::default(),
            control,
            closing: None,
            reconcile_at: None,
            cx,
        };
        engine.reconcile();
        engine
    }

    /// Reports to one more location server, through `uplink`.
    pub fn set_stream_uplink(&mut self, now: Instant, uplink: Box<dyn StreamUplink>) {
        self.step(now, |this| this.location.set_stream_uplink(uplink));
    }

    /// Takes an event of that uplink's stream.
    pub fn handle_stream(&mut self, now: Instant, id: StreamId, event: StreamEvent<'_>) {
        self.step(now, |Self { cx, location, .. }| {
            location.with_stream(|uplink| uplink.handle_stream(cx.now, id, event));
        });
    }

    /// Takes a datagram.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        self.step(now, |this| {
            this.bearers.cellular.handle_datagram(&mut this.cx, socket, from, bytes)
        });
    }

    /// Takes what the driver has found out about its sockets.
    pub fn handle_socket(&mut self, now: Instant, event: SocketEvent) {
        self.step(now, |this| this.bearers.cellular.handle_socket(&mut this.cx, event));
    }

    /// Takes an event of the radio module.
    pub fn handle_radio(&mut self, now: Instant, event: RadioEvent) {
        self.step(now, |this| this.bearers.radio.handle_event(&mut this.cx, event));
    }

    /// Takes a report of the media pipeline.
    pub fn handle_voice(&mut self, now: Instant, report: VoiceReport) {
        self.step(now, |this| this.calls.handle_report(&mut this.cx, &mut this.bearers, report));
    }

    /// Takes the result of a task.
    pub fn handle_outcome(&mut self, now: Instant, ticket: Ticket, outcome: Outcome) {
        self.step(now, |Self { cx, bearers, control, directory, sender, .. }| match outcome {
            Outcome::Found(found) => bearers.cellular.handle_found(cx, ticket, found),
            Outcome::Routed(route) => bearers.cellular.handle_route(cx, ticket, route),
            Outcome::Resolved(address) => bearers.cellular.handle_resolved(cx, ticket, address),
            Outcome::Crypto(answer) => {
                cx.crypto.handle_answer(&mut cx.outputs, &mut cx.writes, ticket, answer)
            }
            Outcome::Fetched(_) if cx.control == ControlState::Killed => {}
            Outcome::Fetched(fetched) => directory.handle_fetched(cx, bearers, ticket, fetched),
            Outcome::Stored(result) => {
                let is_stored = result.is_ok();
                cx.writes.handle_stored(&mut cx.outputs, cx.now, ticket, result);
                cx.crypto.handle_stored(ticket);
                control.handle_finished(ticket, is_stored);
                sender.handle_stored(cx, ticket, is_stored);
            }
        });
    }

    /// Runs the timers that have expired, and logs their names. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        if tracing::enabled!(tracing::Level::DEBUG) {
            self.timers().expired(now).for_each(|timer| tracing::debug!(?timer, "timer expired"));
        }
        self.step(now, |Self { cx, bearers, calls, control, directory, location, .. }| {
            cx.crypto.handle_timeout(now);
            cx.writes.handle_timeout(&mut cx.outputs, now);
            control.handle_timeout(cx);
            if cx.control != ControlState::Killed {
                bearers.handle_timeout(cx);
                calls.handle_timeout(cx, bearers);
                directory.handle_timeout(cx);
                location.handle_timeout(cx, bearers);
            }
        });
    }

    /// Passes an error of the driver on to the app, in order with the other events.
    pub fn report(&mut self, part: Part, message: String) {
        self.cx.report(part, message);
    }

    /// The next thing for the driver to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers().next_deadline()
    }

    /// The terminal as it is now.
    pub fn status(&self, now: Instant) -> Status {
        let Self { cx, bearers, .. } = self;
        let listed = || cx.configuration()?.name.as_deref();
        Status {
            number: cx.settings.number,
            name: bearers.cellular.user_name().or_else(listed).map(str::to_owned),
            bearer: bearers.live(),
            mode: bearers.failover.mode(),
            cellular: bearers.cellular.auth(),
            radio: bearers.radio.auth(),
            radio_signal: bearers.radio.signal(),
            control: cx.control,
            group: cx.working_group,
            call: self.calls.status(now),
            microphone_open: self.calls.is_microphone_open(),
            outbox: self.sender.waiting(),
            dropped_datagrams: cx.dropped_datagrams,
        }
    }

    /// The user configuration, with the regroupings since.
    pub fn directory(&self) -> Option<Arc<UserConfiguration>> {
        self.cx.directory.as_ref().map(|directory| directory.configuration.clone())
    }

    /// Whether nothing is under way: no call, leg, transaction, message or order.
    pub fn is_at_rest(&self) -> bool {
        self.calls.is_idle()
            && self.sender.is_idle()
            && self.control.is_idle()
            && self.bearers.cellular.is_at_rest()
            && self.bearers.radio.leg().is_none()
    }

    /// Handles one input, and all that follows from it.
    pub(crate) fn step<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.now = self.cx.now.max(now);
        let result = input(self);
        self.reconcile();
        result
    }

    fn timers(&self) -> TimerTable {
        let Self { cx, bearers, .. } = self;
        let mut table = TimerTable::default();
        table.set(Timer::Reconcile, self.reconcile_at);
        // A killed terminal still has to store its state and erase its keys.
        cx.crypto.timers(&mut table);
        cx.writes.timers(&mut table);
        self.control.timers(&mut table);
        self.sender.timers(cx, &mut table);
        if cx.control != ControlState::Killed {
            bearers.timers(cx, &mut table);
            self.inbox.timers(&mut table);
            self.calls.timers(cx.now, &mut table);
            self.directory.timers(&mut table);
            self.location.timers(cx, bearers, &mut table);
            table.set(Timer::Close, self.closing.filter(|&until| until > cx.now));
        }
        table
    }
}
