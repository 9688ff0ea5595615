//! The terminal under test, through the public API alone.

use std::{net::SocketAddr, ops::Deref, thread, time::Instant};

use epoc::{Config, Events, Number, Terminal};
use serde_json::Value;

use crate::program::{TIMEOUT, free_address};

pub(crate) const US: &str = "32820200";
pub(crate) const PEER: &str = "32820201";
pub(crate) const GROUP: &str = "32820900";
pub(crate) const PASSWORD: &str = "secret";
pub(crate) const IMSI: &str = "460001234567890";
pub(crate) const IMEI: &str = "860000000000001";

/// Waits for an event, named as in `epoc run --json`, that has at least these fields.
macro_rules! expect_event {
    ($handset:expr, $event:literal $(, $field:ident = $value:expr)*) => {
        $handset.expect(&serde_json::json!({ "event": $event $(, stringify!($field): $value)* }))
    };
}
pub(crate) use expect_event;

pub(crate) struct Handset {
    /// The address of its SIP socket.
    pub(crate) address: SocketAddr,
    terminal: Terminal,
    events: Events,
    /// Events that no expectation has matched yet.
    unmatched: Vec<Value>,
}

impl Handset {
    /// `settings` add to, or replace, those of a plain terminal with no sound.
    pub(crate) fn start(server: SocketAddr, settings: &[(&str, &str)]) -> Self {
        let address = free_address();
        let port = address.port().to_string();
        let plain = [
            ("account.password", PASSWORD),
            ("account.imsi", IMSI),
            ("account.imei", IMEI),
            ("account.group", GROUP),
            ("server.local_port", &port),
            ("audio.input", "none"),
            ("audio.output", "none"),
            ("audio.tones", "false"),
            ("audio.processing", "false"),
        ];
        let mut config = Config::new(US, &server.to_string()).unwrap();
        for &(key, value) in plain.iter().chain(settings) {
            config = config.set(key, value).unwrap();
        }
        let (terminal, events) = Terminal::start(config).unwrap();
        Self { address, terminal, events, unmatched: Vec::new() }
    }

    /// Waits until it can call.
    pub(crate) fn online(mut self) -> Self {
        expect_event!(self, "bearer", bearer = "cellular");
        self
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, wanted: &Value) {
        self.take(wanted);
    }

    /// As [`expect`](Self::expect), and returns the whole event.
    #[track_caller]
    pub(crate) fn take(&mut self, wanted: &Value) -> Value {
        let fields = wanted.as_object().unwrap();
        let fits = |event: &Value| fields.iter().all(|(name, value)| event[name] == *value);
        let deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(index) = self.unmatched.iter().position(fits) {
                return self.unmatched.remove(index);
            }
            match self.events.next_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(event) => self.unmatched.push(serde_json::to_value(event).unwrap()),
                Err(error) => panic!("waited for {wanted}, but {error}"),
            }
        }
    }

    /// Whether an event of this name has come that was not expected.
    pub(crate) fn has_had(&mut self, name: &str) -> bool {
        self.drain_events();
        self.unmatched.iter().any(|event| event["event"] == name)
    }

    fn drain_events(&mut self) {
        while let Ok(event) = self.events.next_timeout(Default::default()) {
            self.unmatched.push(serde_json::to_value(event).unwrap());
        }
    }
}

impl Deref for Handset {
    type Target = Terminal;

    fn deref(&self) -> &Terminal {
        &self.terminal
    }
}

impl Drop for Handset {
    fn drop(&mut self) {
        if thread::panicking() {
            self.drain_events();
            eprintln!("--- the other events of the terminal at {}", self.address);
            self.unmatched.iter().for_each(|event| eprintln!("{event}"));
        }
    }
}

pub(crate) fn number(digits: &str) -> Number {
    digits.parse().unwrap()
}
