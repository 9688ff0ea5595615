//! A server that the test scripts, for messages that the simulator would never send.

use std::{
    ops::{Deref, DerefMut},
    time::Duration,
};

use epoc_engine::{
    Engine,
    io::{PortPair, Socket},
};
use epoc_sim::Scenario;
use epoc_sip::Dialog;
use epoc_wire::{
    Number,
    floor::{FloorHolder, FloorMessage, FloorPacket, FloorProtocol, TalkTime},
    media::rtp,
    sip::{Message, Method, Request, Response, Uri},
};

use crate::{Direction, Setup, World, group, ms, secs, speech, user, world::SERVER};

const SDP: &str = "application/sdp";
/// The SSRC of the script's voice.
const TALKER: u32 = 0x1111;

/// A [`World`] of one handset, whose calls the simulator does not see. Its network has no delay.
pub struct Script {
    world: World,
    /// The server's side of the latest call.
    dialog: Option<Dialog>,
    /// What follows `RTP/AVP` in the server's SDP.
    pub audio: String,
    /// The server's floor protocol, which starts as the handset's.
    pub floor_protocol: FloorProtocol,
    /// The server's `a=fmtp` for the floor protocol, if not empty.
    pub floor_options: &'static str,
    rng: fastrand::Rng,
    frames: u16,
}

impl Script {
    /// A normal call's parameters.
    pub const CALL: &str = "CallType=3;PrioAttribute=0;e2ee=0;Priority=9;InactiveTime=30";

    /// A handset that has just sent its first REGISTER. The simulator answers nothing.
    pub fn switched_on(setup: Setup) -> Self {
        let mut world = World::new(Scenario::default(), 1, [setup]);
        world.filter(|datagram| datagram.direction == Direction::Down);
        world.run(ms(1));
        Self::from_world(world)
    }

    /// A handset that the simulator keeps registered.
    pub fn registered(setup: Setup) -> Self {
        let mut world = World::registered(Scenario::default(), 1, [setup]);
        world.filter(|datagram| {
            let label = datagram.label();
            datagram.direction == Direction::Down
                || label.contains("REGISTER")
                || label.contains("OPTIONS")
        });
        // The simulator would answer the check of a call with 481.
        world.deployment.set_proxy(|request| request.headers.to_tag().map(|_| 200));
        Self::from_world(world)
    }

    /// A handset in no call, with the record cleared.
    pub fn idle() -> Self {
        Self::registered(Setup::new(0))
    }

    /// A handset in an incoming call, with the record cleared.
    pub fn listening() -> Self {
        Self::idle().with_incoming_call()
    }

    /// Brings an idle handset into an incoming call, and clears the record.
    pub fn with_incoming_call(mut self) -> Self {
        assert_eq!(self.call_handset(group(), Self::CALL), 200);
        self.run(secs(1));
        self.clear();
        self
    }

    /// As [`listening`](Self::listening), but the handset has talked for a second and is still talking.
    pub fn talking() -> Self {
        Self::listening().with_floor()
    }

    /// Has a listening handset talk for a second and keep the floor, and clears the record.
    pub fn with_floor(mut self) -> Self {
        self.press();
        self.grant();
        self.run(secs(1));
        self.clear();
        self
    }

    /// Presses the talk key.
    pub fn press(&mut self) {
        self.command(0, Engine::press).expect("the press is accepted");
    }

    /// Releases the talk key.
    pub fn release(&mut self) {
        self.command(0, Engine::release).expect("the terminal is open");
    }

