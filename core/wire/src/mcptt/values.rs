//! How the values inside fields are coded.
#![allow(unreachable_pub, reason = "the public fields name their types through `Coding`")]

use std::{marker::PhantomData, net::IpAddr};

use crate::{cursor::Cursor, floor::Coordinates, media::Bytes, text::from_utf8_field};

/// Where a user is (table 8.2.3.21-3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Location {
    /// Unknown, or withheld.
    NotProvided,
    /// An ECGI: MCC, MNC and cell.
    Cell([u8; 7]),
    /// MCC, MNC and area code.
    TrackingArea([u8; 5]),
    /// MCC and MNC.
    Plmn([u8; 3]),
    /// An MBMS service area.
    ServiceArea(u16),
    /// An MBSFN area.
    MbsfnArea(u8),
    /// Latitude and longitude.
    Coordinates(Coordinates),
    /// Metres in the low 15 bits. The top bit is set for a depth (TS 23.032, 6.3).
    Altitude(u16),
}

/// The route of a floor message through a non-controlling function (8.2.3.13).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TrackInfo {
    /// 1 if the participant can queue, else 0.
    pub queueing: u8,
    /// As the service provider defines it.
    pub participant_type: String,
    /// The participant references, of which there is at least one.
    pub references: Vec<u32>,
}

/// Where a group's media and floor control are broadcast (8.4.3.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Subchannel {
    /// The number of the audio `m=` line, up to 15.
    pub audio_line: u8,
    /// The number of the floor control `m=` line, 1 to 15, and its port, unless it shares the media's.
    pub floor: Option<(u8, u32)>,
    /// The media's port.
    pub media_port: u32,
    /// The multicast address.
    pub address: IpAddr,
}

/// A text, a list or the whole message is too long for its length field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a field or a message is too long for MCPTT media plane control")]
pub struct TooLong;

/// One way to code a value.
pub trait Coding {
    type Value;

    /// `None` if it is faulty.
    fn read(from: &mut Cursor<'_>) -> Option<Self::Value>;
    fn write(value: &Self::Value, out: &mut Bytes) -> Result<(), TooLong>;
}

/// A value that has a fixed size or encodes its own length.
pub struct SelfDelimited<T>(PhantomData<T>);
pub type Octet = SelfDelimited<u8>;
pub type Short = SelfDelimited<u16>;
/// A value, then spare octets.
pub struct Padded<C, const SPARE: usize>(PhantomData<C>);
/// A count, then the values.
pub struct List<C>(PhantomData<C>);
/// A count, a spare octet, then the SSRCs.
pub struct SsrcList;
/// The rest of the field.
pub struct Rest;
/// The rest of the field, in UTF-8. Invalid bytes make the field faulty, or with `LOSSY` become U+FFFD.
pub struct Text<const LOSSY: bool = false>;

pub(super) fn count(length: usize) -> Result<u8, TooLong> {
    length.try_into().or(Err(TooLong))
}

fn put(out: &mut Bytes, bytes: &[u8]) -> Result<(), TooLong> {
    out.extend_from_slice(bytes);
    Ok(())
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Coding for SelfDelimited<$integer> {
            type Value = $integer;

            fn read(from: &mut Cursor<'_>) -> Option<$integer> {
                from.array().map(<$integer>::from_be_bytes)
            }

            fn write(value: &$integer, out: &mut Bytes) -> Result<(), TooLong> {
                put(out, &value.to_be_bytes())
            }
        }
    )*};
}
integers!(u8, u16, u32);

impl<C: Coding, const SPARE: usize> Coding for Padded<C, SPARE> {
    type Value = C::Value;

    fn read(from: &mut Cursor<'_>) -> Option<C::Value> {
        C::read(from).filter(|_| from.take(SPARE).is_some())
    }

    fn write(value: &C::Value, out: &mut Bytes) -> Result<(), TooLong> {
        C::write(value, out)?;
        put(out, &[0; SPARE])
    }
}

impl<C: Coding> Coding for List<C> {
    type Value = Vec<C::Value>;

    fn read(from: &mut Cursor<'_>) -> Option<Self::Value> {
        (0..from.u8()?).map(|_| C::read(from)).collect()
    }

    fn write(values: &Self::Value, out: &mut Bytes) -> Result<(), TooLong> {
        out.push(count(values.len())?);
        values.iter().try_for_each(|value| C::write(value, out))
    }
}

impl Coding for SsrcList {
    type Value = Vec<u32>;

    fn read(from: &mut Cursor<'_>) -> Option<Vec<u32>> {
        let (count, _spare) = (from.u8()?, from.u8()?);
        (0..count).map(|_| from.u32()).collect()
    }

    fn write(ssrcs: &Vec<u32>, out: &mut Bytes) -> Result<(), TooLong> {
        out.extend([count(ssrcs.len())?, 0]);
        ssrcs.iter().try_for_each(|ssrc| put(out, &ssrc.to_be_bytes()))
    }
}

