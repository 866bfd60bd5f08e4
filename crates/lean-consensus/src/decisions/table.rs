//! An open-addressed table of slots. A bucket is decided once and never reused.
//!
//! A key is proposed at each bucket of its probe sequence in turn, until one holds that key.
//! Nobody passes a bucket whose verdict is open, so a key is in one bucket at most, and a reader
//! who meets an open bucket knows that the key is undecided.

use std::fmt;

use lean_region::{View, Word16, Word64, prefetch};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::layout::{Layout, MAX_KEY, OPEN};
use super::{registers::Fresh, witness::Witness};
use crate::base::Base;
use crate::cue::digest;
use crate::file::{Region, Rows, seal, unseal};
use crate::record::{Contents, Draft, Records};
use crate::recovery::{audit_records, vet};
use crate::seats::Seat;
use crate::slot::{self, Slot};
use crate::{Error, ErrorKind, Result};

/// A verdict is sealed, and holds a record number above this many bits of the key's hash. The
/// other way round, a small number would leave zeros in between, and the word could lose either
/// end and still be sealed.
const TAG_BITS: u32 = 27;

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
        if whole { self.region.check_intact() } else { Err(self.region.damaged(VALUE_DAMAGED)) }
    }

    /// Whether it is `value`, and whole.
    pub fn is(self, value: &[u8]) -> bool {
        self.held.has_value(self.bucket, self.hash, value)
    }
}

pub(crate) struct Table {
    pub base: Base,
    verdicts: View<[Word64]>,
    slots: Rows<Word16>,
    records: Records,
    witness: Witness,
}

impl Table {
    pub fn new(region: Region) -> Table {
        let base = Base::new(region);
        let (region, layout) = (&base.region, Layout::of(&base.region.header));
        Table {
            verdicts: region.cells(layout.verdicts, region.header.capacity as usize),
            slots: region.rows(layout.slots),
            records: Records::new(region, layout.records),
            witness: Witness::new(region.header.capacity),
            base,
        }
    }

    /// A digest that changes with each decision, and is quicker to read than every verdict.
    ///
    /// A winner's seat names the bucket as pending until it has taken a spare that it never had
    /// before. Reading in that order, we see the verdict or the new spare.
    pub fn activity(&self) -> Result<u64> {
        let seats = (0..self.base.seats.used()? as u16).map(|it| self.base.seats.words(Seat(it)));
        Ok(seats.fold(0, |sum, seat| {
            let pending = unseal(seat.pending.peek(), u64::MAX).and_then(|it| it.checked_sub(1));
            let verdict = pending.and_then(|bucket| self.verdicts.get(bucket as usize));
            let verdict = verdict.map_or(OPEN, Word64::peek);
            digest(digest(sum, verdict), seat.spare.peek())
        }))
    }

    /// Decides `key`, and returns the value that beat `value`, if one did.
    pub fn decide(&self, key: &[u8], value: &[u8]) -> Result<Option<Decided<'_>>> {
        let region = &self.base.region;
        let key = self.key(key)?;
        region.check_size("value", value, region.header.max_value)?;
        region.locks()?;
        region.check_intact()?;

        // The winner of a bucket needs its registers now, and its record for the next draft.
        let home = self.home(key);
        prefetch(&self.registers(home)[0]);
        self.records.get(home)?.prefetch();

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

