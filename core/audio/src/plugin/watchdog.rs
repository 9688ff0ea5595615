//! A watchdog for vocoders, so that one that hangs does not hang the voice thread.

use std::{
    mem,
    sync::{
        Arc, Mutex, PoisonError, Weak,
        mpsc::{self, Receiver, SyncSender},
    },
    time::Duration,
};

use crate::{Decoder, Encoder, Vocoder, VocoderError, guarded, io::Worker};

/// How long one call may take.
const CALL_TIMEOUT: Duration = Duration::from_millis(500);
/// No more instances are opened while this many abandoned threads are still stuck.
const MAX_STUCK: usize = 3;

/// Runs each of a vocoder's encoders and decoders on its own thread, and fails a call that takes too long.
pub fn with_watchdog(vocoder: Arc<dyn Vocoder>) -> Arc<dyn Vocoder> {
    Arc::new(Watchdog { vocoder, stuck: Arc::default() })
}

struct Watchdog {
    vocoder: Arc<dyn Vocoder>,
    stuck: StuckThreads,
}

/// One entry for each abandoned thread. Its strong count falls to zero when the thread ends.
type StuckThreads = Arc<Mutex<Vec<Weak<()>>>>;
type Outcome<T = usize> = Result<T, VocoderError>;

impl Watchdog {
    fn open<C: ?Sized + 'static>(
        &self,
        parameters: &str,
        open: fn(&dyn Vocoder, &str) -> Outcome<Box<C>>,
    ) -> Outcome<Proxy<C>> {
        let mut stuck = self.stuck.lock().unwrap_or_else(PoisonError::into_inner);
        stuck.retain(|thread| thread.strong_count() > 0);
        if stuck.len() >= MAX_STUCK {
            return Err(VocoderError::new("it has not returned from earlier calls"));
        }
        drop(stuck);

        let ((jobs, next_job), (answer, answers)) =
            (mpsc::sync_channel::<Job<C>>(1), mpsc::sync_channel(1));
        let (vocoder, parameters, alive) =
            (Arc::clone(&self.vocoder), parameters.to_owned(), Arc::new(()));
        let thread = Arc::downgrade(&alive);
        let serve = move || {
            let _alive = alive;
            let mut coder = catch_panic(|| open(&*vocoder, &parameters));
            for (work, mut buffers) in next_job {
                let outcome = coder.as_mut().map_err(|error| error.clone());
                let outcome = outcome.and_then(|coder| catch_panic(|| work(coder, &mut buffers)));
                // This fails only if the caller has abandoned this thread, and then no job follows.
                let _ = answer.send((outcome, buffers));
            }
        };
        let worker = Worker::spawn("epoc-vocoder", CALL_TIMEOUT, serve)
            .map_err(|error| VocoderError::new(error.to_string()))?;
        let stuck_guard = StuckGuard { thread, stuck: Arc::clone(&self.stuck) };
        let mut proxy = Proxy {
            jobs,
            answers,
            buffers: Buffers::default(),
            overdue: false,
            worker,
            _stuck_guard: stuck_guard,
        };
        proxy.call(|_, _| Ok(0))?;
        Ok(proxy)
    }
}

impl Vocoder for Watchdog {
    fn name(&self) -> &str {
        self.vocoder.name()
    }

    fn frame_length(&self) -> Duration {
        self.vocoder.frame_length()
    }

    fn frame_size(&self) -> Option<usize> {
        self.vocoder.frame_size()
    }

    fn encoder(&self, parameters: &str) -> Outcome<Box<dyn Encoder>> {
        Ok(Box::new(self.open(parameters, |vocoder, parameters| vocoder.encoder(parameters))?))
    }

    fn decoder(&self, parameters: &str) -> Outcome<Box<dyn Decoder>> {
        Ok(Box::new(self.open(parameters, |vocoder, parameters| vocoder.decoder(parameters))?))
    }

    fn parameters(&self) -> &str {
        self.vocoder.parameters()
    }

    fn clock_rate(&self) -> u32 {
        self.vocoder.clock_rate()
    }

