//! A hook on each handset's inputs and outputs, which can inspect, change or drop them.

use std::{
    cell::RefCell,
    net::IpAddr,
    rc::Rc,
    time::{Duration, Instant},
};

use epoc_engine::{
    io::{Output, Socket},
    stored::Stored,
    voice::VoiceReport,
};
use epoc_sim::Observation;
use epoc_wire::radio::RadioEvent;

pub(crate) type SharedTap = Rc<RefCell<dyn Tap>>;

/// Is called for each input and output, in order. Returning false drops it.
pub(crate) trait Tap {
    fn input(&mut self, at: Duration, handset: usize, input: Input<'_>) -> bool;
    fn output(&mut self, at: Duration, handset: usize, output: &mut Output, disk: &Stored) -> bool;
    fn microphone(&mut self, at: Duration, handset: usize, samples: &mut [i16]);
    fn loudspeaker(&mut self, handset: usize, samples: &[i16]);
    fn server(&mut self, observation: Observation);
}

/// What an engine receives from a bearer or from its media pipeline.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    Datagram(Socket, IpAddr, &'a [u8]),
    Radio(&'a RadioEvent),
    Voice(&'a VoiceReport),
}

/// The tap, as one handset's audio devices call it.
pub(crate) struct DeviceTap {
    pub(crate) tap: SharedTap,
    pub(crate) handset: usize,
    /// When the world began.
    pub(crate) start: Instant,
}

impl DeviceTap {
    pub(crate) fn microphone(&self, now: Instant, samples: &mut [i16]) {
        self.tap.borrow_mut().microphone(now - self.start, self.handset, samples);
    }

    pub(crate) fn loudspeaker(&self, samples: &[i16]) {
        self.tap.borrow_mut().loudspeaker(self.handset, samples);
    }
}
