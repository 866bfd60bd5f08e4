//! The model of id consensus, with crashes, and restarts under the same id.

use lean_protocol::{Bit, Id, IdConsensus, IdRegisters, IdSpace, Round};
use stateright::{Model, Property};

use super::{Action, MAX_PROCS, System, claims::AGREEMENT};
use crate::support::round;

#[derive(Clone, Copy, Debug)]
pub struct Ids {
    members: &'static [u16],
    space: IdSpace,
    restarts: u8,
    /// Whether a binary race runs from start to end in one step of the model. The binary
    /// checks show that it agrees on an input, which is all that the rest relies on.
    whole_races: bool,
}

impl Ids {
    pub fn new(members: &'static [u16], last: u32, restarts: u8) -> Ids {
        let space = IdSpace::new(members.iter().max().unwrap() + 1, round(last));
        Ids { members, space, restarts, whole_races: false }
    }

    pub fn with_whole_races(self) -> Ids {
        Ids { whole_races: true, ..self }
    }

    fn start(&self, who: usize) -> Option<IdConsensus> {
        self.members.get(who).map(|&id| IdConsensus::new(Id(id), self.space))
    }

    /// Blanks the registers that everyone has left behind, so that states which differ only
    /// there are one. Nothing is taken on trust: a read of such a register panics.
    fn forget(&self, state: &mut State) {
        let levels = state.processes.iter().flatten().map(IdConsensus::race);
        let rearmost = levels.map(|race| race.map(|(level, _)| level)).min();
        let behind = match rearmost {
            _ if state.restarts_left > 0 => 0,
            None => self.space.registers(),
            // Someone is between races.
            Some(None) => 0,
            // A race's two candidates lie just before its arrays.
            Some(Some(level)) => self.space.mark(level, Bit::Zero, Round::FIRST) - 2,
        };
        state.memory.0[..behind].fill(FORGOTTEN);
    }
}

const FORGOTTEN: u8 = u8::MAX;

/// Each register holds 0, an id plus 1, or [`FORGOTTEN`].
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
struct Memory([u8; 48]);

impl IdRegisters for Memory {
    fn load(&mut self, register: usize) -> Option<Id> {
        assert_ne!(self.0[register], FORGOTTEN, "register {register} is still in use");
        self.0[register].checked_sub(1).map(|id| Id(id.into()))
    }

    fn store(&mut self, register: usize, id: Id) {
        self.0[register] = id.0 as u8 + 1;
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        let held = self.load(register).unwrap_or(id);
        self.store(register, held);
        held
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct State {
    memory: Memory,
    /// `None` once it has decided or crashed.
    processes: [Option<IdConsensus>; MAX_PROCS],
    /// Masks of ids: those that have taken a step, and those that were decided on.
    started: u16,
    decided: u16,
    restarts_left: u8,
}

impl State {
    fn on_the_long_way(&self) -> usize {
        let races = self.processes.iter().flatten().filter_map(IdConsensus::race);
        races.filter(|&(level, _)| level > 0).count()
    }
}

impl Model for Ids {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State {
            memory: Memory([0; _]),
            processes: std::array::from_fn(|who| self.start(who)),
            started: 0,
            decided: 0,
            restarts_left: self.restarts,
        }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        for who in 0..self.members.len() {
            if state.processes[who].is_some() {
                actions.extend([Action::Crash(who), Action::Step(who, Bit::Zero)]);
            } else if state.restarts_left > 0 {
                actions.push(Action::Restart(who));
            }
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = *state;
        match action {
            Action::Step(who, _) => {
                state.started |= 1 << self.members[who];
                let process = state.processes[who].as_mut()?;
                let level = |process: &IdConsensus| process.race().map(|(level, _)| level);
                let whole = level(process).filter(|_| self.whole_races);
                let mut decision = process.step(&mut state.memory);
                while decision.is_none() && whole.is_some() && level(process) == whole {
                    decision = process.step(&mut state.memory);
                }
                if let Some(Id(id)) = decision {
                    state.decided |= 1 << id;
                    state.processes[who] = None;
                }
            }
            Action::Crash(who) => state.processes[who] = None,
            Action::Restart(who) => {
                state.processes[who] = self.start(who);
                state.restarts_left -= 1;
            }
        }
        self.forget(&mut state);
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        type Claim = Property<Ids>;
        fn wins<const WHO: usize>(model: &Ids, state: &State) -> bool {
            state.started.count_ones() > 1 && state.decided == 1 << model.members[WHO]
        }
        let mut claims = vec![
            Claim::always(AGREEMENT, |_, state| state.decided.count_ones() <= 1),
            Claim::always("validity", |_, state| state.decided & !state.started == 0),
            Claim::sometimes("everyone goes the long way", |model, state| {
                state.on_the_long_way() == model.members.len()
            }),
            Claim::sometimes("one decides while another is on the long way", |_, state| {
                state.decided != 0 && state.on_the_long_way() > 0
            }),
        ];
        let winners = [
            Claim::sometimes("the first member wins", wins::<0>),
            Claim::sometimes("the second member wins", wins::<1>),
            Claim::sometimes("the third member wins", wins::<2>),
            Claim::sometimes("the fourth member wins", wins::<3>),
        ];
        claims.extend(winners.into_iter().take(self.members.len()));
        claims
    }
}

impl System for Ids {}
