//! Tasks that wait while other processes write, die and freeze; and what their waiting costs.

mod crowd;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};
use std::time::Instant;
use std::{fs, io, process, thread};

use lean_consensus::{Decisions, Election, ErrorKind, Log, Store, aio};
use smol::{block_on, future};

use self::crowd::{Crowd, Wait, store_waits, wait, waits};
use crate::elections::{WOKEN, leader};
use crate::harness::steps::{Case, Fate, Victim, each_step};
use crate::harness::*;

#[test]
fn row_21_every_task_learns_of_a_write_that_nobody_rang_for() {
    for kind in ["decisions", "log"] {
        let _case = Case(kind);
        let (options, mut landed) = (format!("{kind} seats=2 capacity=4"), 0);
        each_step(|path, steps| {
            let mut writer = Puppet::open(path, &options);
            if kind == "decisions" {
                // So that it has its seat, and the tasks do not notice it take one.
                writer.put("earlier");
            }
            // Waking them in turn would take a minute to reach the last.
            let mut crowd = Crowd::of(waits(path, &options, 1500));
            let halted = Victim::of(writer, "put news", steps, Fate::Killed).is_some();
            let decided = match kind {
                "log" => Log::open(path).unwrap().get(0),
                _ => Decisions::open(path).unwrap().get("news"),
            };
            if decided.unwrap().is_some() {
                crowd.finish(1499).0.unwrap();
                landed += 1;
            }
            halted
        });
        assert!(landed > 2);
    }
}

#[test]
fn a_task_is_woken_by_a_write_through_another_process() {
    for options in ["decisions", "log", "decisions read_only", "log read_only"] {
        // Unwoken, it looks again after 30 ms or more.
        promptly(ms(20), || {
            let (_directory, path) = scratch();
            let mut writer = Puppet::open(&path, options.split(' ').next().unwrap());
            let (waits, start) = (waits(&path, options, 3), Instant::now());
            let mut crowd = Crowd::of(waits);
            for (value, task) in [("news", 2), ("1", 1)] {
                crowd.idle(ms(1));
                writer.put(value);
                // The keeper goes back to sleep before the other tasks wait again.
                thread::sleep(ms(1));
                crowd.finish(task).0.unwrap();
            }
            start.elapsed()
        });
    }
}

fn tasks_succeed_a_leader() {
    let endings: [(_, _, fn(&mut Puppet)); 3] = [
        ("election", WOKEN, |leader| leader.kill()),
        ("election", WOKEN, |leader| leader.send("resign")),
        ("election lease=100", ms(120) + WOKEN, |leader| leader.stop()),
    ];
    for (options, limit, end) in endings {
        promptly(limit, || {
            let (_directory, path) = scratch();
            let (mut leader, _) = leader(&path, options);
            let mut crowd = Crowd::of(waits(&path, "election", 20));
            end(&mut leader);
            (0..20).map(|_| crowd.finish(0)).map(|(won, time)| won.map(|()| time).unwrap()).sum()
        });
    }
}

#[test]
fn tasks_succeed_a_leader_that_dies_resigns_or_freezes() {
    tasks_succeed_a_leader();
}

#[test]
fn tasks_are_woken_where_futex_waitv_is_forbidden() {
    alone(|| {
        forbid(449).unwrap();
        tasks_succeed_a_leader();
    });
}

#[test]
fn row_63_a_task_that_is_never_polled_again_delays_nobody() {
    promptly(WOKEN, || {
        let (_directory, path) = scratch();
        let (mut leader, term) = leader(&path, "election");
        let mut onlooker = Puppet::open(&path, "election");
        let election = aio::Election::from(Election::open(&path).unwrap());
        let seen = election.blocking().leader().unwrap().map(|it| it.term);
        let mut waits = waits(&path, "election", 2);
        waits.push(wait(async move { election.wait_change(seen).await }));
        let _stalled = Crowd::of(waits.drain(1..));
        // The kernel wakes the first sleeper in each lane, and that is to be the keeper.
        thread::sleep(ms(5));
        onlooker.sleep_in("wait_in_vain");

        let start = Instant::now();
        leader.kill();
        onlooker.answer();
        Crowd::of(waits).finish(0).0.unwrap();
        let time = start.elapsed();
        assert_eq!(onlooker.number("campaign 0"), term + 2);
        time
    });
}

#[test]
fn row_16_every_task_learns_that_the_file_is_gone() {
    for kind in KINDS {
        promptly(ms(1000), || {
            let (_directory, path) = scratch();
            let mut other = Puppet::open(&path, &small(kind));
            if kind == lean_consensus::Kind::Election {
                other.ask("campaign");
            }
            let mut crowd = Crowd::of(waits(&path, &small(kind), 200));
            fs::remove_file(&path).unwrap();
            let (result, time) = crowd.finish(199);
            assert!(matches!(result.unwrap_err().kind(), ErrorKind::Replaced));
            time
        });
    }
}

