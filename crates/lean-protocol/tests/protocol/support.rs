//! What the seeded tests share.

use std::sync::atomic::AtomicU8;

use lean_protocol::{Bit, Bytes, Round};
use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

pub fn round(number: u32) -> Round {
    Round::new(number).unwrap()
}

/// Zeroed memory for a race through round `last`.
pub fn marks(last: Round) -> Vec<AtomicU8> {
    (0..Bytes::size(last)).map(|_| AtomicU8::new(0)).collect()
}

/// The same `cases` cases in every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2002), failure_persistence: None, ..Config::default() }
}

pub fn bit() -> impl Strategy<Value = Bit> {
    any::<bool>().prop_map(Bit::from)
}

/// Who steps next, as numbers to be taken modulo the number of processes.
///
/// It is made of phases in which a few processes take turns while the rest stand still.
/// Uniform picks would seldom hold a tie for long, or leave a process far behind.
pub fn schedule() -> impl Strategy<Value = Vec<usize>> {
    let phase = (vec(0..840_usize, 1..5), 1..12_usize).prop_map(|(few, turns)| few.repeat(turns));
    vec(phase, 0..40).prop_map(|phases| phases.concat())
}
