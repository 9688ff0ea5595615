//! The demo's steps. Each step is printed only after it has been verified.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use epoc::{Auth, Bearer, CommandError, Content, ControlState, Event, Floor, Number, Position};
use epoc_sim::{Action, Event as ServerEvent, NamedGroup};

use super::{
    inbox::{STEP_TIMEOUT, wait_for},
    participants::Participants,
    recording::Recording,
    sound,
};
use crate::{
    bench::{TestTerminal, Time},
    console::Output,
    failure::Failure,
};

/// TBCP's reasons for a denial and for a revocation.
const FLOOR_TAKEN: Option<u16> = Some(1);
const PRE_EMPTED: Option<u16> = Some(4);

type Step<T = ()> = Result<T, Failure>;

/// Whether an event matches a pattern.
macro_rules! is {
    ($($pattern:tt)*) => { |event: &_| matches!(event, $($pattern)*) };
}

pub(super) struct Script<'a> {
    participants: &'a Participants,
    recording: &'a Recording,
    out: &'a Path,
    output: &'a Output,
    began: Instant,
}

impl<'a> Script<'a> {
    pub(super) fn new(
        participants: &'a Participants,
        recording: &'a Recording,
        out: &'a Path,
        output: &'a Output,
    ) -> Self {
        Self { participants, recording, out, output, began: Instant::now() }
    }

    pub(super) fn run(&self) -> Step {
        self.output.line("Three terminals and a simulated network, over real UDP on loopback.");
        self.register()?;
        let (call_set_up, heard) = self.group_call()?;
        let (floor_grant, voice) = self.take_turns()?;
        self.message_regroup_and_position()?;
        self.stun_and_revive()?;
        let heard_fallback = self.fall_back()?;

        self.output.lines("\nThe times of YJ/T 43.2 clause 8.2             measured    limit");
        for (kind, time) in Time::ALL.into_iter().zip([call_set_up, floor_grant, voice]) {
            let (what, limit_ms) = (kind.title(), kind.limit().as_millis());
            let ms = time.as_secs_f64() * 1000.0;
            let verdict = if time <= kind.limit() { "" } else { "  over: is the machine busy?" };
            self.output.line(&format!("  {what:<42}{ms:>7.1} ms{limit_ms:>6} ms{verdict}"));
        }
        self.output.lines("\nEvery step worked. What Charlie heard is in");
        for path in [heard, heard_fallback] {
            self.output.line(&format!("  {}", path.display()));
        }
        Ok(())
    }

    fn register(&self) -> Step {
        // `start_section` is not used here, because it would drop the first events.
        self.output.lines("\nRegistration, with the software crypto module that is meant for labs");
        let alpha = &self.participants.alpha;
        let mutual_on = |bearer| move |event: &Event| matches!(event, Event::Registered { bearer: on, auth: Auth::Mutual, .. } if *on == bearer);
        for member in self.participants.members() {
            member.events.expect("a mutual registration", mutual_on(Bearer::Cellular))?;
            member.events.expect("a directory", is!(Event::DirectoryUpdated { .. }))?;
            let number = member.number;
            self.print_step(
                &member.name,
                &format!("registered as {number}, with mutual authentication"),
            );
        }
        alpha.events.expect("a registration on the radio", mutual_on(Bearer::Radio))?;
        let on_cellular =
            || (alpha.terminal.status().bearer == Some(Bearer::Cellular)).then_some(());
        wait_for("Alpha to choose cellular", STEP_TIMEOUT, on_cellular)?;
        self.print_step("Alpha", "is dual-mode: also registered on the simulated ePDT radio");
        Ok(())
    }

    fn group_call(&self) -> Step<(Duration, PathBuf)> {
        self.start_section("A group call");
        let Participants { alpha, bravo, charlie, group, .. } = self.participants;
        charlie.headset.take_played();
        alpha.headset.say(&self.recording.pcm);
        let call_set_up = alpha.time_call_set_up()?;
        alpha.await_grant()?;
        self.print_step(
            "Alpha",
            &format!("presses the key: call up on group {group}, floor granted"),
        );
        self.print_step("Alpha", &self.recording.title);
        expect_talker(bravo, alpha.number)?;
        expect_talker(charlie, alpha.number)?;
        self.print_step("Charlie", "sees that Alpha is talking, as does Bravo");

        self.await_alpha_samples(self.recording.pcm.len() / 2)?;
        bravo.terminal.press()?;
        let denied = is!(Event::Floor(Floor::Denied { reason: FLOOR_TAKEN, .. }));
        bravo.events.expect("a denial", denied)?;
        bravo.terminal.release()?;
        self.print_step("Bravo", "presses too: denied, since Alpha has the floor");

        let heard = self.finish_alpha_burst("heard.wav")?;
        self.print_step("Alpha", "lets go: the floor is free, and Charlie has heard it all");
        Ok((call_set_up, heard))
    }

