//! A microphone and a loudspeaker that are clocked by a device's callbacks.

use std::time::{Duration, Instant};

use super::{
    AudioSource, Device, Loudspeaker, Microphone, RATE, TimedLoudspeaker, duration_of,
    resample::Resampler, ring_buffer::RingBuffer, samples_in,
};

/// The upper limit on the device latency that we wait for.
const MAX_LATENCY: Duration = Duration::from_millis(250);

/// A device's microphone.
pub struct LiveMicrophone {
    device: Device,
    resampler: Option<Resampler>,
    captured: Vec<i16>,
}

impl LiveMicrophone {
    /// Silence that compensates for the resampler's delay. Without it each frame would be a few
    /// samples short when its callback ends, and would wait a whole period for the next.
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
        if let Some(ring) = self.device.ring() {
            let resampler = self.resampler.get_or_insert_with(|| {
                pcm.extend(Self::LEAD_IN.iter().filter(|_| ring.rate != RATE));
                Resampler::new(ring.rate, RATE)
            });
            self.captured.clear();
            ring.pop(usize::MAX, |sample| self.captured.push(sample));
            resampler.convert(&self.captured, pcm);
        }
        health
    }

    fn latency(&self) -> Duration {
        // One period is being recorded, and its callback may be up to one more period late.
        self.device
            .ring()
            .map_or(Duration::ZERO, |ring| (ring.latency() + 2 * ring.period()).min(MAX_LATENCY))
    }

    fn close(&mut self, pcm: &mut Vec<i16>) {
        self.device.close();
        if let Some(mut resampler) = self.resampler.take() {
            resampler.flush(pcm);
        }
    }

    fn take_stop_failure(&mut self) -> Option<String> {
        self.device.take_stop_failure()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.device.poll_timeout()
    }
}

/// A device's loudspeaker. Speech waits while the device opens. While the device has failed, speech
/// is discarded in real time, so that calls still end and nothing stale is played after recovery.
pub struct LiveLoudspeaker {
    device: Device,
    writer: Option<RingWriter>,
    /// How much is buffered beyond one period. It grows with each underrun.
    margin: Duration,
    /// When to close. Set once the source has ended, while the device still plays its last samples.
    closes_at: Option<Instant>,
    outage: Option<Outage>,
    null_output: TimedLoudspeaker,
}

/// Resamples speech into the ring buffer of a running device.
struct RingWriter {
    resampler: Resampler,
    converted: Vec<i16>,
    since: Instant,
    /// Nothing is written, so the device plays its own silence.
    is_idle: bool,
}

struct Outage {
    back_off: Duration,
    /// Cleared by closing, so that the next call opens the device at once, and its speech waits for
    /// that.
    retry_at: Option<Instant>,
}

impl LiveLoudspeaker {
    const MARGIN_STEP: Duration = Duration::from_millis(10);
    const MAX_MARGIN: Duration = Duration::from_millis(80);
    /// A device first fills its own buffers quickly, so underruns during this time are ignored.
    const WARM_UP: Duration = Duration::from_millis(100);
    /// How long the device stays open after its reported latency has passed. A host reports no
    /// latency.
    const LINGER: Duration = Duration::from_millis(200);
    const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
    const MAX_BACK_OFF: Duration = Duration::from_secs(4);
    /// A device that fails again within this time has not recovered, so its back-off keeps growing.
    const RECOVERY: Duration = Duration::from_secs(1);

    /// Plays through `device`.
    pub fn new(device: Device) -> Self {
        let null_output = TimedLoudspeaker::default();
        Self {
            device,
            writer: None,
            margin: Duration::ZERO,
            closes_at: None,
            outage: None,
            null_output,
        }
    }

