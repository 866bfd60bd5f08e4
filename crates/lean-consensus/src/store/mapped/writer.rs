//! A seat's part in a call: draft on the latest commit, propose, and start again if that loses.

use std::mem;

use super::commit::{Commit, State};
use super::draft::{Draft, Tails};
use super::lapses::Lapses;
use super::list::List;
use super::parts::Parts;
use super::scribe::Scribe;
use super::snag::{Attempt, Snag};
use super::stock::{Gains, Ledger, Stock};
use super::turn::Turn;
use super::view::View;
use crate::file::{MAX_INDEXES, seal};
use crate::slot::{self, Unsettled};
use crate::{Error, Result, seats::Seat};

/// What a draft returned, and the commit that it became or, with nothing to commit, that it read.
pub(super) struct Written<T> {
    pub value: T,
    pub index: u64,
}

/// Why [`Writer::try_commit`] needs other commits to come first.
pub(super) enum Hitch {
    /// The draft needs about this many chunks.
    Short {
        chunks: u32,
        puts: bool,
    },
    Lapsed,
}

pub(super) struct Writer<'a> {
    pub parts: &'a Parts,
    seat: Seat,
    /// Empty while the seat has a proposal to settle or gains to link in. So if that fails, this
    /// writer drafts nothing more, and leaves the ledger to the seat's next holder.
    pub stock: List,
}

impl<'a> Writer<'a> {
    /// Takes up `seat`, and first finishes what its last holder left.
    #[inline(always)]
    pub fn new(parts: &'a Parts, seat: Seat) -> Result<Writer<'a>> {
        let mut writer = Writer { parts, seat, stock: List::default() };
        if let Some(left) = slot::unsettled(&parts.base, seat, MAX_INDEXES)? {
            writer.settle(left)?;
        }
        let Stock { list, has_gains } = Stock::unpack(slot::spare(&parts.base, seat)?);
        writer.stock = if has_gains { writer.collect(list)? } else { list };
        Ok(writer)
    }

    /// Commits what `edit` drafts, drafting again after each loss. Lock-free: it loses a slot only
    /// to another commit.
    #[inline]
    pub fn try_commit<T>(
        &mut self,
        lapses: &mut Lapses,
        mut edit: impl FnMut(&mut Draft, &mut Tails) -> Attempt<T>,
    ) -> Result<Result<Written<T>, Hitch>> {
        let parts = self.parts;
        let (mut turn, mut tails) = (Turn::new(&parts.turn, self.seat.0), Tails::default());
        loop {
            turn.defer();
            lapses.forget();
            let ((latest, id), mut commit) = (parts.head()?, Commit::BLANK);
            let mut puts = false;
            let attempt = commit.read(parts.reader(latest), id).and_then(|()| {
                let mut draft = self.draft_on(latest, commit.state(), lapses);
                let value = edit(&mut draft, &mut tails);
                puts = draft.puts;
                let value = value?;
                Ok(Written {
                    value,
                    index: if draft.changed { self.propose(&mut draft)? } else { latest },
                })
            });
            match attempt {
                Ok(written) => return parts.base.region.check_intact().map(|()| Ok(written)),
                Err(Snag::Overtaken) if parts.history.latest()?.0 == latest => {
                    return Err(parts.unreadable());
                }
                Err(Snag::Overtaken) => turn.lost(),
                Err(Snag::Short(chunks)) => return Ok(Err(Hitch::Short { chunks, puts })),
                Err(Snag::Lapsed) => return Ok(Err(Hitch::Lapsed)),
                Err(Snag::Failed(error)) => return Err(error),
            }
        }
    }

    #[inline(always)]
    fn draft_on<'b>(&self, latest: u64, state: State, lapses: &'b mut Lapses) -> Draft<'b>
    where
        'a: 'b,
    {
        // Another's draft for this slot is in no chunk that the latest commit can reach.
        let (parts, reader) = (self.parts, self.parts.reader(latest + 1));
        Draft {
            view: View { parts, reader, committed: latest, roots: state.roots, lapses },
            state,
            scribe: Scribe::new(reader, self.stock),
            gains: Gains::new(self.ledger()),
            padding: 0,
            changed: false,
            puts: false,
            lengthens: false,
            bells: 0,
        }
    }

    /// Proposes the draft in the slot after the commit that it was made on, and returns its index.
    fn propose(&mut self, draft: &mut Draft) -> Attempt<u64> {
        let Parts { base, history, .. } = self.parts;
        let (commit, index) = (draft.finish()?, draft.scribe.reader.index);
        let opening = history.approach(&base.seats, self.seat, index)?;
        let heir = Stock { list: draft.scribe.stock, has_gains: !draft.gains.is_empty() };
        draft.gains.close(opening.open);
        let offer = history.offer(index, commit);
        let unspent = mem::take(&mut self.stock);
        if !history.slot(opening, heir.pack()).propose(base, self.seat, offer)? {
            self.stock = unspent;
            return Err(Snag::Overtaken);
        }
        history.saw_decided(index);
        self.parts.ring_lock_bells(draft.bells);
        self.stock = if heir.has_gains { self.collect(heir.list)? } else { heir.list };
        if heir.has_gains {
            self.parts.prefetch_oldest(index + 1 - u64::from(draft.state.history));
        }
        Ok(index)
    }

    #[cold]
    fn settle(&self, Unsettled { number, heir }: Unsettled) -> Result<bool> {
        let history = &self.parts.history;
        let opening = history.resume(self.seat, number, self.ledger().open.peek())?;
        history.slot(opening, heir).settle(&self.parts.base, self.seat)
    }

    /// Links what a won commit gave this seat in front of `list`, and makes that its stock.
    fn collect(&self, mut list: List) -> Result<List> {
        let reader = self.parts.reader(u64::MAX);
        let linked = self.ledger().for_each_run(reader, |run| list.push(reader.chunks, run));
        if linked.is_err() || !Stock::can_hold(list) {
            return Err(self.damaged());
        }
        let spare = self.parts.base.seats.words(self.seat).spare;
        spare.publish(seal(Stock { list, has_gains: false }.pack()));
        Ok(list)
    }

    #[inline(always)]
    fn ledger(&self) -> Ledger<'a> {
        self.parts.ledger(self.seat)
    }

    #[cold]
    fn damaged(&self) -> Error {
        self.parts.base.region.damaged("a seat's free space fails its check")
    }
}
