//! Choosing the bearer (clause 6 d). Evidence comes in, and every decision to switch is made here.
//!
//! A failing bearer is left at once. The preferred one is taken again only after a probation.

mod probation;
mod silence;
#[cfg(test)]
mod tests;
mod voice_up;

use std::time::{Duration, Instant};

use self::{
    probation::Probation,
    silence::{KeepAliveMode, SilenceDetector},
    voice_up::VoiceUpDetector,
};
use crate::{
    event::{Bearer, SwitchReason},
    evidence::{
        CallActivity, Evidence, Handover, KeepAlive, MissingVoice, Responses, Signalling, VoiceDown,
    },
    per_bearer::PerBearer,
    settings::BearerMode,
    timer::{Timer, TimerTable},
};

/// How long a call that is not heard may be on the standby bearer only, although the live one answers.
/// For this long after anything goes missing, the server is monitored closely.
const MISSING_LIMIT: Duration = Duration::from_millis(1500);
/// The same for a call that is heard on the standby: time for an INVITE to be sent five times.
const HEARD_CALL_LIMIT: Duration = Duration::from_secs(8);
/// The same for voice, which is always heard: time for our answer to an INVITE to be sent four times.
const MISSING_VOICE_LIMIT: Duration = Duration::from_secs(4);
/// The live bearer is left when it has missed this many whole calls in a row, however short.
const MAX_MISSED_CALLS: u8 = 2;
/// Voice is poor if more packets than this are lost from one `LOSS_WINDOW`.
const MAX_LOST: u16 = 25;

pub(crate) struct Failover {
    mode: BearerMode,
    live: Option<Bearer>,
    probation: Probation,
    silence: SilenceDetector,
    voice_up: VoiceUpDetector,
    /// Since when the standby bearer has had a call that the live one lacks.
    missing_call_since: Option<Instant>,
    hears_missing_call: bool,
    missing_voice: Option<MissingVoice>,
    /// The live bearer has refused something that waits for the next [`select`](Self::select).
    requested_switch: Option<SwitchReason>,
}

/// The verdict on a bearer's signalling.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Health {
    Up,
    /// It is registered, but does not answer. It is left if the other bearer is up.
    Silent,
    /// Likewise, but it answers with faults.
    Faulty,
    Down(SwitchReason),
}

impl Failover {
    pub(crate) fn new(mode: BearerMode) -> Self {
        Self {
            mode,
            live: None,
            probation: Probation::default(),
            silence: SilenceDetector::default(),
            voice_up: VoiceUpDetector::default(),
            missing_call_since: None,
            hears_missing_call: false,
            missing_voice: None,
            requested_switch: None,
        }
    }

    pub(crate) fn mode(&self) -> BearerMode {
        self.mode
    }

    /// The user's own choice takes effect with no probation.
    pub(crate) fn set_mode(&mut self, mode: BearerMode) {
        (self.mode, self.probation) = (mode, Probation::default());
    }

    /// Whether the mode lets the terminal register on `bearer`.
    pub(crate) fn allows(&self, bearer: Bearer) -> bool {
        let is_exclusive = matches!(self.mode, BearerMode::CellularOnly | BearerMode::RadioOnly);
        !is_exclusive || bearer == self.preferred()
    }

    /// The bearer in use. The other one is the standby.
    pub(crate) fn live(&self) -> Option<Bearer> {
        self.live
    }

    pub(crate) fn health(&self, signalling: Signalling) -> Health {
        let has_faults = signalling.responses == Responses::Faults;
        match (signalling.outage, self.silence.is_silent(signalling)) {
            (None, _) if has_faults => Health::Faulty,
            (Some(SwitchReason::NotRegistered), _) if has_faults => {
                Health::Down(SwitchReason::ServerFault)
            }
            (None, false) => Health::Up,
            (None, true) => Health::Silent,
            (Some(SwitchReason::NotRegistered), true) => Health::Down(SwitchReason::NoAnswer),
            (Some(reason), _) => Health::Down(reason),
        }
    }

    /// The live bearer if it `is_able`, else the standby if that is able and registered.
    pub(crate) fn choose(
        &self,
        signalling: PerBearer<Signalling>,
        is_able: impl Fn(Bearer) -> bool,
    ) -> Option<Bearer> {
        let live = self.live?;
        [live, live.other()].into_iter().find(|&it| signalling[it].outage.is_none() && is_able(it))
    }

    /// The live bearer has refused a call, for `reason`. Returns true if the call is to be made on the
    /// other, whose signalling is `other`.
    pub(crate) fn handle_refusal(
        &mut self,
        reason: SwitchReason,
        other: Signalling,
        can_carry: bool,
    ) -> bool {
        self.requested_switch = (can_carry && self.health(other) == Health::Up).then_some(reason);
        self.requested_switch.is_some()
    }

    /// Runs the probation, and returns the preferred bearer once that has passed it. The calls then
    /// prepare their [`Handover`].
    pub(crate) fn handover_target(
        &mut self,
        now: Instant,
        signalling: PerBearer<Signalling>,
    ) -> Option<Bearer> {
        let preferred = self.preferred();
        let is_running = self.live == Some(preferred.other())
            && self.health(signalling[preferred]) == Health::Up;
        self.probation.update(now, is_running).then_some(preferred)
    }

