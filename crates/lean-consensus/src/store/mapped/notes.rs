//! A commit's notes: which keys it changed, and which chunks it displaced.

use smallvec::SmallVec;

use super::chunk::{ChunkId, ID_BITS};
use super::list::Run;

#[derive(Clone, Copy, Debug)]
pub(super) enum Note {
    /// These chunks left the tries. They are free once the commit leaves the history.
    Displaced(Run),
    /// This leaf was put.
    Put(ChunkId),
    /// This leaf's key was deleted.
    Deleted(ChunkId),
}

// A note is four bytes, with one of these above a chunk. A run's last chunk and count follow it.
const CHUNK: u32 = 0;
const RUN: u32 = 1;
const PUT: u32 = 2;
const DELETED: u32 = 3;

/// The bytes of notes that fit in a commit's own chunk.
pub(super) const FRONT: usize = 48;

#[derive(Default)]
pub(super) struct Notes {
    words: usize,
    /// Zeros follow the last.
    front: [[u8; 4]; FRONT / 4],
    /// Enough for any one put, without the heap.
    rest: SmallVec<[[u8; 4]; 64]>,
}

impl Notes {
    #[inline(always)]
    pub fn push(&mut self, note: Note) {
        match note {
            Note::Displaced(Run { first, count: 1, .. }) => self.push_word(CHUNK, first.0),
            Note::Displaced(Run { first, last, count }) => {
                [first.0, last.0, count].into_iter().for_each(|low| self.push_word(RUN, low));
            }
            Note::Put(leaf) => self.push_word(PUT, leaf.0),
            Note::Deleted(leaf) => self.push_word(DELETED, leaf.0),
        }
    }

    #[inline(always)]
    fn push_word(&mut self, kind: u32, low: u32) {
        let word = (kind << ID_BITS | low).to_le_bytes();
        match self.front.get_mut(self.words) {
            Some(room) => *room = word,
            None => self.push_far(word),
        }
        self.words += 1;
    }

    #[inline(never)]
    fn push_far(&mut self, word: [u8; 4]) {
        self.rest.push(word);
    }

    /// In bytes.
    #[inline(always)]
    pub fn length(&self) -> usize {
        4 * self.words
    }

    /// The first [`FRONT`] bytes, and the rest.
    #[inline(always)]
    pub fn parts(&self) -> [&[u8]; 2] {
        [self.front.as_flattened(), self.rest.as_flattened()]
    }
}

/// The notes in `bytes`, which hold whole ones.
#[inline(always)]
pub(super) fn parse(bytes: &[u8]) -> impl Iterator<Item = Note> {
    let mut words = bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word));
    let id = |word: u32| ChunkId::within(word.into());
    std::iter::from_fn(move || {
        let word = words.next()?;
        Some(match word >> ID_BITS {
            CHUNK => Note::Displaced(Run::single(id(word))),
            RUN => {
                let (last, count) = (id(words.next()?), id(words.next()?).0);
                Note::Displaced(Run { first: id(word), last, count })
            }
            PUT => Note::Put(id(word)),
            _ => Note::Deleted(id(word)),
        })
    })
}
