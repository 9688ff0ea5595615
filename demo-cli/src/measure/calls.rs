//! Two terminals, and one measured call after another between them.

use std::{path::Path, thread, time::Duration};

use epoc::{Bearer, Config, Direction, Event, Floor, Number, Part, RegistrationFailure, Terminal};
use serde::Serialize;

use super::{
    Args,
    report::{MeasuredCall, Party, Setup},
};
use crate::{
    bench::{
        TestTerminal,
        inbox::{STEP_TIMEOUT, wait_for},
        restricted_storage,
        sound::VirtualSoundDevice,
        with_headset,
    },
    capture::Recorder,
    console::{Interrupt, Output},
    failure::Failure,
    run::words,
};

/// A terminal leaves an idle call after 300 s unless the server names another time.
const IDLE_CALL_TIMEOUT: Duration = Duration::from_secs(900);

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Side {
    Cellular,
    Radio,
}

pub(super) struct Pair<'a> {
    talker: TestTerminal,
    listener: TestTerminal,
    setup: Setup,
    pause: Duration,
    interrupt: &'a Interrupt,
    progress: &'a Output,
}

impl<'a> Pair<'a> {
    pub(super) fn start(
        args: &Args,
        recorder: &Recorder,
        sound_device: &VirtualSoundDevice,
        interrupt: &'a Interrupt,
        progress: &'a Output,
    ) -> Result<Self, Failure> {
        let (talker_config, talker_party) = configure(&args.talker, args.talker_on)?;
        let (listener_config, listener_party) = configure(&args.listener, args.listener_on)?;
        if talker_party.number == listener_party.number {
            let number = talker_party.number;
            return Err(Failure::Input(format!("both files are for {number}: give two accounts")));
        }
        let fetches_groups = args.talker_on == Side::Cellular
            && talker_config.outline()?.settings.config_url.is_some();
        let start = |name, config: Config| {
            let folder = config.outline()?.storage_dir;
            let storage = restricted_storage(folder.as_deref()).map_err(Failure::input)?;
            TestTerminal::start(
                name,
                recorder.tap(Terminal::builder(config).storage(storage)),
                sound_device,
            )
        };
        let talker = start("the talker", talker_config)?;
        // Tones are off, so that none is mistaken for the beep.
        let listener_config =
            listener_config.set("audio.tones", false)?.set("audio.volume", "1")?;
        let listener = start("the listener", listener_config)?;
        let wanted = args.group.or(talker.terminal.status().group);
        await_service(&talker, args.talker_on, &args.talker)?;
        await_service(&listener, args.listener_on, &args.listener)?;

        // The list of groups may change the working group, so it must come before we choose one.
        if fetches_groups {
            let is_fetch_result = |event: &_| {
                matches!(
                    event,
                    Event::DirectoryUpdated { .. } | Event::Error { part: Part::Directory, .. }
                )
            };
            talker.events.take(STEP_TIMEOUT, is_fetch_result);
        }
        let group = wanted.or(talker.terminal.status().group).ok_or_else(|| {
            Failure::input("the talker has no working group: set account.group, or give --group")
        })?;
        talker.terminal.select_group(group)?;
        listener.terminal.select_group(group)?;
        let setup = Setup { talker: talker_party, listener: listener_party, group };
        let pause = Duration::from_millis(args.pause);
        Ok(Self { talker, listener, setup, pause, interrupt, progress })
    }

    pub(super) fn call(&self) -> MeasuredCall {
        let mut call = MeasuredCall::default();
        let outcome = self.end_previous_call().and_then(|()| self.time(&mut call));
        let _ = self.talker.terminal.release();
        if let Err(failure) = outcome {
            let error_event = [&self.talker, &self.listener].into_iter().find_map(|member| {
                member.events.take(Duration::ZERO, |event| matches!(event, Event::Error { .. }))
            });
            let failure = failure.to_string();
            let parts = [failure.lines().next().map(Into::into), error_event.and_then(sentence)];
            call.error = Some(parts.into_iter().flatten().collect::<Vec<_>>().join(" "));
        }
        call
    }

    pub(super) fn close(self) -> Setup {
        let _ = self.hang_up();
        thread::scope(|scope| {
            scope.spawn(|| self.talker.terminal.close());
            self.listener.terminal.close();
        });
        self.setup
    }

