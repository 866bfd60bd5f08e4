//! Accounting for every chunk of a store that nobody is writing.

use std::collections::HashMap;

use lean_protocol::{Id, IdConsensus, IdRegisters};

use super::chunk::{ChunkId, Copied, Reader, Ref};
use super::commit::Commit;
use super::leaf::{KeyBuffer, Leaf};
use super::list::List;
use super::node::{self, Branch};
use super::parts::Parts;
use super::slack::Slack;
use super::snag::{Attempt, Snag};
use super::stock::Stock;
use super::trie::{Order, Path, life_key};
use crate::slot::{self, Unsettled, id_space};
use crate::store::backend::{Audit, Space};
use crate::{Result, file::MAX_INDEXES, seats::Seat};

/// It writes nothing. Writers may have died or stopped anywhere.
pub(super) fn audit(parts: &Parts) -> Result<Audit> {
    let latest = parts.latest()?;
    let used = latest.state().frontier.min(parts.chunks().count());
    let (reader, seen) = (parts.reader(latest.index()), vec![false; used as usize]);
    Census { parts, reader, seen, counted: 0 }.take(&latest).map_err(|snag| match snag {
        Snag::Failed(error) => error,
        _ => parts.unreadable(),
    })
}

/// The stock that the seat's next holder would find, if its proposal has no more to win.
fn stock_of(parts: &Parts, seat: Seat, latest: u64) -> Result<Stock> {
    let Parts { base, history, .. } = parts;
    let mut spare = slot::spare(base, seat)?;
    if let Some(Unsettled { number, heir }) = slot::unsettled(base, seat, MAX_INDEXES)? {
        let opening = history.resume(seat, number, parts.ledger(seat).open.peek())?;
        let registers =
            Rehearsal { real: history.slot(opening, heir).registers, written: HashMap::new() };
        let winner = IdConsensus::new(Id(seat.0), id_space(base.seats.count())).run(registers);
        if number > latest + 1 {
            return Err(base.region.damaged("its pages are of different ages"));
        } else if number <= latest && winner == Id(seat.0) {
            spare = heir;
        }
    }
    Ok(Stock::unpack(spare))
}

/// A slot's registers, with our writes kept to ourselves.
struct Rehearsal<R> {
    real: R,
    written: HashMap<usize, Id>,
}

impl<R: IdRegisters> IdRegisters for Rehearsal<R> {
    fn load(&mut self, register: usize) -> Option<Id> {
        self.written.get(&register).copied().or_else(|| self.real.load(register))
    }

    fn store(&mut self, register: usize, id: Id) {
        self.written.insert(register, id);
    }

    fn compare_and_swap(&mut self, register: usize, id: Id) -> Id {
        self.load(register).unwrap_or_else(|| *self.written.entry(register).or_insert(id))
    }
}

/// What a trie has.
#[derive(Default)]
struct Leaves {
    count: u64,
    /// The sum of the references to those that are mortal.
    mortals: u64,
}

struct Census<'a> {
    parts: &'a Parts,
    reader: Reader<'a>,
    seen: Vec<bool>,
    /// Since the last [`tally`](Self::tally).
    counted: u64,
}

impl Census<'_> {
    fn take(&mut self, latest: &Commit) -> Attempt<Audit> {
        let (parts, state) = (self.parts, latest.state());
        let keys = self.trie(state.roots.keys.get()?, Some(Space::Keys))?;
        let locks = self.trie(state.roots.locks.get()?, Some(Space::Locks))?;
        let in_keys_and_locks = self.tally();
        let indexed = self.trie(state.roots.mortals.get()?, None)?;
        let in_mortals = self.tally();
        let slack = Slack::default().after(indexed.count as i32, in_mortals as i32);
        let is_indexed = keys.mortals.wrapping_add(locks.mortals) == indexed.mortals;
        let live = (in_keys_and_locks + in_mortals).wrapping_add_signed(slack.padding().into());
        self.ensure(is_indexed && slack == state.slack, "its index of mortal keys is wrong")?;
        self.ensure(keys.count == state.keys.into(), "its count of keys is wrong")?;
        self.ensure(live == state.live.into(), "its count of chunks in use is wrong")?;

        for index in latest.oldest()..=latest.index() {
            let commit = parts.commit(index)?;
            commit.for_each_run(self.reader, |run| self.list(run.list()))?;
        }
        let history = self.tally();
        self.list(state.pool)?;
        let free = self.tally() + u64::from(parts.chunks().count()) - self.seen.len() as u64;
        for seat in (0..parts.base.seats.count() as u16).map(Seat) {
            let stock = stock_of(parts, seat, latest.index())?;
            self.list(stock.list)?;
            if stock.has_gains {
                parts.ledger(seat).for_each_run(self.reader, |run| self.list(run.list()))?;
            }
        }
        let in_stocks = self.tally();
        self.ensure(self.seen.iter().skip(1).all(|&seen| seen), "a chunk is lost")?;
        Ok(Audit { live, history, free, in_stocks })
    }

    /// Counts a trie. That of the mortals, which has no `space`, shares its leaves with the others.
    fn trie(&mut self, root: Ref, space: Option<Space>) -> Attempt<Leaves> {
        let (reader, mut chunk, mut leaves) = (self.reader, Copied::BLANK, Leaves::default());
        let (mut path, mut buffer) = (Path::new(), KeyBuffer::new());
        let mut unvisited = Vec::from_iter(Some(root).filter(|root| !root.is_none()));
        while let Some(at) = unvisited.pop() {
            reader.follow(at, &mut chunk)?;
            let Some(leaf) = Leaf::of(&chunk) else {
                let before = unvisited.len();
                unvisited.extend(node::children(&chunk.payload, Branch::FIRST).map(|it| it.1));
                self.ensure(unvisited.len() >= before + 2, "a node has one child")?;
                self.count(at.id)?;
                continue;
            };
            match space {
                Some(space) => {
                    self.ensure(leaf.space() == space, "a key is in the wrong trie")?;
                    self.count(at.id)?;
                    self.list(leaf.tail().unwrap_or_default().list())?;
                    leaf.read_value(reader, |_| {})?;
                    path.seek(reader, root, Order::Key, leaf.key(reader, &mut buffer)?)?;
                }
                None => path.seek(reader, root, Order::Life, &life_key(leaf.life(), at.id))?,
            }
            self.ensure(
                path.found().is_some_and(|found| found.at() == at),
                "a key is out of place",
            )?;
            if let Some(owner) = leaf.life().owner() {
                let is_known = self.parts.presences.has_issued(owner)?;
                self.ensure(is_known, "its pages are of different ages")?;
            }
            leaves.count += 1;
            if leaf.life().is_mortal() {
                leaves.mortals = leaves.mortals.wrapping_add(at.bits());
            }
        }
        Ok(leaves)
    }

    fn list(&mut self, mut list: List) -> Attempt<()> {
        (0..list.count).try_for_each(|_| self.count(list.pop(self.reader.chunks)?))
    }

    fn count(&mut self, ChunkId(id): ChunkId) -> Attempt<()> {
        let was_seen = self.seen.get_mut(id as usize).map(|seen| std::mem::replace(seen, true));
        self.counted += 1;
        self.ensure(id != 0 && was_seen == Some(false), "a chunk is in two places")
    }

    fn tally(&mut self) -> u64 {
        std::mem::take(&mut self.counted)
    }

    fn ensure(&self, holds: bool, otherwise: &str) -> Attempt<()> {
        if holds { Ok(()) } else { Err(self.parts.base.region.damaged(otherwise).into()) }
    }
}
