//! A leg's SDP, and the media and floor control that it sets up.

use std::{net::SocketAddr, time::Duration};

use epoc_wire::{
    CallKind,
    floor::{FloorIndicator, FloorPriority},
    media::sdp::{self, Direction, FloorOptions, Local, SdpError, Session},
    sip::Request,
};

use super::{
    CellularLeg, Negotiated,
    state::{LegState, Liveness, Pending},
};
use crate::{
    cellular::{agent::Agent, floor::FloorConfig, media::Media},
    context::Context,
    event::{Bearer, Network, Part},
    evidence::MediaPaths,
    io::{Route, Socket},
    notice::CallNotice,
    voice::Frame,
};

/// The most datagrams of early media that are kept until the SDP answer comes: three seconds of voice.
const MAX_EARLY: usize = 160;

impl CellularLeg {
    /// Works out our SDP for an INVITE or re-INVITE: an answer, or an offer if it has none.
    pub(in crate::cellular) fn negotiate(
        &self,
        cx: &Context,
        agent: &Agent,
        route: Route,
        invite: &Request,
    ) -> Result<Negotiated, SdpError> {
        let local = self.local(cx, agent, route);
        if invite.body.trim_ascii().is_empty() {
            return Ok(Negotiated { session: None, body: self.offer(&local) });
        }
        sdp::answer(&local, &invite.body)
            .map(|(session, body)| Negotiated { session: Some(session), body })
    }

    pub(in crate::cellular) fn handle_datagram(
        &mut self,
        cx: &mut Context,
        socket: Socket,
        from: SocketAddr,
        bytes: &[u8],
    ) {
        match &mut self.state {
            LegState::Connected { media, .. } => {
                media.handle_datagram(cx, &mut self.leg, socket, from, bytes)
            }
            LegState::Calling { pending, .. } | LegState::Negotiating { pending, .. }
                if pending.early_media.len() < MAX_EARLY =>
            {
                pending.early_media.push((socket, from, bytes.into()));
            }
            _ => cx.drop_datagram("too much media before the answer"),
        }
    }

    pub(in crate::cellular) fn want_floor(&mut self, cx: &mut Context, wants: bool) {
        let media = match &mut self.state {
            LegState::Connected { media, .. } => media,
            LegState::Calling { pending, .. } | LegState::Negotiating { pending, .. } => {
                return pending.wants_floor = wants;
            }
            LegState::New => return,
        };
        if wants {
            media.update_talker_info(cx);
            media.floor.request(cx.now);
        } else {
            media.floor.release(cx.now);
        }
        media.flush(cx);
    }

    pub(in crate::cellular) fn send_voice(&mut self, cx: &mut Context, frame: &Frame) {
        let needs_floor = self.has_floor_control();
        if let Some(media) =
            self.state.media_mut().filter(|media| !needs_floor || media.floor.is_ours())
        {
            media.send_voice(cx, frame);
        }
    }

    /// `None` until the leg is connected, and in a session with no floor control, whose voice is not followed.
    pub(in crate::cellular) fn media_paths(&self) -> Option<MediaPaths> {
        self.state.media().filter(|_| self.has_floor_control()).map(Media::paths)
    }

    pub(in crate::cellular) fn set_timing(
        &mut self,
        round_trip: Duration,
        quick_retry: Option<Duration>,
    ) {
        if let Some(Media { floor, .. }) = self.state.media_mut() {
            (floor.config.round_trip, floor.quick_retry) = (round_trip, quick_retry);
        }
    }

    pub(super) fn offer(&self, local: &Local<'_>) -> Vec<u8> {
        self.state.media().map_or_else(|| sdp::offer(local), |it| it.session.offer_again(local))
    }

