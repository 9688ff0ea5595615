//! The demo's steps. Nothing is printed until it has been seen to happen.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use epoc::{Auth, Bearer, CommandError, Content, ControlState, Event, Floor, Number, Position};
use epoc_sim::{Action, Event as Seen, NamedGroup};

use super::{
    cast::Cast,
    inbox::{PATIENCE, wait_for},
    recording::Recording,
    sound,
};
use crate::{
    bench::{Member, Time},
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

pub(super) struct Story<'a> {
    cast: &'a Cast,
    recording: &'a Recording,
    out: &'a Path,
    output: &'a Output,
    began: Instant,
}

impl<'a> Story<'a> {
    pub(super) fn new(
        cast: &'a Cast,
        recording: &'a Recording,
        out: &'a Path,
        output: &'a Output,
    ) -> Self {
        Self { cast, recording, out, output, began: Instant::now() }
    }

    pub(super) fn tell(&self) -> Step {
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
        // No `chapter` here: it would drop the first events.
        self.output.lines("\nRegistration, with the software crypto module that is meant for labs");
        let alpha = &self.cast.alpha;
        let mutual_on = |bearer| move |event: &Event| matches!(event, Event::Registered { bearer: on, auth: Auth::Mutual, .. } if *on == bearer);
        for member in self.cast.members() {
            member.events.expect("a mutual registration", mutual_on(Bearer::Cellular))?;
            member.events.expect("a directory", is!(Event::DirectoryUpdated { .. }))?;
            let number = member.number;
            self.say(&member.name, &format!("registered as {number}, with mutual authentication"));
        }
        alpha.events.expect("a registration on the radio", mutual_on(Bearer::Radio))?;
        let on_cellular =
            || (alpha.terminal.status().bearer == Some(Bearer::Cellular)).then_some(());
        wait_for("Alpha to choose cellular", PATIENCE, on_cellular)?;
        self.say("Alpha", "is dual-mode: also registered on the simulated ePDT radio");
        Ok(())
    }

    fn group_call(&self) -> Step<(Duration, PathBuf)> {
        self.chapter("A group call");
        let Cast { alpha, bravo, charlie, group, .. } = self.cast;
        charlie.headset.take_tape();
        alpha.headset.say(&self.recording.pcm);
        let call_set_up = alpha.time_call_set_up()?;
        alpha.await_grant()?;
        self.say("Alpha", &format!("presses the key: call up on group {group}, floor granted"));
        self.say("Alpha", &self.recording.title);
        sees_talking(bravo, alpha.number)?;
        sees_talking(charlie, alpha.number)?;
        self.say("Charlie", "sees that Alpha is talking, as does Bravo");

        self.let_alpha_say(self.recording.pcm.len() / 2)?;
        bravo.terminal.press()?;
        let denied = is!(Event::Floor(Floor::Denied { reason: FLOOR_TAKEN, .. }));
        bravo.events.expect("a denial", denied)?;
        bravo.terminal.release()?;
        self.say("Bravo", "presses too: denied, since Alpha has the floor");

        let heard = self.hear_alpha_out("heard.wav")?;
        self.say("Alpha", "lets go: the floor is free, and Charlie has heard it all");
        Ok((call_set_up, heard))
    }

    fn take_turns(&self) -> Step<(Duration, Duration)> {
        let Cast { alpha, bravo, charlie, group, dispatcher, .. } = self.cast;
        bravo.events.expect("a free floor", is!(Event::Floor(Floor::Idle)))?;
        self.cast.clear_events();
        let floor_grant = bravo.time_floor_grant()?;
        let voice = bravo.time_voice(charlie)?;
        self.say("Bravo", "presses again: floor granted; a beep reaches Charlie");

        self.cast.act(Action::Talk { group: *group, pcm: Vec::new(), ms: 600 })?;
        let revoked = is!(Event::Floor(Floor::Revoked { reason: PRE_EMPTED, .. }));
        bravo.events.expect("being pre-empted", revoked)?;
        sees_talking(charlie, *dispatcher)?;
        self.say("Dispatcher", "pre-empts: Bravo is cut off, with the key still down");
        bravo.terminal.release()?;
        heard_out(charlie, *dispatcher)?;

        alpha.terminal.hang_up()?;
        for member in self.cast.members() {
            member.events.expect("the end of the call", is!(Event::CallEnded { .. }))?;
        }
        self.say("Alpha", "releases the call, for everyone");
        Ok((floor_grant, voice))
    }

    fn message_regroup_and_position(&self) -> Step {
        const TEXT: &str = "收到, on my way";
        self.chapter("Messages and dispatching");
        let Cast { alpha, bravo, charlie, seen, .. } = self.cast;
        charlie.terminal.send_text(alpha.number, TEXT)?;
        let arrived = is!(Event::Message { content: Content::Text(text), .. } if text == TEXT);
        alpha.events.expect("the message", arrived)?;
        charlie.events.expect("its delivery", is!(Event::MessageSent { .. }))?;
        self.say("Charlie", &format!("sends Alpha a message, \"{TEXT}\": delivered"));

        let number = "32820902".parse().expect("digits make a number");
        let add = vec![NamedGroup { number, name: "Medics".into() }];
        let (user, remove, rename) = (bravo.number, Vec::new(), Vec::new());
        self.order(Action::Regroup { user, replace: false, add, remove, rename })?;
        let listed =
            is!(Event::Groups { groups, .. } if groups.iter().any(|it| it.number == number));
        bravo.events.expect("the new group", listed)?;
        self.say("Dispatcher", &format!("regroups Bravo, who now has group {number}, Medics"));

        let fix = Position::new(39.9042, 116.4074);
        charlie.terminal.set_position(fix)?;
        self.order(Action::PullPosition { user: charlie.number })?;
        let is_near = |it: &Position| (it.lat - fix.lat).hypot(it.lon - fix.lon) < 1e-5;
        let reported = is!(Seen::Position { valid: true, position: Some(it), .. } if is_near(it));
        seen.expect("Charlie's position", reported)?;
        self.say("Dispatcher", &format!("pulls Charlie's position: {} N, {} E", fix.lat, fix.lon));
        Ok(())
    }