    fn take_turns(&self) -> Step<(Duration, Duration)> {
        let Participants { alpha, bravo, charlie, group, dispatcher, .. } = self.participants;
        bravo.events.expect("a free floor", is!(Event::Floor(Floor::Idle)))?;
        self.participants.clear_events();
        let floor_grant = bravo.time_floor_grant()?;
        let voice = bravo.time_voice(charlie)?;
        self.print_step("Bravo", "presses again: floor granted; a beep reaches Charlie");

        self.participants.act(Action::Talk { group: *group, pcm: Vec::new(), ms: 600 })?;
        let revoked = is!(Event::Floor(Floor::Revoked { reason: PRE_EMPTED, .. }));
        bravo.events.expect("being pre-empted", revoked)?;
        expect_talker(charlie, *dispatcher)?;
        self.print_step("Dispatcher", "pre-empts: Bravo is cut off, with the key still down");
        bravo.terminal.release()?;
        await_burst_end(charlie, *dispatcher)?;

        alpha.terminal.hang_up()?;
        for member in self.participants.members() {
            member.events.expect("the end of the call", is!(Event::CallEnded { .. }))?;
        }
        self.print_step("Alpha", "releases the call, for everyone");
        Ok((floor_grant, voice))
    }

    fn message_regroup_and_position(&self) -> Step {
        const TEXT: &str = "收到, on my way";
        self.start_section("Messages and dispatching");
        let Participants { alpha, bravo, charlie, server_events, .. } = self.participants;
        charlie.terminal.send_text(alpha.number, TEXT)?;
        let arrived = is!(Event::Message { content: Content::Text(text), .. } if text == TEXT);
        alpha.events.expect("the message", arrived)?;
        charlie.events.expect("its delivery", is!(Event::MessageSent { .. }))?;
        self.print_step("Charlie", &format!("sends Alpha a message, \"{TEXT}\": delivered"));

        let number = "32820902".parse().expect("digits make a number");
        let add = vec![NamedGroup { number, name: "Medics".into() }];
        let (user, remove, rename) = (bravo.number, Vec::new(), Vec::new());
        self.order(Action::Regroup { user, replace: false, add, remove, rename })?;
        let listed =
            is!(Event::Groups { groups, .. } if groups.iter().any(|it| it.number == number));
        bravo.events.expect("the new group", listed)?;
        self.print_step(
            "Dispatcher",
            &format!("regroups Bravo, who now has group {number}, Medics"),
        );

        let fix = Position::new(39.9042, 116.4074);
        charlie.terminal.set_position(fix)?;
        self.order(Action::PullPosition { user: charlie.number })?;
        let is_near = |it: &Position| (it.lat - fix.lat).hypot(it.lon - fix.lon) < 1e-5;
        let reported =
            is!(ServerEvent::Position { valid: true, position: Some(it), .. } if is_near(it));
        server_events.expect("Charlie's position", reported)?;
        self.print_step(
            "Dispatcher",
            &format!("pulls Charlie's position: {} N, {} E", fix.lat, fix.lon),
        );
        Ok(())
    }

    fn stun_and_revive(&self) -> Step {
        let Participants { bravo, .. } = self.participants;
        self.order(Action::Stun { user: bravo.number })?;
        bravo.events.expect("a stun", is!(Event::Control { state: ControlState::Stunned, .. }))?;
        let outcome = bravo.terminal.press();
        let _ = bravo.terminal.release();
        if outcome != Err(CommandError::Stunned) {
            return Err(Failure::Other(format!(
                "a stunned terminal answered a press with {outcome:?}"
            )));
        }
        self.print_step("Dispatcher", "stuns Bravo, whose talk key is now refused");

        self.order(Action::Revive { user: bravo.number })?;
        bravo
            .events
            .expect("a revival", is!(Event::Control { state: ControlState::Active, .. }))?;
        self.print_step("Dispatcher", "revives Bravo");
        Ok(())
    }

