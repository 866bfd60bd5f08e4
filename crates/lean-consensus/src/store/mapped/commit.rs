//! A commit: the whole state of the store after it, and notes of what it did.

use smallvec::SmallVec;

use super::check::GOLDEN;
use super::chunk::{ChunkId, Chunks, Copied, PAYLOAD, Payload, Reader, Ref};
use super::list::{List, Run};
use super::notes::{self, Note};
use super::scribe::Scribe;
use super::slack::Slack;
use super::snag::{Attempt, Snag};
use super::tail::Body;
use crate::file::{seal, unseal};
use crate::store::backend::Space;

/// The notes follow the seven words of the state.
const NOTES_WORD: usize = 7;
type NoteBytes = Body<{ 8 * NOTES_WORD }>;
const _: () = assert!(8 * NOTES_WORD + notes::FRONT == PAYLOAD);

/// The top of a trie. It is sealed, so that a reader need not check the rest of the commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Root(u64);

impl Root {
    pub const EMPTY: Root = Root(seal(0));

    #[inline(always)]
    pub fn new(top: Ref) -> Root {
        Root(seal(top.bits()))
    }

    #[inline(always)]
    pub fn get(self) -> Attempt<Ref> {
        unseal(self.0, 1 << Ref::BITS).map(Ref::within).ok_or(Snag::Overtaken)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Roots {
    pub keys: Root,
    pub locks: Root,
    /// The leaves of the other two that can expire or have an owner, by their life.
    pub mortals: Root,
}

impl Default for Roots {
    fn default() -> Roots {
        Roots { keys: Root::EMPTY, locks: Root::EMPTY, mortals: Root::EMPTY }
    }
}

impl Roots {
    /// Those of commit `reader.index`, which its verdict says is in chunk `id`.
    #[inline(always)]
    pub fn read(reader: Reader, id: ChunkId) -> Attempt<Roots> {
        let commit = reader.glance(id)?;
        let roots = Roots::decode(reader.index, |word| commit.words[word].peek());
        if commit.stamp() == reader.index { Ok(roots) } else { Err(Snag::Overtaken) }
    }

    #[inline(always)]
    pub fn of(&mut self, space: Space) -> &mut Root {
        match space {
            Space::Keys => &mut self.keys,
            Space::Locks => &mut self.locks,
        }
    }

    #[inline(always)]
    fn encode(self, index: u64) -> [u64; 3] {
        [self.keys, self.locks, self.mortals].map(|Root(root)| root.wrapping_add(binding(index)))
    }

    #[inline(always)]
    fn decode(index: u64, word: impl Fn(usize) -> u64) -> Roots {
        let root = |place| Root(word(place).wrapping_sub(binding(index)));
        Roots { keys: root(0), locks: root(1), mortals: root(2) }
    }
}

/// What commit `index` adds to its roots, so that another's do not pass for them. A power cut can
/// leave a chunk with its new stamp and its old payload.
#[inline(always)]
fn binding(index: u64) -> u64 {
    index.wrapping_mul(GOLDEN)
}

/// Every chunk is in one place: a trie, the history, the pool, beyond the frontier, or a seat.
#[derive(Clone, Copy, Default)]
pub(super) struct State {
    pub roots: Roots,
    /// The free chunks that no seat has.
    pub pool: List,
    /// The chunks from this one on have never been used.
    pub frontier: u32,
    /// How many chunks the tries take, with the slack's padding.
    pub live: u32,
    pub slack: Slack,
    /// How many keys there are, locks aside.
    pub keys: u32,
    /// How many commits the history has, with this one.
    pub history: u16,
    /// The length of the longest key since the store was last empty.
    pub longest: u16,
}

impl State {
    /// Commit `index`, before its notes are put in.
    #[inline(always)]
    pub fn encode(&self, index: u64, note_bytes: usize) -> Payload {
        let mut payload = Payload::EMPTY;
        (0..).zip(self.roots.encode(index)).for_each(|(word, root)| payload.set_word(word, root));
        payload.set_halves(3, [self.pool.first.0, self.pool.count]);
        payload.set_halves(4, [self.frontier, self.live]);
        payload.set_halves(5, [self.keys, u32::from(self.longest) << 16 | u32::from(self.history)]);
        payload.set_halves(6, [self.slack.0.cast_unsigned(), note_bytes as u32]);
        payload
    }

    /// Ends a draft with its commit.
    #[inline(always)]
    pub fn write(&self, scribe: &mut Scribe) -> Attempt<ChunkId> {
        let notes = NoteBytes { length: scribe.notes.length() };
        let mut payload = self.encode(scribe.reader.index, notes.length);
        if notes.is_short() {
            notes.write_front(&mut payload, [scribe.notes.parts()[0], &[]], None);
        } else {
            let taken = std::mem::take(&mut scribe.notes);
            let tail = notes.write_tail(scribe, taken.parts())?;
            notes.write_front(&mut payload, taken.parts(), Some(tail));
        }
        Ok(scribe.write(&payload)?.id)
    }
}

/// A commit that was decided. Its stamp is its index.
pub(super) struct Commit(Copied);

impl Commit {
    pub const BLANK: Commit = Commit(Copied::BLANK);

    /// Becomes commit `reader.index`, which its verdict says is in chunk `id`.
    #[inline(always)]
    pub fn read(&mut self, reader: Reader, id: ChunkId) -> Attempt<()> {
        self.read_any(reader, id)?;
        if self.index() == reader.index { Ok(()) } else { Err(Snag::Overtaken) }
    }

    /// Becomes the commit in chunk `id`, whatever its index.
    #[inline(always)]
    pub fn read_any(&mut self, reader: Reader, id: ChunkId) -> Attempt<()> {
        reader.copy(id, ChunkId::NONE, &mut self.0)
    }

    /// Starts to fetch the chunks that its first notes name. It checks nothing.
    #[inline(always)]
    pub fn prefetch_displaced(chunks: Chunks, id: ChunkId) {
        let Some(payload) = chunks.payload(id) else { return };
        for notes in
            payload[NOTES_WORD..].iter().map(|word| word.peek()).take_while(|&notes| notes != 0)
        {
            chunks.prefetch(ChunkId::within(notes));
            chunks.prefetch(ChunkId::within(notes >> 32));
        }
    }

    #[inline(always)]
    pub fn index(&self) -> u64 {
        self.0.stamp
    }

    #[inline(always)]
    pub fn roots(&self) -> Roots {
        Roots::decode(self.index(), |word| self.0.payload.word(word))
    }

    #[inline(always)]
    pub fn state(&self) -> State {
        let payload = &self.0.payload;
        let ([first, count], [frontier, live]) = (payload.halves(3), payload.halves(4));
        let [keys, both] = payload.halves(5);
        let (history, longest) = (both as u16, (both >> 16) as u16);
        let pool = List { first: ChunkId(first), count };
        let slack = Slack(payload.halves(6)[0].cast_signed());
        State { roots: self.roots(), pool, frontier, live, slack, keys, history, longest }
    }

    /// The index of the oldest commit in the history, as of this one.
    pub fn oldest(&self) -> u64 {
        (self.index() + 1).saturating_sub(self.state().history.into())
    }

    #[inline(always)]
    pub fn for_each_note(
        &self,
        reader: Reader,
        each: impl FnMut(Note) -> Attempt<()>,
    ) -> Attempt<()> {
        let (body, payload) = (self.note_bytes(), &self.0.payload);
        if body.is_short() {
            return notes::parse(body.front(payload)).try_for_each(each);
        }
        let mut bytes = SmallVec::<[u8; 512]>::new();
        body.read(reader, payload, (0, body.length), |piece| bytes.extend_from_slice(piece))?;
        notes::parse(&bytes).try_for_each(each)
    }

    /// Goes through what comes free with it: the chunks that it displaced, and its own.
    #[inline(always)]
    pub fn for_each_run(
        &self,
        reader: Reader,
        mut each: impl FnMut(Run) -> Attempt<()>,
    ) -> Attempt<()> {
        self.for_each_note(reader, |note| match note {
            Note::Displaced(run) => each(run),
            Note::Put(_) | Note::Deleted(_) => Ok(()),
        })?;
        self.note_bytes().tail(&self.0.payload).map_or(Ok(()), |tail| each(tail.run))?;
        each(Run::single(self.0.at.id))
    }

    #[inline(always)]
    fn note_bytes(&self) -> NoteBytes {
        Body { length: self.0.payload.halves(6)[1] as usize }
    }
}