    fn stun_and_revive(&self) -> Step {
        let Cast { bravo, .. } = self.cast;
        self.order(Action::Stun { user: bravo.number })?;
        bravo.events.expect("a stun", is!(Event::Control { state: ControlState::Stunned, .. }))?;
        let outcome = bravo.terminal.press();
        let _ = bravo.terminal.release();
        if outcome != Err(CommandError::Stunned) {
            return Err(Failure::Other(format!(
                "a stunned terminal answered a press with {outcome:?}"
            )));
        }
        self.say("Dispatcher", "stuns Bravo, whose talk key is now refused");

        self.order(Action::Revive { user: bravo.number })?;
        bravo
            .events
            .expect("a revival", is!(Event::Control { state: ControlState::Active, .. }))?;
        self.say("Dispatcher", "revives Bravo");
        Ok(())
    }

    fn fall_back(&self) -> Step<PathBuf> {
        self.chapter("The cellular link dies in mid-sentence");
        let Cast { alpha, charlie, .. } = self.cast;
        charlie.headset.take_tape();
        alpha.headset.say(&self.recording.pcm);
        alpha.terminal.press()?;
        alpha.await_grant()?;
        sees_talking(charlie, alpha.number)?;
        self.say("Alpha", "presses the key, and says the same again");

        self.let_alpha_say(self.recording.pcm.len() / 2)?;
        let (user, bearer) = (alpha.number, epoc_sim::Bearer::Cellular);
        self.cast.act(Action::Coverage { user, bearer, up: false, signal: None })?;
        let cut = Instant::now();
        self.say("Network", "cuts Alpha's cellular link, and tells nobody");
        let on_radio = is!(Event::Bearer { bearer: Some(Bearer::Radio), .. });
        let (switched, _) = alpha.events.expect("a switch to the radio", on_radio)?;
        let seconds = switched.duration_since(cut).as_secs_f32();
        self.say("Alpha", &format!("notices in {seconds:.1} s and goes on over the ePDT radio"));

        let granted = is!(Seen::FloorGranted { bearer: epoc_sim::Bearer::Radio, .. });
        self.cast.seen.expect("a floor grant on the radio", granted)?;
        let heard = self.hear_alpha_out("heard-fallback.wav")?;
        self.say("Charlie", "has heard it all: begun on cellular, ended on the radio");
        Ok(heard)
    }

    fn let_alpha_say(&self, samples: usize) -> Step {
        let said = || (self.cast.alpha.headset.spoken() >= samples).then_some(());
        wait_for("Alpha's microphone", PATIENCE + 2 * self.recording.length(), said)
    }

    /// Lets Alpha finish, and keeps what Charlie heard, whole or not.
    fn hear_alpha_out(&self, file: &str) -> Step<PathBuf> {
        let Cast { alpha, charlie, .. } = self.cast;
        self.let_alpha_say(self.recording.pcm.len())?;
        alpha.terminal.release()?;
        heard_out(charlie, alpha.number)?;
        let (tape, path) = (charlie.headset.take_tape(), self.out.join(file));
        epoc_audio::io::write_wav(&path, &tape)
            .map_err(|error| Failure::unwritable(&path, &error))?;
        if !sound::came_through(&self.recording.pcm, &tape) {
            return Err(Failure::Other(format!(
                "some of the recording is missing from {}",
                path.display()
            )));
        }
        Ok(path)
    }

    /// Gives a terminal an order, and waits for the network to learn that it was obeyed.
    fn order(&self, action: Action) -> Step {
        self.cast.act(action)?;
        self.cast
            .seen
            .expect("that its order was obeyed", is!(Seen::Outcome { accepted: true, .. }))?;
        Ok(())
    }

    fn chapter(&self, title: &str) {
        self.cast.clear_events();
        self.output.lines(&format!("\n{title}"));
    }

    fn say(&self, who: &str, what: &str) {
        let seconds = self.began.elapsed().as_secs_f32();
        let what = what.replace('\n', &format!("\n{:21}", ""));
        self.output.lines(&format!("{seconds:>5.1} s  {who:<10}  {what}"));
    }
}

fn sees_talking(listener: &Member, talker: Number) -> Step {
    let taken = is!(Event::Floor(Floor::Taken { number, .. }) if *number == Some(talker));
    listener.events.expect("who is talking", taken).map(drop)
}

/// Waits until the floor is free and the listener's loudspeaker has played the last of the burst.
fn heard_out(listener: &Member, talker: Number) -> Step {
    listener.events.expect("a free floor", is!(Event::Floor(Floor::Idle)))?;
    listener
        .events
        .expect("the burst", is!(Event::Heard(burst) if burst.number == Some(talker)))?;
    wait_for("the loudspeaker to fall quiet", PATIENCE, || {
        listener.headset.is_quiet().then_some(())
    })
}
