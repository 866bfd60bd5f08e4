//! The times of each process's operations. Both schedulers take them from here.

use lean_protocol::{Bit, Operation, Round};
use rand::{Rng, RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::SliceRandom};

use crate::{Model, Twist, time::Time};

/// The generator behind every seed. Its output is the same on every platform.
pub(crate) type Generator = Xoshiro256PlusPlus;

/// The generator for trial number `index` of a run. `salt` tells apart the runs of one seed.
pub(crate) fn generator(seed: u64, salt: u32, index: u64) -> Generator {
    let mix = |a: u64, b: u64| Generator::seed_from_u64(a).next_u64() ^ b;
    Generator::seed_from_u64(mix(mix(seed, salt.into()), index))
}

/// One process's own stream of noise. So its pauses do not depend on the order in which a
/// scheduler asks for them.
pub(crate) struct Pace(Generator);

/// A trial's processes in the order of their dither: each one's input, start and noise.
pub(crate) fn line_up<T: Time>(
    model: &Model,
    rng: &mut Generator,
) -> impl ExactSizeIterator<Item = (Bit, T, Pace)> {
    let mut numbers: Vec<u32> = (0..model.procs).collect();
    numbers.shuffle(rng);
    let stagger = u128::from(model.timing.stagger.ticks());
    numbers.into_iter().enumerate().map(move |(rank, number)| {
        let start = T::origin(rank).plus(stagger * u128::from(number));
        (Bit::from(number % 2 == 1), start, Pace(Generator::seed_from_u64(rng.next_u64())))
    })
}

impl Pace {
    /// When `operation` of `round` follows one at time `now`, or `None` if the process halts.
    #[inline(always)]
    pub(crate) fn next<T: Time>(
        &mut self,
        model: &Model,
        now: T,
        round: Round,
        operation: Operation,
    ) -> Option<T> {
        if model.halt_prob > 0.0 && self.0.random::<f64>() < model.halt_prob {
            return None;
        }
        let delays = delays_spent(model.twist, round, operation);
        let delay = u128::from(model.timing.delay.ticks()) * u128::from(delays);
        Some(now.plus(delay).after(model.timing.law(operation).draw(&mut self.0)))
    }
}

/// How many fixed delays the adversary puts before an operation. It earns one for each.
#[inline(always)]
fn delays_spent(twist: Option<Twist>, round: Round, operation: Operation) -> u64 {
    let round = u64::from(round.get());
    let rounds_saved = match twist {
        Some(Twist::SaveForWrites) => 1,
        Some(Twist::SaveForDoublings) if round.is_power_of_two() => round / 2,
        Some(Twist::SaveForDoublings) => 0,
        _ => return 1,
    };
    match operation {
        Operation::Write if round == 1 => 3,
        Operation::Write => 4 * rounds_saved,
        _ => 0,
    }
}

/// The operations of a round, in order.
pub(crate) const ROUND: [Operation; 4] =
    [Operation::ReadZero, Operation::ReadOne, Operation::Write, Operation::ReadBehind];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_saving_adversary_spends_all_it_has_earned_and_no_more() {
        for twist in [Twist::SaveForWrites, Twist::SaveForDoublings] {
            let mut saved = 0u64;
            for round in (1..=64).filter_map(Round::new) {
                for operation in ROUND {
                    let spent = delays_spent(Some(twist), round, operation);
                    saved = (saved + 1).checked_sub(spent).expect("it overspent");
                    assert!(spent == 0 || saved == 0);
                }
            }
            assert_eq!(saved, 1, "{twist:?} last spent before the write of round 64");
        }
    }
}
