//! The model of binary consensus: the bounded race, with either backup.
//!
//! It has no restarts, because a process that restarts is one more process.

use std::hash::{Hash, Hasher};

use lean_protocol::{Bit, Bounded, Id, Walk};
use stateright::{Model, Property};

use super::{
    Action, MAX_PROCS, System,
    bugs::{AnyBackup, Bug, Faulty},
    claims,
    collect::Collect,
    memory::{Access, Memory, Port},
};
use crate::support::round;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Cas,
    /// The walk, with every bit of its state, until its versions add up to this.
    WalkUpTo(u8),
    /// The walk for as long as it may go. Versions and shares then grow without bound, so
    /// states that differ in nothing else count as one: see [`State::hash_merged`].
    Walk,
    /// The same, but a process takes a whole snapshot in one step of the model.
    WalkOnSnapshots,
}

#[derive(Clone, Copy, Debug)]
pub struct Binary {
    pub procs: usize,
    pub last: u32,
    pub ending: Ending,
    pub bug: Option<Bug>,
}

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Process {
    pub machine: Bounded<AnyBackup>,
    /// Operations made in the race.
    pub operations: u8,
    /// Kept only for the bug that needs it.
    input: Bit,
    early_read: bool,
    /// Flipped as soon as it is needed, so the scheduler knows it before the store.
    coin: Bit,
    collect: Collect,
}

/// What one step did.
struct Effect {
    decision: Option<Bit>,
    access: Option<Access>,
    flipped: bool,
}

impl Process {
    fn step(&mut self, memory: &mut Memory, bug: Option<Bug>) -> Effect {
        let Process { input, early_read, coin, .. } = *self;
        let (port, race) = (Port::new(memory, coin), *self.machine.race());
        let mut registers = Faulty { port, bug, race, input, early_read };
        self.operations += u8::from(!self.machine.in_backup());
        let decision = self.machine.step(&mut registers);
        self.early_read = registers.early_read;
        Effect { decision, access: registers.port.access, flipped: registers.port.flipped }
    }

    /// What this process would do next in the walk, apart from reading, if left alone:
    /// its decision or the position that it would move to, and whether a coin is involved.
    fn plan(mut self, mut memory: Memory, bug: Option<Bug>) -> (Option<Bit>, i16, bool) {
        for _ in 0..=3 * MAX_PROCS {
            let Effect { decision, access, flipped } = self.step(&mut memory, bug);
            if decision.is_some() || matches!(access, Some(Access::Store(_))) {
                return (decision, memory.position(), flipped);
            }
        }
        panic!("three collects in a row failed though nobody stored");
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct State {
    ending: Ending,
    bug: Option<Bug>,
    pub memory: Memory,
    /// `None` once it has decided or crashed.
    pub processes: [Option<Process>; MAX_PROCS],
    /// Whether each bit is someone's input.
    pub inputs: [bool; 2],
    /// Bit `r` of `decided[b]`: someone decided `b` in round `r`. The backup is round `last + 1`.
    pub decided: [u16; 2],
    /// How many have voted for each bit in the walk.
    pub votes: [u8; 2],
    pub acted_without_snapshot: bool,
    stores: u8,
}

impl State {
    pub fn running(&self) -> impl Iterator<Item = &Process> {
        self.processes.iter().flatten()
    }

    /// Hashes the words by their sums, and each walker by what it is about to do.
    ///
    /// The checker still steps real states, so what it finds is real. That it misses nothing
    /// is the claim of `merged_states_have_the_same_future`.
    pub fn hash_merged(&self, hasher: &mut impl Hasher) {
        self.hash_history(hasher);
        (self.memory.marks, self.memory.position()).hash(hasher);
        for (process, word) in self.processes.iter().zip(self.memory.words) {
            process.is_some().hash(hasher);
            let Some(process) = process else { continue };
            (word != 0).hash(hasher);
            process.collect.outlook().hash(hasher);
            if word == 0 {
                (process.machine.race(), process.input, process.early_read).hash(hasher);
            } else {
                (process.collect.snapshot, process.plan(self.memory, self.bug)).hash(hasher);
                process.machine.race().preference().hash(hasher);
            }
        }
    }

    fn hash_history(&self, hasher: &mut impl Hasher) {
        (self.inputs, self.decided, self.votes, self.acted_without_snapshot).hash(hasher);
    }
}

impl Hash for State {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        if matches!(self.ending, Ending::Walk | Ending::WalkOnSnapshots) {
            self.hash_merged(hasher);
        } else {
            self.hash_history(hasher);
            (self.memory, self.processes).hash(hasher);
        }
    }
}

impl Binary {
    pub fn new(procs: usize, last: u32, ending: Ending) -> Binary {
        Binary { procs, last, ending, bug: None }
    }

