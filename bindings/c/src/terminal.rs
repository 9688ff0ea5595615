//! Starting and closing a terminal

use std::{
    cell::Cell,
    ffi::{CStr, c_char, c_void},
    ptr,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use epoc::{Builder, Events, Terminal};

use crate::{
    arena::Arena,
    argument::{array, optional_sized, required},
    audio::epoc_audio,
    callback::{Context, Inside},
    config::epoc_config,
    crypto::{HostModule, epoc_crypto_module},
    error::*,
    last_error::guard,
    lease::{Lease, Leases},
    log,
    radio::{HostRadio, epoc_radio},
    records::epoc_event,
    storage::{HostStorage, epoc_storage},
};

/// A push-to-talk terminal. Any number of threads may use it at once.
pub struct epoc_terminal {
    pub(crate) terminal: Terminal,
    parts: Leases,
    listener: Mutex<Option<JoinHandle<()>>>,
    is_freed: AtomicBool,
}

/// Gets a terminal's events, in order, on a thread that does nothing else. It may begin before
/// epoc_terminal_start has returned. It may block, give commands, and close or free the terminal.
/// Up to 10,000 events wait for it; past that some are dropped, and an error event says how many.
pub type epoc_event_callback =
    Option<extern "C" fn(context: Context, terminal: *mut epoc_terminal, event: &epoc_event)>;

/// What the host supplies. Any of it may be left out. A part replaces what the configuration would give.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct epoc_host {
    size: u32,
    on_event: epoc_event_callback,
    /// For on_event. Each part has its own.
    context: Context,
    crypto_module: *const epoc_crypto_module,
    radio: *const epoc_radio,
    storage: *const epoc_storage,
    audio: *const epoc_audio,
    /// Each is offered if `audio.codecs` names it. Closing does not wait for a call that has
    /// hung, so its functions must stay valid until the process ends.
    vocoders: *const *const epoc_vocoder,
    vocoder_count: usize,
}

/// Opens the stored state and begins to register. It does not wait for the network, and a server that
/// cannot be reached is no error. `host` may be NULL. After a failure no callback runs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_terminal_start(
    config: Option<&epoc_config>,
    host: *const epoc_host,
    terminal: *mut *mut epoc_terminal,
) -> epoc_result {
    guard(|| {
        // Not a reference, since the listener may read it while this call still runs.
        let out = required(ptr::NonNull::new(terminal), "terminal")?;
        // SAFETY: the caller gave it to be written.
        let hand_out = |handle| unsafe { out.write(handle) };
        hand_out(ptr::null_mut());
        let builder = Terminal::builder(required(config, "config")?.0.clone());
        // SAFETY: by the header's rules.
        let host = unsafe { optional_sized(host, "host") }?;
        let (handle, events) = epoc_terminal::start(builder, host)?;
        let raw = Arc::into_raw(Arc::clone(&handle)).cast_mut();
        hand_out(raw);
        host.map_or(Ok(()), |host| handle.listen(events, host.on_event, host.context)).inspect_err(
            |_| {
                hand_out(ptr::null_mut());
                // SAFETY: nobody else has seen the handle.
                unsafe { epoc_terminal_free(raw) };
            },
        )
    })
}

/// Leaves any call, de-registers, and frees every thread and descriptor. It waits at most 2 s for the
/// server, and for as long as a callback takes to return. Unsent messages stay in the outbox.
/// Commands then give EPOC_ERROR_CLOSED. Closing again is harmless.
///
/// When it returns, the last event has been delivered, no callback runs, and their contexts may be
/// freed. Called from the listener, it returns before the remaining events are delivered.
/// Called from a part's callback, it gives EPOC_ERROR_DEADLOCK.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_terminal_close(terminal: Option<&epoc_terminal>) -> epoc_result {
    guard(|| required(terminal, "terminal")?.close())
}

/// Closes the terminal as above, and frees the handle, which no other thread but the listener may still
/// be using. Called from the listener, it ends the events. Called from any other callback, it does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_terminal_free(terminal: *mut epoc_terminal) {
    guard(|| {
        // SAFETY: it is null, or came from `epoc_terminal_start`.
        let Some(handle) = (unsafe { terminal.as_ref() }) else { return Ok(()) };
        handle.close()?;
        handle.is_freed.store(true, Ordering::Relaxed);
        // SAFETY: this releases the reference that C held.
        drop(unsafe { Arc::from_raw(terminal) });
        Ok(())
    });
}

