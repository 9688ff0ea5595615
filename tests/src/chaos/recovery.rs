//! What must follow once the faults stop: everyone is registered, talks, is heard, and comes to rest.

use std::time::Duration;

use epoc_engine::{settings::BearerMode, stored::ControlState};
use epoc_sim::{Action, Bearer};
use epoc_wire::CallKind;

use super::{
    Rule,
    plan::{Step, quick_card, radio_coverage, regroup},
    play::Run,
    watch::Verdict,
};
use crate::{World, group, ms, other_group, secs, speech::FRAME, user};

/// The longest back-off, 60 s, and the attempt after it.
const RECOVERY: Duration = secs(65);
/// Longer than any transaction lasts.
const SETTLING: Duration = secs(45);
/// How long a terminal at rest is watched. It has only its heartbeat and its registration to wake for.
const QUIET: Duration = secs(30);
const TOO_MANY_TIMEOUTS: usize = 8;

impl Run<'_> {
    pub(super) fn recover(&mut self) -> Verdict {
        self.stop_faults()?;
        self.await_registration()?;
        let team: Vec<_> = self.handsets().filter(|&it| !is_killed(&self.world, it)).collect();
        self.gather(&team)?;
        team.iter().try_for_each(|&talker| self.be_heard(talker, &team))?;
        self.come_to_rest()
    }

    /// Nobody tells a terminal that its network is back, unless it was told that it had gone.
    fn stop_faults(&mut self) -> Verdict {
        self.take(0, Step::Weather(self.plan.scenario.network))?;
        self.order(0, Action::AuthenticationCentre { up: true })?;
        for index in self.handsets() {
            let steps =
                self.plan.steps.iter().filter(|it| it.0 < self.plan.length && it.1 == index);
            let last_report = steps.rev().find_map(|(.., step)| match step {
                Step::Cellular { up, reported: true } => Some(*up),
                _ => None,
            });
            let cellular = Step::Cellular { up: true, reported: last_report == Some(false) };
            for step in [Step::Release, quick_card(), Step::CardAbsent(false), cellular] {
                self.take(index, step)?;
            }
            self.order(index, radio_coverage(user(index), true))?;
            self.order(index, Action::Release { group: user(index) })?;
        }
        Ok(())
    }

    fn await_registration(&mut self) -> Verdict {
        let (start, handsets) = (self.world.elapsed(), self.handsets());
        let missing = |world: &World| handsets.clone().find(|&it| !is_registered(world, it));
        let mut back_since = None;
        self.wait_until(RECOVERY, |world| {
            back_since = back_since.or(Some(world.elapsed())).filter(|_| missing(world).is_none());
            false
        })?;
        if let Some(index) = missing(&self.world) {
            return Err((Rule::Registration, format!("handset {index} is not registered")));
        }
        self.watch.borrow_mut().figures.slowest_recovery = back_since.unwrap_or(start) - start;
        Ok(())
    }

    /// Undoes what people, and not faults, have done. A call of the group that all may talk in goes on.
    fn gather(&mut self, team: &[usize]) -> Verdict {
        self.order(0, Action::Release { group: other_group() })?;
        if self.world.server.call(group()).is_some_and(|call| call.kind == CallKind::Broadcast) {
            self.order(0, Action::Release { group: group() })?;
        }
        for &index in team {
            self.order(index, regroup(user(index), &[group(), other_group()]))?;
            if self.world.status(index).control == ControlState::Stunned {
                self.order(index, Action::Revive { user: user(index) })?;
            }
        }
        self.wait(secs(2))?;
        for &index in team {
            self.take(index, Step::Select(group()))?;
            self.take(index, Step::Call(None, CallKind::Normal))?;
        }
        self.wait(secs(1))
    }

    fn be_heard(&mut self, talker: usize, team: &[usize]) -> Verdict {
        team.iter().for_each(|&index| self.world[index].heard.clear());
        self.world[talker].spoken = 0;
        self.take(talker, Step::Press)?;
        self.wait(ms(300))?;
        self.take(talker, Step::Release)?;
        self.wait(secs(1))?;
        let frames = ms(300).as_millis() as usize * 8 / FRAME;
        for &listener in team.iter().filter(|&&listener| listener != talker) {
            if let (lost @ 1.., _) = self.world[listener].lost_and_repeated(frames) {
                let detail =
                    format!("handset {listener} missed {lost} of {talker}'s {frames} frames");
                return Err((Rule::Speech, detail));
            }
        }
        Ok(())
    }

    fn come_to_rest(&mut self) -> Verdict {
        self.order(0, Action::Release { group: group() })?;
        let handsets = self.handsets();
        let busy = |world: &World| {
            handsets.clone().find(|&index| {
                let (engine, pipeline) = (&world[index].engine, &world[index].pipeline);
                // A killed terminal keeps the order's transaction, to answer a repeat of it.
                let is_at_rest = engine.is_at_rest() || is_killed(world, index);
                let status = world.status(index);
                let is_on_probation = status.mode == BearerMode::PreferCellular
                    && status.cellular.is_some()
                    && world.bearer(index) == Some(epoc_engine::event::Bearer::Radio);
                !is_at_rest
                    || is_on_probation
                    || pipeline.wants_speaker()
                    || pipeline.poll_timeout().is_some()
            })
        };
        let is_at_rest = |world: &World| busy(world).is_none() && world.server.pending().is_empty();
        if !self.wait_until(SETTLING, is_at_rest)? {
            let (busy, pending) = (busy(&self.world), self.world.server.pending());
            return Err((Rule::Rest, format!("still busy: handset {busy:?}, server {pending:?}")));
        }
        handsets.clone().for_each(|index| self.world[index].timeouts = 0);
        self.wait(QUIET)?;
        for index in handsets {
            if let timeouts @ TOO_MANY_TIMEOUTS.. = self.world[index].timeouts {
                return Err((Rule::Rest, format!("handset {index} woke {timeouts} times at rest")));
            }
            let can_send = self.world.status(index).mode != BearerMode::RadioOnly;
            self.watch.borrow().terminals[index].conclude(index, can_send)?;
        }
        Ok(())
    }

    fn order(&mut self, index: usize, action: Action) -> Verdict {
        self.take(index, Step::Dispatcher(action))
    }
}

fn is_killed(world: &World, index: usize) -> bool {
    world[index].disk.control == ControlState::Killed
}

/// On each bearer that it may use, by its own account and by the network's.
fn is_registered(world: &World, index: usize) -> bool {
    let status = world.status(index);
    let agrees = |(auth, bearer): (Option<_>, _)| {
        auth.is_none() || world.server.is_registered(user(index), bearer)
    };
    let bearers = [(status.cellular, Bearer::Cellular), (status.radio, Bearer::Radio)];
    is_killed(world, index) || world.is_in_service(index) && bearers.into_iter().all(agrees)
}
