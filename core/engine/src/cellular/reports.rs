//! The server's RTCP reports as evidence for our voice: when to ask for one, and what it shows.
//!
//! A sender report serves as the question. Servers differ: some answer each one, some report at
//! their own pace, and some never do. We learn which from what comes.

use std::time::{Duration, Instant};

use epoc_wire::media::rtcp::Report;

use crate::{evidence::Reporting, notice::Receipt, send_log::SendLog, voice::Frame};

const PROMPT_INTERVAL: Duration = Duration::from_millis(250);
/// Between probes while a report is overdue, or while we find out how the server reports.
const QUICK_INTERVAL: Duration = Duration::from_millis(50);
const SLOW_INTERVAL: Duration = Duration::from_secs(1);
/// How many quick probes begin a burst, unless the server is known to answer on this leg.
const OPENING_PROBES: u8 = 8;
/// Once a report is this late, quick probes show nothing new.
const QUICK_TIME: Duration = Duration::from_secs(2);
/// After the burst, probes go on for this long, to find out when the path works again.
const PROBE_TIME: Duration = Duration::from_secs(30);
/// A server that sends four reports within this time is answering our probes.
const PROMPT_WINDOW: Duration = Duration::from_millis(400);
/// If a server's own reports are closer than this, we notice when they stop.
const SHORT_PERIOD: Duration = Duration::from_millis(1500);
/// A probe may overtake the voice that was sent this long before it.
const REORDERING: Duration = Duration::from_millis(40);
/// How many reports may fail to cover the last frames before those count as lost.
const TAIL_REPORTS: u8 = 2;

pub(super) struct ReportMonitor {
    pub(super) reporting: Reporting,
    log: SendLog,
    /// The SSRC whose reports we use. A relay may pass on those of the listeners too.
    reporter: Option<u32>,
    /// When its last reports came, the newest last.
    arrivals: [Option<Instant>; 4],
    /// When this pass over a burst began, or a report last covered more of it.
    progress: Instant,
    phase: Phase,
    last_probe: Instant,
    opening_probes: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Talking,
    /// The floor is no longer ours.
    Finished {
        /// How many reports have come since.
        reports: u8,
        /// When the server last sent a floor message, if it has since.
        answered: Option<Instant>,
    },
}

impl ReportMonitor {
    pub(super) fn new(now: Instant, reporting: Reporting) -> Self {
        Self {
            reporting,
            log: SendLog::default(),
            reporter: None,
            arrivals: [None; 4],
            progress: now,
            phase: Phase::Finished { reports: 0, answered: None },
            last_probe: now,
            opening_probes: 0,
        }
    }

    /// Returns true if a probe is to follow this frame.
    pub(super) fn handle_frame(&mut self, now: Instant, sequence: u16, frame: &Frame) -> bool {
        self.log.push(now, sequence, frame);
        let is_first = std::mem::replace(&mut self.phase, Phase::Talking) != Phase::Talking;
        if is_first {
            (self.progress, self.opening_probes) = (now, OPENING_PROBES);
        }
        is_first
    }

    /// The floor is not ours. Returns true if that is new, so that a probe is to be sent.
    pub(super) fn finish(&mut self) -> bool {
        let is_new = self.phase == Phase::Talking;
        if is_new {
            self.phase = Phase::Finished { reports: 0, answered: None };
        }
        is_new
    }

    pub(super) fn is_finished(&self) -> bool {
        self.phase != Phase::Talking
    }

    pub(super) fn handle_floor_message(&mut self, now: Instant) {
        if let Phase::Finished { answered, .. } = &mut self.phase {
            answered.get_or_insert(now);
        }
    }

    pub(super) fn handle_probe_sent(&mut self, now: Instant) {
        let margin = if self.is_finished() { Duration::ZERO } else { REORDERING };
        self.log.mark_asked(now, now.checked_sub(margin).unwrap_or(now));
        (self.last_probe, self.opening_probes) = (now, self.opening_probes.saturating_sub(1));
        if let Phase::Finished { answered, .. } = self.phase {
            // The same port carries floor messages, so the path works and the server has changed.
            let has_stopped_reporting = answered.is_some_and(|at| at + SLOW_INTERVAL <= now)
                && self.last_arrival().is_none_or(|last| last < self.progress);
            if has_stopped_reporting {
                (self.reporting, self.reporter) = (Reporting::Unknown, None);
            }
            if self.progress + PROBE_TIME <= now {
                self.log.forget_frames();
            }
        }
    }

