//! MCPT: floor messages in the fields of 3GPP TS 24.380, 8.2.

use super::{
    AckReason, Acknowledged, CancelResult, Coordinates, DenyReason, FloorHolder, FloorIndicator,
    FloorMessage, FloorPacket, FloorPriority, MalformedFloorPacket, RevokeReason, TalkTime,
    TalkerInfo,
};
use crate::{
    mcptt::{self, Location, Mcpt, McptField as Field, Message, Packet},
    media::Bytes,
};

const NOT_QUEUED: u8 = 254;
const UNDISCLOSED: u8 = 255;
const OTHER_REASON: u8 = 255;
/// The longest reason phrase, in bytes, that fits in a field after the cause.
const MAX_PHRASE: usize = 253;

const CANCEL_REQUEST: u16 = 0;
const CANCEL_RESULT: u16 = 1;
const CANCEL_NOTIFICATION: u16 = 2;

const PARTICIPANT: u16 = 0;
const CONTROLLING_FUNCTION: u16 = 2;
const ACK_WANTED: u8 = 0x10;
/// Each message that can be acknowledged, its MCPT type, and the Source of its Ack.
const ACKS: [(Acknowledged, Mcpt, u16); 8] = [
    (Acknowledged::Granted, Mcpt::Granted, PARTICIPANT),
    (Acknowledged::Taken, Mcpt::Taken, PARTICIPANT),
    (Acknowledged::Deny, Mcpt::Deny, PARTICIPANT),
    (Acknowledged::Release, Mcpt::Release, CONTROLLING_FUNCTION),
    (Acknowledged::Idle, Mcpt::Idle, PARTICIPANT),
    (Acknowledged::QueueStatus, Mcpt::QueuePositionInfo, PARTICIPANT),
    (Acknowledged::CancelResultOrNotification, Mcpt::QueuedFloorRequests, PARTICIPANT),
    (Acknowledged::CancelRequest, Mcpt::QueuedFloorRequests, CONTROLLING_FUNCTION),
];

/// The value of the first field of this kind.
macro_rules! find {
    ($fields:expr, $kind:ident) => {
        find!($fields, Field::$kind(value) => value.to_owned())
    };
    ($fields:expr, $pattern:pat => $value:expr) => {
        $fields.iter().find_map(|field| if let $pattern = field { Some($value) } else { None })
    };
}

/// A field that is too long to be written is left out.
pub(super) fn encode(packet: &FloorPacket) -> Option<Bytes> {
    let FloorPacket { ssrc, ack_wanted, indicator, sequence, .. } = *packet;
    let (kind, mut fields) = to_fields(&packet.message)?;
    if matches!(kind, Mcpt::Taken | Mcpt::Idle) {
        fields.extend(sequence.map(Field::SequenceNumber));
    }
    let without_indicator = [Mcpt::Ack, Mcpt::QueuePositionRequest, Mcpt::QueuedFloorRequests];
    if indicator != FloorIndicator::default() && !without_indicator.contains(&kind) {
        fields.push(Field::FloorIndicator(indicator.0));
    }
    fields.retain(Field::fits);
    // These two go last, because tshark 4.0 gets their length wrong and misreads what follows.
    fields.sort_by_key(|field| matches!(field, Field::Ssrcs(_) | Field::Locations(_)));
    Packet { ssrc, ack_wanted, message: Message::Mcpt(kind, fields) }.encode().ok()
}

pub(super) fn decode(
    datagram: &[u8],
) -> impl Iterator<Item = Result<FloorPacket, MalformedFloorPacket>> {
    let read = |Packet { ssrc, ack_wanted, message }| {
        let Message::Mcpt(kind, fields) = message else { return None };
        let indicator = FloorIndicator(find!(fields, FloorIndicator).unwrap_or_default());
        let (message, sequence) = (from_fields(kind, &fields)?, find!(fields, SequenceNumber));
        Some(FloorPacket { ssrc, message, ack_wanted, indicator, sequence })
    };
    mcptt::decode(datagram).filter_map(move |packet| packet.map(read).transpose())
}

