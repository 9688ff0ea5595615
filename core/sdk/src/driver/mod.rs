//! Gives the engine its sockets, clock, media pipeline, radio and workers.
//!
//! The engine is behind one lock. A thread that has an input takes the lock, passes the input in
//! and carries out the outputs, so a key press or a frame is sent without a thread switch. Nothing
//! that is done under the lock blocks. One thread waits for datagrams and for the next deadline.
//!
//! A panic under the lock, or on the voice or network thread, stops the terminal: see [`Core::crash`].

mod queue;
mod socket_set;
mod sockets;
mod tasks;

use std::{
    io,
    sync::{
        Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError,
        mpsc::{self, Receiver},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use epoc_audio::guarded;
use epoc_engine::{
    CommandError, Engine, Status, crash_event,
    event::Part,
    io::{Outcome, Output, Ticket},
    uplink::{StreamEvent, StreamId, StreamOrder},
    voice::VoiceReport,
};
use epoc_wire::radio::{RadioCommand, RadioEvent};
use mio::{Poll, Token, Waker};

pub(crate) use self::tasks::Services;
use self::{
    sockets::{SocketReport, Sockets},
    tasks::{Finished, Tasks},
};
use crate::{
    audio::VoiceThread,
    clock,
    events::EventSender,
    radio::{Radio, RadioThread},
    tap::Tap,
};

/// How long closing waits for the remaining speech to be sent and for the server to answer.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);
/// Five seconds of radio voice. The queue empties as fast as the engine runs.
const MAX_RADIO_EVENTS: usize = 256;
const WAKE: Token = Token(usize::MAX);

/// Takes the orders for the location uplink's stream. It does not block.
pub(crate) type StreamSender = Box<dyn Fn(StreamOrder) + Send>;

/// The parts of a terminal other than its engine.
pub(crate) struct Parts {
    pub(crate) voice: VoiceThread,
    pub(crate) radio: Option<Box<dyn Radio>>,
    pub(crate) stream: Option<StreamSender>,
    pub(crate) services: Services,
    pub(crate) events: EventSender,
    pub(crate) local_port: u16,
    pub(crate) tap: Option<Tap>,
}

/// A driver that has no engine yet.
pub(crate) struct Driver {
    poll: Poll,
    shared: Arc<Shared>,
}

/// A running driver. Dropping it closes the terminal.
pub(crate) struct Running {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// Given if a crash has left the engine unable to give its status.
    first_status: Status,
}

#[derive(Default)]
struct Shared {
    /// `None` only until the start.
    core: Mutex<Option<Core>>,
    /// A panic of the voice thread that came before the start.
    early_panic: OnceLock<String>,
    engine_closed: Condvar,
}

struct Core {
    engine: Engine,
    /// `None` once closed.
    io: Option<Io>,
    /// After a panic the engine's state cannot be trusted, so it gets no more input.
    has_crashed: bool,
}

/// Dropped in this order, so that the last events are sent after everything else has stopped.
struct Io {
    sockets: Sockets,
    voice: VoiceThread,
    radio: Option<RadioThread>,
    stream: Option<StreamSender>,
    tasks: Tasks,
    waker: Arc<Waker>,
    /// When the network thread will wake without being woken.
    next_wake: Option<Instant>,
    events: EventSender,
}

impl Driver {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self { poll: Poll::new()?, shared: Arc::default() })
    }

    pub(crate) fn voice_reporter(&self) -> impl Fn(VoiceReport) + Send + 'static {
        let shared = Arc::downgrade(&self.shared);
        move |report| {
            if let Some(shared) = shared.upgrade() {
                shared.with_core(|core, now| core.engine.handle_voice(now, report));
            }
        }
    }

    pub(crate) fn voice_panic_reporter(&self) -> impl FnOnce(String) + Send + 'static {
        let shared = Arc::downgrade(&self.shared);
        move |panic| {
            if let Some(shared) = shared.upgrade() {
                shared.crash(shared.early_panic.get_or_init(|| panic));
            }
        }
    }

    #[cfg_attr(not(feature = "xmpp"), allow(dead_code, reason = "only B-TrunC has a stream"))]
    pub(crate) fn stream_reporter(&self) -> impl Fn(StreamId, StreamEvent<'_>) + Send + 'static {
        let shared = Arc::downgrade(&self.shared);
        move |id, event| {
            if let Some(shared) = shared.upgrade() {
                shared.with_core(|core, now| core.engine.handle_stream(now, id, event));
            }
        }
    }

    pub(crate) fn start(self, engine: Engine, parts: Parts) -> io::Result<Running> {
        let Self { poll, shared } = self;
        let waker = Arc::new(Waker::new(poll.registry(), WAKE)?);
        let sockets = Sockets::new(poll.registry().try_clone()?, parts.local_port, parts.tap);

        // A radio may answer from inside a command, when the lock is held, so its events are queued.
        let (sender, radio_events) = mpsc::sync_channel(MAX_RADIO_EVENTS);
        let weak_waker = Arc::downgrade(&waker);
        let on_event = move |event| {
            if sender.try_send(event).is_err() {
                tracing::warn!("a radio event was dropped");
            }
            weak_waker.upgrade().inspect(|waker| wake(waker));
        };
        let radio = parts.radio.map(|radio| RadioThread::start(radio, on_event)).transpose()?;

        let weak = Arc::downgrade(&shared);
        let tasks = Tasks::new(parts.services, move |ticket, finished| {
            if let Some(shared) = weak.upgrade() {
                shared.with_core(|core, now| core.finish(now, ticket, finished));
            }
        });
        let Parts { voice, stream, events, .. } = parts;
        let io = Io { sockets, voice, radio, stream, tasks, waker, next_wake: None, events };
        let first_status = engine.status(clock::now());
        *shared.lock() = Some(Core { engine, io: Some(io), has_crashed: false });
        shared.early_panic.get().inspect(|panic| shared.crash(panic));

        let thread_shared = Arc::clone(&shared);
        let thread = thread::Builder::new()
            .name("epoc-network".to_owned())
            .spawn(move || thread_shared.run(poll, &radio_events))?;
        Ok(Running { shared, thread: Mutex::new(Some(thread)), first_status })
    }
}

