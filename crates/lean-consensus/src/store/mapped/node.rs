//! The nodes of a trie. A node parts its keys at the first half-byte in which they differ.

use super::chunk::{Field, Payload, Ref};

/// A place in a key, counted in half-bytes.
pub(super) type Depth = usize;

/// Which child a key belongs to: 0 if it has ended, and else 1 + its half-byte. So children are
/// in key order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Branch(u8);

const BRANCHES: u8 = 17;

impl Branch {
    pub const FIRST: Branch = Branch(0);

    #[inline(always)]
    pub fn of(key: &[u8], depth: Depth) -> Branch {
        let half = |&byte: &u8| byte >> (4 * (!depth % 2)) & 15;
        Branch(key.get(depth / 2).map_or(0, |byte| 1 + half(byte)))
    }

    #[inline(always)]
    pub fn next(self) -> Branch {
        Branch(self.0 + 1)
    }

    /// Where a node keeps its child on this branch. Word 0 has the depth above child 0. The others'
    /// numbers follow, and then their tags.
    #[inline(always)]
    pub fn field(self) -> Field {
        match usize::from(self.0).checked_sub(1).map(|half| half % 16) {
            None => Field { id: 0, tag: 32 },
            Some(half) => Field { id: 64 + 32 * half, tag: 9 * 64 + 16 * half },
        }
    }
}

/// The first place at which two keys take different branches, unless they are equal.
#[inline(always)]
pub(super) fn divergence(ours: &[u8], theirs: &[u8]) -> Option<Depth> {
    (ours != theirs).then(|| {
        let same = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
        2 * same + usize::from(Branch::of(ours, 2 * same) == Branch::of(theirs, 2 * same))
    })
}

#[inline(always)]
pub(super) fn new(depth: Depth, children: [(Branch, Ref); 2]) -> Payload {
    let mut node = Payload::EMPTY;
    node.set_word(0, (depth as u64) << Ref::BITS);
    for patch in children.map(|(branch, child)| branch.field().patches(child)).as_flattened() {
        node.set_word(patch.word, patch.apply(node.word(patch.word)));
    }
    node
}

/// Of the node that starts with `first_word`.
#[inline(always)]
pub(super) fn depth(first_word: u64) -> Depth {
    (first_word >> Ref::BITS) as Depth
}

/// The children from branch `from` on.
#[inline(always)]
pub(super) fn children(
    node: &Payload,
    from: Branch,
) -> impl DoubleEndedIterator<Item = (Branch, Ref)> {
    let all =
        (from.0..BRANCHES).map(Branch).map(|branch| (branch, branch.field().get(|i| node.word(i))));
    all.filter(|(_, child)| !child.is_none())
}
