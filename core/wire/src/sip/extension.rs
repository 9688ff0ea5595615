use std::fmt;

use super::params::{Params, one_line, strip_prefix_in_any_case};
use crate::{Cause, Challenge, Dialect, Number};

macro_rules! services {
    ($($variant:ident $name:literal $text:literal,)*) => {
        /// The service that a `Ptt-Extension` names (annex A).
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Service {
            $(#[doc = concat!("`", $name, "`: ", $text, ".")] $variant,)*
        }

        impl Service {
            const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name on the wire.
            pub fn name(self, dialect: Dialect) -> &'static str {
                match (self, dialect) {
                    (Self::InfoUpdate, Dialect::Etoc) => "pttUserInfoUpd",
                    (Self::LocationPull, Dialect::Etoc) => "ggUpdate",
                    (Self::LocationRule, Dialect::Etoc) => "cfgUpdate",
                    $((Self::$variant, _) => $name,)*
                }
            }
        }
    };
}

// If a header names two services, the one listed first here is used.
services! {
    Accept "pttAccept" "the call is up and the floor granted (9.2.4.1)",
    Call "pttCall" "setting up a call (9.2.4.1)",
    Exit "pttExit" "leaving a call (9.2.4.3)",
    Release "pttRelease" "ending a call (9.2.4.2)",
    KickOff "pttKickOff" "de-registration, by either side (9.2.1.2)",
    Register "pttRegister" "registration (9.2.1.1)",
    Heartbeat "pttHeartBeat" "the heartbeat (9.2.2)",
    InfoUpdate "pttInfoUpd" "the user configuration has changed (9.2.3.1)",
    WorkingGroup "pttWorkGrpUpd" "the working group has changed (9.2.3.3)",
    Regroup "pttGrpInfoUpd" "dynamic regrouping (9.2.3.4)",
    Message "pttMessage" "a text or status message (9.2.6)",
    LocationPull "pttGgUpdate" "report the position once (9.2.8.2)",
    LocationRule "pttCfgUpdate" "a rule for reporting the position (9.2.8.3)",
    SystemAuth "pttSysAuth" "the system's own challenge (9.2.9)",
    Request "pttRequest" "asking for the floor, usually beside `pttCall`",
}

impl Service {
    /// What a terminal names when it de-registers.
    pub fn deregistration(dialect: Dialect) -> Self {
        match dialect {
            Dialect::Epoc => Self::KickOff,
            Dialect::Etoc => Self::Register,
        }
    }
}

/// The value of `Ptt-Extension`: a service and its parameters, whose names match in any case.
///
/// Each reader gives `None` for a parameter that is absent or cannot be read.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Extension(Params);

impl Extension {
    pub(super) const HEADER: &str = "Ptt-Extension";

    /// Reads a header's value.
    pub fn parse(text: &str) -> Self {
        Self(Params::parse(text, ';'))
    }

