//! A place between each engine and its surroundings, from which to watch or to meddle.

use std::{cell::RefCell, rc::Rc, time::Duration};

use epoc_engine::io::{Output, Socket};
use epoc_wire::radio::RadioEvent;

pub(crate) type SharedTap = Rc<RefCell<dyn Tap>>;

/// Sees all that passes, in order, and stops it by returning false.
pub(crate) trait Tap {
    fn input(&mut self, at: Duration, handset: usize, input: Input<'_>) -> bool;
    fn output(&mut self, at: Duration, handset: usize, output: &mut Output) -> bool;
}

/// What a network has brought to a handset.
#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    Datagram(Socket, &'a [u8]),
    Radio(&'a RadioEvent),
}
