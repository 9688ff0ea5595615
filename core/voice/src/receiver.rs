//! The receive path: decrypts and checks each packet, and passes the valid ones to the mixer.

use std::time::{Duration, Instant};

use epoc_audio::{Codec, Codecs, pcm::millis};
use epoc_crypto::CryptoError;
use epoc_engine::voice::{Coding, Packet, Voice, VoiceReport};
use epoc_wire::{Number, media::Bytes};

use crate::{Reports, mixer::Mixer, protection::Protection};

/// Large enough for the longest packet of the codec with the highest bit rate.
const MAX_PAYLOAD: usize = 4096;
/// A packet with less speech than this is a keep-alive.
const MIN_SAMPLES: usize = millis(2);
/// This many replayed or malformed packets in a row are reported.
const BAD_PACKET_LIMIT: u32 = 25;

pub(crate) struct VoiceReceiver {
    pub(crate) mixer: Mixer,
    codecs: Codecs,
    protection: Protection,
    state: Option<ReceiveState>,
}

/// The receive state of one call in one coding.
struct ReceiveState {
    coding: Coding,
    /// `None` if we have no such codec.
    codec: Option<Codec>,
    talker: Option<Number>,
    last_payload: Option<Bytes>,
    replayed: u32,
    malformed: u32,
    undecipherable: OncePerBurst,
}

impl VoiceReceiver {
    pub(crate) fn new(codecs: Codecs, protection: Protection) -> Self {
        Self { mixer: Mixer::default(), codecs, protection, state: None }
    }

    pub(crate) fn listen(&mut self, now: Instant, coding: Coding, reports: &mut Reports) {
        if self.state.as_ref().is_some_and(|state| state.coding == coding) {
            return;
        }
        self.mixer.end_streams(now);
        let codec = self.codecs.codec(&coding.format);
        if let Err(error) = &codec {
            reports.push_back(VoiceReport::Fault(format!("this call cannot be heard: {error}")));
        }
        self.state = Some(ReceiveState {
            coding,
            codec: codec.ok(),
            talker: None,
            last_payload: None,
            replayed: 0,
            malformed: 0,
            undecipherable: OncePerBurst::default(),
        });
    }

    pub(crate) fn stop(&mut self, now: Instant) {
        self.state = None;
        self.mixer.end_call(now);
    }

    pub(crate) fn is_listening(&self) -> bool {
        self.state.is_some()
    }

    pub(crate) fn talker(&mut self, now: Instant, number: Option<Number>) {
        if let Some(state) = &mut self.state
            && std::mem::replace(&mut state.talker, number).is_some_and(|old| Some(old) != number)
        {
            state.undecipherable.end(now);
        }
        self.mixer.talker(now, number);
    }

    pub(crate) fn mix(&mut self, now: Instant, voices: Vec<Voice>) {
        if let Some(state) = &mut self.state {
            state.undecipherable.is_floor_shared = true;
        }
        self.mixer.mix(now, voices);
    }

    pub(crate) fn talker_done(&mut self, now: Instant) {
        if let Some(state) = &mut self.state {
            state.talker = None;
            state.undecipherable.end(now);
        }
        self.mixer.talker_done(now);
    }

    /// The last payload received in this coding.
    pub(crate) fn last_payload(&self, coding: &Coding) -> Option<&[u8]> {
        self.state.as_ref().filter(|state| state.coding == *coding)?.last_payload.as_deref()
    }

    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        mut packet: Packet,
        reports: &mut Reports,
    ) {
        let Some(state) = &mut self.state else { return };
        if !(1..=MAX_PAYLOAD).contains(&packet.payload.len()) {
            return;
        }
        if let Some(scope) = state.coding.protection {
            match self.protection.open(scope, &packet.payload) {
                Ok(clear) => (packet.payload, state.replayed) = (clear, 0),
                Err(error) => return state.handle_decrypt_error(now, &packet, &error, reports),
            }
        }
        let Some(codec) = &state.codec else { return };
        match codec.samples_in(&packet.payload) {
            Some(..MIN_SAMPLES) => {}
            Some(samples) => {
                state.malformed = 0;
                state.last_payload = Some(packet.payload.clone());
                self.mixer.handle_packet(now, packet, samples, codec);
            }
            None => state.count_malformed(reports),
        }
    }
}

impl ReceiveState {
    fn handle_decrypt_error(
        &mut self,
        now: Instant,
        packet: &Packet,
        error: &CryptoError,
        reports: &mut Reports,
    ) {
        if *error == CryptoError::OutOfSequence {
            self.replayed = self.replayed.saturating_add(1);
            if self.replayed < BAD_PACKET_LIMIT {
                return;
            }
        }
        if self.undecipherable.is_first(now, packet) {
            reports.push_back(VoiceReport::Undecipherable(error.to_string()));
        }
    }

    fn count_malformed(&mut self, reports: &mut Reports) {
        self.malformed = self.malformed.saturating_add(1);
        if self.malformed == BAD_PACKET_LIMIT {
            let name = &self.coding.format.name;
            reports.push_back(VoiceReport::Fault(format!(
                "the voice received is not {name:?} as agreed: check the server's codec settings"
            )));
        }
    }
}

/// Picks one packet per burst, so that a fault is reported once. It must find the bursts itself,
/// because packets that fail to decrypt never reach playout.
#[derive(Default)]
struct OncePerBurst {
    picked: Option<Picked>,
    /// Several may talk at once, so a new SSRC does not mean a new burst.
    is_floor_shared: bool,
}

struct Picked {
    ssrc: u32,
    at: Instant,
    ended: Option<Instant>,
}

impl OncePerBurst {
    /// A burst's packets may arrive this long after its end.
    const LATE_PACKET_WINDOW: Duration = Duration::from_millis(300);

    fn end(&mut self, now: Instant) {
        if let Some(picked) = &mut self.picked {
            picked.ended.get_or_insert(now);
        }
    }

    fn is_first(&mut self, now: Instant, packet: &Packet) -> bool {
        let is_past = |at| now.saturating_duration_since(at) > Self::LATE_PACKET_WINDOW;
        let is_first = self.picked.as_ref().is_none_or(|picked| {
            picked.ended.is_some_and(|ended| packet.marker || is_past(ended))
                || !self.is_floor_shared && picked.ssrc != packet.ssrc && is_past(picked.at)
        });
        if is_first {
            self.picked = Some(Picked { ssrc: packet.ssrc, at: now, ended: None });
        }
        is_first
    }
}
