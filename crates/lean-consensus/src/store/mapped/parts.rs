//! The parts of an open store.

use lean_region::{View, Word64};
use xxhash_rust::xxh3::xxh3_64;

use super::chunk::{CHUNK, Chunk, ChunkId, Chunks, Reader};
use super::commit::{Commit, Roots, State};
use super::history::History;
use super::lapses::Expired;
use super::layout::{Budget, LOCK_BELLS, Layout};
use super::presence::Presences;
use super::snag::Attempt;
use super::stock::Ledger;
use crate::seats::{Seat, Seated};
use crate::{Error, ErrorKind, Result};
use crate::{base::Base, bell::Bell, file::Region, platform::Platform};

pub(super) struct Parts {
    pub base: Base,
    pub history: History,
    chunks: View<[Chunk]>,
    salt: u64,
    pub budget: Budget,
    pub presences: Presences,
    pub expired: Expired,
    pub turn: View<Word64>,
    pub lock_bells: [Bell; LOCK_BELLS],
}

impl Parts {
    pub fn new(region: Region, platform: Platform) -> Parts {
        let base = Base::new(region);
        let (region, layout) = (&base.region, Layout::of(&base.region.header));
        let chunks = region.cells(layout.first_chunk, layout.budget.chunks as usize);
        Parts {
            history: History::new(region, layout.ring, layout.verdicts, layout.blocks),
            chunks,
            salt: region.header.salt,
            budget: layout.budget,
            presences: Presences::new(region, layout.presences, platform),
            expired: Expired::default(),
            turn: region.cell(layout.turn),
            lock_bells: std::array::from_fn(|bell| Bell::at(region, layout.lock_bells + 8 * bell)),
            base,
        }
    }

    /// Revisions start from the time of the file's creation, as terms do.
    #[inline(always)]
    pub fn revision(&self, index: u64) -> u64 {
        self.base.region.header.created + index
    }

    #[inline(always)]
    pub fn chunks(&self) -> Chunks<'_> {
        Chunks { all: &self.chunks, salt: self.salt }
    }

    #[inline(always)]
    pub fn reader(&self, index: u64) -> Reader<'_> {
        Reader { chunks: self.chunks(), index }
    }

    #[inline(always)]
    pub fn ledger(&self, seat: Seat) -> Ledger<'_> {
        Ledger::new(self.base.seats.words(seat).second_line)
    }

    #[inline(always)]
    pub fn sit(&self) -> Result<Seated<'_>> {
        self.base.seats.sit()
    }

    /// The index and the chunk of the commit that was the latest at some moment during this call.
    #[inline(always)]
    pub fn head(&self) -> Result<(u64, ChunkId)> {
        self.base.region.check_unchanged()?;
        self.history.latest()
    }

    /// A copy of that commit.
    pub fn latest(&self) -> Result<Commit> {
        let (mut commit, mut failed) = (Commit::BLANK, None);
        loop {
            let (index, id) = self.head()?;
            match commit.read(self.reader(index), id) {
                Ok(()) => return Ok(commit),
                // Only a later commit frees it.
                Err(_) if failed.replace(index) == Some(index) => return Err(self.unreadable()),
                Err(_) => {}
            }
        }
    }

    /// The roots of commit `index`, unless it has been recycled.
    #[inline(always)]
    pub fn roots(&self, index: u64) -> Attempt<Roots> {
        Roots::read(self.reader(index), self.history.commit(index)?)
    }

    /// Commit `index`, unless it has been recycled.
    pub fn commit(&self, index: u64) -> Attempt<Commit> {
        let mut commit = Commit::BLANK;
        commit.read(self.reader(index), self.history.commit(index)?).map(|()| commit)
    }

    /// Starts to fetch what the next commit will free, and the commit that the one after will. They
    /// were last touched thousands of commits ago.
    #[inline(always)]
    pub fn prefetch_oldest(&self, oldest: u64) {
        self.chunks().prefetch(self.history.hint(oldest + 1));
        Commit::prefetch_displaced(self.chunks(), self.history.hint(oldest));
    }

    /// A read from commit `index` has failed. That is damage unless the commit has left the history.
    #[cold]
    pub fn excuse(&self, index: u64) -> Result<()> {
        if index < self.latest()?.oldest() { Ok(()) } else { Err(self.unreadable()) }
    }

    #[cold]
    pub fn unreadable(&self) -> Error {
        let region = &self.base.region;
        region.check_intact().err().unwrap_or_else(|| region.damaged("a chunk fails its check"))
    }

    /// The bytes that the tries take, and the most that they may.
    pub fn fill(&self, state: &State) -> (u64, u64) {
        (u64::from(state.live) * CHUNK as u64, u64::from(self.budget.limit(state)) * CHUNK as u64)
    }

    #[cold]
    pub fn full(&self, state: &State, needed: u64) -> Error {
        let ((used, capacity), region) = (self.fill(state), &self.base.region);
        region.error(ErrorKind::StoreFull { needed, used, capacity, size: region.header.capacity })
    }

    /// The bell of the lock that `key` holds, or that has `key` as its prefix.
    pub fn lock_bell(&self, key: &[u8]) -> usize {
        let name = key.iter().rposition(|&byte| byte == b'/').map_or(key, |end| &key[..end]);
        xxh3_64(name) as usize % LOCK_BELLS
    }

    #[inline(always)]
    pub fn ring_lock_bells(&self, mut bells: u32) {
        while bells != 0 {
            self.lock_bells[bells.trailing_zeros() as usize].ring();
            bells &= bells - 1;
        }
    }
}
