//! A simulator, and terminals with a simulated microphone and loudspeaker.

use std::{
    collections::VecDeque,
    fs,
    net::SocketAddr,
    process,
    sync::{Arc, Mutex, Weak, mpsc::Receiver},
    thread,
    time::{Duration, Instant},
};

use epoc::{BurstStatistics, CallKind, Config, Event, Events, Floor, HostAudio, Number, Terminal};
use epoc_audio::pcm::{SAMPLE_RATE, millis};
use epoc_sim::{Action, Group, Scenario, Server, User};
use tempfile::NamedTempFile;

use crate::{
    melody::melody,
    process::{TIMEOUT, wait_until},
};

const TICK: Duration = Duration::from_millis(20);

pub(crate) struct TestServer {
    pub(crate) server: Server,
    events: Receiver<epoc_sim::Event>,
    ca_file: NamedTempFile,
}

pub(crate) struct Station {
    pub(crate) terminal: Terminal,
    pub(crate) events: Events,
    pub(crate) group: Number,
    sound: Arc<Mutex<Sound>>,
}

#[derive(Default)]
struct Sound {
    to_say: VecDeque<i16>,
    recording: Option<Vec<i16>>,
}

/// `groups` groups, each with `size` members who are in no other.
pub(crate) fn scenario(groups: usize, size: usize) -> Scenario {
    let number = |area: usize, last: usize| format!("{}{last}", 32820 + area).parse().unwrap();
    let members = |area| (0..size).map(move |member| number(area, 200 + member));
    let group = |area| Group {
        number: number(area, 900),
        name: format!("Group {area}"),
        members: Some(members(area).collect()),
    };
    Scenario {
        users: (0..groups).flat_map(members).map(|number| User::lab(number, "User")).collect(),
        groups: (0..groups).map(group).collect(),
        ..Scenario::default()
    }
}

/// A loopback address that is this process's own, so that a server can come back to its ports.
pub(crate) fn own_address() -> SocketAddr {
    let [_, high, middle, low] = process::id().to_be_bytes();
    ([127, 64 + high, middle, low], 15_060).into()
}

impl TestServer {
    pub(crate) fn start(scenario: Scenario, address: SocketAddr) -> Self {
        let (server, ca_file) =
            (Server::start(scenario, address).unwrap(), NamedTempFile::new().unwrap());
        fs::write(&ca_file, server.ca_pem()).unwrap();
        Self { events: server.events(), server, ca_file }
    }

    /// The configuration of the scenario's `index`th user, with no radio and no sound device.
    pub(crate) fn config(&self, index: usize) -> Config {
        let user = self.server.scenario().users[index].number;
        let text = self.server.terminal_config(user, self.ca_file.path()).unwrap();
        let settings = [
            ("radio.link", ""),
            ("audio.input", "none"),
            ("audio.output", "none"),
            ("audio.tones", "false"),
            ("audio.processing", "false"),
        ];
        let set = |config: Config, (key, value)| config.set(key, value).unwrap();
        settings.into_iter().fold(Config::parse(&text).unwrap(), set)
    }

    /// The dispatcher calls the station's group, and the station joins.
    pub(crate) fn call(&self, station: &Station) {
        self.server.act(Action::Call { group: station.group, kind: CallKind::Normal }).unwrap();
        station.expect("the call", |event| matches!(event, Event::CallStarted { .. }));
    }

    /// Returns what the station's loudspeaker plays when the dispatcher sends the melody.
    pub(crate) fn talk_to(&self, station: &Station) -> (Vec<i16>, BurstStatistics) {
        station.sound.lock().unwrap().recording = Some(Vec::new());
        self.server.act(Action::Talk { group: station.group, pcm: melody(), ms: 0 }).unwrap();
        let statistics = station.hear();
        // The burst's end is still in the loudspeaker's buffer, which grows on a busy machine.
        thread::sleep(Duration::from_millis(500));
        (station.sound.lock().unwrap().recording.take().unwrap(), statistics)
    }

