//! The `epoc` command.

mod position;

fn main() {}
