//! A minimal cellular terminal. It accepts everything, and sends what a test tells it to.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
};

use epoc_audio::Codecs;
use epoc_sim::{Addresses, Datagram};
use epoc_sip::{Dialog, new_branch, new_request};
use epoc_wire::{
    CallKind, Number,
    floor::{FloorMessage, FloorPacket, FloorProtocol},
    media::{
        rtcp, rtp,
        sdp::{self, Direction, FloorOptions, Local},
    },
    sip::{CallParameters, Extension, Message, Method, Request, Response, Service, Uri, Via},
};

use crate::rig::{group, user};

pub(crate) struct Phone {
    pub(crate) index: usize,
    /// `private` is the address in its SDP, and `public` is the source address of its SIP. The
    /// voice and floor ports are the next two after each.
    pub(crate) private: SocketAddr,
    pub(crate) public: SocketAddr,
    /// Moves its voice and floor ports, as a terminal may for each dialog.
    pub(crate) media_offset: u16,
    /// While this is set, the phone drops all incoming SIP.
    pub(crate) drops_sip: bool,
    pub(crate) dialogs: Vec<Dialog>,
    pub(crate) requests: Vec<Request>,
    pub(crate) responses: Vec<Response>,
    pub(crate) floor: Vec<FloorMessage>,
    /// Sequence numbers and payloads.
    pub(crate) voice: Vec<(u16, Vec<u8>)>,
    pub(crate) outbox: VecDeque<Datagram>,
    invite: Option<Request>,
    random: fastrand::Rng,
}

impl Phone {
    pub(crate) fn new(index: usize) -> Self {
        let address = SocketAddr::from(([198, 51, 100, 1], 4000 + 10 * index as u16));
        Self {
            index,
            private: address,
            public: address,
            media_offset: 0,
            drops_sip: false,
            dialogs: Vec::new(),
            requests: Vec::new(),
            responses: Vec::new(),
            floor: Vec::new(),
            voice: Vec::new(),
            outbox: VecDeque::new(),
            invite: None,
            random: fastrand::Rng::with_seed(1000 + index as u64),
        }
    }

    pub(crate) fn request(&mut self, method: Method, to: Number) -> Request {
        let from = Uri::at(user(self.index), self.private);
        new_request(&mut self.random, method, from, Uri::at(to, server().sip))
    }

    pub(crate) fn send(&mut self, mut request: Request) {
        request.headers.set_via(&Via::new(self.private, &new_branch(&mut self.random)));
        self.invite = Some(request.clone()).filter(|it| it.method == Method::Invite);
        self.emit(0, server().sip, &request.to_bytes());
    }

    pub(crate) fn register(&mut self) {
        let request = self.request(Method::Register, user(self.index));
        self.send(request);
    }

    pub(crate) fn call(&mut self, kind: CallKind, requests_floor: bool) {
        let parameters = CallParameters { kind, requests_floor, ..CallParameters::default() };
        let invite = self.request(Method::Invite, group(0));
        let invite = invite.with_extension(&parameters.to_extension(Service::Call));
        self.send(invite.with_body("application/sdp", self.with_sdp(sdp::offer)));
    }

    pub(crate) fn bye(&mut self, dialog: usize, service: Service) {
        let bye = self.dialogs[dialog].request(Method::Bye);
        self.send(bye.with_extension(&Extension::new(service)));
    }

    pub(crate) fn press(&mut self) {
        self.tbcp(&FloorMessage::request());
    }

    pub(crate) fn release(&mut self, last_sequence: Option<u16>) {
        self.tbcp(&FloorMessage::Release { last_sequence });
    }

    /// Sends packet `sequence` of a burst that starts at 1. It is 20 ms of PCMA, and each byte is
    /// the sequence number.
    pub(crate) fn send_voice(&mut self, sequence: u16) {
        let packet = rtp::Packet {
            marker: sequence == 1,
            payload_type: 8,
            sequence,
            timestamp: 160 * u32::from(sequence),
            ssrc: self.index as u32,
            payload: &[sequence as u8; 160],
        };
        self.emit(1, server().rtp, &packet.write());
    }

    pub(crate) fn open_ports(&mut self, cname: &str) {
        let ssrc = self.index as u32;
        self.emit(1, server().rtp, &rtp::Packet::keep_alive(ssrc, 0, 0).write());
        self.emit(2, server().floor, &rtcp::Report::new(ssrc, None, None).write(cname));
    }

