//! Where the parts of a log lie, and what its verdicts hold.

use lean_region::{Mapping, Word64};

use crate::blocks::BlockLayout;
use crate::file::{Blueprint, CAPACITIES, Grid, Header, Sections, control, seal};
use crate::{kind::Kind, record::Records, seats::Seats};

/// The most slots in a block.
const BLOCK_SLOTS: u64 = 16;

pub(crate) const BLUEPRINT: Blueprint = Blueprint {
    kind: Kind::Log,
    capacity: 4096,
    max_value: 1024,
    seats: |_| 256,
    vet: |_| Ok(()),
    admits: |header| CAPACITIES.contains(&header.capacity),
    size: |header| Layout::of(header).size,
    fill,
};

pub(super) struct Layout {
    pub verdicts: usize,
    pub blocks: BlockLayout,
    pub records: Grid,
    /// The bits that a record's number takes in a verdict.
    pub record_bits: u32,
    size: usize,
}

impl Layout {
    /// Nothing overflows: the header's ranges keep the size below 2^45.
    pub fn of(header: &Header) -> Layout {
        let mut sections = Sections::new();
        Seats::place(&mut sections, header);
        let pins = BlockLayout::place_pins(&mut sections, header);
        let verdicts = sections.take(header.capacity as usize * size_of::<Word64>());
        let shift = header.capacity.min(BLOCK_SLOTS).ilog2();
        let blocks = BlockLayout::place(&mut sections, header, pins, shift);
        let records = Records::place(&mut sections, header, 0);
        let record_bits = records.count.ilog2() + 1;
        Layout { verdicts, blocks, records, record_bits, size: sections.end() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Verdict {
    /// How many entries the cell has held.
    pub filled: u64,
    pub record: u64,
}

impl Verdict {
    /// The count is stored plus one, so that zeroed memory is no verdict.
    #[inline(always)]
    pub fn encode(self, record_bits: u32) -> u64 {
        (self.filled + 1) << record_bits | self.record
    }

    #[inline(always)]
    pub fn decode(word: u64, record_bits: u32) -> Option<Verdict> {
        let record = word & ((1 << record_bits) - 1);
        Some(Verdict { filled: (word >> record_bits).checked_sub(1)?, record })
    }
}

fn fill(header: &Header, map: &Mapping) {
    let layout = Layout::of(header);
    Seats::fill(header, map, |seat| Records::first_spare(header, seat));
    map.cell::<Word64>(control::FLOOR).publish(seal(0));
    // Before its first entry a cell holds its own record, to give to the winner.
    for (cell, verdict) in (0..).zip(map.cells::<Word64>(layout.verdicts, header.capacity as usize))
    {
        verdict.publish(Verdict { filled: 0, record: cell }.encode(layout.record_bits));
    }
}