    pub(super) fn from_values<'a>(values: impl Iterator<Item = &'a str>) -> Self {
        Self(Params(values.flat_map(|value| Params::parse(value, ';').0).collect()))
    }

    /// The service, in the spelling of either edition.
    pub fn service(&self) -> Option<Service> {
        Service::ALL.iter().copied().find(|service| {
            [Dialect::Epoc, Dialect::Etoc].iter().any(|&dialect| self.has(service.name(dialect)))
        })
    }

    /// Whether there is nothing in it, as when the header is absent.
    pub fn is_empty(&self) -> bool {
        self.0.0.is_empty()
    }

    /// Whether this flag or parameter is there.
    pub fn has(&self, name: &str) -> bool {
        self.0.get(name).is_some()
    }

    /// A parameter as text, without any quotes; never empty.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.value(name)
    }

    /// A parameter written as `37`, `0x25` or `25H`, if it fits in `N`.
    pub fn integer<N: TryFrom<u64>>(&self, name: &str) -> Option<N> {
        self.integer_in(name, 10)
    }

    /// `radix` applies to a value that is not marked as hex.
    fn integer_in<N: TryFrom<u64>>(&self, name: &str, radix: u32) -> Option<N> {
        let text = self.text(name)?;
        let (digits, radix) = marked_hex(text).map_or((text, radix), |digits| (digits, 16));
        u64::from_str_radix(digits, radix).ok()?.try_into().ok()
    }

    /// A parameter that is the number of a subscriber or a group.
    pub fn number(&self, name: &str) -> Option<Number> {
        self.text(name)?.parse().ok()
    }

    /// A parameter that is bytes in hex. An odd count of digits gets a leading zero.
    pub fn hex(&self, name: &str) -> Option<Vec<u8>> {
        hex_bytes(self.text(name)?)
    }

    /// `Cause`. A value such as `1A`, which can only be hex, is read as that.
    pub fn cause(&self) -> Option<Cause> {
        self.integer::<u8>("Cause").or_else(|| self.integer_in("Cause", 16)).map(Cause::from)
    }

    /// `Rand`, `SEQL` and `TSAuthCode` (tables 4 and 25).
    pub fn challenge(&self, decimal_seql: bool) -> Option<Challenge> {
        let sequence = self.integer_in("SEQL", if decimal_seql { 10 } else { 16 })?;
        Some(Challenge::new(self.hex("Rand")?, sequence, self.hex("TSAuthCode")?))
    }

    /// Starts a header for a service, spelt as in YJ/T 43.2.
    pub fn new(service: Service) -> Self {
        Self::in_dialect(service, Dialect::Epoc)
    }

    /// Starts a header for a service, spelt as in this edition.
    pub fn in_dialect(service: Service, dialect: Dialect) -> Self {
        Self::default().with_flag(service.name(dialect))
    }

    /// Adds a name with no value.
    #[must_use]
    pub fn with_flag(self, name: &str) -> Self {
        self.with(name, "")
    }

    /// Sets a parameter.
    ///
    /// Annex A has no quoting, so a separator in the value is replaced by its full-width form.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl fmt::Display) -> Self {
        let to_full_width = |c| match c {
            ';' => '；',
            ',' => '，',
            '=' => '＝',
            '"' => '＂',
            other => other,
        };
        self.0.set(name, one_line(&value.to_string()).chars().map(to_full_width).collect());
        self
    }

    /// Sets a parameter if there is a value for it.
    #[must_use]
    pub fn with_some(self, name: &str, value: Option<impl fmt::Display>) -> Self {
        match value {
            Some(value) => self.with(name, value),
            None => self,
        }
    }

    /// Sets a parameter to bytes in hex.
    #[must_use]
    pub fn with_hex(self, name: &str, bytes: &[u8]) -> Self {
        self.with(name, hex::encode(bytes))
    }

    /// Sets `Cause`.
    #[must_use]
    pub fn with_cause(self, cause: Cause) -> Self {
        self.with("Cause", cause.code())
    }

    /// Sets `Rand`, `SEQL` and `TSAuthCode`.
    #[must_use]
    pub fn with_challenge(self, challenge: &Challenge, decimal_seql: bool) -> Self {
        let Challenge { rand, sequence, system_code } = challenge;
        let sequence = if decimal_seql { sequence.to_string() } else { format!("{sequence:04x}") };
        self.with_hex("Rand", rand).with("SEQL", sequence).with_hex("TSAuthCode", system_code)
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, hide: impl Fn(&str) -> bool) -> fmt::Result {
        for (index, (name, value)) in self.0.0.iter().enumerate() {
            let separator = if index == 0 { "" } else { ";" };
            let equals = if value.is_empty() { "" } else { "=" };
            let value = if hide(name) || hide(value) { ".." } else { value };
            write!(f, "{separator}{name}{equals}{value}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Extension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, |_| false)
    }
}

/// Leaves out proofs and tokens.
impl fmt::Debug for Extension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, |text| {
            let text = text.to_ascii_lowercase();
            ["authcode", "confcode", "token"].iter().any(|secret| text.contains(secret))
        })
    }
}

pub(super) fn hex_bytes(text: &str) -> Option<Vec<u8>> {
    let digits = Some(marked_hex(text).unwrap_or(text)).filter(|digits| !digits.is_empty())?;
    hex::decode("0".repeat(digits.len() % 2) + digits).ok()
}

/// The digits of `0x25` or `25H`.
fn marked_hex(text: &str) -> Option<&str> {
    strip_prefix_in_any_case(text, "0x").or_else(|| text.strip_suffix(['H', 'h']))
}
