//! The general scheduler: a binary heap of every process's next operation.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, binary_heap::PeekMut},
};

use lean_protocol::{Backup, Bit, Bounded, Cas, Id, Operation, Round, Walk};

use crate::{
    Fallback, Model, Trial, Twist,
    memory::Memory,
    pace::{Generator, Pace, line_up},
    time::{Time, Wide},
};

struct Process<B> {
    machine: Bounded<B>,
    pace: Pace,
    /// What it read of `a0[r]` and `a1[r]` in this round.
    seen: [bool; 2],
    alive: bool,
}

const _: () = assert!(size_of::<Process<Cas>>() + size_of::<Wide>() <= Model::BYTES_PER_PROC);

/// What a turn leaves of a process.
enum Fate {
    GoesOn,
    Decided(Bit),
    Killed,
}

struct Run<'a, B> {
    model: &'a Model,
    /// In order of rank.
    processes: Vec<Process<B>>,
    memory: Memory,
    /// The highest round that anyone has entered.
    frontier: Round,
    leaders_to_kill: u32,
    unopposed_to_kill: u32,
    trial: Trial,
}

/// Runs a trial.
pub(crate) fn trial(model: &Model, rng: Generator) -> Trial {
    let walk = |rank| Walk::new(Id(rank as u16), model.procs as u16).expect("the model is checked");
    match (model.timing.needs_wide_time(), model.backup) {
        (false, Fallback::Cas) => simulate::<u128, _>(model, rng, |_| Cas),
        (false, Fallback::Walk) => simulate::<u128, _>(model, rng, walk),
        (true, Fallback::Cas) => simulate::<Wide, _>(model, rng, |_| Cas),
        (true, Fallback::Walk) => simulate::<Wide, _>(model, rng, walk),
    }
}

fn simulate<T: Time, B: Backup<Memory>>(
    model: &Model,
    mut rng: Generator,
    backup: impl Fn(usize) -> B,
) -> Trial {
    let mut trial = Trial::default();
    let mut queue = BinaryHeap::with_capacity(model.procs as usize);
    let processes = line_up::<T>(model, &mut rng)
        .map(|(input, start, pace)| {
            let machine = Bounded::new(input, model.last_round(), backup(start.rank()));
            let mut process = Process { machine, pace, seen: [false; 2], alive: true };
            match process.next_time(model, start) {
                Some(time) => queue.push(Reverse(time)),
                None => process.die(&mut trial),
            }
            process
        })
        .collect();
    let mut run = Run {
        model,
        processes,
        memory: Memory::new(model, rng),
        frontier: Round::FIRST,
        leaders_to_kill: model.kill_leaders,
        unopposed_to_kill: if let Some(Twist::KillUnopposed(kills)) = model.twist {
            kills
        } else {
            0
        },
        trial,
    };

    while let Some(mut top) = queue.peek_mut() {
        let Reverse(now) = *top;
        let fate = run.turn(now.rank());
        let process = &mut run.processes[now.rank()];
        match fate {
            Fate::GoesOn => match process.next_time(model, now) {
                Some(time) => {
                    *top = Reverse(time);
                    continue;
                }
                None => process.die(&mut run.trial),
            },
            Fate::Decided(decision) => run.trial.record(decision, process.machine.race().round()),
            Fate::Killed => process.die(&mut run.trial),
        }
        PeekMut::pop(top);
    }
    run.trial
}

impl<B: Backup<Memory>> Run<'_, B> {
    /// Does all that a process does before its next pause.
    fn turn(&mut self, rank: usize) -> Fate {
        if self.unopposed_to_kill > 0 && self.is_unopposed(rank) {
            self.unopposed_to_kill -= 1;
            return Fate::Killed;
        }
        let process = &mut self.processes[rank];
        if process.machine.in_backup() {
            self.trial.used_backup = true;
            return process.backup_turn(Id(rank as u16), &mut self.memory, &mut self.trial);
        }

        self.trial.operations += 1;
        let decision = match self.model.twist {
            Some(Twist::SkipRedundant) => process.step_and_skip(&mut self.memory),
            _ => process.machine.step(&mut self.memory),
        };
        if let Some(decision) = decision {
            return Fate::Decided(decision);
        }
        let round = process.machine.race().round();
        if self.leaders_to_kill > 0 && round > self.frontier && !process.machine.in_backup() {
            self.frontier = round;
            self.leaders_to_kill -= 1;
            return Fate::Killed;
        }
        Fate::GoesOn
    }

    /// Whether this process is about to make a round's first write, and no rival is about to write.
    fn is_unopposed(&self, rank: usize) -> bool {
        self.processes[rank].about_to_write().is_some_and(|(side, round)| {
            self.memory.marks(round) == [false; 2]
                && self.processes.iter().all(|other| other.about_to_write() != Some((!side, round)))
        })
    }
}

impl<B: Backup<Memory>> Process<B> {
    #[inline(always)]
    fn next_time<T: Time>(&mut self, model: &Model, now: T) -> Option<T> {
        let race = self.machine.race();
        let next = if self.machine.in_backup() { Operation::Write } else { race.next_operation() };
        self.pace.next(model, now, race.round(), next)
    }

    fn die(&mut self, trial: &mut Trial) {
        self.alive = false;
        trial.killed += 1;
    }

    fn about_to_write(&self) -> Option<(Bit, Round)> {
        let race = self.machine.race();
        let writes = self.alive && race.next_operation() == Operation::Write;
        writes.then_some((race.preference(), race.round()))
    }

    /// Lands the store that it paused before, and goes on up to its next.
    fn backup_turn(&mut self, me: Id, memory: &mut Memory, trial: &mut Trial) -> Fate {
        memory.land_store(me);
        while !memory.has_pending_store(me) {
            trial.operations += 1;
            if let Some(decision) = self.machine.step(memory) {
                return Fate::Decided(decision);
            }
        }
        Fate::GoesOn
    }

    /// Makes one operation, and at once those that follow it and are redundant.
    fn step_and_skip(&mut self, memory: &mut Memory) -> Option<Bit> {
        let race = *self.machine.race();
        match race.next_operation() {
            Operation::ReadZero => self.seen[0] = memory.marks(race.round())[0],
            Operation::ReadOne => self.seen[1] = memory.marks(race.round())[1],
            Operation::Write | Operation::ReadBehind => {}
        }
        loop {
            let decision = self.machine.step(memory);
            let race = self.machine.race();
            let redundant = match race.next_operation() {
                Operation::Write => self.seen[race.preference() as usize],
                // A side that has reached this round has reached the one before.
                Operation::ReadBehind => self.seen[!race.preference() as usize],
                Operation::ReadZero | Operation::ReadOne => false,
            };
            if decision.is_some() || !redundant {
                return decision;
            }
        }
    }
}
