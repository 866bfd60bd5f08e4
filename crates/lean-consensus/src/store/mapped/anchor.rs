//! Noticing that a backup was written over the file in place.
//!
//! Any call sees the revision fall. But others may first bring it up again with other commits, and
//! then a watcher would go on in another history, and a lock would have two holders with one token.
//! So those two remember a commit, and look that it is still the same.

use lean_region::atomic::{AtomicU64, Ordering::Relaxed};

use super::{commit::Roots, parts::Parts, snag::Attempt};
use crate::{Result, file::MAX_INDEXES};

const PRINT_BITS: u32 = MAX_INDEXES.leading_zeros() + 1;

/// A commit's index, above a few bits of its roots' checks; or 0.
#[derive(Default)]
pub(super) struct Anchor(AtomicU64);

impl Anchor {
    pub fn set(&self, index: u64, roots: Roots) {
        self.0.store(print(index, roots).unwrap_or(0), Relaxed);
    }

    /// It can tell for as long as the commit is in the history.
    pub fn check(&self, parts: &Parts) -> Result<()> {
        let anchor = self.0.load(Relaxed);
        let index = anchor >> PRINT_BITS;
        match (anchor != 0).then(|| print(index, parts.roots(index)?)) {
            Some(Ok(print)) if print != anchor => Err(parts.base.region.rewound()),
            _ => Ok(()),
        }
    }
}

#[inline(always)]
fn print(index: u64, Roots { keys, locks, .. }: Roots) -> Attempt<u64> {
    let tags = keys.get()?.tag ^ locks.get()?.tag;
    Ok((index << PRINT_BITS) | (u64::from(tags) % (1 << PRINT_BITS)))
}