impl Running {
    pub(crate) fn command<T>(
        &self,
        command: impl FnOnce(&mut Engine, Instant) -> Result<T, CommandError>,
    ) -> Result<T, CommandError> {
        let result = self.shared.with_core(|core, now| command(&mut core.engine, now));
        result.unwrap_or(Err(CommandError::Crashed))
    }

    /// Reads from the engine, even after a crash. Returns `None` if that panics.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&Engine) -> T) -> Option<T> {
        let result = guarded(|| self.shared.lock().as_ref().map(|core| read(&core.engine)));
        result.inspect_err(|panic| self.shared.crash(panic)).ok()?
    }

    pub(crate) fn status(&self) -> Status {
        self.shared.with_core(|core, now| core.engine.status(now)).unwrap_or_else(|| {
            let last = self.read(|engine| engine.status(clock::now()));
            let mut status = last.unwrap_or_else(|| self.first_status.clone());
            (status.bearer, status.cellular, status.radio, status.radio_signal) =
                Default::default();
            (status.call, status.microphone_open) = (None, false);
            status
        })
    }

    pub(crate) fn wake(&self) -> Option<Duration> {
        self.shared.with_core(|core, now| {
            if let Some(io) = &mut core.io {
                io.sockets.check(now);
            }
            core.engine.handle_timeout(now);
            // What the sockets report may set an earlier deadline.
            core.flush();
            core.engine.poll_timeout().map(|due| due.saturating_duration_since(now))
        })?
    }

    pub(crate) fn with_voice<T>(
        &self,
        command: impl FnOnce(&VoiceThread) -> T,
    ) -> Result<T, CommandError> {
        let core = self.shared.lock();
        let core = core.as_ref().filter(|core| !core.has_crashed).ok_or(CommandError::Crashed)?;
        core.io.as_ref().map(|io| command(&io.voice)).ok_or(CommandError::Closed)
    }

    pub(crate) fn close(&self) {
        // This lock is held to the end, so that a second caller returns only when everything is
        // freed.
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(thread) = thread.take() else { return };
        self.shared.with_core(|core, now| core.engine.close(now));
        let is_open = |core: &mut Option<Core>| core.as_ref().is_some_and(|c| !c.has_ended());
        let waited = self.shared.engine_closed.wait_timeout_while(
            self.shared.lock(),
            CLOSE_TIMEOUT,
            is_open,
        );
        let io =
            waited.unwrap_or_else(PoisonError::into_inner).0.as_mut().and_then(|c| c.io.take());
        io.as_ref().inspect(|io| wake(&io.waker));
        // After a crash that thread drops the host's parts, and one of them may own the terminal.
        if thread.thread().id() != thread::current().id() && thread.join().is_err() {
            tracing::error!("the network thread had panicked");
        }
        // Dropping waits for threads that may need the engine's lock, so that lock must not be held
        // here.
        drop(io);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.close();
    }
}

impl Shared {
    /// Gives the core an input, and carries out what follows. Returns `None` before the start, and
    /// from a crash on.
    fn with_core<T>(&self, input: impl FnOnce(&mut Core, Instant) -> T) -> Option<T> {
        let mut guard = self.lock();
        let core = guard.as_mut().filter(|core| !core.has_crashed)?;
        let result = guarded(|| {
            let result = input(core, clock::now());
            core.flush();
            result
        });
        let result = result.map_err(|panic| core.crash(&panic)).ok();
        if core.has_ended() {
            self.engine_closed.notify_all();
        }
        result
    }

    fn crash(&self, panic: &str) {
        if let Some(core) = self.lock().as_mut().filter(|core| !core.has_crashed) {
            core.crash(panic);
            self.engine_closed.notify_all();
        }
    }

    fn run(&self, poll: Poll, radio_events: &Receiver<RadioEvent>) {
        if let Err(panic) = guarded(|| self.serve(poll, radio_events)) {
            self.crash(&panic);
        }
        // Anything that is left belongs to a crashed terminal. It is dropped with no lock held.
        let io = self.lock().as_mut().and_then(|core| core.io.take());
        drop(io);
    }

