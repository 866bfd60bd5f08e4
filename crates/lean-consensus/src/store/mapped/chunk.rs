//! Chunks: the one unit of space. Each holds a node, a leaf, a commit or part of a tail.
//!
//! Readers pin nothing, so a chunk can be reused under them. A writer therefore *stamps* a chunk
//! with the index of the commit that it is drafting, before it writes the rest:
//!
//! - What commit `i` can reach is freed only by a later commit, so it is next stamped above `i`.
//! - A reader copies a chunk and then loads the stamp. If that is at most `i`, the copy is whole.
//!
//! The [check](super::check) is for damage. No argument about concurrency rests on it, except in `tail.rs`.

use lean_region::{Word64, copy_in, copy_out, prefetch, prefetch_nth};

use super::check::{place_term, tag, term};
use super::snag::{Attempt, Snag};
use crate::file::{seal, unseal};

pub(super) const CHUNK: usize = 128;
/// The bytes of a chunk that its user fills.
pub(super) const PAYLOAD: usize = 104;
pub(super) const ID_BITS: u32 = 30;

/// A link, a stamp, a check, and then the payload.
pub(super) type Chunk = [Word64; CHUNK / 8];
/// A payload where it lies, so that it may change under a reader.
pub(super) type Words = [Word64; PAYLOAD / 8];

/// A chunk's number. Chunk 0 is never used, so that 0 can stand for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ChunkId(pub u32);

impl ChunkId {
    pub const NONE: ChunkId = ChunkId(0);

    /// From the low bits of `word`.
    #[inline(always)]
    pub fn within(word: u64) -> ChunkId {
        ChunkId((word % (1 << ID_BITS)) as u32)
    }
}

/// A chunk and its [`tag`]. That shows up a damaged reference, and also a page that is older than
/// its parent's, as after a power cut.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Ref {
    pub id: ChunkId,
    pub tag: u16,
}

impl Ref {
    pub const NONE: Ref = Ref { id: ChunkId::NONE, tag: 0 };
    pub const BITS: u32 = 48;

    /// From the low bits of `word`.
    #[inline(always)]
    pub fn within(word: u64) -> Ref {
        Ref { id: ChunkId(word as u32), tag: (word >> 32) as u16 }
    }

    #[inline(always)]
    pub fn bits(self) -> u64 {
        u64::from(self.tag) << 32 | u64::from(self.id.0)
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.id == ChunkId::NONE
    }
}

/// Where a payload keeps a [`Ref`]: the bit at which each part starts.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub id: usize,
    pub tag: usize,
}

impl Field {
    /// What it holds in the payload whose words `word` gives.
    #[inline(always)]
    pub fn get(self, word: impl Fn(usize) -> u64) -> Ref {
        let part = |bit| word(bit / 64) >> (bit % 64);
        Ref { id: ChunkId(part(self.id) as u32), tag: part(self.tag) as u16 }
    }

    /// The changes that make it hold `to`.
    #[inline(always)]
    pub fn patches(self, to: Ref) -> [Patch; 2] {
        let patch =
            |bit, mask, value| Patch { word: bit / 64, shift: bit as u32 % 64, mask, value };
        [
            patch(self.id, u32::MAX.into(), to.id.0.into()),
            patch(self.tag, u16::MAX.into(), to.tag.into()),
        ]
    }
}

/// A new value for some bits of one word of a payload.
#[derive(Clone, Copy)]
pub(super) struct Patch {
    pub word: usize,
    shift: u32,
    mask: u64,
    value: u64,
}

impl Patch {
    #[inline(always)]
    pub fn apply(self, word: u64) -> u64 {
        (word.rotate_right(self.shift) & !self.mask | self.value).rotate_left(self.shift)
    }
}

/// A private copy of a chunk's payload.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub(super) struct Payload([[u8; 8]; PAYLOAD / 8]);

impl Payload {
    pub const EMPTY: Payload = Payload([[0; 8]; PAYLOAD / 8]);

    #[inline(always)]
    pub fn word(&self, index: usize) -> u64 {
        u64::from_le_bytes(self.0[index])
    }

