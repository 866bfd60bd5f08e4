//! What a person at another terminal can do to a run.

use std::fs::{self, OpenOptions};
use std::os::unix::{fs::FileExt, process::CommandExt};
use std::{thread, time::Duration};

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use nix::sys::signal::kill;
use rand::{SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use crate::support::*;

/// Worker 0 runs at once, and each other one an hour after the one before.
const ONE_AT_A_TIME: &str = "--stagger 1 --unit 1h";

#[test]
fn kills_and_stops_are_survived_and_reported() {
    let mut run = Running::start(lean_run(ONE_AT_A_TIME).args(["--procs", "4"]));
    let pids = run.listed(4);
    kill(pids[1], SIGKILL).unwrap();
    kill(pids[2], SIGTERM).unwrap();
    kill(pids[3], SIGSTOP).unwrap();
    let report = report(&run.finish(), 0);
    assert_eq!(column(&report, "outcome"), ["decided", "killed", "killed", "stopped"]);
    assert!(is_dead(pids[3]));
}

#[test]
fn one_that_decided_and_then_died_still_counts() {
    let directory = tempfile::tempdir().unwrap();
    let region = directory.path().join("region");
    let mut command = lean_run(ONE_AT_A_TIME);
    command.args(["--inputs", "10", "--region"]).arg(&region);
    let mut run = Running::start(&mut command);
    let pids = run.listed(2);
    until("worker 0 marks round 2", || fs::read(&region).unwrap()[3] == 1);
    until("worker 0 rests", || is_asleep(pids[0]));
    kill(pids[0], SIGKILL).unwrap();
    // The other's death ends the trial, so it must come second.
    until("worker 0 is reaped", || !run.children().contains(&pids[0]));
    kill(pids[1], SIGKILL).unwrap();
    let report = report(&run.finish(), 0);
    assert_eq!(column(&report, "outcome"), ["killed", "killed"]);
    assert_eq!(workers(&report)[0]["decision"], 1);
}

#[test]
fn signals_before_the_barrier_are_survived_and_reported() {
    // Holding the coordinator while it forks keeps the barrier shut.
    until("the signals come before the barrier", || {
        let run = Running::start(lean_run("--procs 400").process_group(0));
        until("two workers exist", || run.children().len() >= 2 || is_dead(run.pid()));
        kill(run.pid(), SIGSTOP).unwrap();
        until("the coordinator stops", || is_stopped(run.pid()) || is_dead(run.pid()));
        let early = run.children();
        if !(2..400).contains(&early.len()) || early.iter().any(|&pid| is_dead(pid)) {
            return false;
        }
        kill(early[0], SIGKILL).unwrap();
        stop(early[early.len() - 1]);
        kill(run.pid(), SIGCONT).unwrap();

        let report = report(&run.finish(), 0);
        for outcome in ["killed", "stopped"] {
            let [worker] = with_outcome(&report, outcome)[..] else { panic!("{report}") };
            assert_eq!(worker["ops"], 0);
        }
        true
    });
}

#[test]
fn a_worker_stays_stopped_across_trials_and_keeps_its_registers() {
    let directory = tempfile::tempdir().unwrap();
    let region = directory.path().join("region");
    let mut command =
        lean_run("--procs 2 --stagger 1 --unit 1h --trials 20 --max-rounds 4 --region");
    let mut run = Running::start(command.arg(&region));
    let pids = run.listed(2);
    kill(pids[1], SIGSTOP).unwrap();
    let report = report(&run.finish(), 0);
    assert_eq!(report["trials"], 20);
    assert_eq!(column(&report, "outcome"), ["decided", "stopped"]);
    assert_eq!(workers(&report)[1]["pid"], pids[1].as_raw());
    assert_eq!(fs::read(&region).unwrap(), [[1, 0, 1, 0, 0, 0, 0, 0, 0]; 2].concat());
}

#[test]
fn a_trial_waits_while_all_are_stopped() {
    let mut run = Running::start(&mut lean_run("--procs 1 --delay 1 --unit 1h --timeout 2s"));
    kill(run.listed(1)[0], SIGSTOP).unwrap();
    assert_eq!(column(&report(&run.finish(), 3), "outcome"), ["stopped"]);

    let mut run = Running::start(&mut lean_run("--procs 2 --delay 300"));
    let pids = run.listed(2);
    pids.iter().for_each(|&pid| stop(pid));
    kill(pids[0], SIGCONT).unwrap();
    assert_eq!(column(&report(&run.finish(), 0), "outcome"), ["decided", "stopped"]);
}

#[test]
fn a_storm_of_signals_breaks_nothing() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for flags in [
        "--inputs random --trials 3000",
        "--inputs random --trials 150 --noise exp --unit 100us --kill 1 --stop 2 --restart",
        "--inputs random --trials 150 --noise exp --unit 100us --backup walk --max-rounds 1 --restart",
        "--agree id --trials 100 --noise exp --unit 100us --max-rounds 2",
    ] {
        let (mut kills, mut stops) = (0, 0);
        until("the storm has hit", || {
            let mut run = Running::start(lean_run(flags).args(["--procs", "8"]));
            while !run.has_ended() {
                let signal = [SIGKILL, SIGSTOP, SIGSTOP, SIGCONT, SIGCONT, SIGCONT, SIGCONT];
                if let Some(&worker) = run.children().choose(&mut random) {
                    // It may have died meanwhile.
                    let _ = kill(worker, *signal.choose(&mut random).unwrap());
                }
                thread::sleep(Duration::from_micros(300));
            }
            let report = report(&run.finish(), 0);
            kills += number(&report["kills"]);
            stops += number(&report["stops"]);
            kills >= 20 && stops >= 20
        });
    }
}

/// Keeps writing `marks` over the start of the region until the run ends.
fn overwritten(flags: &str, marks: &[u8]) -> std::process::Output {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("region");
    let mut command = lean_run("--procs 8 --noise exp --trials 1000000 --seed 5");
    let mut run = Running::start(command.args(flags.split(' ')).arg("--region").arg(&path));
    run.listed(8);
    let region = OpenOptions::new().write(true).open(&path).unwrap();
    until("the run ends", || {
        region.write_all_at(marks, 0).unwrap();
        run.has_ended()
    });
    run.finish()
}

#[test]
fn erasing_the_marks_breaks_agreement() {
    // A run ends at its first violation, and that may be of the spread alone.
    until("workers disagree", || {
        report(&overwritten("--inputs half", &[0; 128]), 1)["agreement"] == false
    });
}

#[test]
fn forging_marks_breaks_validity_and_prints_a_replay() {
    until("workers decide what nobody offered", || {
        let output = overwritten("--inputs zeros", &[0, 1].repeat(64));
        let report = report(&output, 1);
        let replay = format!(
            "replay: lean-run --procs 8 --inputs zeros --noise exp --seed 5 --trials {}\n",
            report["trials"]
        );
        assert!(text(&output.stderr).ends_with(&replay), "{}", text(&output.stderr));
        report["validity"] == false
    });
}

#[test]
fn cutting_the_region_short_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("region");
    let mut run =
        Running::start(lean_run("--procs 2 --delay 1 --trials 1000000 --region").arg(&path));
    run.listed(2);
    let region = OpenOptions::new().write(true).open(&path).unwrap();
    until("the run ends", || {
        region.set_len(0).unwrap();
        run.has_ended()
    });
    let output = run.finish();
    assert_eq!(output.status.code(), Some(2));
    assert!(text(&output.stderr).contains("cut short"), "{}", text(&output.stderr));
}
