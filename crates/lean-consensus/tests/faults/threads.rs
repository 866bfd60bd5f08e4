//! The library's own thread, and the program's: real-time priorities, and exec.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs::File, io, mem, os::unix::fs::FileExt, process, thread};

use lean_consensus::{Election, Log};

use crate::elections::{WOKEN, candidate, leader};
use crate::harness::steps::each_step;
use crate::harness::*;

/// Keeps this thread, and those that it starts, on the core that it is on.
fn pin() {
    // SAFETY: zeros are an empty set, which outlives the calls.
    unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut set);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0);
    }
}

/// Makes this thread `SCHED_FIFO`. The kernel kills the process if it runs a second without a break.
fn go_real_time(priority: i32) -> io::Result<()> {
    let second = libc::rlimit { rlim_cur: 1_000_000, rlim_max: 1_000_000 };
    // SAFETY: zeros are valid parameters, and they and the limit outlive the calls.
    let error = unsafe {
        assert_eq!(libc::setrlimit(libc::RLIMIT_RTTIME, &second), 0);
        let mut parameters: libc::sched_param = mem::zeroed();
        parameters.sched_priority = priority;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters)
    };
    if error == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(error)) }
}

fn may_go_real_time() -> bool {
    let allowed = thread::spawn(|| go_real_time(2)).join().unwrap();
    allowed.inspect_err(|error| skip(&format!("it needs SCHED_FIFO: {error}"))).is_ok()
}

#[test]
fn row_43_two_real_time_threads_share_a_core_and_a_seat() {
    alone(|| {
        if !may_go_real_time() {
            return;
        }
        let (_directory, path) = scratch();
        let log = Log::options().seats(1).open(path).unwrap();
        let done = AtomicBool::new(false);
        pin();
        thread::scope(|scope| {
            scope.spawn(|| {
                go_real_time(2).unwrap();
                scope.spawn(|| {
                    go_real_time(1).unwrap();
                    while !done.load(Relaxed) {
                        log.append("low").unwrap();
                    }
                });
                // Mostly it wakes while the other is in the seat.
                for _ in 0..100 {
                    thread::sleep(Duration::from_micros(200));
                    log.append("high").unwrap();
                }
                done.store(true, Relaxed);
            });
        });
        assert!(log.bounds().unwrap().end > 200);
    });
}

#[test]
fn row_44_a_busy_pinned_real_time_leader_keeps_its_lease() {
    const LEASE: Duration = ms(80);
    /// Of seat 0, in format 1.
    const HEARTBEAT: u64 = 384 + 64;
    // It watches itself, since a rival could be kept waiting for the core that it fills.
    let keeps_lease = |real_time_first: bool| {
        let (_directory, path) = scratch();
        let election = Election::options().lease(LEASE).open(&path).unwrap();
        let file = File::open(&path).unwrap();
        pin();
        if real_time_first {
            go_real_time(1).unwrap();
        }
        let _leader = election.campaign().unwrap();
        go_real_time(1).unwrap();
        (0..2).all(|_| {
            let (start, mut first, mut last) = (Instant::now(), [0; 8], [0; 8]);
            file.read_exact_at(&mut first, HEARTBEAT).unwrap();
            while start.elapsed() < LEASE {
                file.read_exact_at(&mut last, HEARTBEAT).unwrap();
            }
            first != last
        })
    };
    alone(|| {
        if !may_go_real_time() {
            return;
        }
        let trial = |order| thread::spawn(move || keeps_lease(order)).join().unwrap();
        // The whole machine may stall for a lease.
        assert!((0..3).any(|_| trial(true)));
        // This keeper is an ordinary thread. It needs another core, and may find that busy.
        assert!(
            thread::available_parallelism().unwrap().get() == 1 || (0..8).any(|_| trial(false))
        );
    });
}

#[test]
fn row_46_exec_ends_the_term() {
    promptly(WOKEN, || {
        let (_directory, path) = scratch();
        let (mut leader, term) = leader(&path, "election");
        let mut successor = candidate(&path, "election");
        let start = Instant::now();
        leader.send("exec");
        assert_eq!(successor.answer(), (term + 1).to_string());
        let time = start.elapsed();
        leader.ask("open election");
        assert_eq!(leader.ask("campaign 0"), "none");
        time
    });
}

#[test]
fn a_failing_try_takes_no_seat_and_starts_no_thread() {
    each_step(|path, steps| {
        let _leader = Election::open(path).unwrap().campaign().unwrap();
        let mut puppet = Puppet::open(path, "election");
        let halted = puppet.freeze_in("campaign 0", steps).is_ok();
        assert_eq!((threads_of(puppet.pid()), holders(path)), (1, vec![process::id()]));
        halted
    });
}

#[test]
fn a_try_that_loses_the_race_starts_no_thread() {
    let mut lost = 0;
    each_step(|path, steps| {
        let mut puppet = Puppet::open(path, "election seats=2");
        if puppet.freeze_in("campaign 0", steps).is_err() {
            return false;
        }
        let _rival = Election::open(path).unwrap().try_campaign().unwrap();
        puppet.resume();
        if puppet.answer() == "none" {
            assert_eq!(threads_of(puppet.pid()), 1);
            lost += 1;
        }
        true
    });
    assert!(lost > 0);
}

#[test]
fn all_campaigns_of_a_handle_share_one_thread_which_ends_with_it() {
    alone(|| {
        let (_directory, path) = scratch();
        let (threads, rivals) = (|| threads_of(process::id()), 8);
        let before = threads();
        let election = Election::options().lease(PATIENCE).open(&path).unwrap();
        let leader = election.campaign().unwrap();
        thread::scope(|scope| {
            (0..rivals).for_each(|_| _ = scope.spawn(|| election.campaign().unwrap().resign()));
            eventually("all wait", || holders(&path).len() == 1 + rivals);
            assert_eq!(threads(), before + rivals + 1);
            leader.resign();
        });
        drop(election);
        eventually("it ends", || threads() == before);
    });
}

#[test]
fn without_robust_futexes_a_death_is_seen_on_patrol() {
    let (_directory, path) = scratch();
    let mut leader = Puppet::open(&path, "election");
    leader.ask(&format!("forbid {}", libc::SYS_set_robust_list));
    let term = leader.number("campaign");
    let mut successor = candidate(&path, "election early");
    leader.kill();
    assert_eq!(successor.answer(), (term + 1).to_string());
}
