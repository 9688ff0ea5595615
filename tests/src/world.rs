//! The handsets, the simulator, the network between them, and the clock.

use std::{
    collections::VecDeque,
    fmt::Write,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    ops::{Index, IndexMut},
    time::{Duration, Instant, SystemTime},
};

use epoc_engine::{
    Engine, Status,
    event::Bearer,
    io::{Fetched, Outcome, Output, Socket, Task},
    stored::Stored,
};
use epoc_sim::{Action, Addresses, Datagram, Link, ModuleId, Scenario, Simulator};
use epoc_wire::{
    directory::UserConfiguration,
    radio::{RadioCapabilities, RadioEvent},
    sip::{Message, Method},
};

use crate::{
    CapturedDatagram, Deployment, Direction, Handset, Path, Setup,
    ladder::row,
    ms,
    radio_link::RadioLink,
    secs,
    tap::{Input, SharedTap},
    trace::Trace,
};

pub(crate) const SERVER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 1));
/// The most datagrams that the record keeps.
const MAX_DATAGRAMS: usize = 20_000;
/// The most rows of a ladder diagram.
const MAX_ROWS: usize = 1000;
/// This many rounds at one instant mean that a timer is stuck.
const MAX_ROUNDS: usize = 1000;

type Filter = Box<dyn FnMut(&mut CapturedDatagram) -> bool>;

/// Handsets and a simulator. Index it for a [`Handset`]. A failing test prints its ladder diagram.
pub struct World {
    /// The network's side.
    pub server: Simulator,
    /// A standby server, and faults of the main one.
    pub deployment: Deployment,
    /// The simulator's events.
    pub server_events: Vec<epoc_sim::Event>,
    /// Carries every datagram; its impairment starts as the scenario's.
    pub link: Link<Datagram>,
    /// The latest datagrams, oldest first.
    pub datagrams: VecDeque<CapturedDatagram>,
    pub(crate) handsets: Vec<Handset>,
    filter: Option<Filter>,
    /// Runs after the test's own filter, and drops one datagram.
    pub(crate) loss: Option<Filter>,
    /// The label of that datagram, once it is lost.
    pub(crate) lost: Option<String>,
    pub(crate) rng: fastrand::Rng,
    pub(crate) tap: Option<SharedTap>,
    /// More rows for the ladder diagram: the time, the handset's index and the text.
    pub(crate) notes: Vec<(Duration, usize, String)>,
    radio_capabilities: RadioCapabilities,
    trace: Option<Trace>,
    seed: u64,
    start: Instant,
    now: Instant,
}

impl World {
    /// Switches the handsets on, and lets no time pass.
    pub fn new(scenario: Scenario, seed: u64, setups: impl IntoIterator<Item = Setup>) -> Self {
        let (now, mut rng) = (Instant::now(), fastrand::Rng::with_seed(seed));
        let link = Link::new(scenario.network, rng.u64(..));
        let radio_capabilities = scenario.radio.capabilities();
        let server = Simulator::new(scenario, Addresses::at(SERVER), rng.u64(..), now);
        let mut world = Self {
            server: server.expect("a test's scenario is valid"),
            deployment: Deployment::default(),
            server_events: Vec::new(),
            link,
            datagrams: VecDeque::new(),
            handsets: Vec::new(),
            filter: None,
            loss: None,
            lost: None,
            tap: None,
            notes: Vec::new(),
            radio_capabilities,
            trace: Trace::from_environment(now),
            rng,
            seed,
            start: now,
            now,
        };
        for setup in setups {
            let handset = world.switch_on(world.handsets.len(), setup, Stored::default());
            world.handsets.push(handset);
        }
        world
    }

    /// As [`new`](Self::new), then waits until every handset is in service, and clears the record.
    pub fn registered(
        scenario: Scenario,
        seed: u64,
        setups: impl IntoIterator<Item = Setup>,
    ) -> Self {
        let mut world = Self::new(scenario, seed, setups);
        let is_on =
            |world: &Self| (0..world.handsets.len()).all(|index| world.is_in_service(index));
        assert!(world.run_until(secs(120), is_on), "not everyone has registered");
        world.run(secs(1));
        world.clear();
        world
    }

