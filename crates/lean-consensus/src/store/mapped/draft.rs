//! A commit in the making: the latest state, changed in chunks that only its writer can see.

use std::slice;

use smallvec::SmallVec;

use super::chunk::{CHUNK, ChunkId, Copied, Ref};
use super::commit::{Commit, Root, State};
use super::leaf::{self, KeyBuffer, Leaf};
use super::life::Life;
use super::list::List;
use super::notes::Note;
use super::scribe::Scribe;
use super::snag::{Attempt, Snag};
use super::stock::{Gain, Gains};
use super::tail::Tail;
use super::trie::{Order, Path, life_key};
use super::view::View;
use crate::ErrorKind;
use crate::store::backend::{Key, Op, Space};

/// The tails of a call's long values. They lie at the front of the stock and do not depend on the
/// state, so a writer that loses a slot keeps them and redoes only its paths.
#[derive(Default)]
pub(super) struct Tails {
    written: SmallVec<[Tail; 2]>,
    /// The stock behind them.
    rest: List,
}

pub(super) struct Draft<'a> {
    /// Its roots are the draft's. Those in `state` are brought up to date at the end.
    pub view: View<'a>,
    pub state: State,
    pub scribe: Scribe<'a>,
    pub gains: Gains<'a>,
    /// What it has added to the slack's padding.
    pub padding: i32,
    /// Whether there is anything to commit.
    pub changed: bool,
    /// Whether it puts a key, and so must leave the reserve alone.
    pub puts: bool,
    /// Whether it puts the longest key yet, and so raises the reserve.
    pub lengthens: bool,
    /// The lock bells to ring if it wins, a bit for each.
    pub bells: u32,
}

