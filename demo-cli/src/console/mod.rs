//! Commands in and events out, one a line, as JSON or in words.

mod grammar;
mod interrupt;
mod lines;
mod output;

use std::{
    fmt::Display,
    io,
    sync::mpsc::{self, Receiver, SyncSender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use signal_hook::{
    consts::{SIGINT, SIGTERM},
    iterator::Signals,
};

use self::lines::Lines;
pub(crate) use self::{
    grammar::{Field, Grammar, Request, Verb},
    interrupt::Interrupt,
    output::{Output, escape_controls},
};

/// The longest time from `quit` or a signal to the exit, even if a thread hangs. The documented
/// limit is 3 s.
const EXIT_WITHIN: Duration = Duration::from_millis(2750);

/// Standard input and the signals, as one stream of commands.
pub(crate) struct Console {
    grammar: Grammar,
    printer: Printer,
    inputs: Receiver<Input>,
    sender: SyncSender<Input>,
}

/// What the end of standard input means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AtEndOfInput {
    Quit,
    Continue,
}

/// Writes events to standard output, and never waits for its reader.
#[derive(Clone)]
pub(crate) struct Printer {
    json: bool,
    output: Output,
}

enum Input {
    Line(Result<String, String>),
    Quit,
}

/// A command that we could not carry out, in the shape of the terminal's own `error` event.
#[derive(Serialize)]
#[serde(tag = "event", rename = "error")]
struct Refusal<'a> {
    part: &'a str,
    message: &'a str,
}

impl Console {
    /// From now on, SIGINT and SIGTERM mean `quit`.
    pub(crate) fn open(grammar: Grammar, json: bool, at_end: AtEndOfInput) -> io::Result<Self> {
        // With no buffer, a signal never waits behind a backlog of commands.
        let (sender, inputs) = mpsc::sync_channel(0);
        let [on_signal, on_line] = std::array::repeat(sender.clone());
        let mut signals = Signals::new([SIGINT, SIGTERM])?;
        spawn("signals", move || {
            for _ in signals.forever() {
                quit(&on_signal);
            }
        })?;
        spawn("input", move || {
            for line in Lines::new(io::stdin().lock()) {
                if on_line.send(Input::Line(line)).is_err() {
                    return;
                }
            }
            if at_end == AtEndOfInput::Quit {
                let _ = on_line.send(Input::Quit);
            }
        })?;
        let output = Output::stdout(move |count| {
            let message = format!("{count} lines were lost: read standard output faster");
            refusal(json, "events", &message)
        })?;
        Ok(Self { grammar, printer: Printer { json, output }, inputs, sender })
    }

    pub(crate) fn printer(&self) -> Printer {
        self.printer.clone()
    }

    /// A function that ends [`serve`](Self::serve) from another thread.
    pub(crate) fn stopper(&self) -> impl FnOnce() + Send + use<> {
        let sender = self.sender.clone();
        // The send blocks if `serve` has ended already, so it gets a thread that nobody joins.
        move || drop(spawn("stop", move || sender.send(Input::Quit).is_ok()))
    }

    /// Passes each command to `execute` until it is time to quit, and reports the commands that
    /// fail.
    pub(crate) fn serve<C: DeserializeOwned>(
        &self,
        mut execute: impl FnMut(C) -> Result<(), String>,
    ) {
        let Printer { json, output } = &self.printer;
        while let Ok(Input::Line(line)) = self.inputs.recv() {
            let outcome = match line.and_then(|line| self.grammar.read(&line, *json)) {
                Ok(Request::Command(command)) => execute(command),
                Ok(Request::Help) => {
                    let commands = self.grammar.help();
                    let event = serde_json::json!({"event": "help", "commands": commands});
                    self.printer.snapshot(&event, || commands.clone());
                    Ok(())
                }
                Ok(Request::Quit) => break,
                Err(reason) => Err(reason),
            };
            if let Err(reason) = outcome {
                output.line(&refusal(*json, "command", &reason));
            }
        }
    }

    /// Runs `shut_down`, and then flushes the last events if there is time.
    pub(crate) fn close<T>(self, shut_down: impl FnOnce() -> T) -> T {
        let deadline = Instant::now() + EXIT_WITHIN;
        start_exit_watchdog();
        let outcome = shut_down();
        self.printer.output.flush(deadline.saturating_duration_since(Instant::now()) / 2);
        outcome
    }
}

impl Printer {
    /// Prints an event as a line of JSON, or as its sentence if it has one.
    pub(crate) fn event(&self, event: &impl Serialize, sentence: impl FnOnce() -> Option<String>) {
        self.snapshot(event, || sentence().into_iter().collect());
    }

    /// Prints an event as a line of JSON, or as several lines of text.
    pub(crate) fn snapshot(&self, event: &impl Serialize, words: impl FnOnce() -> Vec<String>) {
        let lines = if self.json { vec![to_json(event)] } else { words() };
        lines.iter().for_each(|line| self.output.line(line));
    }
}

/// The word that JSON uses for a value such as a kind of call, with spaces for underscores.
pub(crate) fn word(value: impl Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(Value::String(word)) => word.replace('_', " "),
        other => other.unwrap_or_default().to_string(),
    }
}

/// An optional part of a sentence.
pub(crate) fn part(lead: &str, value: &Option<impl Display>) -> String {
    value.as_ref().map(|value| format!("{lead}{value}")).unwrap_or_default()
}

/// Starts a named thread.
pub(crate) fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    thread::Builder::new().name(format!("epoc-{name}")).spawn(work)
}

fn quit(inputs: &SyncSender<Input>) {
    start_exit_watchdog();
    let _ = inputs.send(Input::Quit);
}

/// Starts a watchdog thread that ends the process after [`EXIT_WITHIN`].
pub(crate) fn start_exit_watchdog() {
    let _ = spawn::<()>("exit", || {
        thread::sleep(EXIT_WITHIN);
        std::process::exit(0);
    });
}

fn refusal(json: bool, part: &str, message: &str) -> String {
    if json { to_json(&Refusal { part, message }) } else { format!("Error: {message}") }
}

fn to_json(event: &impl Serialize) -> String {
    serde_json::to_string(event).unwrap_or_else(|error| refusal(true, "events", &error.to_string()))
}
