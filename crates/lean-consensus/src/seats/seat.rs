//! One seat, and its words in the file.

use lean_region::Word64;

use crate::file::control;

/// A seat's number, below the file's count of seats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seat(pub u16);

impl Seat {
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn lock_byte(self) -> u64 {
        self.0.into()
    }

    /// The offset of the seat's [second cache line](SeatWords::second_line).
    pub fn second_line(self) -> usize {
        control::END + self.index() * size_of::<SeatRow>() + size_of::<Line>()
    }
}

pub(super) type Line = [Word64; 8];
pub(super) type SeatRow = [Line; 2];

/// What a seat keeps in the file. Only its holder writes it; the next holder inherits it.
pub(crate) struct SeatWords<'a> {
    /// Sealed: the space in which the holder drafts its values.
    pub spare: &'a Word64,
    /// Sealed: 1 + the number of the slot in which it has an unsettled proposal, or 0.
    pub pending: &'a Word64,
    /// The verdict to record if that proposal wins.
    pub offer: &'a Word64,
    /// Sealed: what then becomes the spare.
    pub heir: &'a Word64,
    /// The holder's process id, for people to read.
    pub pid: &'a Word64,
    /// For its kind of file to use.
    pub second_line: &'a Line,
}

impl<'a> SeatWords<'a> {
    #[inline(always)]
    pub(super) fn new([[spare, pending, offer, heir, pid, ..], second_line]: &'a SeatRow) -> Self {
        SeatWords { spare, pending, offer, heir, pid, second_line }
    }
}
