//! Turns the `[audio]` settings into codecs and devices, or says which key is wrong.

use std::{fmt::Display, io, path::Path, sync::Arc, task::Waker};

use epoc_audio::{
    Codecs, Vocoder,
    io::{
        CloseGuard, Device, Direction, HostAudio, LiveLoudspeaker, LiveMicrophone, Loudspeaker,
        Microphone, PcmFile, TimedLoudspeaker, TimedMicrophone, WavError, WavFile, host_devices,
        read_wav,
    },
    plugin::with_watchdog,
};
use epoc_wire::media::Format;

use super::{AudioSettings, Input, Output};

/// Why audio cannot start, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{problem}", key.map(|key| format!("[audio] {key}: ")).unwrap_or_default())]
pub(crate) struct AudioError {
    /// The key under `[audio]` that is at fault, if one is.
    pub(crate) key: Option<&'static str>,
    pub(crate) problem: String,
}

impl AudioError {
    fn at(key: &'static str, problem: impl Display) -> Self {
        Self { key: Some(key), problem: problem.to_string() }
    }

    pub(super) fn thread(error: io::Error) -> Self {
        Self { key: None, problem: format!("cannot start an audio thread: {error}") }
    }
}

/// The built-in codecs, the plug-ins and the app's own vocoders. Of two with one name, the later wins.
pub(super) fn codecs(
    settings: &AudioSettings,
    extra: Vec<Arc<dyn Vocoder>>,
) -> Result<Codecs, AudioError> {
    let mut codecs = Codecs::new();
    for path in &settings.plugins {
        let added = load(path).and_then(|vocoder| {
            codecs.add(with_watchdog(vocoder)).map_err(|error| error.to_string())
        });
        added.map_err(|problem| {
            AudioError::at("plugins", format!("{}: {problem}", path.display()))
        })?;
    }
    for vocoder in extra {
        codecs
            .add(with_watchdog(vocoder))
            .map_err(|error| AudioError { key: None, problem: error.to_string() })?;
    }
    Ok(codecs)
}

#[cfg(feature = "plugins")]
fn load(path: &Path) -> Result<Arc<dyn Vocoder>, String> {
    epoc_audio::plugin::load(path).map_err(|error| error.to_string())
}

#[cfg(not(feature = "plugins"))]
fn load(_: &Path) -> Result<Arc<dyn Vocoder>, String> {
    Err("this build loads no plug-ins: build it with the `plugins` feature".into())
}

pub(super) fn formats(
    settings: &AudioSettings,
    codecs: &Codecs,
) -> Result<Vec<Format>, AudioError> {
    let mut formats = Vec::<Format>::new();
    for name in &settings.codecs {
        let mut format = codecs.offer(name).map_err(|error| AudioError::at("codecs", error))?;
        if settings.amr_octet_aligned && format.name.eq_ignore_ascii_case("AMR") {
            format.parameters = "octet-align=1".into();
        }
        if formats.iter().all(|known| known.name != format.name) {
            formats.push(Format {
                packet_time: format.packet_time.max(settings.packet_time),
                ..format
            });
        }
    }
    if formats.is_empty() {
        let known = codecs.names().map(str::to_lowercase).collect::<Vec<_>>().join(", ");
        return Err(AudioError::at(
            "codecs",
            format!("the list is empty: name at least one of {known}"),
        ));
    }
    Ok(formats)
}

pub(super) struct Devices {
    pub(super) microphone: Box<dyn Microphone>,
    pub(super) loudspeaker: Box<dyn Loudspeaker>,
    pub(super) close_guards: Vec<CloseGuard>,
}

impl Devices {
    /// Opens no sound device yet. A missing device is reported when a call needs it.
    pub(super) fn new(
        settings: &AudioSettings,
        host: Option<HostAudio>,
        waker: &Waker,
    ) -> Result<Self, AudioError> {
        let hosts =
            host.map(|host| host_devices(host, waker)).transpose().map_err(AudioError::thread)?;
        let [host_input, host_output] = hosts.map_or([None, None], |devices| devices.map(Some));
        let mut close_guards = Vec::new();
        let mut device = |host: Option<Device>, direction, name| {
            let device = host.map_or_else(|| sound_device(direction, name, waker), Ok)?;
            close_guards.push(device.close_guard());
            Ok(device)
        };

        let microphone: Box<dyn Microphone> = match &settings.input {
            Input::Default => {
                Box::new(LiveMicrophone::new(device(host_input, Direction::Input, None)?))
            }
            Input::Named(name) => {
                Box::new(LiveMicrophone::new(device(None, Direction::Input, Some(name))?))
            }
            Input::None => Box::new(TimedMicrophone::default()),
            Input::Wav(path) => {
                Box::new(TimedMicrophone::new(read_wav(path).map_err(|error| {
                    let advice = if matches!(error, WavError::Io(_)) {
                        ": name a WAV file that exists"
                    } else {
                        ""
                    };
                    AudioError::at(
                        "input",
                        format!("cannot read {}: {error}{advice}", path.display()),
                    )
                })?))
            }
        };
        if let (Input::Wav(input), Output::Wav(output) | Output::Pcm(output)) =
            (&settings.input, &settings.output)
            && input
                .canonicalize()
                .is_ok_and(|input| output.canonicalize().is_ok_and(|output| input == output))
        {
            let problem = format!(
                "{} is the input too, and would be overwritten: name another file",
                output.display()
            );
            return Err(AudioError::at("output", problem));
        }
        let loudspeaker: Box<dyn Loudspeaker> = match &settings.output {
            Output::Default => {
                Box::new(LiveLoudspeaker::new(device(host_output, Direction::Output, None)?))
            }
            Output::Named(name) => {
                Box::new(LiveLoudspeaker::new(device(None, Direction::Output, Some(name))?))
            }
            Output::None => Box::new(TimedLoudspeaker::default()),
            Output::Wav(path) => Box::new(TimedLoudspeaker::new(create(path, WavFile::create)?)),
            Output::Pcm(path) => Box::new(TimedLoudspeaker::new(create(path, PcmFile::create)?)),
        };
        Ok(Self { microphone, loudspeaker, close_guards })
    }
}

fn create<T>(path: &Path, create: fn(&Path) -> io::Result<T>) -> Result<T, AudioError> {
    create(path).map_err(|error| {
        let advice = "name a file in a folder that exists and can be written to";
        AudioError::at("output", format!("cannot write {}: {error}: {advice}", path.display()))
    })
}

#[cfg(feature = "devices")]
fn sound_device(
    direction: Direction,
    name: Option<&str>,
    waker: &Waker,
) -> Result<Device, AudioError> {
    epoc_audio::io::sound_device(direction, name, waker).map_err(AudioError::thread)
}

#[cfg(not(feature = "devices"))]
fn sound_device(direction: Direction, _: Option<&str>, _: &Waker) -> Result<Device, AudioError> {
    let key = if direction == Direction::Input { "input" } else { "output" };
    let advice =
        "use \"none\" or a file, supply host audio, or build it with the `devices` feature";
    Err(AudioError::at(key, format!("this build opens no sound cards: {advice}")))
}
