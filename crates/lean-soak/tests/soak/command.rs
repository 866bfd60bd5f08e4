//! The `lean-soak` command.

use std::fs::{self, File};
use std::os::unix::{fs::FileExt, process::CommandExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use crate::harness::DEADLINE;

fn start(dir: &Path, flags: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lean-soak"));
    command.args(flags).arg("--dir").arg(dir).process_group(0);
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[track_caller]
fn wait_for<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < DEADLINE);
        thread::sleep(Duration::from_millis(2));
    }
}

/// A file in the scratch directory under `dir`, once it exists.
fn scratch_file(dir: &Path, name: &str) -> PathBuf {
    let path = || Some(fs::read_dir(dir).ok()?.next()?.ok()?.path().join(name));
    wait_for(|| path().filter(|path| path.exists()))
}

fn is_empty(dir: &Path) -> bool {
    fs::read_dir(dir).unwrap().next().is_none()
}

/// The state letter of a process that has not ended.
fn state(pid: &str) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.chars().next().filter(|state| !matches!(state, 'Z' | 'X'))
}

#[test]
fn a_short_soak_passes() {
    let counts = [
        "/operations",
        "/transfers_watched",
        "/locks",
        "/keys",
        "/entries",
        "/terms",
        "/kills/total",
        "/stops/total",
    ];
    let did_some_of_each = |duration| {
        let dir = tempfile::tempdir().unwrap();
        let soak = start(dir.path(), &["--duration", duration, "--seed", "7", "--json"]);
        let output = soak.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((&report["seed"], &report["violation"]), (&7.into(), &Value::Null));
        assert!(is_empty(dir.path()));
        println!("{report}");
        counts.iter().all(|count| report.pointer(count).unwrap().as_u64() > Some(0))
    };
    // A busy machine needs longer.
    assert!(["4s", "16s", "64s"].into_iter().any(did_some_of_each));
}

#[test]
fn a_damaged_file_fails_it() {
    let dir = tempfile::tempdir().unwrap();
    let soak = start(dir.path(), &["--duration", "3m"]);
    let log = File::options().write(true).open(scratch_file(dir.path(), "log-wrapping")).unwrap();
    log.write_all_at(&[0xff; 4096], 128).unwrap();
    let output = soak.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stdout).contains("FAILED: "), "{output:?}");
    assert!(is_empty(dir.path()));
}

#[test]
fn nothing_is_left_after_a_kill_or_an_interrupt() {
    let endings: [fn(Pid) -> nix::Result<()>; 2] =
        [|pid| kill(pid, Signal::SIGKILL), |group| killpg(group, Signal::SIGINT)];
    for end in endings {
        let dir = tempfile::tempdir().unwrap();
        let mut soak = start(dir.path(), &["--duration", "3m"]);
        // A stopped worker is the hardest to be rid of.
        let children = wait_for(|| {
            let list =
                fs::read_to_string(format!("/proc/{0}/task/{0}/children", soak.id())).ok()?;
            list.split_whitespace().any(|pid| state(pid) == Some('T')).then_some(list)
        });
        assert!(!is_empty(dir.path()));
        end(Pid::from_raw(soak.id() as i32)).unwrap();
        soak.wait().unwrap();
        wait_for(|| children.split_whitespace().all(|pid| state(pid).is_none()).then_some(()));
        assert!(is_empty(dir.path()));
    }
}

#[test]
fn a_missing_directory_is_an_error() {
    let dir = tempfile::tempdir().unwrap();
    let output = start(&dir.path().join("missing"), &[]).wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("name another --dir"));
}