    /// Returns what the dispatcher hears when the station sends the melody.
    pub(crate) fn listen_to(&self, station: &Station) -> Vec<i16> {
        self.events.try_iter().for_each(drop);
        station.talk(&melody());
        let speaker = station.terminal.status().number;
        loop {
            match self.events.recv_timeout(TIMEOUT).expect("the dispatcher hears a burst") {
                epoc_sim::Event::Heard { talker, speech, .. } if talker == speaker => {
                    return speech.0;
                }
                _ => {}
            }
        }
    }
}

impl Station {
    /// Returns once it has registered and has its directory.
    pub(crate) fn start(config: Config) -> Self {
        let config = config.set("audio.input", "default").unwrap();
        let config = config.set("audio.output", "default").unwrap();
        let (audio, sound) = (HostAudio::new(SAMPLE_RATE).unwrap(), Arc::default());
        let (microphone, loudspeaker) = (audio.microphone(), audio.loudspeaker());
        let theirs = Arc::downgrade(&sound);
        thread::spawn(move || run_sound_device(&theirs, &microphone, &loudspeaker));
        let (terminal, events) = Terminal::builder(config).host_audio(audio).start().unwrap();
        let station = Self { group: terminal.status().group.unwrap(), terminal, events, sound };
        station.expect("its directory", |event| matches!(event, Event::DirectoryUpdated { .. }));
        station
    }

    /// Reads events up to the one that is `wanted`.
    #[track_caller]
    pub(crate) fn expect(&self, what: &str, wanted: impl Fn(&Event) -> bool) -> Event {
        let (deadline, mut passed) = (Instant::now() + TIMEOUT, Vec::new());
        loop {
            match self.events.next_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(event) if wanted(&event) => return event,
                Ok(event) => passed.push(event),
                Err(_) => {
                    panic!("{:?} timed out waiting for {what}, and got {passed:#?}", self.terminal)
                }
            }
        }
    }

    /// Holds the key until all of `speech` is said, and returns when the floor is free again.
    pub(crate) fn talk(&self, speech: &[i16]) {
        self.sound.lock().unwrap().to_say.extend(speech);
        self.terminal.press().unwrap();
        self.expect("the floor", |event| matches!(event, Event::Floor(Floor::Granted { .. })));
        wait_until("all is said", || self.sound.lock().unwrap().to_say.is_empty());
        self.terminal.release().unwrap();
        self.expect("a free floor", |event| *event == Event::Floor(Floor::Idle));
    }

    /// Waits until a burst has been played to its end.
    pub(crate) fn hear(&self) -> BurstStatistics {
        match self.expect("a burst", |event| matches!(event, Event::Heard(_))) {
            Event::Heard(statistics) => statistics,
            _ => unreachable!(),
        }
    }
}

/// Simulates the host's sound device, until the station is dropped.
fn run_sound_device(
    sound: &Weak<Mutex<Sound>>,
    microphone: &epoc::HostMicrophone,
    loudspeaker: &epoc::HostLoudspeaker,
) {
    let mut next = Instant::now();
    while let Some(sound) = sound.upgrade() {
        let (mut sound, mut block) = (sound.lock().unwrap(), [0; millis(20)]);
        block.iter_mut().zip(&sound.to_say).for_each(|(slot, &sample)| *slot = sample);
        let said = microphone.push(&block).min(sound.to_say.len());
        sound.to_say.drain(..said);
        loudspeaker.pull(&mut block);
        sound.recording.iter_mut().for_each(|recording| recording.extend(block));
        drop(sound);
        // After a stall the clock does not catch up, since that would drain the loudspeaker's buffer.
        next = (next + TICK).max(Instant::now() + TICK / 2);
        thread::sleep(next.saturating_duration_since(Instant::now()));
    }
}
