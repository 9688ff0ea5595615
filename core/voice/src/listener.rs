//! The gate before playout: only packets that are authentic and well formed get through.

use std::time::{Duration, Instant};

use epoc_audio::{Codec, Codecs, pcm::millis};
use epoc_crypto::CryptoError;
use epoc_engine::voice::{Coding, Packet, Voice, VoiceReport};
use epoc_wire::{Number, media::Bytes};

use crate::{Reports, playout::Mixer, protection::Protection};

/// Holds the longest packet of the widest codec.
const MAX_PAYLOAD: usize = 4096;
/// A packet with less speech than this only keeps a path open.
const MIN_SAMPLES: usize = millis(2);
/// So many replayed or malformed packets in a row are no accident.
const BAD_RUN: u32 = 25;

pub(crate) struct Listener {
    pub(crate) playout: Mixer,
    codecs: Codecs,
    protection: Protection,
    call: Option<Call>,
}

struct Call {
    coding: Coding,
    /// `None` if we have no such codec.
    codec: Option<Codec>,
    talker: Option<Number>,
    last_payload: Option<Bytes>,
    replayed: u32,
    malformed: u32,
    undecipherable: OncePerBurst,
}

impl Listener {
    pub(crate) fn new(codecs: Codecs, protection: Protection) -> Self {
        Self { playout: Mixer::default(), codecs, protection, call: None }
    }

    pub(crate) fn listen(&mut self, now: Instant, coding: Coding, reports: &mut Reports) {
        if self.call.as_ref().is_some_and(|call| call.coding == coding) {
            return;
        }
        self.playout.end_streams(now);
        let codec = self.codecs.codec(&coding.format);
        if let Err(error) = &codec {
            reports.push_back(VoiceReport::Fault(format!("this call cannot be heard: {error}")));
        }
        self.call = Some(Call {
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
        self.call = None;
        self.playout.end_call(now);
    }

    pub(crate) fn is_listening(&self) -> bool {
        self.call.is_some()
    }

    pub(crate) fn talker(&mut self, now: Instant, number: Option<Number>) {
        if let Some(call) = &mut self.call
            && std::mem::replace(&mut call.talker, number).is_some_and(|old| Some(old) != number)
        {
            call.undecipherable.end(now);
        }
        self.playout.talker(now, number);
    }

    pub(crate) fn mix(&mut self, now: Instant, voices: Vec<Voice>) {
        if let Some(call) = &mut self.call {
            call.undecipherable.is_shared = true;
        }
        self.playout.mix(now, voices);
    }

    pub(crate) fn talker_done(&mut self, now: Instant) {
        if let Some(call) = &mut self.call {
            call.talker = None;
            call.undecipherable.end(now);
        }
        self.playout.talker_done(now);
    }

    /// The last packet that came in this coding.
    pub(crate) fn last_payload(&self, coding: &Coding) -> Option<&[u8]> {
        self.call.as_ref().filter(|call| call.coding == *coding)?.last_payload.as_deref()
    }

    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        mut packet: Packet,
        reports: &mut Reports,
    ) {
        let Some(call) = &mut self.call else { return };
        if !(1..=MAX_PAYLOAD).contains(&packet.payload.len()) {
            return;
        }
        if let Some(scope) = call.coding.protection {
            match self.protection.open(scope, &packet.payload) {
                Ok(clear) => (packet.payload, call.replayed) = (clear, 0),
                Err(error) => return call.refuse(now, &packet, &error, reports),
            }
        }
        let Some(codec) = &call.codec else { return };
        match codec.samples_in(&packet.payload) {
            Some(..MIN_SAMPLES) => {}
            Some(samples) => {
                call.malformed = 0;
                call.last_payload = Some(packet.payload.clone());
                self.playout.handle_packet(now, packet, samples, codec);
            }
            None => call.count_malformed(reports),
        }
    }
}

impl Call {
    fn refuse(
        &mut self,
        now: Instant,
        packet: &Packet,
        error: &CryptoError,
        reports: &mut Reports,
    ) {
        if *error == CryptoError::OutOfSequence {
            self.replayed = self.replayed.saturating_add(1);
            if self.replayed < BAD_RUN {
                return;
            }
        }
        if self.undecipherable.is_first(now, packet) {
            reports.push_back(VoiceReport::Undecipherable(error.to_string()));
        }
    }

    fn count_malformed(&mut self, reports: &mut Reports) {
        self.malformed = self.malformed.saturating_add(1);
        if self.malformed == BAD_RUN {
            let name = &self.coding.format.name;
            reports.push_back(VoiceReport::Fault(format!(
                "the voice received is not {name:?} as agreed: check the server's codec settings"
            )));
        }
    }
}

/// Picks one packet of each burst among packets that never reach playout, which knows the bursts.
#[derive(Default)]
struct OncePerBurst {
    picked: Option<Picked>,
    /// Another stream is then no sign of another burst.
    is_shared: bool,
}

struct Picked {
    ssrc: u32,
    at: Instant,
    ended: Option<Instant>,
}

impl OncePerBurst {
    /// Packets of one burst may trail its end by this much.
    const STRAGGLE: Duration = Duration::from_millis(300);

    fn end(&mut self, now: Instant) {
        if let Some(picked) = &mut self.picked {
            picked.ended.get_or_insert(now);
        }
    }

    fn is_first(&mut self, now: Instant, packet: &Packet) -> bool {
        let is_past = |at| now.saturating_duration_since(at) > Self::STRAGGLE;
        let is_first = self.picked.as_ref().is_none_or(|picked| {
            picked.ended.is_some_and(|ended| packet.marker || is_past(ended))
                || !self.is_shared && picked.ssrc != packet.ssrc && is_past(picked.at)
        });
        if is_first {
            self.picked = Some(Picked { ssrc: packet.ssrc, at: now, ended: None });
        }
        is_first
    }
}
