//! Checks what a listener's loudspeaker played: each word is heard, or counted as lost, or its talker
//! was warned.

use std::{ops::RangeInclusive, time::Duration};

use epoc_engine::{
    event::{Bearer, Event, Floor, Part},
    voice::BurstStatistics,
};
use epoc_wire::{CallKind, Number};

use super::{
    WORD,
    burst::{End, Frame, Sending, SpokenBurst},
};
use crate::{
    chaos::{Invariant, Statistics, checker::CheckResult},
    ms, secs, user,
};

/// The longest time from a frame's arrival to the `heard` event: a backlog of 5 s, and 3 s of silence.
const PLAYOUT_TIME: Duration = secs(8);
/// A `heard` event waits this long for late packets, so one that comes sooner is about earlier speech.
const LINGER: Duration = ms(300);
/// If the call ends within this time of sending a frame, no report of it may have come.
const REPORT_TIME: Duration = secs(1);

/// One terminal as a listener.
#[derive(Default)]
pub(super) struct Ear {
    /// The times in which something other than the network kept it from listening.
    pub(super) interruptions: Vec<RangeInclusive<Duration>>,
    talks_since: Option<Duration>,
    calls: Vec<CallTime>,
    /// When it left either network. The numbering of packets does not outlast that.
    departures: Vec<Duration>,
    /// Each `heard` event, with its time.
    heard: Vec<(Duration, BurstStatistics)>,
    /// When it reported an error of its crypto module or its audio.
    errors: Vec<Duration>,
}

/// A call, from `call_started` to `call_ended`.
struct CallTime {
    group: Number,
    is_ambient: bool,
    start: Duration,
    end: Option<Duration>,
}

impl Ear {
    pub(super) fn handle_event(&mut self, at: Duration, event: &Event) {
        match *event {
            Event::CallStarted { group, kind, .. } if self.group_at(at) != Some(group) => {
                let is_ambient = kind == CallKind::Ambient;
                self.calls.push(CallTime { group, is_ambient, start: at, end: None });
                self.interruptions.push(at..=at);
            }
            Event::CallEnded { .. } => self.end_call(at),
            Event::Floor(Floor::Granted { .. }) => _ = self.talks_since.get_or_insert(at),
            Event::Floor(
                Floor::Denied { .. } | Floor::Idle | Floor::Taken { number: Some(_), .. },
            )
            | Event::Spoken { .. } => self.stop_talking(at),
            Event::Control { .. } => self.interruptions.push(at..=at),
            Event::Unregistered { .. } => self.departures.push(at),
            Event::Heard(ref burst) => self.heard.push((at, burst.clone())),
            Event::Error { part: Part::Audio | Part::Security, .. } => self.errors.push(at),
            _ => {}
        }
    }

    fn stop_talking(&mut self, at: Duration) {
        self.interruptions.extend(self.talks_since.take().map(|since| since..=at));
    }

    pub(super) fn end_call(&mut self, at: Duration) {
        self.stop_talking(at);
        self.calls.last_mut().into_iter().for_each(|call| _ = call.end.get_or_insert(at));
    }

    pub(super) fn group_at(&self, at: Duration) -> Option<Number> {
        self.call_at(at).map(|call| call.group)
    }

    /// How many packets its `heard` events since this time count as late.
    pub(super) fn late_since(&self, since: Duration) -> usize {
        self.heard.iter().filter(|(at, _)| *at >= since).map(|(_, it)| it.late as usize).sum()
    }

    pub(super) fn is_in_ambient_call(&self) -> bool {
        self.calls.last().is_some_and(|call| call.is_ambient && call.end.is_none())
    }

