//! The sequence of commits. Each is a slot, whose verdict names the commit's chunk.
//!
//! The verdicts lie in a ring, as a log's do. Commit 0 is the empty store, and nobody proposes
//! but on top of the latest commit, so there are no gaps.

use std::sync::Arc;

use lean_region::atomic::Ordering::{Acquire, Release, SeqCst};
use lean_region::atomic::{AtomicU64, fence};
use lean_region::{View, Word64};

use super::chunk::ChunkId;
use super::snag::{Attempt, Snag};
use crate::blocks::{Block, BlockLayout, Blocks, Stamped};
use crate::file::{MAX_INDEXES, Region};
use crate::seats::{Seat, Seats};
use crate::{Result, slot::Slot};

/// A verdict has no room for a seal. It is multiplied by this instead, which turns any damage
/// into a count of commits that is far from the true one.
const SCRAMBLE: u64 = 0x9e37_79b9_7f4a_7c15;
const UNSCRAMBLE: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(SCRAMBLE.wrapping_mul(UNSCRAMBLE) == 1);

/// The shape of the ring. A verdict holds 1 + the commits that its cell has had, above the chunk
/// of the last.
#[derive(Clone, Copy)]
pub(super) struct Ring {
    /// The cells, as a power of two.
    pub shift: u32,
    pub id_bits: u32,
}

/// What a cell says of one index.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Open,
    Decided(ChunkId),
    /// The cell has gone on to a later index.
    Lapped,
    /// The cell has yet to decide the index one lap before.
    Behind,
}

impl Ring {
    pub fn fill(self, cells: &[Word64], first_commit: ChunkId) {
        cells.iter().for_each(|cell| cell.publish((1u64 << self.id_bits).wrapping_mul(SCRAMBLE)));
        cells[0].publish(self.encode(0, first_commit));
    }

    #[inline(always)]
    fn encode(self, index: u64, commit: ChunkId) -> u64 {
        (((index >> self.shift) + 2) << self.id_bits | u64::from(commit.0)).wrapping_mul(SCRAMBLE)
    }

    #[inline(always)]
    fn decode(self, index: u64, word: u64) -> Verdict {
        let plain = word.wrapping_mul(UNSCRAMBLE);
        let (filled, open) = (plain >> self.id_bits, (index >> self.shift) + 1);
        match () {
            _ if filled == open => Verdict::Open,
            _ if filled == open + 1 => Verdict::Decided(self.chunk(plain)),
            _ if filled > open => Verdict::Lapped,
            _ => Verdict::Behind,
        }
    }

    #[inline(always)]
    fn chunk(self, plain: u64) -> ChunkId {
        ChunkId((plain & ((1 << self.id_bits) - 1)) as u32)
    }
}

/// A slot that is ready for a seat's proposal, or has one.
#[derive(Clone, Copy)]
pub(super) struct Opening {
    pub index: u64,
    /// What its verdict holds while it is undecided.
    pub open: u64,
    block: Block,
}

pub(super) struct History {
    region: Arc<Region>,
    ring: Ring,
    cells: View<[Word64]>,
    blocks: Blocks,
    /// A commit that this handle has seen decided. It saves looking, and shows a file go back.
    known: AtomicU64,
}

impl History {
    pub fn new(region: &Arc<Region>, ring: Ring, cells: usize, blocks: BlockLayout) -> History {
        History {
            region: region.clone(),
            ring,
            cells: region.cells(cells, 1 << ring.shift),
            blocks: Blocks::new(region, blocks),
            known: AtomicU64::new(0),
        }
    }

