//! The captured datagrams, and their rows in a ladder diagram.

use std::{fmt, time::Duration};

use epoc_engine::io::Socket;
use epoc_wire::{
    Dialect,
    floor::{FloorMessage, FloorPacket, FloorProtocol},
    media::rtp,
    sip::{Headers, Message, Service},
};

/// The direction of a datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// From the handset to the server.
    Up,
    /// From the server to the handset.
    Down,
}

/// One datagram between a handset and the server.
#[derive(Debug, Clone)]
pub struct CapturedDatagram {
    /// When it was sent.
    pub at: Duration,
    /// The index of the handset at one end.
    pub handset: usize,
    /// Which end sent it.
    pub direction: Direction,
    /// The handset's socket.
    pub socket: Socket,
    /// Its payload.
    pub bytes: Vec<u8>,
    /// A link outage or a test's filter has dropped it. Random loss is applied later, and is not shown here.
    pub dropped: bool,
}

impl CapturedDatagram {
    /// Such as `> INVITE pttCall`, `< 200 pttAccept`, `< Taken` or `> voice`; `>` is to the server.
    pub fn label(&self) -> String {
        let what = match self.socket {
            Socket::Sip => match self.sip() {
                Some(Message::Request(request)) => with_service(request.method, &request.headers),
                Some(Message::Response(response)) => {
                    with_service(response.status, &response.headers)
                }
                None => "malformed".into(),
            },
            Socket::Location => "position".into(),
            _ if self.voice().is_some() => "voice".into(),
            _ => match self.floor() {
                Some(message) => format!("{message:?}").split([' ', '(']).take(1).collect(),
                None => "keep-alive".into(),
            },
        };
        format!("{} {what}", if self.direction == Direction::Up { '>' } else { '<' })
    }

    /// Its SIP message, if it is one.
    pub fn sip(&self) -> Option<Message> {
        Message::parse(&self.bytes).ok().filter(|_| self.socket == Socket::Sip)
    }

    /// Its first floor message, if it has one.
    pub fn floor(&self) -> Option<FloorMessage> {
        self.floor_packet().map(|packet| packet.message)
    }

    /// That message with its other fields, in either floor protocol.
    pub fn floor_packet(&self) -> Option<FloorPacket> {
        let packet = FloorProtocol::ALL.iter().find_map(|it| it.decode(&self.bytes).next()?.ok());
        packet.filter(|_| matches!(self.socket, Socket::Floor(_)))
    }

    /// Its RTP packet, if it carries voice.
    pub fn voice(&self) -> Option<rtp::Packet<'_>> {
        let packet = rtp::Packet::parse(&self.bytes).filter(|packet| !packet.payload.is_empty());
        packet.filter(|_| matches!(self.socket, Socket::Rtp(_)))
    }

    /// Whether it is a heartbeat or a keep-alive.
    pub fn is_background(&self) -> bool {
        let cseq = self.sip().and_then(|message| match message {
            Message::Request(request) => request.headers.cseq(),
            Message::Response(response) => response.headers.cseq(),
        });
        cseq.is_some_and(|cseq| cseq.method.name() == "OPTIONS")
            || self.label().ends_with("keep-alive")
    }
}

impl fmt::Display for CapturedDatagram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dropped = if self.dropped { "  (dropped)" } else { "" };
        f.write_str(&row(self.at, self.handset, format_args!("{}{dropped}", self.label())))
    }
}

/// A row of the ladder, in the column of its handset.
pub(crate) fn row(at: Duration, handset: usize, text: impl fmt::Display) -> String {
    format!("{:9.3} {}{handset}| {text}", at.as_secs_f64(), " ".repeat(12 * handset.min(8)))
}

fn with_service(start: impl fmt::Display, headers: &Headers) -> String {
    let service = headers.extension().service().map(|service: Service| service.name(Dialect::Epoc));
    match service.or(headers.control_order().map(|order| order.name())) {
        Some(service) => format!("{start} {service}"),
        None => start.to_string(),
    }
}
