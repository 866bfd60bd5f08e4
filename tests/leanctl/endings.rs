//! What a command's leftovers get, and what leanctl makes of a command that was cut short.

use std::fs;

use nix::libc;
use nix::sys::signal::Signal::*;

use crate::harness::{Scratch, is_dead, skip, state, stop, until};

/// Reports each TERM, and ends when `go` appears.
const DAEMON: &str = "#!/bin/bash
trap 'echo TERM' TERM; echo $$
until [ -e go ]; do sleep 0.01 & wait; done 2>&-; echo done";

#[test]
fn row_47_output_that_is_still_on_its_way_is_kept() {
    let dir = Scratch::new();
    let script = "exec > >(sleep 0.1; tee out); echo result";
    dir.shell(&format!("leanctl elect e --grace 1m -- bash -c '{script}' >/dev/null; cat out"))
        .stdout("result\n")
        .stderr("");
}

#[test]
fn row_47_leftovers_get_time_then_term_then_kill_and_are_reported() {
    let dir = Scratch::new();
    dir.script("daemon", DAEMON);
    let mut leader = dir.elect("--grace 1.5s", "./daemon & read _; exit 5");
    let daemon = leader.pid_line();
    leader.send("\n");
    assert_eq!((leader.code(), leader.rest()), (5, vec!["TERM".into()]));
    assert!(is_dead(daemon));
    leader.says(&format!("sent TERM to daemon ({daemon})"));
    leader.says(&format!("sent KILL to daemon ({daemon})"));
}

#[test]
fn row_47_leftovers_keep_the_term_until_leanctl_is_told_to_end() {
    let dir = Scratch::new();
    let mut leader = dir.elect("--grace 1m", "timeout 600 sleep 600 & echo $$");
    let command = leader.pid_line();
    until("the command has exited", || is_dead(command));
    dir.run("elect e -w 50ms -- true").code(75);
    leader.signal(SIGTERM);
    assert_eq!(leader.code(), 0);
}

#[test]
fn row_49_a_daemon_that_outlives_its_wrapper_gets_one_term() {
    for wrapper in ["./daemon & wait", "bash -c 'set -m; ./daemon & wait'"] {
        for loses_term in [false, true] {
            let dir = Scratch::new();
            dir.script("daemon", DAEMON);
            let mut leader = dir.elect("--grace 1m", &format!("echo $$; {wrapper}"));
            let (command, _daemon) = (leader.pid_line(), leader.pid_line());
            leader.signal(SIGTERM);
            assert_eq!(leader.line(), "TERM");
            until("the wrapper is gone", || state(command).is_none());
            if loses_term {
                fs::remove_file(dir.path("e")).unwrap();
            }
            dir.run("elect other -- sleep 0.2").success();
            fs::write(dir.path("go"), "").unwrap();
            assert_eq!((leader.code(), leader.rest()), (143, vec!["done".into()]));
        }
    }
}

#[test]
fn row_49_a_wrapper_that_exits_late_brings_no_second_term() {
    let dir = Scratch::new();
    dir.script("daemon", DAEMON);
    let mut leader = dir.elect("--grace 1m", "./daemon & trap '' TERM; echo $$ >pid; read _");
    leader.line();
    until("the wrapper is ready", || dir.path("pid").exists());
    leader.signal(SIGTERM);
    assert_eq!(leader.line(), "TERM");
    leader.send("\n");
    dir.run("elect other -- sleep 0.2").success();
    fs::write(dir.path("go"), "").unwrap();
    assert_eq!((leader.code(), leader.rest()), (0, vec!["done".into()]));
}

#[test]
fn row_50_a_job_that_was_cut_short_does_not_succeed() {
    for (status, expected) in [(0, 76), (3, 3)] {
        let script = format!("trap 'exit {status}' TERM; sleep 600 & echo; wait");
        let dir = Scratch::new();
        let mut leader = dir.elect("", &script);
        leader.line();
        fs::remove_file(dir.path("e")).unwrap();
        assert_eq!(leader.code(), expected);
        leader.says("ended the command: the file was deleted or replaced");

        let mut leader = dir.elect("--lease 500ms", &script);
        leader.line();
        stop(leader.pid());
        dir.run("elect e -- true").success();
        leader.signal(SIGCONT);
        assert_eq!(leader.code(), expected);
        leader.says("ended the command: the lease ran out");
    }
}

#[test]
fn row_50_a_job_that_had_finished_or_was_asked_to_end_succeeds() {
    let dir = Scratch::new();
    let mut leader = dir.elect("", "trap 'exit 0' TERM; sleep 600 & echo; wait");
    leader.line();
    leader.signal(SIGTERM);
    assert_eq!(leader.code(), 0);

    let mut leader = dir.elect("--lease 200ms", "echo $$; read _");
    let command = leader.pid_line();
    stop(leader.pid());
    leader.send("\n");
    until("the command has finished", || is_dead(command));
    dir.run("elect e -- true").success();
    leader.signal(SIGCONT);
    assert_eq!(leader.code(), 0);
}

#[test]
#[allow(unsafe_code)]
fn row_55_a_command_that_a_debugger_holds_counts_as_stopped() {
    let dir = Scratch::new();
    let mut leader = dir.elect("--lease 100ms --grace 20ms", "echo $$; read _");
    let command = leader.pid_line();
    // SAFETY: attaching passes no memory. This debugger then does nothing, and reaps nothing.
    if unsafe { libc::ptrace(libc::PTRACE_ATTACH, command.as_raw(), 0, 0) } != 0 {
        return skip("cannot attach a debugger");
    }
    dir.run("elect e -w 10s -- true").success();
    assert_eq!(leader.code(), 137);
    leader.says("the lease ran out");
}

#[test]
fn row_55_a_command_that_is_traced_and_runs_keeps_its_lease() {
    let dir = Scratch::new();
    if !dir.can("strace -o /dev/null true") {
        return;
    }
    // With -D the tracer is no parent, and the command is the traced process itself.
    let busy = "echo; exec strace -D -o /dev/null dd if=/dev/zero of=/dev/null bs=1";
    let leader = dir.elect("--lease 1.4s", busy);
    leader.line();
    dir.run("elect e -w 3s -- true").code(75);
}
