//! Recycling the registers in which a log's entries are decided.
//!
//! Consecutive slots make an *epoch*, which is decided in one *block* of registers. The cursor
//! names the current epoch and its block. A writer can stop for an hour and then finish a
//! store, so a block is reused only when no seat *pins* it:
//!
//! - A writer pins a block, then reads the cursor, and goes on only if that names the block.
//! - Whoever ends an epoch reads the cursor, then the pins, and moves the cursor to a block
//!   that is neither current nor pinned.
//!
//! A writer that may still store into a block pinned it before the cursor left it, so every
//! later reader of the pins sees that. A seat pins one block, and there is one more block than
//! there are seats, so one is always free.
//!
//! Nobody clears a block, since whoever did could stop too. Each register carries the index
//! that it was written for, and reads as empty for any other.

use lean_protocol::{Id, IdRegisters};
use lean_region::Word64;

use super::MAX_ENTRIES;
use crate::Result;
use crate::file::{MAX_SEATS, Region};
use crate::seats::Seat;

const BLOCK_BITS: u32 = 13;
const ID_BITS: u32 = 12;
const _: () = assert!(MAX_SEATS < 1 << BLOCK_BITS && MAX_SEATS <= 1 << ID_BITS);

/// A block's number, at most the file's count of seats.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Block(u16);

impl Block {
    /// The block that `seat` pins. A new seat pins block 0.
    #[inline]
    pub fn pinned_by(region: &Region, seat: Seat) -> Result<Block> {
        Block::checked(region, region.pins()[seat.index()].load())
    }

    #[inline]
    fn checked(region: &Region, number: u16) -> Result<Block> {
        if usize::from(number) > region.header.seats {
            return Err(region.damaged("it names a block that it does not have"));
        }
        Ok(Block(number))
    }

    /// The registers of slot `index`, whose epoch is or was decided in this block.
    #[inline]
    pub fn registers(self, region: &Region, index: u64) -> Stamped<'_> {
        let shift = region.layout.block_shift;
        let place = usize::from(self.0) << shift | (index & ((1 << shift) - 1)) as usize;
        Stamped { words: region.log_slot(place), stamp: index + 1 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cursor {
    epoch: u64,
    pub block: Block,
}

impl Cursor {
    /// The cursor, for a reader.
    #[inline]
    pub fn peek(region: &Region) -> Result<Cursor> {
        Cursor::decode(region, region.cursor().peek())
    }

    /// The cursor, with its block pinned by `seat`, which has no unsettled proposal.
    /// A pin stays from call to call, so this stores once an epoch.
    #[inline]
    pub fn pin(region: &Region, seat: Seat) -> Result<Cursor> {
        let mut pinned = Block::pinned_by(region, seat)?;
        loop {
            let cursor = Cursor::decode(region, region.cursor().load())?;
            if cursor.block == pinned {
                return Ok(cursor);
            }
            pinned = cursor.block;
            region.pins()[seat.index()].store(pinned.0);
        }
    }

    /// The indexes of this epoch.
    #[inline]
    pub fn slots(self, region: &Region) -> std::ops::Range<u64> {
        let shift = region.layout.block_shift;
        self.epoch << shift..(self.epoch + 1) << shift
    }

    /// Starts the next epoch, unless someone has. Every slot of this one is decided, and the
    /// caller pins its block.
    pub fn advance(self, region: &Region) -> Result<()> {
        // Orders the count of seats, which is only peeked at, after the cursor.
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        let pins = &region.pins()[..region.seats_used()?];
        let mut pinned = [0u64; MAX_SEATS / 64 + 1];
        for pin in pins {
            let Block(block) = Block::checked(region, pin.load())?;
            pinned[usize::from(block / 64)] |= 1 << (block % 64);
        }
        let free = (0..=pins.len())
            .map(|block| Block(block as u16))
            .find(|&Block(block)| pinned[usize::from(block / 64)] >> (block % 64) & 1 == 0)
            .ok_or_else(|| region.damaged("every block is pinned"))?;
        let next = Cursor { epoch: self.epoch + 1, block: free };
        let _ = region.cursor().replace(self.encode(), next.encode());
        Ok(())
    }

    #[inline]
    fn decode(region: &Region, word: u64) -> Result<Cursor> {
        let epoch = word >> BLOCK_BITS;
        if epoch > MAX_ENTRIES >> region.layout.block_shift {
            return Err(region.damaged("its cursor is out of range"));
        }
        Ok(Cursor { epoch, block: Block::checked(region, (word % (1 << BLOCK_BITS)) as u16)? })
    }

    fn encode(self) -> u64 {
        self.epoch << BLOCK_BITS | u64::from(self.block.0)
    }
}

/// Registers that are used again and again: a stamp, 1 + the slot's index, above an id.
pub(super) struct Stamped<'a> {
    words: &'a [Word64],
    stamp: u64,
}

impl Stamped<'_> {
    #[inline(always)]
    fn encode(&self, Id(id): Id) -> u64 {
        self.stamp << ID_BITS | u64::from(id)
    }

    #[inline(always)]
    fn decode(&self, word: u64) -> Option<Id> {
        let id = word ^ (self.stamp << ID_BITS);
        (id < 1 << ID_BITS).then_some(Id(id as u16))
    }
}

impl IdRegisters for Stamped<'_> {
    #[inline(always)]
    fn load(&mut self, register: usize) -> Option<Id> {
        self.decode(self.words[register].load())
    }

    #[inline(always)]
    fn store(&mut self, register: usize, id: Id) {
        self.words[register].store(self.encode(id));
    }

    #[inline(always)]
    fn post(&mut self, register: usize, id: Id) {
        self.words[register].publish(self.encode(id));
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        let word = &self.words[register];
        let found = word.load();
        // While the block is pinned, only this slot's participants write here, and each does so
        // only to an empty register. So a swap that fails has found the first one's id.
        let swap = || word.replace(found, self.encode(id)).err().and_then(|now| self.decode(now));
        self.decode(found).or_else(swap).unwrap_or(id)
    }
}