    /// The server's SDP.
    pub fn sdp(&self) -> String {
        let Self { audio, floor_options, .. } = self;
        let floor = self.floor_protocol.sdp_name();
        let mut sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 {SERVER}\r\ns=-\r\nc=IN IP4 {SERVER}\r\nt=0 0\r\n\
             m=audio 20000 RTP/AVP {audio}\r\nm=application 20001 udp {floor}\r\n"
        );
        if !floor_options.is_empty() {
            sdp += &format!("a=fmtp:{floor} {floor_options}\r\n");
        }
        sdp
    }

    /// Answers the handset's last request with this method.
    pub fn reply(&mut self, method: Method, status: u16, complete: impl Fn(Response) -> Response) {
        let response = self.last_request(0, method).response(status).with_to_tag("server");
        self.inject(0, Socket::Sip, &complete(response).to_bytes());
    }

    /// Answers the handset's last INVITE with a 200 that has this `Ptt-Extension`.
    pub fn accept(&mut self, extension: &str) {
        let invite = self.last_request(0, Method::Invite);
        self.accept_invite(&invite, extension);
    }

    /// As [`accept`](Self::accept), for any INVITE.
    pub fn accept_invite(&mut self, invite: &Request, extension: &str) {
        let dialog = Dialog::from_request(invite, "server");
        let response = dialog.response(invite, 200).with_contact(&uri(group()));
        let response = response.with("Ptt-Extension", extension).with_body(SDP, self.sdp());
        self.dialog = Some(dialog);
        self.inject(0, Socket::Sip, &response.to_bytes());
    }

    /// A request outside any dialog.
    pub fn request(&mut self, method: Method, from: Number) -> Request {
        let request = epoc_sip::new_request(&mut self.rng, method, uri(from), uri(user(0)));
        self.with_via(request).with_contact(&uri(from))
    }

    /// The next request in the latest call.
    pub fn request_in_call(&mut self, method: Method) -> Request {
        let request = self.dialog.as_mut().expect("there has been a call").request(method);
        self.with_via(request).with_contact(&uri(group()))
    }

    /// An INVITE to a call with these parameters.
    pub fn invite(&mut self, group: Number, parameters: &str) -> Request {
        let extension = format!("pttCall;CallerMDN={};{parameters}", user(1));
        let invite = self.request(Method::Invite, group).with("Ptt-Extension", extension);
        invite.with_body(SDP, self.sdp())
    }

    /// Sends a request, and returns the answer that comes at once.
    #[track_caller]
    pub fn send(&mut self, request: &Request) -> Response {
        let before = self.datagrams.len();
        self.inject(0, Socket::Sip, &request.to_bytes());
        let answer =
            self.datagrams.iter().skip(before).find_map(|datagram| match datagram.sip()? {
                Message::Response(response) => Some(response),
                Message::Request(_) => None,
            });
        answer.expect("the request is answered")
    }

    /// Sends an INVITE or re-INVITE, acknowledges the response, and returns the response.
    #[track_caller]
    pub fn send_and_ack(&mut self, invite: &Request) -> Response {
        let response = self.send(invite);
        if response.is_success() {
            self.dialog = Some(Dialog::from_response(invite, &response));
        }
        let ack = self.ack(invite, &response);
        self.inject(0, Socket::Sip, &ack.to_bytes());
        response
    }

    /// The ACK of `response`.
    pub fn ack(&mut self, invite: &Request, response: &Response) -> Request {
        let mut ack = Request { method: Method::Ack, body: Vec::new(), ..invite.clone() };
        ack.headers.set("CSeq", format!("{} ACK", invite.cseq()));
        ack.headers.set("To", response.headers.get("To").unwrap_or_default());
        ack.headers.remove("Ptt-Extension");
        if response.is_success() { self.with_via(ack) } else { ack }
    }

    /// Calls the handset, and returns the status of its answer.
    #[track_caller]
    pub fn call_handset(&mut self, group: Number, parameters: &str) -> u16 {
        let invite = self.invite(group, parameters);
        self.send_and_ack(&invite).status
    }

    /// Sends a floor message to the latest call.
    pub fn send_floor(&mut self, message: FloorMessage) {
        self.send_floor_with(message, |_| {});
    }

    /// As [`send_floor`](Self::send_floor), with any change to the packet's other fields.
    pub fn send_floor_with(
        &mut self,
        message: FloorMessage,
        change: impl FnOnce(&mut FloorPacket),
    ) {
        let (socket, mut packet) =
            (Socket::Floor(self.port_pair()), FloorPacket::new(0x5E5E, message));
        change(&mut packet);
        let bytes = self.floor_protocol.encode(&packet).expect("the protocol has this message");
        self.inject(0, socket, &bytes);
    }

    /// Grants the floor for 30 s.
    pub fn grant(&mut self) {
        let talk_time = TalkTime::Limited(secs(30));
        self.send_floor(FloorMessage::Granted { talk_time, participants: None });
    }

    /// Sends a Taken that names this user.
    pub fn send_taken(&mut self, by: Number) {
        self.send_floor(FloorMessage::taken(FloorHolder::new(uri(by).to_string(), Some(TALKER))));
    }

    /// Sends the next frames of [`speech`] in PCMA for this long, one every 20 ms.
    pub fn send_voice(&mut self, time: Duration) {
        let codecs = epoc_audio::Codecs::new();
        let format = codecs.offer("pcma").expect("it is built in");
        let mut encoder = codecs.encoder(&format).expect("it is built in");
        for _ in 0..time.as_millis() / speech::FRAME_TIME.as_millis() {
            let start = usize::from(self.frames) * speech::FRAME;
            let samples: Vec<_> = (start..start + speech::FRAME).map(speech::sample).collect();
            let payload = encoder.encode(&samples).expect("it is a whole frame");
            let packet = rtp::Packet {
                marker: self.frames == 0,
                payload_type: 8,
                sequence: self.frames,
                timestamp: start as u32,
                ssrc: TALKER,
                payload: &payload,
            };
            let socket = Socket::Rtp(self.port_pair());
            self.inject(0, socket, &packet.write());
            self.frames += 1;
            self.run(speech::FRAME_TIME);
        }
    }

    fn from_world(world: World) -> Self {
        let (audio, rng) = ("8".into(), fastrand::Rng::with_seed(1));
        let floor_protocol = world[0].setup.settings.floor_protocol;
        Self { world, dialog: None, audio, floor_protocol, floor_options: "", rng, frames: 0 }
    }

    fn with_via(&mut self, request: Request) -> Request {
        request.with("Via", format!("SIP/2.0/UDP {SERVER};branch=z9hG4bK{}", self.rng.u64(..)))
    }

    /// The port pair in the handset's last SDP, or that of its first call if no SDP is recorded.
    fn port_pair(&self) -> PortPair {
        let sent =
            self.datagrams.iter().rev().filter(|datagram| datagram.direction == Direction::Up);
        let mut texts = sent.map(|datagram| String::from_utf8_lossy(&datagram.bytes));
        let sdp = texts.find(|text| text.contains("m=audio"));
        if sdp.is_some_and(|sdp| sdp.contains("m=audio 4002")) { PortPair::B } else { PortPair::A }
    }
}

