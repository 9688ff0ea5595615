use std::fmt;

use serde::{Serialize, Serializer};

macro_rules! causes {
    ($($code:literal $name:ident $text:literal,)*) => {
        /// Why a call or a registration ended (annex C). Serialises as its code.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Cause {
            $(#[doc = concat!("`", stringify!($code), "`: ", $text, ".")] $name,)*
            /// A code that annex C reserves.
            Reserved(u8),
        }

        impl From<u8> for Cause {
            fn from(code: u8) -> Self {
                match code {
                    $($code => Self::$name,)*
                    other => Self::Reserved(other),
                }
            }
        }

        impl Cause {
            /// The code in table C.1.
            pub fn code(self) -> u8 {
                match self {
                    $(Self::$name => $code,)*
                    Self::Reserved(code) => code,
                }
            }
        }

        impl fmt::Display for Cause {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self {
                    $(Self::$name => f.write_str($text),)*
                    Self::Reserved(code) => write!(f, "reserved cause {code:#04X}"),
                }
            }
        }
    };
}

causes! {
    0x00 NormalRelease "normal release",
    0x03 NetworkFailure "network failure",
    0x04 Congestion "congestion",
    0x05 NoResources "not enough resources",
    0x06 AuthenticationRejected "authentication rejected",
    0x09 TimerExpired "a timer expired",
    0x0B IllegalUser "illegal user",
    0x0C ServiceNotSupported "the network does not support the service",
    0x0E ServiceNotSubscribed "the user does not subscribe to the service",
    0x0F CallerNotAuthorised "the caller has no permission",
    0x12 SemanticError "a message made no sense",
    0x13 InvalidMandatoryElement "a mandatory element is invalid",
    0x14 MissingElement "an element is missing",
    0x15 ConditionalElementError "a conditional element is wrong",
    0x16 WrongProtocolState "a message came in the wrong state",
    0x18 PowerOffDeregistration "de-registered at power-off",
    0x19 Deregistration "de-registered",
    0x1A RegisterAgain "de-registered, and must register again",
    0x1C NoSuchGroup "no such group",
    0x1E NoSuchCallee "no such called party",
    0x20 InvalidGroupMember "not a valid member of the group",
    0x22 CalleeSwitchedOff "the called party is switched off",
    0x23 CalleeNotResponding "the called party does not respond",
    0x24 ReleasedByUser "released by a terminal or a dispatcher",
    0x25 ForcedRelease "released by force by a dispatcher",
    0x26 AbnormalRelease "abnormal release",
    0x27 UserBusy "the user is busy",
    0x2B NoTalkPermission "no permission to talk",
    0x2F FloorReleased "the terminal released the floor",
    0x30 FloorPreempted "the floor was pre-empted",
    0x31 TalkTimeEnding "the talk time is about to end",
    0x32 GroupAlreadyStored "the terminal already has the group to add",
    0x33 GroupToDeleteUnknown "the terminal does not have the group to delete",
    0x34 GroupToModifyUnknown "the terminal does not have the group to modify",
    0x35 TooManyGroups "the terminal cannot store more groups",
    0x44 UnsupportedMedia "unsupported media type",
    0x45 CallTypeMismatch "the call type does not match",
    0xA3 NoPreemptionPermission "no permission to pre-empt",
    0xA4 CancelledByCaller "the caller gave up during set-up",
    0xA5 GroupNotMonitored "the group is not in the watch list",
    0xA8 UserBarred "the user is barred",
    0xA9 SyncPasswordWrong "wrong password when synchronising user information",
    0xAA SyncFailed "synchronising user information failed",
    0xB3 GroupNameExists "the group name already exists",
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u8(self.code())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_code_round_trips_and_annex_c_names_44_of_them() {
        assert!((0..=255).all(|code| Cause::from(code).code() == code));
        let named = (0..=255).filter(|&code| !matches!(Cause::from(code), Cause::Reserved(_)));
        assert_eq!(named.count(), 44);
        assert_eq!(Cause::from(0x25), Cause::ForcedRelease);
    }
}
