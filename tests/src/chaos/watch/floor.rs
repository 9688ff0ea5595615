//! Whether a terminal may talk, going by what it has asked and been told.

use std::{collections::BTreeMap, time::Duration};

use epoc_engine::io::PortPair;
use epoc_wire::{
    CallKind, Number,
    floor::{FloorMessage, TalkTime},
    radio::{RadioCommand, RadioEvent},
    sip::{Address, CallParameters, Headers, Message, Method, Service},
};

use crate::{ms, secs};

/// An Idle this soon after a grant may answer an earlier Release, and have been overtaken.
const OVERTAKING: Duration = ms(500);

/// The call in which a terminal has leave to talk.
#[derive(Clone, Copy)]
pub(super) struct Leave {
    pub(super) group: Number,
    pub(super) is_encrypted: bool,
    pub(super) is_ambient: bool,
}

#[derive(Default)]
pub(super) struct Floors {
    /// The latest dialog on each pair of media ports.
    port_pairs: [Option<Dialog>; 2],
    /// By Call-ID: the server's INVITEs, and whether the terminal has entered each dialog.
    known: BTreeMap<String, (Leave, bool)>,
    radio: Option<Channel>,
}

struct Dialog {
    call_id: String,
    call: Leave,
    has_asked: bool,
    has_released: bool,
    /// When the floor was granted, and until when.
    grant: Option<(Duration, Duration)>,
}

struct Channel {
    call: Leave,
    is_granted: bool,
    /// An Idle that answers one of these is about an earlier press.
    releases: u32,
}

impl Floors {
    pub(super) fn on_lane(&self, at: Duration, port_pair: PortPair) -> Option<Leave> {
        let dialog = self.port_pairs[port_pair as usize].as_ref()?;
        let is_granted = dialog.grant.is_some_and(|(_, until)| at <= until);
        (is_granted || dialog.call.is_ambient).then_some(dialog.call)
    }

    pub(super) fn on_radio(&self) -> Option<Leave> {
        self.radio.as_ref().filter(|channel| channel.is_granted).map(|channel| channel.call)
    }

    pub(super) fn is_listened_to(&self) -> bool {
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

    /// Returns true if the terminal enters a call by it.
    pub(super) fn handle_sip_out(&mut self, message: &Message) -> bool {
        let (headers, body) = match message {
            Message::Request(request) if request.method == Method::Invite => {
                if let Some(call) = call_with(request.headers.to(), &request.headers) {
                    let call = Leave { is_ambient: false, ..call };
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
            self.known.get_mut(headers.call_id()).zip(lane_in(body))
        else {
            return false;
        };
        *has_entered = true;
        self.port_pairs[port_pair as usize] = Some(Dialog {
            call_id: headers.call_id().into(),
            call: *call,
            has_asked: CallParameters::from_extension(&headers.extension()).requests_floor,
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
        let is_just_granted = dialog.grant.is_some_and(|(since, _)| at < since + OVERTAKING);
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
            (Some(dialog), FloorMessage::Request { .. }) => dialog.has_asked = true,
            (Some(dialog), FloorMessage::Release { .. }) => {
                (dialog.has_asked, dialog.has_released, dialog.grant) = (false, true, None);
            }
            _ => {}
        }
    }

    pub(super) fn handle_radio_in(&mut self, event: &RadioEvent) {
        match (event, &mut self.radio) {
            (&RadioEvent::IncomingCall { group, encrypted, .. }, _) => self.tune(group, encrypted),
            (RadioEvent::FloorGranted, Some(channel)) => channel.is_granted = true,
            (RadioEvent::FloorIdle, Some(Channel { releases: releases @ 1.., .. })) => {
                *releases -= 1
            }
            (
                RadioEvent::FloorDenied
                | RadioEvent::FloorRevoked
                | RadioEvent::FloorTaken(_)
                | RadioEvent::FloorIdle
                | RadioEvent::CallEnded(_)
                | RadioEvent::Unregistered(_)
                | RadioEvent::Signal(None)
                | RadioEvent::Ready(_),
                Some(channel),
            ) => channel.is_granted = false,
            _ => {}
        }
    }

    pub(super) fn handle_radio_out(&mut self, command: &RadioCommand) {
        match (command, &mut self.radio) {
            (&RadioCommand::Call { group, encrypted, .. }, _) => self.tune(group, encrypted),
            (RadioCommand::ReleaseFloor | RadioCommand::Leave(_), Some(channel)) => {
                (channel.is_granted, channel.releases) = (false, channel.releases + 1);
            }
            _ => {}
        }
    }

    fn tune(&mut self, group: Number, is_encrypted: bool) {
        let call = Leave { group, is_encrypted, is_ambient: false };
        self.radio = Some(Channel { call, is_granted: false, releases: 0 });
    }

    fn end(&mut self, headers: &Headers) {
        for port_pair in &mut self.port_pairs {
            port_pair.take_if(|dialog| dialog.call_id == headers.call_id());
        }
    }
}

impl Dialog {
    fn grant(&mut self, at: Duration, limit: Option<Duration>) {
        if self.has_asked {
            self.grant = Some((at, at + limit.unwrap_or(secs(60))));
        }
    }
}

fn call_with(peer: Option<Address>, headers: &Headers) -> Option<Leave> {
    let CallParameters { kind, encrypted, .. } =
        CallParameters::from_extension(&headers.extension());
    let is_ambient = kind == CallKind::Ambient;
    Some(Leave { group: peer?.number()?, is_encrypted: encrypted, is_ambient })
}

/// The ports that a handset's SDP names.
fn lane_in(sdp: &[u8]) -> Option<PortPair> {
    let (_, media) = str::from_utf8(sdp).ok()?.split_once("m=audio ")?;
    Some(if media.starts_with("4000") { PortPair::A } else { PortPair::B })
}
