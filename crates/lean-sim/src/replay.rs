//! A race that goes exactly as it is told, one operation at a time.

use lean_protocol::{Bit, Bounded, Cas, CasRegister, Registers, Round};

use crate::{Name, Schedule};

/// The two arrays, through round [`Arrays::LAST`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Arrays([u64; 2]);

impl Arrays {
    /// The last round that they hold.
    pub const LAST: Round = Round::new(u64::BITS).unwrap();

    /// How far `a_side` is set. By the paper's Lemma 2 it has no gaps.
    pub fn reach(self, side: Bit) -> u32 {
        self.0[side as usize].trailing_ones()
    }
}

/// What one operation did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    /// Read `a_side[round]`, and found this. Round 0 is a constant.
    Read(Bit, u32, bool),
    /// Set `a_side[round]`.
    Write(Bit, u32),
    /// Offered this bit to the `cas` backup.
    Backup(Bit),
}

/// One operation of a replay.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    /// Who made it.
    pub process: Name,
    /// The round that it belongs to. The backup comes one after the last.
    pub round: Round,
    /// What it did.
    pub access: Access,
    /// The process's new preference, if it changed sides.
    pub joined: Option<Bit>,
    /// The process's decision, if this was its last operation.
    pub decision: Option<Bit>,
    /// The arrays afterwards.
    pub arrays: Arrays,
}

impl Schedule {
    /// Runs the schedule, with the `cas` backup after round `last` (at most [`Arrays::LAST`]).
    /// A process that has decided lets its turns pass, so a cycle ends once all in it have.
    pub fn replay(&self, last: Round) -> Vec<Event> {
        let mut execution = Execution::new(&self.inputs, last);
        let (mut events, mut turns) = (Vec::new(), &self.turns);
        loop {
            for turn in turns {
                events.extend((0..turn.operations).map_while(|_| execution.step(turn.who)));
            }
            turns = &self.cycle;
            if turns.iter().all(|turn| execution.processes[turn.who].decided) {
                return events;
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Process {
    pub(crate) machine: Bounded<Cas>,
    pub(crate) operations: u32,
    pub(crate) decided: bool,
    /// Whether its last operation was a read that found a mark.
    pub(crate) saw_mark: bool,
}

/// All the state of one bounded race.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Execution {
    pub(crate) processes: Vec<Process>,
    pub(crate) arrays: Arrays,
    backup: Option<Bit>,
}

impl Execution {
    pub(crate) fn new(inputs: &[Bit], last: Round) -> Execution {
        let start = |&input| Process {
            machine: Bounded::new(input, last.min(Arrays::LAST), Cas),
            operations: 0,
            decided: false,
            saw_mark: false,
        };
        let processes = inputs.iter().map(start).collect();
        Execution { processes, arrays: Arrays::default(), backup: None }
    }

    /// Makes the next operation of process `who`, unless it has decided.
    pub(crate) fn step(&mut self, who: usize) -> Option<Event> {
        let process = Some(&mut self.processes[who]).filter(|process| !process.decided)?;
        let before = *process.machine.race();
        // Only the read of round 0 leaves this as it is.
        let access = Access::Read(!before.preference(), 0, true);
        let mut probe = Probe { arrays: &mut self.arrays, backup: &mut self.backup, access };
        let decision = process.machine.step(&mut probe);

        process.operations += 1;
        process.decided = decision.is_some();
        process.saw_mark = matches!(probe.access, Access::Read(_, _, true));
        let preference = process.machine.race().preference();
        Some(Event {
            process: Name(who),
            round: before.round(),
            access: probe.access,
            joined: (preference != before.preference()).then_some(preference),
            decision,
            arrays: self.arrays,
        })
    }
}

/// Registers that note what was done to them.
struct Probe<'a> {
    arrays: &'a mut Arrays,
    backup: &'a mut Option<Bit>,
    access: Access,
}

impl Registers for Probe<'_> {
    fn read(&mut self, side: Bit, round: Round) -> bool {
        let marked = self.arrays.0[side as usize] >> (round.get() - 1) & 1 == 1;
        self.access = Access::Read(side, round.get(), marked);
        marked
    }

    fn write(&mut self, side: Bit, round: Round) {
        self.arrays.0[side as usize] |= 1 << (round.get() - 1);
        self.access = Access::Write(side, round.get());
    }
}

impl CasRegister for Probe<'_> {
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        self.access = Access::Backup(input);
        *self.backup.get_or_insert(input)
    }
}