    pub(super) fn read_answer(
        &self,
        cx: &mut Context,
        agent: &Agent,
        answer: &[u8],
    ) -> Option<Session> {
        let local = self.local(cx, agent, agent.route?);
        let session = match self.state.media() {
            Some(media) => media.session.read_answer(&local, answer),
            None => sdp::read_answer(&local, answer),
        };
        session.inspect_err(|error| cx.report(Part::Call, error.to_string())).ok()
    }

    /// Sets up the media, or updates it. Returns what has waited for the media.
    pub(super) fn connect(&mut self, cx: &mut Context, agent: &Agent, session: Session) -> Pending {
        let Some(route) = agent.route else { return Pending::default() };
        let interop = &cx.settings.interop;
        let wanted =
            if session.may_send { self.floor_priority(cx) } else { FloorPriority::LISTEN_ONLY };
        let FloorOptions { max_priority, queuing, .. } = session.floor_options;
        let priority = wanted.min(max_priority.unwrap_or(wanted));
        let config = FloorConfig {
            number: cx.settings.number,
            ssrc: self
                .state
                .media()
                .map_or_else(|| cx.rng.u32(..u32::MAX), |m| m.floor.config.ssrc),
            priority,
            // Only the server knows which level pre-empts, so any level above normal may.
            preempts: wanted == FloorPriority::PREEMPTIVE && priority > FloorPriority::NORMAL,
            queuing,
            indicator: FloorIndicator::of(self.leg.info.kind, queuing),
            talk_time: self.parameters.speak_time,
            first_retry: (2 * agent.round_trip())
                .max(Duration::from_millis(100))
                .min(interop.floor_retry),
            retry: interop.floor_retry,
            round_trip: agent.round_trip(),
        };
        self.leg.format = Some(session.format.clone());
        self.liveness = Liveness::Alive { at: cx.now };
        cx.notify(Bearer::Cellular, CallNotice::Connected);
        let Some(media) = self.state.media_mut() else {
            let (server, reporting) = (route.server.ip(), agent.reporting());
            let media = Media::new(cx, self.port_pair, server, session, config, reporting);
            return self.state.connect(media);
        };
        media.session = session;
        media.floor.configure(cx.now, config);
        media.flush(cx);
        media.open_ports(cx);
        Pending::default()
    }

    /// Starts floor control in the state that follows from the INVITE, its answer and the early media.
    pub(super) fn begin_floor(&mut self, cx: &mut Context, pending: Pending, granted: bool) {
        let Some(media) = self.state.media_mut() else { return };
        let asked = std::mem::take(&mut self.parameters.requests_floor);
        media.update_talker_info(cx);
        if asked || granted {
            media.floor.await_grant(cx.now);
        }
        for (socket, from, bytes) in pending.early_media {
            media.handle_datagram(cx, &mut self.leg, socket, from, &bytes);
        }
        match (pending.wants_floor, asked, granted) {
            (true, _, true) => media.floor.accept_grant(cx.now),
            (true, false, false) => media.floor.request(cx.now),
            (false, true, _) | (false, _, true) => media.floor.release(cx.now),
            _ => {}
        }
        media.flush(cx);
    }

    pub(super) fn local<'a>(&self, cx: &'a Context, agent: &Agent, route: Route) -> Local<'a> {
        let audio_port = route.rtp_ports[self.port_pair as usize];
        let receives = self.leg.info.session_kind().is_audible();
        let priority = self.floor_priority(cx);
        Local {
            ip: route.local.ip(),
            peer: route.server.ip(),
            audio_port,
            floor_port: audio_port.wrapping_add(1),
            session_id: self.origin.0,
            session_version: self.origin.1,
            formats: &cx.settings.codecs,
            direction: if receives { Direction::SendReceive } else { Direction::SendOnly },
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

    /// The caller of an urgent call may pre-empt its talker. Those who are called may not.
    fn floor_priority(&self, cx: &Context) -> FloorPriority {
        let is_caller = matches!(self.parameters.kind, CallKind::Emergency | CallKind::Preemptive)
            && self.leg.info.caller.is_none();
        match is_caller {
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
