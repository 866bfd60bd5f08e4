//! An open-addressed table of slots. A bucket is decided once and never reused.
//!
//! A key is proposed at each bucket of its probe sequence in turn, until one holds that key.
//! Nobody passes a bucket whose verdict is open, so a key is in one bucket at most, and a reader
//! who meets an open bucket knows that the key is undecided.

use lean_protocol::{Id, IdRegisters};
use lean_region::{Word16, prefetch};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::file::{MAX_KEY, Region, SEAL_LIMIT, seal, unseal};
use crate::record::{Contents, Draft};
use crate::seats::Seat;
use crate::slot::Slot;
use crate::{Error, ErrorKind, Result};

/// A verdict is sealed, and holds a record number above this many bits of the key's hash. The
/// other way round, a small number would leave zeros in between, and the word could lose either
/// end and still be sealed.
const TAG_BITS: u32 = 27;
/// The verdict of an undecided bucket: a record number that no file reaches.
pub(crate) const OPEN: u64 = seal(SEAL_LIMIT - 1);

const VALUE_DAMAGED: &str = "a value fails its check";

#[derive(Clone, Copy)]
struct Key<'a> {
    bytes: &'a [u8],
    hash: u64,
}

impl Key<'_> {
    #[inline(always)]
    fn tag(self) -> u64 {
        self.hash & ((1 << TAG_BITS) - 1)
    }
}

/// What a bucket holds, for one who looks for a key.
enum Bucket<'a> {
    Open,
    OtherKey,
    Found(Decided<'a>),
}

/// A key's value, where it lies for good.
#[derive(Clone, Copy)]
pub(crate) struct Decided<'a> {
    region: &'a Region,
    held: Contents<'a>,
    bucket: u64,
    /// The key's.
    hash: u64,
}

impl Decided<'_> {
    #[inline(always)]
    pub fn read(self, value: &mut Vec<u8>) -> Result<()> {
        let whole = self.held.read(self.bucket, self.hash, value);
        if whole { Ok(()) } else { Err(self.region.damaged(VALUE_DAMAGED)) }
    }

    /// Whether it is `value`, and whole.
    pub fn is(self, value: &[u8]) -> bool {
        self.held.has_value(self.bucket, self.hash, value)
    }
}

#[derive(Debug)]
pub(crate) struct Table(pub Region);

impl Table {
    /// Decides `key`, and returns the value that beat `value`, if one did.
    pub fn decide(&self, key: &[u8], value: &[u8]) -> Result<Option<Decided<'_>>> {
        let region = &self.0;
        let key = self.key(key)?;
        region.check_size("value", value, region.header.max_value)?;
        region.seats()?;

        // The winner of a bucket needs its registers now, and its record for the next draft.
        let home = self.home(key);
        prefetch(&region.table_slot(home)[0]);
        region.record(home)?.prefetch();

        // A key that is already decided needs no seat.
        let mut probes = self.probes(key);
        let mut bucket = loop {
            let bucket = probes.next().ok_or_else(|| self.full())?;
            match self.look(bucket, key)? {
                Bucket::Open => break bucket,
                Bucket::OtherKey => {}
                Bucket::Found(decided) => return Ok(Some(decided)),
            }
        };

