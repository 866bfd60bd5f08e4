//! An ordered, copy-on-write trie of leaves.
//!
//! Every node has two children or more, and holds no key: only the depth at which its keys part.
//! So the shape follows from the keys alone. Nothing is ever rebalanced, and a deleted key leaves
//! no trace. A change writes the nodes from its leaf to the root anew, and displaces the old.
//!
//! Depths rise on the way down, which bounds every walk even in a damaged file.

use smallvec::SmallVec;

use super::chunk::{ChunkId, Copied, Reader, Ref};
use super::leaf::{KeyBuffer, Leaf, starts_leaf};
use super::life::Life;
use super::list::Run;
use super::node::{self, Branch, Depth, divergence};
use super::scribe::Scribe;
use super::snag::{Attempt, Snag};

/// What a trie sorts its leaves by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Key,
    /// By [`life_key`].
    Life,
}

pub(super) fn life_key(life: Life, leaf: ChunkId) -> [u8; 12] {
    let mut key = [0; 12];
    key[..8].copy_from_slice(&life.0.to_be_bytes());
    key[8..].copy_from_slice(&leaf.0.to_be_bytes());
    key
}

/// The leaf that has `key`, copied into `chunk`.
#[inline(always)]
pub(super) fn find<'a>(
    reader: Reader,
    root: Ref,
    key: &[u8],
    chunk: &'a mut Copied,
) -> Attempt<Option<Leaf<'a>>> {
    if root.is_none() {
        return Ok(None);
    }
    descend(reader, root, 0, key, chunk, |_| {})?;
    let Some(leaf) = Leaf::of(chunk) else { return Ok(None) };
    Ok(leaf.has_key(reader, key)?.then_some(leaf))
}

/// Goes down from `at`, whose depth is at least `least`, and tells `passed` of each node. It ends at
/// a leaf, or at a node that has no child for `key`, and copies that into `last`.
#[inline(always)]
fn descend(
    reader: Reader,
    mut at: Ref,
    mut least: Depth,
    key: &[u8],
    last: &mut Copied,
    mut passed: impl FnMut(Fork),
) -> Attempt<()> {
    loop {
        let node = reader.glance(at.id)?;
        if starts_leaf(node.first) {
            break;
        }
        let depth = node::depth(node.first);
        let branch = Branch::of(key, depth);
        let child = branch.field().get(|index| node.words[index].peek());
        if node.tag() != at.tag || node.stamp() > reader.index || depth < least {
            return Err(Snag::Overtaken);
        }
        passed(Fork { node: at, depth: depth as u16, branch });
        if child.is_none() {
            break;
        }
        (at, least) = (child, depth + 1);
    }
    // No child vouches for a leaf or an empty branch, so the chunk's own check must.
    reader.follow(at, last)
}

/// A node on a path, and the way on.
#[derive(Clone, Copy)]
struct Fork {
    node: Ref,
    depth: u16,
    branch: Branch,
}

impl Fork {
    #[inline(always)]
    fn depth(self) -> Depth {
        self.depth.into()
    }
}

/// What lies at the end of a path.
#[derive(Clone, Copy)]
enum End {
    /// The key's leaf.
    Found,
    /// Nothing: an empty branch, or an empty trie.
    Gap,
    /// A subtrie whose keys all part from ours at `depth`.
    Beside { subtrie: Ref, depth: Depth, ours: Branch, theirs: Branch },
}

/// The way from a root to where a key is, or would be.
pub(super) struct Path {
    /// A million random keys need 7. A longer path goes to the heap.
    forks: SmallVec<[Fork; 64]>,
    leaf: Copied,
    end: End,
}

impl Path {
    #[inline(always)]
    pub fn new() -> Path {
        Path { forks: SmallVec::new(), leaf: Copied::BLANK, end: End::Gap }
    }

    /// Goes to `key`.
    #[inline(always)]
    pub fn seek(&mut self, reader: Reader, root: Ref, order: Order, key: &[u8]) -> Attempt<()> {
        self.forks.clear();
        self.end = End::Gap;
        if root.is_none() { Ok(()) } else { self.seek_below(reader, root, order, key) }
    }

    fn seek_below(&mut self, reader: Reader, root: Ref, order: Order, key: &[u8]) -> Attempt<()> {
        descend(reader, root, 0, key, &mut self.leaf, |fork| self.forks.push(fork))?;
        let is_found = |leaf: Leaf| match order {
            Order::Key => leaf.has_key(reader, key),
            Order::Life => Ok(life_key(leaf.life(), leaf.at().id) == key),
        };
        if Leaf::of(&self.leaf).map_or(Ok(false), is_found)? {
            self.end = End::Found;
            return Ok(());
        }
        self.find_room(reader, order, key)
    }

