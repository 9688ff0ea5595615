use super::*;

const UP: Signalling = Signalling {
    outage: None,
    responses: Responses::UpToDate,
    round_trip: Duration::from_millis(100),
};
const TIMED_OUT: Signalling = Signalling { responses: Responses::TimedOut, ..UP };
const DOWN: Signalling = Signalling { outage: Some(SwitchReason::NoNetwork), ..UP };

/// A failover module, and the evidence that it is given at each step.
struct Rig {
    failover: Failover,
    now: Instant,
    signalling: PerBearer<Signalling>,
    calls: CallActivity,
    lost: Option<u16>,
    handover: Handover,
}

impl Rig {
    fn on_cellular() -> Self {
        let mut rig = Self {
            failover: Failover::new(BearerMode::PreferCellular),
            now: Instant::now(),
            signalling: PerBearer { cellular: UP, radio: UP },
            calls: CallActivity::default(),
            lost: None,
            handover: Handover::Ready,
        };
        assert_eq!(rig.after_ms(0), Some(SwitchReason::Available));
        rig
    }

    /// Lets time pass, and makes the calls that the engine makes. Returns the reason of any switch.
    fn after_ms(&mut self, millis: u64) -> Option<SwitchReason> {
        self.now += Duration::from_millis(millis);
        let Self { failover, now, signalling, calls, .. } = self;
        failover.handle_timeout(*now, signalling.cellular);
        let handover = failover.handover_target(*now, *signalling).map(|_| self.handover);
        let voice_down = VoiceDown {
            lost: self.lost.take(),
            missing: calls.missing_voice,
            ..VoiceDown::default()
        };
        let evidence = Evidence { signalling: *signalling, voice_up: None, voice_down, handover };
        let reason = failover.select(*now, &evidence);
        failover.monitor(*now, signalling.radio, *calls);
        reason
    }

    fn live_after(&mut self, secs: u64, cellular: Signalling, radio: Signalling) -> Option<Bearer> {
        self.signalling = PerBearer { cellular, radio };
        self.after_ms(1000 * secs);
        self.failover.live()
    }

    /// A request leaves now, and is not answered. The round trip is 100 ms.
    fn fall_silent(&mut self) {
        self.signalling.cellular.responses = Responses::Awaited { since: self.now };
        assert_eq!(self.after_ms(0), None);
    }
}

#[test]
fn a_silent_bearer_is_kept_while_there_is_no_better() {
    let mut rig = Rig::on_cellular();
    assert_eq!(rig.live_after(1, TIMED_OUT, DOWN), Some(Bearer::Cellular));
    assert_eq!(rig.live_after(1, TIMED_OUT, UP), Some(Bearer::Radio));
    assert_eq!(rig.live_after(1, TIMED_OUT, DOWN), Some(Bearer::Cellular));
    assert_eq!(rig.live_after(1, DOWN, DOWN), None);
}

#[test]
fn each_flap_doubles_the_probation() {
    let mut rig = Rig::on_cellular();
    for probation in [10, 20, 40] {
        assert_eq!(rig.live_after(1, DOWN, UP), Some(Bearer::Radio));
        assert_eq!(rig.live_after(1, UP, UP), Some(Bearer::Radio));
        assert_eq!(rig.live_after(probation - 1, UP, UP), Some(Bearer::Radio));
        assert_eq!(rig.live_after(1, UP, UP), Some(Bearer::Cellular));
    }
}

#[test]
fn a_refused_handover_doubles_the_probation_and_a_pending_one_delays_the_return() {
    let mut rig = Rig::on_cellular();
    rig.live_after(1, DOWN, UP);
    rig.live_after(0, UP, UP);
    rig.handover = Handover::Refused;
    assert_eq!(rig.after_ms(10_000), None);
    rig.handover = Handover::Ready;
    assert_eq!(rig.after_ms(19_999), None);
    rig.handover = Handover::Pending;
    assert_eq!(rig.after_ms(1), None);
    rig.handover = Handover::Ready;
    assert_eq!(rig.after_ms(0), Some(SwitchReason::Preferred));
}

#[test]
fn the_silence_limit_depends_on_what_the_calls_are_doing() {
    let idle = CallActivity::default();
    let rows = [
        (idle, 2100),
        (CallActivity { is_sending: true, ..idle }, 600),
        (CallActivity { has_missing_call: true, ..idle }, 400),
    ];
    for (calls, limit) in rows {
        let mut rig = Rig { calls, ..Rig::on_cellular() };
        rig.fall_silent();
        assert_eq!(rig.after_ms(limit - 1), None, "{calls:?}");
        assert_eq!(rig.after_ms(1), Some(SwitchReason::NoAnswer), "{calls:?}");
    }
}

#[test]
fn the_verdict_of_silence_slows_the_heartbeat_and_ends_with_the_next_response() {
    let mut rig = Rig::on_cellular();
    rig.fall_silent();
    rig.after_ms(2100);
    let silent = rig.signalling.cellular;
    assert_eq!(rig.failover.health(silent), Health::Silent);
    assert_eq!(rig.failover.keep_alive(silent).retry_interval, Duration::from_secs(2));
    let unregistered = Signalling { outage: Some(SwitchReason::NotRegistered), ..silent };
    assert_eq!(rig.failover.health(unregistered), Health::Down(SwitchReason::NoAnswer));

    rig.fall_silent();
    assert_eq!(rig.failover.health(rig.signalling.cellular), Health::Up);
}

#[test]
fn voice_is_poor_above_a_quarter_lost() {
    let mut rig = Rig::on_cellular();
    for (lost, expected) in [(25, None), (26, Some(SwitchReason::PoorVoice))] {
        rig.lost = Some(lost);
        assert_eq!(rig.after_ms(1), expected);
    }
}

#[test]
fn a_missing_burst_causes_a_switch_and_a_lost_tail_does_not() {
    for (millis, expected) in [(1499, None), (1500, Some(SwitchReason::MissedCall))] {
        let mut rig = Rig::on_cellular();
        let speech = Duration::from_millis(millis);
        rig.calls.missing_voice = Some(MissingVoice { since: rig.now, speech });
        assert_eq!(rig.after_ms(3999), None);
        assert_eq!(rig.after_ms(1), expected);
    }
}

#[test]
fn a_refused_emergency_is_retried_only_on_a_bearer_that_can_take_it() {
    let mut rig = Rig::on_cellular();
    for (other, can_carry) in [(UP, false), (TIMED_OUT, true), (DOWN, true)] {
        assert!(!rig.failover.handle_refusal(SwitchReason::EmergencyRefused, other, can_carry));
        assert_eq!(rig.after_ms(0), None);
    }
    assert!(rig.failover.handle_refusal(SwitchReason::EmergencyRefused, UP, true));
    assert_eq!(rig.after_ms(0), Some(SwitchReason::EmergencyRefused));
    assert_eq!(rig.after_ms(0), None);
}
