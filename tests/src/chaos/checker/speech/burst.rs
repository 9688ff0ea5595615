//! What became of one burst, and the checks on its `spoken` event.

use std::{ops::Range, time::Duration};

use epoc_engine::{
    event::{Bearer, Delivery, Event, Floor, Part},
    voice::{BurstId, VoiceOrder},
};
use epoc_wire::Number;

use super::WORD;
use crate::{
    chaos::{Invariant, Statistics, checker::CheckResult, plan::MAX_TERMINALS},
    ms,
};

/// A shorter press is accidental.
const SHORTEST_PRESS: Duration = ms(200);
/// The simulator's transcoder gives a packet up once this many later ones have come.
const TRANSCODER_REORDER: usize = 5;

pub(super) struct SpokenBurst {
    pub(super) talker: usize,
    pub(super) id: BurstId,
    /// The index of the burst whose speech this is. It is another's after `send_again`.
    pub(super) original: usize,
    pub(super) began: Duration,
    pub(super) samples: usize,
    pub(super) frames: Vec<Frame>,
    /// The call in which the talker was told that it has the floor.
    pub(super) granted_in: Option<Number>,
    pub(super) is_warned: bool,
    /// When the radio last reported a failure, before the verdict.
    pub(super) radio_failure: Option<Duration>,
    /// When the radio last denied the floor. Unlike the server, it gives no reason.
    pub(super) last_denial: Option<Duration>,
    pub(super) end: End,
    is_ambient: bool,
    /// When the microphone was opened, while it is open.
    pressed: Option<Duration>,
    is_intended: bool,
    was_queued: bool,
    /// The network denied the press.
    is_refused: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    None,
    Verdict(Duration, Delivery),
    /// The power was cut before any verdict.
    PowerCut,
}

#[derive(Clone)]
pub(super) struct Frame {
    pub(super) captured: Duration,
    pub(super) last_sent: Option<Sending>,
    /// The SSRC under which the server first passed it on. `None` if the server never took it.
    pub(super) stream: Option<u32>,
    /// It reached the server so late that the transcoder had concealed it.
    pub(super) is_overtaken: bool,
    /// When it first reached each terminal, and on which bearer.
    pub(super) arrivals: [Option<(Duration, Bearer)>; MAX_TERMINALS],
    /// Whether each terminal's loudspeaker has played it.
    pub(super) is_played: [bool; MAX_TERMINALS],
}

#[derive(Clone, Copy)]
pub(super) struct Sending {
    pub(super) at: Duration,
    pub(super) bearer: Bearer,
    /// The talker can ask the receiver what became of the packet.
    pub(super) is_checked: bool,
}

impl Frame {
    pub(super) fn captured(at: Duration) -> Self {
        let (arrivals, is_played) = Default::default();
        Self {
            captured: at,
            last_sent: None,
            stream: None,
            is_overtaken: false,
            arrivals,
            is_played,
        }
    }
}

impl SpokenBurst {
    pub(super) fn new(
        at: Duration,
        talker: usize,
        id: BurstId,
        original: usize,
        is_ambient: bool,
    ) -> Self {
        Self {
            talker,
            id,
            original,
            began: at,
            samples: 0,
            frames: Vec::new(),
            granted_in: None,
            is_warned: false,
            radio_failure: None,
            last_denial: None,
            end: End::None,
            is_ambient,
            pressed: Some(at),
            is_intended: false,
            was_queued: false,
            is_refused: false,
        }
    }

    /// A burst that sends this one's speech again.
    pub(super) fn again(&self, at: Duration, id: BurstId) -> Self {
        Self {
            samples: self.samples,
            frames: vec![Frame::captured(at); self.frames.len()],
            pressed: None,
            is_intended: true,
            ..Self::new(at, self.talker, id, self.original, false)
        }
    }

    pub(super) fn handle_order(&mut self, at: Duration, order: &VoiceOrder) {
        match order {
            VoiceOrder::Capture(_) => self.pressed = Some(at),
            VoiceOrder::StopCapture | VoiceOrder::Discard | VoiceOrder::Keep => {
                self.is_intended |= self.pressed.take().is_some_and(|it| it + SHORTEST_PRESS <= at);
            }
            _ => {}
        }
    }

