//! Tracks whether a terminal may talk, from the messages that it has sent and received.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use epoc_engine::io::PortPair;
use epoc_wire::{
    CallKind, Number,
    floor::{FloorMessage, TalkTime},
    radio::{RadioCommand, RadioEvent},
    sip::{Address, CallParameters, Headers, Message, Method, Service},
};

use crate::{ms, secs};

/// An Idle this soon after a grant may be the answer to an earlier Release, delivered out of order.
const REORDERING_WINDOW: Duration = ms(500);

/// The call in which a terminal is permitted to talk.
#[derive(Clone, Copy)]
pub(super) struct TalkPermit {
    pub(super) group: Number,
    pub(super) is_encrypted: bool,
    pub(super) is_ambient: bool,
}

#[derive(Default)]
pub(super) struct Floors {
    /// The latest dialog on each pair of media ports.
    port_pairs: [Option<Dialog>; 2],
    /// By Call-ID: the call of each INVITE, and whether the terminal has entered its dialog.
    known: BTreeMap<String, (TalkPermit, bool)>,
    radio: Option<RadioCall>,
}

struct Dialog {
    server: IpAddr,
    call_id: String,
    call: TalkPermit,
    has_requested: bool,
    has_released: bool,
    /// When the floor was granted, and until when.
    grant: Option<(Duration, Duration)>,
}

struct RadioCall {
    call: TalkPermit,
    is_granted: bool,
    /// The releases that have no answer yet. An Idle that answers one belongs to an earlier press.
    releases: u32,
}

impl Floors {
    pub(super) fn on_port_pair(&self, at: Duration, port_pair: PortPair) -> Option<TalkPermit> {
        let dialog = self.port_pairs[port_pair as usize].as_ref()?;
        let is_granted = dialog.grant.is_some_and(|(_, until)| at <= until);
        (is_granted || dialog.call.is_ambient).then_some(dialog.call)
    }

    /// Whether the port pair serves a dialog with this server.
    pub(super) fn is_with(&self, port_pair: PortPair, server: IpAddr) -> bool {
        self.port_pairs[port_pair as usize].as_ref().is_some_and(|dialog| dialog.server == server)
    }

    pub(super) fn on_radio(&self) -> Option<TalkPermit> {
        self.radio.as_ref().filter(|radio| radio.is_granted).map(|radio| radio.call)
    }

    pub(super) fn has_ambient_call(&self) -> bool {
        self.port_pairs.iter().flatten().any(|dialog| dialog.call.is_ambient)
    }

    pub(super) fn handle_sip_in(&mut self, at: Duration, message: &Message) {
        match message {
            Message::Request(request) if request.method == Method::Invite => {
                if let Some(call) = call_with(request.headers.from(), &request.headers) {
                    self.known.entry(request.headers.call_id().into()).or_insert((call, false));
                }
            }
            Message::Request(request) if request.method == Method::Bye => {
                self.end(&request.headers)
            }
            Message::Response(response) => {
                let cseq = response.headers.cseq();
                if response.is_success() && cseq.is_some_and(|it| it.method == Method::Bye) {
                    return self.end(&response.headers);
                }
                let extension = response.headers.extension();
                let is_ours = |it: &&mut Dialog| it.call_id == response.headers.call_id();
                if extension.service() == Some(Service::Accept)
                    && let Some(dialog) = self.port_pairs.iter_mut().flatten().find(is_ours)
                {
                    dialog.grant(at, CallParameters::from_extension(&extension).speak_time);
                }
            }
            Message::Request(_) => {}
        }
    }

    /// Returns true if the terminal enters a call by sending this message.
    pub(super) fn handle_sip_out(&mut self, server: IpAddr, message: &Message) -> bool {
        let (headers, body) = match message {
            Message::Request(request) if request.method == Method::Invite => {
                if let Some(call) = call_with(request.headers.to(), &request.headers) {
                    let call = TalkPermit { is_ambient: false, ..call };
                    self.known.entry(request.headers.call_id().into()).or_insert((call, false));
                }
                (&request.headers, &request.body)
            }
            Message::Request(request) if matches!(request.method, Method::Bye | Method::Cancel) => {
                // The server may refuse to end the call for everyone, and then it goes on.
                if request.headers.extension().service() != Some(Service::Release) {
                    self.end(&request.headers);
                }
                return false;
            }
            Message::Response(response) => (&response.headers, &response.body),
            Message::Request(_) => return false,
        };
        let Some(((call, has_entered @ false), port_pair)) =
            self.known.get_mut(headers.call_id()).zip(port_pair_in(body))
        else {
            return false;
        };
        *has_entered = true;
        self.port_pairs[port_pair as usize] = Some(Dialog {
            server,
            call_id: headers.call_id().into(),
            call: *call,
            has_requested: CallParameters::from_extension(&headers.extension()).requests_floor,
            has_released: false,
            grant: None,
        });
        true
    }

