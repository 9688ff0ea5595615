//! Terminals that a program works in place of a person: for the demo, `measure` and `doctor`.

pub(crate) mod inbox;
pub(crate) mod sound;
mod storage;
mod timing;

use epoc::{Builder, Config, ConfigError, Event, Number, Terminal};

use self::{
    inbox::Inbox,
    sound::{Headset, SoundCard},
};
pub(crate) use self::{storage::borrow_state, timing::Time};
use crate::failure::Failure;

/// A terminal, with its events and a stand-in for its sound card.
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) number: Number,
    pub(crate) terminal: Terminal,
    pub(crate) events: Inbox<Event>,
    pub(crate) headset: Headset,
}

impl Member {
    pub(crate) fn start(
        name: &str,
        builder: Builder,
        sound_card: &SoundCard,
    ) -> Result<Self, Failure> {
        let (headset, audio) = sound_card.plug_in();
        let (terminal, events) = builder.host_audio(audio).start()?;
        let (number, events) = (terminal.status().number, Inbox::new(name, events)?);
        Ok(Self { name: name.into(), number, terminal, events, headset })
    }
}

/// A user's configuration, with a [`Member`]'s headset in place of its own devices and files.
pub(crate) fn with_headset(config: Config) -> Result<Config, ConfigError> {
    config
        .set("audio.input", "default")?
        .set("audio.output", "default")?
        .set("audio.host_activates", false)
}
