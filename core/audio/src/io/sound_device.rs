//! Sound devices, through cpal.

use std::{
    collections::BTreeSet,
    io,
    sync::Arc,
    task::Waker,
    thread,
    time::{Duration, Instant},
};

use cpal::{
    BufferSize, ErrorKind, FromSample, Sample, SampleFormat, SizedSample, Stream, StreamConfig,
    SupportedBufferSize, SupportedStreamConfig, SupportedStreamConfigRange,
    traits::{DeviceTrait, HostTrait, StreamTrait},
};

use super::{
    Device, Direction,
    device::{Driver, OpenHandle},
    resample::RATES,
    ring_buffer::RingBuffer,
};
use crate::guarded;

/// These are tried in turn, because a device may refuse a format that it lists.
const COMMON_RATES: [u32; 4] = [48_000, 44_100, 16_000, 8000];
/// How long a stream may report back-end errors continuously. ALSA's PulseAudio plug-in does so at
/// its start.
const ERROR_GRACE: Duration = Duration::from_millis(500);

/// A microphone, a loudspeaker or both.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AudioDevice {
    /// What to write as `input` or `output` under `[audio]`.
    pub name: String,
    /// What the system calls it.
    pub description: String,
    /// What it can capture, in words, or `None` if it does not open as a microphone just now.
    pub input: Option<String>,
    /// What it can play, in words, or `None` if it does not open as a loudspeaker just now.
    pub output: Option<String>,
}

/// Lists the devices that can be opened, the default first. The list is empty on a machine with no
/// sound device.
pub fn audio_devices() -> io::Result<Vec<AudioDevice>> {
    // This runs on its own thread, so that the caller's ALSA error handler is unchanged. cpal
    // panics if the system has no audio.
    let listing = thread::Builder::new()
        .name("epoc-device".into())
        .spawn(|| guarded(|| with_alsa_logging(list)))?;
    listing.join().expect("panics are caught inside").map_err(io::Error::other)?
}

/// One direction of the named sound device, or of the default one. The device is looked up at each
/// open, so it need not exist yet. Its callbacks wake `waker`.
pub fn sound_device(direction: Direction, name: Option<&str>, waker: &Waker) -> io::Result<Device> {
    let title = name.map_or_else(
        || format!("the default {direction}"),
        |name| format!("the {direction} {name:?}"),
    );
    Device::new(
        title,
        SoundDevice { direction, name: name.map(str::to_owned), last_working: None, stream: None },
        waker.clone(),
    )
}

struct SoundDevice {
    direction: Direction,
    name: Option<String>,
    /// The format that opened last time. It is tried first, because querying the device takes long
    /// enough to clip a word.
    last_working: Option<(StreamConfig, SampleFormat)>,
    stream: Option<Stream>,
}

impl Driver for SoundDevice {
    fn start(&mut self, handle: &OpenHandle) -> Result<(), String> {
        self.stream = Some(with_alsa_logging(|| self.open(handle))?);
        Ok(())
    }

    fn stop(&mut self) -> Result<(), String> {
        self.stream = None;
        Ok(())
    }
}

impl SoundDevice {
    fn open(&mut self, handle: &OpenHandle) -> Result<Stream, String> {
        let device = self.find(&cpal::default_host())?;
        if let Some((config, format)) = self.last_working
            && let Ok(stream) = self.run(&device, config, format, handle)
        {
            return Ok(stream);
        }
        let offered = formats(&device, self.direction)
            .map_err(|error| format!("{error} ({})", self.advice()))?;
        let mut last_error = "none of its formats is usable".to_owned();
        for choice in self.choices(&device, &offered) {
            for buffer_size in [small_buffer(&choice, self.direction), BufferSize::Default] {
                let config = StreamConfig { buffer_size, ..choice.config() };
                match self.run(&device, config, choice.sample_format(), handle) {
                    Ok(stream) => {
                        tracing::debug!(%device, ?config, format = %choice.sample_format(), "opened");
                        self.last_working = Some((config, choice.sample_format()));
                        return Ok(stream);
                    }
                    Err(error) => last_error = error.to_string(),
                }
            }
        }
        Err(format!(
            "{last_error} (it offers {})",
            describe(&offered).as_deref().unwrap_or("nothing")
        ))
    }

