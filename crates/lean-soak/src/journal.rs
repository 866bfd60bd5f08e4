//! The shared file in which workers put their events in one order.
//!
//! A worker writes an event to its lane's ring, and then claims the next cell of the *order*
//! with one compare-and-swap. That is the event's moment. A worker that is killed or stopped
//! anywhere in here leaves no hole, and holds nobody up. The lanes' rings together are smaller
//! than the order, so a cell is read before it is claimed again.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::{array, fs::File, io, path::Path, thread, time::Duration};

use lean_region::Mapping;

use crate::event::Words;
use crate::plan::LANES;
use crate::{Event, Lane};

/// The events in a lane's ring.
const RING: u64 = 1 << 15;
/// The cells of the order. Each holds 1 + its position above a lane.
const ORDER: u64 = (RING * LANES as u64).next_power_of_two();
const LANE_BITS: u32 = 8;

/// Each counter has this many bytes to itself.
const LINE: usize = 128;
const ORDER_AT: usize = (3 + 2 * LANES) * LINE;
const RINGS_AT: usize = ORDER_AT + 8 * ORDER as usize;
const SIZE: usize = RINGS_AT + LANES * RING as usize * size_of::<Words>();

pub(crate) struct Journal(Mapping);

impl Journal {
    pub fn create(dir: &Path) -> io::Result<Journal> {
        // Written out, so that a full disk is an error here and not SIGBUS later.
        std::fs::write(dir.join("journal"), vec![0; SIZE])?;
        Journal::open(dir)
    }

    pub fn open(dir: &Path) -> io::Result<Journal> {
        let file = File::options().read(true).write(true).open(dir.join("journal"))?;
        Mapping::writable(&file).map(Journal)
    }

    /// The lowest key that no writer has seen decided. All aim near it, and so they meet.
    pub fn frontier(&self) -> &AtomicU64 {
        self.0.cell(0)
    }

    /// The oldest table that the coordinator has not deleted.
    pub fn oldest_table(&self) -> &AtomicU64 {
        self.0.cell(LINE)
    }

    /// Not 0 while the lane's worker is in the library. It leaves out the journal's own work.
    pub fn inside(&self, lane: Lane) -> &AtomicU64 {
        self.0.cell((3 + lane) * LINE)
    }

    /// A position before which every cell is claimed. It only saves looking.
    fn hint(&self) -> &AtomicU64 {
        self.0.cell(2 * LINE)
    }

    /// How many of the lane's events the coordinator has read.
    fn read(&self, lane: Lane) -> &AtomicU64 {
        self.0.cell((3 + LANES + lane) * LINE)
    }

    fn order(&self, position: u64) -> &AtomicU64 {
        self.0.cell(ORDER_AT + 8 * (position % ORDER) as usize)
    }

    fn words(&self, lane: Lane, count: u64) -> &[AtomicU64] {
        let place = lane * RING as usize + (count % RING) as usize;
        self.0.cells(RINGS_AT + place * size_of::<Words>(), size_of::<Words>() / 8)
    }
}

/// A worker's end of the journal.
pub(crate) struct Pen<'a> {
    journal: &'a Journal,
    lane: Lane,
    written: u64,
    /// The count at which the ring was last seen to be full.
    room_until: u64,
}

impl<'a> Pen<'a> {
    /// The coordinator has read all that the lane's last worker wrote.
    pub fn new(journal: &'a Journal, lane: Lane) -> Self {
        Pen { journal, lane, written: journal.read(lane).load(Acquire), room_until: 0 }
    }

    /// How many events the lane has had, over all its workers.
    pub fn written(&self) -> u64 {
        self.written
    }

    /// Waits until a call and its reply fit.
    pub fn make_room(&mut self) {
        while self.written + 2 > self.room_until {
            self.room_until = self.journal.read(self.lane).load(Acquire) + RING;
            if self.written + 2 > self.room_until {
                thread::sleep(Duration::from_micros(500));
            }
        }
    }

    pub fn write(&mut self, words: Words) {
        let journal = self.journal;
        for (cell, word) in journal.words(self.lane, self.written).iter().zip(words) {
            cell.store(word, Relaxed);
        }
        self.written += 1;
        let mut position = journal.hint().load(Acquire);
        loop {
            let (cell, ours) = (journal.order(position), (position + 1) << LANE_BITS);
            let found = cell.load(SeqCst);
            if found >= ours {
                position = found >> LANE_BITS;
            } else if cell.compare_exchange(found, ours | self.lane as u64, SeqCst, SeqCst).is_ok()
            {
                return journal.hint().store(position + 1, Release);
            }
        }
    }
}

/// The coordinator's end of the journal.
#[derive(Default)]
pub(crate) struct Bookmark {
    position: u64,
    read: [u64; LANES],
}

impl Bookmark {
    /// Passes on, in order, at least every event that was written before this call.
    pub fn catch_up<E>(
        &mut self,
        journal: &Journal,
        mut each: impl FnMut(Lane, Event) -> Result<(), E>,
    ) -> Result<(), E> {
        // This ends: no lane is given more room until it has.
        loop {
            let cell = journal.order(self.position).load(SeqCst);
            if cell >> LANE_BITS != self.position + 1 {
                break;
            }
            let lane = (cell % (1 << LANE_BITS)) as Lane;
            let words = journal.words(lane, self.read[lane]);
            self.position += 1;
            self.read[lane] += 1;
            each(lane, Event::decode(array::from_fn(|i| words[i].load(Relaxed))))?;
        }
        (0..LANES).for_each(|lane| journal.read(lane).store(self.read[lane], Release));
        Ok(())
    }
}