        let seated = self.base.seats.sit()?;
        let draft = self.draft(seated.seat, key, value)?;
        let offer = seal(draft.record.id.get() << TAG_BITS | key.tag());
        loop {
            if self.verdicts[bucket as usize].load() == OPEN {
                draft.address_to(bucket);
                if self.slot(bucket).propose(&self.base, seated.seat, offer)? {
                    self.witness.agrees(bucket, draft.record.check());
                    return region.check_intact().map(|()| None);
                }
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
        self.base.region.check_unchanged()?;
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
        self.base.region.check_unchanged()?;
        let Some((_, record)) = self.verdict(bucket)? else { return Ok(None) };
        let held = self.contents(record)?;
        let (key, mut value) = (held.key(), Vec::new());
        let hash = xxh3_64_with_seed(&key, self.base.region.header.salt);
        Decided { region: &self.base.region, held, bucket, hash }.read(&mut value)?;
        Ok(Some((key, value)))
    }

    /// How many buckets are decided.
    pub fn count(&self) -> Result<u64> {
        (0..self.base.region.header.capacity)
            .map(|b| Ok(u64::from(self.verdict(b)?.is_some())))
            .sum()
    }

    /// Refuses a table that may have lost pages, and has.
    pub fn vetted(self) -> Result<Table> {
        let capacity = self.base.region.header.capacity;
        let record = |bucket| Ok(self.verdict(bucket)?.map_or(bucket, |(_, record)| record));
        let audit = || audit_records(&self.base, capacity, (0..capacity).map(record)).map(drop);
        vet(&self.base.region, audit)?;
        Ok(self)
    }

    #[inline(always)]
    fn key<'a>(&self, bytes: &'a [u8]) -> Result<Key<'a>> {
        self.base.region.check_size("key", bytes, MAX_KEY)?;
        Ok(Key { bytes, hash: xxh3_64_with_seed(bytes, self.base.region.header.salt) })
    }

    #[inline(always)]
    fn home(&self, key: Key) -> u64 {
        ((key.hash >> 32) * self.base.region.header.capacity) >> 32
    }

    /// Every bucket once, from the key's home.
    #[inline(always)]
    fn probes(&self, key: Key) -> impl Iterator<Item = u64> + use<> {
        let (home, capacity) = (self.home(key), self.base.region.header.capacity);
        (home..home + capacity).map(move |n| if n < capacity { n } else { n - capacity })
    }

    /// The tag and record number of a decided bucket.
    #[inline(always)]
    fn verdict(&self, bucket: u64) -> Result<Option<(u64, u64)>> {
        let records = (self.verdicts.len() + self.base.seats.count()) as u64;
        match self.base.region.observe(&self.verdicts[bucket as usize]) {
            OPEN => Ok(None),
            word => unseal(word, records << TAG_BITS)
                .map(|payload| Some((payload & ((1 << TAG_BITS) - 1), payload >> TAG_BITS)))
                .ok_or_else(|| self.base.region.damaged("a bucket fails its check")),
        }
    }

    #[inline(always)]
    fn look(&self, bucket: u64, key: Key) -> Result<Bucket<'_>> {
        Ok(match self.verdict(bucket)? {
            // Another thread may have seen it decided since we looked, hence the second look.
            None if self.witness.has_seen(bucket)
                && self.verdicts[bucket as usize].peek() == OPEN =>
            {
                return Err(self.base.region.rewound());
            }
            None => Bucket::Open,
            Some((tag, _)) if tag != key.tag() => Bucket::OtherKey,
            Some((_, record)) => {
                let held = self.contents(record)?;
                // Two keys seldom share a tag. Make sure that this is not ours, damaged.
                if held.has_key(key.bytes)
                    || self.entry(bucket)?.is_some_and(|(whole, _)| whole == key.bytes)
                {
                    if !self.witness.agrees(bucket, held.check()) {
                        return Err(self.changed(bucket));
                    }
                    Bucket::Found(Decided {
                        region: &self.base.region,
                        held,
                        bucket,
                        hash: key.hash,
                    })
                } else {
                    Bucket::OtherKey
                }
            }
        })
    }

    /// The error for a bucket that holds another value than it did. Damage is the likelier cause.
    #[cold]
    fn changed(&self, bucket: u64) -> Error {
        self.entry(bucket).err().unwrap_or_else(|| self.base.region.rewound())
    }

    #[inline(always)]
    fn contents(&self, record: u64) -> Result<Contents<'_>> {
        self.records.get(record)?.contents().ok_or_else(|| self.base.region.damaged(VALUE_DAMAGED))
    }

    #[inline(always)]
    fn draft(&self, seat: Seat, key: Key, value: &[u8]) -> Result<Draft<'_>> {
        if let Some(unsettled) =
            slot::unsettled(&self.base, seat, self.base.region.header.capacity)?
        {
            self.settle(seat, unsettled.number)?;
        }
        let spare = self.records.get(slot::spare(&self.base, seat)?)?;
        // Its page may be new to us. A read's fault maps the pages around it, and a write's does not.
        spare.check();
        Ok(spare.draft(key.bytes, value, key.hash))
    }

    #[cold]
    fn settle(&self, seat: Seat, bucket: u64) -> Result<bool> {
        self.slot(bucket).settle(&self.base, seat)
    }

    /// Bucket `b` starts with record `b`, to give to its winner.
    #[inline(always)]
    fn slot(&self, bucket: u64) -> Slot<'_, Fresh<'_>> {
        Slot {
            number: bucket,
            registers: Fresh(self.registers(bucket)),
            verdict: &self.verdicts[bucket as usize],
            open: OPEN,
            heir: bucket,
        }
    }

    #[inline(always)]
    fn registers(&self, bucket: u64) -> &[Word16] {
        self.slots.get(bucket as usize).expect("a bucket of this table")
    }

    #[cold]
    fn full(&self) -> Error {
        let remedy = "make a file with a larger capacity";
        self.base
            .region
            .error(ErrorKind::Full { capacity: self.base.region.header.capacity, remedy })
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("region", &self.base).field("witness", &self.witness).finish()
    }
}
