//! A sequence of slots, whose verdicts lie in a ring.
//!
//! Index `i` has cell `i % capacity`. The cell's verdict counts the entries that it has held
//! and names the record of the last, so recording entry `i` also drops entry `i - capacity`.
//! Nobody proposes at an index before the one below it is decided, so there are no gaps.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use lean_region::Word64;

use super::backoff::stand_aside;
use super::blocks::{Block, Cursor, Stamped};
use crate::file::{Layout, Region, seal, unseal};
use crate::record::{Draft, Record, RecordId};
use crate::seats::Seat;
use crate::slot::{Slot, Unsettled};
use crate::{Error, ErrorKind, Result};

/// How many entries a log takes in its life: 35 years' worth at a million a second.
pub(crate) const MAX_ENTRIES: u64 = 1 << 50;

/// What a cell holds before its first entry: its own record, to give to the winner.
pub(crate) fn first_verdict(layout: &Layout, cell: u64) -> u64 {
    Verdict { filled: 0, record: cell }.encode(layout)
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Verdict {
    /// How many entries the cell has held.
    filled: u64,
    record: u64,
}

impl Verdict {
    /// The count is stored plus one, so that zeroed memory is no verdict.
    #[inline(always)]
    fn encode(self, layout: &Layout) -> u64 {
        (self.filled + 1) << layout.record_bits | self.record
    }

    #[inline(always)]
    fn decode(word: u64, layout: &Layout) -> Option<Verdict> {
        let bits = layout.record_bits;
        Some(Verdict { filled: (word >> bits).checked_sub(1)?, record: word & ((1 << bits) - 1) })
    }
}

/// An index, and where it lies in the ring.
#[derive(Clone, Copy)]
struct Position {
    index: u64,
    /// How many entries its cell holds before it.
    lap: u64,
    cell: u64,
}

/// The first undecided index, as it was a moment ago.
#[derive(Clone, Copy)]
struct Head {
    at: Position,
    /// The record in its cell.
    heir: RecordId,
}

#[derive(Debug)]
pub(crate) struct Ring {
    pub region: Region,
    /// Every index below this is decided. It only saves looking.
    known: AtomicU64,
}

impl Ring {
    pub fn new(region: Region) -> Ring {
        Ring { region, known: AtomicU64::new(0) }
    }

    /// Proposes `value` at the end of the log, again and again until it wins. Lock-free: it
    /// loses a slot only to another entry.
    pub fn append(&self, seat: Seat, value: &[u8]) -> Result<u64> {
        let draft = self.draft(seat, value)?;
        self.try_append(seat, draft)?.map_or_else(|| self.insist(seat, draft), Ok)
    }

    /// Proposes `value` at `index` only, and says whether it won.
    pub fn propose(&self, seat: Seat, index: u64, value: &[u8]) -> Result<bool> {
        let draft = self.draft(seat, value)?;
        let (head, block) = self.pin_head(seat)?;
        self.check_not_past(index, head.at.index)?;
        Ok(index == head.at.index && self.contend(seat, draft, head, block)?)
    }

    /// Sees through the proposal, if any, that the seat's last holder left.
    #[inline]
    pub fn settle(&self, seat: Seat) -> Result<()> {
        self.region.unsettled(seat, MAX_ENTRIES)?.map_or(Ok(()), |left| self.resume(seat, left))
    }

    /// Copies out entry `index`, and says whether it is decided. Wait-free unless it is gone.
    #[inline]
    pub fn get(&self, index: u64, value: &mut Vec<u8>) -> Result<bool> {
        let at = self.position(index);
        let verdict = self.verdict(at)?;
        let record = self.region.record(verdict.record)?;
        if verdict.filled <= at.lap {
            return self.vet(at, verdict, record).map(|()| false);
        }
        // The winner of the cell's next entry overwrites this record, but only after the verdict
        // has changed. So the copy is good if the verdict is the same afterwards.
        let kept = verdict.filled == at.lap + 1;
        let salt = self.region.header.salt;
        let whole = kept && record.contents().is_some_and(|held| held.read(index, salt, value));
        if !kept || self.verdict(at)? != verdict || index < self.floor()? {
            return Err(self.lagged(index));
        }
        if whole { Ok(true) } else { Err(self.region.damaged("an entry fails its check")) }
    }

    /// The index of the next entry.
    pub fn next_index(&self) -> Result<u64> {
        loop {
            if let Some(head) = self.find_head(Cursor::peek(&self.region)?)? {
                return Ok(head.at.index);
            }
        }
    }

    /// The indexes that are kept.
    pub fn bounds(&self) -> Result<Range<u64>> {
        let (floor, next) = (self.floor()?, self.next_index()?);
        if floor > next {
            return Err(self.region.damaged("it is trimmed past its end"));
        }
        Ok(floor.max(next.saturating_sub(self.region.header.capacity))..next)
    }

    pub fn trim(&self, index: u64) -> Result<()> {
        self.region.seats()?;
        self.check_not_past(index, self.bounds()?.end)?;
        self.region.floor().raise(seal(index));
        Ok(())
    }

    #[inline(always)]
    fn draft(&self, seat: Seat, value: &[u8]) -> Result<Draft<'_>> {
        self.settle(seat)?;
        Ok(self.region.spare(seat)?.draft(&[], value, self.region.header.salt))
    }

    /// Proposes at the head, and returns its index if that won.
    #[inline(always)]
    fn try_append(&self, seat: Seat, draft: Draft) -> Result<Option<u64>> {
        let (head, block) = self.pin_head(seat)?;
        Ok(self.contend(seat, draft, head, block)?.then_some(head.at.index))
    }

    /// The rest of an append that has lost a slot.
    #[cold]
    #[inline(never)]
    fn insist(&self, seat: Seat, draft: Draft) -> Result<u64> {
        stand_aside();
        loop {
            if let Some(index) = self.try_append(seat, draft)? {
                return Ok(index);
            }
        }
    }

    /// The seat still pins the block, so the slot's registers are as its last holder left them.
    #[cold]
    fn resume(&self, seat: Seat, Unsettled { number, heir }: Unsettled) -> Result<()> {
        let head = Head { at: self.position(number), heir };
        let block = Block::pinned_by(&self.region, seat)?;
        self.slot(head, block).settle(&self.region, seat).map(drop)
    }

    #[inline(always)]
    fn contend(&self, seat: Seat, draft: Draft, head: Head, block: Block) -> Result<bool> {
        self.check_room(head.at.index)?;
        let offer = Verdict { filled: head.at.lap + 1, record: draft.record.id.get() };
        let offer = offer.encode(&self.region.layout);
        let won = self.slot(head, block).propose(&self.region, seat, draft, offer)?;
        self.known.store(head.at.index + 1, Release);
        Ok(won)
    }

    #[inline(always)]
    fn slot(&self, Head { at, heir }: Head, block: Block) -> Slot<'_, Stamped<'_>> {
        Slot {
            number: at.index,
            registers: block.registers(&self.region, at.index),
            verdict: self.cell(at),
            open: Verdict { filled: at.lap, record: heir.get() }.encode(&self.region.layout),
            heir,
        }
    }

    /// The head, and its block, pinned by `seat`.
    #[inline(always)]
    fn pin_head(&self, seat: Seat) -> Result<(Head, Block)> {
        loop {
            let cursor = Cursor::pin(&self.region, seat)?;
            match self.find_head(cursor)? {
                Some(head) if head.at.index < cursor.slots(&self.region).end => {
                    return Ok((head, cursor.block));
                }
                Some(_) => cursor.advance(&self.region)?,
                None => {}
            }
        }
    }

    /// The head is in the cursor's epoch or just after it. `None` if the cursor has moved on.
    #[inline(always)]
    fn find_head(&self, cursor: Cursor) -> Result<Option<Head>> {
        let epoch = cursor.slots(&self.region);
        // From one before the epoch, which shows up a cursor that has run ahead.
        let first = epoch.start.saturating_sub(1).max(self.known.load(Acquire));
        for index in first..epoch.end + 1 {
            let at = self.position(index);
            let verdict = self.verdict(at)?;
            if verdict.filled == at.lap && index >= epoch.start {
                let heir = self.region.record(verdict.record)?;
                heir.prefetch();
                self.vet(at, verdict, heir)?;
                return Ok(Some(Head { at, heir: heir.id }));
            }
            if verdict.filled <= at.lap {
                return Err(self.region.damaged("its ring has a gap"));
            }
        }
        if Cursor::peek(&self.region)? == cursor {
            return Err(self.region.damaged("its ring is ahead of its cursor"));
        }
        Ok(None)
    }

    /// A verdict has no room for a seal. So before one is taken to mean "not decided yet", the
    /// record that it names must agree with it.
    #[inline(always)]
    fn vet(&self, at: Position, verdict: Verdict, record: Record) -> Result<()> {
        let agrees = match verdict.filled.checked_sub(1) {
            None => verdict.record == at.cell,
            Some(lap) => record.slot() == Some(lap * self.region.header.capacity + at.cell),
        };
        if agrees || self.verdict(at)? != verdict {
            return Ok(());
        }
        Err(self.region.damaged("its ring disagrees with an entry"))
    }

    #[inline(always)]
    fn position(&self, index: u64) -> Position {
        let capacity = self.region.header.capacity;
        // Spares most logs a division.
        let power_of_two = capacity & (capacity - 1) == 0;
        let lap = if power_of_two { index >> capacity.trailing_zeros() } else { index / capacity };
        Position { index, lap, cell: index - lap * capacity }
    }

    #[inline(always)]
    fn cell(&self, at: Position) -> &Word64 {
        &self.region.verdicts()[at.cell as usize]
    }

    #[inline(always)]
    fn verdict(&self, at: Position) -> Result<Verdict> {
        Verdict::decode(self.region.observe(self.cell(at)), &self.region.layout)
            .ok_or_else(|| self.region.damaged("its ring has a blank cell"))
    }

    #[inline(always)]
    fn floor(&self) -> Result<u64> {
        unseal(self.region.observe(self.region.floor()), MAX_ENTRIES + 1)
            .ok_or_else(|| self.region.damaged("its floor fails its check"))
    }

    /// The floor only rises, so room that is seen here is still there when the entry lands.
    #[inline(always)]
    fn check_room(&self, index: u64) -> Result<()> {
        let header = &self.region.header;
        let (capacity, remedy) = if index >= MAX_ENTRIES {
            (MAX_ENTRIES, "its indexes have run out, so start a new file")
        } else if header.keep_all && index >= self.floor()? + header.capacity {
            (header.capacity, "trim it")
        } else {
            return Ok(());
        };
        Err(self.region.error(ErrorKind::Full { capacity, remedy }))
    }

    fn check_not_past(&self, index: u64, next: u64) -> Result<()> {
        if index > next {
            Err(self.region.error(ErrorKind::PastEnd { index, next }))
        } else {
            Ok(())
        }
    }

    #[cold]
    fn lagged(&self, index: u64) -> Error {
        match self.bounds() {
            Ok(Range { start: oldest, .. }) if oldest > index => {
                self.region.error(ErrorKind::Lagged { oldest, missed: oldest - index })
            }
            Ok(_) => self.region.damaged("an entry is gone too early"),
            Err(error) => error,
        }
    }
}
