//! MCPTT media plane control, field for field: clause 8 of 3GPP TS 24.380, Release 18.
//!
//! Each message is one RTCP APP packet, whose name says which of four sets it belongs to. The
//! terminal uses only `MCPT`, through [`FloorProtocol::Mcptt`](crate::floor::FloorProtocol::Mcptt).

mod sets;
#[cfg(test)]
mod tests;
mod values;

use self::sets::{Field, Kind};
pub use self::{
    sets::{Mcmc, McmcField, Mcnc, McncField, Mcpc, McpcField, Mcpt, McptField},
    values::{Location, Subchannel, TooLong, TrackInfo},
};
use crate::{
    cursor::Cursor,
    floor::MalformedFloorPacket,
    media::{Bytes, rtcp},
};

const ACK_WANTED: u8 = 0x10;
/// From this id on, a field's length takes two octets.
const FIRST_LONG_FIELD: u8 = 192;

/// A message and who sent it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    /// The sender's SSRC.
    pub ssrc: u32,
    /// The top bit of the subtype. It is written only for messages that allow an Ack.
    pub ack_wanted: bool,
    /// The message.
    pub message: Message,
}

/// A message of one of the four sets, with its fields in wire order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// Floor control (8.2).
    Mcpt(Mcpt, Vec<McptField>),
    /// Call control on a pre-established session (8.3).
    Mcpc(Mcpc, Vec<McpcField>),
    /// MBMS subchannel control (8.4).
    Mcmc(Mcmc, Vec<McmcField>),
    /// MBMS notifications (8.5).
    Mcnc(Mcnc, Vec<McncField>),
}

impl Packet {
    /// Its bytes. Several packets may be joined in one datagram.
    pub fn encode(&self) -> Result<Bytes, TooLong> {
        match &self.message {
            Message::Mcpt(kind, fields) => self.write(*kind, fields),
            Message::Mcpc(kind, fields) => self.write(*kind, fields),
            Message::Mcmc(kind, fields) => self.write(*kind, fields),
            Message::Mcnc(kind, fields) => self.write(*kind, fields),
        }
    }

    fn write<K: Kind>(&self, kind: K, fields: &[K::Field]) -> Result<Bytes, TooLong> {
        let ack = if self.ack_wanted && kind.allows_ack() { ACK_WANTED } else { 0 };
        let mut body = Bytes::new();
        fields.iter().try_for_each(|field| write_field(field, &mut body))?;
        rtcp::write_app(kind.subtype() | ack, self.ssrc, K::NAME, &body).ok_or(TooLong)
    }
}

impl McptField {
    /// Whether it is short enough to be written.
    pub fn fits(&self) -> bool {
        write_field(self, &mut Bytes::new()).is_ok()
    }
}

/// The messages in a datagram, in order.
///
/// As 8.1.4 says, an unknown message and a faulty optional field are skipped. An unknown field is
/// kept as bytes, which the caller can ignore.
pub fn decode(datagram: &[u8]) -> impl Iterator<Item = Result<Packet, MalformedFloorPacket>> {
    rtcp::packets(datagram).filter_map(|packet| {
        let Some(packet) = packet else { return Some(Err(MalformedFloorPacket)) };
        let app = packet.app().filter(|app| is_mcptt_name(&app.name));
        let app = app.or_else(|| announcement_without_ssrc(&packet))?;
        match &app.name {
            Mcpt::NAME => read(app, Message::Mcpt),
            Mcpc::NAME => read(app, Message::Mcpc),
            Mcmc::NAME => read(app, Message::Mcmc),
            _ => read(app, Message::Mcnc),
        }
    })
}

fn is_mcptt_name(name: &[u8; 4]) -> bool {
    [Mcpt::NAME, Mcpc::NAME, Mcmc::NAME, Mcnc::NAME].contains(&name)
}

/// Reads a Bearer Announcement as table 8.4.7-1 shows it: without the SSRC that 8.1.2 gives every
/// message. Both forms are read, and the SSRC is always written.
fn announcement_without_ssrc<'a>(packet: &rtcp::RawPacket<'a>) -> Option<rtcp::App<'a>> {
    let (subtype, data) = (packet.subtype, packet.body.strip_prefix(Mcmc::NAME)?);
    (packet.kind == rtcp::APP && subtype == Mcmc::BearerAnnouncement.subtype())
        .then_some(rtcp::App { subtype, ssrc: 0, name: *Mcmc::NAME, data })
}

fn read<K: Kind>(
    rtcp::App { subtype, ssrc, data, .. }: rtcp::App<'_>,
    message: fn(K, Vec<K::Field>) -> Message,
) -> Option<Result<Packet, MalformedFloorPacket>> {
    let ack_wanted = subtype & ACK_WANTED != 0;
    let kind = *K::ALL.iter().find(|kind| {
        kind.subtype() == subtype & !ACK_WANTED && (kind.allows_ack() || !ack_wanted)
    })?;
    let mut data = Cursor(data);
    let fields = std::iter::from_fn(|| next_field(&mut data));
    let fields: Vec<_> = fields.filter_map(|(id, value)| K::Field::read(id, value)).collect();
    if !kind.required_fields().iter().all(|&id| fields.iter().any(|field| field.id() == id)) {
        return Some(Err(MalformedFloorPacket));
    }
    Some(Ok(Packet { ssrc, ack_wanted, message: message(kind, fields) }))
}

/// Reads one field (8.1.3). A length that overruns the packet gives `None`, because the next field
/// cannot be found.
fn next_field<'a>(data: &mut Cursor<'a>) -> Option<(u8, &'a [u8])> {
    let (before, id) = (data.0.len(), data.u8()?);
    let length = if id < FIRST_LONG_FIELD { data.u8()?.into() } else { data.u16()? };
    let value = data.take(length.into())?;
    let used = before - data.0.len();
    data.take((used.next_multiple_of(4) - used).min(data.0.len()));
    Some((id, value))
}

fn write_field(field: &impl Field, out: &mut Bytes) -> Result<(), TooLong> {
    let mut value = Bytes::new();
    field.write_value(&mut value)?;
    out.push(field.id());
    if field.id() < FIRST_LONG_FIELD {
        out.push(values::count(value.len())?);
    } else {
        out.extend(u16::try_from(value.len()).or(Err(TooLong))?.to_be_bytes());
    }
    out.extend_from_slice(&value);
    out.resize(out.len().next_multiple_of(4), 0);
    Ok(())
}
