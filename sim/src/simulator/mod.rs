//! The whole network as one state machine, with no socket, clock or thread.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use epoc_wire::{
    CallKind, Number,
    location::Report,
    radio::{RadioCommand, RadioEvent},
};

use crate::{
    Action, Bearer, Counters, Event, ModuleId, Observation, Scenario, ScenarioError,
    cellular::Cellular,
    console::Console,
    network::{BearerTask, Network, ReplyTo},
    radio::Epdt,
    scenario::values::LONGEST,
};

mod actions;

/// An ePoC server, its authentication centre and location server, a dispatcher, and an ePDT network.
///
/// After each `handle_*`, [`act`](Self::act) or [`attach_radio`](Self::attach_radio), drain
/// [`poll_transmit`](Self::poll_transmit), [`poll_radio`](Self::poll_radio) and
/// [`poll_event`](Self::poll_event), then sleep until [`poll_timeout`](Self::poll_timeout).
/// The same seed and inputs give the same outputs. It loses and delays no datagram: put a
/// [`Link`](crate::Link) in front of it for that.
#[derive(Debug)]
pub struct Simulator {
    net: Network,
    cellular: Cellular,
    radio: Epdt,
    console: Console,
    /// The remaining script steps, in reverse order of time.
    script: Vec<(Instant, Action)>,
}

/// Where the server is. Every call uses the same ports.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Addresses {
    /// Signalling.
    pub sip: SocketAddr,
    /// Voice.
    pub rtp: SocketAddr,
    /// Floor control and RTCP.
    pub floor: SocketAddr,
    /// Location reports.
    pub location: SocketAddr,
    /// The base URL of the user configurations, if they are served.
    pub config_url: Option<String>,
}

/// A UDP datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Datagram {
    /// Its source.
    pub from: SocketAddr,
    /// Its destination.
    pub to: SocketAddr,
    /// Its payload.
    pub bytes: Vec<u8>,
}

/// The answer to an HTTPS GET.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Served {
    /// 200, 304, 404, or 503 for a user out of cellular coverage.
    pub status: u16,
    /// The entity tag, with its quotes.
    pub etag: Option<String>,
    /// The document, with a 200.
    pub body: Vec<u8>,
}

/// A call in progress.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallStatus {
    /// Its kind, after any upgrade.
    pub kind: CallKind,
    /// Whether it is encrypted end to end.
    pub encrypted: bool,
    /// The legs that are up, in order of number. A dual-mode terminal may have two.
    pub members: Vec<(Number, Bearer)>,
    /// Who holds the floor, and on which bearer.
    pub talker: Option<(Number, Bearer)>,
}

impl Addresses {
    /// Ports 5060, 20000, 20001 and 7000 of `ip`, and HTTPS on its usual port.
    pub fn at(ip: IpAddr) -> Self {
        let [sip, rtp, floor, location, https] =
            [5060, 20000, 20001, 7000, 443].map(|port| SocketAddr::new(ip, port));
        Self { sip, rtp, floor, location, config_url: Some(format!("https://{https}")) }
    }
}

impl Served {
    pub(crate) fn refusal(status: u16) -> Self {
        Self { status, etag: None, body: Vec::new() }
    }
}

impl Simulator {
    /// Starts it, with nobody registered. The scenario's script counts from `now`.
    pub fn new(
        mut scenario: Scenario,
        addresses: Addresses,
        seed: u64,
        now: Instant,
    ) -> Result<Self, ScenarioError> {
        scenario.check()?;
        let steps = scenario.script.drain(..).map(|step| (now + step.at.min(LONGEST), step.action));
        let mut script: Vec<_> = steps.collect();
        script.sort_by_key(|(at, _)| *at);
        script.reverse();
        let mut net = Network::new(scenario, seed);
        let cellular = Cellular::new(addresses, &mut net.cx.random);
        Ok(Self { net, cellular, radio: Epdt::default(), console: Console::default(), script })
    }

    /// Takes a datagram that was sent `to` one of its [`Addresses`]. Only the port of that matters.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        to: SocketAddr,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let (net, cellular) = (&mut self.net, &mut self.cellular);
        let Addresses { sip, rtp, floor, location, .. } = cellular.addresses;
        match to.port() {
            port if port == sip.port() => cellular.handle_sip(net, now, from, bytes),
            port if port == rtp.port() => cellular.handle_rtp(net, now, from, bytes),
            port if port == floor.port() => cellular.handle_floor(net, now, from, bytes),
            port if port == location.port() => cellular.handle_location(net, bytes),
            _ => net.cx.log.counters.stray += 1,
        }
        self.process_queues(now);
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<Datagram> {
        self.cellular.poll_transmit()
    }

    /// Switches a radio module on, or resets it. The module sends `Ready`. It sends `Signal` only
    /// after the command to register, because coverage is set for each user.
    pub fn attach_radio(&mut self, now: Instant, module: ModuleId) {
        self.radio.attach(&mut self.net, now, module);
        self.process_queues(now);
    }

    /// Switches a radio module off.
    pub fn detach_radio(&mut self, now: Instant, module: ModuleId) {
        self.radio.detach(&mut self.net, now, module);
        self.process_queues(now);
    }

    /// Takes a terminal's command to its module, which must be attached.
    pub fn handle_radio(&mut self, now: Instant, module: ModuleId, command: RadioCommand) {
        self.radio.handle_command(&mut self.net, now, module, command);
        self.process_queues(now);
    }

    /// The next event from a module to its terminal.
    pub fn poll_radio(&mut self) -> Option<(ModuleId, RadioEvent)> {
        self.radio.events.pop_front()
    }

