//! From one `elect` to the next, when the first is signalled, killed or frozen.

use std::{fs, time::Instant};

use lean_consensus::Status;
use nix::sys::signal::Signal::{self, *};
use nix::sys::signal::{kill, killpg};

use crate::harness::{Running, Scratch, WITNESS, is_dead, stop, until};

/// One stage has memory that takes a while to free, and one outlasts every signal but KILL.
/// They are in the background, or the shell would put off its own INT until they had ended.
const PIPELINE: &str = "{ dd if=/dev/zero bs=64M count=1 | \
    { trap '' HUP INT QUIT TERM; head -c1 >/dev/null; echo ready; sleep 600; } & } | cat";

/// Starts a leader with a pipeline and a standby, and lets `fault` loose on the leader.
fn hand_over(flags: &str, fault: impl FnOnce(&Running)) -> (Running, String) {
    let dir = Scratch::new();
    let leader = dir.elect(&format!("--grace 100ms {flags}"), &format!("{WITNESS}; {PIPELINE}"));
    assert_eq!([leader.line(), leader.line()], ["alone", "ready"]);
    let mut standby = dir.standby(flags, WITNESS);
    fault(&leader);
    assert_eq!(standby.code(), 0);
    standby.says_nothing();
    assert!(leader.rest().is_empty());
    until("no process of the pipeline is left", || {
        fs::File::open(dir.path("witness")).unwrap().try_lock().is_ok()
    });
    (leader, standby.line())
}

fn leaves_nothing(signal: Signal) {
    for flags in ["", "--lease 1m"] {
        let (mut leader, successor) = hand_over(flags, |leader| leader.signal(signal));
        assert_eq!(successor, "alone");
        assert_eq!(leader.wait().code(), (signal != SIGKILL).then_some(128 + signal as i32));
    }
}

#[test]
fn row_27_hup() {
    leaves_nothing(SIGHUP);
}

#[test]
fn row_27_int() {
    leaves_nothing(SIGINT);
}

#[test]
fn row_27_term() {
    leaves_nothing(SIGTERM);
}

#[test]
fn row_27_quit() {
    leaves_nothing(SIGQUIT);
}

#[test]
fn row_27_kill() {
    leaves_nothing(SIGKILL);
}

#[test]
fn row_27_kill_of_leanctls_whole_process_group() {
    assert_eq!(hand_over("", |leader| killpg(leader.pid(), SIGKILL).unwrap()).1, "alone");
}

#[test]
fn row_27_kill_while_the_guardian_is_stopped() {
    let fault = |leader: &Running| {
        stop(leader.guardian());
        leader.signal(SIGKILL);
    };
    assert_eq!(hand_over("", fault).1, "alone");
}

#[test]
fn row_27_without_a_guardian_the_group_still_goes() {
    let without_guardian = |signal| {
        hand_over("", |leader| {
            let guardian = leader.guardian();
            kill(guardian, SIGKILL).unwrap();
            until("the guardian is dead", || is_dead(guardian));
            leader.signal(signal);
        })
    };
    assert_eq!(without_guardian(SIGTERM).1, "alone");
    // Here the successor may see the killed pipeline's files still open.
    without_guardian(SIGKILL);
}

#[test]
fn a_standby_whose_guardian_was_killed_runs_the_command_itself() {
    let dir = Scratch::new();
    let leader = dir.elect("", "echo; read _");
    leader.line();
    let mut standby = dir.standby("", "echo ran; exit 3");
    let guardian = standby.guardian();
    kill(guardian, SIGKILL).unwrap();
    until("the guardian is dead", || is_dead(guardian));
    drop(leader);
    assert_eq!((standby.code(), standby.rest()), (3, vec!["ran".into()]));
}

#[test]
fn a_signal_that_comes_as_the_guardian_dies_is_not_lost() {
    let dir = Scratch::new();
    let mut leader = dir.elect("", "echo; read _");
    leader.line();
    let guardian = leader.guardian();
    stop(leader.pid());
    kill(guardian, SIGKILL).unwrap();
    until("the guardian is dead", || is_dead(guardian));
    leader.signal(SIGTERM);
    leader.signal(SIGCONT);
    assert_eq!(leader.code(), 143);
}

#[test]
fn a_stopped_guardian_does_not_hide_the_end_of_the_command() {
    let dir = Scratch::new();
    let mut leader = dir.elect("", "echo; read _; exit 3");
    leader.line();
    stop(leader.guardian());
    leader.send("\n");
    assert_eq!(leader.code(), 3);
}

