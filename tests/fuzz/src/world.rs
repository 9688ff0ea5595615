//! One terminal, with its media pipeline, and the simulator, in virtual time.

use std::{
    collections::VecDeque,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use epoc_audio::Codecs;
use epoc_crypto::{Key, SoftwareModule};
use epoc_engine::{
    Engine,
    io::{Fetched, Outcome, Output, PortPair, Route, Socket, Task},
    settings::{Password, Settings},
    stored::Stored,
};
use epoc_sim::{Action, Addresses, Authentication, ModuleId, Scenario, Simulator};
use epoc_voice::{MediaPipeline, PipelineSettings};
use epoc_wire::{CallKind, Dialect, Number, directory::UserConfiguration, message::Content};

pub const GROUP: &str = "32820900";

const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const TERMINAL: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const PORTS: [(Socket, u16); 6] = [
    (Socket::Sip, 5062),
    (Socket::Rtp(PortPair::A), 4000),
    (Socket::Floor(PortPair::A), 4001),
    (Socket::Rtp(PortPair::B), 4002),
    (Socket::Floor(PortPair::B), 4003),
    (Socket::Location, 4004),
];
const FRAME: Duration = Duration::from_millis(20);
/// More rounds than this at one instant are a loop.
const MAX_ROUNDS: usize = 5000;

pub struct World {
    pub now: Instant,
    pub engine: Engine,
    pub simulator: Simulator,
    pub user: Number,
    /// Datagrams that have not reached the terminal yet.
    pub downlink: VecDeque<Datagram>,
    /// The datagrams that the terminal has received, and those that it has sent.
    pub received: Vec<Datagram>,
    pub sent: Vec<Datagram>,
    /// How many datagrams get through before the downlink stalls.
    pub downlink_budget: usize,
    pipeline: MediaPipeline,
    module: Arc<SoftwareModule>,
    next_frame: Instant,
}

/// A datagram between one of the terminal's sockets and `peer`.
#[derive(Clone)]
pub struct Datagram {
    pub socket: Socket,
    pub peer: SocketAddr,
    pub bytes: Vec<u8>,
}

pub fn number(text: &str) -> Number {
    text.parse().unwrap()
}

impl World {
    /// A terminal that has not registered yet. Each bit of `options` changes a setting.
    pub fn new(options: u8) -> Self {
        let has = |bit: u8| options >> bit & 1 == 1;
        let (now, user, codecs) = (Instant::now(), number("32820200"), Codecs::new());
        let dialect = if has(0) { Dialect::Etoc } else { Dialect::Epoc };
        let mut scenario = Scenario {
            dialect,
            authentication: if has(1) { Authentication::Digest } else { Authentication::Mutual },
            challenge_requests: has(2),
            queueing: has(3),
            ..Scenario::default()
        };
        scenario.users.truncate(2);
        let addresses = Addresses::at(SERVER.into());

        let key = || Key::from_hex(&format!("{user:0>32}")).unwrap();
        let mut module = SoftwareModule::new(user).with_authentication_key(key()).with_seed(1);
        let mut settings = Settings {
            password: Some(Password("secret".into())),
            group: Some(number(GROUP)),
            config_url: addresses.config_url.clone(),
            dialect,
            // The media target covers the codecs; the cheapest leaves more time for the engine.
            codecs: vec![codecs.offer("pcma").unwrap()],
            radio_formats: codecs.radio_formats(),
            has_crypto_module: true,
            has_radio: has(4),
            allow_ambient_listening: has(5),
            ..Settings::new(user, SERVER.to_string(), addresses.sip.port())
        };
        if has(6) {
            module = module.with_traffic_key(number(GROUP), 1, key());
            settings.encrypt = epoc_engine::settings::Encrypt::Only([number(GROUP)].into());
        }
        let module = Arc::new(module);
        let mut simulator = Simulator::new(scenario, addresses, 1, now).unwrap();
        if settings.has_radio {
            simulator.attach_radio(now, ModuleId(0));
        }
        let pipeline = PipelineSettings { codecs, processing: false, tones: false, volume: 1.0 };
        Self {
            now,
            engine: Engine::new(settings, Stored::default(), 1, now, SystemTime::UNIX_EPOCH),
            simulator,
            user,
            downlink: VecDeque::new(),
            received: Vec::new(),
            sent: Vec::new(),
            downlink_budget: usize::MAX,
            pipeline: MediaPipeline::new(pipeline, Some(module.clone())),
            module,
            next_frame: now,
        }
    }

    /// Runs each service once, and returns every datagram in both directions.
    pub fn sample_traffic(options: u8) -> Vec<Datagram> {
        let mut world = Self::new(options);
        let pause = Duration::from_millis(300);
        world.run(pause);
        world.engine.press(world.now).unwrap();
        world.run(pause);
        world.engine.release(world.now).unwrap();
        world.engine.send(world.now, number(GROUP), Content::Text("收到".into())).unwrap();
        for action in world.actions() {
            world.run(pause);
            _ = world.simulator.act(world.now, action);
        }
        [world.sent, world.received].concat()
    }

    /// Everything that a dispatcher can do to the terminal. The kill is last, since nothing works after it.
    pub fn actions(&self) -> Vec<Action> {
        let (user, group, other) = (self.user, number(GROUP), number("32820901"));
        let named = |number| vec![epoc_sim::NamedGroup { number, name: "一组".into() }];
        let regroup = |replace| Action::Regroup {
            user,
            replace,
            add: named(group),
            remove: if replace { Vec::new() } else { vec![other] },
            rename: Vec::new(),
        };
        let (duration, low_speed, high_speed) = (Some(60), Some(9), Some(1));
        vec![
            Action::Talk { group, pcm: Vec::new(), ms: 200 },
            Action::Call { group, kind: CallKind::Emergency },
            Action::Remove { group, user },
            Action::ForceRelease { group },
            Action::Call { group: other, kind: CallKind::Broadcast },
            Action::Release { group: other },
            Action::AmbientListen { user },
            Action::Text { to: user, text: "撤离".into() },
            Action::Status { to: group, code: 1 },
            regroup(false),
            regroup(true),
            Action::InfoUpdate { user },
            Action::PullPosition { user },
            Action::LocationRule { user, period: 5, duration, low_speed, high_speed },
            Action::ClearLocationRule { user },
            Action::Challenge { user },
            Action::Stun { user },
            Action::Revive { user },
            Action::KickOff { user, cause: 0x1A },
            Action::Coverage { user, bearer: epoc_sim::Bearer::Cellular, up: false, signal: None },
            Action::Coverage { user, bearer: epoc_sim::Bearer::Cellular, up: true, signal: None },
            Action::Restart,
            Action::Kill { user },
        ]
    }

    /// Lets time pass, stopping at every timer.
    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        self.process_due();
        while self.now < end {
            let is_audible = self.pipeline.wants_microphone() || !self.pipeline.is_silent();
            let frame = is_audible.then_some(self.next_frame);
            self.now = self.due().into_iter().chain(frame).fold(end, Instant::min).max(self.now);
            if self.next_frame <= self.now {
                self.next_frame = self.now + FRAME;
                self.pipeline.handle_microphone(self.now, &[4000, -4000].repeat(80));
                self.pipeline.fill_speaker(self.now, &mut [0; 160]);
            }
            self.process_due();
        }
    }

    /// Processes outputs, datagrams and timers until nothing more is due now.
    pub fn process_due(&mut self) {
        for _ in 0..MAX_ROUNDS {
            if self.process_one() {
                continue;
            }
            if self.due().is_none_or(|due| due > self.now) {
                return;
            }
            self.engine.handle_timeout(self.now);
            self.pipeline.handle_timeout(self.now);
            self.simulator.handle_timeout(self.now);
        }
        let timers = [
            self.engine.poll_timeout(),
            self.pipeline.poll_timeout(),
            self.simulator.poll_timeout(),
        ];
        let overdue = timers.map(|due| due.is_some_and(|due| due <= self.now));
        panic!("a timer is stuck; overdue of engine, pipeline and simulator: {overdue:?}");
    }

    pub fn deliver(&mut self, datagram: Datagram) {
        self.engine.handle_datagram(self.now, datagram.socket, datagram.peer, &datagram.bytes);
        self.received.push(datagram);
    }

    pub fn transmit(&mut self, datagram: Datagram) {
        let (_, port) = PORTS.into_iter().find(|(socket, _)| *socket == datagram.socket).unwrap();
        self.simulator.handle_datagram(
            self.now,
            datagram.peer,
            (TERMINAL, port).into(),
            &datagram.bytes,
        );
        self.sent.push(datagram);
    }

    /// A datagram from the server's port for the `index`th socket.
    pub fn datagram(&self, index: u8, bytes: &[u8]) -> Datagram {
        let (socket, _) = PORTS[usize::from(index) % PORTS.len()];
        let addresses = self.simulator.addresses();
        let peer = match socket {
            Socket::Sip => addresses.sip,
            Socket::Rtp(_) => addresses.rtp,
            Socket::Floor(_) => addresses.floor,
            Socket::Location => addresses.location,
        };
        Datagram { socket, peer, bytes: bytes.to_vec() }
    }

    fn due(&self) -> Option<Instant> {
        [self.engine.poll_timeout(), self.pipeline.poll_timeout(), self.simulator.poll_timeout()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Processes one pending output or datagram. Returns false if there is none.
    fn process_one(&mut self) -> bool {
        if let Some(output) = self.engine.poll_output() {
            self.handle_output(output);
        } else if let Some(report) = self.pipeline.poll_report() {
            self.engine.handle_voice(self.now, report);
        } else if let Some((_, event)) = self.simulator.poll_radio() {
            self.engine.handle_radio(self.now, event);
        } else if let Some(datagram) = self.simulator.poll_transmit() {
            let socket = PORTS.into_iter().find(|(_, port)| *port == datagram.to.port());
            let for_socket =
                |(socket, _)| Datagram { socket, peer: datagram.from, bytes: datagram.bytes };
            self.downlink.extend(socket.map(for_socket));
        } else if self.downlink_budget > 0
            && let Some(datagram) = self.downlink.pop_front()
        {
            self.downlink_budget -= 1;
            self.deliver(datagram);
        } else {
            return self.simulator.poll_event().is_some();
        }
        true
    }

    fn handle_output(&mut self, output: Output) {
        match output {
            Output::Transmit { socket, to, bytes } => {
                self.transmit(Datagram { socket, peer: to, bytes: bytes.to_vec() });
            }
            Output::Radio(command) => self.simulator.handle_radio(self.now, ModuleId(0), command),
            Output::Voice(order) => self.pipeline.handle_order(self.now, order),
            Output::Stream(_) => unreachable!("this engine has no uplink with a stream"),
            Output::Event(event) => drop(serde_json::to_vec(&event).unwrap()),
            Output::Task(ticket, task) => {
                let outcome = self.perform(task);
                self.engine.handle_outcome(self.now, ticket, outcome);
            }
        }
    }

    fn perform(&self, task: Task) -> Outcome {
        let addresses = self.simulator.addresses();
        match task {
            Task::LookUp(_) => Outcome::Found(Ok(vec![addresses.sip])),
            Task::Route { .. } => Outcome::Routed(Ok(Route {
                server: addresses.sip,
                local: (TERMINAL, PORTS[0].1).into(),
                rtp_ports: [PORTS[1].1, PORTS[3].1],
            })),
            Task::Resolve { .. } => Outcome::Resolved(Ok(addresses.location)),
            Task::Store(_) => Outcome::Stored(Ok(())),
            Task::Crypto(task) => Outcome::Crypto(task.run(&*self.module)),
            Task::Fetch { url, .. } => {
                let served = self.simulator.serve_configuration(&url, None);
                Outcome::Fetched(match UserConfiguration::decode(&served.body) {
                    Ok(configuration) => Fetched::Changed(Box::new(configuration), served.etag),
                    Err(error) => Fetched::Failed { message: error.to_string(), transient: true },
                })
            }
        }
    }
}
