//! One terminal, with a simulated disk, crypto module, microphone and loudspeaker.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use epoc_audio::Codecs;
use epoc_crypto::{Key, SoftwareModule};
use epoc_engine::{
    Engine, Status,
    event::Event,
    io::{PortPair, Route, Socket, Task, Ticket},
    settings::{Encrypt, Password, Settings},
    stored::Stored,
    uplink::StreamOrder,
    voice::{Coding, Tone, VoiceOrder},
};
use epoc_sim::Served;
use epoc_voice::{MediaPipeline, PipelineSettings};
use epoc_wire::{Number, radio::RadioCommand};

use crate::{
    FakeCryptoModule, group,
    microphone::Microphone,
    ms,
    outage::Outages,
    radio_link::RadioLink,
    speech::{self, FRAME},
    user,
    world::SERVER,
};

const PORTS: [(Socket, u16); 6] = [
    (Socket::Sip, 5060),
    (Socket::Rtp(PortPair::A), 4000),
    (Socket::Floor(PortPair::A), 4001),
    (Socket::Rtp(PortPair::B), 4002),
    (Socket::Floor(PortPair::B), 4003),
    (Socket::Location, 4004),
];
/// The loudspeaker reads this much audio at a time.
const SPEAKER_PERIOD: Duration = ms(10);

/// What a handset is built from.
#[derive(Debug, Clone)]
pub struct Setup {
    /// The engine's settings.
    pub settings: Settings,
    /// Its authentication key, in hex.
    pub key: Option<String>,
    /// Its end-to-end keys in hex, each with its user or group number.
    pub traffic_keys: Vec<(Number, String)>,
    /// How long its crypto module takes to answer.
    pub crypto_delay: Duration,
    /// How long its disk takes to store a change.
    pub disk_delay: Duration,
    /// The addresses of each name that it can look up. It has no route to an IPv6 address.
    pub hosts: Vec<(&'static str, Vec<SocketAddr>)>,
    /// How long a lookup takes.
    pub lookup_delay: Duration,
}

impl Setup {
    /// The default scenario's user with this index: cellular only, with a password and the PCMA codec.
    pub fn new(index: usize) -> Self {
        let codecs = Codecs::new();
        let settings = Settings {
            password: Some(Password("secret".into())),
            imsi: "460001234567890".into(),
            imei: "860000000000001".into(),
            group: Some(group()),
            radio_formats: codecs.radio_formats(),
            ..Settings::new(user(index), SERVER.to_string(), 5060)
        };
        let setup = Self {
            settings,
            key: None,
            traffic_keys: Vec::new(),
            crypto_delay: ms(1),
            disk_delay: ms(2),
            hosts: Vec::new(),
            lookup_delay: ms(10),
        };
        setup.with_codec("pcma")
    }

    /// Offers only this codec.
    pub fn with_codec(mut self, name: &str) -> Self {
        self.settings.codecs = vec![Codecs::new().offer(name).expect("it is a built-in codec")];
        self
    }

    /// Adds a crypto module with the key that the default scenario expects.
    pub fn with_crypto_module(mut self) -> Self {
        self.key = Some(format!("{:0>32}", self.settings.number));
        self
    }

    /// Adds a radio module, and the crypto module that the radio network requires.
    pub fn with_radio(mut self) -> Self {
        self.settings.has_radio = true;
        self.with_crypto_module()
    }

    /// Encrypts everything for `number` with this key.
    pub fn with_traffic_key(mut self, number: Number, key: &str) -> Self {
        self.traffic_keys.push((number, key.into()));
        self.settings.encrypt = Encrypt::Only(self.traffic_keys.iter().map(|key| key.0).collect());
        self.with_crypto_module()
    }

    /// Fetches the user configuration.
    pub fn with_directory(mut self) -> Self {
        self.settings.config_url = Some(format!("https://{SERVER}"));
        self
    }

    /// Makes any other change to the settings.
    pub fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }
}