fn to_fields(message: &FloorMessage) -> Option<(Mcpt, Vec<Field>)> {
    let purpose = Field::QueuedRequestsPurpose;
    let listed = |users: &[String]| (!users.is_empty()).then(|| Field::QueuedUsers(users.to_vec()));
    Some(match message {
        FloorMessage::Request { priority, talker_info, .. } => {
            let priority = priority.map(|priority| Field::Priority(priority.mcpt_level()));
            (Mcpt::Request, priority.into_iter().chain(talker_info_fields(talker_info)).collect())
        }
        FloorMessage::Granted { talk_time, .. } => {
            (Mcpt::Granted, Vec::from_iter(talk_time.seconds().map(Field::Duration)))
        }
        FloorMessage::Taken { talker, everyone, may_request, .. } => {
            (Mcpt::Taken, taken_fields(talker, everyone, *may_request))
        }
        FloorMessage::Finished { uri } => {
            (Mcpt::ReleaseMultiTalker, vec![Field::UserId(uri.clone())])
        }
        FloorMessage::Deny { reason, phrase } => {
            let phrase = &phrase[..phrase.floor_char_boundary(MAX_PHRASE)];
            (Mcpt::Deny, vec![Field::RejectCause(reason.0.into(), phrase.into())])
        }
        FloorMessage::Release { .. } => (Mcpt::Release, Vec::new()),
        FloorMessage::Idle => (Mcpt::Idle, Vec::new()),
        FloorMessage::Revoke { reason, .. } => {
            (Mcpt::Revoke, vec![Field::RejectCause(reason.0, String::new())])
        }
        FloorMessage::Ack { of, .. } => {
            let (_, kind, source) = ACKS.into_iter().find(|(known, ..)| known == of)?;
            (Mcpt::Ack, vec![Field::Source(source), Field::MessageType(kind as u8 | ACK_WANTED)])
        }
        FloorMessage::QueueStatusRequest => (Mcpt::QueuePositionRequest, Vec::new()),
        FloorMessage::QueueStatus { priority, position } => {
            let position = match u8::try_from(*position) {
                Ok(0) => NOT_QUEUED,
                Ok(position @ ..NOT_QUEUED) => position,
                _ => UNDISCLOSED,
            };
            (Mcpt::QueuePositionInfo, vec![Field::QueueInfo(position, priority.mcpt_level())])
        }
        FloorMessage::CancelRequest { users } => {
            // A list that is too long must not be omitted: that would cancel every user's request.
            let users = listed(users).map_or(Some(None), |it| it.fits().then_some(Some(it)))?;
            let fields = users.into_iter().chain([purpose(CANCEL_REQUEST)]);
            (Mcpt::QueuedFloorRequests, fields.collect())
        }
        FloorMessage::CancelResult(result) => {
            let fields = vec![purpose(CANCEL_RESULT), Field::QueuedRequestsResult(result.0)];
            (Mcpt::QueuedFloorRequests, fields)
        }
        FloorMessage::Cancelled => (Mcpt::QueuedFloorRequests, vec![purpose(CANCEL_NOTIFICATION)]),
        FloorMessage::Connect(_) | FloorMessage::Disconnect => return None,
    })
}

fn talker_info_fields(TalkerInfo { alias, location }: &TalkerInfo) -> impl Iterator<Item = Field> {
    let location = location.map(|at| Field::Location(Location::Coordinates(at)));
    alias.clone().map(Field::FunctionalAlias).into_iter().chain(location)
}

fn taken_fields(talker: &FloorHolder, everyone: &[FloorHolder], may_request: bool) -> Vec<Field> {
    let mut fields = vec![
        Field::GrantedParty(talker.uri.clone()),
        Field::PermissionToRequest(may_request.into()),
    ];
    fields.extend(talker_info_fields(&talker.talker_info));
    let users = Field::GrantedUsers(everyone.iter().map(|it| it.uri.clone()).collect());
    if everyone.is_empty() || !users.fits() {
        fields.extend(talker.ssrc.map(Field::Ssrc));
        return fields;
    }
    fields.push(users);
    fields.extend(everyone.iter().map(|it| it.ssrc).collect::<Option<_>>().map(Field::Ssrcs));
    let talker_infos = || everyone.iter().map(|it| &it.talker_info);
    if talker_infos().any(|it| it.alias.is_some()) {
        let aliases = talker_infos().map(|it| it.alias.clone().unwrap_or_default());
        fields.push(Field::FunctionalAliases(aliases.collect()));
    }
    if talker_infos().any(|it| it.location.is_some()) {
        let location = |it: &TalkerInfo| it.location.map(Location::Coordinates);
        let locations = talker_infos().map(|it| location(it).unwrap_or(Location::NotProvided));
        fields.push(Field::Locations(locations.collect()));
    }
    fields
}