    /// The time since the start.
    pub fn elapsed(&self) -> Duration {
        self.now - self.start
    }

    pub(crate) fn now(&self) -> Instant {
        self.now
    }

    /// The wall-clock time.
    pub fn wall_time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + secs(1_790_000_000) + self.elapsed()
    }

    /// Lets this much time pass.
    pub fn run(&mut self, time: Duration) {
        self.run_until(time, |_| false);
    }

    /// Lets time pass until `is_done`, and returns false if that takes longer than `limit`.
    pub fn run_until(&mut self, limit: Duration, mut is_done: impl FnMut(&Self) -> bool) -> bool {
        let end = self.now + limit;
        let mut rounds = 0;
        loop {
            self.process_due();
            if is_done(self) {
                return true;
            }
            let timers = self.handsets.iter().map(Handset::poll_timeout);
            let next = timers
                .chain([self.server.poll_timeout(), self.link.poll_timeout()])
                .chain([self.deployment.poll_timeout()])
                .flatten()
                .min();
            let Some(next) = next.filter(|&next| next <= end) else {
                self.now = end;
                return false;
            };
            rounds = if next > self.now { 0 } else { rounds + 1 };
            assert!(rounds < MAX_ROUNDS, "a timer is stuck");
            self.now = self.now.max(next);
        }
    }

    /// Gives a handset a command: `world.command(0, Engine::press)`.
    pub fn command<T>(
        &mut self,
        index: usize,
        command: impl FnOnce(&mut Engine, Instant) -> T,
    ) -> T {
        let result = command(&mut self.handsets[index].engine, self.now);
        self.flush(index);
        result
    }

    /// Holds a handset's key down for this long.
    pub fn talk(&mut self, index: usize, time: Duration) {
        self.command(index, Engine::press).expect("the press is accepted");
        self.run(time);
        self.command(index, Engine::release).expect("the terminal is open");
    }

    /// Performs a dispatcher action that must succeed.
    pub fn act(&mut self, action: Action) {
        self.try_act(action).expect("the simulator can do it");
    }

    /// Performs a dispatcher action that may be refused.
    pub fn try_act(&mut self, action: Action) -> Result<(), epoc_sim::ActionError> {
        let result = self.server.act(self.now, action);
        self.flush_server();
        result
    }

    /// Delivers a datagram to a handset's socket, as if from the server's matching port.
    pub fn inject(&mut self, index: usize, socket: Socket, bytes: &[u8]) {
        let Addresses { sip, rtp, floor, .. } = *self.server.addresses();
        let from = match socket {
            Socket::Rtp(_) => rtp,
            Socket::Floor(_) => floor,
            _ => sip,
        };
        let loss = self.loss.take();
        self.record(index, Direction::Down, socket, bytes.to_vec());
        self.loss = loss;
        self.command(index, |engine, now| engine.handle_datagram(now, socket, from, bytes));
    }

    /// Passes each later datagram to `filter`, which may change it, or drop it by returning false.
    pub fn filter(&mut self, filter: impl FnMut(&mut CapturedDatagram) -> bool + 'static) {
        self.filter = Some(Box::new(filter));
    }

    /// Whether [`with_each_loss`](crate::with_each_loss) has dropped a datagram whose label ends with `label`.
    pub fn has_lost(&self, label: &str) -> bool {
        self.lost.as_ref().is_some_and(|lost| lost.ends_with(label))
    }

    /// Cuts a handset's power and switches it on again. What was not stored yet is lost.
    pub fn restart(&mut self, index: usize) {
        self.power_cycle(index);
    }

    /// Restarts a handset and returns the old one. The recorded events move to the new one.
    pub(crate) fn power_cycle(&mut self, index: usize) -> Handset {
        let Handset { setup, disk, .. } = &self.handsets[index];
        let handset = self.switch_on(index, setup.clone(), disk.clone());
        let mut old = std::mem::replace(&mut self.handsets[index], handset);
        self.handsets[index].inherit(self.now, &mut old);
        self.carry_radio(index);
        old
    }

    /// Restarts a handset's radio module, if it has one.
    pub fn restart_radio(&mut self, index: usize) {
        if let Some(link) = &mut self.handsets[index].radio_link {
            link.restart_module(self.now, &mut self.server);
        }
    }

    /// Suspends a handset: its timers do not fire, and datagrams to it are lost.
    pub fn suspend(&mut self, index: usize, time: Duration) {
        self.handsets[index].suspended_until = Some(self.now + time);
    }

    /// A handset's status.
    pub fn status(&self, index: usize) -> Status {
        self.handsets[index].status(self.now)
    }

    /// Whether a handset is registered on each bearer that it may use.
    pub fn is_in_service(&self, index: usize) -> bool {
        use epoc_engine::settings::BearerMode::{CellularOnly, RadioOnly};
        let status = self.status(index);
        let needs_radio =
            self.handsets[index].setup.settings.has_radio && status.mode != CellularOnly;
        (status.cellular.is_some() || status.mode == RadioOnly)
            && (status.radio.is_some() || !needs_radio)
    }

    /// Clears the record so far: datagrams, events, tones and received voice.
    pub fn clear(&mut self) {
        self.datagrams.clear();
        self.server_events.clear();
        for handset in &mut self.handsets {
            (handset.events, handset.tones, handset.heard) = Default::default();
            (handset.radio_commands, handset.audible_time, handset.fetches) = Default::default();
        }
    }

    /// The labels of a handset's datagrams, without heartbeats and keep-alives.
    /// Consecutive voice packets in one direction appear once.
    pub fn call_flow(&self, index: usize) -> Vec<String> {
        let datagrams = self
            .datagrams
            .iter()
            .filter(|datagram| datagram.handset == index && !datagram.is_background());
        let mut labels: Vec<_> = datagrams.map(CapturedDatagram::label).collect();
        labels.dedup_by(|next, last| next == last && next.ends_with("voice"));
        labels
    }

    /// Asserts that a handset has had an event with every field of `pattern`, and returns its time.
    #[track_caller]
    pub fn expect(&self, index: usize, pattern: serde_json::Value) -> Duration {
        let times = self.handsets[index].times_of(&pattern);
        *times.first().unwrap_or_else(|| panic!("handset {index} has had no event {pattern}"))
    }

    /// How many such events a handset has had.
    pub fn count(&self, index: usize, pattern: serde_json::Value) -> usize {
        self.handsets[index].times_of(&pattern).len()
    }

    /// Lets every call time out, then asserts that no call, transaction or timer is left on either side.
    #[track_caller]
    pub fn assert_becomes_idle(&mut self) {
        let is_idle = |world: &Self| {
            let is_handset_idle =
                |handset: &Handset| handset.engine.is_at_rest() && !handset.is_microphone_open();
            world.handsets.iter().all(is_handset_idle) && world.server.pending().is_empty()
        };
        let became_idle = self.run_until(secs(120), is_idle);
        assert!(became_idle, "something is left; on the server: {:?}", self.server.pending());
    }

    /// The last datagrams and events, in order of time.
    pub fn ladder(&self) -> String {
        let mut last_voice = vec![None; self.handsets.len()];
        let shown = self.datagrams.iter().filter(|datagram| {
            let voice = datagram.voice().map(|_| (datagram.direction, datagram.dropped));
            let is_more_voice = voice.is_some() && last_voice[datagram.handset] == voice;
            let is_hidden = datagram.is_background() && !datagram.dropped;
            if !is_hidden {
                last_voice[datagram.handset] = voice;
            }
            !is_more_voice && !is_hidden
        });
        let mut rows: Vec<_> = shown.map(|datagram| (datagram.at, datagram.to_string())).collect();
        for (index, handset) in self.handsets.iter().enumerate() {
            let events = handset.events.iter().zip(handset.json());
            rows.extend(events.map(|((at, _), json)| (*at, row(*at, index, json))));
        }
        let notes = self.notes.iter().map(|(at, index, text)| (*at, row(*at, *index, text)));
        rows.splice(..0, notes);
        rows.sort_by_key(|(at, _)| *at);
        rows.iter().skip(rows.len().saturating_sub(MAX_ROWS)).fold(
            String::new(),
            |mut text, (_, row)| {
                writeln!(text, "{row}").expect("writing to a string cannot fail");
                text
            },
        )
    }

    fn switch_on(&mut self, index: usize, setup: Setup, disk: Stored) -> Handset {
        let clock = (self.now, self.wall_time());
        let mut handset = Handset::new(index, setup, disk, self.rng.u64(..), clock);
        if handset.setup.settings.has_radio {
            let capabilities = self.radio_capabilities.clone();
            handset.radio_link = Some(RadioLink::new(self.now, ModuleId(index), capabilities));
        }
        handset
    }

    /// Processes everything that is due now.
    fn process_due(&mut self) {
        let now = self.now;
        while let Some(datagram) = self.link.poll(now) {
            if self.deployment.intercept(now, &mut self.link, &datagram) {
                continue;
            }
            let Datagram { from, to, bytes } = datagram;
            if to.ip() == SERVER {
                self.server.handle_datagram(now, to, from, &bytes);
            } else if let Some((index, socket)) = self.find(to)
                && self.handsets[index].suspended_until.is_none()
                && !self.handsets[index].is_link_down
                && self.passes_tap(index, Input::Datagram(socket, &bytes))
            {
                self.command(index, |engine, now| {
                    engine.handle_datagram(now, socket, from, &bytes)
                });
            }
        }
        if self.server.poll_timeout().is_some_and(|due| due <= now) {
            self.server.handle_timeout(now);
        }
        for index in 0..self.handsets.len() {
            let handset = &mut self.handsets[index];
            match handset.suspended_until {
                Some(until) if until > now => continue,
                Some(_) => handset.wake(now),
                None => {}
            }
            handset.handle_timeout(now);
            self.flush(index);
        }
        self.flush_server();
    }

    fn flush(&mut self, index: usize) {
        let (now, elapsed) = (self.now, self.elapsed());
        loop {
            let handset = &mut self.handsets[index];
            if let Some(mut output) = handset.engine.poll_output() {
                if let Some(trace) = &mut self.trace {
                    trace.record_output(elapsed, index, &output);
                }
                let tap = self.tap.as_ref();
                if tap.is_some_and(|tap| !tap.borrow_mut().output(elapsed, index, &mut output)) {
                    continue;
                }
                match output {
                    Output::Transmit { socket, to, bytes } => {
                        self.send_up(index, socket, to, bytes.to_vec());
                    }
                    Output::Radio(command) => {
                        if let Some(link) = &mut handset.radio_link {
                            link.host.send(now, &command).expect("a test's command fits the link");
                        }
                        handset.radio_commands.push((elapsed, command));
                        self.carry_radio(index);
                    }
                    Output::Voice(order) => handset.handle_order((now, elapsed), order),
                    Output::Stream(order) => handset.stream_orders.push_back(order),
                    Output::Event(event) => handset.events.push((elapsed, event)),
                    Output::Task(ticket, task) => {
                        let due = finish_time(handset, now, &task);
                        handset.tasks.push((due, ticket, task));
                    }
                }
            } else if let Some(report) = handset.pipeline.poll_report() {
                handset.engine.handle_voice(now, report);
            } else if let Some(position) = handset.finished_task(now) {
                let (_, ticket, task) = handset.tasks.remove(position);
                let outcome = perform(handset, &self.server, task);
                handset.engine.handle_outcome(now, ticket, outcome);
            } else {
                assert!(handset.engine.is_reconciled(), "the engine reached its limit of rounds");
                if let Some(trace) = &mut self.trace {
                    let state = (handset.status(now), handset.engine.poll_timeout());
                    trace.record_state(elapsed, index, state);
                }
                return;
            }
        }
    }

    /// Sends a handset's datagram to the server, or has the proxy answer it.
    fn send_up(&mut self, index: usize, socket: Socket, to: SocketAddr, bytes: Vec<u8>) {
        let handset = &self.handsets[index];
        let (from, proxy_status) = (handset.public_address(socket), handset.proxy_status);
        let bytes = self.record(index, Direction::Up, socket, bytes);
        let (Some(from), Some(bytes)) = (from, bytes) else { return };
        let Some(status) = proxy_status else {
            return self.link.send(self.now, Datagram { from, to, bytes });
        };
        if let Ok(Message::Request(request)) = Message::parse(&bytes)
            && request.method != Method::Ack
            && let answer = request.response(status).with_to_tag("proxy").to_bytes()
            && let Some(bytes) = self.record(index, Direction::Down, socket, answer)
        {
            self.link.send(self.now, Datagram { from: to, to: from, bytes });
        }
    }

    fn carry_radio(&mut self, index: usize) {
        let at = self.elapsed();
        let Handset { radio_link: Some(link), outages, .. } = &mut self.handsets[index] else {
            return;
        };
        link.carry(self.now, &mut self.server, |it| outages.drops(at, Path::Radio, it));
    }

    /// Gives a handset the events that have come over its radio link.
    fn receive_radio(&mut self, index: usize) {
        self.carry_radio(index);
        while let Some(link) = &mut self.handsets[index].radio_link
            && let Some(event) = link.host.poll_event()
        {
            if self.handsets[index].loses_radio_voice && matches!(event, RadioEvent::Voice { .. }) {
                continue;
            }
            // An event from the radio module wakes a suspended host.
            if self.handsets[index].suspended_until.is_some() {
                self.handsets[index].wake(self.now);
            }
            if self.passes_tap(index, Input::Radio(&event)) {
                self.command(index, |engine, now| engine.handle_radio(now, event));
            }
        }
    }

    fn flush_server(&mut self) {
        (0..self.handsets.len()).for_each(|index| self.receive_radio(index));
        while let Some((ModuleId(index), event)) = self.server.poll_radio() {
            if let Some(link) = &mut self.handsets[index].radio_link {
                link.send_event(self.now, &event);
            }
            self.receive_radio(index);
        }
        while let Some(Datagram { from, to, bytes }) =
            self.deployment.poll_transmit(self.now, &mut self.server)
        {
            if let Some((index, socket)) = self.find(to)
                && self.handsets[index].proxy_status.is_none()
                && let Some(bytes) = self.record(index, Direction::Down, socket, bytes)
            {
                self.link.send(self.now, Datagram { from, to, bytes });
            }
        }
        self.server_events.extend(std::iter::from_fn(|| self.server.poll_event()));
    }

    fn passes_tap(&self, index: usize, input: Input<'_>) -> bool {
        self.tap.as_ref().is_none_or(|tap| tap.borrow_mut().input(self.elapsed(), index, input))
    }

    /// Records a datagram, and returns its bytes unless it is dropped.
    fn record(
        &mut self,
        handset: usize,
        direction: Direction,
        socket: Socket,
        bytes: Vec<u8>,
    ) -> Option<Vec<u8>> {
        let mut datagram = CapturedDatagram {
            at: self.elapsed(),
            handset,
            direction,
            socket,
            bytes,
            dropped: false,
        };
        let is_filtered = self.filter.as_mut().is_some_and(|filter| !filter(&mut datagram));
        let Handset { is_link_down, outages, .. } = &self.handsets[handset];
        let is_cut = outages.drops(datagram.at, Path::of(socket), direction);
        datagram.dropped = is_filtered || *is_link_down || is_cut;
        if !datagram.dropped && self.loss.as_mut().is_some_and(|loss| !loss(&mut datagram)) {
            (datagram.dropped, self.lost) = (true, Some(datagram.label()));
        }
        let passed = (!datagram.dropped).then(|| datagram.bytes.clone());
        if self.datagrams.len() == MAX_DATAGRAMS {
            self.datagrams.pop_front();
        }
        self.datagrams.push_back(datagram);
        passed
    }

    fn find(&self, address: SocketAddr) -> Option<(usize, Socket)> {
        let mut handsets = self.handsets.iter().enumerate();
        handsets.find_map(|(index, handset)| Some((index, handset.socket_at(address)?)))
    }

    /// The bearer that a handset uses.
    pub fn bearer(&self, index: usize) -> Option<Bearer> {
        self.status(index).bearer
    }
}

