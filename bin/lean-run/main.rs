//! lean-run.

fn main() {}
