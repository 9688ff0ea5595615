//! The terminal as one machine: its inputs, and the loop that passes news between its parts.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    time::{Instant, SystemTime},
};

use epoc_wire::{directory::UserConfiguration, radio::RadioEvent};

use crate::{
    Status,
    bearer::{Answer, Carrier, Carriers, Health, Notice, PerBearer, Request, RequestId},
    call::{Calls, Readiness, Stake},
    cellular::{Cellular, Vigilance},
    context::{Context, earliest},
    control::Control,
    crypto::Module,
    directory::{self, Keeper},
    event::{Bearer, Event, Part},
    io::{Outcome, Output, Socket, Ticket},
    location::Location,
    message::{Inbox, Sender},
    radio::Radio,
    selector::Selector,
    settings::{BearerMode, Settings},
    stored::{ControlState, Stored},
    uplink::{Presence, StreamEvent, StreamId, StreamUplink},
    voice::VoiceReport,
};

/// A terminal.
///
/// Give it commands and the `handle_*` inputs. After each, drain [`poll_output`](Self::poll_output),
/// then sleep until [`poll_timeout`](Self::poll_timeout).
pub struct Engine {
    pub(crate) cx: Context,
    pub(crate) carriers: Carriers,
    pub(crate) selector: Selector,
    pub(crate) calls: Calls,
    pub(crate) sender: Sender,
    pub(crate) location: Location,
    /// Set once it is closing: until when the last words may take.
    pub(crate) closing: Option<Instant>,
    control: Control,
    directory: Keeper,
    inbox: Inbox,
}

impl Engine {
    /// Starts a terminal at `now`, which the calendar calls `wall`. All its chance comes from `seed`.
    pub fn new(
        settings: Settings,
        stored: Stored,
        seed: u64,
        now: Instant,
        wall: SystemTime,
    ) -> Self {
        let mut cx = Context {
            now,
            wall_anchor: (now, wall),
            rng: fastrand::Rng::with_seed(seed),
            control: stored.control,
            working_group: stored.working_group.map_or(settings.group, |stored| stored.0),
            directory: stored.directory,
            module: Module::new(stored.module_memory),
            outputs: VecDeque::new(),
            notices: VecDeque::new(),
            fix: None,
            last_ticket: 0,
            dropped_datagrams: 0,
            settings,
        };
        cx.restore_module();
        let control = Control::new(&mut cx);
        directory::announce_groups(&mut cx);
        let mut engine = Self {
            carriers: Carriers {
                cellular: Cellular::new(&mut cx),
                radio: Radio::default(),
                live: None,
            },
            selector: Selector::new(cx.settings.bearer_mode),
            calls: Calls::default(),
            sender: Sender::new(&cx, stored.outbox),
            location: Location::default(),
            closing: None,
            control,
            directory: Keeper::default(),
            inbox: Inbox::default(),
            cx,
        };
        engine.settle();
        engine
    }

    /// Reports to one more location server, through `uplink`.
    pub fn set_stream_uplink(&mut self, now: Instant, uplink: Box<dyn StreamUplink>) {
        self.step(now, |this| this.location.set_stream_uplink(uplink));
    }

    /// That uplink's stream has news.
    pub fn handle_stream(&mut self, now: Instant, id: StreamId, event: StreamEvent<'_>) {
        self.step(now, |Self { cx, location, .. }| {
            location.with_stream(|uplink| uplink.handle_stream(cx.now, id, event));
        });
    }

