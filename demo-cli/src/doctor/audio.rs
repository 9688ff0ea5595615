//! The microphone, the loudspeaker and the vocoder plug-ins.

use std::{
    path::Path,
    task::Waker,
    thread,
    time::{Duration, Instant},
};

use epoc::{Config, Outline};
use epoc_audio::io::{
    AudioSource, Direction, LiveLoudspeaker, LiveMicrophone, Loudspeaker, Microphone, read_wav,
    sound_device,
};

use super::finding::{Finding, Reporter};
use crate::{bench::sound, failure::Failure};

/// Half a second.
const SAMPLES: usize = sound::RATE as usize / 2;
/// Longer than a device may take to report its own failure.
const DEVICE_TIMEOUT: Duration = Duration::from_secs(6);

/// A source of silence, which counts the samples that a loudspeaker reads.
struct Silence(usize);

pub(super) fn microphone(outline: &Outline) -> Finding {
    match (&outline.input_card, &outline.input_file) {
        (Some(name), _) => match measure_peak(name.as_deref()) {
            Ok(0) => Finding::warn("it opens, and gives nothing but zeros")
                .advise("It is muted, or the system does not let this program use it."),
            Ok(peak) => {
                let level = 20.0 * (f32::from(peak) / 32768.0).log10();
                Finding::ok(format!("it opens, and its peak in half a second was {level:.0} dBFS"))
            }
            Err(why) => no_sound_device(why),
        },
        (None, Some(path)) => match read_wav(path) {
            Ok(pcm) => {
                let seconds = sound::duration(pcm.len()).as_secs_f32();
                Finding::ok(format!("{} holds {seconds:.1} s", path.display()))
            }
            Err(error) => Finding::fail(format!("cannot read {}: {error}", path.display()))
                .advise("Name a WAV file in audio.input."),
        },
        (None, None) => Finding::skip("audio.input is \"none\""),
    }
}

pub(super) fn loudspeaker(outline: &Outline) -> Finding {
    match (&outline.output_card, &outline.output_file) {
        (Some(name), _) => match play(name.as_deref()) {
            Ok(()) => Finding::ok("it opens, and took half a second of silence"),
            Err(why) => no_sound_device(why),
        },
        // Do not open the file, because it may hold the last call's audio.
        (None, Some(path)) if path.is_dir() => unwritable(path, "it is a folder"),
        (None, Some(path)) if path.exists() => Finding::ok(format!("it is {}", path.display())),
        (None, Some(path)) => match tempfile::tempfile_in(path.parent().unwrap_or(path)) {
            Ok(_) => Finding::ok(format!("it is {}", path.display())),
            Err(error) => unwritable(path, &error.kind().to_string()),
        },
        (None, None) => Finding::skip("audio.output is \"none\""),
    }
}

/// Checks each plug-in. If one fails, returns a configuration without plug-ins, so that the server
/// can still be checked.
pub(super) fn check_plugins(
    config: Config,
    outline: &Outline,
    reporter: &Reporter,
) -> Result<Config, Failure> {
    if outline.plugins.is_empty() {
        reporter.report("plug-ins", Finding::skip("there are none"))?;
    }
    let mut all_work = true;
    for path in &outline.plugins {
        let (findings, name) = (epoc::check_vocoder(path), path.display());
        let finding = match findings.iter().find(|it| !it.passed) {
            None => Finding::ok(format!("{name} passes {} checks", findings.len())),
            Some(fault) => Finding::fail(format!("{name}: {}: {}", fault.check, fault.detail)).advise(
                "`epoc check-vocoder` shows every check. The steps below go on with the built-in codecs.",
            ),
        };
        all_work &= reporter.report("plug-ins", finding)?;
    }
    if all_work {
        return Ok(config);
    }
    Ok(config.set("audio.plugins", [""; 0])?.set("audio.codecs", ["amr", "pcma", "pcmu"])?)
}

/// `why` names the setting.
fn no_sound_device(why: String) -> Finding {
    Finding::fail(why).advise("With no sound card, set it to \"none\" or \"wav:FILE\".")
}

fn unwritable(path: &Path, why: &str) -> Finding {
    Finding::fail(format!("cannot write {}: {why}", path.display()))
        .advise("In audio.output, name a file in a folder that exists.")
}

/// Records for half a second, and returns the peak level. The audio is discarded.
fn measure_peak(name: Option<&str>) -> Result<u16, String> {
    let device =
        sound_device(Direction::Input, name, Waker::noop()).map_err(|it| it.to_string())?;
    let (mut microphone, mut pcm) = (LiveMicrophone::new(device), Vec::new());
    microphone.open(Instant::now());
    let outcome = drive(|now| microphone.read(now, &mut pcm).map(|()| pcm.len()));
    microphone.close(&mut pcm);
    outcome.map(|()| pcm.iter().map(|sample| sample.unsigned_abs()).max().unwrap_or(0))
}

fn play(name: Option<&str>) -> Result<(), String> {
    let device =
        sound_device(Direction::Output, name, Waker::noop()).map_err(|it| it.to_string())?;
    let (mut loudspeaker, mut silence) = (LiveLoudspeaker::new(device), Silence(0));
    let outcome = drive(|now| loudspeaker.play(now, &mut silence).map(|()| silence.0));
    loudspeaker.close();
    outcome
}

/// Repeats `step`, which returns the number of samples transferred so far, until there are enough.
fn drive(mut step: impl FnMut(Instant) -> Result<usize, String>) -> Result<(), String> {
    let deadline = Instant::now() + DEVICE_TIMEOUT;
    while step(Instant::now())? < SAMPLES {
        if Instant::now() > deadline {
            return Err("it opens, but hardly any sound moves".into());
        }
        thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}

impl AudioSource for Silence {
    fn is_active(&self) -> bool {
        true
    }

    fn fill(&mut self, _: Instant, pcm: &mut [i16]) {
        pcm.fill(0);
        self.0 += pcm.len();
    }
}
