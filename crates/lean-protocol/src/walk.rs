//! The backup on loads and stores alone: a random walk, after J. Aspnes, "Time- and
//! space-efficient randomized consensus" (1993).

use crate::{Backup, Bit, Id};

/// One single-writer word for each id, all zero at first, and a coin.
pub trait WalkRegisters {
    /// Reads the word of `owner`.
    fn load(&mut self, owner: Id) -> u64;

    /// Writes the word of `owner`, who is the caller.
    fn store(&mut self, owner: Id, word: u64);

    /// Flips a fair coin. This is local, and no register access.
    fn flip(&mut self) -> Bit;
}

/// What one process has contributed to the walk, or the sum over several.
///
/// One share of the position can drift without bound while another drifts the other way.
/// Their sum stays within `3 * ids`, so shares are kept modulo 2¹⁶ and the sum is exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Tally {
    votes: [u16; 2],
    position: i16,
    /// How many stores were made, modulo 2⁴⁶.
    version: u64,
}

impl Tally {
    const EMPTY: Tally = Tally { votes: [0; 2], position: 0, version: 0 };
    const POSITION_SHIFT: u32 = 2;
    const VERSION_SHIFT: u32 = Self::POSITION_SHIFT + i16::BITS;
    const VERSION_MASK: u64 = u64::MAX >> Self::VERSION_SHIFT;

    fn unpack(word: u64) -> Tally {
        Tally {
            votes: [word as u16 & 1, word as u16 >> 1 & 1],
            position: (word >> Self::POSITION_SHIFT) as i16,
            version: word >> Self::VERSION_SHIFT,
        }
    }

    fn pack(self) -> u64 {
        u64::from(self.votes[0] | self.votes[1] << 1)
            | u64::from(self.position as u16) << Self::POSITION_SHIFT
            | self.version << Self::VERSION_SHIFT
    }

    fn plus(self, other: Tally) -> Tally {
        Tally {
            votes: [self.votes[0] + other.votes[0], self.votes[1] + other.votes[1]],
            position: self.position.wrapping_add(other.position),
            version: (self.version + other.version) & Self::VERSION_MASK,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Stage {
    Vote,
    /// Reading the words in turn. `sum` covers those before `next`.
    Collect {
        next: u16,
        sum: Tally,
    },
    /// About to move toward this bit, or as the coin says.
    Move(Option<Bit>),
}

/// One process in the backup that needs only loads and stores.
///
/// It votes for its input, then moves a shared position one step at a time: toward the only
/// bit with votes, outward once the position is as far from 0 as there are votes, and
/// otherwise by the coin. It decides on seeing the position `2 * ids` from 0.
///
/// # What is promised
///
/// - **Space** is one 64-bit word for each id.
/// - **Termination is with probability 1**, whoever crashes or stops, under any scheduler
///   that cannot foresee the coin. It is not wait-free in the deterministic sense: no number
///   of steps is always enough. All processes together expect O(ids²) moves, and a process
///   repeats a collect only when someone has stored, so it expects O(ids³) steps.
/// - **Agreement and validity** hold for every schedule and every coin, unless 2⁴⁶ stores
///   fall within two successive collects of one process. That is where versions wrap, and
///   the chance of a walk so long falls exponentially in 2⁴⁶ / ids².
/// - **An id is used once.** A process that restarts needs a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Walk {
    me: Id,
    ids: u16,
    mine: Tally,
    /// The sum of versions that the collect will find if nobody else has stored.
    expected: u64,
    stage: Stage,
}

impl Walk {
    /// The most ids that one walk can have.
    pub const MAX_IDS: u16 = 8192;

    /// Process `me`, about to vote. All processes must be given the same `ids`.
    /// `None` unless `me < ids <= MAX_IDS`.
    pub const fn new(me: Id, ids: u16) -> Option<Walk> {
        if me.0 >= ids || ids > Self::MAX_IDS {
            return None;
        }
        Some(Walk { me, ids, mine: Tally::EMPTY, expected: 0, stage: Stage::Vote })
    }

    /// The position that these words add up to, for whoever watches a walk.
    pub fn position(words: impl IntoIterator<Item = u64>) -> i16 {
        words.into_iter().fold(0, |sum, word| sum.wrapping_add(Tally::unpack(word).position))
    }

    fn contribute(&mut self, votes: [u16; 2], position: i16, registers: &mut impl WalkRegisters) {
        self.mine = self.mine.plus(Tally { votes, position, version: 1 });
        registers.store(self.me, self.mine.pack());
        self.collect_again((self.expected + 1) & Tally::VERSION_MASK);
    }

    fn collect_again(&mut self, expected: u64) {
        self.expected = expected;
        self.stage = Stage::Collect { next: 0, sum: Tally::EMPTY };
    }

    fn act_on(&mut self, snapshot: Tally) -> Option<Bit> {
        let Tally { votes: [zeros, ones], position, .. } = snapshot;
        let (position, votes) = (i32::from(position), i32::from(zeros + ones));
        if position.abs() >= 2 * i32::from(self.ids) {
            return Some(Bit::from(position > 0));
        }
        self.stage = Stage::Move(if position <= -votes || ones == 0 {
            Some(Bit::Zero)
        } else if position >= votes || zeros == 0 {
            Some(Bit::One)
        } else {
            None
        });
        None
    }
}

impl<R: WalkRegisters> Backup<R> for Walk {
    fn step(&mut self, input: Bit, registers: &mut R) -> Option<Bit> {
        match self.stage {
            Stage::Vote => self.contribute([!input as u16, input as u16], 0, registers),
            Stage::Collect { next, sum } => {
                let sum = sum.plus(Tally::unpack(registers.load(Id(next))));
                if next + 1 < self.ids {
                    self.stage = Stage::Collect { next: next + 1, sum };
                } else if sum.version == self.expected {
                    // A double collect. Versions only rise, so equal sums mean that no word of
                    // another process changed since the collect before: this is a snapshot.
                    // The zeroed memory counts as the collect before the first.
                    return self.act_on(sum);
                } else {
                    self.collect_again(sum.version);
                }
            }
            Stage::Move(toward) => {
                let toward = toward.unwrap_or_else(|| registers.flip());
                self.contribute([0; 2], if toward == Bit::One { 1 } else { -1 }, registers);
            }
        }
        None
    }
}
