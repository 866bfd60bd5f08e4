//! Locks as keys.
//!
//! Each holder of a lock has one owned key: the name's length, a colon, the name, a slash, and
//! how it holds it. With the length in front, no name's prefix covers another name.
//!
//! | access | key ends in | is taken if |
//! |---|---|---|
//! | exclusive | `x` | the lock has no key |
//! | shared | `s` and a unique number | it has no `x` and no `p` key |
//! | one of *n* permits | `p`, a number below *n*, a dot and *n* | that key is absent, and it has no `x` and no `s` key |
//!
//! The value is the holder's process id, a space and its name. The token is the key's revision.

use std::{io::Write, sync::Arc};

use smallvec::SmallVec;

use super::backend::{Key, MAX_KEY, Space};
use super::{item::Item, list::List, shared::Shared};
use crate::Result;

/// How a lock is held. Holders with different kinds of access exclude each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Access {
    /// By one holder.
    Exclusive,
    /// By any number at once.
    Shared,
    /// By at most this many at once, from 1 up. Each taker counts the holders against its own
    /// number, so all should give the same.
    Permits(u32),
}

/// One holder of a lock, as others see it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LockHolder {
    /// The lock's name.
    pub lock: Vec<u8>,
    /// How it is held.
    pub access: Access,
    /// The holder's [token](crate::Lock::token).
    pub token: u64,
    /// The [name](crate::Options::name) of the holder's handle, which is empty unless it gave one.
    pub name: Vec<u8>,
    /// Its process id, in its own PID namespace.
    pub pid: u32,
}

/// A key among the locks, or a prefix of some.
#[derive(Clone, Debug)]
pub(super) struct LockKey(SmallVec<[u8; 64]>);

impl LockKey {
    /// The prefix of the keys of lock `name`.
    pub fn prefix(shared: &Shared, name: &[u8]) -> Result<LockKey> {
        shared.check_size("lock's name", name, MAX_KEY)?;
        let mut key = SmallVec::new();
        let length = name.len();
        let digits = [1000, 100, 10, 1].into_iter().filter(|&unit| length >= unit || unit == 1);
        key.extend(digits.map(|unit| b'0' + (length / unit % 10) as u8));
        key.push(b':');
        key.extend_from_slice(name);
        key.push(b'/');
        Ok(LockKey(key))
    }

    pub fn exclusive(&self) -> LockKey {
        self.and(b'x')
    }

    pub fn shares(&self) -> LockKey {
        self.and(b's')
    }

    pub fn permits(&self) -> LockKey {
        self.and(b'p')
    }

    pub fn share(&self, number: u64) -> LockKey {
        self.shares().with(format_args!("{number:016x}"))
    }

    pub fn permit(&self, number: u32, of: u32) -> LockKey {
        self.permit_prefix(number).with(format_args!("{of}"))
    }

    /// Of the key of permit `number`, out of however many.
    pub fn permit_prefix(&self, number: u32) -> LockKey {
        self.permits().with(format_args!("{number}."))
    }

    pub fn key(&self) -> Key<'_> {
        Key { space: Space::Locks, bytes: &self.0 }
    }

    /// The keys that start with this.
    pub fn list(&self, shared: &Arc<Shared>) -> List {
        List::new(shared, Space::Locks, &self.0)
    }

    fn and(&self, letter: u8) -> LockKey {
        let mut key = SmallVec::from_slice(&self.0);
        key.push(letter);
        LockKey(key)
    }

    fn with(mut self, text: std::fmt::Arguments) -> LockKey {
        self.0.write_fmt(text).expect("writing to memory");
        self
    }
}

/// The number of the permit that `key` stands for.
pub(super) fn permit_number(key: &[u8]) -> Option<u32> {
    let ending = key.rsplit(|&byte| byte == b'/').next()?.strip_prefix(b"p")?;
    number(split_at(ending, b'.')?.0)
}

/// The holders that `list` shows, by name and then by token.
pub(super) fn holders(list: List) -> Result<Vec<LockHolder>> {
    let mut holders: Vec<_> =
        list.filter_map(|item| item.map(holder).transpose()).collect::<Result<_>>()?;
    holders.sort_unstable_by(|a, b| (&a.lock, a.token).cmp(&(&b.lock, b.token)));
    Ok(holders)
}

fn holder(item: Item) -> Option<LockHolder> {
    let (length, rest) = split_at(&item.key, b':')?;
    let (lock, ending) = rest.split_at_checked(number(length)? as usize)?;
    let access = match ending {
        b"/x" => Access::Exclusive,
        [b'/', b's', ..] => Access::Shared,
        _ => Access::Permits(number(split_at(ending, b'.')?.1)?),
    };
    let (pid, name) = split_at(&item.value, b' ')?;
    let (lock, name) = (lock.to_vec(), name.to_vec());
    Some(LockHolder { lock, access, token: item.revision, name, pid: number(pid)? })
}

fn split_at(bytes: &[u8], mark: u8) -> Option<(&[u8], &[u8])> {
    bytes.iter().position(|&byte| byte == mark).map(|at| (&bytes[..at], &bytes[at + 1..]))
}

fn number(digits: &[u8]) -> Option<u32> {
    str::from_utf8(digits).ok()?.parse().ok()
}