/// `None` for a message that does not affect the floor.
fn from_fields(kind: Mcpt, fields: &[Field]) -> Option<FloorMessage> {
    let rejection = find!(fields, Field::RejectCause(cause, phrase) => (*cause, phrase.clone()));
    let (cause, phrase) = rejection.unwrap_or((OTHER_REASON.into(), String::new()));
    Some(match kind {
        Mcpt::Request => FloorMessage::Request {
            priority: find!(fields, Priority).map(FloorPriority::from_mcpt_level),
            timestamp: None,
            talker_info: talker_info(fields),
        },
        Mcpt::Granted => FloorMessage::Granted {
            talk_time: TalkTime::from_seconds(find!(fields, Duration)),
            participants: None,
        },
        Mcpt::Taken => taken_from_fields(fields),
        Mcpt::ReleaseMultiTalker => FloorMessage::Finished { uri: find!(fields, UserId)? },
        Mcpt::Deny => {
            let reason = DenyReason(cause.try_into().unwrap_or(OTHER_REASON));
            FloorMessage::Deny { reason, phrase }
        }
        Mcpt::Release => FloorMessage::Release { last_sequence: None },
        Mcpt::Idle => FloorMessage::Idle,
        Mcpt::Revoke => FloorMessage::Revoke { reason: RevokeReason(cause), retry_after: None },
        Mcpt::Ack => {
            let subtype = find!(fields, MessageType)? & !ACK_WANTED;
            let is_from_server = find!(fields, Source).is_some_and(|it| it != PARTICIPANT);
            let acks = ACKS.into_iter().filter(|(_, kind, _)| *kind as u8 == subtype);
            let (of, ..) = acks.max_by_key(|(.., by)| (*by != PARTICIPANT) == is_from_server)?;
            FloorMessage::Ack { of, reason: AckReason::ACCEPTED }
        }
        Mcpt::QueuePositionRequest => FloorMessage::QueueStatusRequest,
        Mcpt::QueuePositionInfo => {
            let (position, level) = find!(fields, Field::QueueInfo(at, level) => (*at, *level))?;
            let position = match position {
                NOT_QUEUED => 0,
                UNDISCLOSED => u16::MAX,
                // Clause 8 does not say whether queue positions count from 0 or from 1.
                position => position.max(1).into(),
            };
            FloorMessage::QueueStatus { priority: FloorPriority::from_mcpt_level(level), position }
        }
        Mcpt::QueuedFloorRequests => match find!(fields, QueuedRequestsPurpose)? {
            CANCEL_REQUEST => FloorMessage::CancelRequest {
                users: find!(fields, QueuedUsers).unwrap_or_default(),
            },
            CANCEL_RESULT => {
                FloorMessage::CancelResult(CancelResult(find!(fields, QueuedRequestsResult)?))
            }
            CANCEL_NOTIFICATION => FloorMessage::Cancelled,
            _ => return None,
        },
        Mcpt::UnicastMediaFlowControl => return None,
    })
}

fn talker_info(fields: &[Field]) -> TalkerInfo {
    TalkerInfo {
        alias: find!(fields, FunctionalAlias).filter(|alias| !alias.is_empty()),
        location: find!(fields, Field::Location(Location::Coordinates(at)) => *at),
    }
}

fn taken_from_fields(fields: &[Field]) -> FloorMessage {
    let mut talker = FloorHolder {
        ssrc: find!(fields, Ssrc),
        uri: find!(fields, GrantedParty).unwrap_or_default(),
        name: None,
        talker_info: talker_info(fields),
    };
    let users = find!(fields, GrantedUsers).unwrap_or_default();
    let locations = find!(fields, Locations).unwrap_or_default();
    if users.is_empty() {
        // The list then holds several kinds of location for the one talker (8.2.3.22).
        let listed = locations.iter().find_map(coordinates);
        talker.talker_info.location = talker.talker_info.location.or(listed);
    }
    let count = users.len();
    let ssrcs = one_per_user(find!(fields, Ssrcs), count);
    let aliases = one_per_user(find!(fields, FunctionalAliases), count);
    let locations = one_per_user(Some(locations), count);
    let listed = |(at, uri): (usize, String)| {
        let known = if uri == talker.uri { talker.clone() } else { FloorHolder::default() };
        let alias = aliases.get(at).filter(|alias| !alias.is_empty()).cloned();
        let talker_info = TalkerInfo {
            alias: alias.or(known.talker_info.alias),
            location: locations.get(at).and_then(coordinates).or(known.talker_info.location),
        };
        FloorHolder { ssrc: ssrcs.get(at).copied().or(known.ssrc), uri, name: None, talker_info }
    };
    let everyone: Vec<_> = users.into_iter().enumerate().map(listed).collect();
    let talker = everyone.iter().find(|it| it.uri == talker.uri).cloned().unwrap_or(talker);
    let may_request = find!(fields, PermissionToRequest) != Some(0);
    FloorMessage::Taken { talker, everyone, participants: None, may_request }
}

/// The list if it has one entry for each user. Otherwise it cannot be matched to them, and is ignored.
fn one_per_user<T>(list: Option<Vec<T>>, users: usize) -> Vec<T> {
    list.filter(|list| list.len() == users).unwrap_or_default()
}

fn coordinates(location: &Location) -> Option<Coordinates> {
    if let Location::Coordinates(coordinates) = location { Some(*coordinates) } else { None }
}
