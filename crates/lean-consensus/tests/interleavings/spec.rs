//! The sequential specification of a log and of a table.

use std::collections::{BTreeMap, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Log,
    KeepAll,
    Table,
}

/// The options of a file.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub kind: Kind,
    pub capacity: u64,
    pub seats: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Call {
    Append,
    Propose(u64),
    Get(u64),
    Trim(u64),
    Bounds,
    Decide(u8),
    Lookup(u8),
}

/// Names one call of a run, and the value that it proposes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u16);

impl Tag {
    pub const LONGEST_VALUE: usize = 16;

    /// The word that its value repeats, which nothing else in a file looks like.
    pub fn word(self) -> u64 {
        u64::from(self.0) | u64::from_le_bytes(*b"\0\0value!")
    }

    /// One word or two, so that a torn read may mix lengths as well as bytes.
    pub fn value(self) -> Vec<u8> {
        self.word().to_le_bytes().repeat(1 + usize::from(self.0 % 2))
    }

    pub fn of(value: &[u8]) -> Option<Tag> {
        Some(Tag(u16::from_le_bytes(*value.first_chunk()?))).filter(|tag| tag.value() == value)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Job {
    pub tag: Tag,
    pub call: Call,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Answer {
    Appended(u64),
    Proposed { won: bool },
    Value(Option<Tag>),
    Trimmed,
    Bounds { oldest: u64, next: u64 },
    Decided { value: Tag, won: bool },
    Lagged { oldest: u64 },
    PastEnd { next: u64 },
    Full,
}

/// How far a call has got. Each takes effect at one instant, except that the log's bounds are
/// found in two: the floor, and then the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stage {
    Called,
    SawFloor(u64),
    Done(Answer),
}

/// What a file holds.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Contents {
    /// The newest `capacity` entries.
    entries: VecDeque<Tag>,
    next: u64,
    floor: u64,
    decisions: BTreeMap<u8, Tag>,
}

impl Contents {
    /// Takes `job` from `stage` to the one after.
    pub fn advance(&mut self, shape: Shape, Job { tag, call }: Job, stage: Stage) -> Stage {
        let next = self.next;
        let first = next - self.entries.len() as u64;
        Stage::Done(match (call, stage) {
            (_, Stage::Done(answer)) => answer,
            (Call::Bounds, Stage::SawFloor(floor)) => {
                Answer::Bounds { oldest: floor.max(first), next }
            }
            (_, Stage::SawFloor(floor)) => Answer::Lagged { oldest: floor.max(first) },

            (Call::Propose(index) | Call::Trim(index), _) if index > next => {
                Answer::PastEnd { next }
            }
            (Call::Propose(index), _) if index < next => Answer::Proposed { won: false },
            (Call::Propose(_), _) => self.push(shape, tag, Answer::Proposed { won: true }),
            (Call::Append, _) => self.push(shape, tag, Answer::Appended(next)),
            (Call::Trim(index), _) => {
                self.floor = self.floor.max(index);
                Answer::Trimmed
            }
            (Call::Get(index), _) if index >= self.floor.max(first) => {
                Answer::Value(self.entries.get((index - first) as usize).copied())
            }
            (Call::Get(_) | Call::Bounds, _) => return Stage::SawFloor(self.floor),

            (Call::Lookup(key), _) => Answer::Value(self.decisions.get(&key).copied()),
            (Call::Decide(key), _) => match self.decisions.get(&key) {
                Some(&value) => Answer::Decided { value, won: false },
                None if self.decisions.len() as u64 == shape.capacity => Answer::Full,
                None => {
                    self.decisions.insert(key, tag);
                    Answer::Decided { value: tag, won: true }
                }
            },
        })
    }

    fn push(&mut self, shape: Shape, tag: Tag, success: Answer) -> Answer {
        if shape.kind == Kind::KeepAll && self.next == self.floor + shape.capacity {
            return Answer::Full;
        }
        if self.entries.len() as u64 == shape.capacity {
            self.entries.pop_front();
        }
        self.entries.push_back(tag);
        self.next += 1;
        success
    }
}
