//! A watchdog for vocoders, so that one that hangs does not hang the voice thread.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use crate::{
    Decoder, Encoder, Vocoder, VocoderError, guarded,
    watchdog::{CALL_TIMEOUT, StuckThreads, Watchdog, WatchdogError},
};

const THREAD_NAME: &str = "epoc-vocoder";

/// Runs each of a vocoder's encoders and decoders, and its `samples_in`, on a thread of its own, and
/// fails a call that takes too long.
pub fn with_watchdog(vocoder: Arc<dyn Vocoder>) -> Arc<dyn Vocoder> {
    // A vocoder that panics here is refused when it is added to the codecs.
    let allowance = guarded(|| vocoder.frame_length()).unwrap_or_default().saturating_mul(2);
    let (stuck, shared) = (StuckThreads::default(), Arc::clone(&vocoder));
    let packet_reader =
        Watchdog::new(THREAD_NAME, allowance, stuck.clone(), move || Ok(Arc::clone(&shared)));
    Arc::new(WatchedVocoder { vocoder, allowance, stuck, packet_reader: Mutex::new(packet_reader) })
}

/// Its name and other properties are read only when the terminal starts, so they need no watchdog.
struct WatchedVocoder {
    vocoder: Arc<dyn Vocoder>,
    allowance: Duration,
    stuck: StuckThreads,
    packet_reader: Mutex<PacketReader>,
}

/// Calls `samples_in`, with the parameters and the packet.
type PacketReader = Watchdog<Arc<dyn Vocoder>, (String, Vec<u8>), Option<usize>>;
type Outcome<T = usize> = Result<T, VocoderError>;

impl WatchedVocoder {
    fn open<C: ?Sized + 'static>(
        &self,
        parameters: &str,
        open: fn(&dyn Vocoder, &str) -> Outcome<Box<C>>,
    ) -> Outcome<Proxy<C>> {
        self.stuck.check().map_err(vocoder_error)?;
        let (vocoder, parameters) = (Arc::clone(&self.vocoder), parameters.to_owned());
        let open = move || open(&*vocoder, &parameters).map_err(|error| error.to_string());
        let mut proxy = Proxy(Watchdog::new(THREAD_NAME, self.allowance, self.stuck.clone(), open));
        proxy.call(|_, _| Ok(0))?;
        Ok(proxy)
    }
}

impl Vocoder for WatchedVocoder {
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
        let mut reader = self.packet_reader.lock().unwrap_or_else(PoisonError::into_inner);
        parameters.clone_into(&mut reader.buffers.0);
        packet.clone_into(&mut reader.buffers.1);
        reader.call_shared(|vocoder, it| vocoder.samples_in(&it.0, &it.1)).ok()?
    }
}

/// An encoder or decoder on another thread. It stays there, even after a call has timed out.
struct Proxy<C: ?Sized>(Watchdog<Box<C>, Buffers, Outcome>);

#[derive(Default)]
struct Buffers {
    speech: Vec<i16>,
    coded: Vec<u8>,
    in_pause: bool,
}

impl<C: ?Sized + 'static> Proxy<C> {
    fn load(&mut self, speech: &[i16], coded: &[u8]) -> &mut Self {
        speech.clone_into(&mut self.0.buffers.speech);
        coded.clone_into(&mut self.0.buffers.coded);
        self
    }

    fn call(&mut self, work: fn(&mut Box<C>, &mut Buffers) -> Outcome) -> Outcome {
        self.0.call(CALL_TIMEOUT, work).map_err(vocoder_error)?
    }
}

impl Encoder for Proxy<dyn Encoder> {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Outcome {
        let written = self
            .load(speech, coded)
            .call(|encoder, it| encoder.encode(&it.speech, &mut it.coded))?;
        coded.copy_from_slice(&self.0.buffers.coded);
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
        speech.copy_from_slice(&self.0.buffers.speech);
        Ok(())
    }

    fn conceal(&mut self, next: Option<&[u8]>, speech: &mut [i16]) -> Outcome<bool> {
        let concealed = self.load(speech, next.unwrap_or_default()).call(|decoder, it| {
            let next = Some(&it.coded[..]).filter(|next| !next.is_empty());
            let concealed = decoder.conceal(next, &mut it.speech)?;
            it.in_pause = decoder.in_pause();
            Ok(concealed.into())
        })?;
        speech.copy_from_slice(&self.0.buffers.speech);
        Ok(concealed != 0)
    }

    fn in_pause(&self) -> bool {
        self.0.buffers.in_pause
    }
}

fn vocoder_error(error: WatchdogError) -> VocoderError {
    VocoderError::new(error.to_string())
}
