//! The small values that commands, events and the host's parts share.

use epoc::{
    Auth, Bearer, BearerMode, CallKind, ControlState, Direction, Network, Number, NumberKind, Part,
    RegistrationFailure, SwitchReason, radio::RadioFeature,
};
use serde::Serialize;

use crate::EpocError;

/// A group or a contact.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Entry {
    pub number: Number,
    /// It may be empty.
    pub name: String,
}

/// Why a call or a registration ended (annex C).
#[derive(Debug, Clone, uniffi::Record)]
pub struct Cause {
    /// The code in table C.1.
    pub code: i32,
    /// Its meaning, in English.
    pub text: String,
}

/// Where the terminal is, in WGS-84 or CGCS2000; never GCJ-02.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Position {
    /// Degrees north.
    pub lat: f64,
    /// Degrees east.
    pub lon: f64,
    /// Metres above sea level.
    #[uniffi(default = None)]
    pub altitude: Option<f64>,
    /// Metres a second.
    #[uniffi(default = None)]
    pub speed: Option<f64>,
    /// Degrees clockwise from true north.
    #[uniffi(default = None)]
    pub heading: Option<f64>,
    /// The radius of uncertainty, in metres.
    #[uniffi(default = None)]
    pub accuracy: Option<f64>,
}

/// The LTE cell that serves the terminal.
#[derive(Debug, Clone, uniffi::Record)]
pub struct Cell {
    /// The country's three digits and the network's two or three, such as "46000".
    pub plmn: String,
    /// The cell's 28-bit identity.
    pub eci: i32,
}

uniffi::custom_type!(Number, String, {
    remote,
    lower: |number| number.to_string(),
    try_lift: |text| Ok(text.parse::<Number>().map_err(EpocError::invalid)?),
});

/// `Number::kind`, as a word.
#[uniffi::export]
pub fn ffi_number_kind(number: Number) -> Result<String, EpocError> {
    let word = match number.kind() {
        NumberKind::Individual => "individual",
        NumberKind::Group => "group",
        NumberKind::Dispatcher => "dispatcher",
        _ => "other",
    };
    Ok(word.into())
}

/// `Number::looks_like_group`. Only a function that returns a result can refuse its argument.
#[uniffi::export]
pub fn ffi_looks_like_group(number: Number) -> Result<bool, EpocError> {
    Ok(number.looks_like_group())
}

/// Makes each type cross as its word. Where the host may give one, it is one of those listed.
macro_rules! words {
    ($($name:ident [$($variant:ident),*],)*) => {$(
        uniffi::custom_type!($name, String, {
            remote,
            lower: |value| word(&value),
            try_lift: |text| Ok(from_word::<$name>(&text, &[$($name::$variant),*])?),
        });
    )*};
}

words! {
    Auth [],
    Bearer [],
    BearerMode [PreferCellular, PreferRadio, CellularOnly, RadioOnly],
    CallKind [Normal, Emergency, Preemptive, Broadcast, Ambient],
    ControlState [],
    Direction [],
    Network [None, Mobile2G, Mobile3G, Mobile4G, Mobile5G, Wifi],
    Part [],
    RadioFeature [
        EmergencyCall, BroadcastCall, TalkerIdentity, Text, Status, Position, Regrouping, RemoteControl
    ],
    RegistrationFailure [],
    SwitchReason [],
}

fn word(value: &impl Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(serde_json::Value::String(word)) => word,
        _ => String::new(),
    }
}

fn from_word<T: Serialize + Copy>(text: &str, choices: &[T]) -> Result<T, EpocError> {
    choices.iter().copied().find(|choice| word(choice) == text).ok_or_else(|| {
        let words: Vec<_> = choices.iter().map(word).collect();
        EpocError::invalid(format!("{text:.40} is not one of {}", words.join(", ")))
    })
}

/// A count as the host takes it. None comes near the limit.
pub(crate) fn count(value: impl TryInto<i32>) -> i32 {
    value.try_into().unwrap_or(i32::MAX)
}

/// A whole number from the host, which must fit its field.
pub(crate) fn narrow<T: TryFrom<i32>>(what: &str, value: i32) -> Result<T, EpocError> {
    T::try_from(value).map_err(|_| EpocError::invalid(format!("{what} cannot be {value}")))
}

/// A message's text or its status code.
pub(crate) fn text_or_code(content: epoc::Content) -> (Option<String>, Option<i32>) {
    match content {
        epoc::Content::Text(text) => (Some(text), None),
        epoc::Content::Status(code) => (None, Some(code.into())),
        _ => (None, None),
    }
}

pub(crate) fn entries(entries: Vec<epoc::Entry>) -> Vec<Entry> {
    entries.into_iter().map(|entry| Entry { number: entry.number, name: entry.name }).collect()
}

impl From<epoc::Cause> for Cause {
    fn from(cause: epoc::Cause) -> Self {
        Self { code: cause.code().into(), text: cause.to_string() }
    }
}

impl TryFrom<Cell> for epoc::Cell {
    type Error = EpocError;

    fn try_from(Cell { plmn, eci }: Cell) -> Result<Self, EpocError> {
        Ok(Self::new(&plmn, narrow("eci", eci)?).map_err(epoc::CommandError::from)?)
    }
}

impl From<epoc::Position> for Position {
    fn from(position: epoc::Position) -> Self {
        let epoc::Position { lat, lon, altitude, speed, heading, accuracy, .. } = position;
        Self { lat, lon, altitude, speed, heading, accuracy }
    }
}

impl From<Position> for epoc::Position {
    fn from(given: Position) -> Self {
        let mut position = Self::new(given.lat, given.lon);
        (position.altitude, position.speed) = (given.altitude, given.speed);
        (position.heading, position.accuracy) = (given.heading, given.accuracy);
        position
    }
}
