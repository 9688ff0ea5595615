//! A microphone and a loudspeaker that keep time by a device's callbacks.

use std::time::{Duration, Instant};

use super::{
    AudioSource, Device, Loudspeaker, Microphone, RATE, TimedLoudspeaker, duration_of, line::Line,
    resample::Resampler, samples_in,
};

/// The longest that a device's own buffers are waited for.
const MAX_LAG: Duration = Duration::from_millis(250);

/// A device's microphone.
pub struct LiveMicrophone {
    device: Device,
    resampler: Option<Resampler>,
    captured: Vec<i16>,
}

impl LiveMicrophone {
    /// Silence that makes up for what the resampler holds back. Without it each frame would be a
    /// few samples short when its callback ends, and wait a whole period for the next.
    const LEAD_IN: [i16; 40] = [0; 40];

    /// Captures from `device`.
    pub fn new(device: Device) -> Self {
        Self { device, resampler: None, captured: Vec::new() }
    }
}

impl Microphone for LiveMicrophone {
    fn open(&mut self, now: Instant) {
        self.device.open(now);
    }

    fn read(&mut self, now: Instant, pcm: &mut Vec<i16>) -> Result<(), String> {
        let health = self.device.check(now);
        if let Some(line) = self.device.line() {
            let resampler = self.resampler.get_or_insert_with(|| {
                pcm.extend(Self::LEAD_IN.iter().filter(|_| line.rate != RATE));
                Resampler::new(line.rate, RATE)
            });
            self.captured.clear();
            line.pop(usize::MAX, |sample| self.captured.push(sample));
            resampler.convert(&self.captured, pcm);
        }
        health
    }

    fn lag(&self) -> Duration {
        // One period is being recorded, and its callback may be as late again.
        self.device
            .line()
            .map_or(Duration::ZERO, |line| (line.latency() + 2 * line.period()).min(MAX_LAG))
    }

    fn close(&mut self, pcm: &mut Vec<i16>) {
        self.device.close();
        if let Some(mut resampler) = self.resampler.take() {
            resampler.flush(pcm);
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.device.poll_timeout()
    }
}

/// A device's loudspeaker. Speech waits while it opens. While it is broken, speech runs on unheard,
/// so that calls still end and nothing stale is played when it comes back.
pub struct LiveLoudspeaker {
    device: Device,
    feed: Option<Feed>,
    /// Sound kept ready beyond one period, learnt from the times that the device ran dry.
    margin: Duration,
    /// Set once the source is over, while its end is still in the device.
    closes_at: Option<Instant>,
    outage: Option<Outage>,
    nowhere: TimedLoudspeaker,
}

struct Feed {
    resampler: Resampler,
    converted: Vec<i16>,
    since: Instant,
    /// The device is left to play its own silence.
    is_resting: bool,
}

struct Outage {
    pause: Duration,
    /// Unset by closing, so that the next call tries at once, and its speech waits for that.
    retry_at: Option<Instant>,
}

impl LiveLoudspeaker {
    const MARGIN_STEP: Duration = Duration::from_millis(10);
    const MAX_MARGIN: Duration = Duration::from_millis(80);
    /// A device begins by filling its own buffers in a rush, which says nothing about its pace.
    const SETTLING: Duration = Duration::from_millis(100);
    /// Beyond the latency that a device admits to, which for a host is none.
    const LINGER: Duration = Duration::from_millis(200);
    const FIRST_PAUSE: Duration = Duration::from_millis(250);
    const MAX_PAUSE: Duration = Duration::from_secs(4);
    /// A device that dies again sooner than this was never back.
    const RECOVERY: Duration = Duration::from_secs(1);

    /// Plays through `device`.
    pub fn new(device: Device) -> Self {
        let nowhere = TimedLoudspeaker::default();
        Self { device, feed: None, margin: Duration::ZERO, closes_at: None, outage: None, nowhere }
    }

    fn keep_playing(&mut self, now: Instant, source: &mut dyn AudioSource) -> Result<(), String> {
        if !self.device.is_open() && self.retry_at().is_none_or(|at| at <= now) {
            self.margin /= 2;
            self.device.open(now);
        }
        let outcome = self.device.check(now).or_else(|fault| self.fail(now, fault));
        let Some(line) = self.device.line() else {
            if self.retry_at().is_some() {
                self.nowhere.play(now, source)?;
            }
            return outcome;
        };
        self.nowhere.close();
        let feed = self.feed.get_or_insert_with(|| Feed::new(now, line.rate));
        if self.closes_at.take().is_some() {
            feed.since = now;
        }
        if line.take_starved() && !feed.is_resting && now > feed.since + Self::SETTLING {
            self.margin = (self.margin + Self::MARGIN_STEP).min(Self::MAX_MARGIN);
        }
        if now > feed.since + Self::RECOVERY {
            self.outage = None;
        }
        feed.top_up(now, line, line.period() + self.margin, source);
        outcome
    }

