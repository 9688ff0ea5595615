//! Sends the floor state to each leg, and retransmits it where necessary.

use std::time::{Duration, Instant};

use epoc_wire::{CallKind, Number, floor::TalkerInfo};

use super::{Context, Leg, NetworkCall, Notice, Timer};
use crate::Bearer;

const RETRANSMIT_INTERVAL: Duration = Duration::from_millis(500);
const RETRANSMISSIONS: u8 = 3;

impl NetworkCall {
    /// Sends the floor state to a leg if it has changed. A talker is never sent its own Taken.
    pub(super) fn send_floor_state(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get(&leg) else { return };
        let (last_notice, mixes) = (member.last_notice.as_ref(), member.mixes);
        let notice = match self.talker().and_then(|first| self.burst(first.user)) {
            _ if self.kind == CallKind::Ambient && leg.bearer != Bearer::Console => return,
            None => Some(Notice::Idle),
            Some(first) if !self.is_talking(leg.user) => Some(first.taken()),
            _ if !self.is_granted(leg) || matches!(last_notice, Some(Notice::Granted { .. })) => {
                None
            }
            _ => {
                let limit = cx.timers.get(Timer::Talk(self.group, leg.user)).unwrap_or(now);
                Some(Notice::Granted { talk_time: limit.saturating_duration_since(now) })
            }
        };
        match notice.filter(|notice| last_notice != Some(notice)) {
            Some(notice @ Notice::Taken { .. }) if mixes => {
                self.legs.entry(leg).and_modify(|member| member.last_notice = Some(notice));
            }
            Some(notice) => self.send_floor_notice(cx, leg, notice),
            None => {}
        }
        if mixes {
            self.send_talkers(cx, leg);
        }
    }

    pub(super) fn resend_floor_state(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if let Some(member) = self.legs.get_mut(&leg) {
            (member.last_notice, member.known_talkers) = Default::default();
            self.send_floor_state(cx, now, leg);
        }
    }

    pub(super) fn send_floor_notice(&mut self, cx: &mut Context, leg: Leg, notice: Notice) {
        self.legs.entry(leg).and_modify(|member| member.last_notice = Some(notice.clone()));
        cx.notify(leg, notice);
    }

    /// Updates a leg that mixes. It gets all talkers if one is new, and otherwise those who have
    /// finished.
    pub(super) fn send_talkers(&mut self, cx: &mut Context, leg: Leg) {
        let bursts = self.talkers().filter_map(|talker| self.burst(talker.user));
        let talkers: Vec<_> = bursts.map(|burst| (burst.talker, burst.ssrc)).collect();
        let Some(member) = self.legs.get_mut(&leg) else { return };
        let before = std::mem::replace(&mut member.known_talkers, talkers.clone());
        if talkers.iter().any(|talker| talker.0 != leg.user && !before.contains(talker)) {
            cx.notify(leg, Notice::Talkers(talkers));
        } else if !talkers.is_empty() {
            let gone = before.iter().filter(|(user, _)| !talkers.iter().any(|it| it.0 == *user));
            gone.for_each(|&(user, _)| cx.notify(leg, Notice::Finished(user)));
        }
    }

    pub(crate) fn talker_info(&self, user: Number) -> TalkerInfo {
        self.floor.talker_infos.get(&user).cloned().unwrap_or_default()
    }

    /// Stores the user's talker details. If they change during the burst, cellular listeners get
    /// the floor state again.
    pub(super) fn set_talker_info(
        &mut self,
        cx: &mut Context,
        now: Instant,
        user: Number,
        new: TalkerInfo,
    ) {
        let has_changed = self.talker_info(user) != new && self.is_talking(user);
        self.floor.talker_infos.insert(user, new);
        let is_listener = |leg: &Leg| leg.bearer == Bearer::Cellular && leg.user != user;
        let listeners =
            self.legs.iter().filter(|(leg, it)| has_changed && it.up && is_listener(leg));
        for leg in listeners.map(|(&leg, _)| leg).collect::<Vec<_>>() {
            self.resend_floor_state(cx, now, leg);
        }
    }

    pub(super) fn retransmit(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        if let Some((notice, left)) = member.retransmission.take() {
            cx.notify(leg, notice.clone());
            if left > 1 {
                member.retransmission = Some((notice, left - 1));
                cx.timers.set(Timer::Retransmit(leg), now + RETRANSMIT_INTERVAL);
            }
        }
    }

    /// Starts retransmitting the leg's last floor notice. Only cellular loses messages.
    pub(super) fn start_retransmitting(&mut self, cx: &mut Context, now: Instant, leg: Leg) {
        if let Some(member) = self.legs.get_mut(&leg).filter(|_| leg.bearer == Bearer::Cellular) {
            member.retransmission =
                member.last_notice.clone().map(|notice| (notice, RETRANSMISSIONS));
            cx.timers.set(Timer::Retransmit(leg), now + RETRANSMIT_INTERVAL);
        }
    }

    pub(super) fn stop_retransmitting(&mut self, cx: &mut Context, leg: Leg) {
        if self.legs.get_mut(&leg).and_then(|member| member.retransmission.take()).is_some() {
            cx.timers.stop(Timer::Retransmit(leg));
        }
    }

    pub(super) fn broadcast_floor_state(&mut self, cx: &mut Context, now: Instant) {
        let listening =
            self.legs.iter().filter(|(_, member)| member.up || member.last_notice.is_some());
        for leg in listening.map(|(&leg, _)| leg).collect::<Vec<_>>() {
            self.send_floor_state(cx, now, leg);
        }
    }
}
