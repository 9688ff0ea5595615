//! Keeps each leg told of who has the floor.

use std::time::{Duration, Instant};

use epoc_wire::{CallKind, Number, floor::Introduction};

use super::{Call, Context, Leg, Notice, Timer};
use crate::Bearer;

const REPEAT_EVERY: Duration = Duration::from_millis(500);
const REPEATS: u8 = 3;

impl Call {
    /// Tells a leg who has the floor, unless it knows. Nobody is told that he himself has taken it.
    pub(super) fn tell(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get(&leg) else { return };
        let (told, mixes) = (member.told.as_ref(), member.mixes);
        let news = match self.talker().and_then(|first| self.burst(first.user)) {
            _ if self.kind == CallKind::Ambient && leg.bearer != Bearer::Console => return,
            None => Some(Notice::Idle),
            Some(first) if !self.is_talking(leg.user) => Some(first.taken()),
            _ if !self.is_granted(leg) || matches!(told, Some(Notice::Granted { .. })) => None,
            _ => {
                let limit = cx.timers.get(Timer::Talk(self.group, leg.user)).unwrap_or(now);
                Some(Notice::Granted { talk_time: limit.saturating_duration_since(now) })
            }
        };
        match news.filter(|news| told != Some(news)) {
            Some(news @ Notice::Taken { .. }) if mixes => {
                self.legs.entry(leg).and_modify(|member| member.told = Some(news));
            }
            Some(news) => self.say(cx, leg, news),
            None => {}
        }
        if mixes {
            self.tell_company(cx, leg);
        }
    }

    pub(super) fn tell_again(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if let Some(member) = self.legs.get_mut(&leg) {
            (member.told, member.company) = Default::default();
            self.tell(cx, now, leg);
        }
    }

    pub(super) fn say(&mut self, cx: &mut Context, leg: Leg, news: Notice) {
        self.legs.entry(leg).and_modify(|member| member.told = Some(news.clone()));
        cx.notify(leg, news);
    }

    /// Tells a leg that mixes of all who talk, or of those who have finished since it last heard.
    pub(super) fn tell_company(&mut self, cx: &mut Context, leg: Leg) {
        let bursts = self.talkers().filter_map(|talker| self.burst(talker.user));
        let company: Vec<_> = bursts.map(|burst| (burst.talker, burst.ssrc)).collect();
        let Some(member) = self.legs.get_mut(&leg) else { return };
        let before = std::mem::replace(&mut member.company, company.clone());
        if company.iter().any(|talker| talker.0 != leg.user && !before.contains(talker)) {
            cx.notify(leg, Notice::Talkers(company));
        } else if !company.is_empty() {
            let gone = before.iter().filter(|(user, _)| !company.iter().any(|it| it.0 == *user));
            gone.for_each(|&(user, _)| cx.notify(leg, Notice::Finished(user)));
        }
    }

    pub(crate) fn introduction(&self, user: Number) -> Introduction {
        self.floor.introductions.get(&user).cloned().unwrap_or_default()
    }

    /// If he talks already, the others hear of him again.
    pub(super) fn introduce(
        &mut self,
        cx: &mut Context,
        now: Instant,
        user: Number,
        new: Introduction,
    ) {
        let is_news = self.introduction(user) != new && self.is_talking(user);
        self.floor.introductions.insert(user, new);
        let is_listener = |leg: &Leg| leg.bearer == Bearer::Cellular && leg.user != user;
        let listeners = self.legs.iter().filter(|(leg, it)| is_news && it.up && is_listener(leg));
        for leg in listeners.map(|(&leg, _)| leg).collect::<Vec<_>>() {
            self.tell_again(cx, now, leg);
        }
    }

    pub(super) fn repeat(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        if let Some((notice, left)) = member.repeat.take() {
            cx.notify(leg, notice.clone());
            if left > 1 {
                member.repeat = Some((notice, left - 1));
                cx.timers.set(Timer::Repeat(leg), now + REPEAT_EVERY);
            }
        }
    }

    /// Keeps saying what the leg was last told. Only cellular loses messages.
    pub(super) fn start_repeating(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if let Some(member) = self.legs.get_mut(&leg).filter(|_| leg.bearer == Bearer::Cellular) {
            member.repeat = member.told.clone().map(|notice| (notice, REPEATS));
            cx.timers.set(Timer::Repeat(leg), now + REPEAT_EVERY);
        }
    }

    pub(super) fn stop_repeating(&mut self, cx: &mut Context, leg: Leg) {
        if self.legs.get_mut(&leg).and_then(|member| member.repeat.take()).is_some() {
            cx.timers.stop(Timer::Repeat(leg));
        }
    }

    pub(super) fn tell_everyone(&mut self, cx: &mut Context, now: Instant) {
        let listening = self.legs.iter().filter(|(_, member)| member.up || member.told.is_some());
        for leg in listening.map(|(&leg, _)| leg).collect::<Vec<_>>() {
            self.tell(cx, now, leg);
        }
    }
}