    /// Checks the words of a burst that the terminal with this index did not play.
    pub(super) fn check(
        &self,
        index: usize,
        burst: &SpokenBurst,
        talker: &Self,
        statistics: &mut Statistics,
    ) -> CheckResult {
        let Some(group) = burst.granted_in.filter(|_| burst.talker != index) else { return Ok(()) };
        statistics.played_frames +=
            burst.frames.iter().filter(|it| it.is_played[index]).count() as u64;
        if burst.is_warned || burst.end == End::PowerCut {
            return Ok(());
        }
        let arrivals =
            burst.frames.iter().zip(0..).filter_map(|(it, n)| Some((it.arrivals[index]?.0, n)));
        let first_to_arrive = arrivals.min().map_or(0, |(_, position)| position);
        let is_owed = |position: usize, frame: &Frame| {
            let span = match frame.stream {
                _ if frame.is_played[index] => None,
                Some(_) if position < first_to_arrive || frame.is_overtaken => None,
                // It has joined in the middle of the burst.
                Some(_) if first_to_arrive > 0 && self.group_at(frame.captured) != Some(group) => {
                    None
                }
                Some(_) => arrival_span(burst, position, index),
                None => is_loss_knowable(burst, frame, talker)
                    .then_some(frame.captured..=frame.captured),
            };
            span.is_some_and(|span| self.is_in_service(group, burst, span))
        };
        let words: Vec<_> = burst.words(is_owed).collect();
        let lost: usize = words.iter().map(ExactSizeIterator::len).sum();
        let last_arrival =
            burst.frames.iter().filter_map(|frame| Some(frame.arrivals[index]?.0)).max();
        let until = self.played_by(burst, last_arrival.unwrap_or(burst.began));
        let heard = self.heard_of(burst).filter(|(at, _)| (burst.began..=until).contains(at));
        let counted: usize = heard.map(|(_, lost)| lost).sum();
        if lost < counted + WORD {
            statistics.counted_words += words.len() as u64;
            return Ok(());
        }
        let fate = match &burst.frames[words[0].start] {
            Frame { last_sent: None, .. } => "were never sent",
            Frame { stream: None, .. } => "never reached the server",
            frame if frame.arrivals[index].is_none() => "were lost on the way down",
            _ => "arrived",
        };
        let talker = burst.talker;
        Err((
            Invariant::Words,
            format!(
                "handset {index} did not play frames {words:?} of {burst}, and counted {counted}; \
                 they {fate}, and handset {talker} was not warned"
            ),
        ))
    }

    /// Whether it was in the call for all of `span`, and was left to listen until it had played that.
    fn is_in_service(
        &self,
        group: Number,
        burst: &SpokenBurst,
        span: RangeInclusive<Duration>,
    ) -> bool {
        let (from, to) = span.into_inner();
        let until = self.played_by(burst, to);
        let is_in_call = |call: &CallTime| call.group == group && call.end.is_none_or(|it| to < it);
        self.call_at(from).is_some_and(is_in_call)
            && !self.interruptions.iter().any(|it| from < *it.end() && *it.start() <= until)
            && !self.departures.iter().any(|at| (from..to).contains(at))
            && !self.errors.iter().any(|at| (burst.began..=until).contains(at))
    }

    /// By when it has played what had arrived at this time.
    fn played_by(&self, burst: &SpokenBurst, arrival: Duration) -> Duration {
        let next = self.heard_of(burst).map(|(at, _)| at).find(|&at| at >= arrival + LINGER);
        next.unwrap_or(Duration::MAX).min(arrival + PLAYOUT_TIME)
    }

    /// The time and the count of each `heard` event that may be about this burst's talker.
    fn heard_of(&self, burst: &SpokenBurst) -> impl Iterator<Item = (Duration, usize)> {
        let talker = user(burst.talker);
        let heard =
            self.heard.iter().filter(move |it| it.1.number.is_none_or(|number| number == talker));
        heard.map(|(at, it)| (*at, (it.lost + it.late) as usize))
    }

    fn call_at(&self, at: Duration) -> Option<&CallTime> {
        self.calls.iter().rfind(|call| call.start <= at && call.end.is_none_or(|end| at < end))
    }
}

/// When a frame reached the listener or, if it is in a gap in the numbering of one stream on one bearer,
/// when the frames around the gap did. `None` if the listener cannot know of the frame.
fn arrival_span(
    burst: &SpokenBurst,
    position: usize,
    listener: usize,
) -> Option<RangeInclusive<Duration>> {
    let stream = burst.frames[position].stream;
    let arrival = |frame: &Frame| frame.arrivals[listener].filter(|_| frame.stream == stream);
    let (before, first_bearer) = burst.frames[..=position].iter().rev().find_map(arrival)?;
    let (after, second_bearer) = burst.frames[position..].iter().find_map(arrival)?;
    (first_bearer == second_bearer).then_some(before.min(after)..=before.max(after))
}

/// Whether the talker had a way to learn that the server did not get this frame.
fn is_loss_knowable(burst: &SpokenBurst, frame: &Frame, talker: &Ear) -> bool {
    frame.last_sent.is_none_or(|Sending { at, bearer, is_checked }| {
        let had_time =
            talker.call_at(at).and_then(|call| call.end).is_none_or(|end| at + REPORT_TIME < end);
        is_checked && had_time || bearer == Bearer::Radio && burst.radio_failure >= Some(at)
    })
}
