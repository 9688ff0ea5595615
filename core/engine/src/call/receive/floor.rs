//! Who talks according to a bearer, and how much of that the app has been told.

use crate::{
    context::Context,
    event::{Event, Floor, Talker},
    notice::{FloorNotice, RemoteTalker},
    voice::{Voice, VoiceOrder},
};

/// The floor as one bearer last reported it.
#[derive(Default)]
pub(super) struct RemoteFloor {
    /// `Idle` or `Taken`; `None` before the first report.
    pub(super) state: Option<Floor>,
    /// All who talk, except us.
    talkers: Vec<RemoteTalker>,
    sharing: Sharing,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Sharing {
    /// One talker at a time.
    #[default]
    Exclusive,
    /// Several may talk at once, and we do not.
    AmongOthers,
    WithUs,
}

/// The floor as the app last saw it.
#[derive(Default)]
pub(super) struct FloorDisplay {
    /// `None` after an event about our own press.
    state: Option<Floor>,
    talkers: Vec<Talker>,
}

impl RemoteFloor {
    pub(super) fn update(&mut self, cx: &Context, notice: FloorNotice) {
        (self.talkers, self.sharing) = match notice {
            FloorNotice::Taken(talker) => (vec![talker], Sharing::Exclusive),
            FloorNotice::Shared { others, with_us: true } => (others, Sharing::WithUs),
            FloorNotice::Shared { others, with_us: false } => (others, Sharing::AmongOthers),
            _ => (Vec::new(), Sharing::Exclusive),
        };
        for RemoteTalker { talker: Talker { number, name, .. }, .. } in &mut self.talkers {
            let listed = || cx.configuration()?.contacts.get(number.as_ref()?).cloned();
            *name = name.take().or_else(listed).filter(|name| !name.is_empty());
        }
        self.state =
            Some(self.talkers.first().map_or(Floor::Idle, |RemoteTalker { talker, .. }| {
                Floor::Taken { number: talker.number, name: talker.name.clone() }
            }));
    }

    pub(super) fn is_shared(&self) -> bool {
        self.sharing != Sharing::Exclusive
    }

    pub(super) fn includes_us(&self) -> bool {
        self.sharing == Sharing::WithUs
    }
}

impl FloorDisplay {
    /// Tells the app and the media pipeline what has changed.
    pub(super) fn show(&mut self, cx: &mut Context, floor: &RemoteFloor) {
        if floor.is_shared() {
            let voice = |it: &RemoteTalker| Voice { ssrc: it.ssrc, number: it.talker.number };
            cx.voice(VoiceOrder::Mix(floor.talkers.iter().map(voice).collect()));
        }
        if !floor.includes_us() {
            self.show_state(cx, floor);
        }
        self.show_talkers(cx, floor);
    }

    /// `Event::Talkers` begins when there is more to say than `Event::Floor` holds.
    pub(super) fn show_talkers(&mut self, cx: &mut Context, floor: &RemoteFloor) {
        let talkers = || floor.talkers.iter().map(|it| &it.talker);
        let says_more = floor.talkers.len() + usize::from(floor.includes_us()) > 1
            || talkers().any(|talker| talker.alias.is_some() || talker.position.is_some());
        if (says_more || !self.talkers.is_empty()) && talkers().ne(&self.talkers) {
            self.talkers = talkers().cloned().collect();
            cx.emit(Event::Talkers { talkers: self.talkers.clone() });
        }
    }

    pub(super) fn is_taken(&self) -> bool {
        matches!(self.state, Some(Floor::Taken { .. }))
    }

    pub(super) fn forget_state(&mut self) {
        self.state = None;
    }

    pub(super) fn talkers(&self) -> &[Talker] {
        &self.talkers
    }

    fn show_state(&mut self, cx: &mut Context, floor: &RemoteFloor) {
        let Some(state) = floor.state.clone() else { return };
        let before = self.state.replace(state.clone());
        if before.as_ref() == Some(&state) {
            return;
        }
        match (&before, &state) {
            (_, Floor::Taken { .. }) if floor.is_shared() => {}
            (Some(Floor::Taken { number: Some(_), .. }), Floor::Taken { number, .. })
            | (_, Floor::Taken { number: number @ Some(_), .. }) => {
                cx.voice(VoiceOrder::Talker(*number));
            }
            (_, Floor::Idle) => cx.voice(VoiceOrder::TalkerDone),
            _ => {}
        }
        cx.emit(Event::Floor(state));
    }
}