    fn retry_at(&self) -> Option<Instant> {
        self.outage.as_ref()?.retry_at
    }

    fn fail(&mut self, now: Instant, fault: String) -> Result<(), String> {
        self.close();
        let pause = self
            .outage
            .as_ref()
            .map_or(Self::FIRST_PAUSE, |outage| (2 * outage.pause).min(Self::MAX_PAUSE));
        match self.outage.replace(Outage { pause, retry_at: Some(now + pause) }) {
            None => Err(fault),
            Some(_) => Ok(()),
        }
    }

    fn wind_down(&mut self, now: Instant) {
        if let (None, Some(feed), Some(line)) = (self.closes_at, &mut self.feed, self.device.line())
        {
            feed.rest(line);
            self.closes_at = Some(
                now + duration_of(line.len(), line.rate)
                    + line.latency().min(MAX_LAG)
                    + Self::LINGER,
            );
        }
        if self.closes_at.is_none_or(|at| at <= now) {
            self.close();
        }
    }
}

impl Loudspeaker for LiveLoudspeaker {
    fn play(&mut self, now: Instant, source: &mut dyn AudioSource) -> Result<(), String> {
        let outcome = if source.is_on() { self.keep_playing(now, source) } else { Ok(()) };
        if !source.is_on() {
            self.wind_down(now);
        }
        outcome
    }

    fn close(&mut self) {
        self.device.close();
        self.nowhere.close();
        (self.feed, self.closes_at) = (None, None);
        if let Some(outage) = &mut self.outage {
            outage.retry_at = None;
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let device = self.closes_at.or(self.device.poll_timeout()).or(self.retry_at());
        device.into_iter().chain(self.nowhere.poll_timeout()).min()
    }
}

impl Feed {
    fn new(now: Instant, rate: u32) -> Self {
        let resampler = Resampler::new(RATE, rate);
        Self { resampler, converted: Vec::new(), since: now, is_resting: true }
    }

    fn rest(&mut self, line: &Line) {
        if !std::mem::replace(&mut self.is_resting, true) {
            self.resampler.flush(&mut self.converted);
            line.push(self.converted.drain(..));
        }
        line.wake_below(0);
    }

    fn top_up(
        &mut self,
        now: Instant,
        line: &Line,
        target: Duration,
        source: &mut dyn AudioSource,
    ) {
        // Half a sample undoes the rounding of a period to nanoseconds.
        let target = samples_in(target + duration_of(1, 2 * line.rate), line.rate);
        // Counted once, or a device with no clock would keep us here for ever.
        let mut missing = target.saturating_sub(line.len());
        let was_short = missing > 0;
        while missing > 0 && source.is_on() && !source.is_silent() {
            let count = (missing * RATE as usize).div_ceil(line.rate as usize);
            missing = missing.saturating_sub(self.take(now, line, count, source));
        }
        // The rest of a frame goes along, which saves waking for it.
        if was_short && source.ready() > 0 {
            self.take(now, line, source.ready(), source);
        }
        if source.is_silent() {
            return self.rest(line);
        }
        line.wake_below(target);
        // A callback just before that has woken nobody, and the next one will.
        if std::mem::take(&mut self.is_resting) {
            line.take_starved();
        }
    }

