//! Commands and events as bytes. The tags and the order of the fields are the protocol: never change them.

use std::time::{Duration, SystemTime};

use crate::{
    CallKind, Cause, Challenge, ControlOrder, Number,
    cursor::Cursor,
    directory::{Entry, GroupChange},
    location::{Position, Report},
    message::Content,
    radio::{RadioCapabilities, RadioCommand, RadioEvent, RadioFeature},
};

pub(super) trait Field: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn get(input: &mut Cursor<'_>) -> Option<Self>;
}

pub(super) fn encode(message: &impl Field) -> Vec<u8> {
    let mut out = Vec::new();
    message.put(&mut out);
    out
}

/// Bytes after the last field are ignored, so that a later edition can add fields.
pub(super) fn decode<T: Field>(message: &[u8]) -> Option<T> {
    T::get(&mut Cursor(message))
}

/// An enum is encoded as its variant's tag, then that variant's fields.
macro_rules! impl_enum {
    ($type:ty: $($tag:literal $name:ident $({ $($field:ident),* })? $(($value:ident))?,)*) => {
        impl Field for $type {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$name $({ $($field),* })? $(($value))? => {
                        out.push($tag);
                        $($($field.put(out);)*)?
                        $($value.put(out);)?
                    })*
                }
            }

            fn get(input: &mut Cursor<'_>) -> Option<Self> {
                match input.u8()? {
                    $($tag => {
                        $($(let $field = Field::get(input)?;)*)?
                        $(let $value = Field::get(input)?;)?
                        Some(Self::$name $({ $($field),* })? $(($value))?)
                    })*
                    _ => None,
                }
            }
        }
    };
}

/// A struct is encoded as its fields, in this order.
macro_rules! impl_struct {
    ($type:ty: $($field:ident),*) => {
        impl Field for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }

            fn get(input: &mut Cursor<'_>) -> Option<Self> {
                Some(Self { $($field: Field::get(input)?),* })
            }
        }
    };
}

macro_rules! big_endian {
    ($($type:ty),*) => {$(
        impl Field for $type {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend(self.to_be_bytes());
            }

            fn get(input: &mut Cursor<'_>) -> Option<Self> {
                input.array().map(Self::from_be_bytes)
            }
        }
    )*};
}

impl_enum! { RadioCommand:
    0x01 Register { number, group },
    0x02 Deregister,
    0x03 Proof(proof),
    0x04 SelectGroup(group),
    0x05 Call { group, kind, encrypted, talk },
    0x06 Hangup,
    0x07 Leave(group),
    0x08 RequestFloor,
    0x09 ReleaseFloor,
    0x0A Voice(data),
    0x0B Message { id, to, to_group, content },
    0x0C Position(report),
    0x0D ControlResult { accepted },
    0x0E Check { sent },
}

impl_enum! { RadioEvent:
    0x81 Ready(capabilities),
    0x82 Fault(reason),
    0x83 Signal(strength),
    0x84 Challenge(challenge),
    0x85 Registered { confirmation },
    0x86 Unregistered(cause),
    0x87 IncomingCall { group, kind, encrypted, caller },
    0x88 CallConnected,
    0x89 CallFailed(cause),
    0x8A CallEnded(cause),
    0x8B HangupRefused,
    0x8C FloorGranted,
    0x8D FloorDenied,
    0x8E FloorRevoked,
    0x8F FloorTaken(talker),
    0x90 FloorIdle,
    0x91 Voice { sequence, data },
    0x92 Message { from, group, content },
    0x93 MessageResult { id, delivered },
    0x94 PositionRequest,
    0x95 Regroup { replace, changes },
    0x96 Control { order, token },
    0x97 Checked { sent, received },
}

impl_enum! { CallKind: 0 Normal, 1 Emergency, 2 Preemptive, 3 Broadcast, 4 Ambient, }
impl_enum! { Content: 0 Text(text), 1 Status(code), }
impl_enum! { ControlOrder: 0 Stun, 1 Kill, 2 Revive, }
impl_enum! { GroupChange: 1 Add(entry), 2 Remove(number), 3 Rename(entry), }
impl_enum! { RadioFeature:
    0 EmergencyCall, 1 BroadcastCall, 2 TalkerIdentity, 3 Text,
    4 Status, 5 Position, 6 Regrouping, 7 RemoteControl,
}

impl_struct! { Challenge: rand, sequence, system_code }
impl_struct! { Entry: number, name }
impl_struct! { Position: lat, lon, altitude, speed, heading, accuracy }
impl_struct! { Report: position, valid, time }

big_endian!(u8, u16, i16, u32, u64, f64);

impl Field for RadioCapabilities {
    fn put(&self, out: &mut Vec<u8>) {
        self.vocoder.put(out);
        self.carries_encrypted_voice.put(out);
        self.max_text.put(out);
        self.lacks.put(out);
        if self.answers_checks {
            self.answers_checks.put(out);
        }
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        Some(Self {
            vocoder: Field::get(input)?,
            carries_encrypted_voice: Field::get(input)?,
            max_text: Field::get(input)?,
            lacks: Field::get(input)?,
            // A module that does not answer checks may leave this out.
            answers_checks: Field::get(input).unwrap_or(false),
        })
    }
}

impl Field for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        Some(input.u8()? != 0)
    }
}

impl<T: Field> Field for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        if let Some(value) = self {
            value.put(out);
        }
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        if bool::get(input)? { T::get(input).map(Some) } else { Some(None) }
    }
}

impl<T: Field> Field for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self, out);
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        (0..input.u32()?).map(|_| T::get(input)).collect()
    }
}

impl Field for String {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self.as_bytes(), out);
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        Some(Self::from_utf8_lossy(&Vec::get(input)?).into_owned())
    }
}

impl Field for Number {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self.as_str().as_bytes(), out);
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        String::get(input)?.parse().ok()
    }
}

impl Field for Cause {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(self.code());
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        input.u8().map(Self::from)
    }
}

impl Field for SystemTime {
    fn put(&self, out: &mut Vec<u8>) {
        let millis = self.duration_since(Self::UNIX_EPOCH).unwrap_or_default().as_millis();
        u64::try_from(millis).unwrap_or(u64::MAX).put(out);
    }

    fn get(input: &mut Cursor<'_>) -> Option<Self> {
        Self::UNIX_EPOCH.checked_add(Duration::from_millis(input.u64()?))
    }
}

fn put_list(items: &[impl Field], out: &mut Vec<u8>) {
    // If the count overflows, the message is too long and will be refused anyway.
    (items.len() as u32).put(out);
    items.iter().for_each(|item| item.put(out));
}
