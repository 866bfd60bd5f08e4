//! `elect` under a shell's job control.

use std::fs;

use nix::sys::signal::{Signal::SIGKILL, kill};
use nix::unistd::Pid;

use crate::harness::{Scratch, is_dead, state, until};
use crate::pty::Pty;

const PROMPT: &str = "prompt>";
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const CTRL_Z: &str = "\x1a";

/// The commands of these tests. Each prints its process id when it is ready.
const PARROT: &str = r#"echo "pid $$;"; while read -r word; do echo "heard $word"; done"#;
const SLEEPER: &str = r#"echo "pid $$;"; exec sleep 600"#;

/// An interactive bash, into which `line` has been typed.
fn typed(dir: &Scratch, line: &str) -> Pty {
    fs::write(dir.path("parrot"), PARROT).unwrap();
    fs::write(dir.path("sleeper"), SLEEPER).unwrap();
    let mut bash = dir.command("bash");
    bash.args(["--norc", "--noediting", "-i", "-b"]);
    bash.envs([("PS1", PROMPT), ("PROMPT_COMMAND", ""), ("HISTFILE", ""), ("LC_ALL", "C")]);
    let mut pty = Pty::start(bash);
    pty.expect(PROMPT).press(line).press("\n");
    pty
}

fn pid_shown(pty: &mut Pty) -> Pid {
    Pid::from_raw(pty.expect("pid ").before(";").parse().unwrap())
}

fn expect_status(pty: &mut Pty, status: u8) {
    pty.expect(PROMPT).press("echo status $?.\n");
    assert_eq!(pty.expect("status ").before("."), status.to_string());
}

#[test]
fn the_command_reads_the_terminal_and_ctrl_c_ends_it() {
    let dir = Scratch::new();
    let mut pty = typed(&dir, "leanctl elect e -- sh parrot");
    let command = pid_shown(&mut pty);
    pty.press("hello\n").expect("heard hello").press(CTRL_C);
    expect_status(&mut pty, 130);
    assert!(is_dead(command));
    dir.run("leader e").code(1);
}

#[test]
fn ctrl_z_stops_the_job_and_fg_continues_it() {
    for line in [
        "leanctl elect e -- sh parrot",
        "leanctl elect e -- sh parrot | cat",
        "sh -c 'leanctl elect e -- sh parrot; exit'",
    ] {
        let dir = Scratch::new();
        let mut pty = typed(&dir, line);
        let command = pid_shown(&mut pty);
        for _ in 0..2 {
            pty.press("hello\n").expect("heard hello").press(CTRL_Z).expect("Stopped");
            assert_eq!(state(command), Some('T'));
            dir.run("elect e -n -- true").code(75);
            pty.expect(PROMPT).press("fg\n").expect("parrot");
        }
        pty.press("again\n").expect("heard again").press(CTRL_D);
        expect_status(&mut pty, 0);
    }
}

#[test]
fn keys_reach_a_command_that_never_took_the_terminal() {
    let dir = Scratch::new();
    let mut pty = typed(&dir, "leanctl elect e -- sh sleeper </dev/null");
    let command = pid_shown(&mut pty);
    pty.press(CTRL_Z).expect("Stopped");
    assert_eq!(state(command), Some('T'));
    pty.expect(PROMPT).press("fg\n");
    until("the command runs again", || state(command) == Some('S'));
    pty.press(CTRL_C);
    expect_status(&mut pty, 130);
}

#[test]
fn a_background_job_stops_for_input_and_leaves_the_shell_its_terminal() {
    let dir = Scratch::new();
    let mut pty = typed(&dir, "leanctl elect e -- sh parrot &");
    pty.expect("Stopped").press("echo $((6 * 7))!\n").expect("42!");
    pty.press("fg\n").expect("parrot").press("hello\n").expect("heard hello").press(CTRL_D);
    expect_status(&mut pty, 0);
}

#[test]
fn a_pipeline_shares_the_terminal() {
    let dir = Scratch::new();
    let asker = "sh -c 'read word; echo $word; exec sleep 600'";
    let pager = "{ read first; echo \"first $first\"; sh parrot </dev/tty; }";
    let mut pty = typed(&dir, &format!("leanctl elect e -- {asker} | {pager}"));
    pty.press("one\n").expect("first one").press("two\n").expect("heard two").press(CTRL_C);
    expect_status(&mut pty, 130);
}

#[test]
fn ctrl_c_ends_the_script_too() {
    for redirect in ["", "</dev/null"] {
        let dir = Scratch::new();
        let script = format!("bash -c 'leanctl elect e -- sh sleeper {redirect}; exit 7'");
        let mut pty = typed(&dir, &script);
        pid_shown(&mut pty);
        pty.press(CTRL_C);
        expect_status(&mut pty, 130);
    }
}

#[test]
fn a_script_gets_its_terminal_back() {
    for command in ["true", "./missing"] {
        let dir = Scratch::new();
        let mut pty = typed(&dir, &format!("sh -c 'leanctl elect e -- {command}; . ./parrot'"));
        pid_shown(&mut pty);
        pty.press("hello\n").expect("heard hello");
    }
}

#[test]
fn ctrl_z_loses_a_lease() {
    let dir = Scratch::new();
    let mut pty = typed(&dir, "leanctl elect e --lease 50ms -- sh sleeper");
    let command = pid_shown(&mut pty);
    pty.press(CTRL_Z).expect("Stopped");
    dir.run("elect e -- true").success();
    until("the command is dead", || is_dead(command));
    pty.expect(PROMPT).press("fg\n").expect("lost term");
    expect_status(&mut pty, 143);
}

#[test]
fn without_a_shell_ctrl_z_does_not_strand_the_command() {
    let dir = Scratch::new();
    let mut command = dir.leanctl("elect e -- sh -c");
    command.arg(PARROT);
    let mut pty = Pty::start(command);
    pid_shown(&mut pty);
    pty.press(CTRL_Z).press("hello\n").expect("heard hello");
}

#[test]
fn a_command_that_can_never_have_the_terminal_is_ended() {
    let dir = Scratch::new();
    let orphan = "sh -c 'leanctl elect e -- sh -c \"cat go; . ./parrot </dev/tty\" &'";
    let mut pty = typed(&dir, &format!("mkfifo go; {orphan}; echo >go"));
    pty.expect("no shell is left");
}

#[test]
fn row_27_closing_the_terminal_or_killing_leanctl_ends_the_command() {
    for hang_up in [true, false] {
        let dir = Scratch::new();
        let mut pty = typed(&dir, "leanctl elect e -- sh sleeper");
        let command = pid_shown(&mut pty);
        if hang_up {
            drop(pty);
        } else {
            let leanctl = dir.json("leader e --json")["pid"].as_i64().unwrap();
            kill(Pid::from_raw(leanctl as i32), SIGKILL).unwrap();
            expect_status(&mut pty, 137);
        }
        dir.run("elect e -- true").success();
        assert!(is_dead(command));
    }
}
