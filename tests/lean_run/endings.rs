//! However the coordinator ends, it leaves no worker and no temporary file.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::{fs, io};

use nix::sys::signal::Signal::{SIGCHLD, SIGHUP, SIGINT, SIGKILL, SIGTERM};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use serde_json::Value;

use crate::support::*;

/// Starts lean-run with this disposition, whatever the tests were started with.
fn with_disposition(flags: &str, which: Signal, handler: SigHandler) -> std::process::Command {
    let mut command = lean_run(flags);
    // SAFETY: `signal` may be called after a fork, and neither disposition runs any code.
    unsafe { command.pre_exec(move || Ok(signal(which, handler).map(drop)?)) };
    command
}

#[test]
fn no_worker_outlives_the_coordinator_stopped_or_not() {
    const FLAGS: &str = "--procs 8 --delay 1 --unit 1h";
    for ending in [SIGINT, SIGTERM, SIGHUP, SIGKILL] {
        let directory = tempfile::tempdir().unwrap();
        let mut command = match ending {
            SIGKILL => lean_run(FLAGS),
            _ => with_disposition(FLAGS, ending, SigHandler::SigDfl),
        };
        let mut run = Running::start(command.env("TMPDIR", directory.path()));
        let pids = run.listed(8);
        pids[..3].iter().for_each(|&pid| stop(pid));
        kill(run.pid(), ending).unwrap();

        until("every worker is dead", || pids.iter().all(|&pid| is_dead(pid)));
        assert_eq!(run.finish().status.signal(), Some(ending as i32));
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);
    }
}

#[test]
fn nor_does_one_that_was_still_starting() {
    for _ in 0..10 {
        let mut command = lean_run("--procs 4096 --delay 1 --unit 1h");
        // A session of its own, as from a terminal: whoever adopts the orphans is outside it.
        // SAFETY: `setsid` is a bare system call.
        unsafe { command.pre_exec(|| Ok(nix::unistd::setsid().map(drop)?)) };
        let run = Running::start(&mut command);
        let mut pids = Vec::new();
        until("a worker exists", || {
            pids = run.children();
            !pids.is_empty()
        });
        let newest = pids[pids.len() - 1];
        stop(newest);
        // Nothing can tie it to a coordinator that dies before its next call after the fork.
        until("it has its own group", || nix::unistd::getpgid(Some(newest)) == Ok(newest));
        kill(run.pid(), SIGKILL).unwrap();
        until("every worker is dead", || pids.iter().all(|&pid| is_dead(pid)));
        run.finish();
    }
}

#[test]
fn an_interrupted_run_leaves_a_whole_trace() {
    let trace = tempfile::NamedTempFile::new().unwrap();
    let flags = "--procs 4 --noise exp --unit 50us --trials 1000000 --trace";
    let run = Running::start(with_disposition(flags, SIGINT, SigHandler::SigDfl).arg(trace.path()));
    until("the trace grows", || trace.as_file().metadata().unwrap().len() > 0);
    kill(run.pid(), SIGINT).unwrap();
    run.finish();
    let trace: Value = serde_json::from_slice(&fs::read(trace.path()).unwrap()).unwrap();
    assert!(trace["traceEvents"].as_array().unwrap().len() > 10);
}

#[test]
fn closed_pipes_are_no_error() {
    for flags in ["--procs 8 -v", "--procs 8 --json", "--completions bash", "--help"] {
        let (_, closed) = io::pipe().unwrap();
        let status = lean_run(flags).stdout(closed.try_clone().unwrap()).stderr(closed).status();
        assert_eq!(status.unwrap().code(), Some(0), "{flags}");
    }
}

#[test]
fn a_run_under_nohup_ignores_a_hangup() {
    let flags = "--procs 2 --stagger 1 --unit 1h";
    let mut run = Running::start(&mut with_disposition(flags, SIGHUP, SigHandler::SigIgn));
    let pids = run.listed(2);
    kill(run.pid(), SIGHUP).unwrap();
    kill(pids[1], SIGKILL).unwrap();
    report(&run.finish(), 0);
}

#[test]
fn deaths_are_seen_even_if_sigchld_was_ignored() {
    let mut command = with_disposition("--procs 4 --kill 2 --json", SIGCHLD, SigHandler::SigIgn);
    assert_eq!(report(&command.output().unwrap(), 0)["kills"], 2);
}
