//! Rows 58 to 60: a full store, and calls beside writers that never let up.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};
use std::{path::Path, thread};

use lean_consensus::{ErrorKind, Put, Status, Store, Transaction};

use crate::conformance::{assert_refused, keys};
use crate::{scratch, sized};

/// Puts keys until one is refused, and returns how many went in.
fn fill(store: &Store, key: impl Fn(usize) -> Vec<u8>, value: &[u8], put: Put) -> usize {
    let refused = |&number: &usize| match store.put_with(key(number), value, put) {
        Err(error) if matches!(error.kind(), ErrorKind::StoreFull { .. }) => true,
        put => put.unwrap().is_none(),
    };
    (0..).find(refused).unwrap()
}

#[test]
fn row_58_a_full_store_reads_deletes_and_then_takes_as_much_again() {
    let numbered = |number: usize| format!("{number:08}").into_bytes();
    // Each is a prefix of the next, so that the last has a node for every other.
    let nested = |number: usize| vec![0; number];
    let hour = Put::new().ttl(Duration::from_secs(3600));
    type Key = fn(usize) -> Vec<u8>;
    let cases: [(Key, usize, bool); 4] =
        [(numbered, 10, false), (numbered, 10, true), (numbered, 30_000, true), (nested, 0, true)];
    for (key, length, expires) in cases {
        let put = if expires { hour } else { Put::new() };
        let (_directory, path) = scratch();
        let (store, value) = (sized(&path, 256 << 10), vec![1; length]);
        let held = fill(&store, key, &value, put);
        assert!(held > 4);
        assert_refused(store.put_with(key(held), &value, put), &["is full", "256.0 KiB", "needs "]);
        assert_eq!(keys(&store, "").len(), held);

        for number in (0..held).rev() {
            // A handle with no chunks of its own to spare.
            let store = if number % 7 == 0 { &Store::open(&path).unwrap() } else { &store };
            assert_eq!(store.get(key(number)).unwrap().unwrap(), value);
            assert!(store.delete(key(number)).unwrap());
        }
        assert_eq!(store.audit().unwrap().live, 0);
        assert_eq!(fill(&store, key, &value, put), held);
    }
}

#[test]
fn row_58_a_full_store_overwrites_and_releases() {
    let (_directory, path) = scratch();
    let store = sized(&path, 128 << 10);
    let (lock, owner) = (store.lock("lock").unwrap(), store.owner().unwrap());
    (0..100u8).for_each(|key| _ = owner.put([b'o', key], "").unwrap());
    let held = fill(&store, |number| number.to_be_bytes().into(), b"old", Put::new());
    (0..held).for_each(|number| _ = store.put(number.to_be_bytes(), "new").unwrap());
    drop((lock, owner));
    assert_eq!(Status::open(&path).unwrap().locks, []);
    assert_eq!(keys(&store, "").len(), held);
}

/// Either gives the key another place in the index of mortals, whose shape is a matter of chance.
#[test]
fn row_58_a_full_store_renews_a_time_to_live_and_overwrites_an_owned_key() {
    let (_directory, path) = scratch();
    let store = sized(&path, 128 << 10);
    let (owner, key) = (store.owner().unwrap(), |number: usize| number.to_be_bytes().to_vec());
    (0..100u8).for_each(|key| _ = owner.put([b'o', key], "old").unwrap());
    let hours = |hours: usize| Put::new().ttl(Duration::from_secs(3600 * hours as u64));
    let held = fill(&store, key, b"old", hours(1));
    let used = store.audit().unwrap().live;
    for number in 0..3 * held {
        store.put_with(key(number % held), "new", hours(1 + number * number % 1009)).unwrap();
        owner.put([b'o', (number % 100) as u8], "new").unwrap();
    }
    assert_eq!(store.audit().unwrap().live, used);
    assert_refused(store.put_with(key(held), "old", hours(1)), &["is full"]);
}

