use std::time::Duration;

use lean_consensus::{ErrorKind, Log};

use crate::*;

fn append(log: &Log, indexes: std::ops::Range<u64>) {
    indexes.for_each(|index| assert_eq!(log.append(index.to_string()).unwrap(), index));
}

#[test]
fn the_newest_entries_are_kept_at_any_capacity() {
    for capacity in [1, 2, 3, 5, 16, 17, 40] {
        let (_directory, path) = scratch();
        let log = Log::options().capacity(capacity).seats(1).open(&path).unwrap();
        for next in 0..4 * capacity + 20 {
            let kept = next.saturating_sub(capacity)..next;
            let reader = Log::options().read_only(true).open(&path).unwrap();
            assert_eq!(reader.bounds().unwrap(), kept);
            assert_eq!([next, u64::MAX].map(|index| reader.get(index).unwrap()), [None, None]);
            if let Some(gone) = kept.start.checked_sub(1) {
                assert_fails!(reader.get(gone), ErrorKind::Lagged { missed: 1, .. });
            }
            for index in kept {
                assert_eq!(reader.get(index).unwrap(), Some(index.to_string().into()));
            }
            append(&log, next..next + 1);
        }
    }
}

#[test]
fn a_proposal_lands_only_at_the_end() {
    let (_directory, path) = scratch();
    let log = Log::options().capacity(2).open(path).unwrap();
    assert_fails!(log.propose(1, "gap"), ErrorKind::PastEnd { index: 1, next: 0, .. });
    assert!(log.propose(0, "first").unwrap());
    assert!(!log.propose(0, "first").unwrap());
    append(&log, 1..5);
    assert!(!log.propose(0, "long gone").unwrap());
    assert_fails!(log.propose(u64::MAX, "gap"), ErrorKind::PastEnd { next: 5, .. });
    assert_eq!(log.bounds().unwrap(), 3..5);
}

#[test]
fn a_log_that_keeps_all_goes_on_after_a_trim() {
    let (_directory, path) = scratch();
    let log = Log::options().capacity(3).keep_all(true).open(&path).unwrap();
    append(&log, 0..3);
    assert_fails!(log.append("3"), ErrorKind::Full { capacity: 3, .. });
    assert_fails!(log.trim(4), ErrorKind::PastEnd { index: 4, next: 3, .. });

    Log::open(&path).unwrap().trim(2).unwrap();
    log.trim(1).unwrap();
    assert_eq!(log.bounds().unwrap(), 2..3);
    assert_fails!(log.get(0), ErrorKind::Lagged { oldest: 2, missed: 2, .. });
    append(&log, 3..5);
    assert_fails!(log.append("5"), ErrorKind::Full { .. });
    log.trim(5).unwrap();
    assert_eq!(log.bounds().unwrap(), 5..5);
    append(&log, 5..8);
}

#[test]
fn a_follower_is_told_once_what_it_missed_and_goes_on() {
    let (_directory, path) = scratch();
    let log = Log::options().capacity(2).open(path).unwrap();
    let mut follower = log.follow(0).timeout(Duration::ZERO);
    assert!(follower.next().is_none());
    append(&log, 0..1);
    assert_eq!(follower.next().unwrap().unwrap().value, b"0");
    append(&log, 1..10);
    assert_fails!(follower.next().unwrap(), ErrorKind::Lagged { oldest: 8, missed: 7, .. });
    assert_eq!(Vec::from_iter(follower.map(|entry| entry.unwrap().index)), [8, 9]);
}

#[test]
fn a_follower_sleeps_until_the_next_entry_or_the_files_end() {
    let (_directory, path) = scratch();
    let log = Log::open(&path).unwrap();
    assert_eq!(log.wait(0, A_WHILE).unwrap(), None);
    let mut follower = log.follow(1).timeout(PATIENCE);
    let entry = woken_by(|| append(&log, 0..2), || follower.next()).unwrap().unwrap();
    assert_eq!((entry.index, entry.value), (1, "1".into()));

    std::fs::remove_file(path).unwrap();
    assert_fails!(follower.next().unwrap(), ErrorKind::Replaced);
    assert!(follower.next().is_none());
}

#[test]
fn threads_on_one_handle_append_in_one_order() {
    const EACH: usize = 200;
    for seats in [1, 2, 3, 256] {
        let (_directory, path) = scratch();
        let log = Log::options().seats(seats).open(path).unwrap();
        let indexes = together(6, |thread| {
            jostle();
            Vec::from_iter((0..EACH).map(|turn| log.append(format!("{thread}/{turn}")).unwrap()))
        });
        assert_eq!(log.bounds().unwrap(), 0..6 * EACH as u64);
        for (thread, indexes) in indexes.into_iter().enumerate() {
            assert!(indexes.is_sorted());
            for (turn, index) in indexes.into_iter().enumerate() {
                assert_eq!(log.get(index).unwrap(), Some(format!("{thread}/{turn}").into()));
            }
        }
    }
}

#[test]
fn one_proposal_wins_each_index_among_equal_values() {
    let (_directory, path) = scratch();
    let wins = together(4, |_| {
        jostle();
        let log = Log::options().capacity(4).open(&path).unwrap();
        Vec::from_iter((0..500).filter(|&index| log.propose(index, "same").unwrap()))
    });
    let mut won = wins.concat();
    won.sort();
    assert_eq!(won, Vec::from_iter(0..500));
}

#[test]
fn a_consumer_that_trims_misses_nothing() {
    let (_directory, path) = scratch();
    let options = Log::options().capacity(8).keep_all(true);
    let consume = |log: Log| {
        let mut counts = [0; 3];
        for entry in log.follow(0).timeout(PATIENCE).take(200) {
            let entry = entry.unwrap();
            let count = &mut counts[usize::from(entry.value[0])];
            assert_eq!(entry.value[1], *count);
            *count += 1;
            log.trim(entry.index + 1).unwrap();
        }
        assert_eq!(counts, [0, 100, 100]);
    };
    together(3, |thread| {
        let log = options.open(&path).unwrap();
        if thread == 0 {
            return consume(log);
        }
        let start = std::time::Instant::now();
        for turn in 0..100 {
            while let Err(error) = log.append([thread as u8, turn]) {
                assert!(matches!(error.kind(), ErrorKind::Full { .. }), "{error}");
                assert!(start.elapsed() < PATIENCE);
                std::thread::sleep(Duration::from_micros(50));
            }
        }
    });
}
