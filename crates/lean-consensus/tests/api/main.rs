//! What the library does when nothing goes wrong.

mod costs;
mod decisions;
mod election;
mod log;
mod options;
mod race;
mod status;

use std::{path::PathBuf, sync::Barrier, thread, time::Duration};

use tempfile::TempDir;

/// How long to wait for what must happen. Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(30);
/// How long to wait for what must not.
const A_WHILE: Duration = Duration::from_millis(30);

/// A directory of the test's own, and in it the path of a file that does not exist yet.
fn scratch() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("region");
    (directory, path)
}

/// Runs `work` on `count` threads at once, each with its number.
fn together<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let start = Barrier::new(count);
    let work = &|number| {
        start.wait();
        work(number)
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || work(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Runs `sleep` on a thread, and `wake` once that is asleep.
fn woken_by<T: Send>(wake: impl FnOnce(), sleep: impl FnOnce() -> T + Send) -> T {
    let (tell, told) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        let sleeper = scope.spawn(move || {
            tell.send(std::fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
            sleep()
        });
        let status = told.recv().unwrap().join("status");
        while !std::fs::read_to_string(&status).expect("it never slept").contains("(sleeping)") {
            thread::yield_now();
        }
        wake();
        sleeper.join().unwrap()
    })
}

/// Has each thread that calls it give way at some of its steps, so that threads meet inside a
/// slot even on one core.
fn jostle() {
    thread_local!(static STEPS: std::cell::Cell<Option<u32>> = const { std::cell::Cell::new(None) });
    STEPS.set(Some(0));
    lean_region::hooks::install(|_| {
        STEPS.set(STEPS.get().map(|steps| steps + 1));
        if STEPS.get().is_some_and(|steps| steps % 101 == 0) {
            thread::sleep(Duration::from_micros(1));
        }
    });
}

macro_rules! assert_fails {
    ($result:expr, $kind:pat) => {{
        let error = $result.unwrap_err();
        assert!(matches!(error.kind(), $kind), "{error}");
    }};
}
use assert_fails;

#[test]
fn handles_guards_and_errors_cross_threads() {
    use lean_consensus::*;
    fn crosses<T: Send + Sync + 'static>() {}
    crosses::<(Decisions, Log, Follow, Election, Leader, Options<Log>, Status, Error)>();
}