    /// The rest of a seek for a key that is not there.
    #[inline(never)]
    fn find_room(&mut self, reader: Reader, order: Order, key: &[u8]) -> Attempt<()> {
        // Nodes skip what their keys have in common, so only a leaf shows where ours leaves them.
        let leaf = loop {
            if let Some(leaf) = Leaf::of(&self.leaf) {
                break leaf;
            }
            let node = &self.leaf.payload;
            let (_, child) = node::children(node, Branch::FIRST).next().ok_or(Snag::Overtaken)?;
            let below = node::depth(node.word(0)) + 1;
            descend(reader, child, below, key, &mut self.leaf, |fork| self.forks.push(fork))?;
        };
        let (mut buffer, by_life) = (KeyBuffer::new(), life_key(leaf.life(), leaf.at().id));
        let nearest = if order == Order::Key { leaf.key(reader, &mut buffer)? } else { &by_life };
        let depth = divergence(key, nearest).ok_or(Snag::Overtaken)?;
        let (ours, theirs) = (Branch::of(key, depth), Branch::of(nearest, depth));
        let above = self.forks.partition_point(|fork| fork.depth() < depth);
        match self.forks.get(above) {
            Some(fork) if fork.depth() == depth => self.forks.truncate(above + 1),
            fork => {
                let subtrie = fork.map_or(leaf.at(), |fork| fork.node);
                self.end = End::Beside { subtrie, depth, ours, theirs };
                self.forks.truncate(above);
            }
        }
        Ok(())
    }

    /// The leaf of the key that was sought.
    #[inline(always)]
    pub fn found(&self) -> Option<Leaf<'_>> {
        Leaf::of(&self.leaf).filter(|_| matches!(self.end, End::Found))
    }

    /// Gives the key that was sought `leaf`, and returns the new root.
    #[inline(always)]
    pub fn put(&mut self, scribe: &mut Scribe, leaf: Ref) -> Attempt<Ref> {
        let End::Beside { subtrie, depth, ours, theirs } = self.end else {
            return self.rewrite(scribe, leaf);
        };
        let fork = scribe.write(&node::new(depth, [(ours, leaf), (theirs, subtrie)]))?;
        self.rewrite(scribe, fork)
    }

    /// Takes out the leaf that was found, and returns the new root.
    #[inline]
    pub fn remove(&mut self, scribe: &mut Scribe) -> Attempt<Ref> {
        let mut child = Ref::NONE;
        if let Some(&Fork { node, branch, .. }) = self.forks.last() {
            let mut copy = Copied::BLANK;
            scribe.reader.follow(node, &mut copy)?;
            let mut others =
                node::children(&copy.payload, Branch::FIRST).filter(|it| it.0 != branch);
            if let (Some((_, only)), None) = (others.next(), others.next()) {
                child = only;
                scribe.displace(Run::single(node.id));
                self.forks.pop();
            }
        }
        self.rewrite(scribe, child)
    }

    #[inline(always)]
    fn rewrite(&self, scribe: &mut Scribe, child: Ref) -> Attempt<Ref> {
        if self.forks.is_empty() {
            return Ok(child);
        }
        scribe
            .rewrite(self.forks.iter().rev().map(|fork| (fork.node.id, fork.branch.field())), child)
    }
}

/// Gives `each` the leaves from `key` on, in order, for as long as it says. Returns whether it came
/// to their end.
pub(super) fn scan(
    reader: Reader,
    root: Ref,
    order: Order,
    key: &[u8],
    mut each: impl FnMut(Leaf) -> Attempt<bool>,
) -> Attempt<bool> {
    if root.is_none() {
        return Ok(true);
    }
    let (mut path, mut chunk) = (Path::new(), Copied::BLANK);
    path.seek(reader, root, order, key)?;
    if !path.found().map_or(Ok(true), &mut each)? {
        return Ok(false);
    }
    // The subtries still to visit, the next one last, each with the least depth that it may have.
    let mut ahead = SmallVec::<[(Ref, Depth); 64]>::new();
    if let End::Beside { subtrie, ours, theirs, .. } = path.end {
        ahead.extend((ours < theirs).then_some((subtrie, 0)));
    }
    loop {
        let from = if let Some((at, least)) = ahead.pop() {
            reader.follow(at, &mut chunk)?;
            match Leaf::of(&chunk) {
                Some(leaf) if each(leaf)? => continue,
                Some(_) => return Ok(false),
                None if node::depth(chunk.payload.word(0)) < least => return Err(Snag::Overtaken),
                None => Branch::FIRST,
            }
        } else if let Some(fork) = path.forks.pop() {
            reader.follow(fork.node, &mut chunk)?;
            fork.branch.next()
        } else {
            return Ok(true);
        };
        let below = node::depth(chunk.payload.word(0)) + 1;
        node::children(&chunk.payload, from)
            .rev()
            .for_each(|(_, child)| ahead.push((child, below)));
    }
}
