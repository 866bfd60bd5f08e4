//! The bare binary race.

use std::sync::atomic::AtomicU8;

use lean_protocol::{Bit, Bounded, Bytes, Cas, Round};

const LAST: Round = Round::new(63).unwrap();

/// One wait-free agreement on a bit, in memory that the processes already share.
///
/// It needs no file and no seat, and any number may take part. Zeroed memory is a fresh race.
/// Do not zero it again while anyone, even a stopped process, may still be inside
/// [`decide`](Self::decide).
///
/// ```
/// use std::sync::atomic::AtomicU8;
/// use lean_consensus::Race;
///
/// let memory = [const { AtomicU8::new(0) }; Race::SIZE]; // in truth, part of your mapping
/// assert!(Race::new(&memory).decide(true));
/// assert!(Race::new(&memory).decide(false));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Race<'a>(&'a [AtomicU8; Race::SIZE]);

impl<'a> Race<'a> {
    /// The bytes that a race takes: 63 rounds, the backup, and one unused.
    pub const SIZE: usize = 128;

    /// The race in `memory`. From a slice, take it with `first_chunk`.
    #[inline]
    pub fn new(memory: &'a [AtomicU8; Race::SIZE]) -> Self {
        Race(memory)
    }

    /// Proposes `bit`, and returns the decision: the same for all, and proposed by one of them.
    #[inline]
    pub fn decide(self, bit: bool) -> bool {
        let mut registers = Bytes::new(self.0, LAST).expect("SIZE holds the last round");
        Bounded::new(Bit::from(bit), LAST, Cas).run(&mut registers) == Bit::One
    }
}
