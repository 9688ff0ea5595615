//! TBCP: floor messages as RTCP APP packets named `PoC1` (OMA PoC 1.0).

use std::time::Duration;

use super::{
    AckReason, Acknowledged, Connect, DenyReason, FloorHolder, FloorMessage, FloorPacket,
    FloorPriority, MalformedFloorPacket, RevokeReason, TalkTime, message::whole_seconds,
};
use crate::{
    cursor::Cursor,
    media::{Bytes, rtcp},
    text::from_utf8_field,
};

const NAME: &[u8; 4] = b"PoC1";

const REQUEST: u8 = 0;
const GRANTED: u8 = 1;
const TAKEN: u8 = 2;
const DENY: u8 = 3;
const RELEASE: u8 = 4;
const IDLE: u8 = 5;
const REVOKE: u8 = 6;
const ACK: u8 = 7;
const QUEUE_STATUS_REQUEST: u8 = 8;
const QUEUE_STATUS: u8 = 9;
const DISCONNECT: u8 = 11;
const CONNECT: u8 = 15;
const TAKEN_ACK_WANTED: u8 = 18;

const ITEM_URI: u8 = 1;
const ITEM_NAME: u8 = 2;
const ITEM_PARTICIPANTS: u8 = 100;
const ITEM_TALK_TIME: u8 = 101;
const ITEM_PRIORITY: u8 = 102;
const ITEM_TIMESTAMP: u8 = 103;

const UNKNOWN_SSRC: u32 = u32::MAX;
const IGNORE_SEQUENCE: u16 = 0x8000;
const MANUAL_ANSWER_OVERRIDE: u8 = 0x80;
const FIRST_CONNECT_TEXT: u16 = 0x8000;
const ACK_REASON_BITS: u32 = 11;
const ACK_REASON_MASK: u16 = (1 << ACK_REASON_BITS) - 1;

/// A text longer than 255 bytes is truncated at a character boundary.
pub(super) fn encode(packet: &FloorPacket) -> Option<Bytes> {
    let mut body = Writer(Bytes::new());
    let subtype = match body.body(&packet.message)? {
        TAKEN if packet.ack_wanted => TAKEN_ACK_WANTED,
        subtype => subtype,
    };
    rtcp::write_app(subtype, packet.ssrc, NAME, &body.0)
}

pub(super) fn decode(
    datagram: &[u8],
) -> impl Iterator<Item = Result<FloorPacket, MalformedFloorPacket>> {
    rtcp::packets(datagram).filter_map(|packet| {
        let Some(packet) = packet else { return Some(Err(MalformedFloorPacket)) };
        let rtcp::App { subtype, ssrc, data, .. } = packet.app().filter(|app| app.name == *NAME)?;
        let message = read_body(subtype, Cursor(data)).ok_or(MalformedFloorPacket).transpose()?;
        let ack_wanted = subtype == TAKEN_ACK_WANTED;
        Some(message.map(|message| FloorPacket { ack_wanted, ..FloorPacket::new(ssrc, message) }))
    })
}

struct Writer(Bytes);

