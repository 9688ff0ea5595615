//! What the user and the host ask of the terminal.

use std::time::{Duration, Instant, SystemTime};

use epoc_wire::{
    CallKind, Number,
    location::{Cell, Position},
    message::Content,
};

use crate::{
    bearer::BearerService,
    bearers::Bearers,
    call::Teardown,
    directory,
    engine::Engine,
    error::CommandError,
    event::{Bearer, Network},
    settings::BearerMode,
    stored::ControlState,
};

/// How long closing waits for speech that is still being sent.
const DRAIN_TIME: Duration = Duration::from_secs(1);

type Result<T = ()> = std::result::Result<T, CommandError>;

impl Engine {
    /// The talk key has gone down.
    pub fn press(&mut self, now: Instant) -> Result {
        self.command(now, |this| {
            this.check_active()
                .and_then(|()| this.calls.press(&mut this.cx, &mut this.bearers))
                .inspect_err(|error| this.calls.deny_press(&mut this.cx, error))
        })
    }

    /// The talk key has come up.
    pub fn release(&mut self, now: Instant) -> Result {
        self.command(now, |this| {
            this.calls.release(&mut this.cx, &mut this.bearers);
            Ok(())
        })
    }

    /// Sends our last burst again, under a floor request of its own.
    pub fn send_again(&mut self, now: Instant) -> Result {
        self.command(now, |this| {
            this.check_active()?;
            this.calls.send_again(&mut this.cx, &mut this.bearers)
        })
    }

    /// Sets up or joins a call without asking for the floor, leaving any other.
    pub fn call(&mut self, now: Instant, group: Option<Number>, kind: CallKind) -> Result {
        self.command(now, |this| {
            this.check_active()?;
            this.calls.call(&mut this.cx, &mut this.bearers, group, kind)?;
            if kind == CallKind::Emergency {
                this.location.begin_emergency(&mut this.cx, &mut this.bearers);
            }
            Ok(())
        })
    }

    /// Ends the call for everyone.
    pub fn hang_up(&mut self, now: Instant) -> Result {
        self.command(now, |this| {
            this.calls.tear_down(&mut this.cx, &mut this.bearers, Teardown::HangUp)
        })
    }

    /// Leaves the call.
    pub fn leave(&mut self, now: Instant) -> Result {
        self.command(now, |this| {
            this.calls.tear_down(&mut this.cx, &mut this.bearers, Teardown::Leave)
        })
    }

    /// Changes the working group.
    pub fn select_group(&mut self, now: Instant, group: Number) -> Result {
        self.command(now, |this| {
            this.check_alive()?;
            directory::select_group(&mut this.cx, &mut this.bearers, Some(group));
            Ok(())
        })
    }

    /// Puts a message in the outbox, and returns its id.
    pub fn send(&mut self, now: Instant, to: Number, content: Content) -> Result<u64> {
        self.command(now, |this| {
            this.check_active()?;
            let Bearers { radio, failover, .. } = &this.bearers;
            let can_ever_go =
                |message: &_| failover.allows(Bearer::Cellular) || radio.can_send(message);
            this.sender.queue(&mut this.cx, to, content, can_ever_go)
        })
    }

    /// Takes a fix from the time `taken`. `wall` is `now` on the wall clock.
    pub fn set_position(
        &mut self,
        now: Instant,
        wall: SystemTime,
        position: Position,
        taken: SystemTime,
    ) -> Result {
        self.command(now, |this| {
            position.check()?;
            this.cx.wall_anchor = (this.cx.now, wall);
            this.location.set_fix(&mut this.cx, position, taken);
            Ok(())
        })
    }

    /// Takes the serving cell, or `None` if there is none.
    pub fn set_cell(&mut self, now: Instant, cell: Option<Cell>) -> Result {
        self.command(now, |this| {
            this.location.cell = cell;
            Ok(())
        })
    }

    /// The host's network has changed.
    pub fn set_network(&mut self, now: Instant, network: Network) -> Result {
        self.command(now, |this| {
            this.bearers.cellular.set_network(&mut this.cx, network);
            this.location.with_stream(|uplink| uplink.check(this.cx.now));
            Ok(())
        })
    }

    /// Changes how the bearer is chosen.
    pub fn set_bearer_mode(&mut self, now: Instant, mode: BearerMode) -> Result {
        self.command(now, |this| match mode {
            BearerMode::RadioOnly | BearerMode::PreferRadio if !this.cx.settings.has_radio => {
                Err(CommandError::NoSuchBearer(Bearer::Radio))
            }
            _ if mode != BearerMode::RadioOnly && this.cx.settings.host.is_empty() => {
                Err(CommandError::NoSuchBearer(Bearer::Cellular))
            }
            _ => {
                this.bearers.failover.set_mode(mode);
                Ok(())
            }
        })
    }

    /// Registers again now, even after a failure that is not retried.
    pub fn register(&mut self, now: Instant) -> Result {
        self.command(now, |this| {
            this.check_alive()?;
            this.bearers.cellular.register(&mut this.cx);
            this.bearers.radio.register(&mut this.cx);
            this.location.with_stream(|uplink| uplink.check(this.cx.now));
            Ok(())
        })
    }

    /// Leaves any call, de-registers, and tries once more to store what could not be stored.
    /// [`is_closed`](Self::is_closed) says when that is done.
    pub fn close(&mut self, now: Instant) {
        self.step(now, |this| {
            this.closing.get_or_insert(this.cx.after(DRAIN_TIME));
            this.cx.writes.retry(&mut this.cx.outputs);
            this.directory.publish_pending(&mut this.cx);
            // It is not an error here if there is no call.
            let _ = this.calls.tear_down(&mut this.cx, &mut this.bearers, Teardown::Leave);
        });
    }

    /// Whether closing has nothing more to wait for.
    pub fn is_closed(&self) -> bool {
        self.closing.is_some()
            && self.calls.is_idle()
            && self.bearers.cellular.has_left()
            && self.location.has_left()
            && self.cx.writes.is_idle()
    }

    /// Runs the timers first, so that a command after a long suspend sees the present state.
    fn command<T>(
        &mut self,
        now: Instant,
        command: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.closing.is_some() {
            return Err(CommandError::Closed);
        }
        if self.poll_timeout().is_some_and(|due| due <= now) {
            self.handle_timeout(now);
        }
        self.step(now, command)
    }

    fn check_alive(&self) -> Result {
        match self.cx.control {
            ControlState::Killed => Err(CommandError::Killed),
            _ => Ok(()),
        }
    }

    /// Refuses if the terminal is stunned or killed.
    pub fn check_active(&self) -> Result {
        match self.cx.control {
            ControlState::Stunned => Err(CommandError::Stunned),
            _ => self.check_alive(),
        }
    }
}