    /// Answers a GET of `/userConfiguration/<number>/userConfiguration.xml`, given as a path or a URL.
    pub fn serve_configuration(&self, path: &str, if_none_match: Option<&str>) -> Served {
        let folder =
            path.split('?').next().and_then(|it| it.strip_suffix("/userConfiguration.xml"));
        let user = folder.and_then(|it| it.rsplit_once("/userConfiguration/")?.1.parse().ok());
        let Some(user) = user else { return Served::refusal(404) };
        if self.net.cx.roster.presence(user, Bearer::Cellular).out_of_coverage {
            return Served::refusal(503);
        }
        let Some(body) = self.net.configuration(user, self.cellular.addresses.location) else {
            return Served::refusal(404);
        };
        let mut hasher = DefaultHasher::new();
        body.hash(&mut hasher);
        let etag = format!("\"{:016x}\"", hasher.finish());
        if if_none_match.is_some_and(|known| known.contains(&etag)) {
            return Served { status: 304, etag: Some(etag), body: Vec::new() };
        }
        Served { status: 200, etag: Some(etag), body }
    }

    /// The next event of the simulator.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.net.cx.log.pop()
    }

    /// From now on, keeps what [`poll_observation`](Self::poll_observation) returns.
    pub fn observe(&mut self) {
        self.net.cx.log.observations.get_or_insert_default();
    }

    /// The next observation. Past 16,384 unread ones, new ones are dropped.
    pub fn poll_observation(&mut self) -> Option<Observation> {
        self.net.cx.log.observations.as_mut()?.pop_front()
    }

    /// Does what is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        loop {
            if let Some((_, action)) = self.script.pop_if(|(at, _)| *at <= now) {
                if let Err(error) = self.act(now, action) {
                    let message = format!("a step of the script failed: {error}");
                    self.net.cx.log.push(Event::Error { message });
                }
            } else if !(self.console.handle_timeout(&mut self.net, now)
                || self.net.handle_timeout(now)
                || self.cellular.handle_timeout(&mut self.net, now))
            {
                return self.process_queues(now);
            }
            self.process_queues(now);
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = [
            self.script.last().map(|(at, _)| *at),
            self.net.poll_timeout(),
            self.cellular.poll_timeout(),
            self.radio.poll_timeout(),
            self.console.poll_timeout(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// The server's addresses.
    pub fn addresses(&self) -> &Addresses {
        &self.cellular.addresses
    }

    /// Whether the network considers a user registered on a bearer.
    pub fn is_registered(&self, user: Number, bearer: Bearer) -> bool {
        self.net.cx.roster.presence(user, bearer).registered
    }

    /// The working group that a user last reported on a bearer.
    pub fn working_group(&self, user: Number, bearer: Bearer) -> Option<Number> {
        self.net.cx.roster.presence(user, bearer).working_group
    }

    /// The call of a group or, given a user, the ambient listening.
    pub fn call(&self, group: Number) -> Option<CallStatus> {
        self.net.call(group).map(|call| CallStatus {
            kind: call.kind,
            encrypted: call.encrypted_format.is_some(),
            members: call.members().collect(),
            talker: call.talker().map(|leg| (leg.user, leg.bearer)),
        })
    }

    /// A user's latest location reports, the oldest first.
    pub fn track(&self, user: Number) -> Vec<Report> {
        self.net.tracks.of(user)
    }

    /// Every user's valid fixes, as a GeoJSON `FeatureCollection`.
    pub fn geojson(&self) -> String {
        self.net.geojson()
    }

    /// How many REGISTERs have arrived since the start, retransmissions included.
    pub fn registers_received(&self) -> u64 {
        self.cellular.registers_received
    }

    /// What was dropped since the start.
    pub fn counters(&self) -> Counters {
        self.net.cx.log.counters
    }

    /// Describes the calls, dialogs, transactions and orders that are still open. It is empty when
    /// the simulator is idle. Registrations and the script do not count.
    pub fn pending(&self) -> Vec<String> {
        let on_air = self.radio.poll_timeout().map(|_| "something on the air".to_owned());
        self.net.pending().chain(self.cellular.pending()).chain(on_air).collect()
    }

    /// Passes notices and tasks between the parts until none is left.
    fn process_queues(&mut self, now: Instant) {
        let Self { net, cellular, radio, console, .. } = self;
        loop {
            // SIP first, so that a 200 leaves before the floor messages that follow it.
            cellular.flush(net);
            if let Some((leg, notice)) = net.cx.notices.pop_front() {
                match leg.bearer {
                    Bearer::Cellular => cellular.handle_notice(net, now, leg, notice),
                    Bearer::Radio => radio.handle_notice(net, now, leg, notice),
                    Bearer::Console => console.handle_notice(net, now, leg, notice),
                }
            } else if let Some(task) = net.tasks.pop_front() {
                match task {
                    BearerTask::Deliver { id, user, bearer: Bearer::Radio, order } => {
                        radio.deliver(net, now, id, user, order);
                    }
                    BearerTask::Deliver { id, user, order, .. } => {
                        cellular.deliver(net, now, id, user, order)
                    }
                    BearerTask::Cancel(id) => cellular.cancel_order(now, id),
                    BearerTask::Report(ReplyTo::Cellular { request_id }, status) => {
                        cellular.report(now, request_id, status);
                    }
                    BearerTask::Report(ReplyTo::Radio { user, id }, status) => {
                        radio.report(net, now, user, id, status == 200);
                    }
                    BearerTask::Deregister(user) => {
                        cellular.unbind(net, now, user, None);
                        radio.deregister_user(net, now, user);
                    }
                }
            } else if !cellular.step(net, now) && !radio.handle_timeout(net, now) {
                return;
            }
        }
    }
}
