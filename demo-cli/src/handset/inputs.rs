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
    /// The focus was lost or a suspend was requested, so the key's release may never be reported.
    FocusLost,
    /// Something else may have written on the screen, or changed its modes.
    Repaint,
    Quit,
    Broken(String),
}

/// Stamps each input with its time, because the talk key detects auto-repeat by timing.
#[derive(Clone)]
pub(super) struct Sender(SyncSender<(Instant, Input)>);

impl Sender {
    pub(super) fn send(&self, input: Input) {
        let _ = self.0.send((Instant::now(), input));
    }
}

/// Creates the input channel, and connects the signals and the terminal's events to it.
pub(super) fn channel(events: Events) -> io::Result<(Sender, Receiver<(Instant, Input)>)> {
    let (sender, inputs) = mpsc::sync_channel(BACKLOG);
    let [sender, on_signal, on_event] = std::array::repeat(Sender(sender));
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGCONT])?;
    spawn("signals", move || {
        for signal in signals.forever() {
            match signal {
                // Do not suspend, because the terminal would go offline unnoticed.
                SIGTSTP => on_signal.send(Input::FocusLost),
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
        // This must not block, because the feed's thread is joined after the last input is read.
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
        let mut poll_fds = [PollFd::new(&stdin, PollFlags::empty())];
        let _ = retry_on_intr(|| poll(&mut poll_fds, None));
        if poll_fds[0].revents().contains(PollFlags::HUP) {
            on_hang_up.send(Input::Quit);
        }
    })?;
    spawn("keyboard", move || {
        let _exit_guard = ExitGuard(sender.clone(), "the keyboard can no longer be read");
        while let Ok(typed) = event::read() {
            translate(typed).into_iter().for_each(|input| sender.send(input));
        }
    })?;
    Ok(())
}

/// Ends the handset when an essential thread ends, even by a panic.
pub(super) struct ExitGuard(pub(super) Sender, pub(super) &'static str);

impl Drop for ExitGuard {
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
        Typed::FocusLost => Input::FocusLost,
        Typed::FocusGained | Typed::Mouse(_) => return None,
    })
}
