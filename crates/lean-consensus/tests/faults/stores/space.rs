//! Rows 56 and 58: the chunks that a writer has when it halts.

use std::{path::Path, time::Instant};

use lean_consensus::{ErrorKind, Put, Store};

use super::*;

/// Puts keys until one is refused, and returns how many went in.
pub fn fill(store: &Store, key: impl Fn(usize) -> String, put: Put) -> usize {
    let is_refused = |&number: &usize| match store.put_with(key(number), "", put) {
        Err(error) if matches!(error.kind(), ErrorKind::StoreFull { .. }) => true,
        put => put.unwrap().is_none(),
    };
    (0..).find(is_refused).unwrap()
}

pub fn numbered(number: usize) -> String {
    format!("k{number}")
}

/// Each is a prefix of the next, so that deleting the last takes all that any deletion can.
fn nested(number: usize) -> String {
    "k".repeat(number + 1)
}

#[test]
fn row_56_a_dead_writers_large_draft_comes_back_though_nobody_needs_its_seat() {
    let (_directory, path) = scratch();
    let trace = |puppet: &mut Puppet| puppet.trace("set large 36000*x");
    let survivor_first = |path: &Path| {
        let survivor = Store::options().size(64 << 10).seats(4).open(path).unwrap();
        survivor.put("seat", "").unwrap();
        (survivor, Puppet::open(path, TINY))
    };
    let trace = trace(&mut survivor_first(&path).1);
    let mut stranded = 0;
    for step in 1..trace.len() {
        if step % 200 == 0 || AROUND_COMMITS(&trace[step - 1], &trace[step]) {
            let (_case, (_directory, path)) = (Case(step), scratch());
            let (survivor, mut dead) = survivor_first(&path);
            dead.freeze_in("set large 36000*x", step).unwrap();
            dead.kill();
            stranded += usize::from(survivor.audit().unwrap().in_stocks > 300);

            // It may land until the next commit.
            survivor.put("seat", "").and(survivor.delete("large")).unwrap();
            survivor.put("ours", [0; 36_000]).unwrap();
            assert!(survivor.audit().unwrap().in_stocks < 50);
            assert_eq!(holders(&path), [std::process::id()]);
        }
    }
    assert!(stranded > 10);
}

#[test]
fn row_56_one_who_takes_back_a_dead_writers_draft_halts_too() {
    let prepare = |path: &Path, puppet: &mut Puppet| {
        puppet.ask("set seat 1");
        Puppet::open(path, TINY).freeze_in("set large 36000*x", 2000).unwrap();
        assert!(read_only(path).audit().unwrap().in_stocks > 300);
    };
    each_halt(prepare, "set ours 36000*x", AROUND_COMMITS, |_, store, halted| {
        halted.wake().map(Result::unwrap);
        store.put("seat", "").and(store.delete("ours")).unwrap();
        store.put("third", [0; 36_000]).unwrap();
    });
}

#[test]
fn row_58_a_full_store_is_emptied_beside_a_halted_writer() {
    let hour = Put::new().ttl(ms(3_600_000));
    for (key, put) in [(numbered as fn(_) -> _, Put::new()), (nested, Put::new()), (nested, hour)] {
        let prepare = |path: &Path, _: &mut Puppet| {
            let store = Store::open(path).unwrap();
            let last = key(fill(&store, key, put) - 1);
            // This leaves the free chunks in the history.
            store.delete(last).unwrap();
        };
        let several: Vec<_> = (0..40).map(|number| format!("{}=none", key(number))).collect();
        let commands = [
            format!("set {} 1", key(40)),
            "set refused 9000*x".into(),
            format!("delete {}", key(40)),
            format!("commit {}", several.join(" ")),
        ];
        for command in commands {
            each_halt(prepare, &command, AROUND_COMMITS, |_, store, _| {
                let keys: Vec<_> = store.list("").map(|item| item.unwrap().key).collect();
                assert!(keys.len() > 5);
                keys.iter().rev().for_each(|key| _ = store.delete(key).unwrap());
                assert_eq!(store.audit().unwrap().live, 0);
                assert!(fill(store, numbered, Put::new()) > 20);
            });
        }
    }
}

#[test]
fn row_58_a_renewal_in_a_full_store_waits_for_the_space_that_another_write_has() {
    let hour = Put::new().ttl(ms(3_600_000));
    let renew = |store: &Store| store.put_with("lease", "", hour);
    let prepare = |path: &Path, _: &mut Puppet| {
        let store = Store::open(path).unwrap();
        renew(&store).unwrap();
        fill(&store, numbered, Put::new());
    };
    let mut refused = 0;
    each_halt(prepare, "set refused 11000*x", AROUND_COMMITS, |_, store, _| {
        let start = Instant::now();
        if let Err(error) = renew(store) {
            assert!(start.elapsed() >= ms(100), "at once: {error}");
            refused += 1;
        }
    });
    assert!(refused > 0, "the other write never had the space");
}

#[test]
fn row_58_one_who_deletes_many_keys_at_once_leaves_the_reserve() {
    let key = |number: usize| format!("{number:010b}");
    let prepare = |_: &Path, puppet: &mut Puppet| {
        let mut own = |number| puppet.try_ask(&format!("own {} 1", key(number))).is_ok();
        assert!((0..).take_while(|&number| own(number)).count() > 32);
    };
    each_halt(prepare, "disown", AROUND_COMMITS, |_, store, _| {
        (0..100).for_each(|number| _ = store.delete(key(number)).unwrap());
    });
}

#[test]
fn row_58_a_lock_is_released_while_a_stopped_writer_has_all_the_space() {
    let (_directory, path) = scratch();
    let mut holder = having_done(&path, &["lock door", "own key 1"]);
    let mut stopped = Puppet::open(&path, TINY);
    stopped.freeze_in("set large 38000*x", 2000).unwrap();
    let store = Store::open(&path).unwrap();
    assert!(fill(&store, numbered, Put::new()) < 100);

    holder.ask_all(&["unlock", "disown"]);
    assert_eq!((lockers(&store, "door"), store.get("key").unwrap()), (vec![], None));
}