impl Draft<'_> {
    /// Writes the tails of `ops`, unless an earlier attempt has. It must be the first to write.
    #[inline(always)]
    pub fn write_tails(&mut self, ops: &[Op], tails: &mut Tails) -> Attempt<()> {
        if long_puts(ops).next().is_none() { Ok(()) } else { self.write_long(ops, tails) }
    }

    fn write_long(&mut self, ops: &[Op], tails: &mut Tails) -> Attempt<()> {
        let chunks: u32 = long_puts(ops).map(|(contents, _)| contents.tail_chunks()).sum();
        self.puts = true;
        if tails.written.is_empty() {
            if self.state.live + chunks > self.view.parts.budget.chunks {
                return Err(self.full(chunks));
            }
            self.scribe.need(chunks)?;
            let write =
                |(body, parts): (leaf::Contents, _)| body.write_tail(&mut self.scribe, parts);
            tails.written = long_puts(ops).map(write).collect::<Attempt<_>>()?;
            tails.rest = self.scribe.stock;
        }
        (self.scribe.stock, self.scribe.taken, self.scribe.taken_for_tails) =
            (tails.rest, chunks, chunks);
        Ok(())
    }

    /// Puts `key`. With no `life`, it keeps the one that it has. A long value takes the next of
    /// `tails`, if there is one.
    pub fn put(
        &mut self,
        key: Key,
        value: &[u8],
        life: Option<Life>,
        tails: &mut slice::Iter<Tail>,
    ) -> Attempt<()> {
        (self.changed, self.puts) = (true, true);
        let mut path = Path::new();
        path.seek(self.view.reader, self.view.root(key.space)?, Order::Key, key.bytes)?;
        let old = self.view.if_live(path.found())?;
        let life = life.or(old.map(Leaf::life)).unwrap_or_default();
        match old {
            Some(old) => self.displace(old)?,
            None => self.state.keys += u32::from(key.space == Space::Keys),
        }
        if key.bytes.len() > self.state.longest.into() {
            (self.state.longest, self.lengthens) = (key.bytes.len() as u16, true);
        }

        let contents = leaf::contents(key.bytes, value);
        let mut write_tail = || contents.write_tail(&mut self.scribe, [key.bytes, value]);
        let tail =
            (!contents.is_short()).then(|| tails.next().copied().map_or_else(&mut write_tail, Ok));
        let new = Leaf::write(&mut self.scribe, key, value, life, tail.transpose()?)?;
        self.scribe.notes.push(Note::Put(new.id));
        *self.view.roots.of(key.space) = Root::new(path.put(&mut self.scribe, new)?);
        if life.is_mortal() { self.index_mortal(life, new.id, Some(new)) } else { Ok(()) }
    }

    /// Deletes `key` if it is there and `is_meant`, and says whether it did.
    pub fn delete(&mut self, key: Key, is_meant: impl FnOnce(Leaf) -> bool) -> Attempt<bool> {
        let mut path = Path::new();
        path.seek(self.view.reader, self.view.root(key.space)?, Order::Key, key.bytes)?;
        let found = self.view.if_live(path.found())?.is_some_and(is_meant);
        if found {
            self.remove(key, &mut path)?;
        }
        Ok(found)
    }

    /// Deletes the first key whose life is from `first` to `last`, and says whether there was one.
    pub fn bury(&mut self, first: Life, last: Life) -> Attempt<bool> {
        let (reader, mut path, mut buffer) = (self.view.reader, Path::new(), KeyBuffer::new());
        let (mut found, mut chunk) = (None, Copied::BLANK);
        self.view.scan_mortals(first, |leaf| {
            found = (leaf.life() <= last).then_some(leaf.at());
            Ok(false)
        })?;
        let Some(found) = found else { return Ok(false) };
        let leaf = Leaf::follow(reader, found, &mut chunk)?;
        let key = Key { space: leaf.space(), bytes: leaf.key(reader, &mut buffer)? };
        path.seek(reader, self.view.root(key.space)?, Order::Key, key.bytes)?;
        self.remove(key, &mut path).map(|()| true)
    }

    /// Takes the oldest commit out of the history, for what it frees, and returns its chunk.
    #[inline(always)]
    pub fn reclaim_oldest(&mut self) -> Attempt<ChunkId> {
        let oldest = self.scribe.reader.index.checked_sub(self.state.history.into());
        let commit = self.view.parts.history.commit(oldest.ok_or(Snag::Overtaken)?)?;
        self.gains.push(Gain::Commit(commit));
        self.state.history -= 1;
        Ok(commit)
    }

    /// How many chunks come free when the commit in chunk `id` leaves the history.
    pub fn weight_of(&self, id: ChunkId) -> Attempt<u32> {
        let (reader, mut commit, mut weight) = (self.view.reader, Commit::BLANK, 0u32);
        commit.read_any(reader, id)?;
        commit.for_each_run(reader, |run| {
            weight = weight.saturating_add(run.count);
            Ok(())
        })?;
        Ok(weight)
    }

    /// Writes the commit, and returns its chunk.
    #[inline(always)]
    pub fn finish(&mut self) -> Attempt<ChunkId> {
        let parts = self.view.parts;
        let (budget, roots) = (parts.budget, self.view.roots);
        let (index, growth) =
            (self.scribe.reader.index, self.scribe.growth().wrapping_add(self.padding));
        let live = self.state.live.checked_add_signed(growth).ok_or(Snag::Overtaken)?;
        if self.puts && (growth > 0 || self.lengthens) && live > budget.limit(&self.state) {
            return Err(self.full(growth.max(1).cast_unsigned()));
        }
        if index >= parts.history.lifetime() {
            let remedy = "its revisions have run out, so dump it and load a new file";
            return Err(parts
                .base
                .region
                .error(ErrorKind::Full { capacity: index, remedy })
                .into());
        }

        // The new commit takes the oldest's cell once the ring is full. Before that, the history
        // stops growing when space runs low, and shrinks to make up the reserve.
        let (free, reserve) = (budget.free(&self.state), budget.reserve(&self.state));
        let is_tight =
            free < reserve + budget.batch && self.gains.is_empty() && self.state.history > 2;
        if usize::from(self.state.history) >= parts.history.capacity() || is_tight {
            let oldest = self.reclaim_oldest()?;
            if is_tight && free < reserve && self.weight_of(oldest)? < reserve {
                self.reclaim_oldest()?;
            }
        }
        let longest = if live == 0 { 0 } else { self.state.longest };
        self.state = State { roots, live, longest, history: self.state.history + 1, ..self.state };
        let commit = self.state.write(&mut self.scribe)?;
        // A seat always keeps a chunk, for the commit that gets it more.
        self.scribe.need(self.gains.is_empty().into())?;
        Ok(commit)
    }

    #[cold]
    pub fn full(&self, chunks: u32) -> Snag {
        Snag::Failed(self.view.parts.full(&self.state, u64::from(chunks) * CHUNK as u64))
    }

    /// Takes out the leaf that `path` has found.
    fn remove(&mut self, key: Key, path: &mut Path) -> Attempt<()> {
        let old = path.found().ok_or(Snag::Overtaken)?;
        self.changed = true;
        self.scribe.notes.push(Note::Deleted(old.at().id));
        self.displace(old)?;
        match key.space {
            Space::Keys => self.state.keys = self.state.keys.saturating_sub(1),
            Space::Locks => self.bells |= 1 << self.view.parts.lock_bell(key.bytes),
        }
        *self.view.roots.of(key.space) = Root::new(path.remove(&mut self.scribe)?);
        Ok(())
    }

    #[inline(always)]
    fn displace(&mut self, old: Leaf) -> Attempt<()> {
        old.displace(&mut self.scribe);
        let life = old.life();
        if life.is_mortal() { self.index_mortal(life, old.at().id, None) } else { Ok(()) }
    }

    /// Adds the leaf in chunk `id` to the mortals if it is `new`, and else takes it out.
    fn index_mortal(&mut self, life: Life, id: ChunkId, new: Option<Ref>) -> Attempt<()> {
        let (mortals, mut path) = (&mut self.view.roots.mortals, Path::new());
        path.seek(self.view.reader, mortals.get()?, Order::Life, &life_key(life, id))?;
        let before = self.scribe.growth();
        let (root, added) = match (new, path.found()) {
            (Some(new), None) => (path.put(&mut self.scribe, new)?, 1),
            (None, Some(_)) => (path.remove(&mut self.scribe)?, -1),
            _ => return Err(Snag::Overtaken),
        };
        *mortals = Root::new(root);
        let slack = self.state.slack.after(added, self.scribe.growth().wrapping_sub(before));
        self.padding += slack.padding() - self.state.slack.padding();
        self.state.slack = slack;
        Ok(())
    }
}

/// The puts that need a tail, each with its key and value.
#[inline(always)]
fn long_puts<'a>(ops: &[Op<'a>]) -> impl Iterator<Item = (leaf::Contents, [&'a [u8]; 2])> {
    let puts = ops.iter().filter_map(|op| match *op {
        Op::Put { key, value, .. } => Some((leaf::contents(key.bytes, value), [key.bytes, value])),
        _ => None,
    });
    puts.filter(|(contents, _)| !contents.is_short())
}

impl Tails {
    #[inline(always)]
    pub fn iter(&self) -> slice::Iter<'_, Tail> {
        self.written.iter()
    }
}