    fn keep_playing(&mut self, now: Instant, source: &mut dyn AudioSource) -> Result<(), String> {
        if !self.device.is_open() && self.retry_at().is_none_or(|at| at <= now) {
            self.margin /= 2;
            self.device.open(now);
        }
        let outcome = self.device.check(now).or_else(|fault| self.fail(now, fault));
        let Some(ring) = self.device.ring() else {
            if self.retry_at().is_some() {
                self.null_output.play(now, source)?;
            }
            return outcome;
        };
        self.null_output.close();
        let writer = self.writer.get_or_insert_with(|| RingWriter::new(now, ring.rate));
        if self.closes_at.take().is_some() {
            writer.since = now;
        }
        if ring.take_underrun() && !writer.is_idle && now > writer.since + Self::WARM_UP {
            self.margin = (self.margin + Self::MARGIN_STEP).min(Self::MAX_MARGIN);
        }
        if now > writer.since + Self::RECOVERY {
            self.outage = None;
        }
        writer.refill(now, ring, ring.period() + self.margin, source);
        outcome
    }

    fn retry_at(&self) -> Option<Instant> {
        self.outage.as_ref()?.retry_at
    }

    fn fail(&mut self, now: Instant, fault: String) -> Result<(), String> {
        self.close();
        let back_off = self
            .outage
            .as_ref()
            .map_or(Self::FIRST_BACK_OFF, |outage| (2 * outage.back_off).min(Self::MAX_BACK_OFF));
        match self.outage.replace(Outage { back_off, retry_at: Some(now + back_off) }) {
            None => Err(fault),
            Some(_) => Ok(()),
        }
    }

