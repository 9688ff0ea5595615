//! Constants

/// In an integer field: there is no value.
pub const EPOC_ABSENT: i32 = -1;

/// One of the terminal's two ways to the team: an EPOC_BEARER_*.
pub type epoc_bearer = i32;
pub const EPOC_BEARER_NONE: epoc_bearer = 0;
pub const EPOC_BEARER_CELLULAR: epoc_bearer = 1;
pub const EPOC_BEARER_RADIO: epoc_bearer = 2;

/// How the bearer is chosen: an EPOC_BEARER_MODE_*.
pub type epoc_bearer_mode = i32;
pub const EPOC_BEARER_MODE_PREFER_CELLULAR: epoc_bearer_mode = 1;
pub const EPOC_BEARER_MODE_PREFER_RADIO: epoc_bearer_mode = 2;
pub const EPOC_BEARER_MODE_CELLULAR_ONLY: epoc_bearer_mode = 3;
pub const EPOC_BEARER_MODE_RADIO_ONLY: epoc_bearer_mode = 4;

/// Why the bearer changed: an EPOC_SWITCH_REASON_*.
pub type epoc_switch_reason = i32;
/// There was no bearer, and this one works.
pub const EPOC_SWITCH_REASON_AVAILABLE: epoc_switch_reason = 1;
/// The preferred bearer has proved itself.
pub const EPOC_SWITCH_REASON_PREFERRED: epoc_switch_reason = 2;
/// The bearer mode rules the old one out.
pub const EPOC_SWITCH_REASON_DISABLED: epoc_switch_reason = 3;
pub const EPOC_SWITCH_REASON_NO_NETWORK: epoc_switch_reason = 4;
pub const EPOC_SWITCH_REASON_NO_ANSWER: epoc_switch_reason = 5;
pub const EPOC_SWITCH_REASON_NOT_REGISTERED: epoc_switch_reason = 6;
pub const EPOC_SWITCH_REASON_NO_COVERAGE: epoc_switch_reason = 7;
pub const EPOC_SWITCH_REASON_RADIO_FAULT: epoc_switch_reason = 8;
pub const EPOC_SWITCH_REASON_POOR_VOICE: epoc_switch_reason = 9;
/// A call or its voice came on the other bearer only.
pub const EPOC_SWITCH_REASON_MISSED_CALL: epoc_switch_reason = 10;
pub const EPOC_SWITCH_REASON_EMERGENCY_REFUSED: epoc_switch_reason = 11;

/// The host's IP network: an EPOC_NETWORK_*.
pub type epoc_network = i32;
pub const EPOC_NETWORK_NONE: epoc_network = 1;
pub const EPOC_NETWORK_2G: epoc_network = 2;
pub const EPOC_NETWORK_3G: epoc_network = 3;
pub const EPOC_NETWORK_4G: epoc_network = 4;
pub const EPOC_NETWORK_5G: epoc_network = 5;
/// Wi-Fi, or a cable.
pub const EPOC_NETWORK_WIFI: epoc_network = 6;

/// How far the terminal and the network proved themselves: an EPOC_AUTH_*.
pub type epoc_auth = i32;
pub const EPOC_AUTH_NONE: epoc_auth = 1;
pub const EPOC_AUTH_DIGEST: epoc_auth = 2;
pub const EPOC_AUTH_MUTUAL: epoc_auth = 3;

/// An EPOC_REGISTRATION_FAILURE_*. After the first two, the terminal does not try again by itself.
pub type epoc_registration_failure = i32;
pub const EPOC_REGISTRATION_FAILURE_CREDENTIALS: epoc_registration_failure = 1;
pub const EPOC_REGISTRATION_FAILURE_UNKNOWN_USER: epoc_registration_failure = 2;
pub const EPOC_REGISTRATION_FAILURE_SERVER_NOT_AUTHENTIC: epoc_registration_failure = 3;
pub const EPOC_REGISTRATION_FAILURE_UNREACHABLE: epoc_registration_failure = 4;
pub const EPOC_REGISTRATION_FAILURE_REFUSED: epoc_registration_failure = 5;
pub const EPOC_REGISTRATION_FAILURE_CRYPTO_MODULE: epoc_registration_failure = 6;

/// An EPOC_CALL_KIND_*.
pub type epoc_call_kind = i32;
pub const EPOC_CALL_KIND_NORMAL: epoc_call_kind = 1;
pub const EPOC_CALL_KIND_EMERGENCY: epoc_call_kind = 2;
pub const EPOC_CALL_KIND_PREEMPTIVE: epoc_call_kind = 3;
pub const EPOC_CALL_KIND_BROADCAST: epoc_call_kind = 4;
/// A dispatcher listens through the microphone (9.2.7). Only the network starts one.
pub const EPOC_CALL_KIND_AMBIENT: epoc_call_kind = 5;

