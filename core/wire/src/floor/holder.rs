//! What floor messages say about a talker.

use crate::{Number, location::Position};

/// Who holds the floor.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FloorHolder {
    /// The SSRC of their voice, if the server knows it.
    pub ssrc: Option<u32>,
    /// Their URI, or a bare number.
    pub uri: String,
    /// Their display name.
    pub name: Option<String>,
    /// The alias and location from their floor request.
    pub talker_info: TalkerInfo,
}

/// The talker information that a floor request carries to the listeners.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TalkerInfo {
    /// The user's functional alias: the URI of the role in which they talk.
    pub alias: Option<String>,
    /// The user's location.
    pub location: Option<Coordinates>,
}

/// A point as 3GPP TS 23.032, 6.1 codes it: a sign and 23 bits of latitude, then 24 bits of
/// longitude in two's complement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Coordinates(pub [u8; 6]);

impl FloorHolder {
    /// A talker with no name, alias or location.
    pub fn new(uri: impl Into<String>, ssrc: Option<u32>) -> Self {
        Self { ssrc, uri: uri.into(), ..Self::default() }
    }

    /// The number in the URI; `None` for an anonymous talker.
    pub fn number(&self) -> Option<Number> {
        let uri = self.uri.split_once('<').map_or(&*self.uri, |(_name, uri)| uri);
        let user = uri.split(['@', ';', '>']).next()?;
        let user = user.split_once(':').map_or(user, |(_scheme, user)| user);
        user.trim().trim_start_matches('+').parse().ok()
    }
}

impl Coordinates {
    const SOUTH: u32 = 1 << 23;
    const LAT_STEP: f64 = 90.0 / (1 << 23) as f64;
    const LON_STEP: f64 = 360.0 / (1 << 24) as f64;

    /// Quantises a position to a grid cell of at most 1.2 m by 2.4 m.
    pub fn of(position: &Position) -> Self {
        let sign = if position.lat < 0.0 { Self::SOUTH } else { 0 };
        let lat = ((position.lat.abs() / Self::LAT_STEP) as u32).min(Self::SOUTH - 1) | sign;
        let lon = (position.lon / Self::LON_STEP).floor() as i32;
        let ([_, a, b, c], [_, d, e, f]) = (lat.to_be_bytes(), lon.to_be_bytes());
        Self([a, b, c, d, e, f])
    }

    /// The centre of the grid cell.
    pub fn position(self) -> Position {
        let [a, b, c, d, e, f] = self.0;
        let (lat, lon) = (u32::from_be_bytes([0, a, b, c]), i32::from_be_bytes([d, e, f, 0]) >> 8);
        let sign = if lat & Self::SOUTH == 0 { 1.0 } else { -1.0 };
        let middle = |cell: f64, step: f64| (cell + 0.5) * step;
        let lat = sign * middle((lat & !Self::SOUTH).into(), Self::LAT_STEP);
        Position::new(lat, middle(lon.into(), Self::LON_STEP))
    }
}
