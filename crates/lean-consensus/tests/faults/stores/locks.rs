//! Rows 42, 62 and 63: holders, waiters and judges of leases that halt.

use std::time::{Duration, Instant};
use std::{path::Path, process, thread};

use lean_consensus::{Access, Store, Transaction};

use super::*;
use crate::harness::steps::{FATES, Victim, each_step};

const LEASE: Duration = ms(10);
const LEASED: &str = "store capacity=16 seats=4 lease=10";

#[test]
fn row_63_one_who_takes_a_lock_halts() {
    let mut held = [0, 0];
    let prepare = |_: &Path, _: &mut Puppet| {};
    each_halt(prepare, "try_lock door", EVERY_STEP, |_, store, halted| {
        let ours = store.try_lock("door").unwrap();
        turn_over(store);
        held[usize::from(ours.is_some())] += 1;
        match halted.wake().map(Result::unwrap) {
            Some(answer) => assert_eq!(answer == "none", ours.is_some()),
            None => assert!(ours.is_some()),
        }
        let holder = ours.as_ref().map_or(halted.puppet.pid(), |_| process::id());
        assert_eq!(lockers(store, "door"), [holder]);
    });
    assert!(held[0] > 0 && held[1] > 0);
}

#[test]
fn row_63_one_who_releases_a_lock_halts() {
    let prepare = |_: &Path, puppet: &mut Puppet| _ = puppet.ask("lock door");
    each_halt(prepare, "unlock", EVERY_STEP, |_, store, halted| {
        let early = store.try_lock("door").unwrap();
        assert!(early.is_some() || halted.fate == Fate::Stopped);
        turn_over(store);
        halted.wake();
        // A late release must not take the next holder's key.
        let ours = early.unwrap_or_else(|| store.try_lock("door").unwrap().unwrap());
        assert!(store.commit(&Transaction::new().if_held(&ours)).unwrap().is_some());
    });
}

#[test]
fn row_63_a_waiter_halts_or_gives_up() {
    for access in ["", " shared", " 2"] {
        for fate in FATES {
            let _case = Case((access, fate));
            promptly(ms(20), || {
                let (_directory, path) = scratch();
                let mut holder = having_done(&path, &["lock door"]);
                let [mut first, mut second] = [(); 2].map(|()| Puppet::open(&path, TINY));
                first.sleep_in(&format!("lock door{access}"));
                let store = Store::open(&path).unwrap();
                assert!(store.lock_with("door", Access::Shared, ms(1)).unwrap().is_none());
                second.sleep_in("lock door");
                if fate == Fate::Stopped {
                    first.stop()
                } else {
                    first.kill()
                }

                let start = Instant::now();
                holder.ask("unlock");
                second.answer();
                let time = start.elapsed();
                assert_eq!(lockers(&store, "door"), [second.pid()]);
                time
            });
        }
    }
}

#[test]
fn row_63_a_waiter_gets_the_lock_of_a_holder_who_dies_or_rings_no_bell() {
    let (_directory, path) = scratch();
    let trace = having_done(&path, &["lock door"]).trace("unlock");
    let verdict = trace.iter().rposition(|step| step.starts_with("Update")).unwrap();
    for (steps, fate, limit) in [(0, Fate::Killed, 20), (verdict + 1, Fate::Stopped, 100)] {
        promptly(ms(limit), || {
            let (_directory, path) = scratch();
            let holder = having_done(&path, &["lock door"]);
            let mut waiter = Puppet::open(&path, TINY);
            waiter.sleep_in("lock door");
            let _holder = Victim::of(holder, "unlock", steps, fate).unwrap();
            let start = Instant::now();
            waiter.answer();
            start.elapsed()
        });
    }
}

#[test]
fn row_62_a_stopped_holder_without_a_lease_keeps_its_lock() {
    let (_directory, path) = scratch();
    let mut holder = having_done(&path, &["lock door"]);
    holder.stop();
    // The waiter's lease has no say.
    let waiter = Store::options().lease(LEASE).open(&path).unwrap();
    assert!(waiter.lock_with("door", Access::Exclusive, 10 * LEASE).unwrap().is_none());
    holder.resume();
    assert_eq!([holder.ask("is_current"), holder.ask("commit held v/a=1")], ["true", "true"]);
}