    /// Moves up to `count` samples to the line, and returns how many they made there.
    fn take(
        &mut self,
        now: Instant,
        line: &Line,
        count: usize,
        source: &mut dyn AudioSource,
    ) -> usize {
        let block = &mut [0; 160][..count.min(160)];
        source.fill(now, block);
        self.resampler.convert(block, &mut self.converted);
        let made = self.converted.len();
        line.push(self.converted.drain(..));
        made
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;
    use crate::io::{
        HostAudio, HostLoudspeaker, HostMicrophone, host_devices,
        timed::tests::{Count, ms},
    };

    fn host(rate: u32) -> (LiveMicrophone, HostMicrophone, LiveLoudspeaker, HostLoudspeaker) {
        let audio = HostAudio::new(rate).unwrap();
        let (theirs_in, theirs_out) = (audio.microphone(), audio.loudspeaker());
        let [input, output] = host_devices(audio, Waker::noop()).unwrap();
        (LiveMicrophone::new(input), theirs_in, LiveLoudspeaker::new(output), theirs_out)
    }

    #[test]
    fn a_frame_is_whole_when_its_callback_ends_and_the_tail_is_kept() {
        for rate in [8000, 16_000, 44_100, 48_000] {
            let ((mut microphone, theirs, ..), now, mut pcm) =
                (host(rate), Instant::now(), Vec::new());
            microphone.open(now);
            for frames in 1..=50 {
                theirs.push(&vec![9000; rate as usize / 50]);
                microphone.read(now, &mut pcm).unwrap();
                assert_eq!(pcm.len() / 160, frames, "at {rate} Hz");
            }
            assert_eq!(microphone.lag(), ms(40));
            microphone.close(&mut pcm);
            assert_eq!(pcm.iter().filter(|&&it| it > 3000).count(), 8000, "at {rate} Hz");
            assert_eq!((theirs.push(&[1]), microphone.poll_timeout()), (0, None));
        }
    }

    #[test]
    fn a_microphone_that_never_starts_or_falls_quiet_is_dead() {
        let ((mut microphone, theirs, ..), start, mut pcm) =
            (host(8000), Instant::now(), Vec::new());
        microphone.open(start);
        let error = microphone.read(microphone.poll_timeout().unwrap(), &mut pcm).unwrap_err();
        assert_eq!(error, "the host's microphone did not start within 3 s");

        microphone.open(start);
        theirs.push(&[1; 80]);
        microphone.read(start, &mut pcm).unwrap();
        assert_eq!(microphone.poll_timeout(), Some(start + ms(1010)));
        assert!(microphone.read(start + ms(1010), &mut pcm).unwrap_err().contains("has stopped"));
    }

    #[test]
    fn speech_waits_for_a_slow_loudspeaker_and_is_played_to_its_end() {
        let ((.., mut loudspeaker, theirs), mut now) = (host(8000), Instant::now());
        let (mut count, mut heard, mut block) =
            (Count { played: 0, last: 800 }, Vec::new(), [0; 80]);
        loudspeaker.play(now, &mut count).unwrap();
        now += ms(2000);
        loudspeaker.play(now, &mut count).unwrap();
        assert_eq!(count.played, 0);
        while loudspeaker.poll_timeout().is_some() {
            let given = theirs.pull(&mut block);
            heard.extend_from_slice(&block[..given]);
            loudspeaker.play(now, &mut count).unwrap();
            assert!(count.played as usize <= heard.len() + 80, "more than a period is buffered");
            now += ms(10);
        }
        assert_eq!(heard, (1..=800).collect::<Vec<_>>());
    }

    #[test]
    fn a_loudspeaker_that_pulls_in_pairs_soon_stops_running_dry() {
        let ((.., mut loudspeaker, theirs), start) = (host(48_000), Instant::now());
        let mut count = Count { played: 0, last: 30_000 };
        for tick in 0..50 {
            loudspeaker.play(start + ms(20 * tick), &mut count).unwrap();
            let given = theirs.pull(&mut [0; 480]) + theirs.pull(&mut [0; 480]);
            assert!(given == 960 || tick < 10, "{given} at {tick}");
        }
    }

    #[test]
    fn a_dead_loudspeaker_is_said_once_retried_with_back_off_and_comes_back() {
        let ((.., mut loudspeaker, theirs), start) = (host(8000), Instant::now());
        let (mut now, mut faults, mut openings) = (start, Vec::new(), Vec::new());
        let mut count = Count { played: 0, last: 30_000 };
        while openings.len() < 7 {
            let was_open = loudspeaker.device.is_open();
            count.played = 0;
            faults.extend(loudspeaker.play(now, &mut count).err());
            assert_eq!(
                count.played > 0,
                !faults.is_empty(),
                "speech runs on from the fault, and not before"
            );
            if loudspeaker.device.is_open() && !was_open {
                openings.push(now);
            }
            now = loudspeaker.poll_timeout().unwrap();
        }
        let pauses: Vec<_> =
            openings.windows(2).map(|pair| (pair[1] - pair[0]).as_millis() - 3000).collect();
        assert_eq!((faults.len(), &pauses[..]), (1, &[250, 500, 1000, 2000, 4000, 4000][..]));

        theirs.pull(&mut [0; 80]);
        loudspeaker.play(now, &mut count).unwrap();
        assert_eq!(theirs.pull(&mut [0; 80]), 80);
    }
}
