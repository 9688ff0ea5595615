//! A call's two media ports: RTP, RTCP reports, floor control, and keeping both open through a NAT.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use epoc_wire::{
    floor::{Coordinates, FloorMessage, Introduction},
    media::{
        rtcp::{self, Reception, Report, SenderInfo},
        rtp,
        sdp::Session,
    },
};

use super::{
    floor::{Floor, Terms},
    sources::Sources,
};
use crate::{
    bearer::{CallNotice, Leg, Notice},
    context::{Context, earliest},
    event::Bearer,
    io::{PortPair, Socket},
    voice::{BurstId, Frame, Packet},
};

/// RFC 3550's least interval between reports, which is also well within any NAT's memory.
const REPORT_PERIOD: Duration = Duration::from_secs(5);
/// The first openers follow each other quickly, since a listener hears nothing if they are lost.
const OPENER_GAPS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(300), Duration::from_millis(1000)];

pub(super) struct Media {
    pub(super) session: Session,
    pub(super) floor: Floor,
    port_pair: PortPair,
    server: IpAddr,
    sequence: u16,
    /// A moment, and the RTP timestamp that belongs to it.
    clock: (Instant, u32),
    /// The burst and pass of the last frame.
    last_frame: Option<(BurstId, u32)>,
    /// Packets and octets of voice in all, and whether any have gone since the last report.
    sent: (u32, u32, bool),
    reception: Reception,
    sources: Sources,
    report_at: Instant,
    openers: usize,
}

impl Media {
    pub(super) fn new(
        cx: &mut Context,
        port_pair: PortPair,
        server: IpAddr,
        session: Session,
        terms: Terms,
    ) -> Self {
        let mut media = Self {
            reception: Reception::new(session.format.clock_rate),
            sources: Sources::default(),
            session,
            floor: Floor::new(terms),
            port_pair,
            server,
            sequence: cx.rng.u16(..),
            clock: (cx.now, cx.rng.u32(..)),
            last_frame: None,
            sent: (0, 0, false),
            report_at: cx.now,
            openers: 0,
        };
        media.open_ports(cx);
        media
    }

    /// Opens both ports through a NAT (RFC 6263), at the start and whenever an address has changed.
    pub(super) fn open_ports(&mut self, cx: &mut Context) {
        self.openers = 0;
        self.report(cx);
    }

    pub(super) fn handle_datagram(
        &mut self,
        cx: &mut Context,
        leg: &mut Leg,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let named = if socket == Socket::Rtp(self.port_pair) {
            self.session.rtp
        } else {
            self.session.floor
        };
        if from.ip() != self.server && from.ip() != named.ip() {
            return cx.drop_datagram("media from a stranger");
        }
        if rtp::is_rtcp(bytes) {
            self.handle_control(cx, bytes);
        } else if let Some(packet) = rtp::Packet::parse(bytes) {
            let is_from_named_port = from.port() == named.port();
            let is_stray = !is_from_named_port && !self.sources.is_trusted(packet.ssrc);
            if !is_stray && !packet.payload.is_empty() && self.session.follow(packet.payload_type) {
                self.reception = Reception::new(self.session.format.clock_rate);
                leg.format = Some(self.session.format.clone());
                cx.notify(Bearer::Cellular, CallNotice::Connected);
            }
            self.handle_voice(cx, &packet, is_from_named_port);
        } else if !bytes.is_empty() {
            cx.drop_datagram("not RTP");
        }
        self.flush(cx);
    }

    pub(super) fn send_voice(&mut self, cx: &mut Context, frame: &Frame) {
        if !self.session.may_send {
            return;
        }
        // Within a burst the timestamps count speech, so that a shortened pause leaves no hole.
        let marker =
            self.last_frame.replace((frame.burst, frame.pass)) != Some((frame.burst, frame.pass));
        let timestamp = if marker { self.timestamp(cx.now) } else { self.clock.1 };
        self.clock = (cx.now + frame.length, timestamp.wrapping_add(self.ticks(frame.length)));
        let sequence = self.next_sequence();
        let (ssrc, payload_type) = (self.floor.terms.ssrc, self.session.send_type);
        let packet = rtp::Packet {
            marker,
            payload_type,
            sequence,
            timestamp,
            ssrc,
            payload: &frame.payload,
        };
        cx.transmit(Socket::Rtp(self.port_pair), self.session.rtp, packet.write());
        self.floor.last_sequence = Some(sequence);
        let (packets, octets, _) = self.sent;
        self.sent =
            (packets.wrapping_add(1), octets.wrapping_add(frame.payload.len() as u32), true);
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        earliest([Some(self.report_at), self.floor.poll_timeout()])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        self.floor.handle_timeout(cx.now);
        self.flush(cx);
        if self.report_at <= cx.now {
            self.report(cx);
        }
    }

