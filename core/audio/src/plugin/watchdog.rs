//! Keeps a vocoder that hangs from taking the voice thread with it.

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
const LIMIT: Duration = Duration::from_millis(500);
/// No more instances are opened while this many have been left behind, stuck.
const MAX_STUCK: usize = 3;

/// Runs each of a vocoder's encoders and decoders on its own thread, and fails a call that takes too long.
pub fn with_watchdog(vocoder: Arc<dyn Vocoder>) -> Arc<dyn Vocoder> {
    Arc::new(Watched { vocoder, stuck: Arc::default() })
}

struct Watched {
    vocoder: Arc<dyn Vocoder>,
    stuck: Stuck,
}

/// One entry for each thread that was left behind. It dies when the thread ends.
type Stuck = Arc<Mutex<Vec<Weak<()>>>>;
type Outcome<T = usize> = Result<T, VocoderError>;

impl Watched {
    fn open<C: ?Sized + 'static>(
        &self,
        parameters: &str,
        open: fn(&dyn Vocoder, &str) -> Outcome<Box<C>>,
    ) -> Outcome<Remote<C>> {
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
            let mut coder = caught(|| open(&*vocoder, &parameters));
            for (work, mut buffers) in next_job {
                let outcome = coder.as_mut().map_err(|error| error.clone());
                let outcome = outcome.and_then(|coder| caught(|| work(coder, &mut buffers)));
                // Fails only if we were given up on, and then no job follows.
                let _ = answer.send((outcome, buffers));
            }
        };
        let worker = Worker::spawn("epoc-vocoder", LIMIT, serve)
            .map_err(|error| VocoderError::new(error.to_string()))?;
        let trace = Trace { thread, stuck: Arc::clone(&self.stuck) };
        let mut remote = Remote {
            jobs,
            answers,
            buffers: Buffers::default(),
            overdue: false,
            worker,
            _trace: trace,
        };
        remote.call(|_, _| Ok(0))?;
        Ok(remote)
    }
}

impl Vocoder for Watched {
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

/// An encoder or decoder on another thread. Its fields drop in order: hang up, join, and note a straggler.
struct Remote<C: ?Sized> {
    jobs: SyncSender<Job<C>>,
    answers: Receiver<(Outcome, Buffers)>,
    buffers: Buffers,
    /// A call that was given up on has still not returned.
    overdue: bool,
    worker: Worker,
    _trace: Trace,
}

type Job<C> = (fn(&mut C, &mut Buffers) -> Outcome, Buffers);

/// Passed there and back, so that a frame needs no allocation.
#[derive(Default)]
struct Buffers {
    speech: Vec<i16>,
    coded: Vec<u8>,
    in_pause: bool,
}

impl<C: ?Sized> Remote<C> {
    fn load(&mut self, speech: &[i16], coded: &[u8]) -> &mut Self {
        speech.clone_into(&mut self.buffers.speech);
        coded.clone_into(&mut self.buffers.coded);
        self
    }

    fn call(&mut self, work: fn(&mut C, &mut Buffers) -> Outcome) -> Outcome {
        let too_slow =
            || VocoderError::new(format!("it did not answer within {} ms", LIMIT.as_millis()));
        if self.overdue {
            self.answers.try_recv().map_err(|_| too_slow()).map(drop)?;
        }
        self.overdue = true;
        self.jobs.send((work, mem::take(&mut self.buffers))).map_err(|_| too_slow())?;
        let (outcome, buffers) = self.answers.recv_timeout(LIMIT).map_err(|_| too_slow())?;
        (self.buffers, self.overdue) = (buffers, false);
        outcome
    }
}

impl<C: ?Sized> Drop for Remote<C> {
    fn drop(&mut self) {
        if self.overdue {
            self.worker.abandon();
        }
    }
}

impl Encoder for Remote<dyn Encoder> {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Outcome {
        let written = self
            .load(speech, coded)
            .call(|encoder, it| encoder.encode(&it.speech, &mut it.coded))?;
        coded.copy_from_slice(&self.buffers.coded);
        Ok(written)
    }

    fn adapt(&mut self, received: &[u8]) {
        // If it is in trouble, the next frame will say so.
        let _ = self.load(&[], received).call(|encoder, it| {
            encoder.adapt(&it.coded);
            Ok(0)
        });
    }
}

impl Decoder for Remote<dyn Decoder> {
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
struct Trace {
    thread: Weak<()>,
    stuck: Stuck,
}

impl Drop for Trace {
    fn drop(&mut self) {
        if self.thread.strong_count() > 0 {
            self.stuck.lock().unwrap_or_else(PoisonError::into_inner).push(self.thread.clone());
        }
    }
}

fn caught<T>(call: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    guarded(call).unwrap_or_else(|panic| Err(VocoderError::new(panic)))
}
