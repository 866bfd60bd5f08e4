//! The race: the paper's algorithm, and nothing else.

use crate::{Bit, Round};

/// The two arrays of bits, `a0` and `a1`, all clear at first.
pub trait Registers {
    /// Reads `a_side[round]`.
    fn read(&mut self, side: Bit, round: Round) -> bool;

    /// Sets `a_side[round]`.
    fn write(&mut self, side: Bit, round: Round);
}

/// The four operations of a round, in order. `p` is the preference and `r` the round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Operation {
    /// Read `a0[r]`.
    ReadZero,
    /// Read `a1[r]`.
    ReadOne,
    /// Write `a_p[r]`.
    Write,
    /// Read `a_{1-p}[r-1]`.
    ReadBehind,
}

/// One process in the race. Processes are anonymous: one that restarts is one more process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Race {
    preference: Bit,
    round: Round,
    next: Operation,
    /// What `ReadZero` saw, until `ReadOne` has used it.
    saw_zero: bool,
}

impl Race {
    /// A process about to start round 1.
    #[inline]
    pub const fn new(input: Bit) -> Race {
        Race { preference: input, round: Round::FIRST, next: Operation::ReadZero, saw_zero: false }
    }

    /// Does the next operation, and returns the decision if that was the last.
    ///
    /// No operation is skipped, even when its result is known: that would speed up only
    /// the laggards, and the race ends by their falling behind.
    #[inline(always)]
    pub fn step(&mut self, registers: &mut impl Registers) -> Option<Bit> {
        match self.next {
            // 1. If just one side has reached this round, join it.
            Operation::ReadZero => {
                self.saw_zero = registers.read(Bit::Zero, self.round);
                self.next = Operation::ReadOne;
            }
            Operation::ReadOne => {
                let saw_one = registers.read(Bit::One, self.round);
                if saw_one != core::mem::take(&mut self.saw_zero) {
                    self.preference = Bit::from(saw_one);
                }
                self.next = Operation::Write;
            }
            // 2. Mark the round for our side.
            Operation::Write => {
                registers.write(self.preference, self.round);
                self.next = Operation::ReadBehind;
            }
            Operation::ReadBehind => {
                // 3. Decide if the rivals have not reached the round before. Both sides
                //    have reached round 0.
                let behind = self.round.previous();
                if behind.is_some_and(|round| !registers.read(!self.preference, round)) {
                    return Some(self.preference);
                }
                // 4. Otherwise go on.
                self.round = self.round.next();
                self.next = Operation::ReadZero;
            }
        }
        None
    }

    /// The side that this process is on.
    #[inline]
    pub const fn preference(&self) -> Bit {
        self.preference
    }

    /// The round that this process is in, or decided in.
    #[inline]
    pub const fn round(&self) -> Round {
        self.round
    }

    /// What the next [`step`](Self::step) will do.
    #[inline]
    pub const fn next_operation(&self) -> Operation {
        self.next
    }
}
