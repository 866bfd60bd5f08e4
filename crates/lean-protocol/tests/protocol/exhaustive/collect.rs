//! An onlooker's account of one process's double collect, kept without looking at versions.

use super::memory::Access;

#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub struct Collect {
    /// The word to be read next.
    next: u8,
    /// Bit `j`: another process has stored word `j` since this one last read it.
    stale: u8,
    /// The collect under way has met a stale word.
    torn: bool,
    /// The last access ended a collect that met none.
    pub snapshot: bool,
}

impl Collect {
    pub fn note_own(&mut self, access: Access, ids: usize) {
        self.snapshot = false;
        if let Access::Load(word) = access {
            self.torn |= self.stale >> word & 1 == 1;
            self.stale &= !(1 << word);
            self.next = ((word + 1) % ids) as u8;
            if self.next == 0 {
                self.snapshot = !std::mem::take(&mut self.torn);
            }
        }
    }

    pub fn note_store_by_another(&mut self, word: usize) {
        self.stale |= 1 << word;
    }

    /// All that can matter later: how far the collect is, whether it is bound to fail,
    /// and whether the next one is.
    pub fn outlook(&self) -> [u8; 3] {
        let this_fails = self.torn || self.stale >> self.next != 0;
        let next_fails = self.stale & ((1 << self.next) - 1) != 0;
        [self.next, this_fails.into(), next_fails.into()]
    }
}