impl Coding for Rest {
    type Value = Vec<u8>;

    fn read(from: &mut Cursor<'_>) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut from.0).to_vec())
    }

    fn write(bytes: &Vec<u8>, out: &mut Bytes) -> Result<(), TooLong> {
        put(out, bytes)
    }
}

impl<const LOSSY: bool> Coding for Text<LOSSY> {
    type Value = String;

    fn read(from: &mut Cursor<'_>) -> Option<String> {
        let bytes = std::mem::take(&mut from.0);
        (LOSSY || str::from_utf8(bytes).is_ok()).then(|| from_utf8_field(bytes))
    }

    fn write(text: &String, out: &mut Bytes) -> Result<(), TooLong> {
        put(out, text.as_bytes())
    }
}

impl Coding for SelfDelimited<String> {
    type Value = String;

    fn read(from: &mut Cursor<'_>) -> Option<String> {
        <Text>::read(&mut Cursor(from.length_prefixed()?))
    }

    fn write(text: &String, out: &mut Bytes) -> Result<(), TooLong> {
        out.push(count(text.len())?);
        put(out, text.as_bytes())
    }
}

impl Coding for SelfDelimited<Location> {
    type Value = Location;

    fn read(from: &mut Cursor<'_>) -> Option<Location> {
        Some(match from.u8()? {
            0 => Location::NotProvided,
            1 => Location::Cell(from.array()?),
            2 => Location::TrackingArea(from.array()?),
            3 => Location::Plmn(from.array()?),
            4 => Location::ServiceArea(from.u16()?),
            5 => Location::MbsfnArea(from.u8()?),
            6 => Location::Coordinates(Coordinates(from.array()?)),
            7 => Location::Altitude(from.u16()?),
            _ => return None,
        })
    }

    fn write(location: &Location, out: &mut Bytes) -> Result<(), TooLong> {
        let (kind, value): (u8, &[u8]) = match location {
            Location::NotProvided => (0, &[]),
            Location::Cell(cell) => (1, cell),
            Location::TrackingArea(area) => (2, area),
            Location::Plmn(network) => (3, network),
            Location::ServiceArea(area) => (4, &area.to_be_bytes()),
            Location::MbsfnArea(area) => (5, &[*area]),
            Location::Coordinates(Coordinates(coordinates)) => (6, coordinates),
            Location::Altitude(altitude) => (7, &altitude.to_be_bytes()),
        };
        out.push(kind);
        put(out, value)
    }
}

impl Coding for SelfDelimited<TrackInfo> {
    type Value = TrackInfo;

    fn read(from: &mut Cursor<'_>) -> Option<TrackInfo> {
        let (queueing, name) = (from.u8()?, from.length_prefixed()?);
        from.take(name.len().next_multiple_of(4) - name.len())?;
        let participant_type = <Text>::read(&mut Cursor(name))?;
        let references: Vec<_> = std::iter::from_fn(|| from.u32()).collect();
        (!references.is_empty()).then_some(TrackInfo { queueing, participant_type, references })
    }

    fn write(track: &TrackInfo, out: &mut Bytes) -> Result<(), TooLong> {
        let length = track.participant_type.len();
        out.push(track.queueing);
        SelfDelimited::<String>::write(&track.participant_type, out)?;
        out.resize(out.len() + length.next_multiple_of(4) - length, 0);
        track.references.iter().try_for_each(|reference| put(out, &reference.to_be_bytes()))
    }
}

impl Coding for SelfDelimited<Subchannel> {
    type Value = Subchannel;

    fn read(from: &mut Cursor<'_>) -> Option<Subchannel> {
        let (lines, version) = (from.u8()?, from.u8()? >> 4);
        let floor = match lines & 0x0F {
            0 => None,
            line => Some((line, from.u32()?)),
        };
        let media_port = from.u32()?;
        let address = match version {
            0 => from.array::<4>()?.into(),
            1 => from.array::<16>()?.into(),
            _ => return None,
        };
        Some(Subchannel { audio_line: lines >> 4, floor, media_port, address })
    }

    fn write(subchannel: &Subchannel, out: &mut Bytes) -> Result<(), TooLong> {
        let Subchannel { audio_line, floor, media_port, address } = *subchannel;
        let floor = floor.filter(|&(line, _)| line > 0);
        let floor_line = floor.map_or(0, |(line, _)| line);
        if audio_line.max(floor_line) > 0x0F {
            return Err(TooLong);
        }
        out.extend([audio_line << 4 | floor_line, u8::from(address.is_ipv6()) << 4]);
        let ports = floor.map(|(_, port)| port).into_iter().chain([media_port]);
        out.extend(ports.flat_map(u32::to_be_bytes));
        match address {
            IpAddr::V4(address) => put(out, &address.octets()),
            IpAddr::V6(address) => put(out, &address.octets()),
        }
    }
}