#[test]
fn row_58_an_index_that_outgrows_its_share_counts_as_it_is() {
    let filled = |micros: fn(u64) -> u64| {
        let (_directory, path) = scratch();
        let store = sized(&path, 256 << 10);
        let far_off = SystemTime::UNIX_EPOCH + Duration::from_micros(1 << 52);
        let expiry = |number| Put::new().expires(far_off + Duration::from_micros(micros(number)));
        let put = |&number: &u64| store.put_with(number.to_be_bytes(), "", expiry(number));
        let counted = || store.audit().map(|it| it.live + it.history + it.free + it.in_stocks);
        let chunks = counted().unwrap();
        let held = (0..).find(|number| put(number).is_err()).unwrap();
        assert_refused(put(&held), &["is full"]);
        assert!(counted().unwrap() + 8 >= chunks, "more than the overdraft goes uncounted");
        (0..held).for_each(|number| assert!(store.delete(number.to_be_bytes()).unwrap()));
        assert_eq!(store.audit().unwrap().live, 0);
        held
    };
    // The worst even spacing, and the worst of all: every node has two children.
    let (even, worst) = (|n| 8 * n, |n| u64::from_str_radix(&format!("{n:b}"), 16).unwrap());
    assert_eq!(filled(even), filled(|n| n));
    assert!(filled(worst) < filled(even));
}

/// The reserve grows with the longest key.
#[test]
fn row_58_a_full_store_takes_no_key_that_it_would_lack_the_room_to_delete() {
    let (_directory, path) = scratch();
    let store = sized(&path, 1 << 20);
    store.put("large", [0; 3000]).unwrap();
    let held = fill(&store, |number| number.to_be_bytes().into(), b"old", Put::new());
    let exchange = Transaction::new().delete("large").put([1; 1024], "");
    assert_refused(store.commit(&exchange), &["is full"]);
    (0..held).for_each(|number| _ = store.put(number.to_be_bytes(), "new").unwrap());
}

#[test]
fn a_transaction_sees_its_own_put_however_soon_it_expires() {
    let (_directory, path) = scratch();
    let store = sized(&path, 64 << 10);
    let brief = Transaction::new().put_with("key", "", Put::new().ttl(Duration::ZERO)).get("key");
    assert!(store.commit(&brief).unwrap().unwrap().items[0].is_some());
    // The reader that buries it keeps no seat for that.
    let reader = Store::open(&path).unwrap();
    assert_eq!(reader.get("key").unwrap(), None);
    assert_eq!((store.audit().unwrap().live, Status::open(&path).unwrap().holders.len()), (0, 1));
}

#[test]
fn expired_keys_make_room_without_being_asked_for() {
    let (_directory, path) = scratch();
    let store = sized(&path, 64 << 10);
    for number in 0..20_000usize {
        let brief = Put::new().ttl(Duration::ZERO);
        store.put_with(number.to_be_bytes(), vec![0; number % 5 * 2000], brief).unwrap();
    }
    assert_eq!(Status::open(&path).unwrap().keys, Some(0));
    assert_eq!((keys(&store, "").len(), store.audit().unwrap().live), (0, 0));
}

/// Runs `work` beside two writers that call `write` as fast as they can.
fn beside_writers(path: &Path, write: impl Fn(&Store, u64) + Sync, work: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (stopped, started) = (AtomicBool::new(false), std::sync::Barrier::new(3));
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let store = Store::open(path).unwrap();
                started.wait();
                (0..).take_while(|_| !stopped.load(Relaxed)).for_each(|turn| write(&store, turn));
            });
        }
        let _stop = Stop(&stopped);
        started.wait();
        work();
    });
}