/// Who began a call: an EPOC_DIRECTION_*.
pub type epoc_direction = i32;
pub const EPOC_DIRECTION_INCOMING: epoc_direction = 1;
pub const EPOC_DIRECTION_OUTGOING: epoc_direction = 2;

/// Who may talk: an EPOC_FLOOR_*.
pub type epoc_floor = i32;
/// Nobody talks.
pub const EPOC_FLOOR_IDLE: epoc_floor = 1;
/// We talk, for at most `seconds`.
pub const EPOC_FLOOR_GRANTED: epoc_floor = 2;
/// Someone else talks: `number`?, `name`?.
pub const EPOC_FLOOR_TAKEN: epoc_floor = 3;
/// Our press waits, at `position`?, for as long as the key is held.
pub const EPOC_FLOOR_QUEUED: epoc_floor = 4;
/// Nobody heard our press. `reason`?: 1 someone else talks, 2 server fault, 3 alone, 4 too soon, 5 listen only,
/// 6 congestion, 7 queue full, 255 another reason.
pub const EPOC_FLOOR_DENIED: epoc_floor = 5;
/// We are no longer heard. `reason`?: 1 alone, 2 talked too long, 3 no permission, 4 pre-empted,
/// 6 congestion, 255 another reason.
pub const EPOC_FLOOR_REVOKED: epoc_floor = 6;

/// Whether a dispatcher has silenced the terminal (9.2.10): an EPOC_CONTROL_STATE_*.
pub type epoc_control_state = i32;
pub const EPOC_CONTROL_STATE_ACTIVE: epoc_control_state = 1;
pub const EPOC_CONTROL_STATE_STUNNED: epoc_control_state = 2;
pub const EPOC_CONTROL_STATE_KILLED: epoc_control_state = 3;

/// An EPOC_CONTROL_ORDER_*.
pub type epoc_control_order = i32;
pub const EPOC_CONTROL_ORDER_STUN: epoc_control_order = 1;
pub const EPOC_CONTROL_ORDER_KILL: epoc_control_order = 2;
pub const EPOC_CONTROL_ORDER_REVIVE: epoc_control_order = 3;

/// What an error event is about: an EPOC_PART_*.
pub type epoc_part = i32;
pub const EPOC_PART_AUDIO: epoc_part = 1;
pub const EPOC_PART_CALL: epoc_part = 2;
pub const EPOC_PART_DIRECTORY: epoc_part = 3;
pub const EPOC_PART_EVENTS: epoc_part = 4;
pub const EPOC_PART_LOCATION: epoc_part = 5;
pub const EPOC_PART_MESSAGE: epoc_part = 6;
pub const EPOC_PART_RADIO: epoc_part = 7;
pub const EPOC_PART_SECURITY: epoc_part = 8;
pub const EPOC_PART_STORAGE: epoc_part = 9;

/// What a radio module may lack: EPOC_RADIO_FEATURE_* bits.
pub type epoc_radio_features = i32;
pub const EPOC_RADIO_FEATURE_EMERGENCY_CALL: epoc_radio_features = 1;
pub const EPOC_RADIO_FEATURE_BROADCAST_CALL: epoc_radio_features = 2;
pub const EPOC_RADIO_FEATURE_TALKER_IDENTITY: epoc_radio_features = 4;
pub const EPOC_RADIO_FEATURE_TEXT: epoc_radio_features = 8;
pub const EPOC_RADIO_FEATURE_STATUS: epoc_radio_features = 16;
pub const EPOC_RADIO_FEATURE_POSITION: epoc_radio_features = 32;
pub const EPOC_RADIO_FEATURE_REGROUPING: epoc_radio_features = 64;
pub const EPOC_RADIO_FEATURE_REMOTE_CONTROL: epoc_radio_features = 128;

/// An EPOC_AUDIO_REQUEST_*.
pub type epoc_audio_request = i32;
pub const EPOC_AUDIO_REQUEST_START_CAPTURE: epoc_audio_request = 1;
pub const EPOC_AUDIO_REQUEST_STOP_CAPTURE: epoc_audio_request = 2;
pub const EPOC_AUDIO_REQUEST_START_PLAYBACK: epoc_audio_request = 3;
pub const EPOC_AUDIO_REQUEST_STOP_PLAYBACK: epoc_audio_request = 4;
