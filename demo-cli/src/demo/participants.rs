//! The simulator and the three terminals.

use std::{fs, net::Ipv4Addr, path::Path, thread};

use epoc::{Config, Number, Terminal};
use epoc_sim::{Action, Scenario, Server, User};
use tempfile::NamedTempFile;

use super::{inbox::Inbox, recording::Recording, sound::VirtualSoundDevice};
use crate::{bench::TestTerminal, capture::Recorder, failure::Failure};

pub(super) struct Participants {
    /// The talker, and the only one with a radio.
    pub(super) alpha: TestTerminal,
    pub(super) bravo: TestTerminal,
    /// The listener, who never presses the key and so hears no tones.
    pub(super) charlie: TestTerminal,
    pub(super) group: Number,
    pub(super) dispatcher: Number,
    /// The simulator's events.
    pub(super) server_events: Inbox<epoc_sim::Event>,
    server: Server,
    _sound_device: VirtualSoundDevice,
}

impl Participants {
    pub(super) fn start(
        recording: &Recording,
        ca_file: NamedTempFile,
        recorder: &Recorder,
    ) -> Result<Self, Failure> {
        let mut scenario = Scenario::default();
        scenario.users.truncate(3);
        scenario.speak_time += 2 * recording.length();
        let server =
            Server::start(scenario, (Ipv4Addr::LOCALHOST, 0).into()).map_err(Failure::other)?;
        fs::write(&ca_file, server.ca_pem())?;

        let sound_device = VirtualSoundDevice::start()?;
        let Scenario { users, groups, dispatcher, .. } = server.scenario();
        let member = |user: &User, has_radio: bool| {
            let config = configure(&server, user, ca_file.path(), !recording.is_user_supplied)?;
            let config = if has_radio { config } else { config.set("radio.link", "")? };
            TestTerminal::start(&user.name, recorder.tap(Terminal::builder(config)), &sound_device)
        };
        Ok(Self {
            alpha: member(&users[0], true)?,
            bravo: member(&users[1], false)?,
            charlie: member(&users[2], false)?,
            group: groups[0].number,
            dispatcher: *dispatcher,
            server_events: Inbox::new("the simulator", server.events().into_iter())?,
            server,
            _sound_device: sound_device,
        })
    }

    pub(super) fn act(&self, action: Action) -> Result<(), Failure> {
        Ok(self.server.act(action)?)
    }

    pub(super) fn clear_events(&self) {
        self.members().iter().for_each(|member| member.events.clear());
        self.server_events.clear();
    }

    pub(super) fn close(self) {
        // Alpha would otherwise wait for the answer to its de-registration.
        let (user, bearer) = (self.alpha.number, epoc_sim::Bearer::Cellular);
        let _ = self.act(Action::Coverage { user, bearer, up: true, signal: None });
        thread::scope(|scope| {
            for TestTerminal { terminal, .. } in self.members() {
                scope.spawn(|| terminal.close());
            }
        });
    }

    pub(super) fn members(&self) -> [&TestTerminal; 3] {
        [&self.alpha, &self.bravo, &self.charlie]
    }
}

fn configure(
    server: &Server,
    user: &User,
    ca_file: &Path,
    with_processing: bool,
) -> Result<Config, Failure> {
    Ok(Config::parse(&server.terminal_config(user.number, ca_file)?)?
        .set("security.require_mutual", true)?
        .set("audio.processing", with_processing)?
        .set("audio.tones", with_processing)?)
}
