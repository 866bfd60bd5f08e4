//! Where everything lies in a region. It all follows from the header.

use std::array;

use lean_protocol::{IdSpace, Round};
use lean_region::{Mapping, Word16, Word32, Word64, copy_in};

use super::{Header, Kind, Region, seal};
use crate::record::{self, RecordId};
use crate::seats::Seat;
use crate::{decisions, log};

pub(crate) const MAX_SEATS: usize = 4096;
pub(crate) const MAX_KEY: usize = 256;
/// The futex words of a seat's will.
pub(crate) const LANES: usize = 5;
/// How many candidates at a time watch a short lease closely.
pub(crate) const POSTS: usize = 4;

/// The last round of each race in a slot. A lone process needs 2, and few races among real
/// processes outlast 4.
const LAST_ROUND: Round = Round::new(4).unwrap();
/// The most slots in one of a log's blocks.
const BLOCK_SLOTS: u64 = 16;

const LINE: usize = 64;
const HIGH_WATER: usize = 128;
const FLOOR: usize = 136;
const BELL: usize = 144;
const CURSOR: usize = 192;
const POST_WORDS: usize = 256;
const SEATS: usize = 384;

const SEAT_SIZE: usize = 128;
const SEAT_HEARTBEAT: usize = 64;
const SEAT_LANES: usize = 72;

const _: () = assert!(Header::SIZE <= HIGH_WATER && BELL + 4 <= CURSOR);
const _: () = assert!(POST_WORDS + 8 * POSTS <= SEATS && SEATS.is_multiple_of(SEAT_SIZE));
const _: () = assert!(SEAT_LANES + 8 * LANES <= SEAT_SIZE);

/// The offsets and strides that vary from file to file, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub space: IdSpace,
    /// The slots in a block, as a power of two.
    pub block_shift: u32,
    /// How many records there are: one for each verdict, and a spare for each seat.
    pub records: u64,
    pub size: usize,
    pins: usize,
    verdicts: usize,
    registers: usize,
    slot_stride: usize,
    first_record: usize,
    record_stride: usize,
}

impl Layout {
    /// Nothing overflows: the header's ranges keep the size below 2^45.
    pub fn of(header: &Header) -> Layout {
        let lines = |bytes: usize| bytes.next_multiple_of(LINE);
        let capacity = header.capacity as usize;
        let space = IdSpace::new(header.seats as u16, LAST_ROUND);
        let block_shift = header.capacity.min(BLOCK_SLOTS).ilog2();
        let (slots, register_size, key_room) = match header.kind {
            Kind::Decisions => (capacity, size_of::<Word16>(), MAX_KEY),
            Kind::Log | Kind::Election => {
                ((header.seats + 1) << block_shift, size_of::<Word64>(), 0)
            }
        };
        let slot_stride = lines(space.registers() * register_size);
        let record_stride = lines(8 * record::PREAMBLE + key_room + header.max_value);
        let records = capacity + header.seats;

        let pins = SEATS + header.seats * SEAT_SIZE;
        let verdicts = pins + lines(header.seats * size_of::<Word16>());
        let registers = verdicts + lines(capacity * size_of::<Word64>());
        let first_record = registers + slots * slot_stride;
        Layout {
            space,
            block_shift,
            records: records as u64,
            size: first_record + records * record_stride,
            pins,
            verdicts,
            registers,
            slot_stride,
            first_record,
            record_stride,
        }
    }

    /// Turns a zeroed file into a new region.
    pub fn fill(&self, header: &Header, map: &Mapping) {
        copy_in(map.cells(0, Header::SIZE / 8), &header.encode());
        map.cell::<Word64>(HIGH_WATER).publish(seal(0));
        map.cell::<Word64>(FLOOR).publish(seal(0));
        for seat in 0..header.seats {
            let words = SeatWords::at(map, Seat(seat as u16));
            words.spare.publish(seal(header.capacity + seat as u64));
            words.pending.publish(seal(0));
        }
        let verdicts = map.cells::<Word64>(self.verdicts, header.capacity as usize);
        for (cell, verdict) in (0..).zip(verdicts) {
            verdict.publish(match header.kind {
                Kind::Decisions => decisions::OPEN,
                Kind::Log | Kind::Election => log::first_verdict(self, cell),
            });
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
    fn at(map: &'a Mapping, seat: Seat) -> Self {
        let words = map.cells(SEATS + seat.index() * SEAT_SIZE, 5);
        let [spare, pending, offer, heir, pid] = array::from_fn(|i| &words[i]);
        SeatWords { spare, pending, offer, heir, pid }
    }
}

/// Callers check numbers that come from the file before they pass them here.
impl Region {
    /// Sealed: 1 + the highest seat that was ever taken.
    #[inline]
    pub fn high_water(&self) -> &Word64 {
        self.map.cell(HIGH_WATER)
    }

    /// Sealed: the index below which a log was trimmed.
    #[inline]
    pub fn floor(&self) -> &Word64 {
        self.map.cell(FLOOR)
    }

    #[inline]
    pub fn bell(&self) -> &Word32 {
        self.map.cell(BELL)
    }

    /// The block in which a log's next entries are decided.
    #[inline]
    pub fn cursor(&self) -> &Word64 {
        self.map.cell(CURSOR)
    }

    pub fn posts(&self) -> &[Word64] {
        self.map.cells(POST_WORDS, POSTS)
    }

    #[inline(always)]
    pub fn seat(&self, seat: Seat) -> SeatWords<'_> {
        SeatWords::at(&self.map, seat)
    }

    pub fn heartbeat(&self, seat: Seat) -> &Word64 {
        self.map.cell(SEATS + seat.index() * SEAT_SIZE + SEAT_HEARTBEAT)
    }

    pub fn lanes(&self, seat: Seat) -> [&Word32; LANES] {
        array::from_fn(|lane| {
            self.map.cell(SEATS + seat.index() * SEAT_SIZE + SEAT_LANES + 8 * lane)
        })
    }

    /// For each seat, the block that it may write to.
    #[inline]
    pub fn pins(&self) -> &[Word16] {
        self.map.cells(self.layout.pins, self.header.seats)
    }

    /// For each bucket of a table or cell of a ring, what was decided there.
    #[inline]
    pub fn verdicts(&self) -> &[Word64] {
        self.map.cells(self.layout.verdicts, self.header.capacity as usize)
    }

    /// The registers of the `place`th slot in the file: `Word16` in a table, `Word64` in a log.
    #[inline]
    pub fn registers<W: lean_region::Cell>(&self, place: usize) -> &[W] {
        let layout = &self.layout;
        self.map.cells(layout.registers + place * layout.slot_stride, layout.space.registers())
    }

    #[inline]
    pub fn record_words(&self, record: RecordId) -> &[Word64] {
        let Layout { first_record, record_stride, .. } = self.layout;
        self.map.cells(first_record + record.get() as usize * record_stride, record_stride / 8)
    }
}
