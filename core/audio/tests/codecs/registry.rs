//! An integrator's vocoder among the built-in ones.

use std::{sync::Arc, time::Duration};

use epoc_audio::{Codecs, Decoder, Encoder, Vocoder, VocoderError};

use crate::format;

/// Keeps only the first sample of each frame.
#[derive(Clone, Copy)]
struct Coarse {
    name: &'static str,
    millis: u64,
    size: usize,
}

const COARSE: Coarse = Coarse { name: "Coarse", millis: 20, size: 2 };

impl Vocoder for Coarse {
    fn name(&self) -> &str {
        self.name
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(self.millis)
    }

    fn frame_size(&self) -> Option<usize> {
        Some(self.size)
    }

    fn encoder(&self, _: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(Box::new(*self))
    }

    fn decoder(&self, _: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Ok(Box::new(*self))
    }
}

impl Encoder for Coarse {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        assert_eq!((speech.len() as u64, coded.len()), (8 * self.millis, self.size));
        coded[..2].copy_from_slice(&speech[0].to_be_bytes());
        Ok(2)
    }
}

impl Decoder for Coarse {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        speech.fill(i16::from_be_bytes(coded.try_into().unwrap()));
        Ok(())
    }
}

fn with(vocoder: Coarse) -> Result<Codecs, VocoderError> {
    let mut codecs = Codecs::new();
    codecs.add(Arc::new(vocoder)).map(|()| codecs)
}

#[test]
fn frames_are_packed_back_to_back_whatever_their_length() {
    for (millis, packet_time, frames) in [
        (20, 20, 1),
        (20, 80, 4),
        (20, 0, 1),
        (20, 9999, 4),
        (30, 20, 1),
        (30, 80, 2),
        (40, 80, 2),
        (60, 20, 1),
    ] {
        let codecs = with(Coarse { millis, ..COARSE }).unwrap();
        let format = format(&codecs, "coarse", "", packet_time);
        let frame = 8 * millis as usize;
        let speech: Vec<_> = (1..=frames).flat_map(|n| vec![100 * n; frame]).collect();
        let packet = codecs.encoder(&format).unwrap().encode(&speech).unwrap();
        assert!(packet.iter().copied().eq((1..=frames).flat_map(|n: i16| (100 * n).to_be_bytes())));

        let (mut decoder, mut heard) = (codecs.decoder(&format).unwrap(), Vec::new());
        decoder.decode(&packet, &mut heard).unwrap();
        assert_eq!(heard, speech);
        decoder.conceal(1, None, &mut heard);
        assert_eq!((heard.len(), heard[speech.len()]), (speech.len() + frame, 100 * frames));
    }
}

#[test]
fn codecs_are_found_in_any_case_and_offered_under_their_sdp_name() {
    let codecs = with(Coarse { millis: 60, ..COARSE }).unwrap();
    for (name, sdp, clock_rate, packet_time) in [
        ("amr", "AMR", 8000, 20),
        ("AMR-NB", "AMR", 8000, 20),
        #[cfg(feature = "opus")]
        ("OPUS", "opus", 48_000, 20),
        ("Pcmu", "PCMU", 8000, 20),
        ("COARSE", "Coarse", 8000, 60),
    ] {
        let offer = codecs.offer(name).unwrap();
        assert_eq!(
            (&*offer.name, offer.clock_rate, offer.packet_time.as_millis()),
            (sdp, clock_rate, packet_time)
        );
    }
    assert!(codecs.find("l16").is_some() && codecs.offer("l16").is_err());
    let error = codecs.offer("nvoc").unwrap_err().to_string();
    assert!(error.contains("\"nvoc\"") && error.contains("pcmu, coarse"), "{error}");
}

#[test]
fn an_invalid_vocoder_is_refused_with_advice() {
    for (vocoder, advice) in [
        (Coarse { name: "", ..COARSE }, "needs a name"),
        (Coarse { name: "A\r\na=x", ..COARSE }, "needs a name"),
        (Coarse { name: "l16", ..COARSE }, "kept for the radio"),
        (Coarse { millis: 0, ..COARSE }, "from 5 to 120"),
        (Coarse { millis: u64::MAX, ..COARSE }, "from 5 to 120"),
        (Coarse { size: 0, ..COARSE }, "1 to 1200"),
    ] {
        assert!(with(vocoder).unwrap_err().to_string().contains(advice), "{advice}");
    }
    let codecs = with(Coarse { size: 6, ..COARSE }).unwrap();
    let error = codecs.encoder(&codecs.offer("coarse").unwrap()).unwrap().encode(&[]).unwrap_err();
    assert_eq!(error.to_string(), "the Coarse vocoder failed: it wrote 2 bytes of a frame of 6");
}