    fn find(&self, host: &cpal::Host) -> Result<cpal::Device, String> {
        let found = match &self.name {
            None => default_device(host, self.direction),
            Some(name) => {
                let mut devices: Vec<_> =
                    named_devices(host).map_err(|error| error.to_string())?.collect();
                devices.retain(|(_, device)| match self.direction {
                    Direction::Input => device.supports_input(),
                    Direction::Output => device.supports_output(),
                });
                let exact = devices.iter().find(|(id, _)| id == name);
                let described = || {
                    devices
                        .iter()
                        .find(|(_, device)| description(device).eq_ignore_ascii_case(name))
                };
                exact.or_else(described).map(|(_, device)| device.clone())
            }
        };
        found.ok_or_else(|| format!("there is no such device ({})", self.advice()))
    }

    fn advice(&self) -> &'static str {
        match self.direction {
            Direction::Input => "plug it in, or set [audio] input to a name from `epoc devices`",
            Direction::Output => "plug it in, or set [audio] output to a name from `epoc devices`",
        }
    }

    /// The device's own format first, so that the system converts nothing.
    fn choices(
        &self,
        device: &cpal::Device,
        offered: &[SupportedStreamConfigRange],
    ) -> Vec<SupportedStreamConfig> {
        let own = match self.direction {
            Direction::Input => device.default_input_config(),
            Direction::Output => device.default_output_config(),
        };
        let usable = || offered.iter().filter(|range| !range.sample_format().is_dsd());
        let at = |rate| usable().find_map(|range| range.try_with_sample_rate(rate));
        let lowest = usable().next().and_then(|range| at(range.min_sample_rate()));
        let mut choices = Vec::new();
        for choice in own.into_iter().chain(COMMON_RATES.into_iter().filter_map(at)).chain(lowest) {
            if RATES.contains(&choice.sample_rate()) && !choices.contains(&choice) {
                choices.push(choice);
            }
        }
        choices
    }

    fn run(
        &self,
        device: &cpal::Device,
        config: StreamConfig,
        format: SampleFormat,
        handle: &OpenHandle,
    ) -> Result<Stream, cpal::Error> {
        let build = match format {
            SampleFormat::I8 => build::<i8>,
            SampleFormat::I16 => build::<i16>,
            SampleFormat::I24 => build::<cpal::I24>,
            SampleFormat::I32 => build::<i32>,
            SampleFormat::U8 => build::<u8>,
            SampleFormat::U16 => build::<u16>,
            SampleFormat::U24 => build::<cpal::U24>,
            SampleFormat::U32 => build::<u32>,
            SampleFormat::F32 => build::<f32>,
            SampleFormat::F64 => build::<f64>,
            _ => return Err(ErrorKind::UnsupportedConfig.into()),
        };
        let ring = Arc::new(RingBuffer::new(config.sample_rate));
        let stream = build(device, self.direction, config, Arc::clone(&ring), handle.clone())?;
        handle.connect(ring);
        stream.play()?;
        Ok(stream)
    }
}

fn build<T: SizedSample + FromSample<i16>>(
    device: &cpal::Device,
    direction: Direction,
    config: StreamConfig,
    ring: Arc<RingBuffer>,
    handle: OpenHandle,
) -> Result<Stream, cpal::Error>
where
    f32: FromSample<T>,
{
    let channels = usize::from(config.channels.max(1));
    let on_error = error_handler(handle);
    match direction {
        Direction::Input => {
            let mix = move |frame: &[T]| {
                let sum: f32 = frame.iter().map(|&sample| f32::from_sample(sample)).sum();
                (sum * 32768.0 / channels as f32) as i16
            };
            let capture = move |data: &[T], info: &cpal::InputCallbackInfo| {
                ring.set_latency(
                    info.timestamp().callback.duration_since(info.timestamp().capture),
                );
                ring.capture(data.chunks_exact(channels).map(mix));
            };
            device.build_input_stream(config, capture, on_error, None)
        }
        Direction::Output => {
            let render = move |data: &mut [T], info: &cpal::OutputCallbackInfo| {
                ring.set_latency(
                    info.timestamp().playback.duration_since(info.timestamp().callback),
                );
                data.fill(T::EQUILIBRIUM);
                let mut frames = data.chunks_exact_mut(channels);
                ring.render(frames.len(), |sample| {
                    frames.next().unwrap_or_default().fill(T::from_sample(sample))
                });
            };
            device.build_output_stream(config, render, on_error, None)
        }
    }
}