    pub(super) fn handle_floor_in(
        &mut self,
        at: Duration,
        port_pair: PortPair,
        message: &FloorMessage,
    ) {
        let Some(dialog) = &mut self.port_pairs[port_pair as usize] else { return };
        let is_just_granted = dialog.grant.is_some_and(|(since, _)| at < since + REORDERING_WINDOW);
        match *message {
            FloorMessage::Granted { talk_time: TalkTime::Limited(limit), .. } => {
                dialog.grant(at, Some(limit));
            }
            FloorMessage::Idle if dialog.has_released && is_just_granted => {}
            FloorMessage::Idle
            | FloorMessage::Taken { .. }
            | FloorMessage::Deny { .. }
            | FloorMessage::Revoke { .. } => dialog.grant = None,
            _ => {}
        }
    }

    pub(super) fn handle_floor_out(&mut self, port_pair: PortPair, message: &FloorMessage) {
        match (&mut self.port_pairs[port_pair as usize], message) {
            (Some(dialog), FloorMessage::Request { .. }) => dialog.has_requested = true,
            (Some(dialog), FloorMessage::Release { .. }) => {
                (dialog.has_requested, dialog.has_released, dialog.grant) = (false, true, None);
            }
            _ => {}
        }
    }

    pub(super) fn handle_radio_in(&mut self, event: &RadioEvent) {
        match (event, &mut self.radio) {
            (&RadioEvent::IncomingCall { group, encrypted, .. }, _) => {
                self.enter_radio_call(group, encrypted)
            }
            // A `FloorTaken` with no number may be about the terminal itself, and changes nothing.
            (RadioEvent::FloorGranted, Some(radio)) => radio.is_granted = true,
            (RadioEvent::FloorIdle, Some(RadioCall { releases: releases @ 1.., .. })) => {
                *releases -= 1
            }
            (
                RadioEvent::FloorDenied
                | RadioEvent::FloorRevoked
                | RadioEvent::FloorTaken(Some(_))
                | RadioEvent::FloorIdle
                | RadioEvent::CallEnded(_)
                | RadioEvent::Unregistered(_)
                | RadioEvent::Signal(None)
                | RadioEvent::Ready(_),
                Some(radio),
            ) => radio.is_granted = false,
            _ => {}
        }
    }

    pub(super) fn handle_radio_out(&mut self, command: &RadioCommand) {
        match (command, &mut self.radio) {
            (&RadioCommand::Call { group, encrypted, .. }, _) => {
                self.enter_radio_call(group, encrypted)
            }
            (RadioCommand::ReleaseFloor | RadioCommand::Leave(_), Some(radio)) => {
                (radio.is_granted, radio.releases) = (false, radio.releases + 1);
            }
            _ => {}
        }
    }

    fn enter_radio_call(&mut self, group: Number, is_encrypted: bool) {
        let call = TalkPermit { group, is_encrypted, is_ambient: false };
        self.radio = Some(RadioCall { call, is_granted: false, releases: 0 });
    }

    fn end(&mut self, headers: &Headers) {
        for port_pair in &mut self.port_pairs {
            port_pair.take_if(|dialog| dialog.call_id == headers.call_id());
        }
    }
}

impl Dialog {
    fn grant(&mut self, at: Duration, limit: Option<Duration>) {
        if self.has_requested {
            self.grant = Some((at, at + limit.unwrap_or(secs(60))));
        }
    }
}

fn call_with(peer: Option<Address>, headers: &Headers) -> Option<TalkPermit> {
    let CallParameters { kind, encrypted, .. } =
        CallParameters::from_extension(&headers.extension());
    let is_ambient = kind == CallKind::Ambient;
    Some(TalkPermit { group: peer?.number()?, is_encrypted: encrypted, is_ambient })
}

/// The port pair that a handset's SDP names.
fn port_pair_in(sdp: &[u8]) -> Option<PortPair> {
    let (_, media) = str::from_utf8(sdp).ok()?.split_once("m=audio ")?;
    Some(if media.starts_with("4000") { PortPair::A } else { PortPair::B })
}