    /// `ours` is our SSRC and its last sequence number. `is_alone` says that no floor message came
    /// in the same datagram: RFC 3550 makes a report lead any packet, so that one answers no probe.
    pub(super) fn handle_report(
        &mut self,
        now: Instant,
        report: &Report,
        (ssrc, newest): (u32, u16),
        is_alone: bool,
    ) {
        let block = report.blocks.iter().find(|block| block.ssrc == ssrc);
        if self.reporter != Some(report.ssrc) {
            if self.log.has_had_report() && self.reporter.is_some() || report.ssrc == ssrc {
                return;
            }
            (self.reporter, self.arrivals) = (Some(report.ssrc), [None; 4]);
        }
        if is_alone {
            self.arrivals.rotate_left(1);
            self.arrivals[3] = Some(now);
        }
        let is_answering = self.arrivals[0].is_some_and(|first| now <= first + PROMPT_WINDOW);
        if is_answering && self.log.oldest_sent().is_some() {
            self.reporting = Reporting::Prompt;
        }
        let (oldest, is_prompt) = (self.log.oldest_sent(), self.reporting == Reporting::Prompt);
        let counts = block.map(|block| (block.highest_sequence as u16, block.lost));
        if counts.is_some_and(|counts| self.log.handle_report(counts, newest, is_prompt)) {
            self.reporting = self.reporting.max(Reporting::Periodic);
        }
        if let Phase::Finished { reports, .. } = &mut self.phase {
            *reports = reports.saturating_add(1);
            if is_prompt && *reports > TAIL_REPORTS && self.log.has_had_report() {
                self.log.give_up_short_tail();
            }
        }
        if self.log.oldest_sent() != oldest {
            self.progress = now;
        }
    }

    pub(super) fn take_receipt(&mut self) -> Option<Receipt> {
        self.log.take_receipt(self.is_finished())
    }

    /// From when a report of our voice has been due.
    pub(super) fn awaited_since(&self, round_trip: Duration) -> Option<Instant> {
        if self.reporting == Reporting::Prompt {
            // However late the reports are, the path is alive while they cover more.
            let alive = self.progress.checked_sub(round_trip).unwrap_or(self.progress);
            return self.log.oldest_asked().map(|asked| asked.max(alive));
        }
        let since = self.log.oldest_sent()?.max(self.progress);
        let last = self.last_arrival()?;
        if self.reporting == Reporting::Unknown || self.is_finished() {
            None
        } else if since + round_trip + SLOW_INTERVAL <= last {
            // The reports come, and stand still.
            Some(since)
        } else {
            self.short_period().map(|period| since.max(last) + 3 * period)
        }
    }

    pub(super) fn next_probe(&self, round_trip: Duration) -> Option<Instant> {
        self.log.oldest_sent()?;
        let is_prompt = self.reporting == Reporting::Prompt;
        let after = |interval| self.last_probe + interval;
        if self.opening_probes > 0 && !(is_prompt && self.log.has_had_report()) {
            return Some(after(QUICK_INTERVAL));
        }
        if !is_prompt {
            return (!self.is_finished()).then(|| after(SLOW_INTERVAL));
        }
        Some(match self.awaited_since(round_trip) {
            Some(since) if self.last_probe < since + round_trip + QUICK_TIME => {
                let overdue = since + round_trip + QUICK_INTERVAL;
                overdue.clamp(after(QUICK_INTERVAL), after(PROMPT_INTERVAL))
            }
            Some(_) if self.is_finished() => after(SLOW_INTERVAL),
            _ => after(PROMPT_INTERVAL),
        })
    }

    fn last_arrival(&self) -> Option<Instant> {
        self.arrivals[3]
    }

    /// The longest of the last three gaps between reports, if it is short.
    fn short_period(&self) -> Option<Duration> {
        self.arrivals[0]?;
        let gaps = self.arrivals.windows(2).filter_map(|pair| Some(pair[1]? - pair[0]?));
        gaps.max().filter(|&longest| longest <= SHORT_PERIOD)
    }
}
