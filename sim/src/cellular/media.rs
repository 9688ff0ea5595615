//! Voice and floor control on the wire (9.2.5).

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use epoc_wire::{
    Number,
    floor::{FloorHolder, FloorProtocol},
    media::{
        Bytes,
        rtcp::{self, Reception},
        rtp,
        sdp::Session,
    },
};
use rtcp_types::{Compound, SdesItem};

use super::{
    Cellular, Timer, is_cut,
    routes::{Port, Sighting},
};
use crate::{
    Datagram,
    network::{Leg, Network, Notice, Packet},
};

/// How long voice is held for a terminal that may be moving to another dialog, or is behind a NAT.
const LATCH_TIME: Duration = Duration::from_secs(2);

/// The call that a terminal's voice and floor ports serve.
#[derive(Debug)]
pub(super) struct Media {
    pub(super) leg: Leg,
    pub(super) session: Session,
    /// Counts the Takens and Idles.
    pub(super) sequence: u16,
    /// Whether the call has been told that voice gets through.
    connected: bool,
    reception: Reception,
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
        let sighting = Sighting { port: Port::Voice, from, ssrc, name: None };
        let Some(media) = self.sender(net, now, sighting) else { return };
        media.reception.handle_packet(now, &packet);
        if media.session.receive_types.contains(&payload_type) && !payload.is_empty() {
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
        let is_sound = FloorProtocol::ALL.iter().all(|it| it.decode(bytes).all(|it| it.is_ok()));
        let (true, &[_, _, _, _, a, b, c, d, ..]) = (is_sound, bytes) else {
            return net.cx.log.counters.malformed += 1;
        };
        let ssrc = u32::from_be_bytes([a, b, c, d]);
        let sighting = Sighting { port: Port::Floor, from, ssrc, name: canonical_name(bytes) };
        let own_ssrc = self.ssrc;
        let Some(media) = self.sender(net, now, sighting) else { return };
        let (leg, protocol) = (media.leg, media.session.floor_protocol);
        // Each sender report is answered, so that a talker can tell what has got through.
        if let Some(report) = rtcp::reports(bytes).find(|report| report.sender.is_some()) {
            media.reception.handle_report(now, &report);
            let answer = rtcp::Report::new(own_ssrc, None, media.reception.report_block(now));
            self.send(net, leg.user, Port::Floor, &answer.write(leg.group.as_str()));
        }
        // Ambient listening has no floor control.
        for packet in protocol.decode(bytes).flatten().filter(|_| leg.group != leg.user) {
            self.handle_floor_packet(net, now, leg, packet);
        }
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
                self.end_conversations(net, now, leg.user, Some(cause), |it| it.leg == leg);
            }
            Notice::Voice(packet) => self.send_voice(net, leg, &packet),
            news => self.tell_floor_news(net, leg, news),
        }
    }

    /// The terminal's conversations have changed: its ports now serve the current one.
    pub(super) fn update_media(&mut self, net: &mut Network, now: Instant, user: Number) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let signalling = terminal.addresses.last().filter(|_| !terminal.conversations.is_empty());
        let Some(signalling) = signalling.map(SocketAddr::ip) else {
            terminal.media = None;
            for timer in [Timer::Latch, Timer::Spare, Timer::Reinvite] {
                self.timers.stop(timer(user));
            }
            return self.routes.forget(user);
        };
        // If INVITEs crossed, the terminal may leave one dialog before we hear of the other.
        let conversations = &terminal.conversations;
        terminal.media.take_if(|media| conversations.iter().all(|it| it.leg != media.leg));
        let current = terminal.current().and_then(|it| Some((it.leg, it.agreed.clone()?.1)));
        if let Some((leg, session)) = current {
            net.set_format(now, leg, session.format.clone());
            net.set_mixing(leg, session.floor_protocol.can_share_floor());
            match terminal.media.as_mut().filter(|media| media.leg == leg) {
                Some(media) => media.session = session,
                None => {
                    let reception = Reception::new(session.format.clock_rate);
                    terminal.media =
                        Some(Media { leg, session, sequence: 0, connected: false, reception });
                    self.timers.set(Timer::Latch(user), now + LATCH_TIME);
                }
            }
        }
        let before = self.routes.destination(user, Port::Floor);
        let media = terminal.media.as_ref();
        self.routes.open(user, signalling, media.map(|it| [it.session.rtp, it.session.floor]));
        if before != self.routes.destination(user, Port::Floor)
            && let Some(media) = media.filter(|media| media.connected)
        {
            net.tell_again(now, media.leg);
        }
        self.connect(net, now, user);
        self.explain_strays(net, now);
    }

    /// Keeps the leg's voice back until it is clear where it should go.
    pub(super) fn hold_voice(&mut self, net: &mut Network, now: Instant, leg: Leg) {
        let media = self.terminals.get_mut(&leg.user).and_then(|terminal| terminal.media.as_mut());
        if let Some(media) = media.filter(|media| media.leg == leg) {
            media.connected = false;
            self.timers.set(Timer::Latch(leg.user), now + LATCH_TIME);
            net.hold(now, leg);
        }
    }

    /// Lets voice flow to the terminal, if it is ready for it.
    pub(super) fn connect(&mut self, net: &mut Network, now: Instant, user: Number) {
        let Some(terminal) = self.terminals.get_mut(&user) else { return };
        let is_acknowledged = terminal.current().is_some_and(|it| it.unacknowledged.is_none());
        let Some(media) = terminal.media.as_mut().filter(|media| !media.connected) else { return };
        let is_moving =
            terminal.conversations.iter().any(|it| it.leg == media.leg && it.agreed.is_none());
        let is_awaited = (is_moving || self.routes.is_hidden(user))
            && self.timers.get(Timer::Latch(user)).is_some();
        if (is_acknowledged || self.routes.is_heard(user)) && !is_awaited {
            media.connected = true;
            self.timers.stop(Timer::Latch(user));
            net.connect(now, media.leg);
        }
    }

    /// The call of whoever sent a packet.
    fn sender(
        &mut self,
        net: &mut Network,
        now: Instant,
        sighting: Sighting,
    ) -> Option<&mut Media> {
        let Some(user) = self.routes.identify(&sighting) else {
            net.cx.log.counters.stray += 1;
            self.routes.note_stray(sighting);
            return None;
        };
        if is_cut(net, user) {
            return None;
        }
        if self.latch(net, now, user, &sighting) {
            self.explain_strays(net, now);
        }
        self.terminals.get_mut(&user)?.media.as_mut()
    }

    /// True if the terminal's packets now go somewhere else.
    fn latch(
        &mut self,
        net: &mut Network,
        now: Instant,
        user: Number,
        sighting: &Sighting,
    ) -> bool {
        let has_moved = self.routes.latch(user, sighting);
        let media = self.terminals.get(&user).and_then(|terminal| terminal.media.as_ref());
        if let Some(media) = media.filter(|_| has_moved && sighting.port == Port::Floor) {
            net.tell_again(now, media.leg);
        }
        self.connect(net, now, user);
        has_moved
    }

    fn explain_strays(&mut self, net: &mut Network, now: Instant) {
        while let Some((user, sighting)) = self.routes.explain_stray() {
            if !is_cut(net, user) {
                self.latch(net, now, user, &sighting);
            }
        }
    }

    pub(super) fn session(&self, leg: Leg) -> Option<&Session> {
        let media = self.terminals.get(&leg.user)?.media.as_ref();
        media.filter(|media| media.leg == leg).map(|media| &media.session)
    }

    fn send_voice(&mut self, net: &Network, leg: Leg, packet: &Packet) {
        if let Some(session) = self.session(leg).filter(|session| session.may_send) {
            let &Packet { ssrc, sequence, timestamp, marker, ref payload } = packet;
            let payload_type = session.send_type;
            let packet = rtp::Packet { marker, payload_type, sequence, timestamp, ssrc, payload };
            self.send(net, leg.user, Port::Voice, &packet.write());
        }
    }

    pub(super) fn send(&mut self, net: &Network, user: Number, port: Port, bytes: &[u8]) {
        if let Some(to) = self.routes.destination(user, port).filter(|_| !is_cut(net, user)) {
            let from = if port == Port::Voice { self.addresses.rtp } else { self.addresses.floor };
            self.transmits.push_back(Datagram { from, to, bytes: bytes.to_vec() });
        }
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
