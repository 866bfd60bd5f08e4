use std::sync::atomic::AtomicU8;

use lean_consensus::Race;

use crate::*;

fn fresh() -> [AtomicU8; Race::SIZE] {
    [const { AtomicU8::new(0) }; Race::SIZE]
}

#[test]
fn a_lone_bit_is_decided_and_stays() {
    for bit in [false, true] {
        let memory = fresh();
        assert_eq!([bit, !bit, bit].map(|input| Race::new(&memory).decide(input)), [bit; 3]);
    }
}

#[test]
fn threads_agree_on_a_bit_that_one_of_them_proposed() {
    let races: Vec<_> = (0..40_000).map(|_| fresh()).collect();
    let input = |race: usize, thread: usize| race >> thread & 1 == 1;
    let decisions = together(2, |thread| {
        let decide = |(race, memory)| Race::new(memory).decide(input(race, thread));
        Vec::from_iter(races.iter().enumerate().map(decide))
    });
    assert!(decisions[0] == decisions[1]);
    for (race, &decision) in decisions[0].iter().enumerate() {
        assert!(decision == input(race, 0) || decision == input(race, 1));
    }
}