    /// The first payload byte of each received packet, which is the sender's packet number.
    pub(crate) fn packet_numbers(&self) -> Vec<u8> {
        self.voice.iter().map(|(_, payload)| payload[0]).collect()
    }

    /// Takes the floor messages received so far, each as a short text.
    pub(crate) fn floor_messages(&mut self) -> Vec<String> {
        let describe = |message| match message {
            FloorMessage::Granted { .. } => "granted".to_owned(),
            FloorMessage::Taken { talker, .. } => format!("taken {}", talker.name.unwrap()),
            FloorMessage::Deny { reason, .. } => format!("deny {}", reason.0),
            FloorMessage::Revoke { reason, .. } => format!("revoke {}", reason.0),
            FloorMessage::QueueStatus { position, .. } => format!("queued {position}"),
            other => format!("{other:?}").to_lowercase(),
        };
        self.floor.drain(..).map(describe).collect()
    }

    pub(crate) fn status(&self) -> u16 {
        self.responses.last().unwrap().status
    }

    pub(crate) fn receive(&mut self, server: &Addresses, Datagram { from, to, bytes }: &Datagram) {
        if (*to, *from) == (self.port(1), server.rtp) {
            let packet = rtp::Packet::parse(bytes).unwrap();
            self.voice.push((packet.sequence, packet.payload.to_vec()));
        } else if (*to, *from) == (self.port(2), server.floor) {
            self.floor.extend(FloorProtocol::Tbcp.decode(bytes).map(|it| it.unwrap().message));
        } else if *to == self.public && !self.drops_sip {
            match Message::parse(bytes).unwrap() {
                Message::Request(request) => self.answer(request),
                Message::Response(response) => self.handle_response(response),
            }
        }
    }

    fn answer(&mut self, request: Request) {
        let mut response = request.response(200).with_to_tag("phone");
        match request.method {
            Method::Ack => return,
            Method::Invite if request.headers.to_tag().is_some() && self.dialogs.is_empty() => {
                response.status = 481;
            }
            Method::Invite => {
                self.dialogs.push(Dialog::from_request(&request, "phone"));
                let answer = self.with_sdp(|local| sdp::answer(local, &request.body).unwrap().1);
                response = response.with_body("application/sdp", answer);
            }
            _ => {}
        }
        self.emit(0, server().sip, &response.to_bytes());
        self.requests.push(request);
    }

    fn handle_response(&mut self, response: Response) {
        if let Some(invite) = self.invite.take_if(|_| response.is_success()) {
            let mut dialog = Dialog::from_response(&invite, &response);
            let mut ack = dialog.request(Method::Ack);
            ack.set_cseq(invite.cseq());
            self.send(ack);
            self.dialogs.push(dialog);
        }
        self.responses.push(response);
    }

    fn with_sdp(&self, write: impl FnOnce(&Local<'_>) -> Vec<u8>) -> Vec<u8> {
        write(&Local {
            ip: self.private.ip(),
            peer: server().sip.ip(),
            audio_port: self.private.port() + self.media_offset + 1,
            floor_port: self.private.port() + self.media_offset + 2,
            session_id: 1,
            session_version: 1,
            formats: &[Codecs::new().offer("pcma").unwrap()],
            direction: Direction::SendReceive,
            floor_protocol: FloorProtocol::Tbcp,
            floor_options: FloorOptions { queuing: true, ..FloorOptions::default() },
            network_type: None,
        })
    }

    fn tbcp(&mut self, message: &FloorMessage) {
        let packet = FloorPacket::new(self.index as u32, message.clone());
        self.emit(2, server().floor, &FloorProtocol::Tbcp.encode(&packet).unwrap());
    }

    fn port(&self, offset: u16) -> SocketAddr {
        let moved = if offset == 0 { 0 } else { self.media_offset };
        SocketAddr::new(self.public.ip(), self.public.port() + moved + offset)
    }

    fn emit(&mut self, offset: u16, to: SocketAddr, bytes: &[u8]) {
        self.outbox.push_back(Datagram { from: self.port(offset), to, bytes: bytes.to_vec() });
    }
}

fn server() -> Addresses {
    Addresses::at(IpAddr::from([192, 0, 2, 1]))
}
