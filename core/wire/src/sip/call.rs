use std::time::Duration;

use super::{Extension, Service};
use crate::{CallKind, Number};

/// `CallType` (table 18).
const GROUP_CALL: u64 = 0x03;
const AMBIENT_LISTENING: u64 = 0x0F;
/// `PrioAttribute` (table 17).
const EMERGENCY: u8 = 1;
const PREEMPTIVE: u8 = 2;
/// `CallAttribute` (table 19).
const BROADCAST: u64 = 0x01;

/// What an INVITE or its 200 says about a call (tables 17 to 20, and row 1 of annex A).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CallParameters {
    /// Set by the first of `CallType`, `PrioAttribute` and `CallAttribute` that marks a special call.
    pub kind: CallKind,
    /// A `CallType` that table 18 reserves. If it is set, `kind` is not valid and the call must be refused.
    pub unknown_type: Option<u64>,
    /// The broadcast bit of `CallAttribute`, which an emergency call may have too.
    /// [`CallKind::Broadcast`] implies it.
    pub broadcast: bool,
    /// `e2ee`.
    pub encrypted: bool,
    /// `Priority`: 0 is the highest.
    pub priority: Option<u8>,
    /// `CallerMDN`.
    pub caller: Option<Number>,
    /// `NAME`: the caller's name.
    pub name: Option<String>,
    /// `OnlineCallID`.
    pub online_call_id: Option<String>,
    /// `InactiveTime`; zero is read as not stated.
    pub inactive_time: Option<Duration>,
    /// `SpeakTime`; zero is read as not stated.
    pub speak_time: Option<Duration>,
    /// `pttRequest`: the caller asks for the floor too.
    pub requests_floor: bool,
}

impl CallParameters {
    /// Reads them. A value that cannot be read counts as absent, and an absent `CallType` as a
    /// group call.
    pub fn from_extension(extension: &Extension) -> Self {
        let call_type = extension.integer("CallType").unwrap_or(GROUP_CALL);
        let broadcast = extension.integer("CallAttribute").unwrap_or(0) & BROADCAST != 0;
        let seconds = |name| {
            let seconds = extension.integer::<u32>(name).filter(|&seconds| seconds > 0)?;
            Some(Duration::from_secs(seconds.into()))
        };
        Self {
            kind: match (call_type, extension.integer("PrioAttribute")) {
                (AMBIENT_LISTENING, _) => CallKind::Ambient,
                (_, Some(EMERGENCY)) => CallKind::Emergency,
                (_, Some(PREEMPTIVE)) => CallKind::Preemptive,
                _ if broadcast => CallKind::Broadcast,
                _ => CallKind::Normal,
            },
            unknown_type: Some(call_type).filter(|t| ![GROUP_CALL, AMBIENT_LISTENING].contains(t)),
            broadcast,
            encrypted: extension.integer::<u64>("e2ee").is_some_and(|value| value != 0),
            priority: extension.integer("Priority"),
            caller: extension.number("CallerMDN"),
            name: extension.text("NAME").map(str::to_owned),
            online_call_id: extension.text("OnlineCallID").map(str::to_owned),
            inactive_time: seconds("InactiveTime"),
            speak_time: seconds("SpeakTime"),
            requests_floor: extension.has("pttRequest"),
        }
    }

    /// Writes them under [`Service::Call`] or [`Service::Accept`].
    pub fn to_extension(&self, service: Service) -> Extension {
        let (call_type, urgency) = match self.kind {
            CallKind::Normal | CallKind::Broadcast => (GROUP_CALL, 0),
            CallKind::Emergency => (GROUP_CALL, EMERGENCY),
            CallKind::Preemptive => (GROUP_CALL, PREEMPTIVE),
            CallKind::Ambient => (AMBIENT_LISTENING, 0),
        };
        let broadcast = self.broadcast || self.kind == CallKind::Broadcast;
        Extension::new(service)
            .with("CallType", self.unknown_type.unwrap_or(call_type))
            .with("PrioAttribute", urgency)
            .with("e2ee", u8::from(self.encrypted))
            .with_some("Priority", self.priority)
            .with_some("CallerMDN", self.caller)
            .with_some("OnlineCallID", self.online_call_id.as_ref())
            .with_some("InactiveTime", self.inactive_time.map(|time| time.as_secs()))
            .with_some("SpeakTime", self.speak_time.map(|time| time.as_secs()))
            .with_some("NAME", self.name.as_ref())
            .with_some("CallAttribute", broadcast.then_some(BROADCAST))
            .with_some("pttRequest", self.requests_floor.then_some(""))
    }
}