impl Writer {
    /// Writes the body, and returns its subtype; `None` if TBCP has no such message.
    fn body(&mut self, message: &FloorMessage) -> Option<u8> {
        Some(match message {
            FloorMessage::Request { priority, timestamp, .. } => {
                self.item(ITEM_PRIORITY, priority.map(|level| [0, level.level()]));
                self.item(ITEM_TIMESTAMP, timestamp.map(u64::to_be_bytes));
                REQUEST
            }
            FloorMessage::Granted { talk_time, participants } => {
                let seconds = talk_time.seconds().unwrap_or(0);
                self.item(ITEM_TALK_TIME, Some(seconds.to_be_bytes()));
                self.item(ITEM_PARTICIPANTS, participants.map(u16::to_be_bytes));
                GRANTED
            }
            FloorMessage::Taken { talker, participants, .. } => {
                self.put(&talker.ssrc.unwrap_or(UNKNOWN_SSRC).to_be_bytes());
                self.text(ITEM_URI, &talker.uri);
                if let Some(name) = &talker.name {
                    self.text(ITEM_NAME, name);
                }
                self.align();
                self.item(ITEM_PARTICIPANTS, participants.map(u16::to_be_bytes));
                TAKEN
            }
            FloorMessage::Deny { reason, phrase } => {
                self.text(reason.0, phrase);
                DENY
            }
            FloorMessage::Release { last_sequence } => {
                self.put(&last_sequence.unwrap_or(0).to_be_bytes());
                self.put(&last_sequence.map_or(IGNORE_SEQUENCE, |_| 0).to_be_bytes());
                RELEASE
            }
            FloorMessage::Idle => IDLE,
            FloorMessage::Revoke { reason, retry_after } => {
                self.put(&reason.0.to_be_bytes());
                self.put(&retry_after.map_or(0, whole_seconds).to_be_bytes());
                REVOKE
            }
            FloorMessage::Ack { of, reason } => {
                let subtype = match of {
                    Acknowledged::Taken => TAKEN_ACK_WANTED,
                    Acknowledged::Connect => CONNECT,
                    Acknowledged::Disconnect => DISCONNECT,
                    _ => return None,
                };
                let word = u16::from(subtype) << ACK_REASON_BITS | reason.0 & ACK_REASON_MASK;
                self.put(&word.to_be_bytes());
                ACK
            }
            FloorMessage::QueueStatusRequest => QUEUE_STATUS_REQUEST,
            FloorMessage::QueueStatus { priority, position } => {
                self.put(&[priority.level()]);
                self.put(&position.to_be_bytes());
                QUEUE_STATUS
            }
            FloorMessage::Connect(connect) => {
                self.connect(connect);
                CONNECT
            }
            FloorMessage::Disconnect => DISCONNECT,
            FloorMessage::Cancelled => {
                let priority = FloorPriority::LISTEN_ONLY;
                self.body(&FloorMessage::QueueStatus { priority, position: 0 })?
            }
            FloorMessage::Finished { .. }
            | FloorMessage::CancelRequest { .. }
            | FloorMessage::CancelResult(_) => return None,
        })
    }

    fn connect(&mut self, connect: &Connect) {
        let texts = [
            (ITEM_URI, &connect.inviter_uri),
            (ITEM_NAME, &connect.inviter_name),
            (ITEM_URI, &connect.session_uri),
            (ITEM_NAME, &connect.group_name),
            (ITEM_URI, &connect.group_uri),
        ];
        let present = texts.iter().enumerate().filter(|(_, (_, text))| text.is_some());
        let contents: u16 = present.map(|(index, _)| FIRST_CONNECT_TEXT >> index).sum();
        let flags = if connect.manual_answer_override { MANUAL_ANSWER_OVERRIDE } else { 0 };
        self.put(&contents.to_be_bytes());
        self.put(&[connect.session_type, flags]);
        for (kind, text) in texts {
            if let Some(text) = text {
                self.text(kind, text);
            }
        }
    }

    fn item<const N: usize>(&mut self, kind: u8, value: Option<[u8; N]>) {
        if let Some(value) = value {
            self.put(&[kind, N as u8]);
            self.put(&value);
        }
    }

    fn text(&mut self, kind: u8, text: &str) {
        let text = rtcp::item_text(text);
        self.put(&[kind, text.len() as u8]);
        self.put(text.as_bytes());
    }

