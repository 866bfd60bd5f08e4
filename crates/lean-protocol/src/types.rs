//! The protocol's nouns.

use core::{fmt, num::NonZeroU32, ops::Not};

/// An input, a preference or a decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Bit {
    /// 0
    Zero = 0,
    /// 1
    One = 1,
}

impl Not for Bit {
    type Output = Bit;

    #[inline]
    fn not(self) -> Bit {
        Bit::from(self == Bit::Zero)
    }
}

impl From<bool> for Bit {
    #[inline]
    fn from(one: bool) -> Bit {
        if one { Bit::One } else { Bit::Zero }
    }
}

impl fmt::Display for Bit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (*self as u8).fmt(f)
    }
}

/// A round of the race, from 1. Round 0 is a constant and has no registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Round(NonZeroU32);

impl Round {
    /// Where every process starts.
    pub const FIRST: Round = Round(NonZeroU32::MIN);

    /// Round `number`, unless that is 0.
    #[inline]
    pub const fn new(number: u32) -> Option<Round> {
        match NonZeroU32::new(number) {
            Some(number) => Some(Round(number)),
            None => None,
        }
    }

    /// The round's number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0.get()
    }

    #[inline]
    pub(crate) const fn previous(self) -> Option<Round> {
        Round::new(self.get() - 1)
    }

    #[inline]
    pub(crate) const fn next(self) -> Round {
        Round(self.0.saturating_add(1))
    }

    /// Where `a_side[self]` lies when the two arrays are interleaved.
    #[inline]
    pub(crate) const fn position(self, side: Bit) -> usize {
        2 * (self.get() as usize - 1) + side as usize
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A participant's name, for the protocols that need one. The race does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u16);

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
