//! Going through a store's keys.

use std::{sync::Arc, vec};

use super::backend::{Bookmark, Key, MAX_KEY, Page, Space};
use super::{item::Item, shared::Shared};
use crate::{Error, Result};

/// The iterator of [`Store::list`](crate::Store::list). An error ends it.
#[derive(Debug)]
#[must_use]
pub struct List {
    shared: Arc<Shared>,
    space: Space,
    prefix: Vec<u8>,
    revision: u64,
    items: vec::IntoIter<Item>,
    /// The key after which the next page starts, or the error that comes in its place.
    rest: Option<Result<Vec<u8>, Error>>,
}

impl List {
    /// Reads the first page at once.
    pub(super) fn new(shared: &Arc<Shared>, space: Space, prefix: &[u8]) -> List {
        let (items, fits) =
            (Vec::new().into_iter(), space == Space::Locks || prefix.len() <= MAX_KEY);
        let prefix_kept = if fits { prefix.to_vec() } else { Vec::new() };
        let mut list = List {
            shared: shared.clone(),
            space,
            prefix: prefix_kept,
            revision: 0,
            items,
            rest: None,
        };
        list.revision = if fits {
            list.fetch(None)
        } else {
            list.rest = shared.check_size("prefix", prefix, MAX_KEY).err().map(Err);
            0
        };
        list
    }

    /// The revision that the list shows. One too long to be a snapshot may also show some later
    /// changes. Either way, a [watch](crate::Store::watch) from the next revision makes it exact.
    ///
    /// It is 0 if the list failed at once, and so yields only its error.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Whether the next item is at hand, or known not to exist.
    pub(crate) fn is_buffered(&self) -> bool {
        self.items.len() > 0 || !matches!(self.rest, Some(Ok(_)))
    }

    /// Reads a page, and returns its revision.
    fn fetch(&mut self, after: Option<&[u8]>) -> u64 {
        let bookmark = after.map(|after| Bookmark { after, revision: self.revision });
        match self.shared.backend.page(Key { space: self.space, bytes: &self.prefix }, bookmark) {
            Ok(Page { items, revision, more }) => {
                self.rest = items.last().filter(|_| more).map(|last| Ok(last.key.clone()));
                self.items = items.into_iter();
                revision
            }
            Err(error) => {
                self.rest = Some(Err(error));
                0
            }
        }
    }
}

impl Iterator for List {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Result<Item>> {
        while !self.is_buffered() {
            let after = self.rest.take()?.ok()?;
            self.fetch(Some(&after));
        }
        self.items.next().map(Ok).or_else(|| self.rest.take()?.err().map(Err))
    }
}
