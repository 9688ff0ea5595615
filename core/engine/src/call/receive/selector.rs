//! Chooses the copy whose packet is played next.
//!
//! A burst is played from the call's own bearer if its start comes there in time. Playing stays with
//! one copy until that has a gap which the other can fill, since each change repeats a little.

use super::{
    copies::Copies,
    copy::{BurstCopy, Pairing},
    cursor::Cursor,
    stream::HeldPacket,
    time::{MAX_LAG, MIN_GAP, Micros, STALL},
};
use crate::{event::Bearer, session::SessionKey};

/// Fewer packets in a row are ordinary loss, however long they are.
const MIN_GAP_PACKETS: i64 = 3;

/// The call whose voice is played.
#[derive(Clone, Copy)]
pub(in crate::call) struct HeardCall {
    pub(in crate::call) key: SessionKey,
    pub(in crate::call) encrypted: bool,
    pub(in crate::call) bearer: Bearer,
    /// The other bearer is in the call too, or is about to be.
    pub(in crate::call) expects_copy: bool,
}

pub(super) enum Step {
    /// Play the first packet that this copy holds.
    Play(u32),
    /// Choose again at this time, or when something comes.
    Wait(Micros),
    Idle,
}

pub(super) struct Selector<'a> {
    pub(super) now: Micros,
    pub(super) call: HeardCall,
    pub(super) copies: &'a Copies,
    pub(super) cursor: Option<Cursor<'a>>,
    /// Failover has left the bearer whose copy is being played.
    pub(super) has_switched: bool,
    /// Nothing more will come, so nothing is waited for.
    pub(super) is_final: bool,
}

impl HeardCall {
    /// A clear copy is never part of an encrypted call.
    pub(super) fn includes(&self, copy: &BurstCopy) -> bool {
        copy.voice.as_ref().is_some_and(|voice| {
            voice.key == self.key && (voice.coding.protection.is_some() || !self.encrypted)
        })
    }
}

impl<'a> Selector<'a> {
    pub(super) fn next(&self) -> Step {
        if let Some(cursor) = self.cursor {
            if let Some(step) = self.follow_switch(cursor) {
                return step;
            }
            if let Some(next) = cursor.voice.held.front() {
                return self.fill_gap(cursor, next).unwrap_or(Step::Play(cursor.copy.id));
            }
        }
        let is_next = |copy: &&BurstCopy| copy.bearer == self.call.bearer && !self.overlaps(copy);
        match self.waiting().find(is_next) {
            Some(live) => self.before_burst(live).unwrap_or(Step::Play(live.id)),
            None => self.after_stall(),
        }
    }

    /// The old bearer may still bring voice, but it was left for a reason.
    fn follow_switch(&self, cursor: Cursor) -> Option<Step> {
        let is_left = self.has_switched && cursor.copy.bearer != self.call.bearer;
        let live = self.twin(cursor.copy).filter(|_| is_left)?;
        match cursor.speech_ahead(live, Micros::MAX) {
            0 => self.wait(live.flows_until(self.now)?),
            _ => Some(Step::Play(live.id)),
        }
    }

    /// The packet that follows the cursor in its own copy shows whether any were lost.
    fn fill_gap(&self, cursor: Cursor, next: &HeldPacket) -> Option<Step> {
        let packets = next.point.index - cursor.point.index - 1;
        let gap = packets * cursor.voice.packet_time;
        if packets < MIN_GAP_PACKETS || gap < MIN_GAP {
            return None;
        }
        let fills = |other: &&BurstCopy| {
            cursor.overlaps(other) && cursor.speech_ahead(other, gap) >= MIN_GAP / 2
        };
        if let Some(other) = self.waiting().find(fills) {
            return Some(Step::Play(other.id));
        }
        let Some(other) = self.twin(cursor.copy) else { return self.await_twin(cursor.copy) };
        let is_past = cursor.speech_ahead(other, Micros::MAX) > cursor.speech_ahead(other, gap);
        self.wait(next.arrival + MAX_LAG).filter(|_| other.end.is_none() && !is_past)
    }