fn error_handler(handle: OpenHandle) -> impl FnMut(cpal::Error) + Send {
    // The first and the latest of a run of errors.
    let mut run = None::<(Instant, Instant)>;
    move |error| match error.kind() {
        ErrorKind::Xrun | ErrorKind::DeviceChanged | ErrorKind::RealtimeDenied => {}
        ErrorKind::BackendError => {
            let now = Instant::now();
            let first = run
                .filter(|(_, latest)| now - *latest < ERROR_GRACE / 5)
                .map_or(now, |(first, _)| first);
            run = Some((first, now));
            if now - first > ERROR_GRACE {
                handle.fail(error.to_string());
            }
            // cpal tries again at once, which would be a busy loop.
            thread::sleep(Duration::from_millis(1));
        }
        _ => handle.fail(error.to_string()),
    }
}

/// Asks for a short period, because the default period of some systems is over 100 ms.
fn small_buffer(config: &SupportedStreamConfig, direction: Direction) -> BufferSize {
    // Speech is sent in frames of 20 ms, so a shorter capture period would gain nothing.
    let callbacks_a_second = if direction == Direction::Input { 50 } else { 100 };
    let frames = config.sample_rate() / callbacks_a_second;
    BufferSize::Fixed(match *config.buffer_size() {
        SupportedBufferSize::Range { min, max } => frames.min(max).max(min),
        SupportedBufferSize::Unknown => frames,
    })
}

fn list() -> io::Result<Vec<AudioDevice>> {
    let host = cpal::default_host();
    let offer = |device: &cpal::Device, direction| describe(&formats(device, direction).ok()?);
    let default = |direction| offer(&default_device(&host, direction)?, direction);
    let mut devices = vec![AudioDevice {
        name: "default".into(),
        description: "Whatever the system has chosen".into(),
        input: default(Direction::Input),
        output: default(Direction::Output),
    }];
    for (name, device) in
        named_devices(&host).map_err(io::Error::other)?.filter(|(name, _)| name != "default")
    {
        let input = device.supports_input().then(|| offer(&device, Direction::Input)).flatten();
        let output = device.supports_output().then(|| offer(&device, Direction::Output)).flatten();
        devices.push(AudioDevice { name, description: description(&device), input, output });
    }
    devices.retain(|device| device.input.is_some() || device.output.is_some());
    Ok(devices)
}

fn default_device(host: &cpal::Host, direction: Direction) -> Option<cpal::Device> {
    match direction {
        Direction::Input => host.default_input_device(),
        Direction::Output => host.default_output_device(),
    }
}

/// Leaves out ALSA's `null`, which has no clock and would call back as fast as the processor can.
fn named_devices(
    host: &cpal::Host,
) -> Result<impl Iterator<Item = (String, cpal::Device)>, cpal::Error> {
    let named =
        host.devices()?.filter_map(|device| Some((device.id().ok()?.id().to_owned(), device)));
    Ok(named.filter(|(name, _)| name != "null"))
}

fn description(device: &cpal::Device) -> String {
    device.description().map(|description| description.name().to_owned()).unwrap_or_default()
}

/// What the device offers, best first.
fn formats(
    device: &cpal::Device,
    direction: Direction,
) -> Result<Vec<SupportedStreamConfigRange>, cpal::Error> {
    let mut formats: Vec<_> = match direction {
        Direction::Input => device.supported_input_configs()?.collect(),
        Direction::Output => device.supported_output_configs()?.collect(),
    };
    formats.sort_by(|a, b| b.cmp_default_heuristics(a));
    Ok(formats)
}

fn describe(formats: &[SupportedStreamConfigRange]) -> Option<String> {
    let span = |values: Vec<u32>| {
        let (low, high) = (values.iter().min()?, values.iter().max()?);
        Some(if low == high { low.to_string() } else { format!("{low} to {high}") })
    };
    let rates = formats.iter().flat_map(|it| [it.min_sample_rate(), it.max_sample_rate()]);
    let rates = span(rates.map(|rate| rate.clamp(*RATES.start(), *RATES.end())).collect())?;
    let channels = span(formats.iter().map(|it| it.channels().into()).collect())?;
    let plural = if channels == "1" { "" } else { "s" };
    let samples: BTreeSet<_> = formats.iter().map(|it| it.sample_format().to_string()).collect();
    Some(format!("{rates} Hz, {channels} channel{plural}, {}", Vec::from_iter(samples).join("/")))
}

/// Sends to the log what ALSA would print to standard error from this thread.
fn with_alsa_logging<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_os = "linux")]
    let messages = alsa::Output::local_error_handler();
    let outcome = work();
    #[cfg(target_os = "linux")]
    if let Ok(messages) = messages {
        messages.borrow().to_string().lines().for_each(|line| tracing::debug!("ALSA: {line}"));
    }
    outcome
}
