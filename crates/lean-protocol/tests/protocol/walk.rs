//! The walk at sizes that no exhaustive check reaches, and at the edges of its words.

use std::{
    sync::{
        Barrier,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    thread,
};

use lean_protocol::{Backup, Bit, Bounded, Bytes, Id, Round, Walk, Words};
use proptest::{collection::vec, prelude::*};

use crate::support::{bit, marks, round, schedule, seeded};

fn words(ids: u16) -> Vec<AtomicU64> {
    (0..ids).map(|_| AtomicU64::new(0)).collect()
}

fn position(words: &[AtomicU64]) -> i16 {
    Walk::position(words.iter().map(|word| word.load(SeqCst)))
}

/// The top bit of a linear congruential generator.
fn coin(mut seed: u64) -> impl FnMut() -> bool {
    move || {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        seed >> 63 == 1
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    /// The first `crashes` processes stop for good where the schedule leaves them.
    #[test]
    fn survivors_agree_on_an_input_and_the_position_stays_bounded(
        inputs in vec(bit(), 2..8), last in 1..3_u32, crashes in 0..7_usize,
        schedule in schedule(), seed: u64,
    ) {
        let (count, last) = (inputs.len(), round(last));
        let ids = count as u16;
        let (marks, words) = (marks(last), words(ids));
        let mut registers = Words::new(Bytes::new(&marks, last).unwrap(), &words, coin(seed));
        let start = |(id, &input)| Bounded::new(input, last, Walk::new(Id(id), ids).unwrap());
        let mut processes: Vec<_> = (0..).zip(&inputs).map(start).collect();
        let mut decisions = vec![None; count];

        let survivors = crashes % count..count;
        for pick in schedule.into_iter().chain(survivors.clone().cycle().take(1_000_000)) {
            let who = pick % count;
            if decisions[who].is_none() {
                decisions[who] = processes[who].step(&mut registers);
            }
            prop_assert!(position(&words).unsigned_abs() < 3 * ids);
            if decisions[survivors.clone()].iter().all(Option::is_some) {
                break;
            }
        }
        prop_assert!(decisions[survivors].iter().all(Option::is_some));
        let decision = decisions[count - 1].unwrap();
        prop_assert!(inputs.contains(&decision));
        prop_assert!(!decisions.contains(&Some(!decision)));
    }
}

#[test]
fn threads_agree_on_a_walk_with_512_ids() {
    const IDS: u16 = 512;
    const THREADS: u16 = 32;
    let (marks, words) = (marks(Round::FIRST), words(IDS));
    let race = Bytes::new(&marks, Round::FIRST).unwrap();
    let voted = Barrier::new(THREADS.into());
    let take_part = |number: u16| {
        let mut registers = Words::new(race, &words, coin(number.into()));
        let input = Bit::from(number % 2 == 1);
        let mut walk = Walk::new(Id(IDS - 1 - 16 * number), IDS).unwrap();
        walk.step(input, &mut registers);
        voted.wait();
        loop {
            if let Some(decision) = walk.step(input, &mut registers) {
                return decision;
            }
        }
    };
    let decisions: Vec<Bit> = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|n| scope.spawn(move || take_part(n))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!(decisions, [decisions[0]; THREADS as usize]);
}

#[test]
fn shares_may_wrap_while_their_sum_stays_exact() {
    let (marks, words) = (marks(Round::FIRST), words(2));
    let race = Bytes::new(&marks, Round::FIRST).unwrap();
    let mut walkers = [0, 1].map(|id| Walk::new(Id(id), 2).unwrap());
    // Runs one process to its next store or its decision. Its coin always shows its input.
    let mut advance = |who: usize| {
        let mut registers = Words::new(race, &words, || who == 1);
        let before = words[who].load(SeqCst);
        let mut decision = None;
        while decision.is_none() && words[who].load(SeqCst) == before {
            decision = walkers[who].step(Bit::from(who == 1), &mut registers);
        }
        decision
    };

    assert_eq!((advance(0), advance(1)), (None, None));
    for _ in 0..100_000 {
        assert_eq!((advance(0), position(&words)), (None, -1));
        assert_eq!((advance(1), position(&words)), (None, 0));
    }
    assert_eq!((0..5).find_map(|_| advance(1)), Some(Bit::One));
    assert_eq!((advance(0), position(&words)), (Some(Bit::One), 4));
}

#[test]
fn a_sum_of_versions_may_wrap() {
    let (marks, words) = (marks(Round::FIRST), words(2));
    // Id 1 has died with the highest version there is, which fills the top 46 bits.
    words[1].store(u64::MAX << 18, SeqCst);
    let mut registers = Words::new(Bytes::new(&marks, Round::FIRST).unwrap(), &words, coin(0));
    let mut walk = Walk::new(Id(0), 2).unwrap();
    assert_eq!((0..100).find_map(|_| walk.step(Bit::One, &mut registers)), Some(Bit::One));
}

#[test]
fn ids_out_of_range_are_refused() {
    assert!(Walk::new(Id(Walk::MAX_IDS - 1), Walk::MAX_IDS).is_some());
    assert!(Walk::new(Id(0), Walk::MAX_IDS + 1).is_none());
    assert!(Walk::new(Id(2), 2).is_none());
    assert!(Walk::new(Id(0), 0).is_none());
}