/// A terminal in a [`World`](crate::World), with a record of its events and audio.
pub struct Handset {
    /// Its setup, which each restart uses too.
    pub setup: Setup,
    /// What its disk holds.
    pub disk: Stored,
    /// Makes every write to the disk fail, after a restart too.
    pub disk_is_full: bool,
    /// Its microphone stalls if it is open, and does not start when it is next opened.
    pub is_microphone_stuck: bool,
    /// The responses to its next fetches, in place of the simulator's.
    pub fetch_responses: VecDeque<Served>,
    /// The URLs that it has fetched, each with the status that it got.
    pub fetches: Vec<(String, u16)>,
    /// Its crypto module.
    pub crypto_module: Option<Arc<FakeCryptoModule>>,
    /// Its own address. After a change, its sockets do not work until it looks up a route again.
    pub ip: IpAddr,
    /// The address of the NAT in front of it, and the offset that the NAT adds to each port.
    pub nat: Option<(IpAddr, u16)>,
    /// Its cellular link drops every datagram in both directions, and the host does not report it.
    pub is_link_down: bool,
    /// Its radio loses every packet of voice, and nothing else.
    pub loses_radio_voice: bool,
    /// A proxy answers each of its SIP requests with this status, such as 503 or 408. The server
    /// behind the proxy is dead to it: every other datagram is dropped, in both directions.
    pub proxy_status: Option<u16>,
    /// Its events, each with its time.
    pub events: Vec<(Duration, Event)>,
    /// Its commands to the radio module, each with its time.
    pub radio_commands: Vec<(Duration, RadioCommand)>,
    /// Its orders for the location uplink's stream that no test has taken yet.
    pub stream_orders: VecDeque<StreamOrder>,
    /// The tones that it has played.
    pub tones: Vec<Tone>,
    /// The frames of [`speech`] that have reached its media pipeline, each with its time.
    pub heard: Vec<(Duration, usize)>,
    /// How long its loudspeaker has played audible sound.
    pub audible_time: Duration,
    /// The samples that its microphone has captured since it last opened for a new burst.
    pub spoken: usize,
    /// How often its engine's timer has expired.
    pub(crate) timeouts: usize,
    pub(crate) engine: Engine,
    pub(crate) pipeline: MediaPipeline,
    /// The address that its sockets are bound to.
    pub(crate) bound_ip: Option<IpAddr>,
    /// The pending tasks, each with the time at which it finishes.
    pub(crate) tasks: Vec<(Instant, Ticket, Task)>,
    pub(crate) suspended_until: Option<Instant>,
    pub(crate) outages: Outages,
    pub(crate) radio_link: Option<RadioLink>,
    microphone: Microphone,
    /// When the loudspeaker was last served, while it is open.
    speaker: Option<Instant>,
    receive_coding: Option<Coding>,
    codecs: Codecs,
}

impl Handset {
    pub(crate) fn new(
        index: usize,
        mut setup: Setup,
        disk: Stored,
        seed: u64,
        clock: (Instant, SystemTime),
    ) -> Self {
        let key = |hex: &String| Key::from_hex(hex).expect("a test's key is hex");
        let crypto_module = setup.key.as_ref().map(|hex| {
            let module = SoftwareModule::new(setup.settings.number).with_seed(seed);
            let keys = setup.traffic_keys.iter();
            let module =
                keys.fold(module, |module, (to, hex)| module.with_traffic_key(*to, 1, key(hex)));
            FakeCryptoModule::new(module.with_authentication_key(key(hex)))
        });
        setup.settings.has_crypto_module = crypto_module.is_some();
        let codecs = Codecs::new();
        let settings = PipelineSettings {
            codecs: codecs.clone(),
            processing: false,
            tones: false,
            volume: 1.0,
        };
        Self {
            engine: Engine::new(setup.settings.clone(), disk.clone(), seed, clock.0, clock.1),
            pipeline: MediaPipeline::new(
                settings,
                crypto_module.clone().map(|crypto_module| crypto_module as _),
            ),
            ip: Ipv4Addr::from_bits(0x0A01_0001 + index as u32).into(),
            setup,
            disk,
            disk_is_full: false,
            is_microphone_stuck: false,
            fetch_responses: VecDeque::new(),
            fetches: Vec::new(),
            crypto_module,
            nat: None,
            is_link_down: false,
            loses_radio_voice: false,
            proxy_status: None,
            events: Vec::new(),
            radio_commands: Vec::new(),
            stream_orders: VecDeque::new(),
            tones: Vec::new(),
            heard: Vec::new(),
            audible_time: Duration::ZERO,
            spoken: 0,
            timeouts: 0,
            bound_ip: None,
            tasks: Vec::new(),
            suspended_until: None,
            outages: Outages::default(),
            radio_link: None,
            microphone: Microphone::default(),
            speaker: None,
            receive_coding: None,
            codecs,
        }
    }

