//! Which constant stands for which value.

use epoc::{
    AudioRequest, Auth, Bearer, BearerMode, CallKind, ControlState, Direction, Network, Part,
    RegistrationFailure, SwitchReason, crypto::ControlOrder, radio::RadioFeature,
};

use crate::{
    constants::*,
    error::{Error, Result},
};

pub(crate) trait Coded: Copy + PartialEq + 'static {
    const CODES: &[(Self, i32)];

    fn code(self) -> i32 {
        Self::CODES.iter().find(|(value, _)| *value == self).map_or(0, |(_, code)| *code)
    }

    fn from_code(code: i32, name: &str) -> Result<Self> {
        let found = Self::CODES.iter().find(|(_, its)| *its == code).map(|(value, _)| *value);
        found.ok_or_else(|| unknown(code, name))
    }
}

pub(crate) fn unknown(code: i32, name: &str) -> Error {
    Error::argument(format!("`{name}` is {code}: use one of its constants in epoc.h"))
}

macro_rules! coded {
    ($($type:ident { $($value:ident: $code:ident,)* })*) => {
        $(impl Coded for $type {
            const CODES: &[(Self, i32)] = &[$((Self::$value, $code)),*];
        })*
    };
}

coded! {
    AudioRequest {
        StartCapture: EPOC_AUDIO_REQUEST_START_CAPTURE,
        StopCapture: EPOC_AUDIO_REQUEST_STOP_CAPTURE,
        StartPlayback: EPOC_AUDIO_REQUEST_START_PLAYBACK,
        StopPlayback: EPOC_AUDIO_REQUEST_STOP_PLAYBACK,
    }
    Auth {
        None: EPOC_AUTH_NONE,
        Digest: EPOC_AUTH_DIGEST,
        Mutual: EPOC_AUTH_MUTUAL,
    }
    Bearer {
        Cellular: EPOC_BEARER_CELLULAR,
        Radio: EPOC_BEARER_RADIO,
    }
    BearerMode {
        PreferCellular: EPOC_BEARER_MODE_PREFER_CELLULAR,
        PreferRadio: EPOC_BEARER_MODE_PREFER_RADIO,
        CellularOnly: EPOC_BEARER_MODE_CELLULAR_ONLY,
        RadioOnly: EPOC_BEARER_MODE_RADIO_ONLY,
    }
    CallKind {
        Normal: EPOC_CALL_KIND_NORMAL,
        Emergency: EPOC_CALL_KIND_EMERGENCY,
        Preemptive: EPOC_CALL_KIND_PREEMPTIVE,
        Broadcast: EPOC_CALL_KIND_BROADCAST,
        Ambient: EPOC_CALL_KIND_AMBIENT,
    }
    ControlOrder {
        Stun: EPOC_CONTROL_ORDER_STUN,
        Kill: EPOC_CONTROL_ORDER_KILL,
        Revive: EPOC_CONTROL_ORDER_REVIVE,
    }
    ControlState {
        Active: EPOC_CONTROL_STATE_ACTIVE,
        Stunned: EPOC_CONTROL_STATE_STUNNED,
        Killed: EPOC_CONTROL_STATE_KILLED,
    }
    Direction {
        Incoming: EPOC_DIRECTION_INCOMING,
        Outgoing: EPOC_DIRECTION_OUTGOING,
    }
    Network {
        None: EPOC_NETWORK_NONE,
        Mobile2G: EPOC_NETWORK_2G,
        Mobile3G: EPOC_NETWORK_3G,
        Mobile4G: EPOC_NETWORK_4G,
        Mobile5G: EPOC_NETWORK_5G,
        Wifi: EPOC_NETWORK_WIFI,
    }
    Part {
        Audio: EPOC_PART_AUDIO,
        Call: EPOC_PART_CALL,
        Directory: EPOC_PART_DIRECTORY,
        Events: EPOC_PART_EVENTS,
        Location: EPOC_PART_LOCATION,
        Message: EPOC_PART_MESSAGE,
        Radio: EPOC_PART_RADIO,
        Security: EPOC_PART_SECURITY,
        Storage: EPOC_PART_STORAGE,
    }
    RadioFeature {
        EmergencyCall: EPOC_RADIO_FEATURE_EMERGENCY_CALL,
        BroadcastCall: EPOC_RADIO_FEATURE_BROADCAST_CALL,
        TalkerIdentity: EPOC_RADIO_FEATURE_TALKER_IDENTITY,
        Text: EPOC_RADIO_FEATURE_TEXT,
        Status: EPOC_RADIO_FEATURE_STATUS,
        Position: EPOC_RADIO_FEATURE_POSITION,
        Regrouping: EPOC_RADIO_FEATURE_REGROUPING,
        RemoteControl: EPOC_RADIO_FEATURE_REMOTE_CONTROL,
    }
    RegistrationFailure {
        Credentials: EPOC_REGISTRATION_FAILURE_CREDENTIALS,
        UnknownUser: EPOC_REGISTRATION_FAILURE_UNKNOWN_USER,
        ServerNotAuthentic: EPOC_REGISTRATION_FAILURE_SERVER_NOT_AUTHENTIC,
        Unreachable: EPOC_REGISTRATION_FAILURE_UNREACHABLE,
        Refused: EPOC_REGISTRATION_FAILURE_REFUSED,
        CryptoModule: EPOC_REGISTRATION_FAILURE_CRYPTO_MODULE,
    }
    SwitchReason {
        Available: EPOC_SWITCH_REASON_AVAILABLE,
        Preferred: EPOC_SWITCH_REASON_PREFERRED,
        Disabled: EPOC_SWITCH_REASON_DISABLED,
        NoNetwork: EPOC_SWITCH_REASON_NO_NETWORK,
        NoAnswer: EPOC_SWITCH_REASON_NO_ANSWER,
        NotRegistered: EPOC_SWITCH_REASON_NOT_REGISTERED,
        NoCoverage: EPOC_SWITCH_REASON_NO_COVERAGE,
        RadioFault: EPOC_SWITCH_REASON_RADIO_FAULT,
        PoorVoice: EPOC_SWITCH_REASON_POOR_VOICE,
        MissedCall: EPOC_SWITCH_REASON_MISSED_CALL,
        EmergencyRefused: EPOC_SWITCH_REASON_EMERGENCY_REFUSED,
    }
}
