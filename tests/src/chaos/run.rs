//! Runs a plan's steps while the invariants are checked.

use std::{
    cell::{Cell, RefCell},
    net::Ipv4Addr,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    time::{Duration, Instant},
};

use epoc_engine::{CommandError, Engine, event::Network};
use epoc_sim::{Authentication, Impairment, Scenario};

use super::{
    Failure, Invariant, Plan, Statistics,
    checker::{CheckResult, InvariantChecker, Violation},
    plan::Step,
};
use crate::{CryptoFault, Deployment, Handset, World};

/// Runs the closure, and returns how many bytes of heap it freed. The binary supplies this from its allocator.
pub type HeapMeter = fn(Box<dyn FnOnce()>) -> u64;

/// The heap limit of one terminal's engine and media pipeline, including speech kept for resending and replay.
const MAX_HEAP: u64 = 3 << 20;

/// A plan that is being run.
pub(super) struct Run<'a> {
    pub(super) plan: &'a Plan,
    pub(super) world: World,
    pub(super) checker: Rc<RefCell<InvariantChecker>>,
    heap_meter: HeapMeter,
    loss: Rc<Cell<f64>>,
    /// A counter that makes each address and NAT mapping differ from the last.
    serial: u16,
}

impl Plan {
    /// Runs the steps, stops the faults, and checks that every terminal recovers.
    pub fn run(&self, heap_meter: HeapMeter) -> Result<Statistics, Failure> {
        let mut run = Run::new(self, heap_meter);
        let result = catch_unwind(AssertUnwindSafe(|| run.execute()));
        let result =
            result.unwrap_or(Err((Invariant::Panic, "its message is printed above".into())));
        let mut checker = run.checker.borrow_mut();
        let Err((invariant, detail)) = result else { return Ok(checker.statistics) };
        run.world.notes.extend(checker.radio_notes());
        let detail = format!("at {:.3} s, {detail}", run.world.elapsed().as_secs_f64());
        let diagram = format!("{self}{}", run.world.ladder());
        Err(Failure { seed: self.seed, invariant, detail, diagram })
    }

    /// Runs the plan. If it fails, removes each step that is not needed to break the same invariant.
    pub fn run_and_shrink(mut self, heap_meter: HeapMeter) -> Result<Statistics, Failure> {
        let mut failure = match self.run(heap_meter) {
            Err(failure) => failure,
            passed => return passed,
        };
        loop {
            let before = self.steps.len();
            for index in (0..before).rev() {
                let step = self.steps.remove(index);
                match self.run(heap_meter) {
                    Err(shorter) if shorter.invariant == failure.invariant => failure = shorter,
                    _ => self.steps.insert(index, step),
                }
            }
            if self.steps.len() == before {
                return Err(failure);
            }
        }
    }
}

impl<'a> Run<'a> {
    fn new(plan: &'a Plan, heap_meter: HeapMeter) -> Self {
        let mut world = World::new(plan.scenario.clone(), plan.seed, plan.setups.clone());
        if plan.has_standby {
            // A second authentication centre would take the terminals' sequence numbers from the first.
            let authentication = Authentication::Digest;
            world.deployment =
                Deployment::with_standby(Scenario { authentication, ..plan.scenario.clone() });
        }
        let checker = Rc::new(RefCell::new(InvariantChecker::new(plan)));
        world.set_tap(checker.clone());
        // Datagrams are dropped here, not on the link, so that the ladder diagram shows the loss.
        let (loss, mut rng) = (Rc::new(Cell::new(0.0)), fastrand::Rng::with_seed(plan.seed));
        let loss_rate = loss.clone();
        world.filter(move |_| rng.f64() >= loss_rate.get());
        Self { plan, world, checker, heap_meter, loss, serial: 0 }
    }

    fn execute(&mut self) -> CheckResult {
        let plan = self.plan;
        for (at, index, step) in plan.steps.iter().take_while(|(at, ..)| *at < plan.length) {
            self.wait(at.saturating_sub(self.world.elapsed()))?;
            self.apply(*index, step.clone())?;
            self.checker.borrow_mut().statistics.steps += 1;
        }
        self.wait(plan.length.saturating_sub(self.world.elapsed()))?;
        self.recover()?;
        self.checker.borrow_mut().statistics.runs = 1;
        self.handsets().try_for_each(|index| self.cut_power(index))
    }

    pub(super) fn handsets(&self) -> std::ops::Range<usize> {
        0..self.plan.setups.len()
    }

    pub(super) fn wait(&mut self, time: Duration) -> CheckResult {
        self.wait_until(time, |_| false).map(drop)
    }

    /// Returns false if `is_done` takes longer than `limit`.
    pub(super) fn wait_until(
        &mut self,
        limit: Duration,
        mut is_done: impl FnMut(&World) -> bool,
    ) -> Result<bool, Violation> {
        let checker = &self.checker;
        let is_over =
            |world: &World| !checker.borrow_mut().check_microphones(world) || is_done(world);
        let is_done = self.world.run_until(limit, is_over);
        checker.borrow_mut().violation.take().map_or(Ok(is_done), Err)
    }

