//! The tables of clause 8: each set's messages, and its fields with their ids and codings.

use super::values::{
    Coding, List, Location, Octet, Padded, Rest, SelfDelimited, Short, SsrcList, Subchannel, Text,
    TooLong, TrackInfo,
};
use crate::{cursor::Cursor, media::Bytes};

/// The messages of one set.
pub(super) trait Kind: Copy + 'static {
    type Field: Field;
    const NAME: &[u8; 4];
    const ALL: &[Self];

    fn subtype(self) -> u8;
    fn allows_ack(self) -> bool;
    /// The ids of the message's mandatory fields.
    fn required_fields(self) -> &'static [u8];
}

/// The fields of one set.
pub(super) trait Field: Sized {
    fn id(&self) -> u8;
    /// `None` if the value is faulty.
    fn read(id: u8, value: &[u8]) -> Option<Self>;
    fn write_value(&self, out: &mut Bytes) -> Result<(), TooLong>;
}

macro_rules! messages {
    ($(#[$doc:meta])* $kind:ident named $name:literal with $field:ident {
        $($(#[$about:meta])* $message:ident = $subtype:literal, ack: $ack:literal, required: $required:expr;)*
    }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum $kind { $($(#[$about])* $message = $subtype,)* }

        impl Kind for $kind {
            type Field = $field;
            const NAME: &[u8; 4] = $name;
            const ALL: &[Self] = &[$(Self::$message),*];

            fn subtype(self) -> u8 {
                self as u8
            }

            fn allows_ack(self) -> bool {
                match self { $(Self::$message => $ack,)* }
            }

            fn required_fields(self) -> &'static [u8] {
                match self { $(Self::$message => &$required,)* }
            }
        }
    };
}

macro_rules! fields {
    ($(#[$doc:meta])* $field:ident {
        $($(#[$about:meta])* $id:literal => $name:ident($($part:ident: $coding:ty),+);)*
    }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum $field {
            $($(#[$about])* $name($(<$coding as Coding>::Value),+),)*
            /// An id that the table does not have, and its value.
            Unknown(u8, Vec<u8>),
        }

        impl Field for $field {
            fn id(&self) -> u8 {
                match self { $(Self::$name(..) => $id,)* Self::Unknown(id, _) => *id }
            }

            fn read(id: u8, value: &[u8]) -> Option<Self> {
                let mut value = Cursor(value);
                let field = match id {
                    $($id => Self::$name($(<$coding>::read(&mut value)?),+),)*
                    _ => Self::Unknown(id, Rest::read(&mut value)?),
                };
                value.0.is_empty().then_some(field)
            }

            fn write_value(&self, out: &mut Bytes) -> Result<(), TooLong> {
                match self {
                    $(Self::$name($($part),+) => { $(<$coding>::write($part, out)?;)+ })*
                    Self::Unknown(_, value) => Rest::write(value, out)?,
                }
                Ok(())
            }
        }
    };
}

messages! {
    /// The floor control messages (table 8.2.2.1-1).
    Mcpt named b"MCPT" with McptField {
        /// 8.2.4.
        Request = 0, ack: false, required: [];
        /// 8.2.5.
        Granted = 1, ack: true, required: [];
        /// 8.2.9.
        Taken = 2, ack: true, required: [];
        /// 8.2.6.
        Deny = 3, ack: true, required: [];
        /// 8.2.7.
        Release = 4, ack: true, required: [];
        /// 8.2.8.
        Idle = 5, ack: true, required: [];
        /// 8.2.10. Even without its cause, it must stop the talker.
        Revoke = 6, ack: false, required: [];
        /// 8.2.11.
        QueuePositionRequest = 8, ack: false, required: [];
        /// 8.2.12.
        QueuePositionInfo = 9, ack: true, required: [3];
        /// 8.2.13.
        Ack = 10, ack: false, required: [12];
        /// 8.2.16.
        UnicastMediaFlowControl = 11, ack: true, required: [24];
        /// 8.2.15.
        QueuedFloorRequests = 14, ack: true, required: [21];
        /// 8.2.14.
        ReleaseMultiTalker = 15, ack: false, required: [6];
    }
}

fields! {
    /// The floor control fields (table 8.2.3.1-2).
    McptField {
        /// From 0, the default, to 255, the highest.
        0 => Priority(level: Padded<Octet, 1>);
        /// The talk time in seconds.
        1 => Duration(seconds: Short);
        /// A cause, and a phrase that may be empty.
        2 => RejectCause(cause: Short, phrase: Text<true>);
        /// A position (254 not queued, 255 undisclosed) and a priority.
        3 => QueueInfo(position: Octet, priority: Octet);
        /// The talker's URI.
        4 => GrantedParty(uri: Text);
        /// 1 if the receiver may ask for the floor, 0 if not.
        5 => PermissionToRequest(permitted: Short);
        /// A user's URI.
        6 => UserId(uri: Text);
        /// The number of queued requests.
        7 => QueueSize(size: Short);
        /// All copies of one Taken or Idle have the same number.
        8 => SequenceNumber(number: Short);
        /// The URI of a queued user.
        9 => QueuedUserId(uri: Text);
        /// 0 a participant; 1 the participating, 2 the controlling, 3 the non-controlling function.
        10 => Source(source: Short);
        /// The route that the message has taken.
        11 => TrackInfo(track: SelfDelimited<TrackInfo>);
        /// The acknowledged subtype, including its Ack bit.
        12 => MessageType(subtype: Padded<Octet, 1>);
        /// The bits of [`FloorIndicator`](crate::floor::FloorIndicator).
        13 => FloorIndicator(bits: Short);
        /// A participant's SSRC.
        14 => Ssrc(ssrc: Padded<SelfDelimited<u32>, 2>);
        /// The URIs of all talkers.
        15 => GrantedUsers(uris: List<SelfDelimited<String>>);
        /// Their SSRCs, in the same order.
        16 => Ssrcs(ssrcs: SsrcList);
        /// The URI of the role in which a user talks.
        17 => FunctionalAlias(uri: Text);
        /// The aliases of all talkers.
        18 => FunctionalAliases(uris: List<SelfDelimited<String>>);
        /// Where a user is.
        19 => Location(location: SelfDelimited<Location>);
        /// The locations of all talkers.
        20 => Locations(locations: List<SelfDelimited<Location>>);
        /// 0 a cancel request, 1 its result, 2 the notification to the queued users.
        21 => QueuedRequestsPurpose(purpose: Short);
        /// The URIs of queued users.
        22 => QueuedUsers(uris: List<SelfDelimited<String>>);
        /// The values of [`CancelResult`](crate::floor::CancelResult).
        23 => QueuedRequestsResult(result: Short);
        /// 0x80 resumes unicast media, 0 stops it.
        24 => MediaFlow(bits: Padded<Octet, 1>);
    }
}

messages! {
    /// The messages of a pre-established session (table 8.3.2-1).
    Mcpc named b"MCPC" with McpcField {
        /// 8.3.4.
        Connect = 0, ack: true, required: [1];
        /// 8.3.5.
        Disconnect = 1, ack: true, required: [1];
        /// 8.3.6.
        Acknowledge = 2, ack: false, required: [6];
    }
}

fields! {
    /// The fields of a pre-established session (table 8.3.3.1-2).
    McpcField {
        /// The numbers of the audio and the floor control `m=` lines; the latter is 0 if unused.
        0 => MediaStreams(audio: Octet, control: Octet);
        /// A type (0 none, 1 private, 3 prearranged, 4 chat) and the session's URI.
        1 => SessionIdentity(kind: Octet, uri: Text);
        /// The text of a SIP `Warning`.
        2 => WarningText(text: Text<true>);
        /// The group's URI.
        3 => GroupIdentity(uri: Text);
        /// 0 unconfirmed, 1 confirmed.
        4 => AnswerState(state: Short);
        /// The caller's URI.
        5 => InvitingUser(uri: Text);
        /// The answer to a Connect or Disconnect (8.3.3.8).
        6 => ReasonCode(code: Short);
        /// Why the call has ended (8.3.3.11).
        7 => ReasonCause(cause: Short);
        /// A MIKEY-SAKKE I_MESSAGE.
        192 => PckIMessage(message: Rest);
    }
}

messages! {
    /// The MBMS subchannel control messages (table 8.4.2-1).
    Mcmc named b"MCMC" with McmcField {
        /// 8.4.4.
        MapGroupToBearer = 0, ack: false, required: [0, 1, 2];
        /// 8.4.5.
        UnmapGroupToBearer = 1, ack: false, required: [2];
        /// 8.4.6.
        ApplicationPaging = 2, ack: false, required: [2];
        /// 8.4.7. Each TMGI after the first is an alternative.
        BearerAnnouncement = 3, ack: false, required: [1];
    }
}

fields! {
    /// The MBMS subchannel control fields (table 8.4.3.1-2).
    McmcField {
        /// Where the group's media and floor control are sent.
        0 => Subchannel(subchannel: SelfDelimited<Subchannel>);
        /// The contents of a temporary mobile group identity of TS 24.008.
        1 => Tmgi(identity: Rest);
        /// The group's URI.
        2 => GroupId(uri: Text);
        /// 0 inactive, 1 active.
        3 => MonitoringState(state: Octet);
    }
}

messages! {
    /// The MBMS notifications (table 8.5.2-1).
    Mcnc named b"MCNC" with McncField {
        /// 8.5.4.
        GroupDynamicDataNotify = 0, ack: false, required: [];
    }
}

fields! {
    /// The fields of MBMS notifications (table 8.5.3.1-1).
    McncField {
        /// 0 emergency, 1 in peril.
        0 => Status(status: Short);
        /// The URI of the user who changed it.
        1 => StatusChangingUser(uri: Text);
        /// 1 if the group has a call, else 0.
        2 => GroupCallOngoing(ongoing: Octet);
        /// The table gives this id to the broadcast alias, and 8.5.4 to the group's URI as well.
        /// Only their order in table 8.5.4-1 tells them apart: the group comes first.
        3 => GroupOrBroadcastAlias(uri: Text);
        /// The URI of the regroup alias.
        4 => RegroupAlias(uri: Text);
    }
}