    /// The first press measures the call set-up. The second, once the floor is free, measures the
    /// grant and the voice.
    fn time(&self, call: &mut MeasuredCall) -> Result<(), Failure> {
        let Self { talker, listener, .. } = self;
        let group = self.setup.group;
        self.pause_and_clear();
        if talker.terminal.status().group != Some(group) {
            return Err(Failure::Other(format!(
                "the server has taken the talker off group {group}"
            )));
        }
        call.times[0] = Some(talker.time_call_set_up()?);
        talker.await_grant()?;
        self.release_floor()?;
        let joined = format!("the listener to be called: is it a member of group {group}?");
        wait_for(&joined, STEP_TIMEOUT, || is_in_call(listener, group).then_some(()))?;

        self.pause_and_clear();
        call.times[1] = Some(talker.time_floor_grant()?);
        call.times[2] = Some(talker.time_voice(listener)?);
        self.release_floor()
    }

    fn pause_and_clear(&self) {
        thread::sleep(self.pause);
        self.talker.events.clear();
        self.listener.events.clear();
    }

    fn release_floor(&self) -> Result<(), Failure> {
        self.talker.terminal.release()?;
        self.talker.events.expect("a free floor", |event| *event == Event::Floor(Floor::Idle))?;
        Ok(())
    }

    /// Ends the previous call, because joining a running call would be quicker than setting one up.
    fn end_previous_call(&self) -> Result<(), Failure> {
        let mut timeout = STEP_TIMEOUT;
        if !self.hang_up() {
            self.progress.line("the talker may not end the call, so we wait for the server to");
            timeout = IDLE_CALL_TIMEOUT;
        }
        let is_free = |member: &TestTerminal| member.terminal.status().call.is_none();
        let ended = wait_for("the last call to end", timeout, || {
            let is_over = is_free(&self.talker) && is_free(&self.listener);
            (is_over || self.interrupt.is_requested()).then_some(is_over)
        });
        if !matches!(ended, Ok(true)) {
            let _ = (self.talker.terminal.leave(), self.listener.terminal.leave());
        }
        ended?.then_some(()).ok_or_else(|| Failure::other("interrupted"))
    }

    /// Ends our own call, and nobody else's. False if the network refuses.
    fn hang_up(&self) -> bool {
        let TestTerminal { terminal, events, .. } = &self.talker;
        events.clear();
        let is_answer = |event: &_| {
            matches!(
                event,
                Event::CallEnded { .. }
                    | Event::CallFailed { .. }
                    | Event::Error { part: Part::Call, .. }
            )
        };
        terminal.status().call.is_none_or(|call| call.direction != Direction::Outgoing)
            || terminal.hang_up().is_err()
            || !matches!(events.take(STEP_TIMEOUT, is_answer), Some((_, Event::Error { .. })))
    }
}

/// Loads the user's configuration, and changes it to use the virtual headset and one bearer only.
fn configure(path: &Path, side: Side) -> Result<(Config, Party), Failure> {
    let config = with_headset(Config::load(path)?)?;
    let settings = config.outline()?.settings;
    let config = match side {
        Side::Cellular => config.set("radio.mode", "cellular_only")?.set("radio.link", "")?,
        Side::Radio if settings.has_radio => config.set("radio.mode", "radio_only")?,
        Side::Radio => {
            let path = path.display();
            return Err(Failure::Input(format!("{path} has no radio: set radio.link in it")));
        }
    };
    let server = (side == Side::Cellular).then(|| format!("{}:{}", settings.host, settings.port));
    Ok((config, Party { number: settings.number, bearer: side, server }))
}

fn await_service(member: &TestTerminal, side: Side, path: &Path) -> Result<(), Failure> {
    let bearer = if side == Side::Radio { Bearer::Radio } else { Bearer::Cellular };
    let is_outcome = |event: &Event| match event {
        Event::Bearer { bearer: on, .. } => *on == Some(bearer),
        // On a lossy link the next try may work.
        Event::RegistrationFailed { reason, .. } => *reason != RegistrationFailure::Unreachable,
        Event::Control { .. } => true,
        _ => false,
    };
    let is_failure =
        |event: &_| matches!(event, Event::RegistrationFailed { .. } | Event::Error { .. });
    let events = &member.events;
    match events.take(STEP_TIMEOUT, is_outcome).or_else(|| events.take(Duration::ZERO, is_failure))
    {
        Some((_, Event::Bearer { .. })) => Ok(()),
        failure => Err(Failure::Other(format!(
            "{} is not in service. {}\n`epoc doctor --config {}` looks for the cause",
            member.name,
            failure.and_then(sentence).unwrap_or_default(),
            path.display()
        ))),
    }
}

fn is_in_call(member: &TestTerminal, group: Number) -> bool {
    member.terminal.status().call.is_some_and(|call| call.started && call.group == group)
}

fn sentence<T>((_, event): (T, Event)) -> Option<String> {
    words::event(&event)
}
