//! A leg's SDP, and the media and floor control that it sets up.

use std::{net::SocketAddr, time::Duration};

use epoc_wire::{
    CallKind,
    floor::{FloorIndicator, FloorPriority},
    media::sdp::{self, Direction, FloorOptions, Local, SdpError, Session},
    sip::Request,
};

use super::CellularLeg;
use crate::{
    bearer::CallNotice,
    cellular::{agent::Agent, floor::Terms, media::Media},
    context::Context,
    event::{Bearer, Network, Part},
    io::{Route, Socket},
};

/// Media that overtakes the answer is kept: three seconds of it.
const MAX_EARLY: usize = 160;

impl CellularLeg {
    /// Works out our side of an INVITE or re-INVITE: the agreed session, unless we must make the offer.
    pub(in crate::cellular) fn negotiate(
        &self,
        cx: &Context,
        agent: &Agent,
        route: Route,
        invite: &Request,
    ) -> Result<(Option<Session>, Vec<u8>), SdpError> {
        let local = self.local(cx, agent, route);
        if invite.body.trim_ascii().is_empty() {
            return Ok((None, self.offer(&local)));
        }
        sdp::answer(&local, &invite.body).map(|(session, answer)| (Some(session), answer))
    }

    pub(in crate::cellular) fn handle_datagram(
        &mut self,
        cx: &mut Context,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        match &mut self.media {
            Some(media) => media.handle_datagram(cx, &mut self.leg, socket, from, bytes),
            None if self.early.len() < MAX_EARLY => self.early.push((socket, from, bytes.into())),
            None => cx.drop_datagram("too much media before the answer"),
        }
    }

    pub(in crate::cellular) fn want_floor(&mut self, cx: &mut Context, wants: bool) {
        let Some(media) = &mut self.media else { return self.wants_floor = wants };
        if wants {
            media.introduce(cx);
            media.floor.request(cx.now);
        } else {
            media.floor.release(cx.now);
        }
        media.flush(cx);
    }

    pub(in crate::cellular) fn send_voice(
        &mut self,
        cx: &mut Context,
        frame: &crate::voice::Frame,
    ) {
        let is_ambient = self.leg.info.kind == CallKind::Ambient;
        if let Some(media) = self.media.as_mut().filter(|media| is_ambient || media.floor.is_ours())
        {
            media.send_voice(cx, frame);
        }
    }

    pub(super) fn offer(&self, local: &Local<'_>) -> Vec<u8> {
        self.media.as_ref().map_or_else(|| sdp::offer(local), |it| it.session.offer_again(local))
    }

    pub(super) fn read_answer(
        &self,
        cx: &mut Context,
        agent: &Agent,
        answer: &[u8],
    ) -> Option<Session> {
        let local = self.local(cx, agent, agent.route?);
        let session = match &self.media {
            Some(media) => media.session.read_answer(&local, answer),
            None => sdp::read_answer(&local, answer),
        };
        session.inspect_err(|error| cx.report(Part::Call, error.to_string())).ok()
    }

    pub(super) fn connect(&mut self, cx: &mut Context, agent: &Agent, session: Session) {
        let Some(route) = agent.route else { return };
        let interop = &cx.settings.interop;
        let wanted =
            if session.may_send { self.floor_priority(cx) } else { FloorPriority::LISTEN_ONLY };
        let FloorOptions { max_priority, queuing, .. } = session.floor_options;
        let priority = wanted.min(max_priority.unwrap_or(wanted));
        let terms = Terms {
            number: cx.settings.number,
            ssrc: self
                .media
                .as_ref()
                .map_or_else(|| cx.rng.u32(..u32::MAX), |m| m.floor.terms.ssrc),
            priority,
            // Which level is enough for that, only the server knows.
            preempts: wanted == FloorPriority::PREEMPTIVE && priority > FloorPriority::NORMAL,
            queuing,
            indicator: FloorIndicator::of(self.leg.info.kind, queuing),
            talk_time: self.parameters.speak_time,
            first_retry: (2 * agent.round_trip())
                .max(Duration::from_millis(100))
                .min(interop.floor_retry),
            retry: interop.floor_retry,
        };
        self.leg.format = Some(session.format.clone());
        cx.notify(Bearer::Cellular, CallNotice::Connected);
        match &mut self.media {
            Some(media) => {
                media.session = session;
                media.floor.set_terms(cx.now, terms);
                media.flush(cx);
                media.open_ports(cx);
            }
            None => {
                self.media = Some(Media::new(cx, self.port_pair, route.server.ip(), session, terms))
            }
        }
    }

    /// Starts floor control where the INVITE, its answer and the media that overtook it have left off.
    pub(super) fn begin_floor(&mut self, cx: &mut Context, granted: bool) {
        let Some(media) = &mut self.media else { return };
        let asked = std::mem::take(&mut self.parameters.requests_floor);
        let wants = std::mem::take(&mut self.wants_floor);
        media.introduce(cx);
        if asked || granted {
            media.floor.await_grant(cx.now);
        }
        for (socket, from, bytes) in std::mem::take(&mut self.early) {
            media.handle_datagram(cx, &mut self.leg, socket, from, &bytes);
        }
        match (wants, asked, granted) {
            (true, _, true) => media.floor.accept_grant(cx.now),
            (true, false, false) => media.floor.request(cx.now),
            (false, true, _) | (false, _, true) => media.floor.release(cx.now),
            _ => {}
        }
        media.flush(cx);
    }

    pub(super) fn local<'a>(&self, cx: &'a Context, agent: &Agent, route: Route) -> Local<'a> {
        let audio_port = route.rtp_ports[self.port_pair as usize];
        let is_ambient = self.leg.info.kind == CallKind::Ambient;
        let priority = self.floor_priority(cx);
        Local {
            ip: route.local.ip(),
            peer: route.server.ip(),
            audio_port,
            floor_port: audio_port.wrapping_add(1),
            session_id: self.origin.0,
            session_version: self.origin.1,
            formats: &cx.settings.codecs,
            direction: if is_ambient { Direction::SendOnly } else { Direction::SendReceive },
            floor_protocol: cx.settings.floor_protocol,
            floor_options: FloorOptions {
                queuing: cx.settings.interop.floor_queueing,
                max_priority: Some(priority).filter(|&level| level != FloorPriority::NORMAL),
                accepts_grant: self.parameters.requests_floor,
                ..FloorOptions::default()
            },
            network_type: agent.network.and_then(network_type),
        }
    }

    /// Whoever raises an urgent call may take the floor in it; those who are called may not.
    fn floor_priority(&self, cx: &Context) -> FloorPriority {
        let raised_it = matches!(self.parameters.kind, CallKind::Emergency | CallKind::Preemptive)
            && self.leg.info.caller.is_none();
        match raised_it {
            true => FloorPriority::PREEMPTIVE,
            false => FloorPriority::from_level(cx.settings.interop.floor_priority.into()),
        }
    }
}

fn network_type(network: Network) -> Option<&'static str> {
    match network {
        Network::None => None,
        Network::Mobile2G => Some("2G"),
        Network::Mobile3G => Some("3G"),
        Network::Mobile4G => Some("4G"),
        Network::Mobile5G => Some("5G"),
        Network::Wifi => Some("WIFI"),
    }
}
