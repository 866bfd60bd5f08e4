use std::time::{Duration, Instant};

use lean_consensus::{Decisions, ErrorKind};

use crate::*;

#[test]
fn the_first_value_stays() {
    let (_directory, path) = scratch();
    let table = Decisions::open(&path).unwrap();
    assert_eq!(table.get("port").unwrap(), None);
    let outcomes = ["8080", "9090", "8080"].map(|value| table.decide("port", value).unwrap());
    assert!(outcomes.iter().all(|outcome| outcome.value == b"8080"));
    assert_eq!(outcomes.map(|outcome| outcome.won), [true, false, false]);

    drop(table);
    let entries: Result<Vec<_>, _> = Decisions::open(&path).unwrap().entries().collect();
    assert_eq!(entries.unwrap(), [("port".into(), "8080".into())]);
}

#[test]
fn a_buffer_holds_the_decision_or_nothing() {
    let (_directory, path) = scratch();
    let table = Decisions::options().max_value(8).open(path).unwrap();
    let mut buffer = b"what was here before".to_vec();
    assert!(table.decide_into("key", "first", &mut buffer).unwrap() && buffer == b"first");
    assert!(!table.decide_into("key", "second", &mut buffer).unwrap() && buffer == b"first");
    assert!(!table.get_into("other", &mut buffer).unwrap() && buffer.is_empty());
    assert!(table.get_into("key", &mut buffer).unwrap() && buffer == b"first");
    assert!(table.decide_into("key", "much too long", &mut buffer).is_err() && buffer.is_empty());
}

#[test]
fn a_bit_is_a_value_like_any_other() {
    let (_directory, path) = scratch();
    let table = Decisions::open(path).unwrap();
    for (key, bit) in [("yes", true), ("no", false)] {
        let outcomes = [bit, !bit].map(|bit| table.decide_bit(key, bit).unwrap());
        assert_eq!(outcomes.map(|it| (it.value, it.won)), [(bit, true), (bit, false)]);
        assert_eq!(table.get(key).unwrap(), Some(bit.to_string().into()));
    }
    table.decide("port", "8080").unwrap();
    assert_fails!(table.decide_bit("port", true), ErrorKind::NotABit);
}

/// Has six threads decide the same keys, filling the table to its last bucket.
fn contest(seats: usize, own_handles: bool, value: fn(usize) -> String) {
    const KEYS: usize = 600;
    let (_directory, path) = scratch();
    let options = Decisions::options().capacity(KEYS as u64).max_value(16).seats(seats);
    let shared = options.open(&path).unwrap();
    let outcomes = together(6, |thread| {
        jostle();
        let table = if own_handles { options.open(&path).unwrap() } else { shared.clone() };
        Vec::from_iter((0..KEYS).map(|key| table.decide(key.to_string(), value(thread)).unwrap()))
    });
    for key in 0..KEYS {
        let winners: Vec<_> = (0..6).filter(|&thread| outcomes[thread][key].won).collect();
        assert_eq!(winners.len(), 1, "key {key} was won by {winners:?}");
        assert!(outcomes.iter().all(|seen| seen[key].value == value(winners[0]).as_bytes()));
    }
}

#[test]
fn one_call_wins_among_equal_values() {
    contest(8, true, |_| "same".into());
}

#[test]
fn threads_on_one_handle_agree() {
    contest(256, false, |thread| format!("thread-{thread}"));
}

#[test]
fn threads_that_outnumber_the_seats_agree() {
    for seats in [1, 2, 3] {
        contest(seats, false, |thread| format!("thread-{thread}"));
    }
}

#[test]
fn waiting_ends_with_the_value_or_the_timeout() {
    for read_only in [false, true] {
        let (_directory, path) = scratch();
        let writer = Decisions::open(&path).unwrap();
        let reader = Decisions::options().read_only(read_only).open(&path).unwrap();
        let start = Instant::now();
        assert_eq!(reader.wait("key", A_WHILE).unwrap(), None);
        assert!(start.elapsed() >= A_WHILE);

        let decide = || ["other", "key"].iter().for_each(|key| _ = writer.decide(key, key));
        assert_eq!(woken_by(decide, || reader.wait("key", PATIENCE)).unwrap().unwrap(), b"key");
        assert_eq!(reader.wait("key", Duration::ZERO).unwrap().unwrap(), b"key");
    }
}
