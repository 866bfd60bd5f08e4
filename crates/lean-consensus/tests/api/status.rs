use std::{fs, process};

use lean_consensus::{Decisions, Election, Kind, Log, Status};

use crate::*;

#[test]
fn a_table_shows_its_defaults_its_fill_and_its_holders() {
    let (_directory, path) = scratch();
    let [first, second] = [(); 2].map(|()| Decisions::open(&path).unwrap());
    let holders = || Status::open(&path).unwrap().holders.into_iter().map(|it| (it.seat, it.pid));
    assert_eq!(holders().count(), 0);
    first.decide("a", "").unwrap();
    second.decide("b", "").unwrap();
    drop(first);
    assert_eq!(Vec::from_iter(holders()), [(1, process::id())]);

    let status = Status::open(&path).unwrap();
    assert_eq!((status.kind, status.format, status.used), (Kind::Decisions, 1, 2));
    assert_eq!((status.capacity, status.max_value, status.seats), (4096, 1024, 256));
    assert_eq!(status.size, fs::metadata(path).unwrap().len());
    assert_eq!((status.bounds, status.leader), (None, None));
}

#[test]
fn a_log_shows_its_bounds() {
    let (_directory, path) = scratch();
    let log = Log::options().keep_all(true).open(&path).unwrap();
    (0..5).for_each(|_| _ = log.append("").unwrap());
    log.trim(2).unwrap();
    let status = Status::open(&path).unwrap();
    assert_eq!((status.kind, status.keep_all), (Kind::Log, true));
    assert_eq!((status.used, status.bounds), (3, Some(2..5)));
}

#[test]
fn an_election_shows_its_leader() {
    let (_directory, path) = scratch();
    let leader = Election::open(&path).unwrap().campaign().unwrap();
    let status = Status::open(&path).unwrap();
    assert_eq!((status.kind, status.leader.unwrap().term), (Kind::Election, leader.term()));
    leader.resign();
    assert_eq!(Status::open(&path).unwrap().leader, None);
}
