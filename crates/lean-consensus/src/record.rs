//! Records: where keys and values lie.
//!
//! Each record belongs to one verdict or is the spare of one seat. A proposer drafts in its
//! spare. If it wins, that record goes to the verdict and it takes the verdict's old one in
//! exchange. So no value is ever copied within the file, and a record has one writer at a time.

use lean_region::{Word64, copy_in, copy_out};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::Result;
use crate::file::{MAX_KEY, Region};

const CHECK: usize = 0;
/// 1 + the number of the slot that it was last proposed in.
const SLOT: usize = 1;
/// The key's length above the value's, 32 bits each.
const LENGTHS: usize = 2;
/// The words before the key, which is followed by the value. Each is padded to whole words.
pub(crate) const PREAMBLE: usize = 3;

/// A record's number, below the file's count of records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RecordId(u64);

impl RecordId {
    #[inline]
    pub fn get(self) -> u64 {
        self.0
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub id: RecordId,
    words: &'a [Word64],
}

/// A value written in a seat's spare record, ready to be proposed.
#[derive(Clone, Copy)]
pub(crate) struct Draft<'a> {
    pub record: Record<'a>,
    digest: u64,
}

impl Region {
    /// Record `number`, as read from the file.
    #[inline]
    pub fn record(&self, number: u64) -> Result<Record<'_>> {
        if number >= self.layout.records {
            return Err(self.damaged("it names a record that it does not have"));
        }
        Ok(Record { id: RecordId(number), words: self.record_words(RecordId(number)) })
    }
}

/// A record's check: the hash of its value, seeded by that of its key (in a log, by the salt),
/// bound to the slot that it won.
#[inline]
fn check(digest: u64, slot: u64) -> u64 {
    digest.wrapping_add(slot)
}

impl<'a> Record<'a> {
    /// Overwrites this record, which must be the caller's spare. The sizes are within limits.
    #[inline]
    pub fn draft(self, key: &[u8], value: &[u8], seed: u64) -> Draft<'a> {
        let digest = xxh3_64_with_seed(value, seed);
        let (key_words, value_words) = self.words[PREAMBLE..].split_at(key.len().div_ceil(8));
        self.words[LENGTHS].publish((key.len() as u64) << 32 | value.len() as u64);
        copy_in(key_words, key);
        copy_in(value_words, value);
        Draft { record: self, digest }
    }

    /// The slot that it was last proposed in.
    #[inline]
    pub fn slot(self) -> Option<u64> {
        self.words[SLOT].peek().checked_sub(1)
    }

    /// The lengths of the key and the value, and the value's words, if they fit.
    #[inline]
    fn parts(self) -> Option<(usize, usize, &'a [Word64])> {
        let lengths = self.words[LENGTHS].peek();
        let (key, value) = ((lengths >> 32) as usize, lengths as u32 as usize);
        let words = self.words.get(PREAMBLE + key.div_ceil(8)..)?.get(..value.div_ceil(8))?;
        (key <= MAX_KEY).then_some((key, value, words))
    }

    /// Copies the key into `buffer`, unchecked: reading the value with its hash checks both.
    #[inline]
    pub fn key(self, buffer: &mut [u8; MAX_KEY]) -> Option<&[u8]> {
        let key = &mut buffer[..self.parts()?.0];
        copy_out(&self.words[PREAMBLE..], key);
        Some(key)
    }

    /// Copies the value out, and says whether it is whole and belongs to `slot`.
    #[inline]
    #[must_use]
    pub fn read(self, slot: u64, seed: u64, value: &mut Vec<u8>) -> bool {
        let Some((_, length, words)) = self.parts() else { return false };
        value.resize(length, 0);
        copy_out(words, value);
        self.words[CHECK].peek() == check(xxh3_64_with_seed(value, seed), slot)
    }
}

impl Draft<'_> {
    /// Binds the draft to the slot in which it is about to be proposed.
    #[inline]
    pub fn address_to(self, slot: u64) {
        self.record.words[CHECK].publish(check(self.digest, slot));
        self.record.words[SLOT].publish(slot + 1);
    }
}
