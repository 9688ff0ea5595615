//! RTP, RTCP and floor control packets (9.2.5).

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::{
    Number,
    floor::{FloorHolder, FloorProtocol},
    media::{
        Bytes,
        rtcp::{self, ReceptionStatistics},
        rtp,
        sdp::Session,
    },
};
use rtcp_types::{Compound, SdesItem};

use super::{
    Cellular, Timer, is_out_of_coverage,
    routes::{PacketSource, Port},
};
use crate::{
    Datagram, ReceiverReports,
    network::{Leg, Network, NetworkCall, Notice, Packet},
    timers::Timers,
};

/// How long voice is buffered for a terminal that may be moving to another dialog, or whose address
/// behind a NAT is not latched yet.
const LATCH_TIME: Duration = Duration::from_secs(2);

/// The call that a terminal's voice and floor ports serve.
#[derive(Debug)]
pub(super) struct Media {
    pub(super) leg: Leg,
    pub(super) sdp_session: Session,
    /// The sequence number of the Taken and Idle messages.
    pub(super) sequence: u16,
    /// Whether the call has been told that the leg can receive voice.
    connected: bool,
    reception: ReceptionStatistics,
}

impl Cellular {
    pub(crate) fn handle_rtp(
        &mut self,
        net: &mut Network,
        now: Instant,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let Some(packet) = rtp::Packet::parse(bytes) else {
            return net.cx.log.counters.malformed += u64::from(!rtp::is_rtcp(bytes));
        };
        let rtp::Packet { ssrc, sequence, timestamp, marker, payload_type, payload } = packet;
        let source = PacketSource { port: Port::Voice, from, ssrc, name: None };
        let Some(media) = self.sender(net, now, source) else { return };
        // The reports count only what is relayed, so that a talker can trust them.
        let may_talk = |call: &NetworkCall| call.talkers().any(|leg| leg == media.leg);
        if payload.is_empty() || net.call(media.leg.group).is_some_and(may_talk) {
            media.reception.handle_packet(now, &packet);
        }
        if media.sdp_session.receive_types.contains(&payload_type) && !payload.is_empty() {
            let payload = Bytes::from_slice(payload);
            net.handle_voice(now, media.leg, Packet { ssrc, sequence, timestamp, marker, payload });
        }
    }

    pub(crate) fn handle_floor(
        &mut self,
        net: &mut Network,
        now: Instant,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        let is_well_formed =
            FloorProtocol::ALL.iter().all(|it| it.decode(bytes).all(|it| it.is_ok()));
        let (true, &[_, _, _, _, a, b, c, d, ..]) = (is_well_formed, bytes) else {
            return net.cx.log.counters.malformed += 1;
        };
        let ssrc = u32::from_be_bytes([a, b, c, d]);
        let source = PacketSource { port: Port::Floor, from, ssrc, name: canonical_name(bytes) };
        let Some(media) = self.sender(net, now, source) else { return };
        let (leg, protocol) = (media.leg, media.sdp_session.floor_protocol);
        if let Some(report) = rtcp::reports(bytes).find(|report| report.sender.is_some()) {
            media.reception.handle_report(now, &report);
            if net.cx.scenario.receiver_reports == ReceiverReports::Prompt {
                self.send_report(net, now, leg.user);
            }
        }
        // Ambient listening has no floor control.
        for packet in protocol.decode(bytes).flatten().filter(|_| leg.group != leg.user) {
            self.handle_floor_packet(net, now, leg, packet);
        }
    }

    /// Tells a terminal which of its packets have arrived.
    pub(super) fn send_report(&mut self, net: &Network, now: Instant, user: Number) {
        let Some(media) = self.terminals.get_mut(&user).and_then(|it| it.media.as_mut()) else {
            return;
        };
        let report = rtcp::Report::new(self.ssrc, None, media.reception.report_block(now));
        let bytes = report.write(media.leg.group.as_str());
        self.send(net, user, Port::Floor, &bytes);
        schedule_report(&mut self.timers, net, now, user);
    }

    pub(crate) fn handle_notice(
        &mut self,
        net: &mut Network,
        now: Instant,
        leg: Leg,
        notice: Notice,
    ) {
        match notice {
            Notice::Invited if net.call(leg.group).is_some_and(|call| call.has(leg)) => {}
            Notice::Invited => self.invite(net, now, leg),
            Notice::Upgraded => self.announce_upgrade(net, now, leg),
            Notice::Ended(cause) => {
                self.end_sessions(net, now, leg.user, Some(cause), |it| it.leg == leg);
            }
            Notice::Voice(packet) => self.send_voice(net, leg, &packet),
            notice => self.send_floor_notice(net, leg, notice),
        }
    }

