//! lean-sim.

fn main() {}
