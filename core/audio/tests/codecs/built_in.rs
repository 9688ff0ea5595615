use epoc_audio::{Codecs, MAX_PACKET_SAMPLES, pcm::rms};

use crate::{correlation, format, voice};

/// Each codec's name and parameters, and the lowest correlation that its output may have with its
/// input.
const CODECS: &[(&str, &str, f64)] = &[
    ("amr", "", 0.7),
    ("amr", "octet-align=1;max-kbps=4.75", 0.6),
    #[cfg(feature = "opus")]
    ("opus", "", 0.7),
    ("pcma", "", 0.999),
    ("pcmu", "", 0.999),
    ("L16", "", 0.999_999),
];

#[test]
fn speech_comes_through_at_every_packet_time() {
    let codecs = Codecs::new();
    for &(name, parameters, threshold) in CODECS {
        for packet_time in [20, 40, 60, 80] {
            let format = format(&codecs, name, parameters, packet_time);
            let mut encoder = codecs.encoder(&format).unwrap();
            let mut decoder = codecs.decoder(&format).unwrap();
            assert_eq!(encoder.packet_samples() as u64, 8 * packet_time);
            let mut heard = Vec::new();
            for packet in voice().chunks(encoder.packet_samples()) {
                decoder.decode(&encoder.encode(packet).unwrap(), &mut heard).unwrap();
            }
            assert_eq!(heard.len(), voice().len());
            let correlation = correlation(&voice(), &heard);
            assert!(correlation > threshold, "{format:?}: {correlation}");
        }
    }
}

#[test]
fn a_lost_packet_is_concealed() {
    let codecs = Codecs::new();
    for &(name, parameters, _) in CODECS {
        let format = format(&codecs, name, parameters, 20);
        let mut encoder = codecs.encoder(&format).unwrap();
        let mut decoder = codecs.decoder(&format).unwrap();
        let mut heard = Vec::new();
        for packet in voice().chunks(160) {
            decoder.decode(&encoder.encode(packet).unwrap(), &mut heard).unwrap();
        }
        let mut concealed = Vec::new();
        decoder.conceal(160, None, &mut concealed);
        assert_eq!(concealed.len(), 160);
        assert!(rms(&concealed) > rms(&heard) / 3.0, "{format:?}");
    }
}

#[test]
fn samples_go_on_the_wire_as_the_standards_say() {
    let codecs = Codecs::new();
    for (name, wire) in [
        ("pcma", &[0xd5, 0xaa, 0x2a][..]),
        ("pcmu", &[0xff, 0x80, 0x00]),
        ("L16", &[0x00, 0x00, 0x7f, 0xff, 0x80, 0x00]),
    ] {
        let mut encoder = codecs.encoder(&format(&codecs, name, "", 20)).unwrap();
        assert!(encoder.encode(&[0, i16::MAX, i16::MIN]).unwrap().starts_with(wire), "{name}");
    }
}

#[test]
fn every_amr_vector_decodes_to_its_length() {
    let vectors: serde_json::Value =
        serde_json::from_str(include_str!("../vectors/amr.json")).unwrap();
    let codecs = Codecs::new();
    for case in vectors["cases"].as_array().unwrap() {
        let parameters = if case["octet_align"] == true { "octet-align=1" } else { "" };
        let mut decoder = codecs.decoder(&format(&codecs, "amr", parameters, 20)).unwrap();
        let mut heard = Vec::new();
        decoder.decode(&hex::decode(case["hex"].as_str().unwrap()).unwrap(), &mut heard).unwrap();
        assert_eq!(heard.len(), 160 * case["frames"].as_array().unwrap().len(), "{}", case["name"]);
    }
}

#[test]
fn amr_options_that_change_the_layout_are_refused_by_name() {
    let codecs = Codecs::new();
    let error = codecs.decoder(&format(&codecs, "amr", "octet-align=1; crc=1", 20)).err().unwrap();
    assert_eq!(error.to_string(), "the AMR vocoder failed: turn off `crc` at the server");
}

#[test]
fn damaged_packets_are_decoded_or_refused_but_never_panic() {
    let (codecs, mut rng) = (Codecs::new(), fastrand::Rng::with_seed(1));
    for &(name, parameters, _) in CODECS {
        let format = format(&codecs, name, parameters, 40);
        let good = codecs.encoder(&format).unwrap().encode(&voice()[..320]).unwrap();
        let mut decoder = codecs.decoder(&format).unwrap();
        for _ in 0..500 {
            let mut packet = good.to_vec();
            (0..rng.u8(..20)).for_each(|_| packet[rng.usize(..good.len())] = rng.u8(..));
            packet.truncate(rng.usize(..4 * good.len()));
            let mut heard = Vec::new();
            if let Err(error) = decoder.decode(&packet, &mut heard) {
                assert!(heard.is_empty() && !error.to_string().contains("panicked"), "{error}");
            }
            assert!(heard.len() <= MAX_PACKET_SAMPLES);
        }
    }
}