    pub(super) fn handle_relayed(&mut self, position: usize, stream: u32, is_transcoded: bool) {
        let Some([frame, later @ ..]) = self.frames.get_mut(position..) else { return };
        let sent = |frame: &Frame| frame.last_sent.map(|sending| sending.at);
        let ahead = later.iter().filter(|it| it.stream.is_some() && sent(it) > sent(frame));
        frame.is_overtaken = is_transcoded
            && ahead.count() >= TRANSCODER_REORDER
            && (frame.is_overtaken || frame.stream.is_none());
        frame.stream.get_or_insert(stream);
    }

    pub(super) fn handle_power_cut(&mut self) {
        if self.end == End::None {
            self.end = End::PowerCut;
        }
    }

    pub(super) fn handle_radio_failure(&mut self, at: Duration) {
        if self.end == End::None {
            self.radio_failure = Some(at);
        }
    }

    pub(super) fn handle_event(&mut self, at: Duration, event: &Event, call: Option<Number>) {
        match event {
            _ if matches!(self.end, End::Verdict(then, _) if then < at) => {}
            Event::Floor(Floor::Granted { .. }) => {
                (self.granted_in, self.is_refused) = (call, false)
            }
            Event::Floor(Floor::Queued { .. }) => self.was_queued = true,
            Event::Floor(Floor::Denied { reason, .. }) => {
                self.is_refused |= reason.is_some() || self.last_denial == Some(at);
                self.is_warned = true;
            }
            Event::Floor(Floor::Revoked { .. })
            | Event::Error { part: Part::Audio | Part::Security, .. } => self.is_warned = true,
            _ => {}
        }
    }

    pub(super) fn handle_verdict(&mut self, at: Duration, delivery: Delivery) -> CheckResult {
        if std::mem::replace(&mut self.end, End::Verdict(at, delivery)) != End::None {
            return Err((Invariant::Verdict, format!("gave a second `spoken` for {self}")));
        }
        self.is_warned |= delivery == Delivery::Incomplete;
        match self.words(|_, frame| frame.stream.is_none()).next() {
            Some(word) if delivery == Delivery::Confirmed => Err((
                Invariant::Confirmation,
                format!("confirmed {self}, but the server does not have frames {word:?}"),
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn check_verdict(&self, statistics: &mut Statistics) -> CheckResult {
        let has_sent = self.frames.iter().any(|frame| frame.last_sent.is_some());
        let is_due = match self.end {
            End::PowerCut => return Ok(()),
            _ if self.is_ambient => false,
            _ if has_sent && !self.is_refused => true,
            // Something else may have ended the burst before it held a word, or after some was sent.
            _ if has_sent || self.is_intended && !self.is_refused && self.frames.len() < WORD => {
                return Ok(());
            }
            // A press that ends in the queue has none, unless it had moved to another call or bearer.
            _ if self.was_queued && self.granted_in.is_none() => return Ok(()),
            _ => self.is_intended && !self.is_refused,
        };
        if let End::Verdict(_, delivery) = self.end {
            statistics.confirmed_bursts += u64::from(delivery == Delivery::Confirmed);
            statistics.incomplete_bursts += u64::from(delivery == Delivery::Incomplete);
        }
        let problem = match (is_due, self.end) {
            (true, End::None) => "gave no `spoken`",
            (false, End::Verdict(..)) => "gave a needless `spoken`",
            _ => return Ok(()),
        };
        Err((Invariant::Verdict, format!("handset {} {problem} for {self}", self.talker)))
    }

    /// Each run of frames that `is_lost`, if it is as long as a word.
    pub(super) fn words(
        &self,
        is_lost: impl Fn(usize, &Frame) -> bool,
    ) -> impl Iterator<Item = Range<usize>> {
        let mut next = 0;
        let runs = std::iter::from_fn(move || {
            let is_lost = |&index: &usize| is_lost(index, &self.frames[index]);
            let start = (next..self.frames.len()).find(is_lost)?;
            next = start + (start..self.frames.len()).take_while(is_lost).count();
            Some(start..next)
        });
        runs.filter(|run| run.len() >= WORD)
    }
}

impl std::fmt::Display for SpokenBurst {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (began, frames) = (self.began.as_secs_f64(), self.frames.len());
        write!(f, "the burst of {frames} frames that began at {began:.3} s")
    }
}