    /// Settles what our next Request tells the listeners.
    pub(super) fn introduce(&mut self, cx: &Context) {
        let introduction = || Introduction {
            alias: cx.settings.functional_alias.clone(),
            location: cx.position_for_listeners().as_ref().map(Coordinates::of),
        };
        let can_introduce = self.session.floor_protocol.can_introduce();
        self.floor.introduction = can_introduce.then(introduction).unwrap_or_default();
    }

    /// Sends what the floor has to say, and passes on what it has to tell.
    pub(super) fn flush(&mut self, cx: &mut Context) {
        while let Some(packet) = self.floor.messages.pop_front() {
            if let Some(bytes) = self.session.floor_protocol.encode(&packet) {
                cx.transmit(Socket::Floor(self.port_pair), self.session.floor, bytes);
            }
        }
        while let Some(notice) = self.floor.notices.pop_front() {
            cx.notify(Bearer::Cellular, notice);
        }
    }

    fn handle_control(&mut self, cx: &mut Context, bytes: &[u8]) {
        for report in rtcp::reports(bytes) {
            self.reception.handle_report(cx.now, &report);
        }
        for packet in self.session.floor_protocol.decode(bytes) {
            match packet {
                Ok(packet) => {
                    if let FloorMessage::Taken { talker, everyone, .. } = &packet.message {
                        let named = everyone.iter().chain([talker]).filter_map(|it| it.ssrc);
                        named.for_each(|ssrc| self.sources.trust(ssrc));
                    }
                    self.floor.handle_packet(cx.now, packet);
                }
                Err(malformed) => cx.drop_datagram(malformed),
            }
        }
    }

    fn handle_voice(
        &mut self,
        cx: &mut Context,
        packet: &rtp::Packet<'_>,
        is_from_named_port: bool,
    ) {
        let rtp::Packet { marker, sequence, timestamp, ssrc, payload, payload_type } = *packet;
        // A relay may reflect our own voice while we talk.
        if ssrc == self.floor.terms.ssrc && self.floor.is_ours() {
            return;
        }
        if self.session.may_receive
            && self.session.receive_types.contains(&payload_type)
            && !payload.is_empty()
        {
            let (arrival, payload) = (cx.now, payload.into());
            let voice = Packet { arrival, ssrc, sequence, timestamp, marker, payload };
            for voice in self.sources.admit(voice, is_from_named_port).into_iter().flatten() {
                self.floor.handle_voice(cx.now);
                self.flush(cx);
                cx.notify(Bearer::Cellular, Notice::Voice(voice));
            }
        }
        if self.sources.is_trusted(ssrc) {
            self.reception.handle_packet(cx.now, packet);
        }
    }

    fn report(&mut self, cx: &mut Context) {
        let (ssrc, rtp_time) = (self.floor.terms.ssrc, self.timestamp(cx.now));
        let (packets, octets, has_sent) = self.sent;
        self.sent.2 = false;
        let is_talking = has_sent && cx.now < self.clock.0 + REPORT_PERIOD / 10;
        if !is_talking && !self.session.rtp.ip().is_unspecified() {
            let keep_alive = rtp::Packet::keep_alive(ssrc, self.next_sequence(), rtp_time);
            cx.transmit(Socket::Rtp(self.port_pair), self.session.rtp, keep_alive.write());
        }
        let ntp_time = rtcp::ntp_time(cx.wall_time());
        let sender = has_sent.then_some(SenderInfo { ntp_time, rtp_time, packets, octets });
        let report = Report::new(ssrc, sender, self.reception.report_block(cx.now));
        let bytes = report.write(cx.settings.number.as_str());
        for to in self.report_addresses() {
            cx.transmit(Socket::Floor(self.port_pair), to, bytes.clone());
        }
        let wait = OPENER_GAPS.get(self.openers).copied();
        self.openers += 1;
        self.report_at = cx.now + wait.unwrap_or_else(|| cx.jittered(REPORT_PERIOD * 3 / 2));
    }

    /// The floor port, which the report keeps open; and the RTCP port too, if SDP names one.
    fn report_addresses(&self) -> impl Iterator<Item = SocketAddr> {
        let Session { rtp, rtcp, floor, .. } = self.session;
        let is_named =
            rtcp != floor && rtcp != SocketAddr::new(rtp.ip(), rtp.port().wrapping_add(1));
        [Some(floor), is_named.then_some(rtcp)]
            .into_iter()
            .flatten()
            .filter(|to| !to.ip().is_unspecified())
    }

    fn timestamp(&self, now: Instant) -> u32 {
        self.clock.1.wrapping_add(self.ticks(now.saturating_duration_since(self.clock.0)))
    }

    fn ticks(&self, time: Duration) -> u32 {
        (time.as_micros() * u128::from(self.session.format.clock_rate) / 1_000_000) as u32
    }

    fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }
}
