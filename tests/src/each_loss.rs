//! Runs a flow once cleanly, and then again with each of its datagrams lost in turn.

use std::{cell::RefCell, rc::Rc};

use epoc_engine::Engine;

use crate::{Line, World};

/// A datagram's handset and label. A datagram is known by these and by how many such came before it.
type Kind = (usize, String);

/// Runs `flow` on a world from `start`, and asserts that handset 0's [`World::figure`] is `figure`.
/// Then runs it on a fresh world for each datagram that any handset sent or was sent, with that one
/// lost. Of a run of voice, only the first, a middle and the last are tried.
///
/// `flow` acts, lets enough time pass for a retransmission, and asserts the outcome. It can ask
/// [`World::has_lost`] where a loss must change that. Every run ends with the keys up and
/// [`World::assert_at_rest`]. What `start` sends is not lost, and nor is what the flow injects.
#[track_caller]
pub fn with_each_loss(start: impl Fn() -> World, figure: &[&str], flow: impl Fn(&mut World)) {
    let sent = Rc::new(RefCell::new(Vec::new()));
    let (mut world, record) = (start(), Rc::clone(&sent));
    world.loss = Some(Box::new(move |line| {
        record.borrow_mut().push(kind(line));
        true
    }));
    flow(&mut world);
    assert_eq!(world.figure(0), figure);
    let sent = sent.take();
    finish(world);

    for index in (0..sent.len()).filter(|&index| is_tried(&sent, index)) {
        let target = sent[index].clone();
        let nth = sent[..=index].iter().filter(|&other| *other == target).count();
        let (mut world, mut seen) = (start(), 0);
        world.loss = Some(Box::new(move |line| {
            let is_alike = kind(line) == target;
            seen += usize::from(is_alike);
            !is_alike || seen != nth
        }));
        flow(&mut world);
        assert!(world.lost.is_some(), "the flow did not repeat itself up to {:?}", sent[index]);
        finish(world);
    }
}

#[track_caller]
fn finish(mut world: World) {
    for index in 0..world.handsets.len() {
        // A closed terminal has no key to let go of.
        let _ = world.command(index, Engine::release);
    }
    world.assert_at_rest();
}

fn kind(line: &Line) -> Kind {
    (line.handset, line.label())
}

/// A run of voice lasts until its handset's next signalling.
fn is_tried(sent: &[Kind], index: usize) -> bool {
    let (handset, label) = &sent[index];
    let in_run = |(other, what): &&Kind| {
        other != handset || what.ends_with("voice") || what.ends_with("keep-alive")
    };
    let is_alike = |other: &&Kind| **other == sent[index];
    let before = sent[..index].iter().rev().take_while(in_run).filter(is_alike).count();
    let after = sent[index + 1..].iter().take_while(in_run).filter(is_alike).count();
    !label.ends_with("voice") || before == 0 || after == 0 || before == (before + after) / 2
}
