//! A microphone and a loudspeaker with no device, which are paced by the system's clock.

use std::time::{Duration, Instant};

use super::{AudioSource, Loudspeaker, Microphone, RATE, duration_of, samples_in};

/// After a longer stall, such as a suspend, the missed time is skipped.
const MAX_CATCH_UP: Duration = Duration::from_secs(2);

/// A microphone that plays a recording from its beginning each time it opens, and then gives
/// silence.
#[derive(Debug, Default)]
pub struct TimedMicrophone {
    pcm: Vec<i16>,
    opened: Option<Instant>,
    position: usize,
}

impl TimedMicrophone {
    /// The microphone is read at the end of each 20 ms frame, so that the frame is sent at once.
    const BLOCK: usize = 160;

    /// A microphone that plays `pcm`.
    pub fn new(pcm: Vec<i16>) -> Self {
        Self { pcm, ..Self::default() }
    }
}

impl Microphone for TimedMicrophone {
    fn open(&mut self, now: Instant) {
        (self.opened, self.position) = (Some(now), 0);
    }

    fn read(&mut self, now: Instant, pcm: &mut Vec<i16>) -> Result<(), String> {
        let Some(opened) = &mut self.opened else { return Ok(()) };
        *opened += now
            .saturating_duration_since(*opened + duration_of(self.position, RATE) + MAX_CATCH_UP);
        let due = samples_in(now.saturating_duration_since(*opened), RATE).max(self.position);
        pcm.extend((self.position..due).map(|at| self.pcm.get(at).copied().unwrap_or(0)));
        self.position = due;
        Ok(())
    }

    fn close(&mut self, _: &mut Vec<i16>) {
        self.opened = None;
    }

    fn poll_timeout(&self) -> Option<Instant> {
        Some(self.opened? + duration_of((self.position + 1).next_multiple_of(Self::BLOCK), RATE))
    }
}

/// Where a [`TimedLoudspeaker`] puts its sound.
pub trait Sink: Send {
    /// Takes 10 ms of sound, without waiting.
    fn write(&mut self, pcm: &[i16]) -> Result<(), String>;
}

/// A loudspeaker that plays in real time into a file, or by default into nothing.
#[derive(Default)]
pub struct TimedLoudspeaker {
    sink: Option<Box<dyn Sink>>,
    next: Option<Instant>,
    failing: bool,
}

impl TimedLoudspeaker {
    const BLOCK: usize = 80;

    /// A loudspeaker that plays into `sink`.
    pub fn new(sink: impl Sink + 'static) -> Self {
        Self { sink: Some(Box::new(sink)), ..Self::default() }
    }

    /// A file records the silences too. Without a file, the thread can sleep through them.
    fn has_work(&self, source: &dyn AudioSource) -> bool {
        source.is_active() && (self.sink.is_some() || !source.is_silent())
    }
}

impl Loudspeaker for TimedLoudspeaker {
    fn play(&mut self, now: Instant, source: &mut dyn AudioSource) -> Result<(), String> {
        let mut next = self.next.filter(|&next| now <= next + MAX_CATCH_UP).unwrap_or(now);
        let mut outcome = Ok(());
        while self.has_work(source) && next <= now {
            let mut block = [0; Self::BLOCK];
            source.fill(now, &mut block);
            next += duration_of(Self::BLOCK, RATE);
            let written = self.sink.as_mut().map_or(Ok(()), |sink| sink.write(&block));
            if !std::mem::replace(&mut self.failing, written.is_err()) {
                outcome = outcome.and(written);
            }
        }
        self.next = self.has_work(source).then_some(next);
        outcome
    }

    fn close(&mut self) {
        self.next = None;
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.next
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Plays 1, 2, 3… up to `last`.
    pub(in crate::io) struct Count {
        pub(in crate::io) played: i16,
        pub(in crate::io) last: i16,
    }

    impl AudioSource for Count {
        fn is_active(&self) -> bool {
            self.played < self.last
        }

        fn fill(&mut self, _: Instant, pcm: &mut [i16]) {
            for sample in pcm {
                self.played += 1;
                *sample = self.played;
            }
        }
    }

    pub(in crate::io) fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    #[test]
    fn a_recording_runs_in_real_time_then_falls_silent_and_starts_again() {
        let (mut microphone, start) = (TimedMicrophone::new((1..=200).collect()), Instant::now());
        for opened in [start, start + ms(500)] {
            let mut pcm = Vec::new();
            microphone.open(opened);
            assert_eq!(microphone.poll_timeout(), Some(opened + ms(20)));
            microphone.read(opened + ms(20), &mut pcm).unwrap();
            assert_eq!((pcm.len(), microphone.poll_timeout()), (160, Some(opened + ms(40))));
            microphone.read(opened + ms(33), &mut pcm).unwrap();
            microphone.close(&mut pcm);
            assert_eq!(pcm, (1..=200).chain([0; 64]).collect::<Vec<_>>());
            assert_eq!(microphone.poll_timeout(), None);
        }
    }

    #[test]
    fn catching_up_after_a_suspend_is_limited() {
        let (mut microphone, start, mut pcm) =
            (TimedMicrophone::default(), Instant::now(), Vec::new());
        microphone.open(start);
        microphone.read(start + ms(3_600_000), &mut pcm).unwrap();
        assert_eq!(pcm.len(), 16_000);

        let (mut loudspeaker, mut count) =
            (TimedLoudspeaker::default(), Count { played: 0, last: 30_000 });
        loudspeaker.play(start, &mut count).unwrap();
        loudspeaker.play(start + ms(3_600_000), &mut count).unwrap();
        assert_eq!(count.played, 160);
    }

    #[test]
    fn a_full_disk_is_reported_once_and_playback_continues() {
        struct Full;
        impl Sink for Full {
            fn write(&mut self, _: &[i16]) -> Result<(), String> {
                Err("full".into())
            }
        }
        let (mut loudspeaker, start) = (TimedLoudspeaker::new(Full), Instant::now());
        let mut count = Count { played: 0, last: 480 };
        assert_eq!(loudspeaker.play(start, &mut count), Err("full".into()));
        assert_eq!(loudspeaker.play(start + ms(35), &mut count), Ok(()));
        assert_eq!((count.played, loudspeaker.poll_timeout()), (320, Some(start + ms(40))));
        assert_eq!(loudspeaker.play(start + ms(99), &mut count), Ok(()));
        assert_eq!((count.played, loudspeaker.poll_timeout()), (480, None));
    }
}