impl World {
    /// Sends handset 0 a request from the dispatcher, and waits up to 10 s for its final response.
    ///
    /// `headers` are whole lines, and replace the usual ones of the same name.
    pub fn send_request(
        &mut self,
        method: &str,
        headers: &[&str],
        body: &[u8],
    ) -> Option<Response> {
        let (us, unique) = (user(0), self.rng.u64(..));
        let usual = [
            format!("Via: SIP/2.0/UDP {SERVER};branch=z9hG4bK{unique}"),
            format!("From: <sip:328100@{SERVER}>;tag={unique}"),
            format!("To: <sip:{us}@{SERVER}>"),
            format!("Call-ID: {unique}"),
            format!("CSeq: 1 {method}"),
            format!("Contact: <sip:328100@{SERVER}>"),
            format!("Content-Length: {}", body.len()),
        ];
        let is_kept = |header: &&str| {
            headers.iter().all(|given| given.split(':').next() != header.split(':').next())
        };
        let block = usual.iter().map(String::as_str).filter(is_kept).chain(headers.iter().copied());
        let block: String = block.flat_map(|header| [header, "\r\n"]).collect();
        let head = format!("{method} sip:{us}@{SERVER} SIP/2.0\r\n{block}\r\n");

        let before = self.datagrams.len();
        let answer = |world: &Self| {
            let ours = world
                .datagrams
                .range(before..)
                .filter(|it| (it.handset, it.direction) == (0, Direction::Up));
            ours.into_iter().find_map(|datagram| match datagram.sip()? {
                Message::Response(response) if response.is_final() => {
                    (response.headers.cseq()?.method.name() == method).then_some(response)
                }
                _ => None,
            })
        };
        self.inject(0, Socket::Sip, &[head.as_bytes(), body].concat());
        self.run_until(secs(10), |world| answer(world).is_some());
        answer(self)
    }
}

impl Deref for Script {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl DerefMut for Script {
    fn deref_mut(&mut self) -> &mut World {
        &mut self.world
    }
}

fn uri(number: Number) -> Uri {
    Uri::new(number, &SERVER.to_string())
}
