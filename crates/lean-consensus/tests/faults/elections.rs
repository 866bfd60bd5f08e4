//! Leaders and candidates that die, freeze, or lose their clock or their file.

use std::time::{Duration, Instant, SystemTime};
use std::{fs, path::Path, thread};

use lean_consensus::Election;

use crate::harness::*;

/// A sleeper that nobody wakes looks again after 250 ms. One that is this quick was woken.
pub const WOKEN: Duration = ms(100);

/// A process that leads, and its term.
pub fn leader(path: &Path, options: &str) -> (Puppet, u64) {
    let mut leader = Puppet::open(path, options);
    let term = leader.number("campaign");
    (leader, term)
}

/// A process that sleeps in its campaign.
pub fn candidate(path: &Path, options: &str) -> Puppet {
    let mut candidate = Puppet::open(path, options);
    candidate.sleep_in("campaign");
    candidate
}

#[test]
fn row_23_a_dead_leaders_pid_is_reused() {
    let (_directory, path) = scratch();
    // Each fork takes over the commands until it ends.
    let Some(mut namespace) = Puppet::isolated(&path, 0) else { return };
    let pid = namespace.ask("fork");
    namespace.ask("open election");
    let term = namespace.number("campaign");
    assert_eq!(namespace.ask("die"), "child ended with status 9");

    namespace.ask(&format!("reuse_pid {pid}"));
    assert_eq!(namespace.ask("fork"), pid);
    namespace.ask("fork");
    namespace.ask("open election");
    assert_eq!(namespace.number("campaign 0"), term + 1);
}

#[test]
fn row_24_a_stopped_leader_without_a_lease_keeps_its_term() {
    let (_directory, path) = scratch();
    let (mut leader, term) = leader(&path, "election");
    leader.stop();
    // The lease that counts is the leader's, not the candidate's.
    let mut eager = Puppet::open(&path, "election lease=10 early");
    assert_eq!(eager.ask("campaign 600"), "none");
    leader.resume();
    assert_eq!(leader.ask("is_current"), "true");
    leader.ask("resign");
    assert_eq!(eager.number("campaign 0"), term + 1);
}

#[test]
fn row_24_a_stopped_leader_with_a_lease_is_replaced_and_knows() {
    let (_directory, path) = scratch();
    let (mut leader, term) = leader(&path, "election lease=50");
    leader.sleep_in("wait_lost");
    leader.stop();
    let mut successor = Puppet::open(&path, "election");
    let start = Instant::now();
    assert_eq!(successor.number("campaign"), term + 1);
    assert!(start.elapsed() >= ms(50));

    leader.resume();
    assert_eq!([leader.answer(), leader.ask("is_current")], ["true", "false"]);
    leader.ask("resign");
    assert_eq!(successor.ask("is_current"), "true");
    assert_eq!(leader.ask("campaign 0"), "none");
}

#[test]
fn row_25_waiting_candidates_are_stopped_or_killed() {
    let endings: [(_, _, fn(&mut Puppet)); 3] = [
        ("election", WOKEN, |leader| leader.kill()),
        ("election", WOKEN, |leader| leader.send("resign")),
        ("election lease=300", ms(350) + WOKEN, |leader| leader.stop()),
    ];
    for (options, limit, end) in endings {
        promptly(limit, || {
            let (_directory, path) = scratch();
            let (mut leader, term) = leader(&path, options);
            // They take the first place in every line.
            let mut halted = Vec::new();
            for _ in 0..8 {
                halted.push(candidate(&path, "election"));
                halted.last().unwrap().stop();
            }
            halted.iter_mut().step_by(2).for_each(Puppet::kill);
            let mut last = candidate(&path, "election");
            let election = Election::open(&path).unwrap();
            if election.leader().unwrap().is_none_or(|it| it.term.get() != term) {
                // The machine held the leader up for a whole lease.
                return Duration::MAX;
            }

            end(&mut leader);
            let start = Instant::now();
            assert_eq!(last.answer(), (term + 1).to_string());
            start.elapsed()
        });
    }
}

