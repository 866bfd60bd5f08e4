//! The state machines of `lean-protocol`, joined to the registers of an arena.

use std::sync::atomic::{AtomicU16, AtomicU64, Ordering::SeqCst};

use lean_protocol::{Bit, Bounded, Bytes, Cas, CasRegister, Id, IdConsensus, IdRegisters, Race};
use lean_protocol::{Registers, Round, Walk, WalkRegisters};
use lean_region::Mapping;
use rand::RngExt;

use crate::config::{Config, Protocol};
use crate::plan::{Random, Value};
use crate::region::Layout;

#[derive(Clone, Copy, Debug)]
pub enum Machine {
    Cas(Bounded<Cas>),
    Walk(Bounded<Walk>),
    Id(IdConsensus),
}

impl Machine {
    /// Only the walk uses `walk_id`.
    pub fn new(config: &Config, input: Value, walk_id: Id) -> Machine {
        let bit = Bit::from(input == 1);
        match config.protocol {
            Protocol::Cas => Machine::Cas(Bounded::new(bit, config.last, Cas)),
            Protocol::Walk { ids } => {
                let walk = Walk::new(walk_id, ids).expect("the coordinator gives ids that fit");
                Machine::Walk(Bounded::new(bit, config.last, walk))
            }
            Protocol::Id(space) => Machine::Id(IdConsensus::new(Id(input), space)),
        }
    }

    /// Does one operation.
    pub fn step(&mut self, arena: &mut Arena) -> Step {
        // This stands if the step reads round 0, which is a constant and has no register.
        arena.latest = Access { verb: Verb::Read, register: 0, value: 1 };
        let decision = match self {
            Machine::Cas(machine) => machine.step(arena).map(|bit| bit as Value),
            Machine::Walk(machine) => machine.step(arena).map(|bit| bit as Value),
            Machine::Id(machine) => machine.step(arena).map(|id| id.0),
        };
        Step { access: arena.latest, decision }
    }

    /// What the next operation would do now, with no effect on anyone. Registers only fill up,
    /// so if this would not decide, then neither will the operation itself.
    pub fn preview(mut self, arena: &Arena) -> Step {
        self.step(&mut Arena { previewing: true, ..arena.clone() })
    }

    /// The race that the next operation belongs to, or whose backup it does, and its number.
    pub fn race(&self) -> Option<(u8, Race)> {
        match self {
            Machine::Cas(machine) => Some((0, *machine.race())),
            Machine::Walk(machine) => Some((0, *machine.race())),
            Machine::Id(machine) => machine.race().map(|(number, race)| (number, *race)),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub access: Access,
    pub decision: Option<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Read,
    Write,
    Swap,
}

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub verb: Verb,
    /// The number of a walk's word, or of a register of id consensus.
    pub register: u32,
    /// What the register held afterwards. Of a walk's word, the share of the position.
    /// Of a register of id consensus, the id, or -1 if it is empty.
    pub value: i32,
}

/// One trial's registers, which remember the latest access. Every access is `SeqCst`.
/// Those that the protocol in use lacks are empty.
#[derive(Clone, Debug)]
pub struct Arena<'a> {
    race: Option<Bytes<'a>>,
    walk: &'a [AtomicU64],
    /// An id plus one, or 0 if empty.
    ids: &'a [AtomicU16],
    coin: Random,
    previewing: bool,
    latest: Access,
}

impl<'a> Arena<'a> {
    pub fn new(config: &Config, region: &'a Mapping, arena: u16, coin: Random) -> Arena<'a> {
        let layout = Layout::new(config);
        let start = layout.start(arena);
        let bytes = || Bytes::new(region.cells(start, Bytes::size(config.last)), config.last);
        let (race, walk, ids) = match config.protocol {
            Protocol::Cas => (bytes(), &[][..], &[][..]),
            Protocol::Walk { ids } => {
                (bytes(), region.cells(start + layout.walk, ids.into()), &[][..])
            }
            Protocol::Id(space) => (None, &[][..], region.cells(start, space.registers())),
        };
        let latest = Access { verb: Verb::Read, register: 0, value: 0 };
        Arena { race, walk, ids, coin, previewing: false, latest }
    }

    fn race(&self) -> Bytes<'a> {
        self.race.expect("only a machine that agrees on a bit asks")
    }

    fn note(&mut self, verb: Verb, register: usize, value: i32) {
        self.latest = Access { verb, register: register as u32, value };
    }
}

impl Registers for Arena<'_> {
    fn read(&mut self, side: Bit, round: Round) -> bool {
        let set = self.race().read(side, round);
        self.note(Verb::Read, 0, set.into());
        set
    }

    fn write(&mut self, side: Bit, round: Round) {
        if !self.previewing {
            self.race().write(side, round);
        }
        self.note(Verb::Write, 0, 1);
    }
}

impl CasRegister for Arena<'_> {
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        let held = if self.previewing { input } else { self.race().compare_and_swap(input) };
        self.note(Verb::Swap, 0, held as i32);
        held
    }
}

impl WalkRegisters for Arena<'_> {
    fn load(&mut self, owner: Id) -> u64 {
        let word = self.walk[usize::from(owner.0)].load(SeqCst);
        self.note(Verb::Read, owner.0.into(), Walk::position([word]).into());
        word
    }

    fn store(&mut self, owner: Id, word: u64) {
        if !self.previewing {
            self.walk[usize::from(owner.0)].store(word, SeqCst);
        }
        self.note(Verb::Write, owner.0.into(), Walk::position([word]).into());
    }

    fn flip(&mut self) -> Bit {
        Bit::from(self.coin.random::<bool>())
    }
}

impl IdRegisters for Arena<'_> {
    fn load(&mut self, register: usize) -> Option<Id> {
        let held = self.ids[register].load(SeqCst);
        self.note(Verb::Read, register, i32::from(held) - 1);
        held.checked_sub(1).map(Id)
    }

    fn store(&mut self, register: usize, id: Id) {
        if !self.previewing {
            self.ids[register].store(id.0 + 1, SeqCst);
        }
        self.note(Verb::Write, register, id.0.into());
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        let word = &self.ids[register];
        let before = match self.previewing {
            true => word.load(SeqCst),
            false => word.compare_exchange(0, id.0 + 1, SeqCst, SeqCst).unwrap_or_else(|held| held),
        };
        let held = before.checked_sub(1).map_or(id, Id);
        self.note(Verb::Swap, register, held.0.into());
        held
    }
}
