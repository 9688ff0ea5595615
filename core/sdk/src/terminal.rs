use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use epoc_engine::Engine;

use crate::{
    BearerMode, CallKind, Cell, CommandError, Content, Directory, Levels, Network, Number,
    Position, Status, driver::Running,
};

/// A push-to-talk terminal. Cheap to clone, and usable from any thread.
///
/// Commands return at once. An error means that nothing was done; otherwise
/// [`Events`](crate::Events) report the result. Dropping the last clone [closes](Self::close) the
/// terminal.
#[derive(Clone)]
pub struct Terminal(Arc<Running>);

impl Terminal {
    pub(crate) fn new(running: Running) -> Self {
        Self(Arc::new(running))
    }

    /// Presses the talk key: the microphone opens, and the floor is requested.
    ///
    /// With no call, it calls the working group. What is said before the grant is sent after it.
    pub fn press(&self) -> Result<(), CommandError> {
        self.0.command(Engine::press)
    }

    /// Releases the talk key. The floor is released after the remaining speech has been sent.
    pub fn release(&self) -> Result<(), CommandError> {
        self.0.command(Engine::release)
    }

    /// Sends our last burst again, to the same group, under a floor request of its own.
    ///
    /// Offer this after a [`Spoken`](crate::Event::Spoken) event that says `incomplete`. The last
    /// minute of the burst is kept, in memory only.
    pub fn send_again(&self) -> Result<(), CommandError> {
        self.0.command(Engine::send_again)
    }

    /// Sets up or joins a call without asking for the floor, leaving any other.
    ///
    /// `None` is the working group. An emergency call sends our position too.
    pub fn call(&self, group: Option<Number>, kind: CallKind) -> Result<(), CommandError> {
        self.0.command(|engine, now| engine.call(now, group, kind))
    }

    /// Ends the call for everyone, if the network allows it.
    pub fn hang_up(&self) -> Result<(), CommandError> {
        self.0.command(Engine::hang_up)
    }

    /// Leaves the call, which goes on without us.
    pub fn leave(&self) -> Result<(), CommandError> {
        self.0.command(Engine::leave)
    }

    /// Changes the working group. A call in progress goes on until it ends or we [`leave`](Self::leave).
    pub fn select_group(&self, group: Number) -> Result<(), CommandError> {
        self.0.command(|engine, now| engine.select_group(now, group))
    }

    /// Sends a text of up to 350 characters to a person or a group, now or once there is a network.
    ///
    /// Returns the id that its [`MessageSent`](crate::Event::MessageSent) or
    /// [`MessageFailed`](crate::Event::MessageFailed) will carry. It outlives a restart from
    /// [`MessageQueued`](crate::Event::MessageQueued) on.
    pub fn send_text(&self, to: Number, text: &str) -> Result<u64, CommandError> {
        self.0.command(|engine, now| engine.send(now, to, Content::Text(text.to_owned())))
    }

    /// Sends a status code, as [`send_text`](Self::send_text) does a text.
    pub fn send_status(&self, to: Number, code: u16) -> Result<u64, CommandError> {
        self.0.command(|engine, now| engine.send(now, to, Content::Status(code)))
    }

    /// Supplies a position fix taken now. The network decides when it is reported.
    pub fn set_position(&self, position: Position) -> Result<(), CommandError> {
        self.set_position_at(position, SystemTime::now())
    }

    /// Supplies a position fix taken earlier, such as the system's last known one.
    pub fn set_position_at(
        &self,
        position: Position,
        taken: SystemTime,
    ) -> Result<(), CommandError> {
        self.0.command(|engine, now| engine.set_position(now, SystemTime::now(), position, taken))
    }

    /// Names the serving cell, or with `None` says that there is none. Only B-TrunC reports carry it.
    pub fn set_cell(&self, cell: Option<Cell>) -> Result<(), CommandError> {
        self.0.command(|engine, now| engine.set_cell(now, cell))
    }

    /// Reports that the host's network has changed. The terminal at once registers again, or
    /// switches to the radio.
    pub fn set_network(&self, network: Network) -> Result<(), CommandError> {
        self.0.command(|engine, now| engine.set_network(now, network))
    }

    /// Changes how the terminal chooses between cellular and the radio.
    pub fn set_bearer_mode(&self, mode: BearerMode) -> Result<(), CommandError> {
        self.0.command(|engine, now| engine.set_bearer_mode(now, mode))
    }

    /// Registers again now. This is needed only after the network has rejected the registration
    /// permanently, or de-registered the terminal.
    pub fn register(&self) -> Result<(), CommandError> {
        self.0.command(Engine::register)
    }

    /// Sets the loudspeaker's gain, from 0 to 4. At 1 the level is unchanged.
    pub fn set_volume(&self, volume: f32) -> Result<(), CommandError> {
        if !(0.0..=4.0).contains(&volume) {
            return Err(CommandError::Volume);
        }
        self.0.with_voice(|voice| voice.set_volume(volume))
    }

    /// Replays a received burst: 0 is the last. If that burst is not kept, an error event says so.
    pub fn replay(&self, back: usize) -> Result<(), CommandError> {
        self.0.command(|engine, _| engine.check_active())?;
        self.0.with_voice(|voice| voice.replay(back))
    }

    /// With `audio.host_activates`, says whether the microphone and the loudspeaker may be open.
    pub fn set_audio_active(&self, active: bool) -> Result<(), CommandError> {
        self.0.with_voice(|voice| voice.set_active(active))
    }

    /// Replaces the sockets that died and handles the timers that expired while the system slept,
    /// and returns how long it may sleep now.
    ///
    /// A host whose system suspends sets an alarm for that time, and calls this again.
    pub fn wake(&self) -> Option<Duration> {
        self.0.wake()
    }

    /// The terminal's current status.
    pub fn status(&self) -> Status {
        self.0.status()
    }

    /// The groups, contacts and status texts as they are now.
    pub fn directory(&self) -> Directory {
        Directory(self.0.read(Engine::directory).flatten().unwrap_or_default())
    }

    /// What level meters should show.
    pub fn levels(&self) -> Levels {
        self.0.with_voice(|voice| voice.levels()).unwrap_or_default()
    }

    /// Leaves any call, de-registers, and frees every thread and socket.
    ///
    /// It waits at most 2 s for the server. Messages that have not been sent stay in the outbox.
    pub fn close(&self) {
        self.0.close();
    }
}

impl fmt::Debug for Terminal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Terminal").field(&self.status().number).finish()
    }
}
