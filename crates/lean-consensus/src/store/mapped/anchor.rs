//! Noticing that a backup was written over the file in place.
//!
//! Any call sees the revision fall. But others may first bring it up again with other commits, and
//! then a watcher would go on in another history, and a lock would have two holders with one token.
//! So those two remember a commit, and look that it is still the same.

use lean_region::atomic::{AtomicU64, Ordering::Relaxed};

use super::{commit::Roots, parts::Parts};
use crate::{Result, file::MAX_INDEXES};

const PRINT_BITS: u32 = MAX_INDEXES.leading_zeros() + 1;

/// A commit's index, above a few bits of its roots' checks; or 0.
#[derive(Default)]
pub(super) struct Anchor(AtomicU64);

impl Anchor {
    pub fn set(&self, index: u64, roots: Roots) {
        self.0.store(print(index, roots), Relaxed);
    }

    /// It can tell for as long as the commit is in the history.
    pub fn check(&self, parts: &Parts) -> Result<()> {
        let anchor = self.0.load(Relaxed);
        let index = anchor >> PRINT_BITS;
        match (anchor != 0).then(|| parts.roots(index)) {
            Some(Ok(roots)) if ![0, anchor].contains(&print(index, roots)) => {
                Err(parts.base.region.rewound())
            }
            _ => Ok(()),
        }
    }
}

/// 0 if a root is damaged.
#[inline(always)]
fn print(index: u64, Roots { keys, locks, .. }: Roots) -> u64 {
    let (Ok(keys), Ok(locks)) = (keys.get(), locks.get()) else { return 0 };
    (index << PRINT_BITS) | (u64::from(keys.tag ^ locks.tag) % (1 << PRINT_BITS))
}