    #[inline(always)]
    pub fn set_word(&mut self, index: usize, word: u64) {
        self.0[index] = word.to_le_bytes();
    }

    /// The low and the high half of a word.
    #[inline(always)]
    pub fn halves(&self, index: usize) -> [u32; 2] {
        [self.word(index) as u32, (self.word(index) >> 32) as u32]
    }

    #[inline(always)]
    pub fn set_halves(&mut self, index: usize, [low, high]: [u32; 2]) {
        self.set_word(index, u64::from(high) << 32 | u64::from(low));
    }

    /// Whether `bytes` lie from word `index` on. It loads a word at a time, since a wider load
    /// would stall until the stores that made this copy were done.
    #[inline(always)]
    pub fn has(&self, index: usize, bytes: &[u8]) -> bool {
        let ((whole, rest), ours) = (bytes.as_chunks::<8>(), &self.0[index..]);
        whole.iter().zip(ours).all(|(theirs, ours)| theirs == ours)
            && rest
                .iter()
                .zip(ours[whole.len()..].as_flattened())
                .all(|(theirs, ours)| theirs == ours)
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.as_flattened_mut()
    }
}

/// A chunk that was copied whole.
#[derive(Clone, Copy)]
pub(super) struct Copied {
    pub at: Ref,
    pub stamp: u64,
    pub payload: Payload,
}

impl Copied {
    pub const BLANK: Copied = Copied { at: Ref::NONE, stamp: 0, payload: Payload::EMPTY };
}

/// All the chunks of a store. It is passed by value, since what lies behind a reference has to be
/// loaded again after each atomic access.
#[derive(Clone, Copy)]
pub(super) struct Chunks<'a> {
    pub all: &'a [Chunk],
    pub salt: u64,
}

impl<'a> Chunks<'a> {
    #[inline(always)]
    pub fn count(self) -> u32 {
        self.all.len() as u32
    }

    /// The chunk after `id` in a list. The last one's link means nothing.
    #[inline(always)]
    pub fn link(self, id: ChunkId) -> Attempt<ChunkId> {
        let [link, ..] = self.get(id)?;
        let next = unseal(link.peek(), self.count().into()).ok_or(Snag::Overtaken)?;
        Ok(ChunkId(next as u32))
    }

    /// Only the seat that owns the chunk may.
    #[inline(always)]
    pub fn set_link(self, id: ChunkId, next: ChunkId) -> Attempt<()> {
        let [link, ..] = self.get(id)?;
        link.publish(seal(next.0.into()));
        Ok(())
    }

    /// Overwrites a chunk of the caller's stock. In a tail, `next` is the chunk that follows.
    #[inline(always)]
    pub fn write(self, id: ChunkId, next: ChunkId, stamp: u64, payload: &Payload) -> Attempt<Ref> {
        let [_, stamp_word, check_word, body @ ..] = self.get(id)?;
        stamp_word.publish(stamp);
        // Its fence pairs with the one in `copy_out`, and keeps the stamp in front.
        copy_in(body, payload.bytes());
        let check = check(self.salt, id, next, stamp, payload);
        check_word.publish(check);
        Ok(Ref { id, tag: tag(check, payload.word(0)) })
    }

    /// As [`write`](Self::write), with the payload of chunk `from` and `patches`. If that is
    /// recycled meanwhile the copy is torn, but then the draft has lost its slot too.
    #[inline(always)]
    pub fn write_patched(
        self,
        id: ChunkId,
        stamp: u64,
        from: ChunkId,
        patches: [Patch; 2],
    ) -> Attempt<Ref> {
        let [_, old_stamp, old_check, old_body @ ..] = self.get(from)?;
        let [_, stamp_word, check_word, body @ ..] = self.get(id)?;
        let place = |ChunkId(id)| self.salt ^ u64::from(id);
        let moved =
            place_term(place(id).wrapping_sub(place(from)), stamp.wrapping_sub(old_stamp.peek()));
        let mut check = old_check.peek().wrapping_add(moved);
        stamp_word.publish(stamp);
        // Each of these stores keeps the stamp in front.
        for word in 0..PAYLOAD / 8 {
            body[word].publish(old_body[word].peek());
        }
        let mut apply = |patch: Patch| {
            let old = body[patch.word].peek();
            body[patch.word].publish(patch.apply(old));
            check = check
                .wrapping_sub(term(patch.word, old))
                .wrapping_add(term(patch.word, patch.apply(old)));
        };
        apply(patches[0]);
        apply(patches[1]);
        check_word.publish(check);
        Ok(Ref { id, tag: tag(check, body[0].peek()) })
    }