    fn serve(&self, mut poll: Poll, radio_events: &Receiver<RadioEvent>) {
        let mut ready = mio::Events::with_capacity(8);
        let mut buffer = vec![0; usize::from(u16::MAX)];
        while let Some(Some(wait)) =
            self.with_core(|core, _| core.run_once(&ready, radio_events, &mut buffer))
        {
            if let Err(error) = poll.poll(&mut ready, wait)
                && error.kind() != io::ErrorKind::Interrupted
            {
                tracing::error!(%error, "cannot wait for the sockets");
                thread::sleep(Duration::from_millis(100));
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Core>> {
        self.core.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Core {
    fn has_ended(&self) -> bool {
        self.has_crashed || self.engine.is_closed()
    }

    /// Tells the app, and wakes the network thread. That drops [`Io`], which closes the microphone
    /// and ends the event stream.
    fn crash(&mut self, panic: &str) {
        self.has_crashed = true;
        let Some(io) = &self.io else { return };
        // A panic's text may quote a value, and that may be a secret.
        let cause = panic.split(['`', '\'', '"']).next().unwrap_or_default().trim_end();
        io.events.send_beyond_limit(crash_event(cause));
        wake(&io.waker);
        // A radio module would keep its transmitter on. The server frees the floor by its own timer.
        if let Some(radio) = &io.radio {
            radio.send(RadioCommand::ReleaseFloor);
            radio.send(RadioCommand::Deregister);
        }
    }

    /// One iteration of the network thread's loop. Returns how long it may sleep, or `None` once
    /// closed.
    fn run_once(
        &mut self,
        ready: &mio::Events,
        radio_events: &Receiver<RadioEvent>,
        buffer: &mut [u8],
    ) -> Option<Option<Duration>> {
        let Self { engine, io, .. } = self;
        let io = io.as_mut()?;
        // The network thread is awake, so no output needs to wake it.
        io.next_wake = Some(clock::now());
        ready.iter().for_each(|event| io.sockets.mark_readable(event.token()));
        let has_more = io.sockets.receive(clock::now(), buffer, |socket, from, bytes| {
            engine.handle_datagram(clock::now(), socket, from, bytes);
        });
        for event in radio_events.try_iter().take(MAX_RADIO_EVENTS) {
            engine.handle_radio(clock::now(), event);
        }
        let now = clock::now();
        if engine.poll_timeout().is_some_and(|due| due <= now) {
            engine.handle_timeout(now);
        }
        self.flush();
        let next_wake = self.engine.poll_timeout();
        self.io.as_mut()?.next_wake = next_wake;
        let wait = next_wake.map(|due| due.saturating_duration_since(clock::now()));
        Some(if has_more { Some(Duration::ZERO) } else { wait })
    }

    fn finish(&mut self, now: Instant, ticket: Ticket, finished: Finished) {
        let outcome = match (finished, &mut self.io) {
            (Finished::Outcome(outcome), _) => outcome,
            (Finished::Server(server), Some(io)) => {
                Outcome::Routed(server.and_then(|server| io.sockets.route_to(server)))
            }
            (Finished::Server(_), None) => return,
        };
        self.engine.handle_outcome(now, ticket, outcome);
    }

    fn flush(&mut self) {
        if let Some(warning) = self.io.as_mut().and_then(|io| io.events.take_overflow_warning()) {
            self.engine.report(Part::Events, warning);
        }
        while let Some(output) = self.next_output() {
            let Some(io) = &mut self.io else { continue };
            match output {
                Output::Transmit { socket, to, bytes } => {
                    io.sockets.send(clock::now(), socket, to, &bytes);
                }
                Output::Radio(command) => {
                    if let Some(radio) = &io.radio {
                        radio.send(command);
                    }
                }
                Output::Voice(order) => io.voice.order(order),
                Output::Stream(order) => {
                    if let Some(stream) = &io.stream {
                        stream(order);
                    }
                }
                Output::Event(event) => io.events.send(event),
                Output::Task(ticket, task) => {
                    if let Some(finished) = io.tasks.start(ticket, task) {
                        self.finish(clock::now(), ticket, finished);
                    }
                }
            }
        }
        if let (Some(io), Some(due)) = (&mut self.io, self.engine.poll_timeout())
            && io.next_wake.is_none_or(|next_wake| due < next_wake)
        {
            io.next_wake = Some(due);
            wake(&io.waker);
        }
    }

    /// The sockets' reports come first, so that none is overtaken by the result of a later route.
    fn next_output(&mut self) -> Option<Output> {
        while let Some(report) = self.io.as_mut().and_then(|io| io.sockets.poll_report()) {
            match report {
                SocketReport::Event(event) => self.engine.handle_socket(clock::now(), event),
                SocketReport::Error(message) => self.engine.report(Part::Network, message),
            }
        }
        self.engine.poll_output()
    }
}

fn wake(waker: &Waker) {
    if let Err(error) = waker.wake() {
        tracing::error!(%error, "cannot wake the network thread");
    }
}
