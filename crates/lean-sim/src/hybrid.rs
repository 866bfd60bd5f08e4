//! The search for the worst schedule on a uniprocessor with priorities and quanta.

use std::{cmp::Reverse, collections::HashSet};

use lean_protocol::Bit;
use rand::RngExt;

use crate::{
    Arrays, Batch, Partway, Schedule,
    pace::generator,
    uniprocessor::{Setup, Uniprocessor},
};

/// A process that has made more operations than this has left the race for the backup.
const RACE: u32 = 4 * Arrays::LAST.get();

/// The paper's hybrid scheduling. A process can be pre-empted by one of higher priority at any
/// time, and by an equal once it has used its quantum. The adversary picks inputs and priorities.
#[derive(Clone, Copy, Debug)]
pub struct Hybrid {
    procs: usize,
    quantum: u32,
    partway: Partway,
}

/// How long a schedule keeps one process in the race.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    /// It decides with this operation.
    Operations(u32),
    /// Past round [`Arrays::LAST`], where the search stops, though with no cycle.
    PastTheLimit,
    /// For ever: the schedule ends in a cycle.
    Endless,
}

/// The worst that a search found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Worst {
    /// How bad it is.
    pub length: Length,
    /// Each process's priority, in rising order.
    pub priorities: Vec<u8>,
    /// The schedule, up to the decision of the process that took longest.
    pub schedule: Schedule,
}

/// The most operations by one process so far, and who made each operation up to then.
#[derive(Default)]
struct Record {
    operations: u32,
    picks: Vec<usize>,
}

impl Hybrid {
    /// The most processes for an [`exhaustive`](Self::exhaustive) search.
    pub const SMALL: usize = 3;

    /// `None` unless there are 1 to [`Schedule::MAX_PROCS`] processes.
    pub fn new(procs: usize, quantum: u32, partway: Partway) -> Option<Hybrid> {
        (1..=Schedule::MAX_PROCS).contains(&procs).then_some(Hybrid { procs, quantum, partway })
    }

    /// Tries all inputs, all orders of priority and all schedules.
    /// `None` for more than [`SMALL`](Self::SMALL) processes.
    pub fn exhaustive(&self) -> Option<Worst> {
        if self.procs > Self::SMALL {
            return None;
        }
        let mut worst: Option<(Setup, Record)> = None;
        // Each digit says whether a process outranks the one before, or what its input is.
        for digits in 0..1_u32 << (2 * self.procs - 1) {
            let digit = |place: usize| digits >> place & 1 == 1;
            let setup =
                self.setup(|who| digit(self.procs - 1 - who), |who| digit(self.procs - 1 + who));
            let mut search = Search {
                setup: &setup,
                seen: HashSet::new(),
                picks: Vec::new(),
                record: Record::default(),
            };
            search.explore(&Uniprocessor::new(&setup));
            let record = search.record;
            if record.operations > RACE {
                return Some(record.judge(setup));
            }
            if worst.as_ref().is_none_or(|(_, worst)| record.operations > worst.operations) {
                worst = Some((setup, record));
            }
        }
        worst.map(|(setup, record)| record.judge(setup))
    }

    /// Tries random inputs, priorities and schedules, so worse ones may exist.
    /// `None` if there are no trials.
    pub fn random(&self, batch: Batch) -> Option<Worst> {
        // Of equally bad trials the earliest counts, whichever thread ran it.
        let worst = batch.fold(
            256,
            |worst: &mut Option<_>, trial| {
                let operations = self.trial(batch.seed, trial).1.operations;
                *worst = (*worst).max(Some((operations, Reverse(trial))));
            },
            |worst, other| *worst = (*worst).max(other),
        );
        let (_, Reverse(trial)) = worst?;
        let (setup, record) = self.trial(batch.seed, trial);
        Some(record.judge(setup))
    }

