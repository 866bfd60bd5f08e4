//! The paper's claims about the race, by their numbers there, on real atomic bytes.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use lean_protocol::{Bit, Bounded, Bytes, Cas, Operation, Race, Registers, Round};
use proptest::{collection::vec, prelude::*};

use crate::support::{bit, marks, round, schedule, seeded};

struct Process {
    machine: Bounded<Cas>,
    operations: u32,
    decision: Option<Bit>,
}

struct Run {
    memory: Vec<AtomicU8>,
    last: Round,
    processes: Vec<Process>,
}

impl Run {
    fn new(inputs: &[Bit], last: u32) -> Run {
        let last = round(last);
        let start = |&input| Process {
            machine: Bounded::new(input, last, Cas),
            operations: 0,
            decision: None,
        };
        Run { memory: marks(last), last, processes: inputs.iter().map(start).collect() }
    }

    fn step(&mut self, pick: usize) {
        let who = pick % self.processes.len();
        let process = &mut self.processes[who];
        if process.decision.is_none() {
            let mut registers = Bytes::new(&self.memory, self.last).unwrap();
            process.decision = process.machine.step(&mut registers);
            process.operations += 1;
        }
    }

    /// Follows `schedule`, then goes in lockstep for as long as the protocol may take.
    fn finish(mut self, schedule: &[usize]) -> Run {
        let lockstep = 0..self.processes.len() * (4 * self.last.get() as usize + 1);
        schedule.iter().copied().chain(lockstep).for_each(|pick| self.step(pick));
        self
    }

    fn is_set(&self, side: Bit, number: u32) -> bool {
        Bytes::new(&self.memory, self.last).unwrap().read(side, round(number))
    }

    fn agreed(&self) -> Bit {
        let first = self.processes[0].decision.expect("everyone decides");
        assert!(self.processes.iter().all(|process| process.decision == Some(first)));
        first
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn lemma_2_a_side_marks_its_rounds_in_order_from_an_input(
        inputs in vec(bit(), 1..8), schedule in schedule(),
    ) {
        let mut run = Run::new(&inputs, 16);
        for pick in schedule {
            run.step(pick);
            for side in [Bit::Zero, Bit::One] {
                prop_assert!(!run.is_set(side, 1) || inputs.contains(&side));
                prop_assert!((2..=16).all(|r| !run.is_set(side, r) || run.is_set(side, r - 1)));
            }
        }
    }

    #[test]
    fn lemma_3_equal_inputs_decide_in_exactly_8_operations(
        input in bit(), count in 1..8_usize, schedule in schedule(),
    ) {
        let run = Run::new(&vec![input; count], 16).finish(&schedule);
        prop_assert_eq!(run.agreed(), input);
        prop_assert!(run.processes.iter().all(|process| process.operations == 8));
    }

    #[test]
    fn lemma_4_everyone_decides_within_one_round_of_the_first(
        inputs in vec(bit(), 2..8), schedule in schedule(),
    ) {
        let run = Run::new(&inputs, 64).finish(&schedule);
        let decision = run.agreed();
        let rounds = || run.processes.iter().map(|process| process.machine.race().round().get());
        let first = rounds().min().unwrap();
        prop_assert!(rounds().all(|round| round <= first + 1));
        prop_assert!(first > 64 || !run.is_set(!decision, first));
    }

    #[test]
    fn theorem_15_the_race_and_its_backup_agree_on_an_input(
        inputs in vec(bit(), 2..8), last in 1..5_u32, schedule in schedule(),
    ) {
        prop_assert!(inputs.contains(&Run::new(&inputs, last).finish(&schedule).agreed()));
    }
}

#[test]
fn theorem_15_a_lockstep_schedule_reaches_the_backup_and_still_agrees() {
    for last in [1, 2, 64] {
        let run = Run::new(&[Bit::One, Bit::Zero, Bit::Zero, Bit::One], last).finish(&[]);
        assert_eq!(run.agreed(), Bit::One, "the first to reach the backup wins it");
        for process in &run.processes {
            assert!(process.machine.in_backup());
            assert_eq!(process.operations, 4 * last + 1);
        }
    }
}

#[test]
fn theorem_15_a_decision_in_the_last_round_binds_the_backup() {
    // The second process looks at round 1, then sleeps until the first has decided.
    let run = Run::new(&[Bit::Zero, Bit::One], 2).finish(&[1, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
    assert!(!run.processes[0].machine.in_backup());
    assert!(run.processes[1].machine.in_backup());
    assert_eq!(run.agreed(), Bit::Zero);
}

#[test]
fn a_latecomer_makes_the_redundant_operations_too() {
    /// Side 1 is far ahead.
    struct Recorder(Vec<String>);
    impl Registers for Recorder {
        fn read(&mut self, side: Bit, round: Round) -> bool {
            self.0.push(format!("read a{side}[{round}]"));
            side == Bit::One
        }
        fn write(&mut self, side: Bit, round: Round) {
            self.0.push(format!("write a{side}[{round}]"));
        }
    }

    let (mut race, mut recorder) = (Race::new(Bit::Zero), Recorder(Vec::new()));
    let mut decision = None;
    let round = [Operation::ReadZero, Operation::ReadOne, Operation::Write, Operation::ReadBehind];
    for operation in round.repeat(2) {
        assert_eq!((race.next_operation(), decision), (operation, None));
        decision = race.step(&mut recorder);
    }
    assert_eq!(decision, Some(Bit::One));
    // Round 0 is a constant, so the fourth operation touches no register.
    assert_eq!(
        recorder.0.join(", "),
        "read a0[1], read a1[1], write a1[1], read a0[2], read a1[2], write a1[2], read a0[1]"
    );
}

#[test]
fn a_race_needs_its_size_and_keeps_within_it() {
    let (last, memory) = (round(2), marks(round(3)));
    let size = Bytes::size(last);
    assert!(Bytes::new(&memory[..size - 1], last).is_none());

    let run = Run { memory, ..Run::new(&[Bit::Zero, Bit::One], 2) }.finish(&[]);
    let used: Vec<bool> = run.memory.iter().map(|byte| byte.load(SeqCst) != 0).collect();
    assert_eq!(used, [vec![true; size], vec![false; 2]].concat());
}
