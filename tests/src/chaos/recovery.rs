//! The checks after the faults stop: every terminal registers, talks, is heard, and becomes idle.

use std::time::Duration;

use epoc_engine::{settings::BearerMode, stored::ControlState};
use epoc_sim::{Action, Bearer};
use epoc_wire::CallKind;

use super::{
    Invariant,
    checker::CheckResult,
    plan::{Step, fast_crypto, radio_coverage, regroup},
    run::Run,
};
use crate::{STANDBY, World, group, ms, other_group, secs, speech::FRAME, user};

/// The longest back-off, 60 s, and the attempt after it.
const RECOVERY: Duration = secs(65);
/// The longest wait before going back to the main server, 320 s, and the heartbeat after it.
const LONGEST_ON_STANDBY: Duration = secs(360);
/// Longer than any transaction lasts.
const TEARDOWN_TIME: Duration = secs(45);
/// How long an idle terminal is observed. It should wake only for its heartbeat and its registration.
const IDLE_TIME: Duration = secs(30);
const TOO_MANY_TIMEOUTS: usize = 8;

impl Run<'_> {
    pub(super) fn recover(&mut self) -> CheckResult {
        self.stop_faults()?;
        self.await_registration()?;
        self.checker.borrow_mut().check_after_faults(&self.world)?;
        self.await_main_server()?;
        let team: Vec<_> = self.handsets().filter(|&it| !is_killed(&self.world, it)).collect();
        self.join_one_call(&team)?;
        team.iter().try_for_each(|&talker| self.check_speech(talker, &team))?;
        self.check_idle()
    }

    /// The host reports that the network is back only if it had reported the outage.
    fn stop_faults(&mut self) -> CheckResult {
        self.apply(0, Step::Impair(self.plan.scenario.network))?;
        self.dispatch(0, Action::AuthenticationCentre { up: true })?;
        self.apply(0, Step::ServerDown(false))?;
        for index in self.handsets() {
            let steps =
                self.plan.steps.iter().filter(|it| it.0 < self.plan.length && it.1 == index);
            let last_report = steps.rev().find_map(|(.., step)| match step {
                Step::Cellular { up, reported: true } => Some(*up),
                _ => None,
            });
            let cellular = Step::Cellular { up: true, reported: last_report == Some(false) };
            self.world.heal(index);
            for step in [
                Step::Release,
                fast_crypto(),
                Step::CryptoAbsent(false),
                Step::CryptoHung(false),
                Step::MicrophoneStuck(false),
                Step::DiskFull(false),
                Step::Proxy(None),
                cellular,
            ] {
                self.apply(index, step)?;
            }
            self.dispatch(index, radio_coverage(user(index), true))?;
            self.dispatch(index, Action::Release { group: user(index) })?;
        }
        Ok(())
    }

    fn await_registration(&mut self) -> CheckResult {
        let (start, handsets) = (self.world.elapsed(), self.handsets());
        let missing = |world: &World| handsets.clone().find(|&it| !is_registered(world, it));
        let mut back_since = None;
        self.wait_until(RECOVERY, |world| {
            back_since = back_since.or(Some(world.elapsed())).filter(|_| missing(world).is_none());
            false
        })?;
        if let Some(index) = missing(&self.world) {
            return Err((Invariant::Registration, format!("handset {index} is not registered")));
        }
        self.checker.borrow_mut().statistics.slowest_recovery = back_since.unwrap_or(start) - start;
        Ok(())
    }

    /// Ends the calls on the standby server, so that its terminals can go back.
    fn await_main_server(&mut self) -> CheckResult {
        let (handsets, now) = (self.handsets(), self.world.now());
        let Some(standby) = &mut self.world.deployment.standby else { return Ok(()) };
        [group(), other_group()]
            .into_iter()
            .for_each(|group| _ = standby.act(now, Action::Release { group }));
        let missing = |world: &World| {
            handsets.clone().find(|&it| !is_registered(world, it) || is_on_standby(world, it))
        };
        self.wait_until(LONGEST_ON_STANDBY, |world| missing(world).is_none())?;
        match missing(&self.world) {
            Some(index) => {
                Err((Invariant::Registration, format!("handset {index} has not gone back")))
            }
            None => self.wait(secs(2)),
        }
    }

    /// Undoes the actions of users and of the dispatcher, and brings every terminal into one call.
    /// An existing call of the group is kept, unless it is a broadcast.
    fn join_one_call(&mut self, team: &[usize]) -> CheckResult {
        self.dispatch(0, Action::Release { group: other_group() })?;
        if self.world.server.call(group()).is_some_and(|call| call.kind == CallKind::Broadcast) {
            self.dispatch(0, Action::Release { group: group() })?;
        }
        for &index in team {
            self.dispatch(index, regroup(user(index), &[group(), other_group()]))?;
            if self.world.status(index).control == ControlState::Stunned {
                self.dispatch(index, Action::Revive { user: user(index) })?;
            }
        }
        self.wait(secs(2))?;
        for &index in team {
            self.apply(index, Step::Select(group()))?;
            self.apply(index, Step::Call(None, CallKind::Normal))?;
        }
        self.wait(secs(1))
    }

    fn check_speech(&mut self, talker: usize, team: &[usize]) -> CheckResult {
        let began = self.world.elapsed();
        self.apply(talker, Step::Press)?;
        self.wait(ms(300))?;
        self.apply(talker, Step::Release)?;
        self.wait(secs(1))?;
        let frames = ms(300).as_millis() as usize * 8 / FRAME;
        for &listener in team.iter().filter(|&&listener| listener != talker) {
            let played = self.checker.borrow_mut().speech.played_since(began, talker, listener);
            if let lost @ 1.. = frames.saturating_sub(played) {
                let detail =
                    format!("handset {listener} missed {lost} of {talker}'s {frames} frames");
                return Err((Invariant::Speech, detail));
            }
        }
        Ok(())
    }

    fn check_idle(&mut self) -> CheckResult {
        self.dispatch(0, Action::Release { group: group() })?;
        let handsets = self.handsets();
        let busy = |world: &World| {
            handsets.clone().find(|&index| {
                let (engine, pipeline) = (&world[index].engine, &world[index].pipeline);
                // A killed terminal keeps the order's transaction, to answer a retransmission.
                let is_idle = engine.is_at_rest() || is_killed(world, index);
                let status = world.status(index);
                let awaits_failback = status.mode == BearerMode::PreferCellular
                    && status.cellular.is_some()
                    && world.bearer(index) == Some(epoc_engine::event::Bearer::Radio);
                !is_idle
                    || awaits_failback
                    || pipeline.wants_speaker()
                    || pipeline.poll_timeout().is_some()
            })
        };
        let is_idle = |world: &World| busy(world).is_none() && world.server.pending().is_empty();
        if !self.wait_until(TEARDOWN_TIME, is_idle)? {
            let (busy, pending) = (busy(&self.world), self.world.server.pending());
            return Err((
                Invariant::Idle,
                format!("still busy: handset {busy:?}, server {pending:?}"),
            ));
        }
        handsets.clone().for_each(|index| self.world[index].timeouts = 0);
        self.wait(IDLE_TIME)?;
        for index in handsets {
            if let timeouts @ TOO_MANY_TIMEOUTS.. = self.world[index].timeouts {
                return Err((
                    Invariant::Idle,
                    format!("handset {index} woke {timeouts} times while idle"),
                ));
            }
            let can_send = self.world.status(index).mode != BearerMode::RadioOnly;
            self.checker.borrow().terminals[index].check_final_state(index, can_send)?;
        }
        self.checker.borrow_mut().check_bursts()
    }

    fn dispatch(&mut self, index: usize, action: Action) -> CheckResult {
        self.apply(index, Step::Dispatcher(action))
    }
}

fn is_killed(world: &World, index: usize) -> bool {
    world[index].disk.control == ControlState::Killed
}

fn is_on_standby(world: &World, index: usize) -> bool {
    world[index].heartbeats_go_to == Some(STANDBY)
        && world.status(index).cellular.is_some()
        && !is_killed(world, index)
}

/// Whether both the terminal and the server regard it as registered, on each bearer that it may use.
fn is_registered(world: &World, index: usize) -> bool {
    let status = world.status(index);
    let agrees = |(auth, bearer): (Option<_>, _)| {
        let standby = world.deployment.standby.as_ref();
        let standby = standby.filter(|_| bearer == Bearer::Cellular && is_on_standby(world, index));
        auth.is_none() || standby.unwrap_or(&world.server).is_registered(user(index), bearer)
    };
    let bearers = [(status.cellular, Bearer::Cellular), (status.radio, Bearer::Radio)];
    is_killed(world, index) || world.is_in_service(index) && bearers.into_iter().all(agrees)
}
