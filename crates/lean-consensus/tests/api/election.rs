use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant, SystemTime};
use std::{process, thread};

use lean_consensus::{Election, ErrorKind, Status};

use crate::*;

#[test]
fn terms_start_from_the_clock_and_any_number_fit() {
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64;
    let (_directory, path) = scratch();
    let before = now();
    let election = Election::options().seats(1).name("blue").open(path).unwrap();
    let first = election.campaign().unwrap().term().get();
    assert!((before..=now()).contains(&first));
    for term in first + 1..first + 100 {
        assert_eq!(election.leader().unwrap(), None);
        let leader = election.try_campaign().unwrap().unwrap();
        let seen = election.leader().unwrap().unwrap();
        assert_eq!((leader.term().get(), seen.term), (term, leader.term()));
        assert_eq!((seen.name, seen.pid), ("blue".into(), process::id()));
    }
}

#[test]
fn a_campaign_gives_up_on_time_and_leaves_its_seat() {
    // With one seat, the wait is for a seat.
    for seats in [1, 2] {
        let (_directory, path) = scratch();
        let election = Election::options().seats(seats).open(&path).unwrap();
        let leader = election.campaign().unwrap();
        let start = Instant::now();
        assert!(election.campaign_timeout(A_WHILE).unwrap().is_none());
        assert!(start.elapsed() >= A_WHILE && leader.is_current() && !leader.wait_lost(A_WHILE));
        assert_eq!(Status::open(&path).unwrap().holders.len(), 1);

        let term = leader.term();
        let next = woken_by(|| leader.resign(), || election.campaign_timeout(PATIENCE));
        assert!(next.unwrap().unwrap().term() > term);
    }
}

#[test]
fn a_guard_outlives_its_thread_and_its_handle() {
    let (_directory, path) = scratch();
    let election = Election::open(&path).unwrap();
    let rival = Election::options().early_takeover(true).open(&path).unwrap();
    let leader = thread::spawn(move || election.campaign().unwrap()).join().unwrap();
    assert!(rival.campaign_timeout(A_WHILE).unwrap().is_none() && leader.is_current());
    thread::spawn(move || leader.resign()).join().unwrap();
    assert!(rival.try_campaign().unwrap().is_some());
}

#[test]
fn threads_on_one_handle_lead_one_at_a_time() {
    for seats in [2, 8] {
        let (_directory, path) = scratch();
        let election = Election::options().seats(seats).open(path).unwrap();
        let latest = AtomicU64::new(0);
        together(5, |_| {
            jostle();
            for _ in 0..40 {
                let leader = election.campaign().unwrap();
                let term = leader.term().get();
                assert!(latest.swap(term, SeqCst) < term);
                assert!(!leader.wait_lost(Duration::from_micros(50)));
                assert_eq!(latest.load(SeqCst), term);
            }
        });
    }
}

#[test]
fn an_onlooker_sees_each_change() {
    for read_only in [false, true] {
        let (_directory, path) = scratch();
        let election = Election::open(&path).unwrap();
        let onlooker = Election::options().read_only(read_only).open(&path).unwrap();
        let wait = |seen, timeout| onlooker.wait_change(seen, timeout).unwrap().map(|it| it.term);
        assert_eq!(wait(None, A_WHILE), None);

        let mut leader = None;
        let term = woken_by(|| leader = election.campaign().ok(), || wait(None, PATIENCE));
        assert_eq!(term, Some(leader.as_ref().unwrap().term()));
        assert_eq!([wait(term, A_WHILE), wait(None, Duration::MAX)], [term, term]);
        assert_eq!(woken_by(|| drop(leader), || wait(term, PATIENCE)), None);
        assert_eq!(wait(term, Duration::MAX), None);
    }
}

const LEASE: Duration = Duration::from_millis(1400);

#[test]
fn a_lease_is_renewed_while_the_program_does_nothing() {
    let (_directory, path) = scratch();
    let election = Election::options().lease(LEASE).open(path).unwrap();
    let leader = election.campaign().unwrap();
    assert!(election.campaign_timeout(2 * LEASE).unwrap().is_none());
    assert!(leader.is_current());
}

#[test]
fn a_manual_lease_lasts_as_long_as_it_is_renewed() {
    let (_directory, path) = scratch();
    let manual = Election::options().lease(LEASE).manual_renewal(true).open(&path).unwrap();
    let (leader, rival) = (manual.campaign().unwrap(), Election::open(&path).unwrap());
    for _ in 0..16 {
        assert!(leader.renew() && rival.campaign_timeout(LEASE / 10).unwrap().is_none());
    }

    let hung_since = Instant::now();
    assert!(leader.renew());
    let mut successor = None;
    let replace = || successor = rival.campaign_timeout(PATIENCE).unwrap();
    assert!(woken_by(replace, || leader.wait_lost(PATIENCE)));
    assert!(hung_since.elapsed() >= LEASE);
    assert!(!leader.renew() && !leader.is_current());
    drop(leader);
    assert!(successor.unwrap().is_current());
}

#[test]
fn short_tries_add_up_to_a_lease() {
    let (_directory, path) = scratch();
    let manual = Election::options().lease(A_WHILE).manual_renewal(true).open(&path).unwrap();
    let (hung, rival) = (manual.campaign().unwrap(), Election::open(&path).unwrap());
    assert!(rival.try_campaign().unwrap().is_none());
    assert!(!hung.wait_lost(A_WHILE));
    assert!(rival.try_campaign().unwrap().is_some());
}

#[test]
fn a_lost_term_stays_lost_when_the_file_comes_back() {
    let (_directory, path) = scratch();
    let election = Election::open(&path).unwrap();
    let leader = election.campaign().unwrap();
    std::fs::rename(&path, path.with_extension("away")).unwrap();
    assert!(!leader.is_current());
    assert_fails!(election.campaign(), ErrorKind::Replaced);
    std::fs::rename(path.with_extension("away"), &path).unwrap();
    assert!(!leader.is_current());
}