    /// The most commits that it holds.
    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.cells.len()
    }

    /// How many commits the file takes in its life: at least 2⁴⁷.
    #[inline(always)]
    pub fn lifetime(&self) -> u64 {
        MAX_INDEXES.min(1 << (63 - self.ring.id_bits + self.ring.shift).min(63))
    }

    /// The commit that was the latest at some moment during this call: its index and its chunk.
    #[inline(always)]
    pub fn latest(&self) -> Result<(u64, ChunkId)> {
        let known = self.known.load(Acquire);
        match self.verdict(known) {
            Verdict::Decided(commit) if self.verdict(known + 1) == Verdict::Open => {
                Ok((known, commit))
            }
            _ => self.catch_up(known),
        }
    }

    /// The chunk of commit `index`, unless the ring has moved past it.
    #[inline(always)]
    pub fn commit(&self, index: u64) -> Attempt<ChunkId> {
        match self.verdict(index) {
            Verdict::Decided(commit) => Ok(commit),
            _ => Err(Snag::Overtaken),
        }
    }

    /// The chunk that the cell of `index` names, for a prefetch.
    #[inline(always)]
    pub fn hint(&self, index: u64) -> ChunkId {
        self.ring.chunk(self.cell(index).peek().wrapping_mul(UNSCRAMBLE))
    }

    /// Pins the block of slot `index`, which follows a decided one, unless it is decided too.
    #[inline(always)]
    pub fn approach(&self, seats: &Seats, seat: Seat, index: u64) -> Attempt<Opening> {
        loop {
            let cursor = self.blocks.pin(seat)?;
            let (epoch, open) = (self.blocks.epoch(cursor), self.cell(index).load());
            if self.ring.decode(index, open) != Verdict::Open {
                return Err(Snag::Overtaken);
            } else if epoch.contains(&index) {
                return Ok(Opening { index, open, block: cursor.block });
            } else if index == epoch.end {
                self.blocks.advance(cursor, seats)?;
            } else {
                return Err(self.disagreement().into());
            }
        }
    }

    /// Where the last holder of `seat` left a proposal. The seat still pins the block.
    pub fn resume(&self, seat: Seat, index: u64, open: u64) -> Result<Opening> {
        if self.ring.decode(index, open) != Verdict::Open {
            return Err(self.region.damaged("a seat fails its check"));
        }
        Ok(Opening { index, open, block: self.blocks.pinned_by(seat)? })
    }

    #[inline(always)]
    pub fn slot(
        &self,
        Opening { index, open, block }: Opening,
        heir: u64,
    ) -> Slot<'_, Stamped<'_>> {
        let registers = self.blocks.registers(block, index);
        Slot { number: index, registers, verdict: self.cell(index), open, heir }
    }

    /// The verdict that makes `commit` the one at `index`.
    #[inline(always)]
    pub fn offer(&self, index: u64, commit: ChunkId) -> u64 {
        self.ring.encode(index, commit)
    }

    #[inline(always)]
    pub fn saw_decided(&self, index: u64) {
        self.known.store(index, Release);
    }

    /// The latest commit is in the cursor's epoch or just before it. If all of that epoch has been
    /// decided since, its last commit was the latest in between. So this does not chase writers.
    #[inline(never)]
    fn catch_up(&self, known: u64) -> Result<(u64, ChunkId)> {
        loop {
            // Puts the cursor, which is only peeked at, in the one order of the verdicts.
            fence(SeqCst);
            let cursor = self.blocks.peek()?;
            let epoch = self.blocks.epoch(cursor);
            let mut latest = None;
            for index in known.max(epoch.start.saturating_sub(1))..epoch.end {
                match self.verdict(index) {
                    Verdict::Decided(commit) => latest = Some((index, commit)),
                    Verdict::Open => break,
                    Verdict::Lapped | Verdict::Behind => {
                        latest = None;
                        break;
                    }
                }
            }
            // The cursor moves on before anyone proposes beyond its epoch.
            let beyond = latest.is_some_and(|(index, _)| index + 1 == epoch.end)
                && self.verdict(epoch.end) != Verdict::Open;
            if (latest.is_none() || beyond) && self.blocks.peek()? == cursor {
                let undone = matches!(self.verdict(known), Verdict::Open | Verdict::Behind);
                return Err(if undone && known > 0 {
                    self.region.rewound()
                } else {
                    self.disagreement()
                });
            }
            if let Some((index, commit)) = latest {
                self.saw_decided(index);
                return Ok((index, commit));
            }
        }
    }

    #[cold]
    fn disagreement(&self) -> crate::Error {
        self.region.damaged("its ring of commits disagrees with its cursor")
    }

    #[inline(always)]
    fn cell(&self, index: u64) -> &Word64 {
        &self.cells[index as usize & (self.cells.len() - 1)]
    }

    #[inline(always)]
    fn verdict(&self, index: u64) -> Verdict {
        self.ring.decode(index, self.region.observe(self.cell(index)))
    }
}
