//! The record of what crossed the network, drawn as the standard draws its figures.

use std::{fmt, time::Duration};

use epoc_engine::io::Socket;
use epoc_wire::{
    Dialect,
    floor::{FloorMessage, FloorPacket, FloorProtocol},
    media::rtp,
    sip::{Headers, Message, Service},
};

/// Which way a datagram went.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// From the handset to the server.
    Up,
    /// From the server to the handset.
    Down,
}

/// One datagram.
#[derive(Debug, Clone)]
pub struct Line {
    /// When it was sent.
    pub at: Duration,
    /// The index of the handset at one end.
    pub handset: usize,
    /// Which end sent it.
    pub way: Way,
    /// The handset's socket.
    pub socket: Socket,
    /// What it holds.
    pub bytes: Vec<u8>,
    /// A cut or a test's filter has stopped it. Random loss comes later, and does not show here.
    pub dropped: bool,
}

impl Line {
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
        format!("{} {what}", if self.way == Way::Up { '>' } else { '<' })
    }

    /// Its SIP message, if it is one.
    pub fn sip(&self) -> Option<Message> {
        Message::parse(&self.bytes).ok().filter(|_| self.socket == Socket::Sip)
    }

    /// Its first floor message, if it has one.
    pub fn floor(&self) -> Option<FloorMessage> {
        self.floor_packet().map(|packet| packet.message)
    }

    /// That message with what it carries besides, in whichever protocol.
    pub fn floor_packet(&self) -> Option<FloorPacket> {
        let packet = FloorProtocol::ALL.iter().find_map(|it| it.decode(&self.bytes).next()?.ok());
        packet.filter(|_| matches!(self.socket, Socket::Floor(_)))
    }

    /// Its packet of voice, if it is one.
    pub fn voice(&self) -> Option<rtp::Packet<'_>> {
        let packet = rtp::Packet::parse(&self.bytes).filter(|packet| !packet.payload.is_empty());
        packet.filter(|_| matches!(self.socket, Socket::Rtp(_)))
    }

    /// Whether it only keeps a path open or checks one.
    pub fn is_background(&self) -> bool {
        let cseq = self.sip().and_then(|message| match message {
            Message::Request(request) => request.headers.cseq(),
            Message::Response(response) => response.headers.cseq(),
        });
        cseq.is_some_and(|cseq| cseq.method.name() == "OPTIONS")
            || self.label().ends_with("keep-alive")
    }
}

impl fmt::Display for Line {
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
