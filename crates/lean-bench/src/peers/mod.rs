//! The contestants: the library, and each peer's way to do the same work.

pub mod elect;
pub mod etcd;
pub mod heap;
pub mod locks;
pub mod mapped;
pub mod ours;
pub mod sqlite;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use tempfile::TempDir;

pub type Key = [u8; 16];
pub type Value = [u8; 64];

pub const OURS: &str = "lean-consensus";
pub const CAS: &str = "compare-and-swap";
pub const MUTEX: &str = "robust mutex";
pub const FLOCK: &str = "flock";
pub const SQLITE: &str = "SQLite";
pub const ETCD: &str = "etcd";

/// The size of a store.
#[derive(Clone, Copy)]
pub struct Geometry {
    /// The buckets of a table, or the entries that a log keeps.
    pub capacity: u64,
    /// Only the library has seats.
    pub seats: usize,
    /// How many files share the capacity, for [`ours::Spread`].
    pub files: u64,
}

impl Geometry {
    /// The library's defaults.
    pub const DEFAULT: Geometry = Geometry { capacity: 4096, seats: 256, files: 1 };
}

/// Where one store lives. Dropping it removes the store's files.
pub struct Site {
    dir: TempDir,
    pub geometry: Geometry,
    pub etcd: Option<SocketAddr>,
}

impl Site {
    pub fn new(scratch: &Path, geometry: Geometry, etcd: Option<SocketAddr>) -> Result<Site> {
        Ok(Site { dir: TempDir::new_in(scratch)?, geometry, etcd })
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn file(&self) -> PathBuf {
        self.dir().join("store")
    }
}

/// One process's handle on something shared. No handle is carried across a `fork`.
pub trait Store: Sized {
    /// Makes it, empty.
    fn create(site: &Site) -> Result<()>;

    fn open(site: &Site) -> Result<Self>;
}

/// Keys that each get one value. Values are copied out to a buffer that the handle owns.
pub trait Table: Store {
    /// Whether this call decided `key`, and what is decided.
    fn decide(&mut self, key: &Key, value: &Value) -> Result<(bool, &[u8])>;

    fn get(&mut self, key: &Key) -> Result<Option<&[u8]>>;
}

/// Entries numbered from 0, of which at least the newest `capacity` are kept.
pub trait Log: Store {
    /// Whether a writer that is held up for a whole lap can overwrite a newer entry.
    const LOSSY: bool = false;

    fn append(&mut self, value: &Value) -> Result<u64>;

    fn entry(&mut self, index: u64) -> Result<Option<&[u8]>>;
}
