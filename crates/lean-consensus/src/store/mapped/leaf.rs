//! Leaves: a key, its value and its life. A leaf's stamp is the commit that put it.

use smallvec::SmallVec;

use super::chunk::{ChunkId, Copied, Payload, Reader, Ref};
use super::life::Life;
use super::list::Run;
use super::scribe::Scribe;
use super::snag::{Attempt, Snag};
use super::tail::{Body, Tail};
use crate::store::backend::{Key, LONGEST_STORED_KEY, Space};

// The first word has these above the value's length, which is above the key's.
const IS_LEAF: u64 = 1 << 63;
const IS_LOCK: u64 = 1 << 62;
const KEY_BITS: u32 = 11;
const _: () = assert!(LONGEST_STORED_KEY < 1 << KEY_BITS);

const CONTENTS_WORD: usize = 2;
/// The key and then the value, after the first word and the life.
pub(super) type Contents = Body<{ 8 * CONTENTS_WORD }>;

/// Room for a key that does not lie in its leaf in one piece.
pub(super) type KeyBuffer = SmallVec<[u8; LONGEST_STORED_KEY]>;

#[derive(Clone, Copy)]
pub(super) struct Leaf<'a>(&'a Copied);

impl<'a> Leaf<'a> {
    /// `None` if the chunk is a node.
    #[inline(always)]
    pub fn of(chunk: &'a Copied) -> Option<Leaf<'a>> {
        starts_leaf(chunk.payload.word(0)).then_some(Leaf(chunk))
    }

    /// The leaf that a node refers to.
    #[inline(always)]
    pub fn follow(reader: Reader, at: Ref, into: &'a mut Copied) -> Attempt<Leaf<'a>> {
        reader.follow(at, into)?;
        Leaf::of(into).ok_or(Snag::Overtaken)
    }

    /// The leaf that a commit's note names.
    pub fn noted(reader: Reader, id: ChunkId, into: &'a mut Copied) -> Attempt<Leaf<'a>> {
        reader.copy(id, ChunkId::NONE, into)?;
        Leaf::of(into).ok_or(Snag::Overtaken)
    }

    /// Writes a leaf, whose tail has been written if it needs one.
    #[inline(always)]
    pub fn write(
        scribe: &mut Scribe,
        key: Key,
        value: &[u8],
        life: Life,
        tail: Option<Tail>,
    ) -> Attempt<Ref> {
        let space = if key.space == Space::Locks { IS_LOCK } else { 0 };
        let mut payload = Payload::EMPTY;
        payload.set_word(0, IS_LEAF | space | (value.len() << KEY_BITS | key.bytes.len()) as u64);
        payload.set_word(1, life.0);
        contents(key.bytes, value).write_front(&mut payload, [key.bytes, value], tail);
        scribe.write(&payload)
    }

    #[inline(always)]
    pub fn at(self) -> Ref {
        self.0.at
    }

    #[inline(always)]
    pub fn index(self) -> u64 {
        self.0.stamp
    }

    #[inline(always)]
    pub fn life(self) -> Life {
        Life(self.0.payload.word(1))
    }

    pub fn space(self) -> Space {
        if self.0.payload.word(0) & IS_LOCK == 0 { Space::Keys } else { Space::Locks }
    }

    /// The key, from the leaf itself if it can be.
    #[inline(always)]
    pub fn key<'b>(self, reader: Reader, buffer: &'b mut KeyBuffer) -> Attempt<&'b [u8]>
    where
        'a: 'b,
    {
        let (payload, length) = (&self.0.payload, self.key_length());
        if let Some(key) = self.contents().front(payload).get(..length) {
            return Ok(key);
        }
        buffer.clear();
        self.contents()
            .read(reader, payload, (0, length), |piece| buffer.extend_from_slice(piece))?;
        Ok(buffer)
    }

    #[inline(always)]
    pub fn has_key(self, reader: Reader, key: &[u8]) -> Attempt<bool> {
        if key.len() != self.key_length() {
            return Ok(false);
        }
        let payload = &self.0.payload;
        if key.len() <= self.contents().front(payload).len() {
            return Ok(payload.has(CONTENTS_WORD, key));
        }
        self.has_long_key(reader, key)
    }

    #[inline(never)]
    fn has_long_key(self, reader: Reader, key: &[u8]) -> Attempt<bool> {
        Ok(self.key(reader, &mut KeyBuffer::new())? == key)
    }

    /// Leaves the value, and nothing else, in `value`.
    #[inline(always)]
    pub fn value_into(self, reader: Reader, value: &mut Vec<u8>) -> Attempt<()> {
        value.clear();
        value.reserve(self.value_length());
        self.read_value(reader, |piece| value.extend_from_slice(piece))
    }

    /// Gives `sink` the value, piece by piece.
    #[inline(always)]
    pub fn read_value(self, reader: Reader, mut sink: impl FnMut(&[u8])) -> Attempt<()> {
        let (contents, start) = (self.contents(), self.key_length());
        if contents.is_short() {
            sink(&contents.front(&self.0.payload)[start..]);
            return Ok(());
        }
        contents.read(reader, &self.0.payload, (start, contents.length), sink)
    }

    #[inline(always)]
    pub fn value_length(self) -> usize {
        (self.0.payload.word(0) as u32 >> KEY_BITS) as usize
    }

    #[inline(always)]
    pub fn tail(self) -> Option<Run> {
        self.contents().tail(&self.0.payload).map(|tail| tail.run)
    }

    #[inline(always)]
    pub fn displace(self, scribe: &mut Scribe) {
        scribe.displace(Run::single(self.at().id));
        if let Some(tail) = self.tail() {
            scribe.displace(tail);
        }
    }

    #[inline(always)]
    fn key_length(self) -> usize {
        self.0.payload.word(0) as usize % (1 << KEY_BITS)
    }

    #[inline(always)]
    fn contents(self) -> Contents {
        Body { length: self.key_length() + self.value_length() }
    }
}

#[inline(always)]
pub(super) fn starts_leaf(first_word: u64) -> bool {
    first_word & IS_LEAF != 0
}

#[inline(always)]
pub(super) fn contents(key: &[u8], value: &[u8]) -> Contents {
    Body { length: key.len() + value.len() }
}
