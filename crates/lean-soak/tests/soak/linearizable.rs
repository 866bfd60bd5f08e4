//! Histories of real processes under SIGKILL and SIGSTOP, judged by porcupine-rs.

use std::{sync::LazyLock, time::Instant};

use lean_soak::{Call, Reply, Report};

use crate::harness::{CAPACITY, DEADLINE, Span, record};
use crate::models::{Object, by_object, is_linearizable, rejected};
use crate::twists::Twist;

/// Many short runs, since the search grows steeply with the calls that one history leaves pending.
/// They go on until they have contended, been killed and stopped inside each kind of file, and had
/// every kind of reply.
static HISTORIES: LazyLock<Vec<Vec<Span>>> = LazyLock::new(|| {
    let (started, mut histories, mut reports) = (Instant::now(), Vec::new(), Vec::new());
    while let Some(lacking) = lacking(&reports).or_else(|| unseen(&histories)) {
        assert!(started.elapsed() < DEADLINE, "too few {lacking}");
        let (report, spans) = record(reports.len() as u64, Twist::Naps, |counts, kills, _| {
            kills.in_log >= 4 || counts.operations >= 10_000
        });
        assert_eq!(report.violation, None, "porcupine-rs rejects {:?}", rejected(&spans));
        histories.push(spans);
        reports.push(report);
    }
    histories
});

fn lacking(reports: &[Report]) -> Option<&'static str> {
    let sum = |count: fn(&Report) -> u64| reports.iter().map(count).sum::<u64>();
    let quotas = [
        ("kills inside a table", sum(|report| report.kills.in_decisions), 20),
        ("kills inside a log", sum(|report| report.kills.in_log), 20),
        ("stops inside a table", sum(|report| report.stops.in_decisions), 20),
        ("stops inside a log", sum(|report| report.stops.in_log), 20),
        ("kills inside the store", sum(|report| report.kills.in_store), 20),
        ("stops inside the store", sum(|report| report.stops.in_store), 20),
        ("kills inside a lock", sum(|report| report.kills.in_lock), 10),
        ("commits", sum(|report| report.counts.commits), 500),
        ("locks", sum(|report| report.counts.locks), 100),
        ("contended keys", sum(|report| report.counts.keys_contended), 200),
        ("contended entries", sum(|report| report.counts.entries_contended), 1000),
        ("entries of dead writers", sum(|report| report.counts.entries_of_the_dead), 2),
    ];
    quotas.into_iter().find(|(_, count, least)| count < least).map(|(name, ..)| name)
}

/// A kind of call and reply that none of the histories has.
fn unseen(histories: &[Vec<Span>]) -> Option<&'static str> {
    macro_rules! first_missing {
        ($($pattern:pat $(if $guard:expr)?,)*) => {$(
            let mut all = histories.iter().flatten().map(|s| (s.call, s.returned.map(|r| r.1)));
            if !all.any(|pair| matches!(pair, $pattern $(if $guard)?)) {
                return Some(stringify!($pattern));
            }
        )*};
    }
    use {Call::*, Reply::*, lean_soak::LogKind::*, lean_soak::Tenure::StrictLock};
    first_missing! {
        (Decide(..), Some(Outcome(_, true))),
        (Decide(_, ours), Some(Outcome(value, false))) if ours == value,
        (Decide(_, ours), Some(Outcome(value, false))) if ours != value,
        (Decide(..), None),
        (Lookup(_), Some(Nothing)),
        (Lookup(_), Some(Value(_))),
        (Append(Wrapping, _), Some(Index(index))) if index > 10 * CAPACITY,
        (Append(KeepAll, _), Some(Index(index))) if index > 2 * CAPACITY,
        (Append(KeepAll, _), Some(Full)),
        (Append(..), None),
        (Propose(..), Some(Flag(true))),
        (Propose(..), Some(Flag(false))),
        (Propose(..), Some(PastEnd(_))),
        (Get(..), Some(Nothing)),
        (Get(..), Some(Value(_))),
        (Get(..), Some(Lagged(_))),
        (Trim(..), Some(Nothing)),
        (Put(..) | Swap(..) | Delete(_), None),
        (Swap(..), Some(Index(_))),
        (Swap(..), Some(Nothing)),
        (Delete(_), Some(Flag(true))),
        (Read(_), Some(Item(..))),
        (Read(_), Some(Nothing)),
        (Campaign(StrictLock), Some(Nothing)),
        (Observe(StrictLock), Some(Term(..))),
    }
    None
}

#[test]
fn histories_under_kills_and_stops_are_linearizable() {
    for spans in HISTORIES.iter() {
        assert_eq!(rejected(spans), []);
    }
}

#[test]
fn the_histories_overlap() {
    let (mut calls, mut overlapping) = (0, 0);
    for spans in HISTORIES.iter().flat_map(|spans| by_object(spans).into_values()) {
        let mut busy_until = 0;
        for (called, returned) in spans.iter().filter_map(|s| Some((s.called, s.returned?.0))) {
            calls += 1;
            overlapping += usize::from(called < busy_until);
            busy_until = busy_until.max(returned);
        }
    }
    println!("{} histories", HISTORIES.len());
    println!("{overlapping} of {calls} calls began during another on the same key or log");
    assert!(overlapping * 10 > calls);
}

fn longest() -> &'static [Span] {
    HISTORIES.iter().max_by_key(|spans| spans.len()).unwrap()
}

#[test]
fn one_doctored_reply_is_rejected() {
    use {Call::*, Reply::*};
    let doctorings: [fn(Call, Reply) -> Option<Reply>; 7] = [
        |_, reply| matches!(reply, Value(_)).then_some(Value(u64::MAX)),
        |call, reply| match (call, reply) {
            (Append(..), Index(index)) => Some(Index(index + 1_000_000)),
            _ => None,
        },
        |_, reply| if let Item(revision, _) = reply { Some(Item(revision, 1)) } else { None },
        |call, reply| matches!((call, reply), (Observe(_), Term(..))).then_some(Term(1, 0)),
        |call, reply| matches!((call, reply), (Get(..), Nothing)).then_some(Lagged(u64::MAX)),
        |call, reply| matches!((call, reply), (Append(..), Full)).then_some(Index(0)),
        |call, reply| match (call, reply) {
            (Decide(_, ours), Outcome(value, false)) if ours != value => Some(Outcome(value, true)),
            _ => None,
        },
    ];
    for (number, doctor) in doctorings.into_iter().enumerate() {
        let doctored = |mut spans: Vec<Span>| {
            let object = spans.iter_mut().find_map(|span| {
                let (time, reply) = span.returned?;
                let object = Object::of(span.call)?;
                span.returned = Some((time, doctor(span.call, reply)?));
                Some(object)
            });
            Some((spans, object?))
        };
        let (spans, object) = HISTORIES.iter().cloned().find_map(doctored).unwrap();
        assert_eq!(rejected(&spans), [object], "doctoring {number}");
    }
}

/// Every reply stays as it was. Only the clock says that they cannot be so.
#[test]
fn a_read_moved_before_its_write_is_rejected() {
    let mut moved = 0;
    for spans in by_object(longest()).values_mut() {
        let read = spans.iter_mut().find_map(|span| match span.returned? {
            (_, reply @ (Reply::Value(_) | Reply::Item(..))) => Some((span, reply)),
            _ => None,
        });
        if let Some((span, reply)) = read {
            (span.called, span.returned) = (-2, Some((-1, reply)));
            assert!(!is_linearizable(spans));
            moved += 1;
        }
    }
    assert!(moved > 2);
}