#[test]
fn row_26_the_wall_clock_jumps() {
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    for (signal, hours) in [(libc::SIGUSR1, 1), (libc::SIGUSR2, -1)] {
        let is_off = |seconds: u64| (seconds as i64 - now() - hours * 3600).abs() < 600;
        let (_directory, path) = scratch();
        let (mut leader, term) = leader(&path, "election lease=1400");
        let mut candidate = Puppet::open(&path, "election");
        let start = Instant::now();
        candidate.sleep_in("campaign 1600");
        leader.signal(signal);
        candidate.signal(signal);

        // The lease and the timeout last neither shorter nor longer.
        assert_eq!(candidate.answer(), "none");
        assert!(start.elapsed() >= ms(1600));
        assert!(is_off(leader.number("clock")) && is_off(candidate.number("clock")));
        assert_eq!(leader.ask("is_current"), "true");
        leader.stop();
        assert_eq!(candidate.number("campaign"), term + 1);

        // The library does see the false clock: a new file's terms start from it.
        fs::remove_file(&path).unwrap();
        candidate.ask("open election");
        assert!(is_off(candidate.number("campaign") / 1_000_000));
    }
}

#[test]
fn row_28_the_file_is_deleted_and_made_again() {
    let (_directory, path) = scratch();
    let mut old = Puppet::open(&path, "election");
    (0..200).for_each(|_| _ = old.put("earlier"));
    let old_term = old.number("campaign");
    old.sleep_in("wait_lost");

    fs::remove_file(&path).unwrap();
    let (_new, new_term) = leader(&path, "election");
    assert!(old_term < new_term && new_term < 1 << 53);
    assert_eq!([old.answer(), old.ask("is_current")], ["true", "false"]);
    old.ask("resign");
    assert_mentions(old.try_ask("campaign").unwrap_err(), &["replaced", "open it again"]);
}

#[test]
fn row_46_one_early_candidate_does_not_wait_for_any_dead_leaders_locks() {
    let (_directory, path) = scratch();
    let (mut leader, term) = leader(&path, "election");
    // This child keeps the locks after the leader's death, as a slow teardown would.
    leader.ask("clone");
    let mut strict = candidate(&path, "election");
    leader.kill();
    let election = Election::open(&path).unwrap();
    assert_eq!(election.leader().unwrap(), None);
    assert!(election.campaign_timeout(ms(50)).unwrap().is_none());

    let early = Election::options().early_takeover(true).open(&path).unwrap();
    assert_eq!(early.try_campaign().unwrap().unwrap().term().get(), term + 1);
    assert_eq!(strict.answer(), (term + 2).to_string());
}

#[test]
fn row_16_a_candidate_waits_for_a_dead_leaders_locks() {
    let (_directory, path) = scratch();
    let (mut leader, _) = leader(&path, "election");
    leader.ask("clone");
    let mut strict = candidate(&path, "election");
    leader.kill();
    fs::remove_file(&path).unwrap();
    assert_mentions(strict.try_answer().unwrap_err(), &["deleted or replaced"]);
}

#[test]
fn onlookers_and_early_candidates_are_woken_by_the_leaders_death() {
    promptly(WOKEN, || {
        let (_directory, path) = scratch();
        let (mut leader, term) = leader(&path, "election");
        let mut onlookers = [(); 3].map(|()| Puppet::open(&path, "election read_only"));
        onlookers.iter_mut().for_each(|onlooker| onlooker.sleep_in("wait_in_vain"));
        let mut early = candidate(&path, "election early");
        leader.kill();
        let start = Instant::now();
        assert_eq!(early.answer(), (term + 1).to_string());
        onlookers.iter_mut().for_each(|onlooker| _ = onlooker.answer());
        start.elapsed()
    });
}

#[test]
fn sixty_four_candidates_sleep_and_leave_a_healthy_leader_alone() {
    // With a longer lease, all could watch it and wake no more often than they do anyway. So a
    // leader that a stall of the machine has deposed gets another try.
    let kept_its_term = || {
        let (_directory, path) = scratch();
        let (mut leader, term) = leader(&path, "election lease=600");
        let crowd: Vec<_> = (0..64).map(|_| candidate(&path, "election early")).collect();
        let naps = || crowd.iter().map(Puppet::naps).sum::<u64>();
        let (start, before) = (Instant::now(), naps());
        thread::sleep(ms(1500));
        let naps_each_second = (naps() - before) as f64 / 64.0 / start.elapsed().as_secs_f64();
        if leader.ask("is_current") != "true" {
            return false;
        }
        assert!(naps_each_second < 8.0, "each candidate woke {naps_each_second} times a second");

        leader.stop();
        let election = Election::open(&path).unwrap();
        eventually("it is replaced", || election.leader().unwrap().unwrap().term.get() == term + 1);
        true
    };
    assert!((0..3).any(|_| kept_its_term()));
}
