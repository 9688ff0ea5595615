use std::{f64::consts::TAU, fs, path::Path};

use epoc_audio::io::{read_wav, write_wav};
use tempfile::TempDir;

use crate::rig::{epoc, refusal};

const FILES: [&str; 2] = ["heard-fallback.wav", "heard.wav"];
/// None is the pitch of the demo's beep or of the dispatcher's tone.
const NOTES: [u32; 8] = [500, 700, 900, 1200, 1400, 1600, 1800, 2100];
const NOTE_MS: usize = 300;

#[test]
fn a_recording_comes_through_whole_in_both_files() {
    let folder = TempDir::new().unwrap();
    let note = |hz| (0..8 * NOTE_MS).map(move |at| (9000.0 * phase(hz, at).sin()) as i16);
    let melody: Vec<_> = NOTES.into_iter().flat_map(note).collect();
    write_wav(&folder.path().join("notes.wav"), &melody).unwrap();
    demo(folder.path(), &["--wav", "notes.wav"]);

    for file in FILES {
        let heard = read_wav(&folder.path().join("out").join(file)).unwrap();
        let loud = heard.as_chunks::<80>().0.iter().filter(|block| energy(*block) > 80e6);
        let pitches: Vec<_> = loud.map(|block| pitch(block)).collect();
        let ms_of = |hz| 10 * pitches.iter().filter(|&&pitch| pitch == hz).count();
        let first_of = |hz| pitches.iter().position(|&pitch| pitch == Some(hz));
        assert!(NOTES.iter().all(|&hz| ms_of(Some(hz)) >= NOTE_MS * 4 / 5), "{file}: {pitches:?}");
        assert!(NOTES.map(first_of).is_sorted(), "{file}: {pitches:?}");
        // A block at the boundary of two notes matches neither. Sound from another step would add
        // far more such blocks.
        assert!(ms_of(None) < 200, "{file}: {pitches:?}");
    }
}

#[test]
fn it_prints_each_step_and_runs_again_into_the_same_folder() {
    let folder = TempDir::new().unwrap();
    let transcript = demo(folder.path(), &[]);
    for words in ["synthetic", "denied", "pre-empts", "stuns", "ePDT radio", "700 ms", "500 ms"] {
        assert!(transcript.contains(words), "no {words:?} in:\n{transcript}");
    }
    let length = |file| read_wav(&folder.path().join("out").join(file)).unwrap().len();
    let before = FILES.map(length);

    let short: Vec<_> = (0..2400).map(|at| (9000.0 * phase(500, at).sin()) as i16).collect();
    write_wav(&folder.path().join("short.wav"), &short).unwrap();
    demo(folder.path(), &["--wav", "short.wav"]);
    assert!(FILES.map(length).iter().zip(before).all(|(&after, before)| after != before));
}

#[test]
fn a_bad_recording_is_refused_before_anything_starts() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("song.wav"), b"ID3\x04 and so on").unwrap();
    write_wav(&folder.path().join("empty.wav"), &[]).unwrap();
    write_wav(&folder.path().join("long.wav"), &vec![0; 601 * 8000]).unwrap();
    for (file, cause) in [
        ("gone.wav", "No such file"),
        ("song.wav", "MP3"),
        ("empty.wav", "no sound"),
        ("long.wav", "10 minutes"),
    ] {
        let reason = refusal(epoc(&["demo", "--wav", file]).current_dir(&folder));
        assert!(reason.contains(file) && reason.contains(cause), "{reason}");
    }
    assert!(refusal(epoc(&["demo", "--out", "song.wav"]).current_dir(&folder)).contains("--out"));
    assert_eq!(names_in(folder.path()), ["empty.wav", "long.wav", "song.wav"]);
}

/// Runs the demo, checks that it leaves its two files and nothing else, and returns its output.
fn demo(folder: &Path, args: &[&str]) -> String {
    let temp = TempDir::new().unwrap();
    let mut command = epoc(&["demo", "--out", "out"]);
    let output =
        command.args(args).current_dir(folder).env("TMPDIR", temp.path()).output().unwrap();
    let transcript = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{transcript}");
    assert_eq!(names_in(&folder.join("out")), FILES);
    assert_eq!(names_in(temp.path()), [""; 0]);
    transcript
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// The note that holds most of the block's energy.
fn pitch(block: &[i16]) -> Option<u32> {
    NOTES.into_iter().find(|&hz| {
        let part = |wave: fn(f64) -> f64| {
            let products =
                block.iter().enumerate().map(|(at, &s)| f64::from(s) * wave(phase(hz, at)));
            products.sum::<f64>().powi(2)
        };
        (part(f64::sin) + part(f64::cos)) * 2.0 / block.len() as f64 > 0.55 * energy(block)
    })
}

fn energy(block: &[i16]) -> f64 {
    block.iter().map(|&sample| f64::from(sample).powi(2)).sum()
}

fn phase(hz: u32, sample: usize) -> f64 {
    TAU * f64::from(hz) * sample as f64 / 8000.0
}
