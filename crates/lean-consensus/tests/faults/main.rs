//! The faults that the library survives, met by real processes. A test's name starts with the
//! number of its row. Rows 1 to 17 and 29 to 41 run on all four kinds of file.
//!
//! | row | fault | result |
//! |---|---|---|
//! | 1 | a crowd opens a missing file | they share one file |
//! | 2 | its creator halts at any step | nobody waits, nothing is left over |
//! | 3 | all members are killed | what was acknowledged is kept |
//! | 4 | members die and return, many times over | seats and space are reused |
//! | 5 | each member is PID 1, with its own monotonic clock | no difference |
//! | 6 | a member opens and closes the path once more | its seat stays |
//! | 7 | a member forks | the child cannot harm it, or hide its death |
//! | 8 | the filesystem is small or fills up | an error at creation, no SIGBUS later |
//! | 9 | something else is at the path | it is named, and left alone |
//! | 10 | an empty file is at the path | see row 31 |
//! | 11 | options disagree with the file | an error with both values |
//! | 12 | the file is damaged | an error, or the right answer |
//! | 13 | several users | private unless shared; planted files are refused |
//! | 14 | a network or FUSE filesystem | refused unless allowed |
//! | 15 | the file outlives a reboot | it opens, with nobody in it |
//! | 16 | the file is deleted or replaced | sleepers and leaders learn of it within a second |
//! | 17 | odd bytes in keys, values and names | they are kept exactly |
//! | 18 | a proposer dies at any step | its value lands whole and once, or never |
//! | 19 | a writer freezes at any step while the log wraps | it wakes, harms nothing and lands once |
//! | 20 | a reader falls behind | it is told what it missed |
//! | 21 | a writer dies before it wakes the sleepers | they have the value within 100 ms |
//! | 22 | no room, or too large a value | an error with the limit |
//! | 23 | a dead leader's PID is reused | it is succeeded all the same |
//! | 24 | the leader freezes | it is replaced only if it has a lease, and then knows |
//! | 25 | a candidate freezes or dies | the others are not held up |
//! | 26 | the wall clock jumps | no difference |
//! | 27 | `leanctl elect` is signalled | its command ends with it (tested with `leanctl`) |
//! | 28 | an election's file is made anew | the old leader knows, and terms still rise |
//! | 29 | descriptors 0 to 2 are closed, and the process prints | the file is unharmed |
//! | 30 | the power is cut | an idle election starts again; other kinds name the cause |
//! | 31 | an empty file is at the path | it is adopted in place |
//! | 32 | the file is cut short | sleepers get an error |
//! | 33 | a backup is put over the live file | whoever sees it go backwards gets an error |
//! | 34 | btrfs or XFS fills up | the space is the file's own, or opening fails |
//! | 35 | the file is in an overlay's lower layer | readers see the writes |
//! | 36 | a cleaner removes old files | a file in use looks in use |
//! | 37 | an unusual path, or a process that moves | the path leads where it leads for open(2) |
//! | 38 | a user namespace maps no owner | planted files are still refused |
//! | 39 | the system refuses | the error names the cause and a way out |
//! | 41 | there is no `fallocate` | the space is taken all the same |
//! | 42 | a candidate halts after judging a lease | the renewal fails, or the judgement does |
//! | 43 | real-time threads share a core and a seat | the one that must wait sleeps |
//! | 44 | a real-time leader never leaves its core | its lease is renewed |
//! | 45 | a thread forks while others campaign | the child hangs on nothing |
//! | 46 | a leader calls `exec`; a candidate takes over early | the term ends; any leader can be overlapped |
//! | 56 | a store's writer halts at any step | all of it lands once, or none; no chunk is lost |
//! | 57 | ever new keys come and go, with kills | the store is never full, and no slower |
//! | 58 | a store is full, and a writer is stopped | it can be emptied |
//! | 59, 60 | writers never let up; a watcher stalls | long calls end; it is told (in `tests/store`) |
//! | 61 | an owner dies, or the file is a copy | its keys and locks are gone, and watchers are told |
//! | 62 | a lock's holder freezes | it loses the lock only if it has a lease, and then cannot write |
//! | 63 | a waiter halts or gives up | it holds nothing, and delays nobody |
//! | 64 | the wall clock jumps | only expiry moves, and no key comes back |
//!
//! `mixed` runs the first release's programs beside this one's, on one live file.
//!
//! A *step* is an access to the mapped file, or a system call whose effect others can see.
//! Tests that need root print `SKIPPED` without it, even when output is captured.

#![allow(unsafe_code)]

mod adoption;
mod campaigns;
mod churn;
mod cleaners;
mod damage;
mod disks;
mod elections;
mod forkable;
mod forks;
mod harness;
mod huge_pages;
mod leases;
mod members;
mod mixed;
mod overwrites;
mod paths;
mod power;
mod proposals;
mod readers;
mod refusals;
mod routes;
mod sleepers;
mod stores;
mod systems;
mod tasks;
mod threads;

#[test]
fn normal_builds_have_no_hooks() {
    let features = |edges: &str| {
        let output = std::process::Command::new(env!("CARGO"))
            .args(["tree", "--locked", "--edges", edges, "--format", "{p} {f}"])
            .args(["--package", "lean-consensus", "--package", "lean-tools"])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let tree = String::from_utf8(output.stdout).unwrap();
        let mut region = tree.lines().filter(|line| line.contains("lean-region v"));
        region.any(|line| line.split([' ', ',']).any(|word| word == "hooks"))
    };
    assert!(!features("normal,build"));
    assert!(features("normal,build,dev"), "the check cannot see the feature");
}
