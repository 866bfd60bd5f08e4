//! The first bytes of a region, which never change.

use std::{array, fmt, ops::RangeInclusive};

use xxhash_rust::xxh3::xxh3_64;

use super::MAX_SEATS;
use crate::ErrorKind;
use crate::election::MAX_TERM_RECORD;

/// The format that this release writes, and the newest that it reads.
pub(crate) const FORMAT: u32 = 1;

pub(super) const CAPACITIES: RangeInclusive<u64> = 1..=1 << 24;
pub(super) const MAX_VALUES: RangeInclusive<u64> = 0..=1 << 20;
pub(super) const SEATS: RangeInclusive<u64> = 1..=MAX_SEATS as u64;

const MAGIC: [u8; 8] = *b"\x89LEANCON";

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A [`Decisions`](crate::Decisions) table.
    Decisions = 1,
    /// A [`Log`](crate::Log).
    Log = 2,
    /// An [`Election`](crate::Election).
    Election = 3,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Kind::Decisions => "decisions",
            Kind::Log => "log",
            Kind::Election => "election",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub kind: Kind,
    pub capacity: u64,
    pub max_value: usize,
    pub seats: usize,
    pub keep_all: bool,
    /// Seeds the hash of keys and values.
    pub salt: u64,
    /// Microseconds from 1970 to the file's creation: an election's first term.
    pub created: u64,
}

impl Header {
    pub const SIZE: usize = 80;

    /// Leaves room below 2^53 for as many terms as a log has indexes.
    pub const LATEST_CREATED: u64 = (1 << 53) - crate::log::MAX_ENTRIES;

    pub fn encode(&self) -> [u8; Header::SIZE] {
        let words = [
            u64::from_le_bytes(MAGIC),
            FORMAT.into(),
            self.kind as u64,
            self.capacity,
            self.max_value as u64,
            self.seats as u64,
            self.keep_all.into(),
            self.salt,
            self.created,
        ];
        let mut bytes = [0; Header::SIZE];
        let (fields, checksum) = bytes.split_at_mut(size_of_val(&words));
        fields.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        checksum.copy_from_slice(&xxh3_64(fields).to_le_bytes());
        bytes
    }

    /// Reads the start of a file, which may hold anything.
    pub fn decode(bytes: &[u8]) -> Result<Header, ErrorKind> {
        if bytes.is_empty() {
            return Err(ErrorKind::Empty);
        }
        if !bytes.starts_with(&MAGIC) {
            return Err(ErrorKind::Foreign { what: "some other file".into() });
        }
        let Some(bytes) = bytes.first_chunk::<{ Header::SIZE }>() else {
            return Err(ErrorKind::damaged("it is cut off inside its header"));
        };
        let [_, format, kind, capacity, max_value, seats, keep_all, salt, created] =
            array::from_fn(|i| u64::from_le_bytes(bytes.as_chunks().0[i]));

        // Before the checksum, which a later format may move.
        if let Ok(found) = u32::try_from(format)
            && found > FORMAT
        {
            return Err(ErrorKind::NewerFormat { found, supported: FORMAT });
        }
        let kinds = [Kind::Decisions, Kind::Log, Kind::Election];
        let kind = kinds.into_iter().find(|&known| known as u64 == kind);
        let in_range = CAPACITIES.contains(&capacity)
            && MAX_VALUES.contains(&max_value)
            && SEATS.contains(&seats)
            && (kind != Some(Kind::Election) || max_value == MAX_TERM_RECORD as u64)
            && created <= Header::LATEST_CREATED;
        let (max_value, seats, keep_all) = (max_value as usize, seats as usize, keep_all == 1);
        kind.map(|kind| Header { kind, capacity, max_value, seats, keep_all, salt, created })
            .filter(|header| in_range && header.encode() == *bytes)
            .ok_or_else(|| ErrorKind::damaged("its header fails its check"))
    }
}
