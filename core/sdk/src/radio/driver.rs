//! The reference driver: the link protocol over a serial port or TCP.

use std::{
    convert::Infallible,
    hash::{BuildHasher, RandomState},
    io,
    sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TryRecvError},
    time::{Duration, Instant},
};

use epoc_wire::radio::link::HostEnd;
use mio::{Events, Interest, Poll, Token, Waker, unix::SourceFd};

use super::{
    Link, Radio, RadioCommand, RadioError, RadioEvent, RadioEvents,
    port::{self, Port},
};
use crate::clock;

const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const MAX_BACK_OFF: Duration = Duration::from_secs(10);
/// How long the module has, at close, to acknowledge the last commands.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);
const MAX_WAITING_COMMANDS: usize = 64;
/// The slowest usual rate that carries PCM.
const MIN_PCM_BAUD: u32 = 230_400;

pub(crate) struct LinkRadio {
    link: Link,
    running: Option<Running>,
}

/// The handle on the worker's thread.
struct Running {
    commands: SyncSender<RadioCommand>,
    waker: Waker,
    /// Disconnects when the worker ends.
    ended: Receiver<Infallible>,
}

/// Owns the port, and sleeps until it, a command or a timer needs attention.
struct Worker {
    link: Link,
    poll: Poll,
    commands: Receiver<RadioCommand>,
    events: RadioEvents,
    back_off: Duration,
    /// Each outage is reported as only one `Fault`.
    fault_reported: bool,
}

/// The port while it is open, with its link state.
struct Connection {
    port: Box<dyn Port>,
    end: HostEnd,
    unwritten: Vec<u8>,
}

impl LinkRadio {
    /// Nothing is opened until the driver is started.
    pub(crate) fn new(link: Link) -> Self {
        Self { link, running: None }
    }

    fn stop(&mut self) {
        let Some(Running { commands, waker, ended }) = self.running.take() else { return };
        drop(commands);
        if waker.wake().is_ok() {
            // A worker that is blocked in connecting has nothing to flush, and ends by itself.
            let _ = ended.recv_timeout(FLUSH_TIMEOUT + FIRST_BACK_OFF);
        }
    }
}

impl Radio for LinkRadio {
    fn start(&mut self, events: RadioEvents) -> Result<(), RadioError> {
        self.stop();
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), Token(0))?;
        let (sender, commands) = mpsc::sync_channel(MAX_WAITING_COMMANDS);
        let (alive, ended) = mpsc::channel();
        let link = self.link.clone();
        let worker = Worker {
            link,
            poll,
            commands,
            events,
            back_off: FIRST_BACK_OFF,
            fault_reported: false,
        };
        std::thread::Builder::new().name("epoc-radio-link".to_owned()).spawn(move || {
            worker.run();
            drop(alive);
        })?;
        self.running = Some(Running { commands: sender, waker, ended });
        Ok(())
    }

    fn command(&mut self, command: RadioCommand) -> Result<(), RadioError> {
        let running =
            self.running.as_ref().filter(|running| running.commands.send(command).is_ok());
        Ok(running.ok_or_else(|| RadioError::new("the radio link is not running"))?.waker.wake()?)
    }
}

impl Drop for LinkRadio {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Worker {
    fn run(mut self) {
        while let Err(error) = self.serve() {
            self.report(RadioEvent::Fault(error.to_string()));
            if !self.wait_to_retry() {
                return;
            }
        }
    }

    /// Runs one connection until it fails, or the driver is dropped.
    fn serve(&mut self) -> io::Result<()> {
        let port = port::open(&self.link)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&port.as_raw_fd()), Token(1), interest)?;
        let end = HostEnd::new(clock::now(), RandomState::new().hash_one(()) as u32);
        let mut connection = Connection { port, end, unwritten: Vec::new() };
        let mut ready = Events::with_capacity(2);
        let mut close_by = None;
        loop {
            let now = clock::now();
            let may_read_more = connection.read(now)?;
            if !self.take_commands(now, &mut connection.end) {
                close_by.get_or_insert(now + FLUSH_TIMEOUT);
            }
            connection.end.handle_timeout(now);
            connection.write()?;
            self.pass_on_events(&mut connection.end)?;
            if close_by.is_some_and(|limit| limit <= now || connection.end.is_flushed()) {
                return Ok(());
            }
            let deadlines = [may_read_more.then_some(now), connection.end.poll_timeout(), close_by];
            let wait = deadlines.into_iter().flatten().min().map(|due| due - now);
            match self.poll.poll(&mut ready, wait) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
    }

    /// Sends the queued commands. Returns `false` once the driver has been dropped.
    fn take_commands(&mut self, now: Instant, end: &mut HostEnd) -> bool {
        loop {
            let command = match self.commands.try_recv() {
                Ok(command) => command,
                Err(error) => return error == TryRecvError::Empty,
            };
            if let Err(error) = end.send(now, &command) {
                tracing::warn!("{error}");
                if let RadioCommand::Message { id, .. } = command {
                    self.events.send(RadioEvent::MessageResult { id, delivered: false });
                }
            }
        }
    }

    fn pass_on_events(&mut self, end: &mut HostEnd) -> io::Result<()> {
        while let Some(event) = end.poll_event() {
            match (event, &self.link) {
                // A new connection may find the module at once. A serial port stays open,
                // since opening it can reset a module that is still starting.
                (RadioEvent::Fault(reason), Link::Tcp { .. }) if !end.is_up() => {
                    return Err(io::Error::other(reason));
                }
                (RadioEvent::Ready(module), &Link::Serial { baud, .. })
                    if module.vocoder.is_none() && baud < MIN_PCM_BAUD =>
                {
                    let reason = format!("its PCM voice needs {MIN_PCM_BAUD} baud or more");
                    return Err(io::Error::other(reason));
                }
                (event, _) => self.report(event),
            }
        }
        Ok(())
    }

    fn report(&mut self, event: RadioEvent) {
        match event {
            RadioEvent::Fault(_) if self.fault_reported => {}
            RadioEvent::Fault(reason) => {
                self.fault_reported = true;
                self.events.send(RadioEvent::Fault(format!("{}: {reason}", self.link)));
            }
            RadioEvent::Ready(_) => {
                (self.fault_reported, self.back_off) = (false, FIRST_BACK_OFF);
                self.events.send(event);
            }
            _ => self.events.send(event),
        }
    }

    /// Waits for the back-off, and drops the commands that arrive meanwhile. Returns `false` once
    /// the driver has been dropped.
    fn wait_to_retry(&mut self) -> bool {
        let until = clock::now() + self.back_off;
        self.back_off = (self.back_off * 2).min(MAX_BACK_OFF);
        loop {
            if let Err(error) = self.commands.recv_timeout(until - clock::now()) {
                return error == RecvTimeoutError::Timeout;
            }
        }
    }
}

impl Connection {
    /// Reads only once, so that continuous input cannot delay commands. Returns whether more may be
    /// waiting.
    fn read(&mut self, now: Instant) -> io::Result<bool> {
        let mut buffer = [0; 4096];
        let Some(count) = port::attempt(|| self.port.read(&mut buffer))? else { return Ok(false) };
        self.end.handle_bytes(now, &buffer[..count]);
        Ok(true)
    }

    fn write(&mut self) -> io::Result<()> {
        loop {
            if self.unwritten.is_empty() {
                let Some(bytes) = self.end.poll_bytes() else { return Ok(()) };
                self.unwritten = bytes;
            }
            let Some(count) = port::attempt(|| self.port.write(&self.unwritten))? else {
                return Ok(());
            };
            self.unwritten.drain(..count);
        }
    }
}
