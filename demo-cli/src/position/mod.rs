//! Where the command takes its position from: a satellite receiver, a recorded track or a fixed point.

mod gpx;
mod nmea;
mod receiver;
#[cfg(test)]
mod tests;

use std::{
    convert::Infallible,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    str::FromStr,
    sync::mpsc::{self, RecvTimeoutError},
    thread::JoinHandle,
    time::{Duration, Instant},
};

use epoc::Position;

use self::receiver::Receiver;

/// The largest file that is read. It holds more than a day of a receiver's full output.
const MAX_FILE_MIB: u64 = 128;
/// How often a fixed point is given again, so that it never goes stale.
const FIXED_PERIOD: Duration = Duration::from_secs(2);
/// The pause between two points whose times are missing or run backwards.
const UNTIMED_STEP: Duration = Duration::from_secs(1);

/// `nmea:FILE`, `serial:PATH[:BAUD]`, `gpx:FILE` or `fixed:LAT,LON`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Source {
    Nmea(PathBuf),
    Serial { path: String, baud: u32 },
    Gpx(PathBuf),
    Fixed(Position),
}

/// Why a source cannot be used, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct SourceError(String);

/// A source that has been opened and checked.
pub(crate) struct Feed(Kind);

enum Kind {
    Track(Vec<Step>),
    Receiver(Receiver),
    Fixed(Position),
}

/// A running [`Feed`]. Once this is dropped, no more fixes come.
pub(crate) struct Playing {
    stop: Option<mpsc::Sender<Infallible>>,
    thread: Option<JoinHandle<()>>,
}

/// One point of a recorded track.
#[derive(Debug, PartialEq)]
struct Step {
    /// The time since the point before.
    after: Duration,
    position: Position,
}

/// Lets a feed's thread sleep, and tells it when to end.
struct Stop(mpsc::Receiver<Infallible>);

impl Source {
    /// Reads the file or opens the port, so that any fault shows now.
    pub(crate) fn open(&self) -> Result<Feed, SourceError> {
        Ok(Feed(match self {
            Self::Nmea(path) => Kind::Track(read_track(path, nmea::track)?),
            Self::Gpx(path) => Kind::Track(read_track(path, gpx::track)?),
            Self::Serial { path, baud } => Kind::Receiver(Receiver::open(path, *baud)?),
            Self::Fixed(position) => Kind::Fixed(*position),
        }))
    }

    fn serial(place: &str) -> Result<Self, String> {
        let with_rate = place.rsplit_once(':').and_then(|(path, n)| Some((path, n.parse().ok()?)));
        match with_rate.unwrap_or((place, receiver::DEFAULT_BAUD)) {
            ("", _) | (_, 0) => {
                Err("give a port and its rate, as in serial:/dev/ttyS1:9600".into())
            }
            (path, baud) => Ok(Self::Serial { path: path.to_owned(), baud }),
        }
    }

    fn fixed(place: &str) -> Result<Self, String> {
        let degrees = |text: &str| text.trim().parse().ok();
        let position = place
            .split_once([',', '，'])
            .and_then(|(lat, lon)| Some(Position::new(degrees(lat)?, degrees(lon)?)))
            .ok_or("give latitude and longitude in degrees, as in fixed:39.9042,116.4074")?;
        position.check().map_err(|error| format!("{error}; the latitude comes first"))?;
        Ok(Self::Fixed(position))
    }
}

impl FromStr for Source {
    type Err = SourceError;

    fn from_str(text: &str) -> Result<Self, SourceError> {
        let (kind, place) = text.split_once(':').unwrap_or((text, ""));
        match (kind.trim().to_ascii_lowercase().as_str(), place.trim()) {
            ("nmea", path) if !path.is_empty() => Ok(Self::Nmea(path.into())),
            ("gpx", path) if !path.is_empty() => Ok(Self::Gpx(path.into())),
            ("serial", place) => Self::serial(place),
            ("fixed", place) => Self::fixed(place),
            _ => Err("write nmea:FILE, serial:PATH[:BAUD], gpx:FILE or fixed:LAT,LON".into()),
        }
        .map_err(|advice| SourceError(format!("{text:?} is not a position source: {advice}")))
    }
}

impl Feed {
    /// Hands each fix to `on_fix` when it is due, on a thread of its own. A track is played once.
    pub(crate) fn start(
        self,
        mut on_fix: impl FnMut(Position) + Send + 'static,
    ) -> io::Result<Playing> {
        let (stop, stopped) = mpsc::channel();
        let thread =
            std::thread::Builder::new().name("epoc-position".to_owned()).spawn(move || {
                let stop = Stop(stopped);
                match self.0 {
                    Kind::Track(steps) => play(steps, &stop, on_fix),
                    Kind::Receiver(receiver) => receiver.run(&stop, on_fix),
                    Kind::Fixed(position) => {
                        on_fix(position);
                        while stop.sleep(FIXED_PERIOD) {
                            on_fix(position);
                        }
                    }
                }
            })?;
        Ok(Playing { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for Playing {
    fn drop(&mut self) {
        self.stop = None;
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::warn!("the position source had failed");
        }
    }
}

impl Stop {
    /// False if the thread should end.
    fn sleep(&self, time: Duration) -> bool {
        self.0.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
    }
}

fn play(steps: Vec<Step>, stop: &Stop, mut on_fix: impl FnMut(Position)) {
    let start = Instant::now();
    let mut due = Duration::ZERO;
    for step in steps {
        due = due.saturating_add(step.after);
        if !stop.sleep(due.saturating_sub(start.elapsed())) {
            return;
        }
        on_fix(step.position);
    }
    tracing::info!("the track has ended; its last position will go stale");
}

fn read_track(
    path: &Path,
    parse: fn(&str) -> Result<Vec<Step>, String>,
) -> Result<Vec<Step>, SourceError> {
    read_file(path)
        .map_err(|error| error.to_string())
        .and_then(|bytes| parse(&epoc_wire::text::decode(&bytes)))
        .map_err(|reason| SourceError(format!("{}: {reason}", path.display())))
}

fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let (metadata, limit) = (path.metadata()?, MAX_FILE_MIB << 20);
    if !metadata.is_file() {
        return Err(io::Error::other("not a file; for a receiver, write serial:PATH"));
    }
    if metadata.len() > limit {
        return Err(io::Error::other(format!("larger than {MAX_FILE_MIB} MiB; split it")));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}
