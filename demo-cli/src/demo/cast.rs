//! The simulator and the three terminals.

use std::{fs, net::Ipv4Addr, path::Path, thread};

use epoc::{Config, Number, Terminal};
use epoc_sim::{Action, Scenario, Server, User};
use tempfile::NamedTempFile;

use super::{inbox::Inbox, recording::Recording, sound::SoundCard};
use crate::{bench::Member, capture::Recorder, failure::Failure};

pub(super) struct Cast {
    /// The talker, and the only one with a radio.
    pub(super) alpha: Member,
    pub(super) bravo: Member,
    /// The listener, who never presses the key and so hears no tones.
    pub(super) charlie: Member,
    pub(super) group: Number,
    pub(super) dispatcher: Number,
    /// What the network saw.
    pub(super) seen: Inbox<epoc_sim::Event>,
    server: Server,
    _sound_card: SoundCard,
}

impl Cast {
    pub(super) fn assemble(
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

        let sound_card = SoundCard::start()?;
        let Scenario { users, groups, dispatcher, .. } = server.scenario();
        let member = |user: &User, has_radio: bool| {
            let config = configure(&server, user, ca_file.path(), !recording.is_users)?;
            let config = if has_radio { config } else { config.set("radio.link", "")? };
            Member::start(&user.name, recorder.tap(Terminal::builder(config)), &sound_card)
        };
        Ok(Self {
            alpha: member(&users[0], true)?,
            bravo: member(&users[1], false)?,
            charlie: member(&users[2], false)?,
            group: groups[0].number,
            dispatcher: *dispatcher,
            seen: Inbox::new("the simulator", server.events().into_iter())?,
            server,
            _sound_card: sound_card,
        })
    }

    pub(super) fn act(&self, action: Action) -> Result<(), Failure> {
        Ok(self.server.act(action)?)
    }

    pub(super) fn clear_events(&self) {
        self.members().iter().for_each(|member| member.events.clear());
        self.seen.clear();
    }

    pub(super) fn dismiss(self) {
        // Alpha would otherwise wait for the answer to its de-registration.
        let (user, bearer) = (self.alpha.number, epoc_sim::Bearer::Cellular);
        let _ = self.act(Action::Coverage { user, bearer, up: true, signal: None });
        thread::scope(|scope| {
            for Member { terminal, .. } in self.members() {
                scope.spawn(|| terminal.close());
            }
        });
    }

    pub(super) fn members(&self) -> [&Member; 3] {
        [&self.alpha, &self.bravo, &self.charlie]
    }
}

fn configure(
    server: &Server,
    user: &User,
    ca_file: &Path,
    polish: bool,
) -> Result<Config, Failure> {
    Ok(Config::parse(&server.terminal_config(user.number, ca_file)?)?
        .set("security.require_mutual", true)?
        .set("audio.processing", polish)?
        .set("audio.tones", polish)?)
}
