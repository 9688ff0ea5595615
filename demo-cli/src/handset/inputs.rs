//! Keys, signals, events and fixes, as one stream. Each source sleeps until it has something.

use std::{
    io,
    sync::mpsc::{self, Receiver, SyncSender},
    time::Instant,
};

use epoc::{Event, Events, Position, Terminal};
use ratatui::crossterm::event::{self, Event as Typed, KeyCode, KeyEvent, KeyModifiers};
use rustix::{
    event::{PollFd, PollFlags, poll},
    io::retry_on_intr,
};
use signal_hook::{
    consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP},
    iterator::Signals,
};

use crate::{
    console::spawn,
    position::{Feed, Playing},
};

/// With this many inputs unhandled, their sources wait.
pub(super) const BACKLOG: usize = 256;

pub(super) enum Input {
    Event(Event),
    Fix(Position),
    Key(KeyEvent),
    Paste(String),
    Resized,
    /// The keyboard is no longer ours, so the release of a key may never come.
    Away,
    /// Something else may have written on the screen, or changed its modes.
    Repaint,
    Quit,
    Broken(String),
}

/// Stamps each input with its time, since the talk key's rhythm matters.
#[derive(Clone)]
pub(super) struct Sender(SyncSender<(Instant, Input)>);

impl Sender {
    pub(super) fn send(&self, input: Input) {
        let _ = self.0.send((Instant::now(), input));
    }
}

/// Begins with the signals and the terminal's events.
pub(super) fn channel(events: Events) -> io::Result<(Sender, Receiver<(Instant, Input)>)> {
    let (sender, inputs) = mpsc::sync_channel(BACKLOG);
    let [sender, on_signal, on_event] = std::array::repeat(Sender(sender));
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGCONT])?;
    spawn("signals", move || {
        for signal in signals.forever() {
            match signal {
                // Suspended, the terminal would be off the air without anyone knowing.
                SIGTSTP => on_signal.send(Input::Away),
                SIGCONT => on_signal.send(Input::Repaint),
                _ => on_signal.send(Input::Quit),
            }
        }
    })?;
    spawn("events", move || events.for_each(|event| on_event.send(Input::Event(event))))?;
    Ok((sender, inputs))
}

/// Gives each fix to the terminal, and to the screen if it has moved.
pub(super) fn follow(feed: Feed, terminal: &Terminal, sender: &Sender) -> io::Result<Playing> {
    let (terminal, sender, mut shown) = (terminal.clone(), sender.clone(), None);
    feed.start(move |position| match terminal.set_position(position) {
        // Never waits: the feed is joined after the last input has been read.
        Ok(()) if shown != Some(position) => {
            shown =
                sender.0.try_send((Instant::now(), Input::Fix(position))).ok().and(Some(position));
        }
        Ok(()) => {}
        Err(error) => tracing::debug!(%error, "a fix was not taken"),
    })
}

/// The screen must be open, or keys would come a line at a time.
pub(super) fn read_keyboard(sender: Sender) -> io::Result<()> {
    let on_hang_up = sender.clone();
    // SIGHUP does not reach every process, and crossterm goes on reading a terminal that has gone.
    spawn("hang-up", move || {
        let stdin = io::stdin();
        let mut watched = [PollFd::new(&stdin, PollFlags::empty())];
        let _ = retry_on_intr(|| poll(&mut watched, None));
        if watched[0].revents().contains(PollFlags::HUP) {
            on_hang_up.send(Input::Quit);
        }
    })?;
    spawn("keyboard", move || {
        let _farewell = Farewell(sender.clone(), "the keyboard can no longer be read");
        while let Ok(typed) = event::read() {
            translate(typed).into_iter().for_each(|input| sender.send(input));
        }
    })?;
    Ok(())
}

/// Ends the handset when a thread that it cannot do without ends, even by a panic.
pub(super) struct Farewell(pub(super) Sender, pub(super) &'static str);

impl Drop for Farewell {
    fn drop(&mut self) {
        self.0.send(Input::Broken(self.1.into()));
    }
}

fn translate(typed: Typed) -> Option<Input> {
    Some(match typed {
        Typed::Key(key) if key.modifiers.contains(KeyModifiers::CONTROL) && key.is_press() => {
            match key.code {
                KeyCode::Char('c') => Input::Quit,
                KeyCode::Char('l') => Input::Repaint,
                _ => Input::Key(key),
            }
        }
        Typed::Key(key) => Input::Key(key),
        Typed::Paste(text) => Input::Paste(text),
        Typed::Resize(..) => Input::Resized,
        Typed::FocusLost => Input::Away,
        Typed::FocusGained | Typed::Mouse(_) => return None,
    })
}