    /// Chooses the live bearer. Returns the reason if that has changed.
    pub(crate) fn select(&mut self, now: Instant, evidence: &Evidence) -> Option<SwitchReason> {
        if evidence.handover == Some(Handover::Refused) {
            self.probation.extend(now);
        }
        let voice_up = self.live.and_then(|live| {
            self.voice_up.judge(now, live, evidence.signalling[live], evidence.voice_up)
        });
        let trigger = self.take_trigger(now, evidence.voice_down).or(voice_up);
        let (next, reason) = self.decide(evidence, trigger)?;
        if let Some(live) = self.live.filter(|_| voice_up.is_some()) {
            self.voice_up.handle_switch(now, live);
        }
        let leaves_preferred = self.live == Some(self.preferred());
        self.probation.handle_switch(now, leaves_preferred, reason == SwitchReason::Preferred);
        // What the old bearer missed must not count against the new one.
        self.missing_call_since = None;
        self.live = next;
        Some(reason)
    }

    /// Chooses how closely the server is monitored. It runs once the calls are on the live bearer.
    pub(crate) fn monitor(&mut self, now: Instant, radio: Signalling, calls: CallActivity) {
        self.missing_voice = calls.missing_voice;
        self.missing_call_since =
            calls.has_missing_call.then(|| self.missing_call_since.unwrap_or(now));
        let is_missing =
            self.missing_since().is_some_and(|since| (since..since + MISSING_LIMIT).contains(&now));
        let mode = match (self.live, self.health(radio)) {
            (Some(Bearer::Cellular), Health::Up) if is_missing => KeepAliveMode::MissingTraffic,
            (Some(Bearer::Cellular), Health::Up) if calls.is_sending => KeepAliveMode::Sending,
            (Some(Bearer::Cellular), Health::Up) => KeepAliveMode::RadioReady,
            (Some(Bearer::Radio), _) if self.preferred() == Bearer::Cellular => {
                KeepAliveMode::Probation
            }
            _ if calls.lacks_prompt_reports => KeepAliveMode::SendingAlone,
            _ => KeepAliveMode::Normal,
        };
        self.silence.set_mode(now, mode);
    }

    /// The keep-alive to start with, before there is any evidence.
    pub(crate) fn first_keep_alive() -> KeepAlive {
        KeepAliveMode::Normal.keep_alive()
    }

    pub(crate) fn keep_alive(&self, cellular: Signalling) -> KeepAlive {
        self.silence.keep_alive(cellular)
    }

    pub(crate) fn timers(&self, now: Instant, cellular: Signalling, table: &mut TimerTable) {
        table.set(Timer::ServerSilence, self.silence.deadline(cellular));
        table.set(Timer::MediaSilence, self.voice_up.deadline().filter(|&at| at > now));
        table.set(Timer::Probation, self.probation.end().filter(|&end| end > now));
        if let Some(since) = self.missing_since() {
            let times = [since, since + MISSING_LIMIT].into_iter().chain(self.missing_deadline());
            table.set(Timer::MissingTraffic, times.filter(|&at| at > now).min());
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, cellular: Signalling) {
        self.silence.handle_timeout(now, cellular);
    }

    fn preferred(&self) -> Bearer {
        match self.mode {
            BearerMode::PreferCellular | BearerMode::CellularOnly => Bearer::Cellular,
            BearerMode::PreferRadio | BearerMode::RadioOnly => Bearer::Radio,
        }
    }

    /// Why the live bearer should be left even if its signalling works.
    fn take_trigger(&mut self, now: Instant, voice: VoiceDown) -> Option<SwitchReason> {
        self.missing_voice = voice.missing;
        // A call that has just left the standby is still counted as missing, until `monitor` runs.
        self.hears_missing_call = voice.hears_missing_call
            || self.hears_missing_call && self.missing_call_since.is_some();
        let is_overdue = self.missing_deadline().is_some_and(|deadline| deadline <= now);
        if let Some(reason) = self.requested_switch.take() {
            Some(reason)
        } else if voice.lost.is_some_and(|lost| lost > MAX_LOST) {
            Some(SwitchReason::PoorVoice)
        } else {
            (is_overdue || voice.missed_calls >= MAX_MISSED_CALLS)
                .then_some(SwitchReason::MissedCall)
        }
    }

    /// When the live bearer has lacked a call, or its voice, for too long.
    fn missing_deadline(&self) -> Option<Instant> {
        let limit = if self.hears_missing_call { HEARD_CALL_LIMIT } else { MISSING_LIMIT };
        let voice = self.missing_voice.filter(MissingVoice::is_significant);
        let call = self.missing_call_since.map(|since| since + limit);
        call.or(voice.map(|voice| voice.since + MISSING_VOICE_LIMIT))
    }

    fn missing_since(&self) -> Option<Instant> {
        self.missing_call_since.or(self.missing_voice.map(|voice| voice.since))
    }

    /// The next live bearer and the reason, if it is to change.
    fn decide(
        &self,
        evidence: &Evidence,
        trigger: Option<SwitchReason>,
    ) -> Option<(Option<Bearer>, SwitchReason)> {
        let health = |bearer| self.health(evidence.signalling[bearer]);
        let Some(live) = self.live else {
            let order = [self.preferred(), self.preferred().other()];
            let up = order.into_iter().find(|&bearer| health(bearer) == Health::Up)?;
            return Some((Some(up), SwitchReason::Available));
        };
        let can_return = evidence.handover == Some(Handover::Ready);
        let reason = match (health(live), health(live.other())) {
            (Health::Down(reason), Health::Down(_)) => return Some((None, reason)),
            (Health::Down(reason), _) => reason,
            (Health::Silent, Health::Up) => SwitchReason::NoAnswer,
            (Health::Faulty, Health::Up) => SwitchReason::ServerFault,
            (Health::Up, Health::Up) if can_return => SwitchReason::Preferred,
            (Health::Up, Health::Up) => trigger?,
            _ => return None,
        };
        Some((Some(live.other()), reason))
    }
}