/// The disk and the crypto module each run one task at a time.
fn finish_time(handset: &Handset, now: Instant, task: &Task) -> Instant {
    let same_kind = |(due, _, other): &(Instant, _, Task)| {
        (std::mem::discriminant(other) == std::mem::discriminant(task)).then_some(*due)
    };
    let free = handset.tasks.iter().filter_map(same_kind).max().unwrap_or(now).max(now);
    match task {
        Task::LookUp(_) => now + handset.setup.lookup_delay,
        Task::Route { .. } | Task::Resolve { .. } => now,
        Task::Store(_) => free + handset.setup.disk_delay,
        Task::Crypto(_) => free + handset.setup.crypto_delay,
        Task::Fetch { .. } => now + ms(100),
    }
}

fn perform(handset: &mut Handset, server: &Simulator, task: Task) -> Outcome {
    match task {
        Task::LookUp(name) => {
            let found = handset.setup.hosts.iter().find(|(host, _)| *host == name.host);
            Outcome::Found(
                found.map(|(_, found)| found.clone()).ok_or("there is no such name".into()),
            )
        }
        Task::Route { server } if server.is_ipv6() => {
            Outcome::Routed(Err("there is no route".into()))
        }
        Task::Route { server } => Outcome::Routed(Ok(handset.route(server))),
        Task::Resolve { host, port } if host == "gis.example" => {
            Outcome::Resolved(Ok(SocketAddr::new(SERVER, port)))
        }
        Task::Resolve { host, .. } => Outcome::Resolved(Err(format!("{host} has no address"))),
        Task::Store(_) if handset.disk_is_full => Outcome::Stored(Err("the disk is full".into())),
        Task::Store(change) => {
            handset.disk.apply(change);
            Outcome::Stored(Ok(()))
        }
        Task::Crypto(task) => Outcome::Crypto(
            task.run(
                &**handset
                    .crypto_module
                    .as_ref()
                    .expect("only a handset with a crypto module gets this task"),
            ),
        ),
        Task::Fetch { url, etag } => {
            let served = handset.fetch_responses.pop_front();
            let served =
                served.unwrap_or_else(|| server.serve_configuration(&url, etag.as_deref()));
            handset.fetches.push((url, served.status));
            Outcome::Fetched(match (served.status, UserConfiguration::decode(&served.body)) {
                _ if handset.is_link_down => {
                    Fetched::Failed { message: "no answer".into(), transient: true }
                }
                (304, _) => Fetched::Unchanged,
                (200, Ok(configuration)) => Fetched::Changed(Box::new(configuration), served.etag),
                (status, _) => {
                    Fetched::Failed { message: status.to_string(), transient: status >= 500 }
                }
            })
        }
    }
}

impl Index<usize> for World {
    type Output = Handset;

    fn index(&self, index: usize) -> &Handset {
        &self.handsets[index]
    }
}

impl IndexMut<usize> for World {
    fn index_mut(&mut self, index: usize) -> &mut Handset {
        &mut self.handsets[index]
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if let Some(trace) = &self.trace {
            trace.print_digest(self.seed);
        }
        if std::thread::panicking() {
            eprintln!("seed {}:\n{}", self.seed, self.ladder());
        }
    }
}
