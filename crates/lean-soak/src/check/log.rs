//! Each index gets one entry, each entry one index, in real-time order and without gaps.

use std::{collections::VecDeque, ops::Range};

use anyhow::{Result, bail, ensure};

use super::WRONG_REPLY;
use crate::plan::LANES;
use crate::{Call, Counts, Lane, LogKind, Reply, Tag};

/// How many entries are forgotten at a time, and how many more than any call can reach are kept.
const MARGIN: u64 = 1024;

/// What replies have shown. The log's own ends are at least these.
#[derive(Clone, Copy, Default)]
struct Shown {
    next: u64,
    oldest: u64,
}

/// A write whose caller was killed, and whose entry has not been seen.
struct Orphan {
    tag: Tag,
    /// The indexes that the end of the log may have had during the call.
    reach: Range<u64>,
}

pub(super) struct Entries {
    kind: LogKind,
    capacity: u64,
    shown: Shown,
    /// The highest index given to `trim`.
    trimmed: u64,
    /// The entries from `first` on, as far as they have been seen.
    entries: VecDeque<Option<Tag>>,
    first: u64,
    /// What had been shown when each lane's call began.
    before: [Option<Shown>; LANES],
    /// The tag that each lane is writing, until it is seen at an index.
    unplaced: [Option<Tag>; LANES],
    orphans: Vec<Orphan>,
}

fn is_write(call: Call) -> bool {
    matches!(call, Call::Append(..) | Call::Propose(..))
}

impl Entries {
    pub fn new(kind: LogKind, capacity: u64) -> Entries {
        Entries {
            kind,
            capacity,
            shown: Shown::default(),
            trimmed: 0,
            entries: VecDeque::new(),
            first: 0,
            before: [None; LANES],
            unplaced: [None; LANES],
            orphans: Vec::new(),
        }
    }

    pub fn begin(&mut self, lane: Lane, call: Call) {
        self.before[lane] = Some(self.shown);
        match call {
            Call::Append(_, tag) | Call::Propose(_, _, tag) => self.unplaced[lane] = Some(tag),
            Call::Trim(_, index) => self.trimmed = self.trimmed.max(index),
            _ => {}
        }
    }

    pub fn cut_off(&mut self, lane: Lane, call: Call, counts: &mut Counts) {
        let end = self.highest_next();
        let before = self.before[lane].take().unwrap_or_default();
        match self.unplaced[lane].take() {
            Some(tag) => self.orphans.push(Orphan { tag, reach: before.next..end }),
            None => counts.entries_of_the_dead += u64::from(is_write(call)),
        }
    }

    pub fn end(&mut self, lane: Lane, call: Call, reply: Reply, counts: &mut Counts) -> Result<()> {
        use {Call::*, Reply::*};
        let before = self.before[lane].take().unwrap_or_default();
        match (call, reply) {
            (Append(_, tag), Index(index)) | (Propose(_, index, tag), Flag(true)) => {
                ensure!(index >= before.next, "that index was decided before the call began");
                self.place(index, tag, counts)?;
                counts.entries += 1;
                counts.entries_contended += u64::from(self.unplaced.iter().any(Option::is_some));
                return self.forget();
            }
            _ if is_write(call) && self.unplaced[lane].take().is_none() => {
                bail!("it failed, yet its entry was read");
            }
            (Propose(_, index, _), Flag(false)) => self.show_next(index + 1)?,
            (Append(..) | Propose(..), Full) => {
                let full = self.highest_next() >= before.oldest + self.capacity;
                ensure!(self.kind == LogKind::KeepAll && full, "the log had room");
            }
            (Propose(_, index, _) | Trim(_, index), PastEnd(next)) => {
                ensure!(before.next <= next && next < index, "the end was at {}", before.next);
                self.show_next(next)?;
            }
            (Trim(_, index), Nothing) => {
                self.show_next(index)?;
                self.shown.oldest = self.shown.oldest.max(index);
            }
            (Get(_, index), Nothing) => ensure!(index >= before.next, "the entry is lost"),
            (Get(_, index), Value(tag)) => {
                ensure!(index >= before.oldest, "the entry had been dropped");
                self.place(index, tag, counts)?;
            }
            (Get(_, index), Lagged(oldest)) => {
                let wrapped = match self.kind {
                    LogKind::Wrapping => self.highest_next().saturating_sub(self.capacity),
                    LogKind::KeepAll => 0,
                };
                ensure!(index < oldest, "the entry is not older than the oldest");
                ensure!(oldest <= wrapped.max(self.trimmed), "entries were dropped too early");
                self.shown.oldest = self.shown.oldest.max(oldest);
            }
            _ => bail!(WRONG_REPLY),
        }
        Ok(())
    }

    /// The most entries that the log can have had: each one past those shown needs a writer.
    fn highest_next(&self) -> u64 {
        let orphans = self.orphans.iter().filter(|orphan| orphan.reach.end > self.shown.next);
        self.shown.next + (self.unplaced.iter().flatten().count() + orphans.count()) as u64
    }

    fn show_next(&mut self, next: u64) -> Result<()> {
        if next > self.shown.next {
            ensure!(next <= self.highest_next(), "the log has a gap before {next}");
            let room = self.kind == LogKind::Wrapping || next <= self.trimmed + self.capacity;
            ensure!(room, "the log overwrote an entry that was not trimmed");
            self.shown.next = next;
            self.shown.oldest = self.shown.oldest.max(next.saturating_sub(self.capacity));
            self.entries.resize((next - self.first) as usize, None);
        }
        Ok(())
    }

    /// Notes that entry `index` was seen to be `tag`.
    fn place(&mut self, index: u64, tag: Tag, counts: &mut Counts) -> Result<()> {
        self.show_next(index + 1)?;
        if let Some(seen) = self.entries[(index - self.first) as usize].replace(tag) {
            ensure!(seen == tag, "disagreement: entry {index} was seen as {seen}");
        } else if let Some(writer) = self.unplaced.iter_mut().find(|ours| **ours == Some(tag)) {
            *writer = None;
        } else if let Some(orphan) = self.orphans.iter().position(|orphan| orphan.tag == tag) {
            self.orphans.remove(orphan);
            counts.entries_of_the_dead += 1;
        } else {
            bail!("the entry is doubled, was refused, or was never written");
        }
        Ok(())
    }

    /// Forgets the entries that no call can reach. One that nobody saw must be an orphan's.
    fn forget(&mut self) -> Result<()> {
        if !self.shown.next.is_multiple_of(MARGIN) {
            return Ok(());
        }
        let reached = self.before.iter().flatten().map(|before| before.oldest);
        let until = reached.fold(self.shown.oldest, u64::min).saturating_sub(MARGIN);
        for index in self.first..until {
            let explained = self.entries.pop_front().flatten().is_some()
                || self.orphans.iter().any(|orphan| orphan.reach.contains(&index));
            ensure!(explained, "nobody wrote entry {index}");
        }
        self.first = self.first.max(until);
        self.orphans.retain(|orphan| orphan.reach.end > until);
        Ok(())
    }
}
