//! Gives the engine its sockets, clock, media pipeline, radio and workers.
//!
//! The engine is behind one lock. A thread that has an input takes the lock, passes the input in
//! and carries out the outputs, so a key press or a frame is sent without a thread switch. Nothing
//! that is done under the lock blocks. One thread waits for datagrams and for the next deadline.

mod queue;
mod sockets;
mod tasks;

use std::{
    io,
    sync::{
        Arc, Condvar, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use epoc_engine::{
    CommandError, Engine,
    event::Part,
    io::{Outcome, Output, Ticket},
    uplink::{StreamEvent, StreamId, StreamOrder},
    voice::VoiceReport,
};
use epoc_wire::radio::RadioEvent;
use mio::{Poll, Token, Waker};

pub(crate) use self::tasks::Services;
use self::{
    sockets::Sockets,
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
}

struct Shared {
    /// `None` only until the start.
    core: Mutex<Option<Core>>,
    engine_closed: Condvar,
}

struct Core {
    engine: Engine,
    /// `None` once closed.
    io: Option<Io>,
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
        let shared = Arc::new(Shared { core: Mutex::new(None), engine_closed: Condvar::new() });
        Ok(Self { poll: Poll::new()?, shared })
    }

    pub(crate) fn voice_reporter(&self) -> impl Fn(VoiceReport) + Send + 'static {
        let shared = Arc::downgrade(&self.shared);
        move |report| {
            if let Some(shared) = shared.upgrade() {
                shared.with_core(|core, now| core.engine.handle_voice(now, report));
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
        *shared.lock() = Some(Core { engine, io: Some(io) });

        let thread_shared = Arc::clone(&shared);
        let thread = thread::Builder::new()
            .name("epoc-network".to_owned())
            .spawn(move || thread_shared.run(poll, &radio_events))?;
        Ok(Running { shared, thread: Mutex::new(Some(thread)) })
    }
}

impl Running {
    pub(crate) fn with_engine<T>(&self, command: impl FnOnce(&mut Engine, Instant) -> T) -> T {
        let result = self.shared.with_core(|core, now| command(&mut core.engine, now));
        result.expect("a running driver has its engine")
    }

    pub(crate) fn with_voice<T>(
        &self,
        command: impl FnOnce(&VoiceThread) -> T,
    ) -> Result<T, CommandError> {
        let core = self.shared.lock();
        let io = core.as_ref().and_then(|core| core.io.as_ref());
        io.map(|io| command(&io.voice)).ok_or(CommandError::Closed)
    }

    pub(crate) fn close(&self) {
        // This lock is held to the end, so that a second caller returns only when everything is
        // freed.
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(thread) = thread.take() else { return };
        self.with_engine(Engine::close);
        let is_open =
            |core: &mut Option<Core>| core.as_ref().is_some_and(|c| !c.engine.is_closed());
        let waited = self.shared.engine_closed.wait_timeout_while(
            self.shared.lock(),
            CLOSE_TIMEOUT,
            is_open,
        );
        let io =
            waited.unwrap_or_else(PoisonError::into_inner).0.as_mut().and_then(|c| c.io.take());
        io.as_ref().inspect(|io| wake(&io.waker));
        if thread.join().is_err() {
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
    /// Gives the core an input, and carries out what follows.
    fn with_core<T>(&self, input: impl FnOnce(&mut Core, Instant) -> T) -> Option<T> {
        let mut guard = self.lock();
        let core = guard.as_mut()?;
        let result = input(core, clock::now());
        core.flush();
        if core.engine.is_closed() {
            self.engine_closed.notify_all();
        }
        Some(result)
    }

    fn run(&self, mut poll: Poll, radio_events: &Receiver<RadioEvent>) {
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
    /// One iteration of the network thread's loop. Returns how long it may sleep, or `None` once
    /// closed.
    fn run_once(
        &mut self,
        ready: &mio::Events,
        radio_events: &Receiver<RadioEvent>,
        buffer: &mut [u8],
    ) -> Option<Option<Duration>> {
        let Self { engine, io } = self;
        let io = io.as_mut()?;
        // The network thread is awake, so no output needs to wake it.
        io.next_wake = Some(clock::now());
        ready.iter().for_each(|event| io.sockets.mark_readable(event.token()));
        let has_more = io.sockets.receive(buffer, |socket, from, bytes| {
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
        while let Some(output) = self.engine.poll_output() {
            let Some(io) = &mut self.io else { continue };
            match output {
                Output::Transmit { socket, to, bytes } => io.sockets.send(socket, to, &bytes),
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
}

fn wake(waker: &Waker) {
    if let Err(error) = waker.wake() {
        tracing::error!(%error, "cannot wake the network thread");
    }
}