#[test]
fn row_62_a_stopped_holder_with_a_lease_loses_all_and_cannot_write() {
    let ways_to_watch: [fn(&Store); 4] = [
        |store| drop(store.lock_with("door", Access::Exclusive, PATIENCE).unwrap().unwrap()),
        |store| eventually("the lock is free", || store.try_lock("door").unwrap().is_some()),
        |store| eventually("the key is gone", || store.get("v/owned").unwrap().is_none()),
        |store| assert_eq!(store.watch("v/", 0).timeout(PATIENCE).take(2).count(), 2),
    ];
    for (number, watch_it_lapse) in ways_to_watch.into_iter().enumerate() {
        let (_case, (_directory, path)) = (Case(number), scratch());
        let mut holder = Puppet::open(&path, LEASED);
        holder.ask("own v/owned 1");
        let token = holder.number("lock door");
        holder.stop();
        watch_it_lapse(&Store::open(&path).unwrap());
        let onlooker = read_only(&path);
        assert_eq!((lockers(&onlooker, "door"), onlooker.get("v/owned").unwrap()), (vec![], None));

        holder.resume();
        assert_eq!([holder.ask("commit held v/a=1"), holder.ask("is_current")], ["false"; 2]);
        assert_mentions(holder.try_ask("own v/b 1").unwrap_err(), &["lease"]);
        assert!(holder.number("lock door") > token);
        assert_eq!(contents(&onlooker, "v/").unwrap(), "");
    }
}

#[test]
fn row_62_a_conditional_write_that_halts_never_lands_after_the_next_holder_has_read() {
    let prepare = |_: &Path, puppet: &mut Puppet| {
        puppet.ask_all(&[&format!("open {LEASED} manual"), "lock door"]);
    };
    // It sleeps for a lease at each, so it leaves out the steps that copy a chunk.
    let steps: Steps = |last, next| last[..4] != next[..4];
    let mut landed = [0, 0];
    each_halt(prepare, "commit held v/a=1", steps, |_, store, halted| {
        let _ours = store.lock_with("door", Access::Exclusive, PATIENCE).unwrap().unwrap();
        let seen = store.get("v/a").unwrap();
        landed[usize::from(seen.is_some())] += 1;
        assert!(halted.wake().is_none_or(|it| it.unwrap() == seen.is_some().to_string()));
        assert_eq!(store.get("v/a").unwrap(), seen);
    });
    assert!(landed[0] > 0 && landed[1] > 0);
}

#[test]
fn row_05_a_locks_lease_is_judged_across_namespaces() {
    let (_directory, path) = scratch();
    let Some(mut holder) = Puppet::isolated(&path, 400) else { return };
    let mut waiter = Puppet::isolated(&path, 1).unwrap();
    holder.ask_all(&["open store capacity=16 lease=1400", "lock door"]);
    waiter.ask("open store");
    waiter.sleep_in("lock door");
    thread::sleep(ms(1600));
    assert_eq!(holder.ask("is_current"), "true");
    holder.stop();
    waiter.answer();
}

#[test]
fn row_42_either_a_locks_renewal_fails_or_the_judgement_does() {
    for fate in FATES {
        let (mut kept, mut lost) = (0, 0);
        each_step(|path, steps| {
            let options = Store::options().size(64 << 10).lease(LEASE).manual_renewal(true);
            let store = options.open(path).unwrap();
            let lock = store.lock("door").unwrap();
            let mut judge = Puppet::open(path, "store");
            assert_eq!(judge.ask("try_lock door"), "none");
            thread::sleep(LEASE);
            let judge = Victim::of(judge, "try_lock door", steps, fate).expect("it never judges");

            let renewed = lock.renew();
            let newcomer = Store::open(path).unwrap().try_lock("door").unwrap();
            let judge = judge.wake();
            let is_held = store.commit(&Transaction::new().if_held(&lock)).unwrap().is_some();
            assert_eq!([lock.is_current(), is_held, newcomer.is_none()], [renewed; 3]);
            assert!(judge.is_none_or(|(_, answer)| answer == "none"));
            *if renewed { &mut kept } else { &mut lost } += 1;
            // From here on, it only buries.
            lost < 10
        });
        assert!(kept > 0);
    }
}

#[test]
fn a_thousand_locks_take_no_more_threads_descriptors_or_seats_than_one() {
    let (_directory, path) = scratch();
    let mut holder = Puppet::open(&path, "store lease=60000");
    let pid = holder.pid();
    let costs = || {
        let file_locks = listing(format!("/proc/{pid}/fdinfo").as_ref()).into_iter().map(|it| {
            let info = fs::read_to_string(format!("/proc/{pid}/fdinfo/{it}")).unwrap_or_default();
            info.matches("lock:").count()
        });
        let file_locks: Vec<_> = file_locks.collect();
        (threads_of(pid), file_locks.len(), file_locks.iter().sum::<usize>(), holders(&path))
    };
    holder.ask("lock first");
    let of_one = costs();
    for number in 0..1000 {
        holder.ask(&format!("lock n{number}{}", ["", " shared", " 3"][number % 3]));
    }
    holder.ask("own key 1");
    let store = Store::open(&path).unwrap();
    assert_eq!((costs(), store.all_holders().unwrap().len()), (of_one, 1001));
    holder.kill();
    assert_eq!(store.get("key").unwrap(), None);
    assert_eq!((store.all_holders().unwrap(), store.audit().unwrap().live), (vec![], 0));
}
