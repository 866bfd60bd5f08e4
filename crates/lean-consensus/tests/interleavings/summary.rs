//! What a paused process remembers. Processes with equal summaries act alike from then on.
//!
//! A process is deterministic, so all that it has read would do as a summary. Two things are
//! forgotten, or no two runs would ever meet:
//!
//! - Between calls it remembers only its seat and what its handle's `Debug` shows.
//! - Of an id consensus it remembers only the state of [`IdConsensus`], and then the winner. A
//!   *shadow* of that state machine is stepped beside the library, and must make the same accesses.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use lean_protocol::{Id, IdConsensus, IdRegisters, IdSpace, Round};

use crate::process::{Access, Word};
use crate::spec::{Job, Kind, Shape};

/// The file format's last round of a race, and its bits of id below a log register's stamp.
const LAST_ROUND: Round = Round::new(4).unwrap();
const ID_BITS: u32 = 12;

/// A path that a search must show that it has reached, if it claims to check it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sight {
    /// An id consensus went on to race for the bits of the id.
    LongWay,
    /// A race ran out of rounds.
    Backup,
    /// A loser recorded the winner's verdict.
    Helping,
    /// A seat's new holder took up the proposal of a dead one.
    Settling,
    /// A call lost a slot and proposed in another.
    Retry,
    /// A slot was decided in the registers of an earlier one.
    Recycling,
    /// Two blocks were not enough, so a pinned one was passed over.
    SkippedBlock,
    Lagged,
    PastEnd,
    Full,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Summary {
    /// A bit for each seat that it holds.
    pub seats: u64,
    pub job: Option<Job>,
    /// A hash of what it has seen in this call, and of what it kept from those before.
    history: u128,
    shadow: Option<Shadow>,
    /// Whether this call has written its value.
    drafted: bool,
    /// Whether it has since lost a slot.
    lost: bool,
    /// Whether it has just lost one, and has written nothing since.
    may_help: bool,
}

/// One access, with the word before and after.
#[derive(Clone, Copy)]
pub struct Observed {
    pub access: Access,
    pub found: u64,
    pub left: u64,
}

impl Summary {
    pub fn idle(seats: u64, memory: &str) -> Summary {
        Summary { seats, history: digest(memory), ..Summary::default() }
    }

    /// Where the registers of the slot that it is in begin.
    pub fn registers(&self) -> Option<usize> {
        self.shadow.map(|shadow| shadow.first.offset)
    }

    /// Takes in one step, after which the process paused before `next`.
    pub fn observe(
        &mut self,
        shape: Shape,
        step: Observed,
        next: Option<Access>,
        mut saw: impl FnMut(Sight),
    ) {
        let Observed { access, found, left } = step;
        let me = Id(self.seats.trailing_zeros() as u16);
        if self.shadow.is_none() {
            self.shadow = Shadow::arriving(shape, me, step, next);
            match self.shadow {
                Some(_) if !self.drafted => saw(Sight::Settling),
                Some(_) if self.lost => saw(Sight::Retry),
                _ => {}
            }
        }
        if let Some(shadow) = &mut self.shadow {
            if let Some(winner) = shadow.follow(step, &mut saw) {
                self.history = digest((self.history, winner));
                self.may_help = winner != me;
                self.lost |= self.drafted && winner != me;
                self.shadow = None;
            }
            return;
        }
        let learned = match access {
            Access::Load(_) => found,
            Access::Update(_) => {
                if std::mem::take(&mut self.may_help) && left != found {
                    saw(Sight::Helping);
                }
                found
            }
            Access::Store(_) => {
                self.may_help = false;
                self.drafted |= self.job.is_some_and(|job| left == job.tag.word());
                0
            }
            Access::System => {
                self.seats = left;
                left
            }
        };
        self.history = digest((self.history, learned));
    }
}

fn digest(value: impl Hash) -> u128 {
    let half = |seed: u8| BuildHasherDefault::<DefaultHasher>::new().hash_one((seed, &value));
    u128::from(half(0)) << 64 | u128::from(half(1))
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Shadow {
    consensus: IdConsensus,
    first: Word,
    /// What marks a log's register as this slot's. A table's have none.
    stamp: Option<u64>,
    /// Half way through a compare-and-swap, the word that it will replace.
    expected: Option<u64>,
}

impl Shadow {
    /// An id consensus begins with a store of one's own id, and a load of the word after it.
    fn arriving(shape: Shape, me: Id, step: Observed, next: Option<Access>) -> Option<Shadow> {
        let Access::Store(first) = step.access else { return None };
        let shadow = Shadow {
            consensus: IdConsensus::new(me, IdSpace::new(shape.seats as u16, LAST_ROUND)),
            first,
            stamp: (shape.kind != Kind::Table).then_some(step.left >> ID_BITS),
            expected: None,
        };
        let arrives = shadow.stamp != Some(0) && shadow.decode(step.left) == Some(me);
        (arrives && next == Some(Access::Load(shadow.register(1)))).then_some(shadow)
    }

    /// Makes the step that the library made, and returns the winner if that was the last.
    fn follow(&mut self, step: Observed, saw: &mut impl FnMut(Sight)) -> Option<Id> {
        let mut echo = Echo { shadow: *self, step, made: false, done: true };
        let mut consensus = self.consensus;
        let mut winner = None;
        // Reading round 0, which is a constant, is a step without an access.
        while !echo.made {
            winner = consensus.step(&mut echo);
        }
        if matches!(step.access, Access::Update(_)) {
            saw(Sight::Backup);
        }
        if consensus.race().is_some_and(|(level, _)| level > 0) {
            saw(Sight::LongWay);
        }
        if step.found != 0 && self.decode(step.found).is_none() {
            saw(Sight::Recycling);
        }
        if !echo.done {
            self.expected = Some(step.found);
            return None;
        }
        (self.consensus, self.expected) = (consensus, None);
        winner
    }

    fn register(&self, number: usize) -> Word {
        Word { offset: self.first.offset + number * self.first.width, ..self.first }
    }

    fn decode(&self, word: u64) -> Option<Id> {
        let id = match self.stamp {
            Some(stamp) => (word >> ID_BITS == stamp).then_some(word % (1 << ID_BITS)),
            None => word.checked_sub(1),
        };
        id.map(|id| Id(id as u16))
    }
}

/// Registers that give the shadow what the library found.
struct Echo {
    shadow: Shadow,
    step: Observed,
    made: bool,
    /// False after the load with which a log's compare-and-swap begins.
    done: bool,
}

impl Echo {
    fn expect(&mut self, access: fn(Word) -> Access, register: usize) {
        self.made = true;
        let expected = access(self.shadow.register(register));
        assert_eq!(self.step.access, expected, "the library and its shadow have parted");
    }
}

impl IdRegisters for Echo {
    fn load(&mut self, register: usize) -> Option<Id> {
        self.expect(Access::Load, register);
        self.shadow.decode(self.step.found)
    }

    fn store(&mut self, register: usize, _: Id) {
        self.expect(Access::Store, register);
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        let held = self.shadow.decode(self.step.left);
        if let Access::Load(_) = self.step.access {
            self.expect(Access::Load, register);
            self.done = held.is_some();
        } else {
            self.expect(Access::Update, register);
        }
        held.unwrap_or(id)
    }
}
