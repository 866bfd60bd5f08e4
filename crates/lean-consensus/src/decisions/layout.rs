//! Where the parts of a table lie.

use lean_region::{Mapping, Word16, Word64};

use crate::file::{Blueprint, CAPACITIES, Grid, Header, SEAL_LIMIT, Sections, seal};
use crate::{kind::Kind, record::Records, seats::Seats, slot::id_space};

pub(super) const MAX_KEY: usize = 256;

/// The verdict of an undecided bucket: a record number that no file reaches.
pub(super) const OPEN: u64 = seal(SEAL_LIMIT - 1);

pub(crate) const BLUEPRINT: Blueprint = Blueprint {
    kind: Kind::Decisions,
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
    pub slots: Grid,
    pub records: Grid,
    size: usize,
}

impl Layout {
    /// Nothing overflows: the header's ranges keep the size below 2^45.
    pub fn of(header: &Header) -> Layout {
        let buckets = header.capacity as usize;
        let mut sections = Sections::new();
        Seats::place(&mut sections, header);
        let _pins_as_in_a_log = sections.take(header.seats * size_of::<Word16>());
        Layout {
            verdicts: sections.take(buckets * size_of::<Word64>()),
            slots: sections.rows(buckets, id_space(header.seats).registers() * size_of::<Word16>()),
            records: Records::place(&mut sections, header, MAX_KEY),
            size: sections.end(),
        }
    }
}

fn fill(header: &Header, map: &Mapping) {
    Seats::fill(header, map, |seat| Records::first_spare(header, seat));
    let verdicts = map.cells::<Word64>(Layout::of(header).verdicts, header.capacity as usize);
    verdicts.iter().for_each(|verdict| verdict.publish(OPEN));
}
