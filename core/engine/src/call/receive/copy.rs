//! One burst as one bearer brings it, and what its floor times say of speech that never came.

use epoc_wire::Number;

use super::{
    stream::PacketStream,
    time::{MAX_LAG, MIN_GAP, Micros, STALL, ms},
};
use crate::event::Bearer;

/// The floor is idle at most this long after the last packet of a whole burst, if the talker is quick.
const CELLULAR_RELEASE: Micros = ms(140);
/// A talker whose voice was slow to follow the grant is as slow to release, up to this time.
const SLOWEST_RELEASE: Micros = ms(400);
/// On the radio, signalling is slower than voice.
const RADIO_RELEASE: Micros = ms(600);

pub(super) struct BurstCopy {
    pub(super) id: u32,
    /// The copies of one burst have the same number here.
    pub(super) burst: u32,
    pub(super) bearer: Bearer,
    pub(super) talker: Option<Number>,
    /// When the floor was taken for it.
    pub(super) taken: Option<Micros>,
    pub(super) end: Option<End>,
    /// `None` until a packet comes.
    pub(super) voice: Option<PacketStream>,
    pub(super) start: Start,
    pub(super) pairing: Pairing,
    /// Packets from this index on have gone to the media pipeline, and late ones may follow.
    pub(super) played_from: Option<i64>,
    /// When playing went on to another burst.
    pub(super) passed: Option<Micros>,
}

#[derive(Clone, Copy)]
pub(super) enum End {
    /// The floor became idle, or another talker's.
    Released(Micros),
    /// The leg or the stream stopped, and the talker may be going on.
    Cut(Micros),
}

/// How to tell whether the first packet that came is the first that was sent.
#[derive(Clone, Copy)]
pub(super) enum Start {
    /// It then has the marker.
    ByMarker,
    /// It continues the numbering of the copy before, and this many packets are missing between them.
    After(i64),
    Unknown,
}

/// The search for the other bearer's copy of the same burst.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pairing {
    /// It may be a late copy of an earlier burst. By this time, its pace shows whether it is.
    Undecided(Micros),
    /// None has come. A late one is recognised until this time.
    Single(Micros),
    Paired,
    /// It came as a backlog, so its times of arrival mean nothing.
    PairedLate,
}

impl End {
    pub(super) fn at(self) -> Micros {
        let (Self::Released(at) | Self::Cut(at)) = self;
        at
    }
}

impl BurstCopy {
    pub(super) fn new(id: u32, bearer: Bearer, talker: Option<Number>) -> Self {
        Self {
            id,
            burst: id,
            bearer,
            talker,
            taken: None,
            end: None,
            voice: None,
            start: Start::Unknown,
            pairing: Pairing::Single(Micros::MAX),
            played_from: None,
            passed: None,
        }
    }

    /// Its twin does not come after `time`.
    pub(super) fn stop_awaiting(&mut self, time: Micros) {
        if let Pairing::Single(until) = &mut self.pairing {
            *until = time.min(*until);
        }
    }

    pub(super) fn may_be_by(&self, talker: Option<Number>) -> bool {
        self.talker.zip(talker).is_none_or(|(one, other)| one == other)
    }

    /// When the last packet came or, with none, when the floor was taken.
    pub(super) fn last_activity(&self) -> Micros {
        self.voice.as_ref().map(|voice| voice.last_arrival).or(self.taken).unwrap_or_default()
    }

    /// When it will have stalled, if it is still being received.
    pub(super) fn flows_until(&self, now: Micros) -> Option<Micros> {
        Some(self.last_activity() + STALL).filter(|&until| self.end.is_none() && now < until)
    }

    pub(super) fn has_held_voice(&self) -> bool {
        self.voice.as_ref().is_some_and(|voice| !voice.held.is_empty())
    }

    /// How much speech is missing before its first packet.
    pub(super) fn lost_at_start(&self) -> Micros {
        let Some(voice) = self.voice.as_ref().filter(|it| !it.is_marked() && !it.is_mixed) else {
            return 0;
        };
        match self.start {
            Start::ByMarker => self.wait_for_voice().max(voice.packet_time),
            Start::After(packets) => packets * voice.packet_time,
            Start::Unknown => 0,
        }
    }

    /// Whether more may be missing at its start than a packet or two. With no Taken, any amount may be.
    pub(super) fn lacks_start(&self) -> bool {
        let lost = self.lost_at_start();
        lost >= MIN_GAP || lost > 0 && self.talker.is_none()
    }

    /// How much speech is missing after its last packet, if the talker went on until `end`.
    pub(super) fn lost_at_end(&self, end: Micros) -> Micros {
        let Some(voice) = self.voice.as_ref().filter(|_| self.taken.is_some()) else { return 0 };
        let usual = match self.bearer {
            Bearer::Radio => RADIO_RELEASE,
            Bearer::Cellular if voice.is_marked() => {
                self.wait_for_voice().clamp(CELLULAR_RELEASE, SLOWEST_RELEASE)
            }
            Bearer::Cellular => CELLULAR_RELEASE,
        };
        let silence = end - voice.last_arrival;
        if silence > usual && !voice.is_mixed { silence } else { 0 }
    }

    /// Whether the floor was released so soon after its last packet that no other copy can have more.
    pub(super) fn has_whole_tail(&self) -> bool {
        matches!(self.end, Some(End::Released(at)) if at - self.last_activity() < MIN_GAP)
    }

    /// Whether a copy that begins now on the other bearer is of this burst, judging by time alone.
    pub(super) fn is_current_at(&self, time: Micros) -> bool {
        self.voice.as_ref().is_some_and(|voice| {
            let has_ended = matches!(self.end, Some(End::Released(at)) if at < time);
            (time - voice.first_arrival).abs() <= MAX_LAG
                || voice.first_arrival < time && time <= voice.last_arrival + MAX_LAG && !has_ended
        })
    }

    /// Whether `other`, whose voice begins at `time` on the other bearer, can be a copy of this burst.
    /// Once this one is over, the floor times say more than the voice, of which `other` may have only the end.
    pub(super) fn matches(&self, other: &Self, time: Micros) -> bool {
        match (self.end, self.taken.zip(other.taken)) {
            (Some(End::Released(end)), Some((ours, theirs))) if end < time => {
                (ours - theirs).abs() <= MAX_LAG && time <= end + MAX_LAG
            }
            _ => self.is_current_at(time),
        }
    }

    fn wait_for_voice(&self) -> Micros {
        let wait = self.voice.as_ref().zip(self.taken).map(|(it, at)| it.first_arrival - at);
        wait.unwrap_or_default()
    }
}
