//! A [`Simulator`] on real sockets and a thread of its own.

use std::{
    hash::{BuildHasher, RandomState},
    io,
    net::SocketAddr,
    path::Path,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, SyncSender},
    },
    thread::{self, JoinHandle},
    time::Instant,
};

use epoc_wire::Number;
use mio::Waker;

use self::{runner::Runner, sockets::Sockets};
use crate::{
    Action, ActionError, Addresses, Event, Scenario, ScenarioError, Simulator, event::MAX_EVENTS,
};

mod https;
mod modem;
mod runner;
mod sockets;

/// A running simulator. It stops when dropped.
#[derive(Debug)]
pub struct Server {
    shared: Arc<Mutex<Shared>>,
    waker: Waker,
    thread: Option<JoinHandle<()>>,
    scenario: Scenario,
    addresses: Addresses,
    radio_address: SocketAddr,
    ca_pem: String,
}

/// Why a [`Server`] did not start.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum ServerError {
    #[error(transparent)]
    Scenario(#[from] ScenarioError),
    #[error(
        "{0} cannot be given to terminals: name one address of this machine, such as 127.0.0.1"
    )]
    Unspecified(SocketAddr),
    #[error("cannot listen on {address} ({error}): choose another address, or port 0 for any")]
    Bind { address: SocketAddr, error: io::Error },
    #[error("cannot make the HTTPS certificate: {0}")]
    Certificate(String),
    #[error("cannot start the simulator: {0}")]
    Io(#[from] io::Error),
}

#[derive(Debug)]
struct Shared {
    simulator: Simulator,
    subscribers: Vec<SyncSender<Event>>,
    stopped: bool,
}

impl Server {
    /// Starts with SIP on `bind`, such as `127.0.0.1:0`. With port 0, every port is a free one;
    /// otherwise HTTPS, the radio link, RTP, floor control and location follow it at +1 (TCP),
    /// +2 (TCP), +2, +3 and +4.
    pub fn start(scenario: Scenario, bind: SocketAddr) -> Result<Self, ServerError> {
        scenario.check()?;
        let sockets = Sockets::bind(bind)?;
        let (addresses, radio_address) = (sockets.addresses()?, sockets.radio.local_addr()?);
        let (tls, ca_pem) = https::configure(bind.ip())
            .map_err(|error| ServerError::Certificate(error.to_string()))?;
        // The seed is random: if a restarted server reused its identifiers, a terminal would treat
        // its requests as retransmissions.
        let seed = RandomState::new().hash_one(bind);
        let simulator = Simulator::new(scenario.clone(), addresses.clone(), seed, Instant::now())?;
        let shared = Shared { simulator, subscribers: Vec::new(), stopped: false };
        let shared = Arc::new(Mutex::new(shared));
        let (runner, waker) = Runner::new(sockets, tls, &scenario)?;
        let thread = thread::Builder::new().name("epoc-sim".into()).spawn({
            let shared = shared.clone();
            move || runner.run(&shared)
        })?;
        Ok(Self { shared, waker, thread: Some(thread), scenario, addresses, radio_address, ca_pem })
    }

    /// Its UDP ports and the URL of its HTTPS server.
    pub fn addresses(&self) -> &Addresses {
        &self.addresses
    }

    /// Where each TCP connection is one radio module.
    pub fn radio_address(&self) -> SocketAddr {
        self.radio_address
    }

    /// The certificate of the CA that signed the HTTPS certificate. Each start creates a new CA.
    pub fn ca_pem(&self) -> &str {
        &self.ca_pem
    }

    /// What it was started with.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// Begins an action.
    pub fn act(&self, action: Action) -> Result<(), ActionError> {
        let mut shared = lock(&self.shared);
        if shared.stopped {
            return Err(ActionError::Stopped);
        }
        shared.simulator.act(Instant::now(), action)?;
        self.waker.wake().map_err(|_| ActionError::Stopped)
    }

    /// A receiver of the server's events, which closes when the server stops. The first receiver
    /// also gets the earlier events. A receiver that falls 16,384 events behind misses some.
    pub fn events(&self) -> Receiver<Event> {
        let (sender, receiver) = mpsc::sync_channel(MAX_EVENTS);
        let mut shared = lock(&self.shared);
        if !shared.stopped {
            shared.subscribers.push(sender);
            shared.publish();
        }
        receiver
    }

    /// Queries the simulator, for example for who is registered. The simulator is paused meanwhile.
    pub fn inspect<T>(&self, query: impl FnOnce(&Simulator) -> T) -> T {
        query(&lock(&self.shared).simulator)
    }

    /// Every user's valid fixes, as a GeoJSON `FeatureCollection`.
    pub fn geojson(&self) -> String {
        self.inspect(Simulator::geojson)
    }

    /// A terminal's configuration for this user, as TOML with the tables `[account]`, `[server]`,
    /// `[security]` and `[radio]`. The caller writes [`ca_pem`](Self::ca_pem) to `ca_file`.
    pub fn terminal_config(
        &self,
        user: Number,
        ca_file: impl AsRef<Path>,
    ) -> Result<String, ActionError> {
        let subscriber = self.scenario.user(user).ok_or(ActionError::NoSuchUser(user))?;
        let mut groups = self.scenario.groups.iter();
        let group = groups.find(|it| it.members.as_ref().is_none_or(|all| all.contains(&user)));
        let line = |key: &str, value: Option<String>| {
            value
                .map(|value| format!("{key} = {}\n", toml::Value::String(value)))
                .unwrap_or_default()
        };
        let is_draft = self.scenario.dialect == epoc_wire::Dialect::Etoc;
        let floor = Some(self.scenario.floor_protocol).filter(|&it| it != Default::default());
        Ok([
            "[account]\n".to_owned(),
            line("number", Some(user.to_string())),
            line("password", subscriber.password.clone().map(|password| password.0)),
            line("imsi", Some(format!("00101{:0>10.10}", user.as_str()))),
            line("imei", Some(format!("{:0>15.15}", user.as_str()))),
            line("group", group.map(|group| group.number.to_string())),
            "\n[server]\n".to_owned(),
            line("address", Some(self.addresses.sip.to_string())),
            line("floor_protocol", floor.map(|floor| floor.sdp_name().to_lowercase())),
            line("config_url", self.addresses.config_url.clone()),
            line("ca_file", Some(ca_file.as_ref().display().to_string())),
            line("dialect", is_draft.then(|| "etoc".to_owned())),
            "\n[security]\n".to_owned(),
            line("key", subscriber.key.clone().map(|key| key.0)),
            "\n[radio]\n".to_owned(),
            line("link", Some(format!("tcp:{}", self.radio_address))),
        ]
        .concat())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        lock(&self.shared).stopped = true;
        if let Some(thread) = self.thread.take().filter(|_| self.waker.wake().is_ok()) {
            _ = thread.join();
        }
    }
}

impl Shared {
    /// Events wait in the simulator until someone listens.
    fn publish(&mut self) {
        while !self.subscribers.is_empty()
            && let Some(event) = self.simulator.poll_event()
        {
            self.broadcast(&event);
        }
    }

    fn broadcast(&mut self, event: &Event) {
        let is_gone = |outcome| matches!(outcome, Err(mpsc::TrySendError::Disconnected(_)));
        self.subscribers.retain(|subscriber| !is_gone(subscriber.try_send(event.clone())));
    }
}

/// Ignores poisoning, because a query that panics cannot have changed the simulator.
fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