    /// What must be played, or waited for, before the next burst on the call's own bearer.
    fn before_burst(&self, live: &BurstCopy) -> Option<Step> {
        let voice = live.voice.as_ref()?;
        if let Some(step) = self.await_pairing(live) {
            return Some(step);
        }
        let is_better = |other: &BurstCopy| {
            let start = other.voice.as_ref().map_or(Micros::MAX, |voice| voice.start());
            let lag = self.copies.lag(other.bearer) - self.copies.lag(live.bearer);
            start - lag + MIN_GAP <= voice.start()
                || live.lost_at_start() > 0 && other.lost_at_start() == 0
        };
        let comes_first = |other: &&BurstCopy| match other.burst == live.burst {
            true => is_better(other),
            false => (other.id < live.id || self.overlaps(other)) && self.is_worth_playing(other),
        };
        // The standby's copy of the last burst may lag, and still be bringing its tail.
        let tail = self.cursor.and_then(|cursor| match cursor.copy.bearer == live.bearer {
            true => self.twin(cursor.copy).filter(|_| !cursor.copy.has_whole_tail()),
            false => Some(cursor.copy),
        });
        let tail_until = tail.and_then(|copy| copy.flows_until(self.now));
        let standby = self.waiting().filter(|copy| copy.bearer != live.bearer).find(comes_first);
        match (standby, tail_until.and_then(|it| self.wait(it.min(voice.first_arrival + MAX_LAG))))
        {
            (Some(other), _) if self.overlaps(other) => Some(Step::Play(other.id)),
            (_, Some(wait)) => Some(wait),
            (Some(other), None) => self.await_pairing(other).or(Some(Step::Play(other.id))),
            (None, None) if live.lacks_start() && self.twin(live).is_none() => {
                self.await_twin(live)
            }
            (None, None) => None,
        }
    }

    /// The copy that is being played has nothing more, and no new burst has come on the call's bearer.
    fn after_stall(&self) -> Step {
        let Some(other) = self.waiting().find(|copy| self.is_worth_playing(copy)) else {
            return Step::Idle;
        };
        let stalled = self.cursor.map_or(0, |cursor| cursor.voice.last_arrival + STALL);
        let overdue = other.voice.as_ref().filter(|_| !self.overlaps(other)).map_or(0, |voice| {
            let live_lag = self.copies.lag(self.call.bearer) - self.copies.lag(other.bearer);
            voice.first_arrival + STALL + live_lag.max(0)
        });
        self.wait(stalled.max(overdue)).unwrap_or(Step::Play(other.id))
    }

    /// The other copies that hold packets of this call, oldest first.
    fn waiting(&self) -> impl Iterator<Item = &'a BurstCopy> {
        let playing = self.cursor.map(|cursor| cursor.copy.id);
        self.copies.iter().filter(move |copy| {
            copy.has_held_voice() && self.call.includes(copy) && Some(copy.id) != playing
        })
    }

    fn twin(&self, copy: &BurstCopy) -> Option<&'a BurstCopy> {
        self.copies.twin(copy).filter(|twin| self.call.includes(twin))
    }

    fn overlaps(&self, copy: &BurstCopy) -> bool {
        self.cursor.is_some_and(|cursor| cursor.overlaps(copy))
    }

    fn is_worth_playing(&self, copy: &BurstCopy) -> bool {
        match (self.cursor.filter(|cursor| cursor.overlaps(copy)), &copy.voice) {
            // No concealment follows the end of a copy. One packet more may be a codec's padding.
            (Some(cursor), Some(voice)) if cursor.copy.end.is_some() => {
                cursor.speech_ahead(copy, Micros::MAX) >= (MIN_GAP / 2).max(2 * voice.packet_time)
            }
            (Some(cursor), _) => cursor.speech_ahead(copy, Micros::MAX) >= MIN_GAP,
            (None, Some(voice)) => {
                copy.end.is_some() || voice.held.len() as Micros * voice.packet_time >= MIN_GAP
            }
            (None, None) => false,
        }
    }

    fn await_twin(&self, copy: &BurstCopy) -> Option<Step> {
        self.wait(copy.voice.as_ref()?.first_arrival + MAX_LAG).filter(|_| self.call.expects_copy)
    }

    fn await_pairing(&self, copy: &BurstCopy) -> Option<Step> {
        let Pairing::Undecided(until) = copy.pairing else { return None };
        self.wait(until)
    }

    fn wait(&self, until: Micros) -> Option<Step> {
        (self.now < until && !self.is_final).then_some(Step::Wait(until))
    }
}
