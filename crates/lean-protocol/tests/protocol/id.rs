//! Id consensus at sizes that no exhaustive check reaches.

use std::collections::BTreeSet;

use lean_protocol::{Id, IdConsensus, IdRegisters, IdSpace};
use proptest::{collection::vec, prelude::*, test_runner::TestRunner};

use crate::support::{round, schedule, seeded};

/// Exactly the registers that the space asks for, so that a stray access panics.
struct Memory {
    registers: Vec<Option<Id>>,
    accesses: usize,
    swaps: usize,
}

impl Memory {
    fn new(space: IdSpace) -> Memory {
        Memory { registers: vec![None; space.registers()], accesses: 0, swaps: 0 }
    }
}

impl IdRegisters for Memory {
    fn load(&mut self, register: usize) -> Option<Id> {
        self.accesses += 1;
        self.registers[register]
    }

    fn store(&mut self, register: usize, id: Id) {
        self.accesses += 1;
        self.registers[register] = Some(id);
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        self.accesses += 1;
        self.swaps += 1;
        *self.registers[register].get_or_insert(id)
    }
}

/// The splitter, then for each race: a post, the rounds, the backup and an adoption.
fn most_steps(ids: u16, last: u32) -> u32 {
    let races = 1 + u32::from(ids).next_power_of_two().ilog2();
    4 + races * (1 + 4 * last + 1 + 1)
}

#[test]
fn a_lone_participant_wins_in_13_steps_however_many_ids_there_are() {
    for ids in [1, 2, 64, 4096, u16::MAX] {
        let space = IdSpace::new(ids, round(8));
        let (me, mut memory) = (Id(ids - 1), Memory::new(space));
        let mut consensus = IdConsensus::new(me, space);
        assert_eq!((1..=13).find_map(|_| consensus.step(&mut memory)), Some(me));
        assert_eq!(memory.swaps, 0);
    }
}

#[test]
fn latecomers_learn_the_winner() {
    let space = IdSpace::new(64, round(8));
    let mut memory = Memory::new(space);
    for id in [37, 0, 63, 37] {
        assert_eq!(IdConsensus::new(Id(id), space).run(&mut memory), Id(37));
    }
}

#[test]
fn a_participant_that_dies_at_any_step_holds_nobody_up() {
    for ids in [2, 5, 4096, u16::MAX] {
        let space = IdSpace::new(ids, round(8));
        let (victim, survivor) = (Id(0), Id(ids - 1));
        let mut winners = BTreeSet::new();
        for steps in 0..13 {
            let (mut memory, mut dying) = (Memory::new(space), IdConsensus::new(victim, space));
            let early = (0..steps).find_map(|_| dying.step(&mut memory));
            let winner = IdConsensus::new(survivor, space).run(&mut memory);
            assert!(early.is_none_or(|early| early == winner));
            assert_eq!(IdConsensus::new(victim, space).run(&mut memory), winner, "restarted");
            winners.insert(winner);
        }
        assert_eq!(winners, BTreeSet::from([victim, survivor]));
    }
}

/// Follows `schedule`, with a restart under the same id at each of the times in `restarts`,
/// then goes in lockstep. Returns whether the long way was taken, and whether a backup was.
fn contend(
    ids: u16,
    last: u32,
    members: &[Id],
    schedule: &[usize],
    restarts: &[usize],
) -> (bool, bool) {
    let (space, most) = (IdSpace::new(ids, round(last)), most_steps(ids, last));
    let mut memory = Memory::new(space);
    let start = |id| Some((IdConsensus::new(id, space), 0));
    let mut running: Vec<_> = members.iter().copied().map(start).collect();
    let (mut started, mut decisions, mut long_way) = (BTreeSet::new(), BTreeSet::new(), false);

    let lockstep = 0..members.len() * most as usize;
    for (time, pick) in schedule.iter().copied().chain(lockstep).enumerate() {
        let who = pick % members.len();
        if time < schedule.len() && restarts.contains(&time) {
            running[who] = start(members[who]);
        }
        let Some((consensus, steps)) = &mut running[who] else { continue };
        started.insert(members[who]);
        long_way |= consensus.race().is_some_and(|(level, _)| level > 0);
        let before = memory.accesses;
        let decision = consensus.step(&mut memory);
        *steps += 1;
        assert!(memory.accesses - before <= 1, "one access a step");
        assert!(*steps <= most, "wait-free");
        if let Some(decision) = decision {
            assert!(started.contains(&decision), "validity");
            decisions.insert(decision);
            running[who] = None;
        }
    }
    assert!(running.iter().all(Option::is_none), "termination");
    assert_eq!(decisions.len(), 1, "agreement");
    (long_way, memory.swaps > 0)
}

#[test]
fn up_to_eight_participants_agree_on_one_of_them_through_restarts() {
    const CASES: u32 = 5000;
    let ids = prop_oneof![2..=9_u16, Just(64), Just(1000), Just(u16::MAX)];
    let members = ids.prop_flat_map(|ids| (Just(ids), vec((0..ids).prop_map(Id), 2..=8)));
    let cases = (members, 1..5_u32, schedule(), vec(0..100_usize, 0..6));

    let seen = std::cell::RefCell::new(Vec::new());
    let result = TestRunner::new(seeded(CASES)).run(&cases, |case| {
        let ((ids, mut members), last, schedule, restarts) = case;
        members.sort();
        members.dedup();
        let paths = contend(ids, last, &members, &schedule, &restarts);
        seen.borrow_mut().push(paths);
        Ok(())
    });
    result.unwrap();
    for paths in [(false, false), (false, true), (true, false), (true, true)] {
        let count = seen.borrow().iter().filter(|&&seen| seen == paths).count();
        assert!(count >= 50, "only {count} cases with (long way, backup) = {paths:?}");
    }
}