    fn samples_in(&self, parameters: &str, packet: &[u8]) -> Option<usize> {
        self.vocoder.samples_in(parameters, packet)
    }
}

/// An encoder or decoder on another thread. The order of its fields matters on drop: the channels
/// close, the thread is joined, and a thread that still runs is counted as stuck.
struct Proxy<C: ?Sized> {
    jobs: SyncSender<Job<C>>,
    answers: Receiver<(Outcome, Buffers)>,
    buffers: Buffers,
    /// A call has timed out, and has still not returned.
    overdue: bool,
    worker: Worker,
    _stuck_guard: StuckGuard,
}

type Job<C> = (fn(&mut C, &mut Buffers) -> Outcome, Buffers);

/// Sent to the thread and back with each job, so that a frame needs no allocation.
#[derive(Default)]
struct Buffers {
    speech: Vec<i16>,
    coded: Vec<u8>,
    in_pause: bool,
}

impl<C: ?Sized> Proxy<C> {
    fn load(&mut self, speech: &[i16], coded: &[u8]) -> &mut Self {
        speech.clone_into(&mut self.buffers.speech);
        coded.clone_into(&mut self.buffers.coded);
        self
    }

    fn call(&mut self, work: fn(&mut C, &mut Buffers) -> Outcome) -> Outcome {
        let too_slow = || {
            VocoderError::new(format!("it did not answer within {} ms", CALL_TIMEOUT.as_millis()))
        };
        if self.overdue {
            self.answers.try_recv().map_err(|_| too_slow()).map(drop)?;
        }
        self.overdue = true;
        self.jobs.send((work, mem::take(&mut self.buffers))).map_err(|_| too_slow())?;
        let (outcome, buffers) = self.answers.recv_timeout(CALL_TIMEOUT).map_err(|_| too_slow())?;
        (self.buffers, self.overdue) = (buffers, false);
        outcome
    }
}

impl<C: ?Sized> Drop for Proxy<C> {
    fn drop(&mut self) {
        if self.overdue {
            self.worker.detach();
        }
    }
}

impl Encoder for Proxy<dyn Encoder> {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Outcome {
        let written = self
            .load(speech, coded)
            .call(|encoder, it| encoder.encode(&it.speech, &mut it.coded))?;
        coded.copy_from_slice(&self.buffers.coded);
        Ok(written)
    }

    fn adapt(&mut self, received: &[u8]) {
        // If the vocoder has failed, the next frame reports it.
        let _ = self.load(&[], received).call(|encoder, it| {
            encoder.adapt(&it.coded);
            Ok(0)
        });
    }
}

impl Decoder for Proxy<dyn Decoder> {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Outcome<()> {
        self.load(speech, coded).call(|decoder, it| {
            decoder.decode(&it.coded, &mut it.speech)?;
            it.in_pause = decoder.in_pause();
            Ok(0)
        })?;
        speech.copy_from_slice(&self.buffers.speech);
        Ok(())
    }

    fn conceal(&mut self, next: Option<&[u8]>, speech: &mut [i16]) -> Outcome<bool> {
        let concealed = self.load(speech, next.unwrap_or_default()).call(|decoder, it| {
            let next = Some(&it.coded[..]).filter(|next| !next.is_empty());
            let concealed = decoder.conceal(next, &mut it.speech)?;
            it.in_pause = decoder.in_pause();
            Ok(concealed.into())
        })?;
        speech.copy_from_slice(&self.buffers.speech);
        Ok(concealed != 0)
    }

    fn in_pause(&self) -> bool {
        self.buffers.in_pause
    }
}

/// Counts its thread as stuck if that is still running when this is dropped.
struct StuckGuard {
    thread: Weak<()>,
    stuck: StuckThreads,
}

impl Drop for StuckGuard {
    fn drop(&mut self) {
        if self.thread.strong_count() > 0 {
            self.stuck.lock().unwrap_or_else(PoisonError::into_inner).push(self.thread.clone());
        }
    }
}

fn catch_panic<T>(call: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    guarded(call).unwrap_or_else(|panic| Err(VocoderError::new(panic)))
}
