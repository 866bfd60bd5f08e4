//! Readers that fall behind or are not woken, and files with no room.

use std::time::{Duration, Instant};

use lean_consensus::{Decisions, ErrorKind, Kind, Log};

use crate::harness::steps::each_step;
use crate::harness::*;

#[test]
fn row_20_a_reader_stalls_at_any_step_past_the_retention() {
    let mut told = 0;
    each_step(|path, steps| {
        let log = Log::options().seats(2).capacity(4).max_value(32).open(path).unwrap();
        let append =
            |index| assert_eq!(log.append(format!("entry-number-{index}")).unwrap(), index);
        (0..3).for_each(append);
        let mut reader = Puppet::open(path, "log read_only");
        if reader.freeze_in("wait 2", steps).is_err() {
            return false;
        }
        (3..50).for_each(append);
        reader.resume();
        match reader.try_answer() {
            Ok(value) => assert_eq!(value, "entry-number-2"),
            Err(message) => {
                assert_mentions(message, &["missed 44 entries", "the oldest is 46"]);
                told += 1;
            }
        }
        assert_eq!(reader.ask("wait 46"), "entry-number-46");
        true
    });
    assert!(told > 0);
}

#[test]
fn row_21_a_writer_dies_between_deciding_and_waking() {
    for (kind, wait) in [(Kind::Decisions, "wait news"), (Kind::Log, "wait 0")] {
        let mut unannounced = 0;
        each_step(|path, steps| {
            let mut trapped = true;
            promptly(ms(100), || {
                let _ = std::fs::remove_file(path);
                let mut writer = Puppet::open(path, &small(kind));
                let mut waiter = Puppet::open(path, &small(kind));
                waiter.sleep_in(wait);
                trapped = writer.freeze_in("put news", steps).is_ok();
                writer.kill();
                let start = Instant::now();
                if lean_consensus::Status::open(path).unwrap().used == 0 {
                    return Duration::ZERO;
                }
                unannounced += usize::from(trapped);
                assert_eq!(waiter.answer(), "news");
                start.elapsed()
            });
            trapped
        });
        assert!(unannounced > 0);
    }
}

#[test]
fn row_22_the_table_is_full() {
    let (_directory, path) = scratch();
    let mut writer = Puppet::open(&path, "decisions capacity=5");
    let keys = ["a", "b", "c", "d", "e"];
    keys.iter().for_each(|key| _ = writer.put(key));
    assert_mentions(writer.try_ask("put f").unwrap_err(), &["full", "capacity of 5"]);

    let table = Decisions::open(&path).unwrap();
    assert_eq!(table.get("f").unwrap(), None);
    for key in keys {
        assert_eq!(table.decide(key, "late").unwrap().value, key.as_bytes());
    }
}

#[test]
fn row_22_a_log_that_keeps_all_is_full() {
    let (_directory, path) = scratch();
    let log = Log::options().capacity(3).keep_all(true).open(&path).unwrap();
    let mut writer = Puppet::open(&path, "log");
    let receipts = ["a", "b", "c"].map(|value| writer.put(value));
    assert_mentions(writer.try_ask("put d").unwrap_err(), &["full", "capacity of 3", "trim"]);
    assert!(matches!(log.propose(3, "d").unwrap_err().kind(), ErrorKind::Full { .. }));
    for (value, index) in receipts {
        assert_eq!(log.get(index).unwrap(), Some(value.into()));
    }
}

#[test]
fn row_22_a_value_is_too_large() {
    for kind in [Kind::Decisions, Kind::Log] {
        let (_directory, path) = scratch();
        let mut writer = Puppet::open(&path, &small(kind));
        let receipt = writer.put(&"x".repeat(32));
        let refusal = writer.try_ask(&format!("put {}", "x".repeat(33))).unwrap_err();
        assert_mentions(refusal, &["33 bytes", "limit is 32"]);
        Member::open(&path, &small(kind)).unwrap().verify(&[receipt]);
    }
}
