//! An election is a log of one entry, with some words of its own in each seat.

use std::array;

use lean_region::{Word32, Word64};

use crate::file::{Blueprint, Region, control};
use crate::seats::Seat;
use crate::{kind::Kind, lease::Heartbeat, log, platform::MAX_NAME};

/// A term's entry: the lease in microseconds or 0 (8 bytes), the PID (4), the seat (4), the name.
const MAX_ENTRY: usize = 16 + MAX_NAME;

/// The futex words of a seat's will.
pub(super) const LANES: usize = 5;
/// The lane of those who only watch. Candidates have the others.
pub(super) const ONLOOKERS: usize = LANES - 1;
/// How many candidates at a time watch a short lease closely.
pub(super) const POSTS: usize = 4;

const _: () = assert!(control::POSTS + 8 * POSTS <= control::END && 8 + 8 * LANES <= 64);

pub(crate) const BLUEPRINT: Blueprint = Blueprint {
    kind: Kind::Election,
    // Only the latest term matters.
    capacity: 1,
    max_value: MAX_ENTRY,
    admits: |header| (log::BLUEPRINT.admits)(header) && header.max_value == MAX_ENTRY,
    ..log::BLUEPRINT
};

/// The heartbeat of `seat` as the leader of term `index`.
pub(super) fn heartbeat(region: &Region, seat: Seat, index: u64) -> Heartbeat<'_> {
    Heartbeat::new(region.map().cell(seat.second_line()), index)
}

pub(super) fn lanes(region: &Region, seat: Seat) -> [&Word32; LANES] {
    array::from_fn(|lane| region.map().cell(seat.second_line() + 8 + 8 * lane))
}

pub(super) fn posts(region: &Region) -> &[Word64] {
    region.map().cells(control::POSTS, POSTS)
}