#[test]
fn row_27_early_takeover_still_leaves_nothing() {
    hand_over("--early-takeover", |leader| leader.signal(SIGKILL));
}

#[test]
fn row_27_a_kill_at_any_moment_of_the_start_leaves_nothing() {
    let dir = Scratch::new();
    let script = format!("{WITNESS}; sleep 600 | sleep 600");
    let timed = Instant::now();
    assert_eq!(dir.elect("", &script).line(), "alone");
    let start_up = timed.elapsed();
    for step in 0..60 {
        let leader = dir.elect("", &script);
        std::thread::sleep(start_up * step / 60);
        leader.signal(SIGKILL);
        assert_eq!(dir.elect("", WITNESS).line(), "alone");
        assert!(!leader.rest().contains(&"overlap".into()));
    }
}

#[test]
fn row_27_a_crowd_takes_turns_through_kills() {
    let dir = Scratch::new();
    let script = format!("{WITNESS}; sleep 600 | sleep 600");
    let mut crowd = Vec::new();
    for signal in [SIGKILL, SIGTERM, SIGKILL, SIGHUP].repeat(10) {
        crowd.resize_with(4, || dir.elect("", &script));
        let mut leads = None;
        until("one of them leads", || {
            let pid = Status::open(dir.path("e")).ok().and_then(|status| Some(status.leader?.pid));
            leads = crowd.iter().position(|one| Some(one.child.id()) == pid);
            leads.is_some()
        });
        let leader = crowd.swap_remove(leads.unwrap());
        assert_eq!(leader.line(), "alone");
        leader.signal(signal);
        // It would have said so if it had waited for a group in vain.
        leader.says_nothing();
    }
}

/// Reports each TERM, and outlasts it.
const STUBBORN: &str =
    "trap '' TERM; sleep 600 & trap 'echo TERM' TERM; echo $$; until wait; do :; done";

#[test]
fn without_a_lease_a_frozen_leader_keeps_its_term() {
    let dir = Scratch::new();
    let leader = dir.elect("", STUBBORN);
    let command = leader.pid_line();
    stop(leader.pid());
    dir.run("elect e --lease 10ms --timeout 300ms -- true").code(75);
    assert!(!is_dead(command));
}

#[test]
fn a_healthy_leader_keeps_its_lease() {
    let dir = Scratch::new();
    let leader = dir.elect("--lease 1s", STUBBORN);
    leader.line();
    dir.run("elect e --timeout 1.6s -- true").code(75);
}

#[test]
fn a_frozen_leanctl_loses_its_lease_and_its_command_is_ended_meanwhile() {
    let dir = Scratch::new();
    let mut leader = dir.elect("--lease 50ms --grace 2s", STUBBORN);
    let command = leader.pid_line();
    stop(leader.pid());
    dir.run("elect e -- true").success();
    assert_eq!(leader.line(), "TERM");
    until("the command is dead", || is_dead(command));
    leader.signal(SIGCONT);
    leader.says("lost term");
    assert_eq!(leader.code(), 137);
}

#[test]
fn a_wholly_frozen_leader_delays_nobody_and_steps_down_on_waking() {
    let dir = Scratch::new();
    let mut leader = dir.elect("--lease 50ms --grace 2s", STUBBORN);
    let (command, guardian) = (leader.pid_line(), leader.guardian());
    [guardian, leader.pid(), command].into_iter().for_each(stop);
    // It would say so if it had waited for the old group and given up.
    dir.run("elect e -- true").success().stderr("");
    leader.signal(SIGCONT);
    assert_eq!(leader.line(), "TERM");
    kill(guardian, SIGCONT).unwrap();
    assert_eq!((leader.code(), leader.rest()), (137, vec![]), "one TERM, and then KILL");
}

#[test]
fn a_frozen_command_loses_the_lease() {
    let dir = Scratch::new();
    let mut leader = dir.elect("--lease 50ms --grace 1m", "echo $$; read _");
    stop(leader.pid_line());
    dir.run("elect e -- true").success();
    assert_eq!(leader.code(), 143);
}

#[test]
fn deleting_the_file_ends_the_leader_and_its_standby() {
    let dir = Scratch::new();
    let mut leader = dir.elect("--grace 2s", STUBBORN);
    leader.line();
    let mut standby = dir.standby("", "echo ran");
    fs::remove_file(dir.path("e")).unwrap();
    leader.says("lost term");
    assert_eq!((leader.code(), leader.rest()), (137, vec!["TERM".into()]));
    standby.says("was deleted or replaced");
    assert_eq!((standby.code(), standby.rest()), (2, vec![]));
}
