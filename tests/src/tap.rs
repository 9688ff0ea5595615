//! A hook on each engine's inputs and outputs, which can inspect, change or drop them.

use std::{cell::RefCell, rc::Rc, time::Duration};

use epoc_engine::io::{Output, Socket};
use epoc_wire::radio::RadioEvent;

pub(crate) type SharedTap = Rc<RefCell<dyn Tap>>;

/// Is called for each input and output, in order. Returning false drops it.
pub(crate) trait Tap {
    fn input(&mut self, at: Duration, handset: usize, input: Input<'_>) -> bool;
    fn output(&mut self, at: Duration, handset: usize, output: &mut Output) -> bool;
}

/// What a handset receives from a bearer.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    Datagram(Socket, &'a [u8]),
    Radio(&'a RadioEvent),
}
