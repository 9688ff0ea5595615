//! The handset: one terminal on a full screen. `docs/handset.md` is its manual.
//!
//! One thread takes keys and events and changes the [`Model`]; another draws it. So a screen that
//! is slow or stuck never delays the release of the talk key.

mod chinese;
mod controls;
mod inputs;
mod journal;
mod language;
mod log;
mod model;
mod screen;
mod talk_key;
mod view;

use std::{
    env,
    io::{self, IsTerminal},
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc::Receiver},
    thread,
    time::Instant,
};

use epoc::{Event, Events, Part, Terminal};

use self::{controls::Controls, inputs::Input, model::Model, screen::Screen};
pub(crate) use self::{controls::Switches, language::Language};
use crate::{capture::Recorder, console, failure::Failure, position::Feed};

/// Whether standard input and output are a terminal that can show the handset.
pub(crate) fn is_possible() -> bool {
    let is_dumb = env::var_os("TERM").is_some_and(|name| name == "dumb");
    io::stdin().is_terminal() && io::stdout().is_terminal() && !is_dumb
}

/// The handset, before it is shown.
pub(crate) struct Handset {
    pub(crate) terminal: Terminal,
    pub(crate) events: Events,
    pub(crate) recorder: Recorder,
    pub(crate) position: Option<Feed>,
    /// Set if the networks are simulated, and so can be cut.
    pub(crate) switches: Option<Switches>,
    /// The journal's first lines.
    pub(crate) welcome: Vec<&'static str>,
}

impl Handset {
    /// Shows it until the user quits, then closes the terminal.
    pub(crate) fn run(self) -> Result<(), Failure> {
        let Self { terminal, events, recorder, position, switches, welcome } = self;
        let mut model = Model::new(Language::of_locale(), terminal.status(), terminal.directory());
        model.cuts = switches.is_some().then(Default::default);
        welcome.into_iter().for_each(|line| model.add_note(line));
        let model = Arc::new(Mutex::new(model));

        let (sender, inputs) = inputs::channel(events)?;
        let _fixes = position.map(|feed| inputs::follow(feed, &terminal, &sender)).transpose()?;
        let screen = Screen::open(&model, sender.clone())?;
        inputs::read_keyboard(sender)?;

        let outcome = serve(Controls::new(&terminal, switches), &model, &inputs, &screen);
        console::start_exit_watchdog();
        thread::scope(|scope| {
            scope.spawn(|| {
                terminal.close();
                recorder.finish();
            });
            drop(screen);
        });
        outcome
    }
}

fn serve(
    mut controls: Controls,
    model: &Mutex<Model>,
    inputs: &Receiver<(Instant, Input)>,
    screen: &Screen,
) -> Result<(), Failure> {
    loop {
        let deadline = {
            let mut model = lock(model);
            controls.refresh(&mut model, Instant::now());
            controls.poll_timeout().into_iter().chain(model.poll_timeout()).min()
        };
        screen.redraw();
        let first = match deadline {
            Some(due) => inputs.recv_timeout(due.saturating_duration_since(Instant::now())).ok(),
            None => inputs.recv().ok(),
        };
        let mut model = lock(model);
        for (at, input) in first.into_iter().chain(inputs.try_iter().take(inputs::BACKLOG)) {
            match input {
                Input::Event(Event::Error { part: Part::Terminal, message, .. }) => {
                    return Err(Failure::Bug(message));
                }
                Input::Event(event) => model.handle_event(&event, at),
                Input::Fix(position) => model.set_fix(position),
                Input::Key(key) => {
                    if controls.handle_key(&mut model, key, at).is_break() {
                        return Ok(());
                    }
                }
                Input::Paste(text) => model.type_in(&text),
                Input::Resized => {}
                Input::FocusLost => controls.release_key(),
                Input::Repaint => {
                    controls.release_key();
                    screen.request_reset();
                }
                Input::Quit => return Ok(()),
                Input::Broken(reason) => return Err(Failure::other(reason)),
            }
        }
    }
}

/// Ignores poisoning: after a panic in the drawing thread, the model is still usable for shutdown.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