    /// A datagram has arrived.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        self.step(now, |this| {
            this.carriers.cellular.handle_datagram(&mut this.cx, socket, from, bytes)
        });
    }

    /// The radio module has spoken.
    pub fn handle_radio(&mut self, now: Instant, event: RadioEvent) {
        self.step(now, |this| this.carriers.radio.handle_event(&mut this.cx, event));
    }

    /// The media pipeline has spoken.
    pub fn handle_voice(&mut self, now: Instant, report: VoiceReport) {
        self.step(now, |this| this.calls.handle_report(&mut this.cx, &mut this.carriers, report));
    }

    /// A task has finished.
    pub fn handle_outcome(&mut self, now: Instant, ticket: Ticket, outcome: Outcome) {
        self.step(now, |Self { cx, carriers, control, directory, .. }| match outcome {
            Outcome::Routed(route) => carriers.cellular.handle_route(cx, ticket, route),
            Outcome::Resolved(address) => carriers.cellular.handle_resolved(cx, ticket, address),
            Outcome::Crypto(answer) => cx.handle_module_answer(ticket, answer),
            Outcome::Fetched(_) if cx.control == ControlState::Killed => {}
            Outcome::Fetched(fetched) => directory.handle_fetched(cx, carriers, ticket, fetched),
            Outcome::Stored(result) => {
                cx.module.handle_stored(ticket);
                control.handle_stored(cx, ticket, result.is_ok());
                if let Err(message) = result {
                    cx.report(Part::Storage, message);
                }
            }
        });
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |Self { cx, carriers, calls, control, directory, location, .. }| {
            cx.module.handle_timeout(now);
            control.handle_timeout(cx);
            if cx.control != ControlState::Killed {
                carriers.cellular.handle_timeout(cx);
                carriers.radio.handle_timeout(cx);
                calls.handle_timeout(cx, carriers);
                directory.handle_timeout(cx);
                location.handle_timeout(cx, carriers);
            }
        });
    }

    /// Passes one of the driver's own troubles on to the app, in order with the other events.
    pub fn report(&mut self, part: Part, message: String) {
        self.cx.report(part, message);
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        let Self { cx, carriers, .. } = self;
        let even_if_killed = earliest([cx.module.poll_timeout(), self.control.poll_timeout()]);
        if cx.control == ControlState::Killed {
            return even_if_killed;
        }
        earliest([
            even_if_killed,
            carriers.cellular.poll_timeout(cx),
            carriers.radio.poll_timeout(),
            self.selector.poll_timeout(cx.now),
            self.calls.poll_timeout(cx.now),
            self.directory.poll_timeout(),
            self.location.poll_timeout(cx, carriers),
            self.closing.filter(|&until| until > cx.now),
        ])
    }

    /// The terminal as it is now.
    pub fn status(&self, now: Instant) -> Status {
        let Self { cx, carriers, .. } = self;
        let listed = || cx.configuration()?.name.as_deref();
        Status {
            number: cx.settings.number,
            name: carriers.cellular.user_name().or_else(listed).map(str::to_owned),
            bearer: carriers.live,
            mode: self.selector.mode(),
            cellular: carriers.cellular.auth(),
            radio: carriers.radio.auth(),
            radio_signal: carriers.radio.signal(),
            control: cx.control,
            group: cx.working_group,
            call: self.calls.status(now),
            microphone_open: self.calls.is_microphone_open(),
            outbox: self.sender.waiting(),
            dropped_datagrams: cx.dropped_datagrams,
        }
    }

    /// The user configuration, with the regroupings since.
    pub fn directory(&self) -> Option<std::sync::Arc<UserConfiguration>> {
        self.cx.directory.as_ref().map(|directory| directory.configuration.clone())
    }

    /// Whether nothing is under way: no call, leg, transaction, message or order.
    pub fn is_at_rest(&self) -> bool {
        self.calls.is_idle()
            && self.sender.is_idle()
            && self.control.is_idle()
            && self.carriers.cellular.is_at_rest()
            && self.carriers.radio.leg().is_none()
    }

    /// Handles one input, and all that follows from it.
    pub(crate) fn step<T>(&mut self, now: Instant, input: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.now = self.cx.now.max(now);
        let result = input(self);
        self.settle();
        result
    }

    fn settle(&mut self) {
        loop {
            self.carriers.cellular.settle(&mut self.cx);
            if let Some((bearer, notice)) = self.cx.notices.pop_front() {
                self.handle_notice(bearer, notice);
            } else if let Some((ticket, reply)) = self.cx.module.poll_reply() {
                self.control.handle_reply(&mut self.cx, ticket, &reply);
                self.carriers.cellular.handle_reply(&mut self.cx, ticket, &reply);
                self.carriers.radio.handle_reply(&mut self.cx, ticket, &reply);
            } else {
                let outputs = self.cx.outputs.len();
                self.settle_services();
                let resumed = self.carriers.radio.resume(&mut self.cx);
                if self.cx.outputs.len() == outputs && !self.cx.has_news() && !resumed {
                    return;
                }
            }
        }
    }

    fn settle_services(&mut self) {
        self.enable_bearers();
        self.select_bearer();
        let Self { cx, carriers, calls, .. } = self;
        calls.settle(cx, carriers);
        let presence = match (cx.control, self.selector.mode()) {
            (ControlState::Killed, _) => Presence::Silent,
            (_, BearerMode::RadioOnly) => Presence::Off,
            _ if self.closing.is_some() && calls.is_idle() => Presence::Off,
            _ => Presence::On,
        };
        self.location.settle(cx, carriers, presence, calls.is_our_emergency());
        self.control.answer_finished(cx, carriers);
        if self.closing.is_none() {
            self.sender.settle(cx, carriers);
        }
        let vigilance = match (carriers.live, carriers.radio.health(), calls.stake(cx.now)) {
            (Some(Bearer::Cellular), Health::Up, Stake::Low) => Vigilance::Standby,
            (Some(Bearer::Cellular), Health::Up, Stake::Talking) => Vigilance::Talking,
            (Some(Bearer::Cellular), Health::Up, Stake::Missing) => Vigilance::Suspicious,
            (Some(Bearer::Radio), ..) if self.selector.preferred() == Bearer::Cellular => {
                Vigilance::Probation
            }
            _ => Vigilance::Alone,
        };
        carriers.cellular.set_vigilance(cx, vigilance);
    }

    fn enable_bearers(&mut self) {
        let Self { cx, carriers, .. } = self;
        let is_dead = cx.control == ControlState::Killed && self.control.is_idle();
        let is_closing = self.closing.is_some_and(|until| self.calls.is_idle() || until <= cx.now);
        if is_closing {
            self.calls.leave(cx, carriers, epoc_wire::Cause::PowerOffDeregistration);
        }
        let mode = self.selector.mode();
        let is_on = !is_dead && !is_closing;
        carriers.cellular.set_enabled(cx, is_on && mode != BearerMode::RadioOnly);
        carriers.radio.set_enabled(cx, is_on && mode != BearerMode::CellularOnly);
    }

    fn select_bearer(&mut self) {
        let Self { cx, carriers, calls, selector, .. } = self;
        let health =
            PerBearer { cellular: carriers.cellular.health(), radio: carriers.radio.health() };
        let due_back = selector.due_back(cx.now, health);
        let readiness = due_back.map(|to| calls.prepare_move(cx, carriers, to));
        if readiness == Some(Readiness::Refused) {
            selector.postpone_return(cx.now);
        }
        let complaint = carriers.live.and_then(|live| calls.complaint(cx.now, live));
        let may_return = readiness == Some(Readiness::Ready);
        if let Some(reason) = selector.update(cx.now, health, complaint, may_return) {
            carriers.live = selector.live();
            calls.handle_switch();
            cx.emit(Event::Bearer { bearer: carriers.live, reason });
        }
    }

    fn handle_notice(&mut self, bearer: Bearer, notice: Notice) {
        let Self { cx, carriers, calls, .. } = self;
        match notice {
            Notice::Call(notice) => calls.handle_call(cx, carriers, bearer, notice),
            Notice::Floor(notice) => calls.handle_floor(cx, carriers, bearer, notice),
            Notice::Voice(packet) => calls.handle_voice(cx, carriers, bearer, packet),
            Notice::Registered { directory_is_stale } => {
                self.directory.handle_registered(cx, directory_is_stale);
            }
            Notice::MessageResult { id, result } => {
                self.sender.handle_result(cx, bearer, id, result)
            }
            Notice::Request(id, request) => self.handle_request(bearer, id, request),
        }
    }

    fn handle_request(&mut self, bearer: Bearer, id: RequestId, request: Request) {
        let Self { cx, carriers, directory, location, .. } = self;
        let done = |()| Answer::Done;
        let reply = match request {
            _ if cx.control == ControlState::Killed => return,
            Request::Control(order, token) => {
                return self.control.handle_order(cx, (bearer, id), order, token);
            }
            Request::Message(message) => self.inbox.handle(cx, bearer, message).map(done),
            Request::UpdateDirectory(url) => {
                directory.handle_update(cx, url);
                Ok(Answer::Done)
            }
            Request::Regroup { replace, page } => {
                Ok(Answer::Regrouped(directory.handle_regroup(cx, carriers, replace, &page)))
            }
            Request::Position => location.report_on(cx, carriers, bearer).map(done),
            Request::LocationRule(rule) => location.set_rule(cx, rule).map(done),
        };
        carriers[bearer].reply(cx, id, reply);
    }
}
