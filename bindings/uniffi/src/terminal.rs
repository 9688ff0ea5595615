//! The commands. `epoc::Terminal` explains each.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use epoc::{BearerMode, CallKind, Network, Number};

use crate::{
    Cell, Directory, EpocError, FfiConfig, FfiListener, FfiParts, LevelsMirror, Position,
    StatusMirror,
    convert::{ToHost, narrow},
    listener::Delivery,
};

/// A push-to-talk terminal, usable from any thread. Commands return at once.
#[derive(uniffi::Object)]
pub struct FfiTerminal {
    terminal: epoc::Terminal,
    delivery: Delivery,
}

#[uniffi::export]
impl FfiTerminal {
    /// Opens the stored state and begins to register. It does not wait for the network.
    #[uniffi::constructor]
    pub fn start(config: &FfiConfig, parts: FfiParts) -> Result<Self, EpocError> {
        let (terminal, events) = parts.builder(config)?.start()?;
        Ok(Self { terminal, delivery: Delivery::new(events) })
    }

    /// Gives every event since the start to `listener`. A terminal has one listener.
    pub fn listen(&self, listener: Arc<dyn FfiListener>) -> Result<(), EpocError> {
        self.delivery.start(listener)
    }

    pub fn press(&self) -> Result<(), EpocError> {
        Ok(self.terminal.press()?)
    }

    pub fn release(&self) -> Result<(), EpocError> {
        Ok(self.terminal.release()?)
    }

    pub fn send_again(&self) -> Result<(), EpocError> {
        Ok(self.terminal.send_again()?)
    }

    pub fn call(&self, group: Option<Number>, kind: CallKind) -> Result<(), EpocError> {
        Ok(self.terminal.call(group, kind)?)
    }

    pub fn hang_up(&self) -> Result<(), EpocError> {
        Ok(self.terminal.hang_up()?)
    }

    pub fn leave(&self) -> Result<(), EpocError> {
        Ok(self.terminal.leave()?)
    }

    pub fn select_group(&self, group: Number) -> Result<(), EpocError> {
        Ok(self.terminal.select_group(group)?)
    }

    pub fn send_text(&self, to: Number, text: &str) -> Result<i64, EpocError> {
        Ok(self.terminal.send_text(to, text)?.cast_signed())
    }

    pub fn send_status(&self, to: Number, code: i32) -> Result<i64, EpocError> {
        Ok(self.terminal.send_status(to, narrow("a status code", code)?)?.cast_signed())
    }

    /// Gives the terminal a fix taken `age` ago.
    pub fn set_position(&self, position: Position, age: Duration) -> Result<(), EpocError> {
        let taken = SystemTime::now().checked_sub(age).unwrap_or(SystemTime::UNIX_EPOCH);
        Ok(self.terminal.set_position_at(position.into(), taken)?)
    }

    pub fn set_cell(&self, cell: Option<Cell>) -> Result<(), EpocError> {
        Ok(self.terminal.set_cell(cell.map(TryInto::try_into).transpose()?)?)
    }

    pub fn set_network(&self, network: Network) -> Result<(), EpocError> {
        Ok(self.terminal.set_network(network)?)
    }

    pub fn set_bearer_mode(&self, mode: BearerMode) -> Result<(), EpocError> {
        Ok(self.terminal.set_bearer_mode(mode)?)
    }

    /// `Terminal::register`, renamed because `register` is a keyword in C.
    pub fn register_now(&self) -> Result<(), EpocError> {
        Ok(self.terminal.register()?)
    }

    pub fn set_volume(&self, volume: f32) -> Result<(), EpocError> {
        Ok(self.terminal.set_volume(volume)?)
    }

    pub fn replay(&self, back: i32) -> Result<(), EpocError> {
        Ok(self.terminal.replay(narrow("the count of bursts to go back", back)?)?)
    }

    pub fn set_audio_active(&self, active: bool) -> Result<(), EpocError> {
        Ok(self.terminal.set_audio_active(active)?)
    }

    pub fn wake(&self) -> Option<Duration> {
        self.terminal.wake()
    }

    pub fn status(&self) -> StatusMirror {
        self.terminal.status().to_host()
    }

    pub fn directory(&self) -> Directory {
        self.terminal.directory().into()
    }

    pub fn levels(&self) -> LevelsMirror {
        self.terminal.levels().to_host()
    }

    /// `Terminal::close`, renamed because UniFFI uses `close` in Kotlin. Freeing the object also closes it.
    ///
    /// It waits at most 2 s for the server, and half a second more for a listener that blocks.
    pub fn shut_down(&self) {
        self.terminal.close();
        self.delivery.finish();
    }
}
