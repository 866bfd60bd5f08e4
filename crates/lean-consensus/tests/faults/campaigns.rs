//! A candidate or a leader halts at each step in turn, and others go on.

use std::{path::Path, time::Instant};

use lean_consensus::Election;

use crate::elections::{WOKEN, candidate, leader};
use crate::harness::steps::{Case, Fate, Victim, cases, each_step, promptly_at_each_step};
use crate::harness::*;

const STRICT: &str = "election seats=4";

/// A process in an election whose leader has been killed.
fn bereaved(path: &Path) -> Puppet {
    if !path.exists() {
        leader(path, STRICT);
    }
    Puppet::open(path, STRICT)
}

#[test]
fn a_candidate_halts_at_any_step_of_its_campaign() {
    let (mut passed, mut elected) = (0, 0);
    for (rival, fate) in cases("campaign 0", bereaved) {
        let _case = Case((rival, fate));
        each_step(|path, steps| {
            let halt = |steps, fate| Victim::of(bereaved(path), "campaign 0", steps, fate);
            let rival = rival.and_then(|(steps, fate)| halt(steps, fate));
            let Some(victim) = halt(steps, fate) else { return false };
            let halted: Vec<_> = [victim].into_iter().chain(rival).collect();

            // Only a leader may be in the way, though it may have been stopped before it knew.
            let election = Election::open(path).unwrap();
            let mut ours = election.try_campaign().unwrap();
            if ours.is_some() {
                passed += 1;
                for _ in 0..steps % 4 {
                    drop(ours);
                    ours = Some(election.try_campaign().unwrap().expect("nobody leads"));
                }
            } else {
                elected += 1;
            }
            let incumbent = election.leader().unwrap().expect("a follower is in the way");
            assert!(ours.is_some() || halted.iter().any(|it| it.pid() == Some(incumbent.pid)));

            let woken: Vec<_> = halted.into_iter().filter_map(Victim::wake).collect();
            for (puppet, answer) in &woken {
                let leads = puppet.pid() == incumbent.pid;
                assert_eq!(*answer, if leads { incumbent.term.to_string() } else { "none".into() });
            }
            assert_eq!(election.leader().unwrap().as_ref(), Some(&incumbent));
            drop((woken, ours));
            assert!(election.try_campaign().unwrap().unwrap().term() > incumbent.term);
            true
        });
    }
    assert!(passed > 0 && elected > 0);
}

#[test]
fn row_24_a_candidate_with_a_lease_is_stopped_at_any_step() {
    let mut replaced = 0;
    each_step(|path, steps| {
        let puppet = Puppet::open(path, "election seats=4 lease=10");
        let Some(victim) = Victim::of(puppet, "campaign 0", steps, Fate::Stopped) else {
            return false;
        };
        let ours = Election::open(path).unwrap().campaign_timeout(PATIENCE).unwrap().unwrap();
        let (mut victim, answer) = victim.wake().unwrap();
        if let Ok(term) = answer.parse::<u64>() {
            assert!(term < ours.term().get());
            assert_eq!(victim.ask("is_current"), "false");
            replaced += 1;
        }
        assert!(ours.is_current());
        true
    });
    assert!(replaced > 0);
}

#[test]
fn a_leader_is_killed_at_any_step_of_resigning() {
    promptly_at_each_step(WOKEN, |path, steps| {
        let (leader, term) = leader(path, STRICT);
        let mut successor = candidate(path, STRICT);
        Victim::of(leader, "resign", steps, Fate::Killed)?;
        let start = Instant::now();
        assert_eq!(successor.answer(), (term + 1).to_string());
        Some(start.elapsed())
    });
}

#[test]
fn a_leader_is_stopped_at_any_step_of_resigning() {
    let mut in_office = 0;
    each_step(|path, steps| {
        let (leader, term) = leader(path, STRICT);
        let mut successor = candidate(path, STRICT);
        let Some(leader) = Victim::of(leader, "resign", steps, Fate::Stopped) else { return false };
        let election = Election::open(path).unwrap();
        if election.leader().unwrap().is_some_and(|it| it.term.get() == term) {
            in_office += 1;
            leader.wake();
            assert_eq!(successor.answer(), (term + 1).to_string());
        } else {
            assert_eq!(successor.answer(), (term + 1).to_string());
            leader.wake();
        }
        assert_eq!(election.leader().unwrap().unwrap().pid, successor.pid());
        true
    });
    assert_eq!(in_office, 1, "the first step ends the term");
}

/// The leader dies, and the candidate that has waited longest halts as it acts on the news.
/// The second sits `between` seats further on.
fn first_in_line_halts(between: usize, fate: Fate) {
    let _case = Case((between, fate));
    let options = "election seats=8";
    promptly_at_each_step(WOKEN, |path, steps| {
        let sleeper = |steps| {
            let mut candidate = Puppet::open(path, options);
            candidate.set_trap(steps);
            candidate.sleep_in("campaign");
            candidate
        };
        let (mut leader, term) = leader(path, options);
        let mut first = sleeper(steps);
        // They get as far as taking a seat.
        let halt = |_| Victim::of(Puppet::open(path, options), "campaign", 8, Fate::Stopped);
        let _between: Vec<_> = (0..between).map(halt).collect();
        // It is held as soon as it wakes, so that the first gets to make its steps.
        let mut second = sleeper(0);
        assert_eq!(holders(path)[2 + between], second.pid());

        leader.kill();
        let start = Instant::now();
        second.trapped().unwrap();
        let woken_after = start.elapsed();
        first.trapped().ok()?;
        if fate == Fate::Killed {
            first.kill();
        }
        let election = Election::open(path).unwrap();
        let start = Instant::now();
        second.resume();
        eventually("there is a successor", || election.leader().unwrap().is_some());
        let time = woken_after.max(start.elapsed());
        if election.leader().unwrap().unwrap().pid == second.pid() {
            assert!(second.answer().parse::<u64>().unwrap() > term);
        }
        Some(time)
    });
}

#[test]
fn row_25_a_candidate_halts_at_any_step_of_a_failover() {
    first_in_line_halts(0, Fate::Killed);
    // Seats four apart start out in the same lane.
    first_in_line_halts(3, Fate::Stopped);
}