#[test]
fn row_59_long_lists_and_large_writes_finish() {
    let (_directory, path) = scratch();
    let store = Store::open(&path).unwrap();
    let key = |number: u64| format!("n/{:05}", number % 20_000);
    (0..20_000).for_each(|number| _ = store.put(key(number), "").unwrap());
    let write = |store: &Store, turn| _ = store.put(key(turn * 7919), "x").unwrap();
    beside_writers(&path, write, || {
        let reader = Store::options().read_only(true).open(&path).unwrap();
        for round in 0..5 {
            store.put("large", vec![round; 1 << 20]).unwrap();
            store
                .commit(&(0..64).fold(Transaction::new(), |all, key| all.put([key], [round])))
                .unwrap();
            assert!(reader.get("large").unwrap().unwrap() == vec![round; 1 << 20]);
            assert!(keys(&reader, "n/").into_iter().eq((0..20_000).map(|n| key(n).into_bytes())));
        }
    });
    store.audit().unwrap();
}

#[test]
fn a_list_of_1000_keys_is_a_snapshot_even_when_it_is_overtaken() {
    let (_directory, path) = scratch();
    let store = sized(&path, 512 << 10);
    (0..1000u16).for_each(|key| _ = store.put(key.to_be_bytes(), "").unwrap());
    // The first and the last key always have the same value.
    let write = |store: &Store, turn: u64| {
        let ends = [0u16, 999].map(u16::to_be_bytes);
        let both =
            ends.iter().fold(Transaction::new(), |all, key| all.put(key, turn.to_be_bytes()));
        store.commit(&both).unwrap();
    };
    beside_writers(&path, write, || {
        for _ in 0..300 {
            let items: Vec<_> = store.list("").map(Result::unwrap).collect();
            assert_eq!((items.len(), &items[0].value), (1000, &items[999].value));
        }
    });
}

/// A walk across several commits counts the keys that have gone and those that have come.
#[test]
fn a_list_of_1000_keys_is_a_snapshot_even_when_they_move_ahead_of_it() {
    let (_directory, path) = scratch();
    let (store, first) = (sized(&path, 256 << 10), Mutex::new(0u64));
    (0..1000u64).for_each(|key| _ = store.put(key.to_be_bytes(), "").unwrap());
    let write = |store: &Store, _| {
        let mut first = first.lock().unwrap();
        let [old, new] = [*first, *first + 1000].map(u64::to_be_bytes);
        store.commit(&Transaction::new().delete(old).put(new, "")).unwrap();
        *first += 1;
    };
    beside_writers(&path, write, || {
        (0..300).for_each(|_| assert_eq!(keys(&store, "").len(), 1000));
    });
}

#[test]
fn row_60_a_watcher_that_stalls_is_told_and_starts_again_without_a_gap() {
    let (_directory, path) = scratch();
    let store = sized(&path, 1 << 20);
    let from = store.put("n/0", "").unwrap();
    let mut stalled = store.watch("n/", from);
    (0..3000).for_each(|number| _ = store.put(format!("n/{number}"), "").unwrap());
    let error = stalled.next().unwrap().unwrap_err();
    let &ErrorKind::Lagged { oldest, missed, .. } = error.kind() else { panic!("{error}") };
    assert_eq!(oldest, from + missed);
    assert!(stalled.next().is_none() && store.watch("n/", oldest).next().unwrap().is_ok());

    // This list is too long for one page, and changes come while it is read.
    let list = store.list("n/");
    let watch = store.watch("n/", list.revision() + 1).timeout(Duration::ZERO);
    let mut mirror = BTreeMap::new();
    for (turn, item) in list.map(Result::unwrap).enumerate() {
        mirror.insert(item.key, item.value);
        if turn % 100 == 0 {
            store.put(format!("n/{}", turn * 31 % 4000), "changed").unwrap();
            store.delete(format!("n/{}", turn * 17 % 3000)).unwrap();
        }
    }
    for change in watch.map(Result::unwrap) {
        change
            .value
            .map(|value| mirror.insert(change.key.clone(), value))
            .unwrap_or_else(|| mirror.remove(&change.key));
    }
    assert!(
        mirror
            .into_iter()
            .eq(store.list("n/").map(|item| item.map(|it| (it.key, it.value)).unwrap()))
    );
}
