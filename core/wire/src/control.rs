/// The network's half of mutual authentication (13.2, message 7).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Challenge {
    /// `Rand`: 80 bits in table 4, longer in the examples.
    pub rand: Vec<u8>,
    /// `SEQL`: 15 bits.
    pub sequence: u16,
    /// `TSAuthCode`, which authenticates the network.
    pub system_code: Vec<u8>,
}

impl Challenge {
    /// A challenge from its three parts.
    pub fn new(rand: Vec<u8>, sequence: u16, system_code: Vec<u8>) -> Self {
        Self { rand, sequence, system_code }
    }
}

/// A dispatcher's order to disable a terminal or to enable it again (9.2.10).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ControlOrder {
    /// No calls or messages until revived.
    Stun,
    /// Erase the keys and disable the terminal permanently.
    Kill,
    /// Undo a stun.
    Revive,
}

impl ControlOrder {
    /// The order's name in the `Event` header.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stun => "stun",
            Self::Kill => "kill",
            Self::Revive => "revive",
        }
    }
}
