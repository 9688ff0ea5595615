//! A call's two media ports: RTP, RTCP reports, floor control, and keeping both open through a NAT.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use epoc_wire::{
    floor::{Coordinates, FloorMessage, TalkerInfo},
    media::{
        rtcp::{self, ReceptionStatistics, Report, SenderInfo},
        rtp,
        sdp::Session,
    },
};

use super::{
    floor::{Floor, FloorConfig, Unanswered},
    reports::ReportMonitor,
    sources::Sources,
};
use crate::{
    context::Context,
    event::Bearer,
    evidence::{MediaPaths, Reporting},
    io::{PortPair, Socket},
    notice::{CallNotice, Notice},
    session::Leg,
    timer::{Timer, TimerTable},
    voice::{BurstId, Frame, Packet},
};

/// RFC 3550's minimum interval between reports. It is also far shorter than any NAT's timeout.
const REPORT_PERIOD: Duration = Duration::from_secs(5);
/// The first reports open the NAT. They follow each other quickly, since we hear nothing if they are lost.
const FIRST_REPORT_GAPS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(300), Duration::from_millis(1000)];
/// If our voice goes unreported for this long and a round trip, the server may have lost us or the call.
const REPAIR_AFTER: Duration = Duration::from_millis(800);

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
    /// The packets and octets of voice sent in all, and whether any were sent since the last report.
    sent: (u32, u32, bool),
    reception: ReceptionStatistics,
    sources: Sources,
    report_at: Instant,
    /// The reports sent since the ports were last opened.
    reports: usize,
    monitor: ReportMonitor,
    /// The start of the last wait for a report that has led to a repair.
    repaired: Option<Instant>,
}

impl Media {
    pub(super) fn new(
        cx: &mut Context,
        port_pair: PortPair,
        server: IpAddr,
        session: Session,
        config: FloorConfig,
        reporting: Reporting,
    ) -> Self {
        let mut media = Self {
            reception: ReceptionStatistics::new(session.format.clock_rate),
            sources: Sources::default(),
            session,
            floor: Floor::new(config),
            port_pair,
            server,
            sequence: cx.rng.u16(..),
            clock: (cx.now, cx.rng.u32(..)),
            last_frame: None,
            sent: (0, 0, false),
            report_at: cx.now,
            reports: 0,
            monitor: ReportMonitor::new(cx.now, reporting),
            repaired: None,
        };
        media.open_ports(cx);
        media
    }

