//! The `epoc` command.

fn main() {}
