//! Consensus on a participant's id, from binary races.
//!
//! The paper's footnote outlines the long way: one race for each bit of the id. Before a
//! race, a process posts its candidate on the side that it takes; a loser adopts the
//! candidate posted on the winning side. So every candidate is a participant, and matches
//! all the bits decided so far.
//!
//! That costs `lg n` races even for a lone process, so a short way stands in front. A
//! splitter (the doorway of Lamport's fast mutual exclusion, which never waits) lets at most
//! one process through, and always one that is alone. Race 0 then decides between "the one
//! that came through" (0) and "go the long way" (1).

use crate::{Bit, Bounded, Cas, CasRegister, Id, Race, Registers, Round};

/// Numbered registers, each empty at first and wide enough for an [`Id`].
pub trait IdRegisters {
    /// Reads a register.
    fn load(&mut self, register: usize) -> Option<Id>;

    /// Writes a register.
    fn store(&mut self, register: usize, id: Id);

    /// Writes a candidate. This write need only come before the process's later writes; later
    /// reads may pass it.
    #[inline(always)]
    fn post(&mut self, register: usize, id: Id) {
        self.store(register, id);
    }

    /// Stores `id` if the register is empty, and returns what it then holds.
    /// Only the races' backups use it.
    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id;
}

impl<R: IdRegisters> IdRegisters for &mut R {
    fn load(&mut self, register: usize) -> Option<Id> {
        R::load(self, register)
    }

    fn store(&mut self, register: usize, id: Id) {
        R::store(self, register, id);
    }

    fn post(&mut self, register: usize, id: Id) {
        R::post(self, register, id);
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        R::compare_and_swap(self, register, id)
    }
}

/// The last process to reach the splitter.
const LATEST: usize = 0;
/// Set once the splitter is closed.
const CLOSED: usize = 1;

/// The shape of one id consensus. All participants must use the same.
///
/// After the splitter's two registers come those of each race in turn: the candidates of
/// sides 0 and 1, the two arrays interleaved, and the backup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IdSpace {
    bits: u8,
    last: Round,
}

impl IdSpace {
    /// For ids below `ids`, with races that turn to their backup after round `last`.
    #[inline]
    pub const fn new(ids: u16, last: Round) -> IdSpace {
        let bits = u16::BITS - ids.saturating_sub(1).leading_zeros();
        IdSpace { bits: bits as u8, last }
    }

    /// How many registers it takes.
    #[inline]
    pub const fn registers(self) -> usize {
        self.candidate(self.bits + 1, Bit::Zero)
    }

    /// The register of `a_side[round]` in race number `level`.
    #[inline]
    pub const fn mark(self, level: u8, side: Bit, round: Round) -> usize {
        self.candidate(level, Bit::Zero) + 2 + round.position(side)
    }

    #[inline]
    const fn candidate(self, level: u8, side: Bit) -> usize {
        2 + level as usize * (2 * self.last.get() as usize + 3) + side as usize
    }

    #[inline]
    const fn backup(self, level: u8) -> usize {
        self.candidate(level + 1, Bit::Zero) - 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Stage {
    Arrive,
    TryDoor,
    CloseDoor,
    LookBack,
    /// Turned away by the splitter: see whether someone came through.
    Defer,
    Post(Bit),
    /// In a race that it entered on this side.
    Racing(Bit, Bounded<Cas>),
    Adopt(Bit),
}

/// One participant in an id consensus. Wait-free.
///
/// Participants that run at the same time need different ids. One that has died may be
/// started again under its old id, and learns the same decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IdConsensus {
    space: IdSpace,
    candidate: Id,
    /// 0 for the short way; `k` for the race on bit `k - 1` of the id.
    level: u8,
    stage: Stage,
}

impl IdConsensus {
    /// Participant `me`, about to start.
    #[inline]
    pub const fn new(me: Id, space: IdSpace) -> Self {
        IdConsensus { space, candidate: me, level: 0, stage: Stage::Arrive }
    }

