//! Where the parts of a store lie, and how its space is shared out. All follows from two numbers:
//! the size, which the header keeps as its capacity, and the seats.

use std::ops::RangeInclusive;

use lean_region::{Mapping, Word64};

use super::chunk::{self, CHUNK, Chunk, ChunkId, ID_BITS};
use super::commit::State;
use super::history::Ring;
use super::list::List;
use super::presence::{self, Row};
use super::slack::Slack;
use crate::blocks::BlockLayout;
use crate::file::{Blueprint, Header, Sections};
use crate::store::backend::MAX_VALUE;
use crate::{ErrorKind, kind::Kind, seats::Seats};

const SIZES: RangeInclusive<u64> = 64 << 10..=(CHUNK as u64) << ID_BITS;
/// A file has at most one seat for this many bytes, and by default one for four times as many.
const BYTES_A_SEAT: u64 = 4 << 10;

/// The bells on which those who wait for locks sleep. Each name hashes to one.
pub(super) const LOCK_BELLS: usize = 32;

/// The chunk of a new file's one commit. Each seat's stock starts with one of those after it.
const FIRST_COMMIT: ChunkId = ChunkId(1);

pub(crate) const BLUEPRINT: Blueprint = Blueprint {
    kind: Kind::Store,
    capacity: 16 << 20,
    max_value: MAX_VALUE,
    seats: |size| (size / (4 * BYTES_A_SEAT)).clamp(1, 256) as usize,
    vet: |request| vet(request.size, request.seats),
    admits: |header| {
        vet(Some(header.capacity), Some(header.seats as u64)).is_ok()
            && header.max_value == MAX_VALUE
    },
    size: |header| header.capacity as usize,
    fill,
};

/// Refuses a size, and seats for that size, that no store can have.
fn vet(size: Option<u64>, seats: Option<u64>) -> Result<(), ErrorKind> {
    let size = size.unwrap_or(BLUEPRINT.capacity);
    let (option, allowed, given) = match seats {
        _ if !SIZES.contains(&size) => {
            ("size", "64 KiB to 128 GiB".into(), format!("{size} bytes"))
        }
        Some(seats) if seats > size / BYTES_A_SEAT => {
            ("seats", format!("at most {} at this size", size / BYTES_A_SEAT), seats.to_string())
        }
        _ => return Ok(()),
    };
    Err(ErrorKind::InvalidOption { option, allowed, given })
}

#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub turn: usize,
    pub lock_bells: usize,
    pub presences: usize,
    pub verdicts: usize,
    pub ring: Ring,
    pub blocks: BlockLayout,
    pub first_chunk: usize,
    pub budget: Budget,
}

impl Layout {
    pub fn of(header: &Header) -> Layout {
        let (size, seats) = (header.capacity as usize, header.seats);
        let cells = (size >> 12).clamp(16, 1 << 14).ilog2();
        // Blocks of up to 8 slots, and of fewer where those would crowd out the chunks.
        let shift = (size / seats / (8 << 10)).clamp(1, 8).ilog2();

        let mut sections = Sections::new();
        Seats::place(&mut sections, header);
        let pins = BlockLayout::place_pins(&mut sections, header);
        let turn = sections.take(size_of::<Word64>());
        let lock_bells = sections.take(LOCK_BELLS * size_of::<Word64>());
        let presences = sections.take(seats * size_of::<Row>());
        let verdicts = sections.take(size_of::<Word64>() << cells);
        let blocks = BlockLayout::place(&mut sections, header, pins, shift);
        let first_chunk = sections.end().next_multiple_of(CHUNK);

        let chunks = ((size - first_chunk) / CHUNK) as u32;
        let ring = Ring { shift: cells, id_bits: chunks.ilog2() + 1 };
        let batch = (chunks / (20 * seats as u32)).clamp(1, 128);
        let budget = Budget { chunks, batch, in_stocks: 2 * batch * seats as u32 };
        Layout { turn, lock_bells, presences, verdicts, ring, blocks, first_chunk, budget }
    }
}

/// How much may be stored. It depends on what is stored alone, not on who has been writing.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub chunks: u32,
    /// How many chunks a seat takes from the pool beyond its need, and keeps when it gives back.
    pub batch: u32,
    /// The most that all seats keep between calls.
    in_stocks: u32,
}

impl Budget {
    /// The most that one seat keeps between calls.
    #[inline(always)]
    pub fn stock_limit(self) -> u32 {
        2 * self.batch
    }

    /// What any one deletion needs, and so what puts must leave: a path through the trie of keys
    /// or locks, a path through the mortals, and a commit whose notes name both.
    #[inline(always)]
    pub fn reserve(self, state: &State) -> u32 {
        let nodes = (2 * u32::from(state.longest) + 1).min(state.live / 2) + 24;
        nodes + nodes / 16 + 4
    }

    /// The most chunks that may be live. The second reserve lets a full store overwrite.
    #[inline(always)]
    pub fn limit(self, state: &State) -> u32 {
        self.chunks.saturating_sub(self.in_stocks + 2 * self.reserve(state) + Slack::OVERDRAFT + 2)
    }

    /// The chunks that a seat can take without shortening the history.
    #[inline(always)]
    pub fn free(self, state: &State) -> u32 {
        state.pool.count.saturating_add(self.chunks.saturating_sub(state.frontier))
    }
}

fn fill(header: &Header, map: &Mapping) {
    let layout = Layout::of(header);
    let after_first_commit = |chunks: usize| FIRST_COMMIT.0 + 1 + chunks as u32;
    let stock = |seat: usize| List { first: ChunkId(after_first_commit(seat)), count: 1 };
    Seats::fill(header, map, |seat| stock(seat.index()).pack());
    presence::fill(map.cells(layout.presences, header.seats));

    let state =
        State { frontier: after_first_commit(header.seats), history: 1, ..State::default() };
    let chunk: &Chunk = map.cell(layout.first_chunk + CHUNK * FIRST_COMMIT.0 as usize);
    chunk::write_first(chunk, header.salt, FIRST_COMMIT, &state.encode(0, 0));
    layout.ring.fill(map.cells(layout.verdicts, 1 << layout.ring.shift), FIRST_COMMIT);
}
