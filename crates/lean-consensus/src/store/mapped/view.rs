//! The keys as of one commit, or of a draft on top of it.

use super::chunk::{ChunkId, Copied, Reader, Ref};
use super::commit::Roots;
use super::lapses::{Lapses, Standing};
use super::leaf::{KeyBuffer, Leaf};
use super::life::Life;
use super::parts::Parts;
use super::snag::{Attempt, Snag};
use super::trie::{self, Order, life_key};
use crate::store::backend::{Check, Condition, Key, Meta, Space};
use crate::store::item::Item;

pub(super) struct View<'a> {
    pub parts: &'a Parts,
    pub reader: Reader<'a>,
    /// The index of that commit.
    pub committed: u64,
    pub roots: Roots,
    pub lapses: &'a mut Lapses,
}

impl View<'_> {
    #[inline(always)]
    pub fn root(&self, space: Space) -> Attempt<Ref> {
        { self.roots }.of(space).get()
    }

    /// The leaf of `key`, copied into `chunk`.
    #[inline]
    pub fn get<'b>(&mut self, key: Key, chunk: &'b mut Copied) -> Attempt<Option<Leaf<'b>>> {
        let found = trie::find(self.reader, self.root(key.space)?, key.bytes, chunk)?;
        self.if_live(found)
    }

    #[inline(always)]
    pub fn if_live<'b>(&mut self, found: Option<Leaf<'b>>) -> Attempt<Option<Leaf<'b>>> {
        let Some(leaf) = found else { return Ok(None) };
        match self.judge(leaf)? {
            Standing::Live => Ok(found),
            Standing::Gone => Ok(None),
            Standing::Lapsed => Err(Snag::Lapsed),
        }
    }

    #[inline(always)]
    pub fn judge(&mut self, leaf: Leaf) -> Attempt<Standing> {
        // A transaction happens at one moment, so it sees its own puts however soon they expire.
        if leaf.index() > self.committed {
            return Ok(Standing::Live);
        }
        Ok(self.lapses.judge(leaf, &self.parts.presences, &self.parts.expired)?)
    }

    #[inline(always)]
    pub fn meta(&self, leaf: Leaf) -> Meta {
        let (life, revision) = (leaf.life(), self.parts.revision(leaf.index()));
        Meta { revision, expires: life.expiry(), owned: life.owner().is_some() }
    }

    pub fn item(&self, key: &[u8], leaf: Leaf) -> Attempt<Item> {
        let mut value = Vec::new();
        leaf.value_into(self.reader, &mut value)?;
        Ok(self.meta(leaf).into_item(key.to_vec(), value))
    }

    pub fn get_item(&mut self, key: Key) -> Attempt<Option<Item>> {
        let mut chunk = Copied::BLANK;
        self.get(key, &mut chunk)?.map(|leaf| self.item(key.bytes, leaf)).transpose()
    }

    #[inline(always)]
    pub fn all_hold(&mut self, conditions: &[Condition]) -> Attempt<bool> {
        for &condition in conditions {
            if !self.holds(condition)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn holds(&mut self, Condition { key, check }: Condition) -> Attempt<bool> {
        let (mut chunk, mut found) = (Copied::BLANK, false);
        let put_at = |view: &View, leaf: Leaf| view.parts.revision(leaf.index());
        match check {
            Check::Absent => Ok(self.get(key, &mut chunk)?.is_none()),
            Check::Present => Ok(self.get(key, &mut chunk)?.is_some()),
            Check::Revision(revision) => {
                Ok(self.get(key, &mut chunk)?.is_some_and(|leaf| put_at(self, leaf) == revision))
            }
            Check::Value(wanted) => {
                let Some(leaf) = self.get(key, &mut chunk)? else { return Ok(false) };
                let mut rest = Some(wanted).filter(|_| wanted.len() == leaf.value_length());
                if rest.is_some() {
                    leaf.read_value(self.reader, |piece| {
                        rest = rest.and_then(|r| r.strip_prefix(piece))
                    })?;
                }
                Ok(rest.is_some())
            }
            Check::NoneUnder => {
                self.scan(key, None, |view, _, leaf| {
                    found = view.if_live(Some(leaf))?.is_some();
                    Ok(!found)
                })?;
                Ok(!found)
            }
        }
    }

    /// Goes through the leaves under `prefix` and after `after`, lapsed ones too, in key order and
    /// for as long as `each` says. Returns whether it came to their end.
    pub fn scan(
        &mut self,
        prefix: Key,
        after: Option<&[u8]>,
        mut each: impl FnMut(&mut Self, &[u8], Leaf) -> Attempt<bool>,
    ) -> Attempt<bool> {
        let (reader, root, mut buffer) = (self.reader, self.root(prefix.space)?, KeyBuffer::new());
        let mut is_past = false;
        let ended = trie::scan(reader, root, Order::Key, after.unwrap_or(prefix.bytes), |leaf| {
            let key = leaf.key(reader, &mut buffer)?;
            is_past = !key.starts_with(prefix.bytes);
            Ok(!is_past && (Some(key) == after || each(self, key, leaf)?))
        })?;
        Ok(ended || is_past)
    }

    /// Goes through the leaves whose life is `from` or later, for as long as `each` says.
    pub fn scan_mortals(&self, from: Life, each: impl FnMut(Leaf) -> Attempt<bool>) -> Attempt<()> {
        let from = life_key(from, ChunkId::NONE);
        trie::scan(self.reader, self.roots.mortals.get()?, Order::Life, &from, each).map(drop)
    }

    /// The first life from `from` on that some key has.
    pub fn first_life(&self, from: Life) -> Attempt<Option<Life>> {
        let mut first = None;
        self.scan_mortals(from, |leaf| {
            first = Some(leaf.life());
            Ok(false)
        })?;
        Ok(first)
    }

    /// The owners that have keys here and are dead.
    pub fn dead_owners(&self) -> Attempt<Vec<Life>> {
        let (mut dead, mut from) = (Vec::new(), Life::FIRST_OWNER);
        while let Some(life) = self.first_life(from)?.filter(|&life| life >= from) {
            let Some(owner) = life.owner() else { break };
            from = if self.parts.presences.is_alive(owner)? {
                // The owners of one presence live and die together.
                Life::of(self.parts.presences.last_beside(owner)).next()
            } else {
                dead.push(life);
                life.next()
            };
        }
        Ok(dead)
    }
}
