//! The slot: consensus on a value. Tables, logs and elections are all made of slots.
//!
//! A proposer drafts its value, notes the proposal in its seat, and runs id consensus on seat
//! numbers in the slot's registers. That picks the winner. Every participant then records the
//! winner's offer as the slot's *verdict*, so that readers need look at one word only, and so
//! that it does not matter whether the winner still lives. The value counts as decided from
//! the moment that the verdict is recorded.

use lean_protocol::{Id, IdConsensus, IdRegisters};
use lean_region::Word64;

use crate::Result;
use crate::file::{Region, SEAL_LIMIT, id_space, seal};
use crate::record::{Draft, Record, RecordId};
use crate::seats::Seat;

const SEAT_DAMAGED: &str = "a seat fails its check";

pub(crate) struct Slot<'a, R> {
    /// The bucket of a table, or the index of a log.
    pub number: u64,
    pub registers: R,
    pub verdict: &'a Word64,
    /// What the verdict holds until the slot is decided, and never again after.
    pub open: u64,
    /// The record that the winner gets in exchange for its draft.
    pub heir: RecordId,
}

/// A proposal that a seat's last holder died in the middle of.
pub(crate) struct Unsettled {
    pub number: u64,
    pub heir: RecordId,
}

impl<R: IdRegisters> Slot<'_, R> {
    /// Proposes `draft`, with the verdict `offer`, and says whether it won. Wait-free.
    #[inline(always)]
    pub fn propose(self, region: &Region, seat: Seat, draft: Draft, offer: u64) -> Result<bool> {
        draft.address_to(self.number);
        let words = region.seat(seat);
        words.offer.publish(offer);
        words.heir.publish(seal(self.heir.get()));
        // From here on the proposal is whole, and the seat's next holder would see it through.
        words.pending.publish(seal(self.number + 1));
        self.settle(region, seat)
    }

    /// Sees the seat's proposal through, and says whether it won. Any number of holders may
    /// die in here, one after another: each step can be done again.
    #[inline(always)]
    pub fn settle(self, region: &Region, seat: Seat) -> Result<bool> {
        let Slot { number, registers, verdict, open, heir } = self;
        let Id(winner) = IdConsensus::new(Id(seat.0), id_space(region.header.seats)).run(registers);

        // The winner's seat moves on only after the verdict is recorded. So if the offer that we
        // read belongs to a later proposal, the compare-and-swap fails.
        let winners =
            (usize::from(winner) < region.header.seats).then(|| region.seat(Seat(winner)));
        match winners.filter(|words| words.pending.load() == seal(number + 1)) {
            Some(words) => _ = verdict.replace(open, words.offer.load()),
            None if verdict.load() != open => {}
            None => return Err(region.damaged("a slot was won by a seat that proposed nothing")),
        }
        region.ring();

        let won = winner == seat.0;
        let words = region.seat(seat);
        if won {
            words.spare.publish(seal(heir.get()));
        }
        words.pending.publish(seal(0));
        Ok(won)
    }
}

impl Region {
    /// What must be [settled](Slot::settle) before the seat is used, since it may yet win.
    #[inline(always)]
    pub fn unsettled(&self, seat: Seat, slots: u64) -> Result<Option<Unsettled>> {
        let words = self.seat(seat);
        let Some(number) = self.unseal(words.pending, slots + 1, SEAT_DAMAGED)?.checked_sub(1)
        else {
            return Ok(None);
        };
        Ok(Some(Unsettled { number, heir: self.sealed_record(words.heir)?.id }))
    }

    /// The record in which a settled seat may draft.
    #[inline(always)]
    pub fn spare(&self, seat: Seat) -> Result<Record<'_>> {
        self.sealed_record(self.seat(seat).spare)
    }

    #[inline(always)]
    fn sealed_record(&self, word: &Word64) -> Result<Record<'_>> {
        self.record(self.unseal(word, SEAL_LIMIT, SEAT_DAMAGED)?)
    }
}
