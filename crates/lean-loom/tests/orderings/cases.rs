//! Each case names the orderings that it rests on, by weakening them.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;
use std::{fs, sync::OnceLock};

use lean_consensus::{Decisions, ErrorKind, Log, Store};

use crate::check::{Case, Outcome, Run, ensure};
use crate::memory::Shim::{self, *};
use crate::memory::Weakening::*;

const FENCED: &[Shim] = &[After, Before, AfterWrites];

// Where things lie in a file of two seats and a capacity of one.
// See docs/internals/formats.md.
const BELL: Range<usize> = 144..148;
const PINS: Range<usize> = 640..644;
const VERDICT: Range<usize> = 704..712;
const TABLE_REGISTERS: Range<usize> = 768..832;

/// Two handles, each with its seat, on a log that holds entry 0.
fn log(run: &Run) -> Outcome<[Log; 2]> {
    let open = || Log::options().seats(2).capacity(1).max_value(16).open(run.path());
    let handles = [open()?, open()?];
    for log in &handles {
        log.propose(0, [0; 16])?;
    }
    Ok(handles)
}

/// The first writer must pin the block of entry 1, which the second would reuse for entry 3.
#[test]
fn a_pin_is_seen_by_whoever_moves_the_cursor() {
    fn script(run: &Run) -> Outcome {
        let [slow, quick] = log(run)?;
        let won = run.race(
            (&slow, |log| Ok(log.propose(1, "slow")?)),
            (&quick, |log| {
                let won = log.propose(1, "quick")?;
                ensure([log.append("2")?, log.append("3")?] == [2, 3], "an index is wrong")?;
                Ok(won)
            }),
        )?;
        ensure(won.0 != won.1, "entry 1 has not exactly one winner")
    }
    let case = Case { script, preemptions: 2, words: 80 };
    case.catches(AfterWrites, Stores(PINS, Release));
    case.holds(FENCED);
}

#[test]
fn a_sleeper_sees_the_entry_or_the_writer_sees_the_sleeper() {
    fn script(run: &Run) -> Outcome {
        let [reader, writer] = log(run)?;
        let (entry, _) = run.race(
            (&reader, |log| Ok(log.wait(1, Duration::MAX)?)),
            (&writer, |log| Ok(log.append("news")?)),
        )?;
        ensure(entry.is_some_and(|entry| entry == b"news"), "the sleeper got another entry")
    }
    let case = Case { script, preemptions: 3, words: 40 };
    case.catches(Before, Loads(BELL, Acquire));
    case.holds(FENCED);
}

/// Entry 2 is drafted in the record of entry 0.
#[test]
fn a_copy_of_a_record_is_whole_or_known_to_be_stale() {
    fn script<const READ_ONLY: bool>(run: &Run) -> Outcome {
        let [_, writer] = log(run)?;
        let reader = Log::options().read_only(READ_ONLY).open(run.path())?;
        run.race(
            (&reader, |log| match log.get(0) {
                Err(error) if matches!(error.kind(), ErrorKind::Lagged { .. }) => Ok(()),
                entry => ensure(entry? == Some(vec![0; 16]), "the reader got another entry"),
            }),
            (&writer, |log| Ok([log.append([1; 16])?, log.append([2; 16])?])),
        )?;
        Ok(())
    }
    Case { script: script::<true>, preemptions: 2, words: 60 }.holds(&[After, Before, Nowhere]);
    let case = Case { script: script::<false>, preemptions: 2, words: 60 };
    case.catches(Nowhere, Fences(Release));
    case.catches(After, Fences(Acquire));
    case.holds(&[After, Before, AfterWrites, Nowhere]);
}

/// The loser of a race adopts the candidate that the winner posted, and reads its offer and record.
#[test]
fn a_loser_sees_the_candidate_that_the_winner_posted() {
    fn script(run: &Run) -> Outcome {
        let open = || Decisions::options().seats(2).capacity(1).max_value(8).open(run.path());
        let (one, other) = run.race(
            (&open()?, |table| Ok(table.decide("key", "one")?)),
            (&open()?, |table| Ok(table.decide("key", "other")?)),
        )?;
        ensure(one.value == other.value, "they disagree")?;
        ensure(one.won != other.won, "the key has not exactly one winner")
    }
    let case = Case { script, preemptions: 3, words: 60 };
    case.catches(After, Stores(TABLE_REGISTERS, Release));
    case.catches(Before, Loads(TABLE_REGISTERS, Acquire));
    case.catches(After, Loads(VERDICT, Relaxed));
    case.holds(FENCED);
}

/// With this many seats a handle keeps two, so neither thread waits for the other.
#[test]
fn a_thread_finds_a_seat_as_another_thread_left_it() {
    fn script(run: &Run) -> Outcome {
        let log = Log::options().seats(17).capacity(4).max_value(8).open(run.path())?;
        log.append("first")?;
        let (one, other) =
            run.race((&log, |log| Ok(log.append("one")?)), (&log, |log| Ok(log.append("other")?)))?;
        ensure(log.get(one)?.is_some_and(|entry| entry == b"one"), "an entry is wrong")?;
        ensure(log.get(other)?.is_some_and(|entry| entry == b"other"), "an entry is wrong")
    }
    let case = Case { script, preemptions: 2, words: 90 };
    case.catches(AfterWrites, HandleStores(Relaxed));
    case.holds(FENCED);
}

/// The history holds 16 commits, so the last ones are drafted in the chunks that the reader copies.
/// One who sees a chunk change must also see the commit that excuses it.
#[test]
fn a_copy_of_a_chunk_is_whole_or_known_to_be_stale() {
    fn script<const UNDER_A_NODE: bool>(run: &Run) -> Outcome {
        // Where a late reader goes astray depends on the salt, and loom needs that to repeat.
        static EMPTY: OnceLock<Vec<u8>> = OnceLock::new();
        let empty = EMPTY.get_or_init(|| {
            Store::options().size(64 << 10).seats(1).open(run.path()).unwrap();
            fs::read(run.path()).unwrap()
        });
        fs::write(run.path(), empty)?;
        let writer = Store::open(run.path())?;
        let reader = Store::options().read_only(true).open(run.path())?;
        writer.put("k", [0; 7])?;
        if UNDER_A_NODE {
            writer.put("l", "")?;
        }
        reader.get("k")?;
        // A chunk's stamp and check can be stale, and its body is always the newest.
        run.fresh.set(|offset| offset > 2048 && offset % 128 >= 24);
        let (value, ()) = run.race(
            (&reader, |store| Ok(store.get("k")?.ok_or("the key is gone")?)),
            (&writer, |store| {
                store.put("k", [1; 7])?;
                // Only the reader is preempted from here on.
                loom::stop_exploring();
                let rest = (2..=18).try_for_each(|n| store.put("k", [n; 7]).map(drop));
                loom::explore();
                Ok(rest?)
            }),
        )?;
        ensure(value == [value[0]; 7], "the value is torn")
    }
    let case = Case { script: script::<false>, preemptions: 1, words: 800 };
    case.catches(Nowhere, Fences(Release));
    case.holds(&[After, Before, Nowhere]);
    Case { script: script::<true>, words: 1200, ..case }.holds(&[Nowhere]);
}
