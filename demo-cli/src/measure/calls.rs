//! Two terminals, and one measured call after another between them.

use std::{path::Path, thread, time::Duration};

use epoc::{Bearer, Config, Direction, Event, Floor, Number, Part, RegistrationFailure, Terminal};
use serde::Serialize;

use super::{
    Args,
    report::{Call, Party, Setting},
};
use crate::{
    bench::{
        Member, borrow_state,
        inbox::{PATIENCE, wait_for},
        sound::SoundCard,
        with_headset,
    },
    capture::Recorder,
    console::{Interrupt, Output},
    failure::Failure,
    run::words,
};

/// A terminal leaves an idle call after 300 s unless the server names another time.
const IDLE_CALL_PATIENCE: Duration = Duration::from_secs(900);

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Side {
    Cellular,
    Radio,
}

pub(super) struct Pair<'a> {
    talker: Member,
    listener: Member,
    setting: Setting,
    pause: Duration,
    interrupt: &'a Interrupt,
    progress: &'a Output,
}

impl<'a> Pair<'a> {
    pub(super) fn start(
        args: &Args,
        recorder: &Recorder,
        sound_card: &SoundCard,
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
            let storage = borrow_state(folder.as_deref()).map_err(Failure::input)?;
            Member::start(
                name,
                recorder.tap(Terminal::builder(config).storage(storage)),
                sound_card,
            )
        };
        let talker = start("the talker", talker_config)?;
        // A tone must not pass for the beep.
        let listener_config =
            listener_config.set("audio.tones", false)?.set("audio.volume", "1")?;
        let listener = start("the listener", listener_config)?;
        let wanted = args.group.or(talker.terminal.status().group);
        await_service(&talker, args.talker_on, &args.talker)?;
        await_service(&listener, args.listener_on, &args.listener)?;

        // The list of groups may change the working group, so it must come before we choose one.
        if fetches_groups {
            let is_news = |event: &_| {
                matches!(
                    event,
                    Event::DirectoryUpdated { .. } | Event::Error { part: Part::Directory, .. }
                )
            };
            talker.events.take(PATIENCE, is_news);
        }
        let group = wanted.or(talker.terminal.status().group).ok_or_else(|| {
            Failure::input("the talker has no working group: set account.group, or give --group")
        })?;
        talker.terminal.select_group(group)?;
        listener.terminal.select_group(group)?;
        let setting = Setting { talker: talker_party, listener: listener_party, group };
        let pause = Duration::from_millis(args.pause);
        Ok(Self { talker, listener, setting, pause, interrupt, progress })
    }

    pub(super) fn call(&self) -> Call {
        let mut call = Call::default();
        let outcome = self.clear_the_line().and_then(|()| self.time(&mut call));
        let _ = self.talker.terminal.release();
        if let Err(failure) = outcome {
            let complaint = [&self.talker, &self.listener].into_iter().find_map(|member| {
                member.events.take(Duration::ZERO, |event| matches!(event, Event::Error { .. }))
            });
            let failure = failure.to_string();
            let said = [failure.lines().next().map(Into::into), complaint.and_then(sentence)];
            call.error = Some(said.into_iter().flatten().collect::<Vec<_>>().join(" "));
        }
        call
    }

    pub(super) fn close(self) -> Setting {
        let _ = self.hang_up();
        thread::scope(|scope| {
            scope.spawn(|| self.talker.terminal.close());
            self.listener.terminal.close();
        });
        self.setting
    }

    /// The first press sets the call up. The second, once the floor is free, is the one that talks.
    fn time(&self, call: &mut Call) -> Result<(), Failure> {
        let Self { talker, listener, .. } = self;
        let group = self.setting.group;
        self.rest();
        if talker.terminal.status().group != Some(group) {
            return Err(Failure::Other(format!(
                "the server has taken the talker off group {group}"
            )));
        }
        call.times[0] = Some(talker.time_call_set_up()?);
        talker.await_grant()?;
        self.let_go()?;
        let joined = format!("the listener to be called: is it a member of group {group}?");
        wait_for(&joined, PATIENCE, || is_in_call(listener, group).then_some(()))?;

        self.rest();
        call.times[1] = Some(talker.time_floor_grant()?);
        call.times[2] = Some(talker.time_voice(listener)?);
        self.let_go()
    }

    fn rest(&self) {
        thread::sleep(self.pause);
        self.talker.events.clear();
        self.listener.events.clear();
    }

    fn let_go(&self) -> Result<(), Failure> {
        self.talker.terminal.release()?;
        self.talker.events.expect("a free floor", |event| *event == Event::Floor(Floor::Idle))?;
        Ok(())
    }

    /// Joining a call that still runs would be quicker than setting one up.
    fn clear_the_line(&self) -> Result<(), Failure> {
        let mut patience = PATIENCE;
        if !self.hang_up() {
            self.progress.line("the talker may not end the call, so we wait for the server to");
            patience = IDLE_CALL_PATIENCE;
        }
        let is_free = |member: &Member| member.terminal.status().call.is_none();
        let ended = wait_for("the last call to end", patience, || {
            let is_over = is_free(&self.talker) && is_free(&self.listener);
            (is_over || self.interrupt.has_come()).then_some(is_over)
        });
        if !matches!(ended, Ok(true)) {
            let _ = (self.talker.terminal.leave(), self.listener.terminal.leave());
        }
        ended?.then_some(()).ok_or_else(|| Failure::other("interrupted"))
    }

    /// Ends our own call, and nobody else's. False if the network refuses.
    fn hang_up(&self) -> bool {
        let Member { terminal, events, .. } = &self.talker;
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
            || !matches!(events.take(PATIENCE, is_answer), Some((_, Event::Error { .. })))
    }
}

/// The user's configuration, with our headset for its sound card and on one bearer only.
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

fn await_service(member: &Member, side: Side, path: &Path) -> Result<(), Failure> {
    let bearer = if side == Side::Radio { Bearer::Radio } else { Bearer::Cellular };
    let is_settled = |event: &Event| match event {
        Event::Bearer { bearer: on, .. } => *on == Some(bearer),
        // On a lossy link the next try may work.
        Event::RegistrationFailed { reason, .. } => *reason != RegistrationFailure::Unreachable,
        Event::Control { .. } => true,
        _ => false,
    };
    let is_trouble =
        |event: &_| matches!(event, Event::RegistrationFailed { .. } | Event::Error { .. });
    let events = &member.events;
    match events.take(PATIENCE, is_settled).or_else(|| events.take(Duration::ZERO, is_trouble)) {
        Some((_, Event::Bearer { .. })) => Ok(()),
        trouble => Err(Failure::Other(format!(
            "{} is not in service. {}\n`epoc doctor --config {}` looks for the cause",
            member.name,
            trouble.and_then(sentence).unwrap_or_default(),
            path.display()
        ))),
    }
}

fn is_in_call(member: &Member, group: Number) -> bool {
    member.terminal.status().call.is_some_and(|call| call.started && call.group == group)
}

fn sentence<T>((_, event): (T, Event)) -> Option<String> {
    words::event(&event)
}
