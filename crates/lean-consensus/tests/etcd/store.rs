//! What a store does only on etcd: it shares its keys with other clients.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, SystemTime};

use lean_cluster::{PATIENCE, eventually, shared};
use lean_consensus::{ErrorKind, List, Put, Status, Store, Transaction};

use crate::conformance::{keys, text, together};
use crate::{alone, assert_fails, fresh, fresh_prefix};

#[test]
fn etcdctl_gets_puts_and_watches_the_same_keys() {
    let (cluster, prefix) = (shared(), fresh_prefix());
    let key = |key: &str| format!("/{prefix}/{key}");
    let store = Store::open(cluster.url(&prefix)).unwrap();
    let _lock = store.lock("unseen").unwrap();
    store.put("config/port", "8080").unwrap();
    store.increment("hits", 7).unwrap();
    let all = cluster.etcdctl(&["get", "--prefix", &key("")]);
    assert_eq!(all, format!("{}\n8080\n{}\n7\n", key("config/port"), key("hits")));

    let mut changes = store.watch("", store.revision().unwrap() + 1).timeout(PATIENCE);
    cluster.etcdctl(&["put", &key("hits"), "41"]);
    let change = changes.next().unwrap().unwrap();
    assert_eq!((&change.key[..], change.value.as_deref()), (&b"hits"[..], Some(&b"41"[..])));
    assert_eq!(store.item("hits").unwrap().unwrap().revision, change.revision);
    assert_eq!(store.increment("hits", 1).unwrap(), 42);

    let mut watch = cluster.etcdctl_on(1);
    let watch = watch.args(["watch", "--rev=1", &key("config/port")]).stdout(Stdio::piped());
    let mut watch = watch.spawn().unwrap();
    store.delete("config/port").unwrap();
    let lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let lines: Vec<_> = lines.take(5).map(Result::unwrap).collect();
    watch.kill().and_then(|()| watch.wait()).unwrap();
    assert_eq!(lines, ["PUT", &key("config/port"), "8080", "DELETE", &key("config/port")]);
}

#[test]
fn keys_that_were_there_first_are_a_store() {
    let (cluster, prefix) = (shared(), fresh_prefix());
    let (url, granted) = (cluster.url(&prefix), cluster.etcdctl(&["lease", "grant", "600"]));
    let lease = format!("--lease={}", granted.split(' ').nth(1).unwrap());
    cluster.etcdctl(&["put", &format!("/{prefix}/key"), "value", &lease]);

    let reader = Store::options().read_only(true).open(&url).unwrap();
    assert_eq!(text(&reader, "key").unwrap(), "value");
    assert_eq!(Status::open(&url).unwrap().kind, lean_consensus::Kind::Store);
    let store = Store::options().create(false).open(&url).unwrap();
    let item = store.item("key").unwrap().unwrap();
    let left = item.expires.unwrap().duration_since(SystemTime::now()).unwrap();
    assert!((500..=600).contains(&left.as_secs()) && !item.owned);
    assert!(store.put_with("key", "new", Put::new().if_revision(item.revision)).unwrap().is_some());
}

#[test]
fn the_largest_transaction_fits_and_a_longer_request_is_refused_whole() {
    let store = Store::open(fresh()).unwrap();
    let all = |add: fn(Transaction, [u8; 1]) -> Transaction| {
        store.commit(&(0..64).fold(Transaction::new(), |all, key| add(all, [key])))
    };
    assert!(all(|all, key| all.if_absent(key).put(key, key)).unwrap().is_some());
    assert_eq!(all(|all, key| all.if_present(key).get(key)).unwrap().unwrap().items.len(), 64);
    assert!(all(|all, key| all.if_value(key, key).delete(key)).unwrap().is_some());
    for size in [800 << 10, 1 << 20] {
        let large = Transaction::new().put("a", vec![0; size]).put("b", vec![0; size]).put("c", "");
        assert!(assert_fails!(store.commit(&large), ErrorKind::Refused { .. }).contains("large"));
    }
    assert!(keys(&store, "").is_empty());
}

#[test]
fn large_values_are_listed_in_pages() {
    let store = Store::open(fresh()).unwrap();
    (0..40).for_each(|key| _ = store.put([key], vec![key; 300 << 10]).unwrap());
    assert_eq!(keys(&store, ""), (0..40).map(|key| [key]).collect::<Vec<_>>());
}

#[test]
fn many_locks_take_one_lease_and_nothing_is_left_behind() {
    let cluster = alone(&[]);
    let leases = || cluster.etcdctl(&["lease", "list"]).lines().count() - 1;
    let store = Store::open(cluster.url("store")).unwrap();
    store.put("key", "value").unwrap();
    let of_receipts = leases();
    let locks = together(20, |number| store.lock([number as u8]).unwrap());
    let taken = Put::new().if_absent().ttl(Duration::from_secs(3600));
    assert_eq!(store.put_with("key", "other", taken).unwrap(), None);
    eventually("only the locks' lease is new", || (leases() == of_receipts + 1).then_some(()));
    drop((locks, store));
    eventually("that is gone too", || (leases() == of_receipts).then_some(()));
}

#[test]
fn a_watch_that_may_not_sleep_has_all_that_its_handle_has_done() {
    let store = Store::open(fresh()).unwrap();
    store.put("gone", "").and_then(|_| store.delete("gone")).unwrap();
    let mut changes = store.watch("", 0).timeout(Duration::ZERO);
    assert_eq!(changes.by_ref().map(Result::unwrap).count(), 2);
    for _ in 0..50 {
        let revision = store.put("key", "value").unwrap();
        assert_eq!(changes.next().unwrap().unwrap().revision, revision);
        assert!(changes.next().is_none());
    }
}

#[test]
fn a_long_list_shows_one_revision_until_that_is_compacted() {
    let cluster = alone(&[]);
    let store = Store::open(cluster.url("store")).unwrap();
    for fifty in (0..1100).step_by(50) {
        let put = |all: Transaction, key| all.put(format!("{key:04}"), "old");
        store.commit(&(fifty..fifty + 50).fold(Transaction::new(), put)).unwrap();
    }
    let [early, late] = [store.list(""), store.list("")];
    store.commit(&Transaction::new().put("1099", "new").delete("1098")).unwrap();
    let ending = |list: List| {
        let items: Vec<_> = list.map(Result::unwrap).collect();
        (items.len(), items.last().unwrap().value.clone())
    };
    assert_eq!(ending(early), (1100, b"old".into()));
    cluster.compact();
    assert_eq!(ending(late), (1099, b"new".into()));
}
