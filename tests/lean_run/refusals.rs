//! Bad flags and a bad environment: one clear line, and exit code 2.

use std::fs::{self, Permissions};
use std::os::unix::{fs::PermissionsExt, process::CommandExt};
use std::{io::Write, process::Command};

use nix::sys::resource::Resource::{RLIMIT_FSIZE, RLIMIT_NOFILE, RLIMIT_NPROC};

use crate::support::*;

#[track_caller]
fn refuses(command: &mut Command, cause: &str) {
    let output = command.output().unwrap();
    let complaint = text(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{command:?}: {complaint}");
    assert_eq!(complaint.lines().count(), 1, "{complaint}");
    assert!(complaint.starts_with("lean-run: ") && complaint.contains(cause), "{complaint}");
    assert_eq!(text(&output.stdout), "");
}

#[test]
fn bad_flags() {
    for (flags, cause) in [
        ("--procs 0", "1..=4096"),
        ("--procs 4097", "1..=4096"),
        ("--procs", "--procs"),
        ("--prcs 4", "--procs"),
        ("--trials 0", "--trials"),
        ("--inputs 012", "bits such as 0110"),
        ("--inputs 011 --procs 4", "3 bits"),
        ("--procs 4 --kill 4", "the most is 3"),
        ("--procs 4 --kill 2 --stop 3", "the most is 2"),
        ("--noise pink", "heavy-tail"),
        ("--unit 0s", "above 0"),
        ("--timeout soon", "--timeout"),
        ("--halt-prob 1.5", "from 0 to 1"),
        ("--max-rounds 0", "--max-rounds"),
        ("--backup paxos", "cas, walk"),
        ("--backup walk --procs 257", "up to 256"),
        ("--agree id --backup walk", "leave out --backup"),
        ("--agree id --inputs ones", "leave out --inputs"),
    ] {
        refuses(&mut lean_run(flags), cause);
    }
    refuses(lean_run("--inputs").arg("1".repeat(4097)), "the most is 4096");
}

#[test]
fn a_file_in_the_way_is_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let (path, trace) = (directory.path().join("a\nb\x1b"), directory.path().join("trace"));
    for file in [&path, &trace] {
        fs::write(file, "precious").unwrap();
    }
    refuses(lean_run("--region").arg(&path).arg("--trace").arg(&trace), r"a\nb\u{1b}: it exists");
    for file in [&path, &trace] {
        assert_eq!(fs::read(file).unwrap(), b"precious");
    }
}

#[test]
fn a_run_that_cannot_start_keeps_no_region() {
    let directory = tempfile::tempdir().unwrap();
    let (path, nowhere) = (directory.path().join("region"), directory.path().join("no/where"));
    refuses(lean_run("--region").arg(&nowhere), "No such file");
    refuses(lean_run("").env("TMPDIR", &nowhere), "no/where");
    refuses(lean_run("--region").arg(&path).arg("--trace").arg(&nowhere), "cannot write the trace");
    refuses(lean_run("--region").arg(&path).arg("--trace").arg(&path), "the same file");
    assert!(!path.exists());
}

#[test]
fn the_limit_on_descriptors() {
    // With fewer, the dynamic loader fails first.
    for limit in 4..=5 {
        refuses(limited(&mut lean_run(""), RLIMIT_NOFILE, limit), "ulimit -n");
    }
}

#[test]
fn the_limit_on_file_size() {
    refuses(limited(&mut lean_run(""), RLIMIT_FSIZE, 64), "no space");
    refuses(limited(&mut lean_run(""), RLIMIT_FSIZE, 1024), "ulimit -f");
}

/// Root is exempt from the limit, so this also shows that a lone binary needs no privilege.
#[test]
fn the_limit_on_processes() {
    const STRANGER: u32 = 61_234;
    let directory = tempfile::tempdir().unwrap();
    fs::set_permissions(directory.path(), Permissions::from_mode(0o777)).unwrap();
    // A copy made in this process could not be run while another test's fork held it open.
    let copied = Command::new("install").arg(BINARY).arg(directory.path()).status();
    assert!(copied.unwrap().success());
    let unprivileged = || {
        let mut command = Command::new(directory.path().join("lean-run"));
        command.env_clear().current_dir("/").args(["--procs", "64", "--json"]);
        if nix::unistd::geteuid().is_root() {
            command.uid(STRANGER).gid(STRANGER);
        }
        command
    };
    report(&unprivileged().output().unwrap(), 0);
    refuses(limited(&mut unprivileged(), RLIMIT_NPROC, 20), "ulimit -u");
}

#[test]
fn a_full_filesystem() {
    refuses(&mut lean_run("--trace /dev/full"), "No space left");

    let directory = tempfile::tempdir().unwrap();
    let in_full_directory = |then: &str| {
        let fill = r#"mount -t tmpfs -o size=4k none "$1" && cd "$1" && echo >filler"#;
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", &format!("{fill} && {then}")]);
        command.arg(BINARY).arg(directory.path());
        command
    };
    if !in_full_directory("true").output().is_ok_and(|output| output.status.success()) {
        // Past the harness, which would hide it.
        let notice = b"SKIPPED: a_full_filesystem needs a mount namespace\n";
        return std::io::stderr().write_all(notice).unwrap();
    }
    refuses(&mut in_full_directory(r#""$0" --region region"#), "no space");
    refuses(&mut in_full_directory(r#"TMPDIR=. "$0""#), "no space");
}
