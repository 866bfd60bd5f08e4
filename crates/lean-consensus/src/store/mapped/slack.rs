//! The room that is set aside for the trie of mortals.
//!
//! Its shape follows from the clock, and from which chunks were free. If its nodes counted as they
//! are, chance would say whether a put fits, and a full store would refuse to renew a time to live.
//! So it counts as three nodes for every four mortals. Random lives need about a third of a node
//! each, and evenly spaced ones 0.54 at most. A trie that needs more than it is given counts as it
//! is, less [`Slack::OVERDRAFT`].

/// What the mortals are given less the nodes that they have, in quarters of a chunk.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Slack(pub i32);

impl Slack {
    /// The nodes that the trie may have beyond its share, uncounted. A small one needs them.
    pub const OVERDRAFT: u32 = 8;

    /// With so many more `mortals` and `nodes`.
    #[inline(always)]
    pub fn after(self, mortals: i32, nodes: i32) -> Slack {
        Slack(self.0.wrapping_add(mortals.wrapping_mul(3)).wrapping_sub(nodes.wrapping_mul(4)))
    }

    /// The chunks that count as live beyond those that the tries take.
    #[inline(always)]
    pub fn padding(self) -> i32 {
        (self.0 >> 2).max(-Slack::OVERDRAFT.cast_signed())
    }
}