    #[inline(always)]
    pub fn prefetch(self, id: ChunkId) {
        prefetch_nth(self.all, id.0 as usize);
    }

    /// For a hint only: the words may be anyone's.
    #[inline(always)]
    pub fn payload(self, id: ChunkId) -> Option<&'a Words> {
        self.all.get(id.0 as usize).map(|[_, _, _, body @ ..]| body)
    }

    #[inline(always)]
    fn get(self, id: ChunkId) -> Attempt<&'a Chunk> {
        self.all.get(id.0 as usize).ok_or(Snag::Overtaken)
    }
}

/// Writes the first chunk of a new file, which nobody else can see yet.
pub(super) fn write_first(chunk: &Chunk, salt: u64, id: ChunkId, payload: &Payload) {
    let [_, _, check_word, body @ ..] = chunk;
    copy_in(body, payload.bytes());
    check_word.publish(check(salt, id, ChunkId::NONE, 0, payload));
}

#[inline(always)]
fn check(salt: u64, id: ChunkId, next: ChunkId, stamp: u64, payload: &Payload) -> u64 {
    let place = u64::from(next.0) << 32 | u64::from(id.0);
    let terms = (0..PAYLOAD / 8).map(|index| term(index, payload.word(index)));
    terms.fold(place_term(salt ^ place, stamp), u64::wrapping_add)
}

/// Reads what one commit can reach.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub chunks: Chunks<'a>,
    /// The index of that commit.
    pub index: u64,
}

/// A chunk of which the reader wants a few words, without the cost of a copy.
pub(super) struct Glance<'a> {
    /// Its first word.
    pub first: u64,
    pub words: &'a Words,
    chunk: &'a Chunk,
}

impl Glance<'_> {
    /// The chunk's stamp. Load it after the words, to know that they were of that commit or earlier.
    #[inline(always)]
    pub fn stamp(&self) -> u64 {
        let [_, stamp, ..] = self.chunk;
        stamp.peek()
    }

    /// The right tag vouches for the first word. Damage to others is the caller's to find.
    #[inline(always)]
    pub fn tag(&self) -> u16 {
        let [_, _, check, ..] = self.chunk;
        tag(check.peek(), self.first)
    }
}

impl<'a> Reader<'a> {
    #[inline(always)]
    pub fn glance(self, id: ChunkId) -> Attempt<Glance<'a>> {
        let chunk @ [_, _, _, words @ ..] = self.chunks.get(id)?;
        prefetch(&words[PAYLOAD / 8 - 1]);
        Ok(Glance { first: words[0].peek(), words, chunk })
    }

    /// Copies the chunk that a node or a commit refers to.
    #[inline(always)]
    pub fn follow(self, at: Ref, into: &mut Copied) -> Attempt<()> {
        self.copy(at.id, ChunkId::NONE, into)?;
        if into.at == at { Ok(()) } else { Err(Snag::Overtaken) }
    }

    /// Copies a chunk that is known by its number alone.
    #[inline(always)]
    pub fn copy(self, id: ChunkId, next: ChunkId, into: &mut Copied) -> Attempt<()> {
        let [_, stamp, check_word, body @ ..] = self.chunks.get(id)?;
        let found = check_word.peek();
        copy_out(body, into.payload.bytes_mut());
        let stamp = stamp.peek();
        if stamp > self.index || found != check(self.chunks.salt, id, next, stamp, &into.payload) {
            return Err(Snag::Overtaken);
        }
        (into.at, into.stamp) = (Ref { id, tag: tag(found, into.payload.word(0)) }, stamp);
        Ok(())
    }
}
