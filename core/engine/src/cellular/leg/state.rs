//! The states of a SIP leg.

use std::{net::SocketAddr, time::Instant};

use epoc_sip::{Dialog, ServerId};
use epoc_wire::media::Bytes;

use crate::{cellular::media::Media, io::Socket};

/// A leg can end in any state, by being closed.
#[derive(Default)]
#[allow(clippy::large_enum_variant, reason = "there is one leg, and it is mostly connected")]
pub(super) enum LegState {
    /// No message has been sent for it yet.
    #[default]
    New,
    /// Our INVITE has no final response yet.
    Calling {
        call_id: String,
        pending: Pending,
    },
    /// There is a dialog, but no media. Either the ACK for `invite` must bring the SDP answer, or
    /// the answer in the 200 is being read.
    Negotiating {
        dialog: Dialog,
        invite: Option<ServerId>,
        pending: Pending,
    },
    Connected {
        dialog: Dialog,
        media: Media,
        exchange: InviteExchange,
    },
}

/// The INVITE transaction that is open in a connected leg. RFC 3261, 14.1, allows one at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum InviteExchange {
    None,
    /// Our 200 to `invite` waits for its ACK. If the 200 made the SDP offer, the ACK brings the answer.
    AwaitingAck {
        invite: ServerId,
        brings_answer: bool,
    },
    /// Our re-INVITE has no final response yet.
    ReInviting,
}

/// What is known of whether the server still has the call.
#[derive(Clone, Copy)]
pub(super) enum Liveness {
    Alive { at: Instant },
    Checking { is_retry: bool },
    Faulted { at: Instant },
}

/// What waits for the leg's media to be set up.
#[derive(Default)]
pub(super) struct Pending {
    /// The user wants the floor.
    pub(super) wants_floor: bool,
    /// Media that has overtaken the SDP answer.
    pub(super) early_media: Vec<(Socket, SocketAddr, Bytes)>,
}

impl LegState {
    pub(super) fn dialog(&self) -> Option<&Dialog> {
        match self {
            Self::Negotiating { dialog, .. } | Self::Connected { dialog, .. } => Some(dialog),
            Self::New | Self::Calling { .. } => None,
        }
    }

    pub(super) fn dialog_mut(&mut self) -> Option<&mut Dialog> {
        match self {
            Self::Negotiating { dialog, .. } | Self::Connected { dialog, .. } => Some(dialog),
            Self::New | Self::Calling { .. } => None,
        }
    }

    pub(super) fn media(&self) -> Option<&Media> {
        match self {
            Self::Connected { media, .. } => Some(media),
            _ => None,
        }
    }

    pub(super) fn media_mut(&mut self) -> Option<&mut Media> {
        match self {
            Self::Connected { media, .. } => Some(media),
            _ => None,
        }
    }

    /// `None` unless the leg is connected.
    pub(super) fn exchange(&self) -> Option<InviteExchange> {
        match self {
            Self::Connected { exchange, .. } => Some(*exchange),
            _ => None,
        }
    }

    /// The INVITE whose ACK we wait for, and whether that must bring the SDP answer.
    pub(super) fn awaited_ack(&self) -> Option<(ServerId, bool)> {
        match *self {
            Self::Negotiating { invite, .. } => invite.map(|invite| (invite, true)),
            Self::Connected {
                exchange: InviteExchange::AwaitingAck { invite, brings_answer },
                ..
            } => Some((invite, brings_answer)),
            _ => None,
        }
    }

    /// `New` or `Calling` to `Negotiating`.
    pub(super) fn establish_dialog(&mut self, dialog: Dialog) {
        let pending = match self {
            Self::Calling { pending, .. } => std::mem::take(pending),
            _ => Pending::default(),
        };
        *self = Self::Negotiating { dialog, invite: None, pending };
    }

    /// `Negotiating` to `Connected`. Returns what has waited for that.
    pub(super) fn connect(&mut self, media: Media) -> Pending {
        let (next, pending) = match std::mem::take(self) {
            Self::Negotiating { dialog, pending, .. } => {
                (Self::Connected { dialog, media, exchange: InviteExchange::None }, pending)
            }
            other => (other, Pending::default()),
        };
        *self = next;
        pending
    }

    pub(super) fn set_exchange(&mut self, next: InviteExchange) {
        match (self, next) {
            (Self::Connected { exchange, .. }, _) => *exchange = next,
            (Self::Negotiating { invite, .. }, InviteExchange::AwaitingAck { invite: id, .. }) => {
                *invite = Some(id);
            }
            _ => {}
        }
    }
}