    fn align(&mut self) {
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn put(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }
}

/// `None` if the body is truncated; `Some(None)` if the message type is unknown.
fn read_body(subtype: u8, mut body: Cursor<'_>) -> Option<Option<FloorMessage>> {
    Some(Some(match subtype {
        REQUEST => FloorMessage::Request {
            priority: u16_item(body, ITEM_PRIORITY).map(FloorPriority::from_level),
            timestamp: item(body, ITEM_TIMESTAMP).and_then(|value| Cursor(value).u64()),
            talker_info: Default::default(),
        },
        GRANTED => FloorMessage::Granted {
            talk_time: TalkTime::from_seconds(u16_item(body, ITEM_TALK_TIME)),
            participants: u16_item(body, ITEM_PARTICIPANTS),
        },
        TAKEN | TAKEN_ACK_WANTED => FloorMessage::Taken {
            talker: FloorHolder {
                ssrc: Some(body.u32()?).filter(|&ssrc| ssrc != UNKNOWN_SSRC),
                uri: item(body, ITEM_URI).map(from_utf8_field).unwrap_or_default(),
                name: item(body, ITEM_NAME).map(from_utf8_field),
                talker_info: Default::default(),
            },
            everyone: Vec::new(),
            participants: u16_item(body, ITEM_PARTICIPANTS),
            may_request: true,
        },
        DENY => FloorMessage::Deny {
            reason: DenyReason(body.u8()?),
            phrase: body.length_prefixed().map(from_utf8_field).unwrap_or_default(),
        },
        RELEASE => {
            let (sequence, flags) = (body.u16()?, body.u16()?);
            let last_sequence = (flags & IGNORE_SEQUENCE == 0).then_some(sequence);
            FloorMessage::Release { last_sequence }
        }
        IDLE => FloorMessage::Idle,
        // Even without its reason, a Revoke must stop the talker.
        REVOKE => FloorMessage::Revoke {
            reason: RevokeReason(body.u16().unwrap_or(0)),
            retry_after: body.u16().filter(|&s| s > 0).map(|s| Duration::from_secs(s.into())),
        },
        ACK => {
            let word = body.u16()?;
            let of = match (word >> ACK_REASON_BITS) as u8 {
                TAKEN | TAKEN_ACK_WANTED => Acknowledged::Taken,
                CONNECT => Acknowledged::Connect,
                DISCONNECT => Acknowledged::Disconnect,
                _ => return Some(None),
            };
            FloorMessage::Ack { of, reason: AckReason(word & ACK_REASON_MASK) }
        }
        QUEUE_STATUS_REQUEST => FloorMessage::QueueStatusRequest,
        QUEUE_STATUS => FloorMessage::QueueStatus {
            priority: FloorPriority::from_level(body.u8()?.into()),
            position: body.u16()?,
        },
        CONNECT => FloorMessage::Connect(Box::new(read_connect(body)?)),
        DISCONNECT => FloorMessage::Disconnect,
        _ => return Some(None),
    }))
}

fn read_connect(mut body: Cursor<'_>) -> Option<Connect> {
    let contents = body.u16()?;
    let (session_type, flags) = (body.u8()?, body.u8()?);
    let [inviter_uri, inviter_name, session_uri, group_name, group_uri] =
        std::array::from_fn(|index| {
            if contents & FIRST_CONNECT_TEXT >> index == 0 {
                return None;
            }
            let _kind = body.u8()?;
            body.length_prefixed().map(from_utf8_field)
        });
    Some(Connect {
        session_type,
        manual_answer_override: flags & MANUAL_ANSWER_OVERRIDE != 0,
        inviter_uri,
        inviter_name,
        session_uri,
        group_name,
        group_uri,
    })
}

/// The value of the first item of this kind. A zero between items is padding.
fn item(mut items: Cursor<'_>, wanted: u8) -> Option<&[u8]> {
    loop {
        let kind = items.u8()?;
        if kind != 0 {
            let value = items.length_prefixed()?;
            if kind == wanted {
                return Some(value);
            }
        }
    }
}

fn u16_item(items: Cursor<'_>, wanted: u8) -> Option<u16> {
    Cursor(item(items, wanted)?).u16()
}
