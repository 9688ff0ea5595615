//! Floor messages to and from a terminal, in the protocol that SDP negotiated.

use std::time::{Duration, Instant};

use epoc_wire::{
    Number,
    floor::{
        Acknowledged, CancelResult, FloorHolder, FloorIndicator, FloorMessage, FloorPacket,
        TalkTime,
    },
};

use super::{Cellular, routes::Port};
use crate::network::{Leg, Network, Notice};

impl Cellular {
    pub(super) fn handle_floor_packet(
        &mut self,
        net: &mut Network,
        now: Instant,
        leg: Leg,
        packet: FloorPacket,
    ) {
        if let Some(ack) = packet.acknowledgement() {
            self.send_floor(net, leg, ack);
        }
        match packet.message {
            FloorMessage::Request { talker_info, .. } => {
                let may_queue = self.sdp_session(leg).is_some_and(|it| it.floor_options.queuing);
                net.set_talker_info(now, leg, talker_info);
                net.request_floor(now, leg, may_queue);
            }
            FloorMessage::Release { last_sequence } => net.release_floor(now, leg, last_sequence),
            FloorMessage::QueueStatusRequest => net.send_queue_position(leg),
            FloorMessage::Ack { of: Acknowledged::Granted, .. } => net.confirm_grant(leg),
            FloorMessage::CancelRequest { users } => {
                let known: Vec<_> =
                    users.iter().filter_map(|uri| FloorHolder::new(uri, None).number()).collect();
                let result = match known.is_empty() && !users.is_empty() {
                    true => CancelResult::NONE_QUEUED,
                    false => net.cancel_requests(leg, &known),
                };
                self.send_floor(net, leg, FloorMessage::CancelResult(result));
            }
            _ => {}
        }
    }

    pub(super) fn send_floor_notice(&mut self, net: &Network, leg: Leg, notice: Notice) {
        let talker = |(user, ssrc): (Number, u32)| FloorHolder {
            name: net.name(user),
            talker_info: net.call(leg.group).map(|it| it.talker_info(user)).unwrap_or_default(),
            ..FloorHolder::new(self.uri(user).to_string(), Some(ssrc))
        };
        let message = match notice {
            Notice::Granted { talk_time } => {
                let seconds = Duration::from_secs((talk_time.as_secs_f64().round() as u64).max(1));
                FloorMessage::Granted { talk_time: TalkTime::Limited(seconds), participants: None }
            }
            Notice::Denied(reason) => FloorMessage::Deny { reason, phrase: String::new() },
            Notice::Queued { priority, position } => {
                FloorMessage::QueueStatus { priority, position }
            }
            Notice::Cancelled => FloorMessage::Cancelled,
            Notice::Revoked(reason) => FloorMessage::Revoke { reason, retry_after: None },
            Notice::Taken { talker: user, ssrc } => FloorMessage::taken(talker((user, ssrc))),
            Notice::Talkers(talkers) => {
                let everyone: Vec<_> = talkers.into_iter().map(talker).collect();
                let talker = everyone.last().cloned().unwrap_or_default();
                FloorMessage::Taken { talker, everyone, participants: None, may_request: true }
            }
            Notice::Finished(user) => FloorMessage::Finished { uri: self.uri(user).to_string() },
            Notice::Idle => FloorMessage::Idle,
            Notice::Invited | Notice::Upgraded | Notice::Ended(_) | Notice::Voice(_) => return,
        };
        self.send_floor(net, leg, message);
    }

    fn send_floor(&mut self, net: &Network, leg: Leg, message: FloorMessage) {
        let media = self.terminals.get_mut(&leg.user).and_then(|terminal| terminal.media.as_mut());
        let Some(media) = media.filter(|media| media.leg == leg) else { return };
        let kind = net.call(leg.group).map(|call| call.kind).unwrap_or_default();
        let mut packet = FloorPacket::new(self.ssrc, message);
        packet.ack_wanted = matches!(packet.message, FloorMessage::Granted { .. });
        packet.indicator = FloorIndicator::of(kind, media.sdp_session.floor_options.queuing);
        if net.cx.scenario.max_talkers > 1 {
            packet.indicator = packet.indicator | FloorIndicator::MULTI_TALKER;
        }
        if matches!(packet.message, FloorMessage::Taken { .. } | FloorMessage::Idle) {
            media.sequence = media.sequence.wrapping_add(1);
            packet.sequence = Some(media.sequence);
        }
        if let Some(bytes) = media.sdp_session.floor_protocol.encode(&packet) {
            self.send(net, leg.user, Port::Floor, &bytes);
        }
    }
}
