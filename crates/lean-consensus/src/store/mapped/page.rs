//! Listing keys, a page at a time.
//!
//! A walk that is overtaken goes on from its last key in a later commit, so it always ends. But it
//! may count more keys than there ever were at once. So the first page is read again, until one
//! commit has shown all of it, or the list is known to be too long for a snapshot.

use super::lapses::Standing;
use super::parts::Parts;
use super::snag::{Attempt, Snag};
use super::turn::Turn;
use super::view::View;
use super::write::read_live;
use crate::Result;
use crate::store::Item;
use crate::store::backend::{Key, Page, SNAPSHOT_KEYS};

/// A page ends at either. Twice the keys of a snapshot, so that half may have changed in one that
/// shows its list to be long.
const MOST_KEYS: usize = 2 * SNAPSHOT_KEYS;
const MOST_BYTES: usize = 4 << 20;
/// A handle that cannot write cannot ask for a turn. After so many walks it believes their count.
const READ_ONLY_WALKS: usize = 8;

pub(super) fn page(parts: &Parts, prefix: Key, after: Option<&[u8]>) -> Result<Page> {
    let (mut turn, mut walks) = (Turn::new(&parts.turn, u16::MAX), 0);
    loop {
        let mut walk = Walk::default();
        let page = read_live(parts, |view| walk.go_on(view, prefix, after))?;
        // What was put before the walk began, and seen since, was all there at its beginning.
        let older = page.items.iter().filter(|item| item.revision <= page.revision);
        if !walk.was_overtaken || after.is_some() || is_long(older) {
            return Ok(page);
        }
        walks += 1;
        if parts.base.region.is_writable() {
            turn.lost();
        } else if walks >= READ_ONLY_WALKS && is_long(page.items.iter()) {
            return Ok(page);
        }
    }
}

fn is_long<'a>(items: impl Iterator<Item = &'a Item> + Clone) -> bool {
    let bytes: usize = items.clone().map(|item| item.key.len() + item.value.len()).sum();
    items.count() > SNAPSHOT_KEYS || bytes >= MOST_BYTES
}

#[derive(Default)]
struct Walk {
    page: Page,
    bytes: usize,
    was_overtaken: bool,
}

impl Walk {
    fn go_on(&mut self, view: &mut View, prefix: Key, after: Option<&[u8]>) -> Attempt<Page> {
        let Walk { page, bytes, .. } = self;
        if page.items.is_empty() {
            (page.revision, self.was_overtaken) = (view.parts.revision(view.reader.index), false);
        }
        let (kept, last) = (page.items.len(), page.items.last().map(|item| item.key.clone()));
        let bytes_kept = *bytes;
        let ended = view.scan(prefix, last.as_deref().or(after), |view, key, leaf| {
            if view.judge(leaf)? == Standing::Live {
                page.items.push(view.item(key, leaf)?);
                *bytes += key.len() + leaf.value_length();
            }
            Ok(page.items.len().max(view.lapses.fresh.len()) < MOST_KEYS && *bytes < MOST_BYTES)
        });
        if !view.lapses.fresh.is_empty() {
            // Those are buried first, and this stretch is walked again.
            page.items.truncate(kept);
            *bytes = bytes_kept;
            return Err(ended.err().unwrap_or(Snag::Lapsed));
        }
        self.was_overtaken |= ended.is_err();
        page.more = !ended?;
        Ok(std::mem::take(page))
    }
}
