//! The rules of a uniprocessor with priorities and quanta.

use lean_protocol::Bit;

use crate::replay::{Arrays, Execution};

/// Who may enter the protocol with part of its quantum already spent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partway {
    /// Only the first process to run, as the proof of the paper's Theorem 14 assumes.
    First,
    /// Any process, as the paper's description of the model allows.
    Any,
}

/// What is fixed before a run.
pub(crate) struct Setup {
    pub(crate) quantum: u32,
    pub(crate) partway: Partway,
    pub(crate) inputs: Vec<Bit>,
    /// In rising order.
    pub(crate) priorities: Vec<u8>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Uniprocessor {
    pub(crate) execution: Execution,
    /// Who has the processor, unless it has just decided.
    pub(crate) running: Option<usize>,
    /// Operations to go before an equal may pre-empt it.
    protected: u32,
    /// The highest priority among those that have started and not decided.
    floor: u8,
}

impl Uniprocessor {
    pub(crate) fn new(setup: &Setup) -> Uniprocessor {
        let execution = Execution::new(&setup.inputs, Arrays::LAST);
        Uniprocessor { execution, running: None, protected: 0, floor: 0 }
    }

    /// A process that has not started may be asleep, so it holds nobody back.
    pub(crate) fn may_run(&self, setup: &Setup, who: usize) -> bool {
        let priority = setup.priorities[who];
        !self.execution.processes[who].decided
            && (self.running == Some(who)
                || priority > self.floor
                || priority == self.floor && self.protected == 0)
    }

    /// Gives `who` one operation, and returns how many it has now made.
    pub(crate) fn step(&mut self, setup: &Setup, who: usize) -> u32 {
        if self.running != Some(who) {
            let started = |who: usize| self.execution.processes[who].operations > 0;
            let partway = match setup.partway {
                Partway::First => !(0..setup.inputs.len()).any(started),
                Partway::Any => !started(who),
            };
            // A spent quantum stands for every partial one: the scheduler need not pre-empt.
            self.protected = if partway { 0 } else { setup.quantum };
            (self.running, self.floor) = (Some(who), setup.priorities[who]);
        }
        self.execution.step(who);
        self.protected = self.protected.saturating_sub(1);

        let processes = &self.execution.processes;
        if processes[who].decided {
            let waiting = processes.iter().rposition(|p| p.operations > 0 && !p.decided);
            self.floor = waiting.map_or(0, |who| setup.priorities[who]);
            (self.running, self.protected) = (None, 0);
        }
        processes[who].operations
    }

    /// Whether this is `earlier` again, some rounds further on. If so, the operations that led
    /// from there to here can be repeated for ever, since only distances in rounds matter.
    pub(crate) fn repeats(&self, earlier: &Uniprocessor) -> bool {
        let gain = |side| self.execution.arrays.reach(side) - earlier.execution.arrays.reach(side);
        let rounds = gain(Bit::Zero);
        let mut pairs = self.execution.processes.iter().zip(&earlier.execution.processes);
        rounds > 0
            && rounds == gain(Bit::One)
            && (self.running, self.protected) == (earlier.running, earlier.protected)
            && pairs.all(|(now, then)| {
                now == then
                    || then.operations > 0
                        && now.operations == then.operations + 4 * rounds
                        && (now.decided, now.saw_mark) == (false, then.saw_mark)
                        && now.machine.race().preference() == then.machine.race().preference()
            })
    }
}
