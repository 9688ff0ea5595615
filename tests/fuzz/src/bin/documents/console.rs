//! The `epoc` command's line reader and grammar, with the simulator's verbs, which use every kind of field.

#[allow(dead_code)]
#[path = "../../../../../demo-cli/src/console/grammar.rs"]
mod grammar;
#[path = "../../../../../demo-cli/src/console/lines.rs"]
mod lines;
#[path = "../../../../../demo-cli/src/sim/grammar.rs"]
mod verbs;

pub(crate) use grammar::{Field, Grammar, Verb};

pub(crate) fn read(bytes: &[u8]) {
    for line in lines::Lines::new(bytes).flatten() {
        std::hint::black_box(verbs::GRAMMAR.read::<epoc_sim::Action>(&line, false).is_ok());
    }
}
