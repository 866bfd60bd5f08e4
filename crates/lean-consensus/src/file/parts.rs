//! The words of an open region, by name.

use std::{array, sync::Arc};

use lean_region::{Mapping, Rows, View, Word16, Word32, Word64};

use super::layout::{
    BELL, CURSOR, FLOOR, HIGH_WATER, POST_WORDS, SEAT_HEARTBEAT, SEAT_LANES, SEAT_SIZE, SEATS,
};
use super::{Header, Kind, LANES, Layout, POSTS, Region};
use crate::seats::Seat;

/// Slots and records fill whole cache lines, so each has at least this many words.
const MIN_WORDS: usize = 8;

type SeatRow = [Word64; SEAT_HEARTBEAT / 8];

pub(crate) struct Parts {
    map: Arc<Mapping>,
    control: View<[Word64; SEATS / 8]>,
    bell: View<Word32>,
    /// Each seat's first line. The second is an election's.
    seats: View<[[SeatRow; 2]]>,
    pins: View<[Word16]>,
    verdicts: View<[Word64]>,
    /// One of these two is empty.
    table_slots: Rows<Word16, MIN_WORDS>,
    log_slots: Rows<Word64, MIN_WORDS>,
    records: Rows<Word64, MIN_WORDS>,
}

const _: () = assert!(size_of::<[SeatRow; 2]>() == SEAT_SIZE);

impl Parts {
    /// `map` has the layout's size.
    pub fn new(map: Mapping, header: &Header, layout: &Layout) -> Parts {
        let map = Arc::new(map);
        let table_slots = if header.kind == Kind::Decisions { layout.slots } else { 0 };
        let Layout { registers, slot_stride, first_record, record_stride, .. } = *layout;
        Parts {
            control: View::cell(&map, 0),
            bell: View::cell(&map, BELL),
            seats: View::cells(&map, SEATS, header.seats),
            pins: View::cells(&map, layout.pins, header.seats),
            verdicts: View::cells(&map, layout.verdicts, header.capacity as usize),
            table_slots: Rows::new(&map, registers, table_slots, slot_stride),
            log_slots: Rows::new(&map, registers, layout.slots - table_slots, slot_stride),
            records: Rows::new(&map, first_record, layout.records as usize, record_stride),
            map,
        }
    }
}

/// What a seat keeps in the file. Only its holder writes it; the next holder inherits it.
pub(crate) struct SeatWords<'a> {
    /// Sealed: the record in which the holder drafts its values.
    pub spare: &'a Word64,
    /// Sealed: 1 + the number of the slot in which it has an unsettled proposal, or 0.
    pub pending: &'a Word64,
    /// The verdict to record if that proposal wins.
    pub offer: &'a Word64,
    /// Sealed: the record that then becomes the spare.
    pub heir: &'a Word64,
    /// The holder's process id, for people to read.
    pub pid: &'a Word64,
}

impl<'a> SeatWords<'a> {
    #[inline(always)]
    pub(super) fn new([spare, pending, offer, heir, pid, ..]: &'a SeatRow) -> Self {
        SeatWords { spare, pending, offer, heir, pid }
    }
}

/// Callers check the seats and slots that they read from the file before they pass them here.
impl Region {
    /// Sealed: 1 + the highest seat that was ever taken.
    #[inline(always)]
    pub fn high_water(&self) -> &Word64 {
        &self.parts.control[HIGH_WATER / 8]
    }

    /// Sealed: the index below which a log was trimmed.
    #[inline(always)]
    pub fn floor(&self) -> &Word64 {
        &self.parts.control[FLOOR / 8]
    }

    #[inline(always)]
    pub fn bell(&self) -> &Word32 {
        &self.parts.bell
    }

    /// The block in which a log's next entries are decided.
    #[inline(always)]
    pub fn cursor(&self) -> &Word64 {
        &self.parts.control[CURSOR / 8]
    }

    pub fn posts(&self) -> &[Word64] {
        &self.parts.control[POST_WORDS / 8..][..POSTS]
    }

    #[inline(always)]
    pub fn seat(&self, seat: Seat) -> SeatWords<'_> {
        SeatWords::new(&self.parts.seats[seat.index()][0])
    }

    pub fn heartbeat(&self, seat: Seat) -> &Word64 {
        self.parts.map.cell(SEATS + seat.index() * SEAT_SIZE + SEAT_HEARTBEAT)
    }

    pub fn lanes(&self, seat: Seat) -> [&Word32; LANES] {
        let first = SEATS + seat.index() * SEAT_SIZE + SEAT_LANES;
        array::from_fn(|lane| self.parts.map.cell(first + 8 * lane))
    }

    /// For each seat, the block that it may write to.
    #[inline(always)]
    pub fn pins(&self) -> &[Word16] {
        &self.parts.pins
    }

    /// For each bucket of a table or cell of a ring, what was decided there.
    #[inline(always)]
    pub fn verdicts(&self) -> &[Word64] {
        &self.parts.verdicts
    }

    /// The registers of a table's bucket.
    #[inline(always)]
    pub fn table_slot(&self, bucket: u64) -> &[Word16] {
        self.parts.table_slots.get(bucket as usize).expect("a bucket of this table")
    }

    /// The registers of the `place`th slot in a log's blocks.
    #[inline(always)]
    pub fn log_slot(&self, place: usize) -> &[Word64] {
        self.parts.log_slots.get(place).expect("a slot of this log")
    }

    #[inline(always)]
    pub fn record_words(&self, number: u64) -> Option<&[Word64]> {
        self.parts.records.get(number as usize)
    }
}