        let seated = region.sit()?;
        let draft = self.draft(seated.seat, key, value)?;
        let offer = seal(draft.record.id.get() << TAG_BITS | key.tag());
        loop {
            if region.verdicts()[bucket as usize].load() == OPEN
                && self.slot(bucket)?.propose(region, seated.seat, draft, offer)?
            {
                return Ok(None);
            }
            match self.look(bucket, key)? {
                Bucket::Open => return Err(region.damaged("a decided bucket is open again")),
                Bucket::OtherKey => bucket = probes.next().ok_or_else(|| self.full())?,
                Bucket::Found(decided) => return Ok(Some(decided)),
            }
        }
    }

    /// Copies out the value of `key`, and says whether it has one.
    pub fn get(&self, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        let key = self.key(key)?;
        for bucket in self.probes(key) {
            match self.look(bucket, key)? {
                Bucket::Open => break,
                Bucket::OtherKey => {}
                Bucket::Found(decided) => return decided.read(value).map(|()| true),
            }
        }
        Ok(false)
    }

    /// The key and value in `bucket`, if it is decided.
    #[cold]
    pub fn entry(&self, bucket: u64) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        let Some((_, record)) = self.verdict(bucket)? else { return Ok(None) };
        let held = self.contents(record)?;
        let (key, mut value) = (held.key(), Vec::new());
        let hash = xxh3_64_with_seed(&key, self.0.header.salt);
        Decided { region: &self.0, held, bucket, hash }.read(&mut value)?;
        Ok(Some((key, value)))
    }

    /// How many buckets are decided.
    pub fn count(&self) -> Result<u64> {
        (0..self.0.header.capacity).map(|b| Ok(u64::from(self.verdict(b)?.is_some()))).sum()
    }

    #[inline(always)]
    fn key<'a>(&self, bytes: &'a [u8]) -> Result<Key<'a>> {
        self.0.check_size("key", bytes, MAX_KEY)?;
        Ok(Key { bytes, hash: xxh3_64_with_seed(bytes, self.0.header.salt) })
    }

    #[inline(always)]
    fn home(&self, key: Key) -> u64 {
        ((key.hash >> 32) * self.0.header.capacity) >> 32
    }

    /// Every bucket once, from the key's home.
    #[inline(always)]
    fn probes(&self, key: Key) -> impl Iterator<Item = u64> + use<> {
        let (home, capacity) = (self.home(key), self.0.header.capacity);
        (home..home + capacity).map(move |n| if n < capacity { n } else { n - capacity })
    }

    /// The tag and record number of a decided bucket.
    #[inline(always)]
    fn verdict(&self, bucket: u64) -> Result<Option<(u64, u64)>> {
        match self.0.observe(&self.0.verdicts()[bucket as usize]) {
            OPEN => Ok(None),
            word => unseal(word, self.0.layout.records << TAG_BITS)
                .map(|payload| Some((payload & ((1 << TAG_BITS) - 1), payload >> TAG_BITS)))
                .ok_or_else(|| self.0.damaged("a bucket fails its check")),
        }
    }

    #[inline(always)]
    fn look(&self, bucket: u64, key: Key) -> Result<Bucket<'_>> {
        Ok(match self.verdict(bucket)? {
            None => Bucket::Open,
            Some((tag, _)) if tag != key.tag() => Bucket::OtherKey,
            Some((_, record)) => {
                let held = self.contents(record)?;
                // Two keys seldom share a tag. Make sure that this is not ours, damaged.
                if held.has_key(key.bytes)
                    || self.entry(bucket)?.is_some_and(|(whole, _)| whole == key.bytes)
                {
                    Bucket::Found(Decided { region: &self.0, held, bucket, hash: key.hash })
                } else {
                    Bucket::OtherKey
                }
            }
        })
    }

    #[inline(always)]
    fn contents(&self, record: u64) -> Result<Contents<'_>> {
        self.0.record(record)?.contents().ok_or_else(|| self.0.damaged(VALUE_DAMAGED))
    }

    #[inline(always)]
    fn draft(&self, seat: Seat, key: Key, value: &[u8]) -> Result<Draft<'_>> {
        if let Some(unsettled) = self.0.unsettled(seat, self.0.header.capacity)? {
            self.settle(seat, unsettled.number)?;
        }
        Ok(self.0.spare(seat)?.draft(key.bytes, value, key.hash))
    }

    #[cold]
    fn settle(&self, seat: Seat, bucket: u64) -> Result<bool> {
        self.slot(bucket)?.settle(&self.0, seat)
    }

    /// Bucket `b` starts with record `b`, to give to its winner.
    #[inline(always)]
    fn slot(&self, bucket: u64) -> Result<Slot<'_, Fresh<'_>>> {
        Ok(Slot {
            number: bucket,
            registers: Fresh(self.0.table_slot(bucket)),
            verdict: &self.0.verdicts()[bucket as usize],
            open: OPEN,
            heir: self.0.record(bucket)?.id,
        })
    }

    #[cold]
    fn full(&self) -> Error {
        let remedy = "make a file with a larger capacity";
        self.0.error(ErrorKind::Full { capacity: self.0.header.capacity, remedy })
    }
}

/// Registers that are used once: 0 while empty, then 1 + an id.
struct Fresh<'a>(&'a [Word16]);

impl IdRegisters for Fresh<'_> {
    #[inline(always)]
    fn load(&mut self, register: usize) -> Option<Id> {
        self.0[register].load().checked_sub(1).map(Id)
    }

    #[inline(always)]
    fn store(&mut self, register: usize, Id(id): Id) {
        self.0[register].store(id + 1);
    }

    #[inline(always)]
    fn post(&mut self, register: usize, Id(id): Id) {
        self.0[register].publish(id + 1);
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        self.0[register].replace(0, id.0 + 1).map_or_else(|held| Id(held - 1), |()| id)
    }
}
