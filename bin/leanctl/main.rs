//! leanctl.

fn main() {}