    /// Points the terminal's media at its current session. Call this after its sessions change.
    pub(super) fn update_media(&mut self, net: &mut Network, now: Instant, user: Number) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let signalling = terminal.addresses.last().filter(|_| !terminal.sessions.is_empty());
        let Some(signalling) = signalling.map(SocketAddr::ip) else {
            terminal.media = None;
            for timer in [Timer::Latch, Timer::Superseded, Timer::Reinvite, Timer::Report] {
                self.timers.stop(timer(user));
            }
            return self.routes.forget(user);
        };
        // After glare, the terminal may end one dialog before the other is established here.
        let sessions = &terminal.sessions;
        terminal.media.take_if(|media| sessions.iter().all(|it| it.leg != media.leg));
        let current = terminal.current().and_then(|it| Some((it.leg, it.established.clone()?.1)));
        if let Some((leg, sdp_session)) = current {
            net.set_format(now, leg, sdp_session.format.clone());
            net.set_mixing(leg, sdp_session.floor_protocol.can_share_floor());
            match terminal.media.as_mut().filter(|media| media.leg == leg) {
                Some(media) => media.sdp_session = sdp_session,
                None => {
                    let reception = ReceptionStatistics::new(sdp_session.format.clock_rate);
                    terminal.media =
                        Some(Media { leg, sdp_session, sequence: 0, connected: false, reception });
                    self.timers.set(Timer::Latch(user), now + LATCH_TIME);
                    schedule_report(&mut self.timers, net, now, user);
                }
            }
        }
        let before = self.routes.destination(user, Port::Floor);
        let media = terminal.media.as_ref();
        self.routes.open(
            user,
            signalling,
            media.map(|it| [it.sdp_session.rtp, it.sdp_session.floor]),
        );
        if before != self.routes.destination(user, Port::Floor)
            && let Some(media) = media.filter(|media| media.connected)
        {
            net.resend_floor_state(now, media.leg);
        }
        self.connect(net, now, user);
        self.retry_unidentified(net, now);
    }

    /// Buffers the leg's voice until its destination is known.
    pub(super) fn hold_voice(&mut self, net: &mut Network, now: Instant, leg: Leg) {
        let media = self.terminals.get_mut(&leg.user).and_then(|terminal| terminal.media.as_mut());
        if let Some(media) = media.filter(|media| media.leg == leg) {
            media.connected = false;
            self.timers.set(Timer::Latch(leg.user), now + LATCH_TIME);
            net.hold(now, leg);
        }
    }

    /// Starts sending voice to the terminal, if the terminal is ready.
    pub(super) fn connect(&mut self, net: &mut Network, now: Instant, user: Number) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let is_acknowledged = terminal.current().is_some_and(|it| it.unacknowledged.is_none());
        let Some(media) = terminal.media.as_mut().filter(|media| !media.connected) else { return };
        let is_moving =
            terminal.sessions.iter().any(|it| it.leg == media.leg && it.established.is_none());
        let must_wait = (is_moving || self.routes.awaits_latching(user))
            && self.timers.get(Timer::Latch(user)).is_some();
        if (is_acknowledged || self.routes.is_latched(user)) && !must_wait {
            media.connected = true;
            self.timers.stop(Timer::Latch(user));
            net.connect(now, media.leg);
        }
    }

    /// Identifies the sender of a packet, latches its address, and returns its media state.
    fn sender(
        &mut self,
        net: &mut Network,
        now: Instant,
        source: PacketSource,
    ) -> Option<&mut Media> {
        let Some(user) = self.routes.identify(&source) else {
            net.cx.log.counters.stray += 1;
            self.routes.record_unidentified(source);
            return None;
        };
        if is_out_of_coverage(net, user) {
            return None;
        }
        if self.latch(net, now, user, &source) {
            self.retry_unidentified(net, now);
        }
        self.terminals.get_mut(&user)?.media.as_mut()
    }

    /// Returns true if the destination of the terminal's packets has changed.
    fn latch(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        source: &PacketSource,
    ) -> bool {
        let has_moved = self.routes.latch(user, source);
        let media = self.terminals.get(&user).and_then(|terminal| terminal.media.as_ref());
        if let Some(media) = media.filter(|_| has_moved && source.port == Port::Floor) {
            net.resend_floor_state(now, media.leg);
        }
        self.connect(net, now, user);
        has_moved
    }

    fn retry_unidentified(&mut self, net: &mut Network, now: Instant) {
        while let Some((user, source)) = self.routes.pop_identified() {
            if !is_out_of_coverage(net, user) {
                self.latch(net, now, user, &source);
            }
        }
    }

    pub(super) fn sdp_session(&self, leg: Leg) -> Option<&Session> {
        let media = self.terminals.get(&leg.user)?.media.as_ref();
        media.filter(|media| media.leg == leg).map(|media| &media.sdp_session)
    }

    fn send_voice(&mut self, net: &Network, leg: Leg, packet: &Packet) {
        if let Some(sdp_session) = self.sdp_session(leg).filter(|sdp_session| sdp_session.may_send)
        {
            let &Packet { ssrc, sequence, timestamp, marker, ref payload } = packet;
            let payload_type = sdp_session.send_type;
            let packet = rtp::Packet { marker, payload_type, sequence, timestamp, ssrc, payload };
            self.send(net, leg.user, Port::Voice, &packet.write());
        }
    }

    pub(super) fn send(&mut self, net: &Network, user: Number, port: Port, bytes: &[u8]) {
        if let Some(to) =
            self.routes.destination(user, port).filter(|_| !is_out_of_coverage(net, user))
        {
            let from = if port == Port::Voice { self.addresses.rtp } else { self.addresses.floor };
            self.transmits.push_back(Datagram { from, to, bytes: bytes.to_vec() });
        }
    }
}

fn schedule_report(timers: &mut Timers<Timer>, net: &Network, now: Instant, user: Number) {
    if net.cx.scenario.receiver_reports == ReceiverReports::Periodic {
        timers.set(Timer::Report(user), now + net.cx.scenario.report_period);
    }
}

/// The number that an RTCP CNAME such as `32820200@host` begins with.
fn canonical_name(datagram: &[u8]) -> Option<Number> {
    Compound::parse(datagram).ok()?.find_map(|packet| {
        let rtcp_types::Packet::Sdes(description) = packet.ok()? else { return None };
        let chunk = description.chunks().next()?;
        let name = chunk.items().find(|item| item.type_() == SdesItem::CNAME)?;
        FloorHolder { uri: name.get_value_string().ok()?, ..FloorHolder::default() }.number()
    })
}
