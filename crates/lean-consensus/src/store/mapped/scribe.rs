//! Writing the chunks of one draft.

use super::chunk::{ChunkId, Field, Payload, Reader, Ref};
use super::list::{List, Run};
use super::notes::{Note, Notes};
use super::snag::{Attempt, Snag};

/// Writes only to chunks of its seat's stock, so it harms nobody however late it comes.
pub(super) struct Scribe<'a> {
    /// Its index is the slot that the draft is for, so it also reads what the draft has written.
    pub reader: Reader<'a>,
    /// What is left of the stock.
    pub stock: List,
    pub notes: Notes,
    /// How many chunks it has taken, and how many of those for tails.
    pub taken: u32,
    pub taken_for_tails: u32,
    pub displaced: u32,
}

impl<'a> Scribe<'a> {
    #[inline(always)]
    pub fn new(reader: Reader<'a>, stock: List) -> Scribe<'a> {
        let notes = Notes::default();
        Scribe { reader, stock, notes, taken: 0, taken_for_tails: 0, displaced: 0 }
    }

    /// How many more chunks it has taken than displaced.
    #[inline(always)]
    pub fn growth(&self) -> i32 {
        self.taken.wrapping_sub(self.displaced).cast_signed()
    }

    /// Fails unless `count` more chunks can be taken.
    #[inline(always)]
    pub fn need(&self, count: u32) -> Attempt<()> {
        if self.stock.count >= count {
            return Ok(());
        }
        // How long the paths are shows only as they are written, so guess twice as many.
        Err(Snag::Short(self.taken + count + (self.taken - self.taken_for_tails)))
    }

    #[inline(always)]
    pub fn take(&mut self) -> Attempt<ChunkId> {
        self.need(1)?;
        self.taken += 1;
        self.stock.pop(self.reader.chunks)
    }

    #[inline(always)]
    pub fn write(&mut self, payload: &Payload) -> Attempt<Ref> {
        let id = self.take()?;
        self.reader.chunks.write(id, ChunkId::NONE, self.reader.index, payload)
    }

    /// Writes the nodes of `path` anew, and displaces the old. The first gets `child` in its field,
    /// and each of the others the one before it. Returns the last.
    #[inline(never)]
    pub fn rewrite(
        &mut self,
        path: impl ExactSizeIterator<Item = (ChunkId, Field)>,
        mut child: Ref,
    ) -> Attempt<Ref> {
        let (Reader { chunks, index }, mut stock) = (self.reader, self.stock);
        let count = path.len() as u32;
        self.need(count)?;
        for (node, field) in path {
            child = chunks.write_patched(stock.pop(chunks)?, index, node, field.patches(child))?;
            self.notes.push(Note::Displaced(Run::single(node)));
        }
        (self.stock, self.taken, self.displaced) =
            (stock, self.taken + count, self.displaced + count);
        Ok(child)
    }

    /// Notes that `run` leaves the tries if the draft wins. Until then it is not ours to touch.
    #[inline(always)]
    pub fn displace(&mut self, run: Run) {
        self.displaced += run.count;
        self.notes.push(Note::Displaced(run));
    }
}
