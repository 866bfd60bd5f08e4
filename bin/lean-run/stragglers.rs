//! Workers that a trial left behind, because someone stopped them by hand.
//!
//! A straggler may wake at any time and finish its old trial. So its arena is not cleared
//! meanwhile, and its decision is checked against the one made there.

use std::collections::{BTreeMap, BTreeSet};

use crate::board::Board;
use crate::plan::Value;

#[derive(Debug, Default)]
pub struct Stragglers {
    /// The arena that each one pins.
    arenas: BTreeMap<u16, u16>,
    /// What was decided in each pinned arena.
    decisions: BTreeMap<u16, Option<Value>>,
}

impl Stragglers {
    pub fn add(&mut self, workers: Vec<u16>, arena: u16, decision: Option<Value>) {
        for worker in workers {
            self.arenas.insert(worker, arena);
            self.decisions.insert(arena, decision);
        }
    }

    pub fn contains(&self, worker: u16) -> bool {
        self.arenas.contains_key(&worker)
    }

    /// The first arena that nobody pins.
    pub fn free_arena(&self) -> u16 {
        (0..).find(|arena| !self.decisions.contains_key(arena)).expect("a worker pins just one")
    }

    /// Lets go of those that are through with their arenas. Says whether all who have decided agree.
    pub fn check(&mut self, board: &Board, is_through: impl Fn(u16) -> bool) -> bool {
        let mut agreed = true;
        let mut pinned = BTreeSet::new();
        self.arenas.retain(|&worker, arena| {
            let behind = !is_through(worker);
            let decided = self.decisions.entry(*arena).or_default();
            if let Some(decision) = board.card(worker).read().decision {
                agreed &= *decided.get_or_insert(decision) == decision;
            }
            if behind {
                pinned.insert(*arena);
            }
            behind
        });
        self.decisions.retain(|arena, _| pinned.contains(arena));
        agreed
    }
}
