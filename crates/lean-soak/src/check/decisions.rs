//! Each key gets one value, which someone proposed, and one winner.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};

use super::WRONG_REPLY;
use crate::plan::LANES;
use crate::{Call, Counts, Lane, Reply, Tag};

#[derive(Default)]
struct Key {
    value: Option<Tag>,
    /// What was proposed before the value was shown.
    proposals: Vec<Tag>,
    won: bool,
    /// Whether a proposer was killed, and so may have won without saying.
    cut_off: bool,
}

pub(crate) struct Tables {
    capacity: u64,
    /// The keys from `first` on.
    keys: VecDeque<Key>,
    first: u64,
    /// Whether the key of each lane's call had been shown decided when the call began.
    was_decided: [bool; LANES],
    /// The key of each lane's latest call.
    latest: [u64; LANES],
}

impl Tables {
    pub(super) fn new(capacity: u64) -> Tables {
        let (was_decided, latest) = ([false; LANES], [0; LANES]);
        Tables { capacity, keys: VecDeque::new(), first: 0, was_decided, latest }
    }

    /// The table that `lane` last used. It never goes back to an earlier one.
    pub fn in_use_by(&self, lane: Lane) -> u64 {
        self.latest[lane] / self.capacity
    }

    /// Forgets the oldest table, which nobody will use again.
    pub fn retire(&mut self) -> Result<()> {
        for (number, key) in (self.first..).zip(self.keys.drain(..self.capacity as usize)) {
            ensure!(key.won || key.cut_off, "nobody won key {number}, and no proposer died");
        }
        self.first += self.capacity;
        Ok(())
    }

    pub(super) fn begin(&mut self, lane: Lane, number: u64, call: Call) {
        let key = self.key(number);
        let decided = key.value.is_some();
        if let (Call::Decide(_, tag), false) = (call, decided) {
            key.proposals.push(tag);
        }
        (self.was_decided[lane], self.latest[lane]) = (decided, number);
    }

    pub(super) fn cut_off(&mut self, number: u64) {
        self.key(number).cut_off = true;
    }

    pub(super) fn end(
        &mut self,
        lane: Lane,
        number: u64,
        call: Call,
        reply: Reply,
        counts: &mut Counts,
    ) -> Result<()> {
        let was_decided = self.was_decided[lane];
        let key = self.key(number);
        match (call, reply) {
            (Call::Lookup(_), Reply::Nothing) => ensure!(!was_decided, "the decision is lost"),
            (Call::Lookup(_), Reply::Value(value)) => key.show(value, counts)?,
            (Call::Decide(_, ours), Reply::Outcome(value, won)) => {
                key.show(value, counts)?;
                if won {
                    ensure!(!key.won, "the key was won twice");
                    ensure!(value == ours, "it won with another's value");
                    ensure!(!was_decided, "it won a key that was decided before it began");
                    key.won = true;
                }
            }
            _ => bail!(WRONG_REPLY),
        }
        Ok(())
    }

    fn key(&mut self, number: u64) -> &mut Key {
        let place = (number - self.first) as usize;
        if place >= self.keys.len() {
            self.keys.resize_with(place + 1, Key::default);
        }
        &mut self.keys[place]
    }
}

impl Key {
    fn show(&mut self, value: Tag, counts: &mut Counts) -> Result<()> {
        match self.value.replace(value) {
            Some(shown) => ensure!(shown == value, "disagreement: the key was shown as {shown}"),
            None => {
                let proposals = std::mem::take(&mut self.proposals);
                ensure!(proposals.contains(&value), "nobody proposed that value for this key");
                counts.keys += 1;
                counts.keys_contended += u64::from(proposals.len() > 1);
            }
        }
        Ok(())
    }
}
