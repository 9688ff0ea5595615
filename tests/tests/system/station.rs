//! A registered terminal, and its events.

use std::{
    fs,
    net::Ipv4Addr,
    path::Path,
    time::{Duration, Instant},
};

use epoc::{Config, Event, Events, Terminal};
use epoc_sim::{Scenario, Server};

/// The timeout of every wait. It is long enough for a busy machine.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) fn serve(scenario: Scenario) -> Server {
    Server::start(scenario, (Ipv4Addr::LOCALHOST, 0).into()).unwrap()
}

pub(crate) struct Station {
    pub(crate) terminal: Terminal,
    events: Events,
}

impl Station {
    /// Registers the scenario's `user`th user over cellular alone. `audio` is the rest of `[audio]`,
    /// whose paths start at `folder`.
    pub(crate) fn register(server: &Server, user: usize, folder: &Path, audio: &str) -> Self {
        let (number, file) =
            (server.scenario().users[user].number, folder.join(format!("{user}.toml")));
        fs::write(folder.join("ca.pem"), server.ca_pem()).unwrap();
        let account = server.terminal_config(number, "ca.pem").unwrap();
        let storage = format!("[storage]\ndir = 'state-{user}'");
        fs::write(
            &file,
            format!("{account}{storage}\n[audio]\ntones = false\nprocessing = false\n{audio}"),
        )
        .unwrap();
        let config = Config::load(file).unwrap().set("radio.link", "").unwrap();
        let (terminal, events) = Terminal::start(config).unwrap();
        let station = Self { terminal, events };
        station.expect(|event| matches!(event, Event::Bearer { bearer: Some(_), .. }));
        station
    }

    /// Skips to the first event that is `wanted`.
    #[track_caller]
    pub(crate) fn expect(&self, wanted: impl Fn(&Event) -> bool) -> Event {
        let (deadline, mut skipped) = (Instant::now() + TIMEOUT, Vec::new());
        while let Ok(event) =
            self.events.next_timeout(deadline.saturating_duration_since(Instant::now()))
        {
            if wanted(&event) {
                return event;
            }
            skipped.push(event);
        }
        panic!("the event did not come, only {skipped:#?}");
    }
}