    fn drain_and_close(&mut self, now: Instant) {
        if let (None, Some(writer), Some(ring)) =
            (self.closes_at, &mut self.writer, self.device.ring())
        {
            writer.go_idle(ring);
            self.closes_at = Some(
                now + duration_of(ring.len(), ring.rate)
                    + ring.latency().min(MAX_LATENCY)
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
        let outcome = if source.is_active() { self.keep_playing(now, source) } else { Ok(()) };
        if !source.is_active() {
            self.drain_and_close(now);
        }
        outcome
    }

    fn close(&mut self) {
        self.device.close();
        self.null_output.close();
        (self.writer, self.closes_at) = (None, None);
        if let Some(outage) = &mut self.outage {
            outage.retry_at = None;
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let device = self.closes_at.or(self.device.poll_timeout()).or(self.retry_at());
        device.into_iter().chain(self.null_output.poll_timeout()).min()
    }
}

impl RingWriter {
    fn new(now: Instant, rate: u32) -> Self {
        let resampler = Resampler::new(RATE, rate);
        Self { resampler, converted: Vec::new(), since: now, is_idle: true }
    }

    fn go_idle(&mut self, ring: &RingBuffer) {
        if !std::mem::replace(&mut self.is_idle, true) {
            self.resampler.flush(&mut self.converted);
            ring.push(self.converted.drain(..));
        }
        ring.wake_below(0);
    }

    fn refill(
        &mut self,
        now: Instant,
        ring: &RingBuffer,
        target: Duration,
        source: &mut dyn AudioSource,
    ) {
        // Half a sample undoes the rounding of a period to nanoseconds.
        let target = samples_in(target + duration_of(1, 2 * ring.rate), ring.rate);
        // This is computed once, or a device with no clock would keep the loop running forever.
        let mut missing = target.saturating_sub(ring.len());
        let was_short = missing > 0;
        while missing > 0 && source.is_active() && !source.is_silent() {
            let count = (missing * RATE as usize).div_ceil(ring.rate as usize);
            missing = missing.saturating_sub(self.take(now, ring, count, source));
        }
        // The rest of a decoded frame is written too, which saves one wake-up.
        if was_short && source.ready() > 0 {
            self.take(now, ring, source.ready(), source);
        }
        if source.is_silent() {
            return self.go_idle(ring);
        }
        ring.wake_below(target);
        // Underruns while idle do not count. A callback just before `wake_below` woke nobody, but
        // the next one will.
        if std::mem::take(&mut self.is_idle) {
            ring.take_underrun();
        }
    }

    /// Moves up to `count` samples to the ring buffer, and returns their number after resampling.
    fn take(
        &mut self,
        now: Instant,
        ring: &RingBuffer,
        count: usize,
        source: &mut dyn AudioSource,
    ) -> usize {
        let block = &mut [0; 160][..count.min(160)];
        source.fill(now, block);
        self.resampler.convert(block, &mut self.converted);
        let made = self.converted.len();
        ring.push(self.converted.drain(..));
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
        let (host_input, host_output) = (audio.microphone(), audio.loudspeaker());
        let [input, output] = host_devices(audio, Waker::noop()).unwrap();
        (LiveMicrophone::new(input), host_input, LiveLoudspeaker::new(output), host_output)
    }

    #[test]
    fn a_frame_is_whole_when_its_callback_ends_and_the_tail_is_kept() {
        for rate in [8000, 16_000, 44_100, 48_000] {
            let ((mut microphone, host_side, ..), now, mut pcm) =
                (host(rate), Instant::now(), Vec::new());
            microphone.open(now);
            for frames in 1..=50 {
                host_side.push(&vec![9000; rate as usize / 50]);
                microphone.read(now, &mut pcm).unwrap();
                assert_eq!(pcm.len() / 160, frames, "at {rate} Hz");
            }
            assert_eq!(microphone.latency(), ms(40));
            microphone.close(&mut pcm);
            assert_eq!(pcm.iter().filter(|&&it| it > 3000).count(), 8000, "at {rate} Hz");
            assert_eq!((host_side.push(&[1]), microphone.poll_timeout()), (0, None));
        }
    }

    #[test]
    fn a_microphone_that_never_starts_or_stalls_has_failed() {
        let ((mut microphone, host_side, ..), start, mut pcm) =
            (host(8000), Instant::now(), Vec::new());
        microphone.open(start);
        let error = microphone.read(microphone.poll_timeout().unwrap(), &mut pcm).unwrap_err();
        assert_eq!(error, "the host's microphone did not start within 3 s");

        microphone.open(start);
        host_side.push(&[1; 80]);
        microphone.read(start, &mut pcm).unwrap();
        assert_eq!(microphone.poll_timeout(), Some(start + ms(1010)));
        assert!(microphone.read(start + ms(1010), &mut pcm).unwrap_err().contains("has stopped"));
    }

    #[test]
    fn speech_waits_for_a_slow_loudspeaker_and_is_played_to_its_end() {
        let ((.., mut loudspeaker, host_side), mut now) = (host(8000), Instant::now());
        let (mut count, mut heard, mut block) =
            (Count { played: 0, last: 800 }, Vec::new(), [0; 80]);
        loudspeaker.play(now, &mut count).unwrap();
        now += ms(2000);
        loudspeaker.play(now, &mut count).unwrap();
        assert_eq!(count.played, 0);
        while loudspeaker.poll_timeout().is_some() {
            let given = host_side.pull(&mut block);
            heard.extend_from_slice(&block[..given]);
            loudspeaker.play(now, &mut count).unwrap();
            assert!(count.played as usize <= heard.len() + 80, "more than a period is buffered");
            now += ms(10);
        }
        assert_eq!(heard, (1..=800).collect::<Vec<_>>());
    }

    #[test]
    fn underruns_soon_stop_when_a_loudspeaker_pulls_twice_in_a_row() {
        let ((.., mut loudspeaker, host_side), start) = (host(48_000), Instant::now());
        let mut count = Count { played: 0, last: 30_000 };
        for tick in 0..50 {
            loudspeaker.play(start + ms(20 * tick), &mut count).unwrap();
            let given = host_side.pull(&mut [0; 480]) + host_side.pull(&mut [0; 480]);
            assert!(given == 960 || tick < 10, "{given} at {tick}");
        }
    }

    #[test]
    fn a_failed_loudspeaker_is_reported_once_retried_with_back_off_and_recovers() {
        let ((.., mut loudspeaker, host_side), start) = (host(8000), Instant::now());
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
        let back_offs: Vec<_> =
            openings.windows(2).map(|pair| (pair[1] - pair[0]).as_millis() - 3000).collect();
        assert_eq!((faults.len(), &back_offs[..]), (1, &[250, 500, 1000, 2000, 4000, 4000][..]));

        host_side.pull(&mut [0; 80]);
        loudspeaker.play(now, &mut count).unwrap();
        assert_eq!(host_side.pull(&mut [0; 80]), 80);
    }
}