    /// Makes one register access, and returns the decision if that was the last.
    #[inline(always)]
    pub fn step(&mut self, registers: &mut impl IdRegisters) -> Option<Id> {
        let IdConsensus { space, candidate, level, .. } = *self;
        match &mut self.stage {
            Stage::Arrive => {
                registers.store(LATEST, candidate);
                self.stage = Stage::TryDoor;
            }
            Stage::TryDoor => {
                let closed = registers.load(CLOSED).is_some();
                self.stage = if closed { Stage::Defer } else { Stage::CloseDoor };
            }
            Stage::CloseDoor => {
                registers.store(CLOSED, candidate);
                self.stage = Stage::LookBack;
            }
            Stage::LookBack => {
                let through = registers.load(LATEST) == Some(candidate);
                self.stage = if through { Stage::Post(Bit::Zero) } else { Stage::Defer };
            }
            Stage::Defer => match registers.load(space.candidate(0, Bit::Zero)) {
                Some(through) => {
                    self.candidate = through;
                    self.enter(Bit::Zero);
                }
                None => self.enter(Bit::One),
            },
            &mut Stage::Post(side) => {
                registers.post(space.candidate(level, side), candidate);
                self.enter(side);
            }
            Stage::Racing(side, race) => {
                let winner = race.step(&mut Level { registers, space, level })?;
                // The long way starts from one's own candidate: there is none to adopt.
                if winner == *side || (level, winner) == (0, Bit::One) {
                    return self.leave(winner);
                }
                self.stage = Stage::Adopt(winner);
            }
            &mut Stage::Adopt(winner) => {
                // By validity someone entered on the winning side, and posted first.
                let posted = registers.load(space.candidate(level, winner));
                self.candidate = posted.unwrap_or(candidate);
                return self.leave(winner);
            }
        }
        None
    }

    /// Steps until it decides.
    #[inline(always)]
    pub fn run(mut self, mut registers: impl IdRegisters) -> Id {
        // The steps that a lone process takes, for as long as it seems to be one.
        unroll!([arrive try close look post read read write read read read write read] {
            if let Some(decision) = self.step(&mut registers) {
                return decision;
            }
            if !self.seems_alone() {
                return self.finish(registers);
            }
        });
        self.finish(registers)
    }

    #[inline(always)]
    fn seems_alone(&self) -> bool {
        match self.stage {
            Stage::Racing(_, race) => race.race().preference() == Bit::Zero && !race.in_backup(),
            stage => stage != Stage::Defer,
        }
    }

    #[cold]
    #[inline(never)]
    fn finish(mut self, mut registers: impl IdRegisters) -> Id {
        loop {
            if let Some(decision) = self.step(&mut registers) {
                return decision;
            }
        }
    }

    /// The binary race that the next step belongs to, if any, and its number.
    pub const fn race(&self) -> Option<(u8, &Race)> {
        match &self.stage {
            Stage::Racing(_, bounded) => Some((self.level, bounded.race())),
            _ => None,
        }
    }

    #[inline(always)]
    fn enter(&mut self, side: Bit) {
        self.stage = Stage::Racing(side, Bounded::new(side, self.space.last, Cas));
    }

    #[inline(always)]
    fn leave(&mut self, winner: Bit) -> Option<Id> {
        if (self.level, winner) == (0, Bit::Zero) || self.level == self.space.bits {
            return Some(self.candidate);
        }
        self.stage = Stage::Post(Bit::from(self.candidate.0 >> self.level & 1 == 1));
        self.level += 1;
        None
    }
}

/// One level's registers, seen as a binary race.
struct Level<'a, R> {
    registers: &'a mut R,
    space: IdSpace,
    level: u8,
}

impl<R: IdRegisters> Registers for Level<'_, R> {
    #[inline(always)]
    fn read(&mut self, side: Bit, round: Round) -> bool {
        self.registers.load(self.space.mark(self.level, side, round)).is_some()
    }

    #[inline(always)]
    fn write(&mut self, side: Bit, round: Round) {
        self.registers.store(self.space.mark(self.level, side, round), Id(1));
    }
}

impl<R: IdRegisters> CasRegister for Level<'_, R> {
    #[inline]
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        let held = self.registers.compare_and_swap(self.space.backup(self.level), Id(input as u16));
        Bit::from(held != Id(0))
    }
}