    pub(super) fn apply(&mut self, index: usize, step: Step) -> CheckResult {
        self.serial = self.serial % 500 + 1;
        self.world.notes.push((self.world.elapsed(), index, format!("* {step:?}")));
        self.checker.borrow_mut().handle_step(self.world.elapsed(), index, &step);
        let handset = &mut self.world[index];
        match step {
            Step::Press => self.command(index, Engine::press),
            Step::Release => self.command(index, Engine::release),
            Step::SendAgain => self.command(index, Engine::send_again),
            Step::Call(group, kind) => self.command(index, |it, now| it.call(now, group, kind)),
            Step::HangUp => self.command(index, Engine::hang_up),
            Step::Leave => self.command(index, Engine::leave),
            Step::Select(group) => self.command(index, |it, now| it.select_group(now, group)),
            Step::Mode(mode) => self.command(index, |it, now| it.set_bearer_mode(now, mode)),
            Step::SendText(to) => {
                let (checker, at) = (self.checker.clone(), self.world.elapsed());
                let text = checker.borrow_mut().new_text(index, to);
                self.command(index, |engine, now| {
                    let id = engine.send(now, to, text.clone())?;
                    checker.borrow_mut().handle_accepted(at, index, id, to, text);
                    Ok(())
                });
            }
            // The simulator may refuse an action that is not possible at this moment.
            Step::Dispatcher(action) => _ = self.world.try_act(action),
            Step::Impair(impairment) => {
                self.loss.set(impairment.loss);
                self.world.link.impairment = Impairment { loss: 0.0, ..impairment };
            }
            Step::Cellular { up, reported } => {
                handset.is_link_down = !up;
                let network = if up { Network::Mobile4G } else { Network::None };
                self.report(index, reported.then_some(network));
            }
            Step::Cut(paths, way, time) => self.world.cut_for(index, paths, way, time),
            Step::Proxy(status) => handset.proxy_status = status,
            Step::RadioEvent(event) => self.world.inject_radio(index, &event),
            Step::ServerDown(is_down) => self.world.deployment.is_main_down = is_down,
            Step::DiskFull(is_full) => handset.disk_is_full = is_full,
            Step::MicrophoneStuck(is_stuck) => handset.is_microphone_stuck = is_stuck,
            Step::CryptoHung(is_hung) => {
                let fault = is_hung.then_some(CryptoFault::Hangs);
                handset.crypto_module.iter().for_each(|it| it.set_fault(fault));
            }
            Step::Rebind => {
                handset.nat = Some((Ipv4Addr::new(10, 9, 0, 1).into(), 100 * self.serial))
            }
            Step::NewAddress { reported } => {
                let [high, low] = self.serial.to_be_bytes();
                handset.ip = Ipv4Addr::new(10, 2 + index as u8, high, low).into();
                handset.nat = None;
                self.report(index, reported.then_some(Network::Wifi));
            }
            Step::PowerCut => self.cut_power(index)?,
            Step::ResetRadio => self.world.restart_radio(index),
            Step::Suspend(time) => self.world.suspend(index, time),
            Step::CryptoDelay(delay) => handset.setup.crypto_delay = delay,
            Step::CryptoAbsent(absent) => {
                handset.crypto_module.iter().for_each(|it| it.set_absent(absent))
            }
        }
        self.wait(Duration::ZERO)
    }

    /// A command wakes a suspended handset, and may be refused.
    fn command(
        &mut self,
        index: usize,
        command: impl FnOnce(&mut Engine, Instant) -> Result<(), CommandError>,
    ) {
        let now = self.world.now();
        if self.world[index].suspended_until.is_some() {
            self.world[index].wake(now);
        }
        if let Err(error) = self.world.command(index, command) {
            self.world.notes.push((self.world.elapsed(), index, format!("* refused: {error:?}")));
        }
    }

    fn report(&mut self, index: usize, network: Option<Network>) {
        if let Some(network) = network {
            self.command(index, |engine, now| engine.set_network(now, network));
        }
    }

    /// Restarts a handset, and measures the heap that its old engine and media pipeline free.
    fn cut_power(&mut self, index: usize) -> CheckResult {
        let Handset { engine, pipeline, disk, .. } = self.world.power_cycle(index);
        let mut checker = self.checker.borrow_mut();
        let leaked = checker.handle_power_cut(self.world.elapsed(), index, &disk);
        let heap = (self.heap_meter)(Box::new(move || drop((engine, pipeline, leaked))));
        checker.statistics.largest_heap = checker.statistics.largest_heap.max(heap);
        match heap {
            ..=MAX_HEAP => Ok(()),
            _ => Err((Invariant::Memory, format!("handset {index} held {heap} bytes"))),
        }
    }
}