    fn fall_back(&self) -> Step<PathBuf> {
        self.start_section("The cellular link dies in mid-sentence");
        let Participants { alpha, charlie, .. } = self.participants;
        charlie.headset.take_played();
        alpha.headset.say(&self.recording.pcm);
        alpha.terminal.press()?;
        alpha.await_grant()?;
        expect_talker(charlie, alpha.number)?;
        self.print_step("Alpha", "presses the key, and says the same again");

        self.await_alpha_samples(self.recording.pcm.len() / 2)?;
        let (user, bearer) = (alpha.number, epoc_sim::Bearer::Cellular);
        self.participants.act(Action::Coverage { user, bearer, up: false, signal: None })?;
        let cut = Instant::now();
        self.print_step("Network", "cuts Alpha's cellular link, and tells nobody");
        let on_radio = is!(Event::Bearer { bearer: Some(Bearer::Radio), .. });
        let (switched, _) = alpha.events.expect("a switch to the radio", on_radio)?;
        let seconds = switched.duration_since(cut).as_secs_f32();
        self.print_step(
            "Alpha",
            &format!("notices in {seconds:.1} s and goes on over the ePDT radio"),
        );

        let granted = is!(ServerEvent::FloorGranted { bearer: epoc_sim::Bearer::Radio, .. });
        self.participants.server_events.expect("a floor grant on the radio", granted)?;
        let heard = self.finish_alpha_burst("heard-fallback.wav")?;
        self.print_step("Charlie", "has heard it all: begun on cellular, ended on the radio");
        Ok(heard)
    }

    fn await_alpha_samples(&self, samples: usize) -> Step {
        let said = || (self.participants.alpha.headset.spoken() >= samples).then_some(());
        wait_for("Alpha's microphone", STEP_TIMEOUT + 2 * self.recording.length(), said)
    }

    /// Lets Alpha finish, and saves what Charlie heard, even if it is incomplete.
    fn finish_alpha_burst(&self, file: &str) -> Step<PathBuf> {
        let Participants { alpha, charlie, .. } = self.participants;
        self.await_alpha_samples(self.recording.pcm.len())?;
        alpha.terminal.release()?;
        await_burst_end(charlie, alpha.number)?;
        let (played, path) = (charlie.headset.take_played(), self.out.join(file));
        epoc_audio::io::write_wav(&path, &played)
            .map_err(|error| Failure::unwritable(&path, &error))?;
        if !sound::is_complete(&self.recording.pcm, &played) {
            return Err(Failure::Other(format!(
                "some of the recording is missing from {}",
                path.display()
            )));
        }
        Ok(path)
    }

    /// Sends a terminal an order, and waits until the server reports that it was accepted.
    fn order(&self, action: Action) -> Step {
        self.participants.act(action)?;
        self.participants.server_events.expect(
            "that its order was obeyed",
            is!(ServerEvent::Outcome { accepted: true, .. }),
        )?;
        Ok(())
    }

    fn start_section(&self, title: &str) {
        self.participants.clear_events();
        self.output.lines(&format!("\n{title}"));
    }

    fn print_step(&self, who: &str, what: &str) {
        let seconds = self.began.elapsed().as_secs_f32();
        let what = what.replace('\n', &format!("\n{:21}", ""));
        self.output.lines(&format!("{seconds:>5.1} s  {who:<10}  {what}"));
    }
}

fn expect_talker(listener: &TestTerminal, talker: Number) -> Step {
    let taken = is!(Event::Floor(Floor::Taken { number, .. }) if *number == Some(talker));
    listener.events.expect("who is talking", taken).map(drop)
}

/// Waits until the floor is free and the listener's loudspeaker has played the last of the burst.
fn await_burst_end(listener: &TestTerminal, talker: Number) -> Step {
    listener.events.expect("a free floor", is!(Event::Floor(Floor::Idle)))?;
    listener
        .events
        .expect("the burst", is!(Event::Heard(burst) if burst.number == Some(talker)))?;
    wait_for("the loudspeaker to fall quiet", STEP_TIMEOUT, || {
        listener.headset.is_quiet().then_some(())
    })
}
