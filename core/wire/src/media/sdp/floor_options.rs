//! The parameters of the floor control stream.

use super::fmtp::parameter;
use crate::floor::{FloorPriority, FloorProtocol};

/// The optional parts of floor control. The default asks for none, as annex B does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FloorOptions {
    /// A request may be queued.
    pub queuing: bool,
    /// A queued request may say when the key was pressed.
    pub timestamps: bool,
    /// The highest priority that a request may have, if SDP states one.
    pub max_priority: Option<FloorPriority>,
    /// In an offer: the answer may grant the floor.
    pub accepts_grant: bool,
    /// In an answer: the offerer has the floor now.
    pub grants: bool,
}

/// How one floor protocol writes the options in `a=fmtp`.
struct ParameterSyntax {
    queuing: &'static str,
    timestamps: Option<&'static str>,
    /// All these names are accepted, and the first is sent.
    priority: &'static [&'static str],
    granted: &'static str,
    /// What follows the name of an option that is on.
    on: &'static str,
    separator: &'static str,
    write_level: fn(FloorPriority) -> u8,
    read_level: fn(u16) -> FloorPriority,
}

impl FloorOptions {
    /// The parameters for an offer.
    pub(super) fn offered(self, protocol: FloorProtocol) -> String {
        self.line(&ParameterSyntax::of(protocol), self.accepts_grant)
    }

    pub(super) fn agree_with_answer(self, protocol: FloorProtocol, answer: &str) -> Self {
        let names = ParameterSyntax::of(protocol);
        let grants = self.accepts_grant && names.is_on(answer, names.granted);
        Self { grants, ..self.shared(&names, answer) }
    }

    /// Returns the agreed options, and the parameters for the answer.
    pub(super) fn answer(self, protocol: FloorProtocol, offer: &str) -> (Self, String) {
        let names = ParameterSyntax::of(protocol);
        let accepts_grant = names.is_on(offer, names.granted);
        let mut agreed = Self { accepts_grant, ..self.shared(&names, offer) };
        agreed.max_priority =
            agreed.max_priority.map(|asked| asked.min(self.max_priority.unwrap_or(asked)));
        (agreed, agreed.line(&names, self.grants && accepts_grant))
    }

    fn shared(self, names: &ParameterSyntax, theirs: &str) -> Self {
        let queuing = self.queuing && names.is_on(theirs, names.queuing);
        let has_timestamps = names.timestamps.is_some_and(|name| names.is_on(theirs, name));
        let priority = names.priority.iter().find_map(|name| parameter(theirs, name));
        Self {
            queuing,
            timestamps: queuing && self.timestamps && has_timestamps,
            max_priority: priority.and_then(|level| level.parse().ok()).map(names.read_level),
            ..Self::default()
        }
    }

    fn line(self, names: &ParameterSyntax, granted: bool) -> String {
        let on = |name: &str| format!("{name}{}", names.on);
        let level = self.max_priority.map(names.write_level);
        let parameters = [
            self.queuing.then(|| on(names.queuing)),
            level.map(|level| format!("{}={level}", names.priority[0])),
            names.timestamps.filter(|_| self.queuing && self.timestamps).map(on),
            granted.then(|| on(names.granted)),
        ];
        parameters.into_iter().flatten().collect::<Vec<_>>().join(names.separator)
    }
}

impl ParameterSyntax {
    fn of(protocol: FloorProtocol) -> Self {
        match protocol {
            FloorProtocol::Tbcp => Self {
                queuing: "queuing",
                timestamps: Some("timestamp"),
                priority: &["tb_priority", "priority"],
                granted: "tb_granted",
                on: "=1",
                separator: "; ",
                write_level: FloorPriority::level,
                read_level: FloorPriority::from_level,
            },
            #[cfg(feature = "mcptt")]
            FloorProtocol::Mcptt => Self {
                queuing: "mc_queueing",
                timestamps: None,
                priority: &["mc_priority"],
                granted: "mc_granted",
                on: "",
                separator: ";",
                write_level: FloorPriority::mcpt_level,
                read_level: |level| {
                    FloorPriority::from_mcpt_level(level.try_into().unwrap_or(u8::MAX))
                },
            },
        }
    }

    fn is_on(&self, line: &str, name: &str) -> bool {
        parameter(line, name).is_some_and(|value| value == "1" || value == self.on)
    }
}
