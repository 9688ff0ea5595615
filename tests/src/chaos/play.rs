//! Carrying out a plan's steps under watch.

use std::{
    cell::{Cell, RefCell},
    net::Ipv4Addr,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    time::{Duration, Instant},
};

use epoc_engine::{CommandError, Engine, event::Network, io::Task, stored::Change};
use epoc_sim::{Action, Impairment, ModuleId};
use epoc_wire::message::Content;

use super::{
    Failure, Figures, Plan, Rule,
    plan::Step,
    watch::{Breach, Verdict, Watch},
};
use crate::{Handset, World};

/// Runs the closure, and returns how many bytes of heap it freed. The binary's allocator knows.
pub type Scales = fn(Box<dyn FnOnce()>) -> u64;

/// For one terminal's engine and media pipeline, with the speech kept for sending again and for replay.
const MAX_HEAP: u64 = 3 << 20;

/// A plan under way.
pub(super) struct Run<'a> {
    pub(super) plan: &'a Plan,
    pub(super) world: World,
    pub(super) watch: Rc<RefCell<Watch>>,
    scales: Scales,
    loss: Rc<Cell<f64>>,
    /// Makes each address, NAT mapping and text a new one.
    serial: u16,
}

impl Plan {
    /// Plays it, lets the faults stop, and sees the team recover.
    pub fn play(&self, scales: Scales) -> Result<Figures, Failure> {
        let mut run = Run::new(self, scales);
        let verdict = catch_unwind(AssertUnwindSafe(|| run.play()));
        let verdict = verdict.unwrap_or(Err((Rule::Panic, "its message is printed above".into())));
        let mut watch = run.watch.borrow_mut();
        let Err((rule, detail)) = verdict else { return Ok(watch.figures) };
        run.world.notes.extend(watch.radio_notes());
        let detail = format!("at {:.3} s, {detail}", run.world.elapsed().as_secs_f64());
        let story = format!("{self}{}", run.world.ladder());
        Err(Failure { seed: self.seed, rule, detail, story })
    }

    /// Plays it and, if it fails, leaves out each step without which it still breaks the same rule.
    pub fn play_shortened(mut self, scales: Scales) -> Result<Figures, Failure> {
        let mut failure = match self.play(scales) {
            Err(failure) => failure,
            passed => return passed,
        };
        loop {
            let before = self.steps.len();
            for index in (0..before).rev() {
                let step = self.steps.remove(index);
                match self.play(scales) {
                    Err(shorter) if shorter.rule == failure.rule => failure = shorter,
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
    fn new(plan: &'a Plan, scales: Scales) -> Self {
        let mut world = World::new(plan.scenario.clone(), plan.seed, plan.setups.clone());
        let watch = Rc::new(RefCell::new(Watch::new(plan)));
        world.tap = Some(watch.clone());
        // Lost here rather than on the link, so that the ladder shows it.
        let (loss, mut rng) = (Rc::new(Cell::new(0.0)), fastrand::Rng::with_seed(plan.seed));
        let share = loss.clone();
        world.filter(move |_| rng.f64() >= share.get());
        Self { plan, world, watch, scales, loss, serial: 0 }
    }

    fn play(&mut self) -> Verdict {
        let plan = self.plan;
        for (at, index, step) in plan.steps.iter().take_while(|(at, ..)| *at < plan.length) {
            self.wait(at.saturating_sub(self.world.elapsed()))?;
            self.take(*index, step.clone())?;
            self.watch.borrow_mut().figures.steps += 1;
        }
        self.wait(plan.length.saturating_sub(self.world.elapsed()))?;
        self.recover()?;
        self.watch.borrow_mut().figures.runs = 1;
        self.handsets().try_for_each(|index| self.cut_power(index))
    }

    pub(super) fn handsets(&self) -> std::ops::Range<usize> {
        0..self.plan.setups.len()
    }

    pub(super) fn wait(&mut self, time: Duration) -> Verdict {
        self.wait_until(time, |_| false).map(drop)
    }

    /// Returns false if `is_done` takes longer than `limit`.
    pub(super) fn wait_until(
        &mut self,
        limit: Duration,
        mut is_done: impl FnMut(&World) -> bool,
    ) -> Result<bool, Breach> {
        let watch = &self.watch;
        let is_over = |world: &World| !watch.borrow_mut().look_at(world) || is_done(world);
        let is_done = self.world.run_until(limit, is_over);
        watch.borrow_mut().breach.take().map_or(Ok(is_done), Err)
    }

    pub(super) fn take(&mut self, index: usize, step: Step) -> Verdict {
        self.serial = self.serial % 500 + 1;
        self.world.notes.push((self.world.elapsed(), index, format!("* {step:?}")));
        let (now, handset) = (self.world.now(), &mut self.world[index]);
        match step {
            Step::Press | Step::Release => {
                let is_down = matches!(step, Step::Press);
                self.watch.borrow_mut().terminals[index].is_key_down = is_down;
                self.command(index, if is_down { Engine::press } else { Engine::release });
            }
            Step::Call(group, kind) => self.command(index, |it, now| it.call(now, group, kind)),
            Step::HangUp => self.command(index, Engine::hang_up),
            Step::Leave => self.command(index, Engine::leave),
            Step::Select(group) => self.command(index, |it, now| it.select_group(now, group)),
            Step::Mode(mode) => self.command(index, |it, now| it.set_bearer_mode(now, mode)),
            Step::Write(to) => {
                let text = self.watch.borrow_mut().new_text(index, to);
                self.command(index, |it, now| it.send(now, to, Content::Text(text)).map(drop));
            }
            Step::Dispatcher(Action::Restart) => {
                self.watch.borrow_mut().handle_server_restart();
                self.world.act(Action::Restart);
            }
            // The dispatcher may well ask for what cannot be done just now.
            Step::Dispatcher(action) => _ = self.world.try_act(action),
            Step::Weather(weather) => {
                self.loss.set(weather.loss);
                self.world.link.impairment = Impairment { loss: 0.0, ..weather };
            }
            Step::Cellular { up, reported } => {
                handset.is_cut = !up;
                let network = if up { Network::Mobile4G } else { Network::None };
                self.report(index, reported.then_some(network));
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
            Step::ResetRadio if handset.setup.settings.has_radio => {
                self.world.server.attach_radio(now, ModuleId(index));
            }
            Step::ResetRadio => {}
            Step::Suspend(time) => self.world.suspend(index, time),
            Step::CardDelay(delay) => handset.setup.card_delay = delay,
            Step::CardAbsent(absent) => handset.card.iter().for_each(|it| it.set_absent(absent)),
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
        if self.world[index].asleep_until.is_some() {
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

    /// What the terminal held is weighed as it goes.
    fn cut_power(&mut self, index: usize) -> Verdict {
        let Handset { engine, pipeline, disk, tasks, .. } = self.world.power_cycle(index);
        let was_storing = tasks.iter().any(|(.., it)| matches!(it, Task::Store(Change::Outbox(_))));
        let mut watch = self.watch.borrow_mut();
        watch.handle_sender_restart(&disk);
        let hoard = watch.terminals[index].handle_power_cut(&disk, was_storing);
        let heap = (self.scales)(Box::new(move || drop((engine, pipeline, hoard))));
        watch.figures.largest_heap = watch.figures.largest_heap.max(heap);
        match heap {
            ..=MAX_HEAP => Ok(()),
            _ => Err((Rule::Memory, format!("handset {index} held {heap} bytes"))),
        }
    }
}