/// The tasks' handle has one thread, which ends with them, and only a scout is ever polled.
fn assert_cheap(waits: impl FnOnce() -> Vec<Wait>) {
    let keepers = || {
        let name = |task: io::Result<fs::DirEntry>| fs::read(task.ok()?.path().join("comm")).ok();
        let names = fs::read_dir("/proc/self/task").unwrap().filter_map(name);
        names.filter(|name| name == b"lean-keeper\n").count()
    };
    let (threads, keepers_before) = (threads_of(process::id()), keepers());
    let crowd = Crowd::of(waits());
    assert!(threads_of(process::id()) <= threads + 1);

    let (start, polls) = (Instant::now(), crowd.polls.load(SeqCst));
    crowd.idle(ms(300));
    let (polls, time) = (crowd.polls.load(SeqCst) - polls, start.elapsed());
    assert!(polls as u128 <= 2 + time.as_millis() / 15, "{polls} polls in {time:?}");
    assert_eq!(keepers(), keepers_before + 1);

    drop(crowd);
    eventually("the thread ends", || keepers() == keepers_before);
}

#[test]
fn ten_thousand_tasks_need_one_thread_and_are_polled_no_more_than_one() {
    alone(|| {
        // The runtime's own thread starts here.
        Crowd::default().idle(ms(1));
        for kind in ["decisions", "log", "election lease=10000"] {
            let _case = Case(kind);
            let (_directory, path) = scratch();
            let mut other = Puppet::open(&path, kind);
            if kind.starts_with("election") {
                other.ask("campaign");
            }
            assert_cheap(|| waits(&path, kind, 10_000));
        }
        let (_directory, path) = scratch();
        let _held = Store::open(&path).unwrap().lock("held").unwrap();
        for what in ["key", "watch", "lock"] {
            let _case = Case(what);
            assert_cheap(|| store_waits(&path, what));
        }
    });
}

#[test]
fn row_61_tasks_take_over_the_lock_of_a_killed_holder() {
    alone(|| {
        promptly(ms(25), || {
            let (_directory, path) = scratch();
            let store = aio::Store::from(Store::open(&path).unwrap());
            // SAFETY: the child only uses the library, and sleeps until it is killed.
            let holder = unsafe { libc::fork() };
            if holder == 0 {
                let _lock = Store::open(&path).and_then(|store| store.lock("job"));
                thread::sleep(PATIENCE);
                process::abort();
            }
            eventually("it holds", || store.blocking().holders("job").unwrap().len() == 1);
            let lock = |store: aio::Store| wait(async move { store.lock("job").await });
            let mut crowd = Crowd::of(vec![store; 5].into_iter().map(lock));
            // SAFETY: it takes no pointer.
            unsafe { libc::kill(holder, libc::SIGKILL) };
            let time = (0..5)
                .map(|_| crowd.finish(0))
                .map(|(won, time)| won.map(|()| time).unwrap())
                .sum();
            // SAFETY: it is given no pointer.
            unsafe { libc::waitpid(holder, std::ptr::null_mut(), 0) };
            time
        });
    });
}

#[test]
fn a_waker_may_panic_or_drop_the_last_handle() {
    struct Rude(std::sync::Mutex<Option<aio::Follow>>, AtomicUsize);
    impl Wake for Rude {
        fn wake(self: Arc<Self>) {
            drop(self.0.lock().unwrap().take());
            self.1.fetch_add(1, SeqCst);
            std::panic::resume_unwind(Box::new("rude"));
        }
    }
    alone(|| {
        let (_directory, path) = scratch();
        let before = threads_of(process::id());
        let log = aio::Log::from(Log::open(&path).unwrap());
        let mut follows = vec![log.follow(0), log.follow(0)];
        drop(log);
        // The second is woken only if the keeper has survived the first.
        while let Some(follow) = follows.pop() {
            let rude = Arc::new(Rude(Some(follow).into(), AtomicUsize::new(0)));
            let waker = Waker::from(rude.clone());
            let mut follow = rude.0.lock().unwrap();
            let mut next = follow.as_mut().unwrap().next();
            assert!(Pin::new(&mut next).poll(&mut Context::from_waker(&waker)).is_pending());
            drop(next);
            drop(follow);
            eventually("it is woken", || rude.1.load(SeqCst) == 1);
        }
        eventually("the thread ends", || threads_of(process::id()) == before);
    });
}

#[test]
fn row_07_the_child_of_a_fork_drops_its_parents_waits_and_starts_its_own() {
    alone(|| {
        let (_directory, path) = scratch();
        let log = aio::Log::from(Log::open(&path).unwrap());
        let mut waiting = Box::pin(log.wait(0));
        assert!(block_on(future::poll_once(&mut waiting)).is_none());

        // SAFETY: that the child can use the library is the test.
        let child = unsafe { libc::fork() };
        if child == 0 {
            drop(waiting);
            let refused = future::block_on(log.wait(0)).unwrap_err();
            let own = future::block_on(aio::Log::open(&path)).unwrap();
            let (got, _) = future::block_on(future::zip(own.wait(0), own.append("child")));
            let well = matches!(refused.kind(), ErrorKind::Forked) && got.is_ok();
            drop((own, log));
            // SAFETY: it takes no pointer.
            unsafe { libc::_exit((!well).into()) };
        }
        let mut status = -1;
        // SAFETY: `status` outlives the call.
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert_eq!((status, block_on(waiting).unwrap()), (0, b"child".into()));
    });
}