    /// Opens both ports through a NAT (RFC 6263), at the start and whenever an address has changed.
    pub(super) fn open_ports(&mut self, cx: &mut Context) {
        self.reports = 0;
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
            return cx.drop_datagram("media from an unknown address");
        }
        if rtp::is_rtcp(bytes) {
            self.handle_control(cx, bytes);
        } else if let Some(packet) = rtp::Packet::parse(bytes) {
            let is_from_named_port = from.port() == named.port();
            let is_stray = !is_from_named_port && !self.sources.is_trusted(packet.ssrc);
            if !is_stray
                && !packet.payload.is_empty()
                && self.session.switch_codec(packet.payload_type)
            {
                self.reception = ReceptionStatistics::new(self.session.format.clock_rate);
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
        let (ssrc, payload_type) = (self.floor.config.ssrc, self.session.send_type);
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
        if self.floor.is_ours() && self.monitor.handle_frame(cx.now, sequence, frame) {
            self.probe(cx);
        }
    }

    pub(super) fn paths(&self) -> MediaPaths {
        let round_trip = self.floor.config.round_trip;
        MediaPaths {
            floor_awaited: self.floor.awaited_since(),
            report_awaited: self.monitor.awaited_since(round_trip),
            reporting: self.monitor.reporting,
            round_trip,
        }
    }

    /// Reports once each time that floor messages or voice have gone unanswered for long.
    pub(super) fn take_unanswered(&mut self, now: Instant) -> Option<Unanswered> {
        let MediaPaths { report_awaited, round_trip, .. } = self.paths();
        let overdue = report_awaited.filter(|&since| since + round_trip + REPAIR_AFTER <= now);
        if overdue.is_some() && std::mem::replace(&mut self.repaired, overdue) != overdue {
            return Some(Unanswered::Many);
        }
        self.floor.take_unanswered()
    }

    pub(super) fn timers(&self, table: &mut TimerTable) {
        table.set(Timer::RtcpReport, self.report_at);
        table.set(Timer::ReportProbe, self.next_probe());
        self.floor.timers(table);
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        self.floor.handle_timeout(cx.now);
        self.flush(cx);
        if self.report_at <= cx.now {
            self.report(cx);
        }
        if cx.is_due(self.next_probe()) {
            // With no more voice, only a later packet makes the server count the last ones as lost.
            if self.monitor.is_finished() && self.monitor.reporting == Reporting::Prompt {
                self.send_keep_alive(cx);
            }
            self.probe(cx);
        }
    }

    /// Sets the alias and position that our next Request carries.
    pub(super) fn update_talker_info(&mut self, cx: &Context) {
        let talker_info = || TalkerInfo {
            alias: cx.settings.functional_alias.clone(),
            location: cx.position_for_listeners().as_ref().map(Coordinates::of),
        };
        let carries_talker_info = self.session.floor_protocol.carries_talker_info();
        self.floor.talker_info = carries_talker_info.then(talker_info).unwrap_or_default();
    }

    /// Sends the floor participant's messages, and passes on its notices.
    pub(super) fn flush(&mut self, cx: &mut Context) {
        while let Some(packet) = self.floor.messages.pop_front() {
            if let Some(bytes) = self.session.floor_protocol.encode(&packet) {
                cx.transmit(Socket::Floor(self.port_pair), self.session.floor, bytes);
            }
        }
        while let Some(notice) = self.floor.notices.pop_front() {
            cx.notify(Bearer::Cellular, notice);
        }
        if !self.floor.is_ours() && self.monitor.finish() {
            self.probe(cx);
            self.pass_on_receipt(cx);
        }
    }

    fn handle_control(&mut self, cx: &mut Context, bytes: &[u8]) {
        let is_alone = self.session.floor_protocol.decode(bytes).next().is_none();
        for report in rtcp::reports(bytes) {
            self.reception.handle_report(cx.now, &report);
            let ours = (self.floor.config.ssrc, self.sequence);
            self.monitor.handle_report(cx.now, &report, ours, is_alone);
            self.pass_on_receipt(cx);
        }
        for packet in self.session.floor_protocol.decode(bytes) {
            match packet {
                Ok(packet) => {
                    if let FloorMessage::Taken { talker, everyone, .. } = &packet.message {
                        let named = everyone.iter().chain([talker]).filter_map(|it| it.ssrc);
                        named.for_each(|ssrc| self.sources.trust(ssrc));
                    }
                    self.monitor.handle_floor_message(cx.now);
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
        if ssrc == self.floor.config.ssrc && self.floor.is_ours() {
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

    fn pass_on_receipt(&mut self, cx: &mut Context) {
        if let Some(receipt) = self.monitor.take_receipt() {
            cx.notify(Bearer::Cellular, Notice::Receipt(receipt));
        }
    }

    fn next_probe(&self) -> Option<Instant> {
        self.monitor.next_probe(self.floor.config.round_trip)
    }

    /// Sends a sender report, which some servers answer.
    fn probe(&mut self, cx: &mut Context) {
        self.send_rtcp(cx, true);
        self.monitor.handle_probe_sent(cx.now);
    }

    fn report(&mut self, cx: &mut Context) {
        let has_sent = std::mem::take(&mut self.sent.2);
        let is_talking = has_sent && cx.now < self.clock.0 + REPORT_PERIOD / 10;
        if !is_talking {
            self.send_keep_alive(cx);
        }
        self.send_rtcp(cx, has_sent);
        let wait = FIRST_REPORT_GAPS.get(self.reports).copied();
        self.reports += 1;
        self.report_at = cx.now + wait.unwrap_or_else(|| cx.jittered(REPORT_PERIOD * 3 / 2));
    }

    fn send_keep_alive(&mut self, cx: &mut Context) {
        if !self.session.rtp.ip().is_unspecified() {
            let (ssrc, rtp_time) = (self.floor.config.ssrc, self.timestamp(cx.now));
            let keep_alive = rtp::Packet::keep_alive(ssrc, self.next_sequence(), rtp_time);
            cx.transmit(Socket::Rtp(self.port_pair), self.session.rtp, keep_alive.write());
        }
    }

    fn send_rtcp(&mut self, cx: &mut Context, is_sender: bool) {
        let (ntp_time, rtp_time) = (rtcp::ntp_time(cx.wall_time()), self.timestamp(cx.now));
        let (packets, octets, _) = self.sent;
        let sender = is_sender.then_some(SenderInfo { ntp_time, rtp_time, packets, octets });
        let block = self.reception.report_block(cx.now);
        let bytes =
            Report::new(self.floor.config.ssrc, sender, block).write(cx.settings.number.as_str());
        for to in self.report_addresses() {
            cx.transmit(Socket::Floor(self.port_pair), to, bytes.clone());
        }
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