/// The library's release, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn epoc_version() -> *const c_char {
    let version = concat!(env!("CARGO_PKG_VERSION"), "\0").as_bytes();
    CStr::from_bytes_with_nul(version).unwrap_or_default().as_ptr()
}

/// Declared in `epoc_vocoder.h`, and read by the plug-in loader.
type epoc_vocoder = c_void;

thread_local! {
    /// The terminal whose listener this thread is.
    static LISTENS_TO: Cell<*const epoc_terminal> = const { Cell::new(ptr::null()) };
}

impl epoc_terminal {
    fn start(builder: Builder, host: Option<epoc_host>) -> Result<(Arc<Self>, Events)> {
        let (parts, lease) = Leases::new();
        let builder = host.into_iter().try_fold(builder, |it, host| host.add_parts(it, &lease));
        drop(lease);
        let (terminal, events) = builder.and_then(|it| Ok(it.start()?)).inspect_err(|_| {
            parts.wait();
            log::flush();
        })?;
        let (listener, is_freed) = Default::default();
        Ok((Arc::new(Self { terminal, parts, listener, is_freed }), events))
    }

    fn listen(
        self: &Arc<Self>,
        events: Events,
        on_event: epoc_event_callback,
        context: Context,
    ) -> Result {
        let Some(on_event) = on_event else { return Ok(()) };
        let handle = Arc::clone(self);
        let deliver = move || {
            let terminal = Arc::as_ptr(&handle);
            LISTENS_TO.set(terminal);
            for event in events.take_while(|_| !handle.is_freed.load(Ordering::Relaxed)) {
                let mut arena = Arena::default();
                on_event(context, terminal.cast_mut(), &epoc_event::new(&event, &mut arena));
            }
        };
        // Locked first, so that a concurrent close finds the thread.
        let mut listener = self.listener.lock().unwrap_or_else(PoisonError::into_inner);
        let thread = thread::Builder::new().name("epoc-events".into()).spawn(deliver);
        *listener = Some(thread.map_err(|error| {
            Error::new(EPOC_ERROR_IO, format!("cannot start a thread: {error}"))
        })?);
        Ok(())
    }

    fn close(&self) -> Result {
        if Inside::now() == Inside::Part {
            let cure =
                "closing waits for this callback: close from the listener, or another thread";
            return Err(Error::new(EPOC_ERROR_DEADLOCK, cure));
        }
        self.terminal.close();
        self.parts.wait();
        if !ptr::eq(LISTENS_TO.get(), self) {
            // Held while joining, so that a second caller waits as well.
            let mut listener = self.listener.lock().unwrap_or_else(PoisonError::into_inner);
            if listener.take().is_some_and(|thread| thread.join().is_err()) {
                tracing::error!("the event thread had panicked");
            }
        }
        log::flush();
        Ok(())
    }
}

impl epoc_host {
    fn add_parts(&self, mut builder: Builder, lease: &Lease) -> Result<Builder> {
        // SAFETY: only C makes this struct, under the header's rules.
        let (module, radio, storage, audio, vocoders) = unsafe {
            (
                optional_sized(self.crypto_module, "crypto_module")?,
                optional_sized(self.radio, "radio")?,
                optional_sized(self.storage, "storage")?,
                self.audio.as_ref(),
                array(self.vocoders, self.vocoder_count, "vocoders")?,
            )
        };
        if let Some(table) = module {
            builder = builder.crypto_module(HostModule::new(table, lease.clone())?);
        }
        if let Some(table) = radio {
            builder = builder.radio(HostRadio::new(table, lease.clone())?);
        }
        if let Some(table) = storage {
            builder = builder.storage(HostStorage::new(table, lease.clone())?);
        }
        for (at, &table) in vocoders.iter().enumerate() {
            // SAFETY: as above.
            let vocoder = unsafe { ::epoc_audio::plugin::linked(table) };
            builder = builder.vocoder(
                vocoder.map_err(|why| Error::argument(format!("`vocoders[{at}]`: {why}")))?,
            );
        }
        if let Some(audio) = audio {
            builder = builder.host_audio(audio.take(lease.clone())?);
        }
        Ok(builder)
    }
}
