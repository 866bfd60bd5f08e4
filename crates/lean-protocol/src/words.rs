//! The registers of a race with the walk behind it, in real memory.

use core::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::{Bit, Bytes, Id, Registers, Round, WalkRegisters};

/// A race over [`Bytes`], and the words and the coin of its [`Walk`](crate::Walk).
/// Zeroed memory is a fresh walk.
///
/// ```
/// use core::sync::atomic::{AtomicU8, AtomicU64};
/// use lean_protocol::{Bit, Bounded, Bytes, Id, Round, Walk, Words};
///
/// let marks = [const { AtomicU8::new(0) }; 3];
/// let words = [const { AtomicU64::new(0) }; 2];
/// let race = Bytes::new(&marks, Round::FIRST).unwrap();
/// let mut registers = Words::new(race, &words, || unreachable!("one after the other"));
///
/// let mut run = |id, input| {
///     let walk = Walk::new(Id(id), 2).unwrap();
///     Bounded::new(input, Round::FIRST, walk).run(&mut registers)
/// };
/// assert_eq!((run(0, Bit::One), run(1, Bit::Zero)), (Bit::One, Bit::One));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Words<'a, C> {
    race: Bytes<'a>,
    words: &'a [AtomicU64],
    coin: C,
}

impl<'a, C: FnMut() -> bool> Words<'a, C> {
    /// `words` needs one word for each id of the walk: accessing a later one panics.
    pub const fn new(race: Bytes<'a>, words: &'a [AtomicU64], coin: C) -> Self {
        Words { race, words, coin }
    }
}

impl<C> Registers for Words<'_, C> {
    #[inline]
    fn read(&mut self, side: Bit, round: Round) -> bool {
        self.race.read(side, round)
    }

    #[inline]
    fn write(&mut self, side: Bit, round: Round) {
        self.race.write(side, round);
    }
}

impl<C: FnMut() -> bool> WalkRegisters for Words<'_, C> {
    #[inline]
    fn load(&mut self, owner: Id) -> u64 {
        self.words[usize::from(owner.0)].load(SeqCst)
    }

    #[inline]
    fn store(&mut self, owner: Id, word: u64) {
        self.words[usize::from(owner.0)].store(word, SeqCst);
    }

    #[inline]
    fn flip(&mut self) -> Bit {
        Bit::from((self.coin)())
    }
}
