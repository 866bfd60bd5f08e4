//! Lists of chunks, joined by their links: a seat's stock, the common pool, and tails.

use super::chunk::{ChunkId, Chunks, ID_BITS};
use super::snag::Attempt;

/// The `count` chunks that are linked from `first` on. Taking from the front writes nothing, so
/// a draft that loses, or whose writer dies, has not changed its stock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct List {
    pub first: ChunkId,
    pub count: u32,
}

impl List {
    #[inline(always)]
    pub fn pack(self) -> u64 {
        u64::from(self.count) << ID_BITS | u64::from(self.first.0)
    }

    #[inline(always)]
    pub fn unpack(word: u64) -> List {
        List { first: ChunkId::within(word), count: (word >> ID_BITS) as u32 }
    }

    /// Takes the first chunk. The caller has seen that there is one.
    #[inline(always)]
    pub fn pop(&mut self, chunks: Chunks) -> Attempt<ChunkId> {
        let taken = self.first;
        self.count -= 1;
        self.first = if self.count == 0 { ChunkId::NONE } else { chunks.link(taken)? };
        Ok(taken)
    }

    /// Takes the first `count` chunks: at least one, and no more than there are.
    pub fn split_off(&mut self, chunks: Chunks, count: u32) -> Attempt<Run> {
        let first = self.first;
        let last = (0..count).try_fold(first, |_, _| self.pop(chunks))?;
        Ok(Run { first, last, count })
    }

    /// Puts `run`, which the caller's seat owns, in front.
    #[inline(always)]
    pub fn push(&mut self, chunks: Chunks, run: Run) -> Attempt<()> {
        chunks.set_link(run.last, self.first)?;
        *self = List { first: run.first, count: self.count.saturating_add(run.count) };
        Ok(())
    }
}

/// A list whose last chunk is known, so that it can be joined to another in one store.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Run {
    pub first: ChunkId,
    pub last: ChunkId,
    pub count: u32,
}

impl Run {
    #[inline(always)]
    pub fn single(id: ChunkId) -> Run {
        Run { first: id, last: id, count: 1 }
    }

    pub fn list(self) -> List {
        List { first: self.first, count: self.count }
    }
}
