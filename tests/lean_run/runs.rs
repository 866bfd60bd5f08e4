//! Runs without faults.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use nix::sys::resource::Resource::RLIMIT_NOFILE;

use crate::support::*;

#[test]
fn sixty_four_processes_agree() {
    let report = holds("--procs 64");
    assert_eq!(with_outcome(&report, "decided").len(), 64);
    assert_eq!(column(&report, "pid").iter().collect::<HashSet<_>>().len(), 64);
    assert_eq!(column(&report, "decision").iter().collect::<HashSet<_>>().len(), 1);
    assert_eq!(column(&report, "input").iter().map(number).sum::<u64>(), 32);
}

#[test]
fn the_most_workers_run_under_a_low_descriptor_limit() {
    let output = limited(&mut lean_run("--procs 4096 --json"), RLIMIT_NOFILE, 16).output();
    assert_eq!(with_outcome(&report(&output.unwrap(), 0), "decided").len(), 4096);
}

#[test]
fn equal_inputs_decide_in_eight_operations() {
    for (inputs, bit) in [("zeros", 0), ("ones", 1), ("1", 1), ("000", 0)] {
        let report = holds(&format!("--inputs {inputs} --noise exp --unit 20us --trials 5"));
        assert_eq!(report["contested_trials"], 0);
        for worker in workers(&report) {
            let seen = ["input", "decision", "round", "ops"].map(|field| number(&worker[field]));
            assert_eq!(seen, [bit, bit, 2, 8]);
        }
    }
}

#[test]
fn given_inputs_go_to_the_workers_in_order() {
    assert_eq!(column(&holds("--inputs 0110"), "input"), [0, 1, 1, 0]);
}

#[test]
fn workers_are_reused_from_trial_to_trial() {
    let mut run = Running::start(&mut lean_run("--procs 8 --trials 500"));
    let listed: Vec<_> = run.listed(8).iter().map(|pid| pid.as_raw()).collect();
    let report = report(&run.finish(), 0);
    assert_eq!(report["trials"], 500);
    assert_eq!(column(&report, "pid"), listed);
}

#[test]
fn every_law_makes_contests_and_holds() {
    let laws = ["normal:1:0.5", "two-point", "shifted-exp", "geometric", "uniform", "exp"];
    let laws = laws.map(|law| format!("--noise {law} --unit 200us"));
    let others =
        ["--noise heavy-tail --unit 10us", "--write-noise exp", "--delay 1 --max-rounds 4"];
    for flags in laws.iter().map(String::as_str).chain(others) {
        until(&format!("{flags} makes a contest"), || {
            number(&holds(&format!("--procs 8 --trials 3 {flags}"))["contested_trials"]) > 0
        });
    }
}

#[test]
fn each_kind_of_pause_is_slept() {
    // A lone worker does six reads and two writes. Of two, the second starts one stagger late.
    for flags in [
        "--procs 1 --read-noise uniform:10:10",
        "--procs 1 --write-noise uniform:30:30",
        "--procs 1 --delay 7.5",
        "--procs 2 --stagger 60",
    ] {
        let started = Instant::now();
        holds(flags);
        assert!(started.elapsed() >= Duration::from_millis(60), "{flags}");
    }
}

#[test]
fn a_trial_that_takes_too_long_times_out() {
    let report = ends_with(3, "--procs 4 --trials 9 --delay 1 --unit 1h --timeout 20ms");
    assert_eq!((&report["termination"], &report["agreement"]), (&false.into(), &true.into()));
    assert_eq!(report["trials"], 1);
    assert_eq!(with_outcome(&report, "timeout").len(), 4);
}

#[test]
fn pauses_longer_than_any_clock_are_only_a_timeout() {
    ends_with(3, "--procs 64 --noise heavy-tail:30 --unit 1000years --timeout 20ms");
}

#[test]
fn workers_agree_on_a_participants_id() {
    let report = holds("--procs 13 --agree id --noise exp --unit 100us --trials 40");
    assert_eq!(column(&report, "input"), column(&report, "id"));
    assert!(number(&workers(&report)[0]["decision"]) < 13);
    assert_eq!(column(&holds("--procs 1 --agree id"), "decision"), [0]);
}

#[test]
fn the_walk_takes_its_most_processes() {
    let report = holds("--procs 256 --backup walk --max-rounds 1");
    assert_eq!(report["backup_trials"], 1);
    assert!(column(&report, "ops").iter().all(|ops| number(ops) > 256));
}