    /// Whether the media pipeline has the microphone open, whatever the engine's status says.
    pub fn is_microphone_open(&self) -> bool {
        self.pipeline.wants_microphone()
    }

    /// Its events as `epoc run --json` would print them.
    pub fn json(&self) -> impl Iterator<Item = serde_json::Value> {
        self.events.iter().map(|(_, event)| serde_json::to_value(event).expect("events serialise"))
    }

    /// The times of its events that have every field of `pattern`.
    pub fn times_of(&self, pattern: &serde_json::Value) -> Vec<Duration> {
        let fields = pattern.as_object().expect("a pattern is an object");
        let fits =
            |event: &serde_json::Value| fields.iter().all(|(name, value)| event[name] == *value);
        self.json()
            .zip(&self.events)
            .filter(|(json, _)| fits(json))
            .map(|(_, (at, _))| *at)
            .collect()
    }

    /// Of the first `frames` frames: how many never arrived, and how many arrived as duplicates.
    pub fn lost_and_repeated(&self, frames: usize) -> (usize, usize) {
        let times = |frame| self.heard.iter().filter(|(_, heard)| *heard == frame).count();
        let lost = (0..frames).filter(|&frame| times(frame) == 0).count();
        (lost, (0..frames).map(|frame| times(frame).saturating_sub(1)).sum())
    }

    pub(crate) fn status(&self, now: Instant) -> Status {
        self.engine.status(now)
    }

    pub(crate) fn route(&mut self, server: SocketAddr) -> Route {
        self.bound_ip = Some(self.ip);
        Route {
            server,
            local: SocketAddr::new(self.ip, PORTS[0].1),
            rtp_ports: [PORTS[1].1, PORTS[3].1],
        }
    }

    /// A socket's address as the server sees it; `None` if it is not bound to the handset's current address.
    pub(crate) fn public_address(&self, socket: Socket) -> Option<SocketAddr> {
        let (_, port) = PORTS.into_iter().find(|(role, _)| *role == socket)?;
        let (ip, shift) = self.nat.unwrap_or((self.ip, 0));
        (self.bound_ip == Some(self.ip)).then_some(SocketAddr::new(ip, port.wrapping_add(shift)))
    }

    pub(crate) fn socket_at(&self, address: SocketAddr) -> Option<Socket> {
        PORTS
            .into_iter()
            .map(|(role, _)| role)
            .find(|&role| self.public_address(role) == Some(address))
    }

    pub(crate) fn handle_order(&mut self, (now, elapsed): (Instant, Duration), order: VoiceOrder) {
        match &order {
            VoiceOrder::StopCapture => self.capture(now, 1),
            VoiceOrder::Capture(_) if !self.pipeline.wants_microphone() => self.spoken = 0,
            VoiceOrder::Tone(tone) => self.tones.push(*tone),
            VoiceOrder::Listen(coding) => self.receive_coding = Some(coding.clone()),
            VoiceOrder::Play(packet) => {
                if let Some(Coding { format, protection: None }) = &self.receive_coding {
                    let frames = speech::frames_in(&self.codecs, format, &packet.payload);
                    self.heard.extend(frames.into_iter().map(|frame| (elapsed, frame)));
                }
            }
            _ => {}
        }
        self.pipeline.handle_order(now, order);
        self.open_devices(now);
    }