    fn setup(
        &self,
        mut input: impl FnMut(usize) -> bool,
        mut outranks: impl FnMut(usize) -> bool,
    ) -> Setup {
        let inputs = (0..self.procs).map(|who| Bit::from(input(who))).collect();
        let mut priorities = vec![0];
        for who in 1..self.procs {
            priorities.push(priorities[who - 1] + u8::from(outranks(who)));
        }
        Setup { quantum: self.quantum, partway: self.partway, inputs, priorities }
    }

    fn trial(&self, seed: u64, trial: u64) -> (Setup, Record) {
        let mut rng = generator(seed, self.procs as u32, trial);
        let inputs: Vec<bool> = (0..self.procs).map(|_| rng.random()).collect();
        // Each trial has a temper of its own: how many ranks, and how eager to pre-empt.
        let (ranked, eager) = (rng.random::<f64>().powi(4), rng.random::<f64>());
        let setup = self.setup(|who| inputs[who], |_| rng.random_bool(ranked));

        let (mut machine, mut picks) = (Uniprocessor::new(&setup), Vec::new());
        let (mut started, mut undecided) = (Vec::new(), self.procs);
        let (mut most, mut length) = (0, 0);
        while undecided > 0 && most <= RACE {
            let who = match machine.running {
                Some(running) if !rng.random_bool(eager) => running,
                // In a crowd, a uniform pick would hardly ever come back to a process.
                _ if !started.is_empty() && rng.random() => {
                    started[rng.random_range(0..started.len())]
                }
                _ => rng.random_range(0..self.procs),
            };
            if !machine.may_run(&setup, who) {
                continue;
            }
            let operations = machine.step(&setup, who);
            picks.push(who);
            started.extend((operations == 1).then_some(who));
            undecided -= usize::from(machine.running.is_none());
            if operations > most {
                (most, length) = (operations, picks.len());
            }
        }
        picks.truncate(length);
        (setup, Record { operations: most, picks })
    }
}

/// Depth first, through every state that one setup can reach.
struct Search<'a> {
    setup: &'a Setup,
    seen: HashSet<Uniprocessor>,
    picks: Vec<usize>,
    record: Record,
}

impl Search<'_> {
    fn explore(&mut self, machine: &Uniprocessor) {
        // The running process goes first, so that the schedule found has few turns.
        let others = (0..self.setup.inputs.len()).filter(|&who| Some(who) != machine.running);
        for who in machine.running.into_iter().chain(others) {
            if self.record.operations > RACE || !machine.may_run(self.setup, who) {
                continue;
            }
            let mut next = machine.clone();
            let operations = next.step(self.setup, who);
            self.picks.push(who);
            if operations > self.record.operations {
                self.record = Record { operations, picks: self.picks.clone() };
            }
            if self.seen.insert(next.clone()) {
                self.explore(&next);
            }
            self.picks.pop();
        }
    }
}

impl Record {
    fn judge(self, setup: Setup) -> Worst {
        let Record { operations, picks } = self;
        let (length, first, cycle) = if operations <= RACE {
            (Length::Operations(operations), &picks[..], &[][..])
        } else if let Some((start, end)) = find_cycle(&setup, &picks) {
            (Length::Endless, &picks[..start], &picks[start..end])
        } else {
            (Length::PastTheLimit, &picks[..], &[][..])
        };
        let schedule = Schedule::new(&setup.inputs, first, cycle);
        Worst { length, priorities: setup.priorities, schedule }
    }
}

/// The first stretch of whole turns in `picks` that can be repeated for ever.
fn find_cycle(setup: &Setup, picks: &[usize]) -> Option<(usize, usize)> {
    let (mut machine, mut end) = (Uniprocessor::new(setup), 0);
    let mut history: Vec<(usize, Uniprocessor)> = Vec::new();
    for turn in picks.chunk_by(|a, b| a == b) {
        turn.iter().for_each(|&who| _ = machine.step(setup, who));
        end += turn.len();
        if let Some((start, _)) = history.iter().find(|(_, earlier)| machine.repeats(earlier)) {
            return Some((*start, end));
        }
        history.push((end, machine.clone()));
    }
    None
}
