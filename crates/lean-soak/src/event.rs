//! What a history is made of.

use crate::{LogKind, Tenure};

/// A worker's place in the crew. When it is killed, its successor takes the same lane.
pub type Lane = usize;

/// Stands for a value, whose bytes all follow from it.
pub type Tag = u64;

/// One moment of one lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The worker is about to call the library.
    Call(Call),
    /// The call has returned.
    Return(Reply),
    /// SIGKILL is about to be sent. The worker may yet take a few steps.
    Doomed,
    /// The worker is gone. A call that it was in may still take effect.
    Dead,
}

/// A call to the library. Keys are numbered across all tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// Closes a file and opens it, or the next table.
    Open,
    /// `Decisions::decide` of a key.
    Decide(u64, Tag),
    /// `Decisions::get` of a key.
    Lookup(u64),
    /// `Log::append`.
    Append(LogKind, Tag),
    /// `Log::propose` at an index.
    Propose(LogKind, u64, Tag),
    /// `Log::get` of an index.
    Get(LogKind, u64),
    /// `Log::trim` below an index.
    Trim(LogKind, u64),
    /// `Election::campaign_timeout`.
    Campaign(Tenure),
    /// `Leader::is_current`.
    IsCurrent(Tenure),
    /// `Leader::resign`.
    Resign(Tenure),
    /// `Election::leader`.
    Observe(Tenure),
}

/// What a call returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply {
    /// `()` or `None`.
    Nothing,
    /// Whether a proposal won, or a leader is current.
    Flag(bool),
    /// A value that was read.
    Value(Tag),
    /// A decided value, and `won`.
    Outcome(Tag, bool),
    /// The index of an appended entry.
    Index(u64),
    /// A term and its leader.
    Term(u64, Lane),
    /// The log is full.
    Full,
    /// The entry is gone; the oldest index that is kept.
    Lagged(u64),
    /// The index is past the end; the next index.
    PastEnd(u64),
}

/// An event as it lies in the journal.
pub(crate) type Words = [u64; 4];

impl Call {
    pub(crate) fn encode(self) -> Words {
        match self {
            Call::Open => [0, 0, 0, 0],
            Call::Decide(key, tag) => [1, 0, key, tag],
            Call::Lookup(key) => [2, 0, key, 0],
            Call::Append(log, tag) => [3, log as u64, 0, tag],
            Call::Propose(log, index, tag) => [4, log as u64, index, tag],
            Call::Get(log, index) => [5, log as u64, index, 0],
            Call::Trim(log, index) => [6, log as u64, index, 0],
            Call::Campaign(tenure) => [7, tenure as u64, 0, 0],
            Call::IsCurrent(tenure) => [8, tenure as u64, 0, 0],
            Call::Resign(tenure) => [9, tenure as u64, 0, 0],
            Call::Observe(tenure) => [10, tenure as u64, 0, 0],
        }
    }
}

impl Reply {
    pub(crate) fn encode(self) -> Words {
        match self {
            Reply::Nothing => [11, 0, 0, 0],
            Reply::Flag(flag) => [12, 0, flag.into(), 0],
            Reply::Value(tag) => [13, 0, 0, tag],
            Reply::Outcome(tag, won) => [14, 0, won.into(), tag],
            Reply::Index(index) => [15, 0, index, 0],
            Reply::Term(term, lane) => [16, 0, term, lane as u64],
            Reply::Full => [17, 0, 0, 0],
            Reply::Lagged(oldest) => [18, 0, oldest, 0],
            Reply::PastEnd(next) => [19, 0, next, 0],
        }
    }
}

impl Event {
    pub(crate) fn decode([code, file, number, tag]: Words) -> Event {
        let (log, tenure) = (LogKind::ALL[file as usize], Tenure::ALL[file as usize]);
        match code {
            0 => Event::Call(Call::Open),
            1 => Event::Call(Call::Decide(number, tag)),
            2 => Event::Call(Call::Lookup(number)),
            3 => Event::Call(Call::Append(log, tag)),
            4 => Event::Call(Call::Propose(log, number, tag)),
            5 => Event::Call(Call::Get(log, number)),
            6 => Event::Call(Call::Trim(log, number)),
            7 => Event::Call(Call::Campaign(tenure)),
            8 => Event::Call(Call::IsCurrent(tenure)),
            9 => Event::Call(Call::Resign(tenure)),
            10 => Event::Call(Call::Observe(tenure)),
            11 => Event::Return(Reply::Nothing),
            12 => Event::Return(Reply::Flag(number != 0)),
            13 => Event::Return(Reply::Value(tag)),
            14 => Event::Return(Reply::Outcome(tag, number != 0)),
            15 => Event::Return(Reply::Index(number)),
            16 => Event::Return(Reply::Term(number, tag as Lane)),
            17 => Event::Return(Reply::Full),
            18 => Event::Return(Reply::Lagged(number)),
            19 => Event::Return(Reply::PastEnd(number)),
            _ => unreachable!("no event is written with code {code}"),
        }
    }
}
