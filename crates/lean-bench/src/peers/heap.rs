//! A plain simulation of noisy scheduling: one operation at a time, from a binary heap.
//!
//! It steps the same state machine as `lean-sim`, and draws the same pauses from the same
//! generators, so the two run the very same trials. It knows only exponential noise.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, binary_heap::PeekMut};

use lean_protocol::{Bit, Race, Registers, Round};
use rand::{Rng, RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Generator, seq::SliceRandom};
use rand_distr::Exp1;

/// `lean-sim`'s ticks in a noise unit.
const TICKS: f64 = 9_009_000_000.0;
/// An event is one word: its time above the rank of its process, which settles ties.
const RANK_BITS: u32 = 12;

/// Sums over trials.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub first_rounds: u64,
    pub operations: u64,
}

/// `[a0[r], a1[r]]` at index `r`.
struct Marks(Vec<[bool; 2]>);

impl Registers for Marks {
    #[inline]
    fn read(&mut self, side: Bit, round: Round) -> bool {
        self.0.get(round.get() as usize).is_some_and(|marks| marks[side as usize])
    }

    #[inline]
    fn write(&mut self, side: Bit, round: Round) {
        let round = round.get() as usize;
        if round >= self.0.len() {
            self.0.resize(round + 1, [false; 2]);
        }
        self.0[round][side as usize] = true;
    }
}

pub fn simulate(procs: u32, trials: u64, seed: u64) -> Totals {
    assert!(procs <= 1 << RANK_BITS);
    let mix = |a: u64, b: u64| Generator::seed_from_u64(a).next_u64() ^ b;
    let mut totals = Totals::default();
    for index in 0..trials {
        trial(procs, Generator::seed_from_u64(mix(mix(seed, procs.into()), index)), &mut totals);
    }
    totals
}

fn trial(procs: u32, mut rng: Generator, totals: &mut Totals) {
    let pause = |rng: &mut Generator| ((TICKS * rng.sample::<f64, _>(Exp1)) as i64) << RANK_BITS;
    let mut numbers: Vec<u32> = (0..procs).collect();
    numbers.shuffle(&mut rng);
    let process = |number: u32| {
        (Race::new(Bit::from(number % 2 == 1)), Generator::seed_from_u64(rng.next_u64()))
    };
    let mut processes: Vec<_> = numbers.into_iter().map(process).collect();
    let mut events: BinaryHeap<_> =
        (0..).zip(&mut processes).map(|(rank, (_, rng))| Reverse(rank + pause(rng))).collect();

    let (mut marks, mut first_round) = (Marks(Vec::new()), u32::MAX);
    while let Some(mut event) = events.peek_mut() {
        let (race, rng) = &mut processes[event.0 as usize % (1 << RANK_BITS)];
        totals.operations += 1;
        if race.step(&mut marks).is_some() {
            first_round = first_round.min(race.round().get());
            PeekMut::pop(event);
        } else {
            // Replacing the top sifts once, where a pop and a push would twice.
            event.0 += pause(rng);
        }
    }
    totals.first_rounds += u64::from(first_round);
}

#[cfg(test)]
mod tests {
    use lean_sim::{Model, Simulator};

    use super::*;

    #[test]
    fn it_runs_the_trials_that_lean_sim_runs() {
        let simulator = Simulator::new(Model::new("exp".parse().unwrap(), 100)).unwrap();
        let mut expected = Totals::default();
        for trial in (0..50).map(|index| simulator.trial(7, index)) {
            expected.first_rounds += u64::from(trial.rounds.unwrap().0.get());
            expected.operations += trial.operations;
        }
        assert_eq!(simulate(100, 50, 7), expected);
    }
}