    pub fn with(self, bug: Bug) -> Binary {
        Binary { bug: Some(bug), ..self }
    }

    fn start(&self, who: usize, input: Bit) -> Process {
        let backup = match self.ending {
            Ending::Cas => AnyBackup::Cas,
            _ => AnyBackup::Walk(Walk::new(Id(who as u16), self.procs as u16).unwrap()),
        };
        Process {
            machine: Bounded::new(input, round(self.last), backup),
            operations: 0,
            input: if self.bug == Some(Bug::InputIntoBackup) { input } else { Bit::Zero },
            early_read: false,
            coin: Bit::Zero,
            collect: Collect::default(),
        }
    }

    /// Runs `who` up to the read that completes its snapshot, if it is collecting.
    fn skip_collects(&self, mut state: State, who: usize) -> State {
        while let Some(next) = self.step(state, who, Bit::Zero)
            && next.memory.words[who] != 0
            && next.memory == state.memory
            && next.processes[who].is_some_and(|process| !process.collect.snapshot)
        {
            state = next;
        }
        state
    }

    fn step(&self, mut state: State, who: usize, coin: Bit) -> Option<State> {
        let mut process = state.processes[who].take()?;
        let voted = state.memory.words[who] != 0;
        let Effect { decision, access, .. } = process.step(&mut state.memory, self.bug);

        if let Some(access) = access {
            if let Access::Store(word) = access {
                assert_eq!(word, who, "a word has one writer");
                state.stores = state.stores.saturating_add(1);
                state.votes[process.machine.race().preference() as usize] += u8::from(!voted);
                state.acted_without_snapshot |= voted && !process.collect.snapshot;
                for other in state.processes.iter_mut().flatten() {
                    other.collect.note_store_by_another(word);
                }
            }
            process.collect.note_own(access, self.procs);
            state.acted_without_snapshot |= decision.is_some() && !process.collect.snapshot;
        }

        if let Some(bit) = decision {
            state.decided[bit as usize] |= 1 << process.machine.race().round().get();
            return (coin == Bit::Zero).then_some(state);
        }
        process.coin = coin;
        state.processes[who] = Some(process);
        // The other side of the coin is a new state only if the next step looks at it.
        (coin == Bit::Zero || process.step(&mut { state.memory }, self.bug).flipped)
            .then_some(state)
    }
}

impl Model for Binary {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let state = |ones: u32| {
            let input = |who: usize| Bit::from(ones >> who & 1 == 1);
            State {
                ending: self.ending,
                bug: self.bug,
                memory: Memory::default(),
                processes: std::array::from_fn(|who| {
                    (who < self.procs).then(|| self.start(who, input(who)))
                }),
                inputs: [ones.count_ones() < self.procs as u32, ones != 0],
                decided: [0; 2],
                votes: [0; 2],
                acted_without_snapshot: false,
                stores: 0,
            }
        };
        (0..1 << self.procs).map(state).collect()
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        for who in (0..self.procs).filter(|&who| state.processes[who].is_some()) {
            actions.extend([Action::Crash(who), Action::Step(who, Bit::Zero)]);
            if state.memory.words[who] != 0 {
                actions.push(Action::Step(who, Bit::One));
            }
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = *state;
        match action {
            Action::Step(who, coin) if self.ending == Ending::WalkOnSnapshots => {
                self.step(self.skip_collects(state, who), who, coin)
            }
            Action::Step(who, coin) => self.step(state, who, coin),
            Action::Crash(who) => state.processes[who].take().map(|_| state),
            Action::Restart(_) => None,
        }
    }

    fn within_boundary(&self, state: &State) -> bool {
        !matches!(self.ending, Ending::WalkUpTo(most) if state.stores > most)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        claims::about(self)
    }
}

impl System for Binary {}
