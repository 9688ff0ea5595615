//! Who else holds the floor, as the server's messages add and remove them.

use epoc_wire::floor::{Coordinates, FloorHolder, MAX_TALKERS};

use crate::{event::Talker, notice::RemoteTalker};

/// In the order in which they began.
#[derive(Default)]
pub(super) struct Talkers(Vec<FloorHolder>);

impl Talkers {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    /// Past the limit, a talker is not shown.
    pub(super) fn add(&mut self, talker: FloorHolder) {
        // A talker who was known only by their voice now has a name.
        self.0.retain(|known| *known != FloorHolder::default());
        match self.0.iter().position(|known| is_same(known, &talker)) {
            Some(at) => self.0[at] = talker,
            None if self.0.len() < MAX_TALKERS => self.0.push(talker),
            None => {}
        }
    }

    pub(super) fn remove(&mut self, talker: &FloorHolder) {
        if let Some(at) =
            self.0.iter().position(|known| known.uri == talker.uri || is_same(known, talker))
        {
            self.0.remove(at);
        }
    }

    pub(super) fn remove_latest(&mut self) {
        self.0.pop();
    }

    pub(super) fn to_remote(&self) -> Vec<RemoteTalker> {
        let remote = |them: &FloorHolder| RemoteTalker {
            ssrc: them.ssrc,
            talker: Talker {
                number: them.number(),
                name: them.name.clone(),
                alias: them.talker_info.alias.clone(),
                position: them.talker_info.location.map(Coordinates::position),
            },
        };
        self.0.iter().map(remote).collect()
    }
}

/// Anonymous talkers all have the same URI, so their SSRCs are compared too.
fn is_same(one: &FloorHolder, other: &FloorHolder) -> bool {
    match one.number() {
        Some(number) => other.number() == Some(number),
        None => (&one.uri, one.ssrc) == (&other.uri, other.ssrc),
    }
}
