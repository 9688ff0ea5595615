//! Waiting, the simulator's dispatcher, and a terminal with sound.

use std::{
    fmt::Debug,
    fs::OpenOptions,
    io::Write,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::{Duration, Instant},
};

use epoc::{
    AudioRequest, Builder, Config, Event, HostAudio, HostLoudspeaker, HostMicrophone, Number,
    Terminal,
};

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

pub const ALPHA: &str = "32820200";
pub const BRAVO: &str = "32820201";
pub const CHARLIE: &str = "32820202";
pub const DELTA: &str = "32820203";
pub const TEAM: &str = "32820900";
pub const EVERYONE: &str = "32820901";
pub const DISPATCHER: &str = "328100";

/// Only a failing run waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(90);

pub fn number(digits: &str) -> Number {
    digits.parse().expect("a number")
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Items from another thread. They may be taken in any order, each one once.
#[derive(Clone)]
pub struct Inbox<T>(Arc<Mutex<Vec<T>>>);

impl<T: Clone + Debug> Inbox<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn add(&self, item: T) {
        self.0.lock().expect("no panic").push(item);
    }

    #[track_caller]
    pub fn take<R>(&self, pick: impl Fn(T) -> Option<R>) -> R {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let mut items = self.0.lock().expect("no panic");
            let found = items.iter().enumerate().find_map(|(at, it)| Some((at, pick(it.clone())?)));
            if let Some((at, picked)) = found {
                items.remove(at);
                return picked;
            }
            assert!(Instant::now() < deadline, "it never came; these did: {items:?}");
            drop(items);
            thread::sleep(Duration::from_millis(5));
        }
    }
}

/// Waits for an item that matches the pattern, and gives the value after `=>`.
macro_rules! take {
    ($inbox:expr, $pattern:pat $(if $guard:expr)? $(=> $value:expr)?) => {
        $inbox.take(|item| match item {
            $pattern $(if $guard)? => Some(($($value)?)),
            _ => None,
        })
    };
}
pub(crate) use take;

/// Gives the simulator an action, in JSON with ' for ".
pub fn dispatch(action: &str) -> Outcome {
    let line = action.replace('\'', "\"") + "\n";
    Ok(OpenOptions::new().write(true).open("actions")?.write_all(line.as_bytes())?)
}

/// Sound passes unchanged through the host's devices, with no tones added.
pub fn with_host_audio(config: Config) -> Outcome<Config> {
    Ok(config
        .set("audio.input", "default")?
        .set("audio.output", "default")?
        .set("audio.tones", false)?
        .set("audio.processing", false)?)
}

/// The simulator's file for this user. With one bearer, a slow machine cannot cause a failover.
pub fn cellular_config(user: &str) -> Outcome<Config> {
    with_host_audio(Config::load(format!("{user}.toml"))?.set("radio.mode", "cellular_only")?)
}

/// A terminal whose microphone hears a tone, and whose loudspeaker counts loud frames.
pub struct Handset {
    pub terminal: Terminal,
    pub events: Inbox<Event>,
    pub requests: Inbox<AudioRequest>,
    loud_frames: Arc<AtomicUsize>,
    running: Arc<AtomicBool>,
}

impl Handset {
    pub fn start(builder: Builder) -> Outcome<Self> {
        let (events, requests) = (Inbox::new(), Inbox::new());
        let (event_sink, request_sink) = (events.clone(), requests.clone());
        let audio = HostAudio::new(8000)?.on_request(move |request| {
            request_sink.add(request);
            Ok(())
        });
        let microphone: HostMicrophone = audio.microphone();
        let loudspeaker: HostLoudspeaker = audio.loudspeaker();
        let (terminal, stream) = builder.host_audio(audio).start()?;
        thread::spawn(move || stream.for_each(|event| event_sink.add(event)));

        let loud_frames = Arc::new(AtomicUsize::new(0));
        let running = Arc::new(AtomicBool::new(true));
        let (count, is_running) = (loud_frames.clone(), running.clone());
        thread::spawn(move || {
            let tone: [i16; 160] = std::array::from_fn(|at| if at % 16 < 8 { 8000 } else { -8000 });
            let (mut played, mut due) = ([0; 160], Instant::now());
            while is_running.load(SeqCst) {
                microphone.push(&tone);
                if loudspeaker.pull(&mut played) > 0 && played.iter().any(|&it| it > 2000) {
                    count.fetch_add(1, SeqCst);
                }
                due += Duration::from_millis(20);
                thread::sleep(due.saturating_duration_since(Instant::now()));
            }
        });
        Ok(Self { terminal, events, requests, loud_frames, running })
    }

    pub fn loud_frames(&self) -> usize {
        self.loud_frames.load(SeqCst)
    }
}

impl Drop for Handset {
    fn drop(&mut self) {
        self.terminal.close();
        self.running.store(false, SeqCst);
    }
}
