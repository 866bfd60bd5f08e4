//! Where everything lies in a region. It all follows from the header.

use lean_protocol::{IdSpace, Round};
use lean_region::{Mapping, Word16, Word64, copy_in};

use super::{Header, Kind, SeatWords, seal};
use crate::{decisions, log, record};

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
pub(super) const HIGH_WATER: usize = 128;
pub(super) const FLOOR: usize = 136;
pub(super) const BELL: usize = 144;
pub(super) const CURSOR: usize = 192;
pub(super) const POST_WORDS: usize = 256;
pub(super) const SEATS: usize = 384;

pub(super) const SEAT_SIZE: usize = 128;
pub(super) const SEAT_HEARTBEAT: usize = 64;
pub(super) const SEAT_LANES: usize = 72;

const _: () = assert!(Header::SIZE <= HIGH_WATER && BELL + 4 <= CURSOR);
const _: () = assert!(POST_WORDS + 8 * POSTS <= SEATS && SEATS.is_multiple_of(SEAT_SIZE));
const _: () = assert!(SEAT_LANES + 8 * LANES <= SEAT_SIZE);

/// The shape of every slot in a file with that many seats.
#[inline(always)]
pub(crate) fn id_space(seats: usize) -> IdSpace {
    IdSpace::new(seats as u16, LAST_ROUND)
}

/// The offsets and strides that vary from file to file, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    /// The slots in a block, as a power of two.
    pub block_shift: u32,
    /// How many records there are: one for each verdict, and a spare for each seat.
    pub records: u64,
    /// The bits that a record's number takes in a log's verdict.
    pub record_bits: u32,
    pub size: usize,
    pub(super) slots: usize,
    pub(super) pins: usize,
    pub(super) verdicts: usize,
    pub(super) registers: usize,
    pub(super) slot_stride: usize,
    pub(super) first_record: usize,
    pub(super) record_stride: usize,
}

impl Layout {
    /// Nothing overflows: the header's ranges keep the size below 2^45.
    pub fn of(header: &Header) -> Layout {
        let lines = |bytes: usize| bytes.next_multiple_of(LINE);
        let capacity = header.capacity as usize;
        let space = id_space(header.seats);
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
            block_shift,
            records: records as u64,
            record_bits: records.ilog2() + 1,
            slots,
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
            let words = SeatWords::new(map.cell(SEATS + seat * SEAT_SIZE));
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
