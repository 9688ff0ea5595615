use std::{collections::VecDeque, net::SocketAddr};

use epoc_wire::sip::{Response, Via};
use fastrand::Rng;

use super::{
    output::{Event, Transmit},
    timing::RoundTrip,
};
use crate::{new_branch, new_tag};

/// The state that client and server transactions share.
pub(super) struct Shared<T> {
    pub(super) sent_by: SocketAddr,
    pub(super) rng: Rng,
    pub(super) round_trip: RoundTrip,
    pub(super) transmits: VecDeque<Transmit>,
    pub(super) events: VecDeque<Event<T>>,
}

impl<T> Shared<T> {
    pub(super) fn new(sent_by: SocketAddr, rng: Rng) -> Self {
        let (transmits, events) = (VecDeque::new(), VecDeque::new());
        Self { sent_by, rng, round_trip: RoundTrip::UNKNOWN, transmits, events }
    }

    /// Our `Via`, with a new branch.
    pub(super) fn new_via(&mut self) -> Via {
        Via::new(self.sent_by, &new_branch(&mut self.rng))
    }

    /// Sends a response without creating a transaction.
    pub(super) fn respond_statelessly(&mut self, to: SocketAddr, response: Response) {
        let bytes = response.with_to_tag(&new_tag(&mut self.rng)).to_bytes();
        self.transmits.push_back(Transmit { to, bytes });
    }
}
