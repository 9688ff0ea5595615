//! Runs a test once with no loss, and then again with each of its datagrams lost in turn.

use std::{cell::RefCell, rc::Rc};

use epoc_engine::Engine;

use crate::{CapturedDatagram, World};

/// A datagram's handset and label. These, and the number of earlier matches, identify it across runs.
type Kind = (usize, String);

/// Runs `steps` on a world from `start`, and asserts that handset 0's call flow is `expected`.
/// Then runs it on a new world for each datagram to or from any handset, with that one lost.
/// Of consecutive voice packets, only the first, a middle one and the last are tried.
///
/// `steps` acts, lets enough time pass for a retransmission, and asserts the outcome. It can call
/// [`World::has_lost`] where a loss changes the outcome. Every run ends with the keys up and
/// [`World::assert_becomes_idle`]. Datagrams that `start` sends or that `steps` injects are never lost.
#[track_caller]
pub fn with_each_loss(start: impl Fn() -> World, expected: &[&str], steps: impl Fn(&mut World)) {
    let sent = Rc::new(RefCell::new(Vec::new()));
    let (mut world, record) = (start(), Rc::clone(&sent));
    world.loss = Some(Box::new(move |datagram| {
        record.borrow_mut().push(kind(datagram));
        true
    }));
    steps(&mut world);
    assert_eq!(world.call_flow(0), expected);
    let sent = sent.take();
    finish(world);

    for index in (0..sent.len()).filter(|&index| is_tried(&sent, index)) {
        let target = sent[index].clone();
        let nth = sent[..=index].iter().filter(|&other| *other == target).count();
        let (mut world, mut seen) = (start(), 0);
        world.loss = Some(Box::new(move |datagram| {
            let is_alike = kind(datagram) == target;
            seen += usize::from(is_alike);
            !is_alike || seen != nth
        }));
        steps(&mut world);
        assert!(world.lost.is_some(), "the flow did not repeat itself up to {:?}", sent[index]);
        finish(world);
    }
}

#[track_caller]
fn finish(mut world: World) {
    for index in 0..world.handsets.len() {
        // A closed terminal refuses the release, which is harmless here.
        let _ = world.command(index, Engine::release);
    }
    world.assert_becomes_idle();
}

fn kind(datagram: &CapturedDatagram) -> Kind {
    (datagram.handset, datagram.label())
}

/// Voice packets count as consecutive until their handset's next signalling message.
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
