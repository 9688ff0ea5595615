//! Checks our AMR against opencore-amr, through `sox`. A frame in an AMR file equals an
//! octet-aligned packet of one frame, without the packet's first byte.

use std::{fs, process::Command};

use epoc_audio::Codecs;

use crate::{correlation, format, voice};

const MAGIC: &[u8] = b"#!AMR\n";
const PCM: &str = "-t raw -r 8000 -c 1 -b 16 -e signed -L";
/// The bytes of each frame type, including its header.
const FRAME_SIZES: [usize; 16] = [13, 14, 16, 18, 20, 21, 27, 32, 6, 0, 0, 0, 0, 0, 0, 1];

fn sox(input: &[u8], from: &str, to: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in"), input).unwrap();
    let status = Command::new("sox")
        .args(format!("-D {from} in {to} out").split(' '))
        .current_dir(&folder)
        .status()
        .expect("install sox and libsox-fmt-base");
    assert!(status.success(), "sox needs its AMR-NB format: install libsox-fmt-base");
    fs::read(folder.path().join("out")).unwrap()
}

fn decode_outside(file: &[u8]) -> Vec<i16> {
    sox(file, "-t amr-nb", PCM).as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
}

fn decode_ourselves(file: &[u8]) -> Vec<i16> {
    let codecs = Codecs::new();
    let mut decoder = codecs.decoder(&format(&codecs, "amr", "octet-align=1", 20)).unwrap();
    let (mut frames, mut heard) = (file.strip_prefix(MAGIC).unwrap(), Vec::new());
    while let Some(header) = frames.first() {
        let frame = frames.split_off(..FRAME_SIZES[usize::from(header >> 3)]).unwrap();
        decoder.decode(&[&[0xf0], frame].concat(), &mut heard).unwrap();
    }
    heard
}

fn assert_both_hear_the_voice(file: &[u8], mode: usize) {
    assert_eq!(usize::from(file[MAGIC.len()] >> 3), mode);
    let (ours, theirs) = (decode_ourselves(file), decode_outside(file));
    assert!(ours == theirs, "the decoders differ in mode {mode}");
    assert!(correlation(&voice(), &theirs) > 0.6, "mode {mode}");
}

#[test]
fn what_we_encode_decodes_outside_in_every_mode() {
    let codecs = Codecs::new();
    for mode in 0..8 {
        let format = format(&codecs, "amr", &format!("octet-align=1;mode-set={mode}"), 20);
        let mut encoder = codecs.encoder(&format).unwrap();
        let mut file = MAGIC.to_vec();
        voice().chunks(160).for_each(|frame| file.extend(&encoder.encode(frame).unwrap()[1..]));
        assert_both_hear_the_voice(&file, mode);
    }
}

#[test]
fn what_is_encoded_outside_decodes_here_in_every_mode() {
    let spoken: Vec<_> = voice().into_iter().flat_map(i16::to_le_bytes).collect();
    for mode in 0..8 {
        assert_both_hear_the_voice(&sox(&spoken, PCM, &format!("-t amr-nb -C {mode}")), mode);
    }
}
