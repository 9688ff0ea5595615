//! Converts the SDK's values to the types that Kotlin and Swift take, and back.

use epoc::Number;

use crate::EpocError;

/// Gives the form of a value that crosses to the host. `generated.rs` calls it for every field.
pub(crate) trait ToHost<T> {
    fn to_host(&self) -> T;
}

impl<T: ToHost<U>, U> ToHost<Option<U>> for Option<T> {
    fn to_host(&self) -> Option<U> {
        self.as_ref().map(T::to_host)
    }
}

impl<T: ToHost<U>, U> ToHost<Vec<U>> for Vec<T> {
    fn to_host(&self) -> Vec<U> {
        self.iter().map(T::to_host).collect()
    }
}

/// These cross as they are.
macro_rules! unchanged {
    ($($type:ty),*) => {$(
        impl $crate::convert::ToHost<$type> for $type {
            fn to_host(&self) -> Self {
                self.clone()
            }
        }
    )*};
}

unchanged!(bool, f32, f64, i64, String, Number);

/// No count comes near the limit of 32 bits.
macro_rules! counts {
    ($($type:ty),*) => {$(
        impl ToHost<i32> for $type {
            fn to_host(&self) -> i32 {
                count(*self)
            }
        }
    )*};
}

counts!(u8, u16, u32, u64, usize, i16, i32);

/// An id keeps all its bits.
impl ToHost<i64> for u64 {
    fn to_host(&self) -> i64 {
        self.cast_signed()
    }
}

uniffi::custom_type!(Number, String, {
    remote,
    lower: |number| number.to_string(),
    try_lift: |text| Ok(text.parse::<Number>().map_err(EpocError::invalid)?),
});

/// An enum that crosses as its name in JSON, so that it can gain variants without breaking an app.
pub(crate) trait OpenEnum: Copy + PartialEq + 'static {
    const WORDS: &[(Self, &str)];

    fn word(self) -> String {
        let found = Self::WORDS.iter().find(|(value, _)| *value == self);
        found.map_or("", |(_, word)| word).into()
    }

    fn from_word(text: &str) -> Result<Self, EpocError> {
        let found = Self::WORDS.iter().find(|(_, word)| *word == text);
        found.map(|(value, _)| *value).ok_or_else(|| {
            let words: Vec<_> = Self::WORDS.iter().map(|(_, word)| *word).collect();
            EpocError::invalid(format!("{text:.40} is not one of {}", words.join(", ")))
        })
    }
}

macro_rules! open_enum {
    ($name:ident { $($variant:ident: $word:literal,)* }) => {
        impl $crate::convert::OpenEnum for $name {
            const WORDS: &[(Self, &str)] = &[$((Self::$variant, $word)),*];
        }

        $crate::convert::unchanged!($name);

        uniffi::custom_type!($name, String, {
            remote,
            lower: |value| $crate::convert::OpenEnum::word(value),
            try_lift: |text| Ok($crate::convert::OpenEnum::from_word(&text)?),
        });
    };
}

pub(crate) use {open_enum, unchanged};

/// A count as the host takes it.
pub(crate) fn count(value: impl TryInto<i32>) -> i32 {
    value.try_into().unwrap_or(i32::MAX)
}

/// Refuses an integer from the host that does not fit its field.
pub(crate) fn narrow<T: TryFrom<i32>>(what: &str, value: i32) -> Result<T, EpocError> {
    T::try_from(value).map_err(|_| EpocError::invalid(format!("{what} cannot be {value}")))
}
