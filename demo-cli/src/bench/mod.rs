//! Terminals that a program operates instead of a person, for `demo`, `measure` and `doctor`.

pub(crate) mod inbox;
pub(crate) mod sound;
mod storage;
mod timing;

use epoc::{Builder, Config, ConfigError, Event, Number, Terminal};

use self::{
    inbox::Inbox,
    sound::{Headset, VirtualSoundDevice},
};
pub(crate) use self::{storage::restricted_storage, timing::Time};
use crate::failure::Failure;

/// A terminal, with its events and a virtual headset.
pub(crate) struct TestTerminal {
    pub(crate) name: String,
    pub(crate) number: Number,
    pub(crate) terminal: Terminal,
    pub(crate) events: Inbox<Event>,
    pub(crate) headset: Headset,
}

impl TestTerminal {
    pub(crate) fn start(
        name: &str,
        builder: Builder,
        sound_device: &VirtualSoundDevice,
    ) -> Result<Self, Failure> {
        let (headset, audio) = sound_device.add_headset();
        let (terminal, events) = builder.host_audio(audio).start()?;
        let (number, events) = (terminal.status().number, Inbox::new(name, events)?);
        Ok(Self { name: name.into(), number, terminal, events, headset })
    }
}

/// A user's configuration, with a [`TestTerminal`]'s headset in place of its own devices and files.
pub(crate) fn with_headset(config: Config) -> Result<Config, ConfigError> {
    config
        .set("audio.input", "default")?
        .set("audio.output", "default")?
        .set("audio.host_activates", false)
}