    /// Serves the devices and the timers that are due.
    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        self.capture(now, FRAME);
        if self.speaker.is_some_and(|last| last + SPEAKER_PERIOD <= now) {
            let mut sound = [0; FRAME / 2];
            self.pipeline.fill_speaker(now, &mut sound);
            if sound.iter().any(|sample| sample.saturating_abs() > 1000) {
                self.audible_time += SPEAKER_PERIOD;
            }
            self.speaker = Some(now);
        }
        if self.pipeline.poll_timeout().is_some_and(|due| due <= now) {
            self.pipeline.handle_timeout(now);
        }
        self.open_devices(now);
        if self.engine.poll_timeout().is_some_and(|due| due <= now) {
            self.timeouts += 1;
            self.engine.handle_timeout(now);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let microphone = self.microphone.poll_timeout();
        let speaker = self.speaker.map(|last| last + SPEAKER_PERIOD);
        let task = self.running_tasks().map(|(_, due)| due).min();
        let timers =
            [self.engine.poll_timeout(), self.pipeline.poll_timeout(), microphone, speaker, task];
        let radio_link = self.radio_link.as_ref().and_then(RadioLink::poll_timeout);
        let own = self.suspended_until.or(timers.into_iter().flatten().min());
        own.into_iter().chain(radio_link).min()
    }

    /// The position in `tasks` of the first task that has finished.
    pub(crate) fn finished_task(&self, now: Instant) -> Option<usize> {
        self.running_tasks().find(|&(_, due)| due <= now).map(|(position, _)| position)
    }

    /// The position and the finish time of each task that no hung module holds up.
    fn running_tasks(&self) -> impl Iterator<Item = (usize, Instant)> {
        let is_hung = || self.crypto_module.as_ref().is_some_and(|module| module.is_hung());
        let tasks = self.tasks.iter().enumerate();
        tasks
            .filter(move |(_, (.., task))| !(matches!(task, Task::Crypto(_)) && is_hung()))
            .map(|(position, (due, ..))| (position, *due))
    }

    /// Takes over what a power cut does not change: the networks, the disk's state and the record of events.
    pub(crate) fn inherit(&mut self, now: Instant, old: &mut Self) {
        (self.ip, self.nat, self.is_link_down) = (old.ip, old.nat, old.is_link_down);
        (self.proxy_status, self.disk_is_full) = (old.proxy_status, old.disk_is_full);
        self.outages = std::mem::take(&mut old.outages);
        self.events = std::mem::take(&mut old.events);
        if let Some(mut link) = old.radio_link.take() {
            link.restart_host(now);
            self.radio_link = Some(link);
        }
    }

    /// Ends a suspend. No microphone audio was captured during it.
    pub(crate) fn wake(&mut self, now: Instant) {
        self.suspended_until = None;
        self.microphone.skip(now);
    }

    /// Passes the microphone's samples to the media pipeline, in whole multiples of `chunk` samples.
    fn capture(&mut self, now: Instant, chunk: usize) {
        if self.is_microphone_stuck {
            self.microphone.stall();
        }
        match self.microphone.read(now, chunk) {
            Ok(0) => {}
            Ok(count) => {
                let samples = (self.spoken..self.spoken + count).map(speech::sample);
                self.spoken += count;
                self.pipeline.handle_microphone(now, &samples.collect::<Vec<_>>());
            }
            Err(reason) => self.pipeline.handle_microphone_failure(reason.into()),
        }
    }

    fn open_devices(&mut self, now: Instant) {
        self.microphone.set_open(now, self.pipeline.wants_microphone());
        self.speaker = (!self.pipeline.is_silent()).then(|| self.speaker.unwrap_or(now));
    }
}
