//! The parameters of the floor control stream.

use super::parameter;
use crate::floor::FloorPriority;

/// The optional parts of floor control. The default asks for none, as annex B does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FloorOptions {
    /// `queuing`: a request may wait for the floor.
    pub queuing: bool,
    /// `timestamp`: a queued request may say when the key was pressed.
    pub timestamps: bool,
    /// `tb_priority`: the highest priority that a request may have, if SDP states one.
    pub max_priority: Option<FloorPriority>,
    /// `tb_granted` in an offer: the answer may grant the floor.
    pub accepts_grant: bool,
    /// `tb_granted` in an answer: the offerer has the floor now.
    pub grants: bool,
}

impl FloorOptions {
    /// The parameters for an offer.
    pub(super) fn offered(self) -> String {
        self.line(self.accepts_grant)
    }

    pub(super) fn agree_with_answer(self, answer: &str) -> Self {
        Self { grants: self.accepts_grant && is_on(answer, "tb_granted"), ..self.shared(answer) }
    }

    /// What is agreed, and the parameters that say so.
    pub(super) fn answer(self, offer: &str) -> (Self, String) {
        let mut agreed = Self { accepts_grant: is_on(offer, "tb_granted"), ..self.shared(offer) };
        agreed.max_priority =
            agreed.max_priority.map(|asked| asked.min(self.max_priority.unwrap_or(asked)));
        (agreed, agreed.line(self.grants && agreed.accepts_grant))
    }

    fn shared(self, theirs: &str) -> Self {
        let queuing = self.queuing && is_on(theirs, "queuing");
        let priority = parameter(theirs, "tb_priority").or_else(|| parameter(theirs, "priority"));
        Self {
            queuing,
            timestamps: queuing && self.timestamps && is_on(theirs, "timestamp"),
            max_priority: priority.and_then(|p| p.parse().ok()).map(FloorPriority::from_level),
            ..Self::default()
        }
    }

    fn line(self, granted: bool) -> String {
        let parameters = [
            self.queuing.then(|| "queuing=1".to_owned()),
            self.max_priority.map(|priority| format!("tb_priority={}", priority as u8)),
            (self.queuing && self.timestamps).then(|| "timestamp=1".to_owned()),
            granted.then(|| "tb_granted=1".to_owned()),
        ];
        parameters.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}

fn is_on(line: &str, name: &str) -> bool {
    parameter(line, name) == Some("1")
}
