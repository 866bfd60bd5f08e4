//! A seat's stock of free chunks, and how chunks come into it.
//!
//! The stock is the seat's *spare*. A proposal names what is left of it as the *heir*, so the one
//! store that settles a won slot also pays for the draft.
//!
//! A commit can give its writer chunks too: from the pool, or those of the oldest commits. They
//! are not the writer's to touch until it has won, so it lists them in its seat as its *gains*,
//! and flags the heir. After a win, whoever holds the seat links them in front of the stock and
//! then stores the new stock. Until that store nothing has changed but links, which come out the
//! same each time. So any number of holders may die on the way, and no chunk is lost.

use lean_region::Word64;

use super::chunk::{ChunkId, ID_BITS, Reader};
use super::commit::Commit;
use super::list::{List, Run};
use super::snag::{Attempt, Snag};
use crate::file::{SEAL_LIMIT, seal, unseal};

/// Above the count of a stock: its gains are yet to be linked in.
const HAS_GAINS: u64 = 1 << 51;
/// The most chunks in one gain. A commit frees fewer, and a stock holds twice as many.
pub(super) const LARGEST_GAIN: u32 = (1 << 20) - 1;

// A gain has its kind above a chunk or a list.
const KIND_SHIFT: u32 = ID_BITS + 20;
const COMMIT: u64 = 1;
const POOLED: u64 = 2;
const FRESH: u64 = 3;
const MOST_GAINS: usize = 7;

/// A seat's spare, as the store uses it.
#[derive(Clone, Copy)]
pub(super) struct Stock {
    pub list: List,
    pub has_gains: bool,
}

impl Stock {
    #[inline(always)]
    pub fn can_hold(list: List) -> bool {
        list.pack() < HAS_GAINS
    }

    #[inline(always)]
    pub fn pack(self) -> u64 {
        self.list.pack() | if self.has_gains { HAS_GAINS } else { 0 }
    }

    #[inline(always)]
    pub fn unpack(spare: u64) -> Stock {
        Stock { list: List::unpack(spare & !HAS_GAINS), has_gains: spare & HAS_GAINS != 0 }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Gain {
    /// A commit that leaves the history, and what it displaced.
    Commit(ChunkId),
    /// The front of the pool.
    Pooled(List),
    /// Consecutive chunks from beyond the frontier.
    Fresh(List),
}

/// A seat's second line: what a proposal needs besides its offer and its heir.
#[derive(Clone, Copy)]
pub(super) struct Ledger<'a> {
    /// What the slot's verdict holds while it is open.
    pub open: &'a Word64,
    /// Sealed. A zero ends them. They mean nothing unless the stock, or a pending heir, says so.
    gains: &'a [Word64; MOST_GAINS],
}

impl<'a> Ledger<'a> {
    #[inline(always)]
    pub fn new([open, gains @ ..]: &'a [Word64; 8]) -> Ledger<'a> {
        Ledger { open, gains }
    }

    /// Goes through the chunks that were gained, once the commit that gave them has won.
    #[inline(always)]
    pub fn for_each_run(
        self,
        reader: Reader,
        mut each: impl FnMut(Run) -> Attempt<()>,
    ) -> Attempt<()> {
        for word in self.gains {
            let word = unseal(word.peek(), SEAL_LIMIT).ok_or(Snag::Overtaken)?;
            let mut list = List::unpack(word % (1 << KIND_SHIFT));
            match word >> KIND_SHIFT {
                0 => break,
                COMMIT => {
                    let mut commit = Commit::BLANK;
                    commit.read_any(reader, list.first)?;
                    commit.for_each_run(reader, &mut each)?;
                }
                POOLED => each(list.split_off(reader.chunks, list.count)?)?,
                _ => (list.first.0..list.first.0 + list.count)
                    .rev()
                    .try_for_each(|id| each(Run::single(ChunkId(id))))?,
            }
        }
        Ok(())
    }
}

/// Lists a draft's gains in the ledger of a seat that has linked in its last ones.
pub(super) struct Gains<'a> {
    ledger: Ledger<'a>,
    count: usize,
}

impl<'a> Gains<'a> {
    #[inline(always)]
    pub fn new(ledger: Ledger<'a>) -> Gains<'a> {
        Gains { ledger, count: 0 }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Whether it takes another commit, and then some of the pool and the frontier.
    pub fn has_room(&self) -> bool {
        self.count + 2 < MOST_GAINS
    }

    #[inline(always)]
    pub fn push(&mut self, gain: Gain) {
        self.ledger.gains[self.count].publish(seal(match gain {
            Gain::Commit(id) => COMMIT << KIND_SHIFT | u64::from(id.0),
            Gain::Pooled(list) => POOLED << KIND_SHIFT | list.pack(),
            Gain::Fresh(list) => FRESH << KIND_SHIFT | list.pack(),
        }));
        self.count += 1;
    }

    /// Makes the ledger whole, for a slot whose verdict is `open`.
    #[inline(always)]
    pub fn close(&self, open: u64) {
        self.ledger.gains.get(self.count).inspect(|end| end.publish(seal(0)));
        self.ledger.open.publish(open);
    }
}
