//! The few operations that a store needs of whatever keeps it. Locks, lists, updates and waits
//! are written once, on top of these.
//!
//! None of them waits for another member. The caller has checked all sizes.

use std::time::{Duration, SystemTime};

use super::item::{Change, Item};
use super::{Ground, Part};
use crate::cue::{Cue, Step};
use crate::{Error, ErrorKind, Result};

pub(crate) const MAX_KEY: usize = 1 << 10;
pub(crate) const MAX_VALUE: usize = 1 << 20;
/// A lock's key is its name and a little more.
pub(crate) const LONGEST_STORED_KEY: usize = MAX_KEY + 64;
/// A list of this many small keys is one page.
pub(crate) const SNAPSHOT_KEYS: usize = 1000;

/// Locks are keys too, but no key or prefix of the user's can name one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Space {
    Keys,
    Locks,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Key<'a> {
    pub space: Space,
    pub bytes: &'a [u8],
}

/// An owner, by a number that the back end chooses and never gives out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OwnerId(pub u64);

/// How long a key that is put lives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Lifetime {
    #[default]
    Forever,
    For(Duration),
    Until(SystemTime),
    /// As long as one of this handle's owners. If that is dead, the put fails with `LeaseLost`.
    Owner(OwnerId),
    /// As long as it would have. The key exists.
    Same,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Check<'a> {
    Absent,
    Present,
    /// It exists, and was last put at this revision.
    Revision(u64),
    Value(&'a [u8]),
    /// No key starts with this one.
    NoneUnder,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Condition<'a> {
    pub key: Key<'a>,
    pub check: Check<'a>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Op<'a> {
    Get { key: Key<'a> },
    Put { key: Key<'a>, value: &'a [u8], lifetime: Lifetime },
    Delete { key: Key<'a> },
}

impl<'a> Op<'a> {
    pub fn key(self) -> Key<'a> {
        let (Op::Get { key } | Op::Put { key, .. } | Op::Delete { key }) = self;
        key
    }
}

/// Of a transaction whose conditions held.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    /// That of its changes or, if it made none, that which it read.
    pub revision: u64,
    /// How many of its deletes found their key.
    pub deleted: usize,
}

/// What is known of a key, besides its value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Meta {
    pub revision: u64,
    pub expires: Option<SystemTime>,
    pub owned: bool,
}

impl Meta {
    pub fn into_item(self, key: Vec<u8>, value: Vec<u8>) -> Item {
        let Meta { revision, expires, owned } = self;
        Item { key, value, revision, expires, owned }
    }
}

/// Consecutive keys of a list. A first page that is also the last is a snapshot, if it has at most
/// [`SNAPSHOT_KEYS`].
#[derive(Debug, Default)]
pub(crate) struct Page {
    pub items: Vec<Item>,
    /// Each key, there or not, is as it was at this revision or later.
    pub revision: u64,
    /// Whether keys may follow. If so, there is at least one item.
    pub more: bool,
}

/// Where a list has got to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bookmark<'a> {
    /// Its last key.
    pub after: &'a [u8],
    /// That of its first page, which a backend that still has it shows again.
    #[cfg_attr(not(feature = "etcd"), allow(dead_code))]
    pub revision: u64,
}

/// What a waiter waits on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Subject<'a> {
    /// This key is put.
    Key(#[allow(dead_code, reason = "a file rings for every key")] &'a [u8]),
    /// A lock's key with this prefix goes.
    Lock(&'a [u8]),
    /// One of this handle's owners is no longer current.
    Owner(OwnerId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Summary {
    pub revision: u64,
    pub keys: u64,
    /// In bytes, as is the capacity.
    pub used: u64,
    pub capacity: u64,
}

/// Where the chunks of a store's file are. Each is in exactly one place.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Audit {
    pub live: u64,
    pub history: u64,
    pub free: u64,
    pub in_stocks: u64,
}

/// A watch's place in the history.
pub(crate) trait Changes: Part {
    /// The next changes, at least one, and all that their revision has.
    fn step(&mut self) -> Result<Step<Vec<Change>>>;
}

pub(crate) trait Backend: Part {
    fn ground(&self) -> Ground<'_>;

    #[cold]
    fn error(&self, kind: ErrorKind) -> Error {
        self.ground().error(kind)
    }

    /// If `key` exists, leaves its value in `value`.
    fn get(&self, key: Key, value: &mut Vec<u8>) -> Result<Option<Meta>>;

    /// As [`get`](Self::get), for a caller that wants only the revision.
    fn get_revision(&self, key: Key, value: &mut Vec<u8>) -> Result<Option<u64>> {
        Ok(self.get(key, value)?.map(|meta| meta.revision))
    }

    /// If all `conditions` hold, does `ops` in order and at once, and leaves what each get found in
    /// `items`. No key is written twice.
    fn commit(
        &self,
        conditions: &[Condition],
        ops: &[Op],
        items: &mut Vec<Option<Item>>,
    ) -> Result<Option<Outcome>>;

    /// Adds to a [counter](super::counter), which keeps its lifetime if it has one.
    fn increment(&self, key: Key, delta: i64, if_new: Lifetime) -> Result<i64>;

    /// The first keys under `prefix`, or those that go on from `bookmark`.
    fn page(&self, prefix: Key, bookmark: Option<Bookmark>) -> Result<Page>;

    /// The changes from revision `from` on. With 0 or 1, from the store's first.
    fn watch(&self, prefix: &[u8], from: u64) -> Box<dyn Changes>;

    /// A cue for whatever happens to `subject` from now on. The caller then looks once more.
    fn cue(&self, subject: Subject) -> Result<Cue>;

    fn new_owner(&self) -> Result<OwnerId>;

    /// The one owner of this handle's locks, with its lease started afresh. If it has none that
    /// lives, and is told to `make` one, it does.
    fn lock_owner(&self, make: bool) -> Result<Option<OwnerId>>;

    /// Starts the lease of one of this handle's owners afresh, unless it is over.
    fn renew(&self, owner: OwnerId) -> bool;

    /// Whether one of this handle's owners lives, and this process may act for it.
    fn is_current(&self, owner: OwnerId) -> bool;

    /// Deletes a lock's key, unless it has passed to another since it was put at `token`. If that
    /// fails, it goes with its owner. In the child of a fork it is the parent's, and stays.
    fn release(&self, _owner: OwnerId, key: Key, token: u64) {
        let still_ours = Condition { key, check: Check::Revision(token) };
        let _ = self.commit(&[still_ours], &[Op::Delete { key }], &mut Vec::new());
    }

    /// Deletes the keys of an owner that is not used again.
    fn retire(&self, owner: OwnerId) -> Result<()>;

    fn revision(&self) -> Result<u64>;

    fn summary(&self) -> Result<Summary>;

    fn audit(&self) -> Result<Audit>;
}
