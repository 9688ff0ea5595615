//! Small values that are not generated, because they go to the SDK or have no public fields.

use crate::{
    EpocError,
    convert::{ToHost, narrow},
};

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

impl ToHost<Cause> for epoc::Cause {
    fn to_host(&self) -> Cause {
        Cause { code: self.code().into(), text: self.to_string() }
    }
}

impl TryFrom<Cell> for epoc::Cell {
    type Error = EpocError;

    fn try_from(Cell { plmn, eci }: Cell) -> Result<Self, EpocError> {
        Ok(epoc::Cell::new(&plmn, narrow("eci", eci)?).map_err(epoc::CommandError::from)?)
    }
}

impl ToHost<Position> for epoc::Position {
    fn to_host(&self) -> Position {
        let epoc::Position { lat, lon, altitude, speed, heading, accuracy, .. } = *self;
        Position { lat, lon, altitude, speed, heading, accuracy }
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
