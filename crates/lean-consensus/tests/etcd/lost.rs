//! The reply to a write is lost, or the write itself is late. It lands at most once, and its
//! caller learns the outcome or is told that it is unknown.

use std::thread;

use lean_cluster::{PATIENCE, Trap, eventually, shared};
use lean_consensus::{Decisions, Election, ErrorKind, Log, Put, Store, Transaction};

use crate::conformance::text;
use crate::{BRIEF, SHORT_LEASE, Ways, assert_fails};

/// Makes `call`, which must spring `trap`.
#[track_caller]
fn sprung<T>(trap: Trap, call: impl FnOnce() -> lean_consensus::Result<T>) -> T {
    let result = call().unwrap();
    assert!(trap.is_sprung());
    result
}

/// Lets a request that was held back reach etcd, and returns once it has had time to land.
fn release(trap: &Trap, store: &Store) {
    trap.release();
    (0..30).for_each(|_| _ = store.put("later", "").unwrap());
}

#[test]
fn a_decision_is_won_exactly() {
    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let (ours, theirs) = (Decisions::open(proxied).unwrap(), Decisions::open(direct).unwrap());
    assert!(sprung(proxy.lose_reply_to("equal"), || ours.decide("first", "equal")).won);

    // Our proposal is held up while an equal one wins.
    let trap = proxy.hold_back("equal");
    let wins = thread::scope(|scope| {
        let ours = scope.spawn(|| ours.decide("second", "equal").unwrap());
        trap.await_catch();
        [theirs.decide("second", "equal").unwrap().won, ours.join().unwrap().won]
    });
    assert_ne!(wins[0], wins[1]);
}

#[test]
fn an_entry_lands_once_and_its_index_is_learned_even_after_it_is_dropped() {
    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let (ours, theirs) = (Log::options().capacity(2).open(proxied).unwrap(), Log::open(direct));
    let (theirs, trap) = (theirs.unwrap(), proxy.lose_reply_to("only once"));
    thread::scope(|scope| {
        let index = scope.spawn(|| ours.append("only once").unwrap());
        theirs.wait(0, PATIENCE).unwrap().unwrap();
        (0..3).for_each(|_| _ = theirs.append("pushes it out").unwrap());
        assert_eq!(index.join().unwrap(), 0);
    });
    assert!(trap.is_sprung() && sprung(proxy.lose_reply_to("mine"), || ours.propose(4, "mine")));
    assert_eq!(ours.bounds().unwrap(), 3..5);
}

#[test]
fn a_store_learns_all_that_the_reply_would_have_said() {
    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let (store, other) = (Store::open(proxied).unwrap(), Store::open(direct).unwrap());
    let lose = || proxy.lose_reply_to("#receipts");
    let mut changes = other.watch("", 0).timeout(PATIENCE);

    let revision = sprung(lose(), || store.put("key", "old"));
    assert_eq!(changes.next().unwrap().unwrap().revision, revision);
    let swap = Transaction::new().if_value("key", "old").get("key").put("key", "new").get("key");
    let items = sprung(lose(), || store.commit(&swap)).unwrap().items;
    let values: Vec<_> = items.into_iter().map(|item| item.unwrap().value).collect();
    assert_eq!(values, [b"old", b"new"]);
    assert!(sprung(lose(), || store.delete("key")));
    assert_eq!(sprung(lose(), || store.increment("count", 1)), 1);

    let last = other.put("end", "").unwrap();
    assert_eq!(changes.take_while(|change| change.as_ref().unwrap().revision < last).count(), 3);
}

#[test]
fn terms_and_locks_are_had_and_given_up() {
    let (ways, store_ways) = (Ways::to(shared()), Ways::to(shared()));
    let election = Election::options().name("the name").open(&ways.proxied).unwrap();
    let leader = sprung(ways.proxy.lose_reply_to("the name"), || election.try_campaign()).unwrap();
    assert_eq!(election.leader().unwrap().unwrap().term, leader.term());

    let store = Store::open(&store_ways.proxied).unwrap();
    drop(store.lock("makes the owner").unwrap());
    let lose = || store_ways.proxy.lose_reply_to("#receipts");
    let lock = sprung(lose(), || store.try_lock("lock")).unwrap();
    assert_eq!(store.holders("lock").unwrap()[0].token, lock.token());
    let trap = store_ways.proxy.hold_back("#receipts");
    lock.release();
    assert!(trap.is_sprung() && store.holders("lock").unwrap().is_empty());
}

#[test]
fn a_late_copy_of_a_write_that_landed_does_not_land_again() {
    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let (store, other) = (Store::open(proxied).unwrap(), Store::open(direct).unwrap());
    let trap = proxy.hold_back("stale");
    sprung(trap.clone(), || store.put("key", "stale"));
    other.put("key", "fresh").unwrap();
    release(&trap, &other);
    assert_eq!(text(&other, "key").unwrap(), "fresh");
}

#[test]
fn a_late_copy_of_a_write_that_failed_never_lands() {
    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let (store, other) = (Store::open(proxied).unwrap(), Store::open(direct).unwrap());
    other.put("key", "taken").unwrap();
    let trap = proxy.hold_back("stale");
    let absent = Put::new().if_absent();
    assert_eq!(sprung(trap.clone(), || store.put_with("key", "stale", absent)), None);
    other.delete("key").unwrap();
    release(&trap, &other);
    assert_eq!(text(&other, "key"), None);
}

#[test]
fn with_nobody_to_ask_the_outcome_is_unknown_and_a_lock_is_not_kept() {
    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let options = Store::options().call_timeout(BRIEF).lease(3 * SHORT_LEASE);
    let other = Store::open(direct).unwrap();
    let store = eventually("it opens", || options.open(&proxied).ok());
    let earlier = eventually("it has an owner", || store.lock("earlier").ok());

    let trap = proxy.hold_back("in doubt");
    thread::scope(|scope| {
        let lock = scope.spawn(|| store.try_lock("in doubt"));
        trap.await_catch();
        proxy.cut();
        let message = assert_fails!(lock.join().unwrap(), ErrorKind::OutcomeUnknown { .. });
        assert!(message.contains("unknown") && message.contains("no answer"), "{message}");
    });
    trap.release();
    proxy.mend();
    assert!(!earlier.is_current());
    eventually("it lands", || other.holders("in doubt").unwrap().pop());
    assert!(
        other.lock_with("in doubt", lean_consensus::Access::Exclusive, PATIENCE).unwrap().is_some()
    );
    assert!(eventually("it has a new owner", || store.lock("next").ok()).is_current());
}
