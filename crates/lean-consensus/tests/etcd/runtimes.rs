//! Blocking calls inside a runtime, async calls under any, and a fork.

use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Instant;

use lean_cluster::{PATIENCE, eventually, shared};
use lean_consensus::{Election, ErrorKind, Log, Store, aio};
use tokio::time::timeout;

use crate::conformance::A_WHILE;
use crate::{Ways, fresh};

#[test]
fn blocking_calls_work_inside_a_runtime() {
    let calls = || async {
        let store = Store::open(fresh()).unwrap();
        let _lock = store.lock("lock").unwrap();
        // More than tokio's budget for a task that does not yield.
        (1..=150).for_each(|count| assert_eq!(store.increment("count", 1).unwrap(), count));
        assert_eq!(store.wait("absent", A_WHILE).unwrap(), None);
    };
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(calls());
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(runtime.spawn(calls())).unwrap();
}

async fn use_all_four() {
    let table = aio::Decisions::open(fresh()).await.unwrap();
    let (waited, decided) = tokio::join!(table.wait("key"), table.decide("key", "value"));
    assert_eq!(waited.unwrap(), decided.unwrap().value);

    let log = aio::Log::open(fresh()).await.unwrap();
    let mut entries = log.follow(0);
    let (entry, index) = tokio::join!(entries.next(), log.append("entry"));
    assert_eq!(entry.unwrap().unwrap().index, index.unwrap());

    let election = aio::Election::open(fresh()).await.unwrap();
    let first = election.campaign().await.unwrap();
    let term = first.term();
    let (second, ()) = tokio::join!(election.campaign(), first.resign());
    assert!(second.as_ref().unwrap().term() > term);
    drop(second);
    assert_eq!(election.leader().await.unwrap(), None);

    let store = aio::Store::open(fresh()).await.unwrap();
    let mut changes = store.watch("", 0);
    let (change, revision) = tokio::join!(changes.next(), store.put("key", "value"));
    assert_eq!(change.unwrap().unwrap().revision, revision.unwrap());
    let lock = store.lock("lock").await.unwrap();
    let (next, ()) = tokio::join!(store.lock("lock"), lock.release());
    drop(next.unwrap());
    assert!(store.try_lock("lock").await.unwrap().is_some());
}

#[tokio::test]
async fn async_calls_work_under_tokio() {
    timeout(PATIENCE, use_all_four()).await.unwrap();
}

#[test]
fn async_calls_work_under_smol() {
    smol::block_on(use_all_four());
}

#[tokio::test]
async fn more_tasks_can_wait_than_the_pool_has_threads() {
    let table = aio::Decisions::open(fresh()).await.unwrap();
    let wait = |key: u32| {
        let table = table.clone();
        tokio::spawn(async move { table.wait((key % 10).to_string()).await.unwrap() })
    };
    let waiters: Vec<_> = (0..500).map(wait).collect();
    tokio::task::yield_now().await;
    for key in (0..10).map(|key| key.to_string()) {
        timeout(PATIENCE, table.decide(&key, &key)).await.unwrap().unwrap();
    }
    for (key, waiter) in waiters.into_iter().enumerate() {
        let value = timeout(PATIENCE, waiter).await.unwrap().unwrap();
        assert_eq!(value, (key % 10).to_string().as_bytes());
    }
}

/// With leases that outlast the test, so that only a release frees anything.
#[test]
fn a_future_that_is_dropped_holds_nothing() {
    let context = &mut Context::from_waker(Waker::noop());
    let election = Election::options().lease(10 * PATIENCE).open(fresh()).unwrap();
    let tasks = aio::Election::from(election.clone());
    {
        // It has won, and is not polled again.
        let campaign = pin!(tasks.campaign());
        assert!(campaign.poll(context).is_pending());
        eventually("it leads", || election.leader().unwrap());
    }
    assert!(election.campaign_timeout(PATIENCE).unwrap().is_some());

    let Ways { proxy, proxied, direct } = Ways::to(shared());
    let store = aio::Store::from(Store::options().lease(10 * PATIENCE).open(proxied).unwrap());
    let (other, trap) = (Store::open(direct).unwrap(), proxy.lose_reply_to("#owners"));
    drop(store.blocking().lock("makes the owner"));
    assert!(trap.is_sprung());
    proxy.lose_reply_to("#receipts");
    {
        // It has the lock, and its call has yet to hear so.
        let lock = pin!(store.lock("lock"));
        assert!(lock.poll(context).is_pending());
        eventually("it holds the lock", || other.holders("lock").unwrap().pop());
    }
    eventually("it lets go", || other.holders("lock").unwrap().is_empty().then_some(()));
}

#[tokio::test]
async fn a_stream_loses_nothing_when_its_futures_are_dropped() {
    let log = aio::Log::open(fresh()).await.unwrap();
    let (mut entries, context) = (log.follow(0), &mut Context::from_waker(Waker::noop()));
    for index in 0..20 {
        assert!(pin!(entries.next()).poll(context).is_pending());
        log.append("entry").await.unwrap();
        let polled = pin!(entries.next()).poll(context);
        let entry = match polled {
            std::task::Poll::Ready(entry) => entry,
            std::task::Poll::Pending => timeout(PATIENCE, entries.next()).await.unwrap(),
        };
        assert_eq!(entry.unwrap().unwrap().index, index);
    }
}

#[tokio::test]
async fn nothing_blocks_the_executor_while_etcd_is_silent() {
    let (ways, other) = (Ways::to(shared()), Ways::to(shared()));
    let options = aio::Store::options().call_timeout(PATIENCE).lease(PATIENCE);
    let store = options.open(&ways.proxied).await.unwrap();
    let options = aio::Election::options().call_timeout(PATIENCE).lease(PATIENCE);
    let election = options.open(&other.proxied).await.unwrap();
    let (lock, owner) = (store.lock("lock").await.unwrap(), store.owner().await.unwrap());
    let leader = election.campaign().await.unwrap();
    ways.proxy.cut();
    other.proxy.cut();

    let start = Instant::now();
    assert!(timeout(A_WHILE, store.put("key", "value")).await.is_err());
    assert!(timeout(A_WHILE, store.list("")).await.is_err());
    assert!(timeout(A_WHILE, store.watch("", 0).next()).await.is_err());
    assert!(timeout(A_WHILE, leader.wait_lost()).await.is_err());
    assert!(timeout(A_WHILE, lock.wait_lost()).await.is_err());
    assert!(!store.is_replaced() && lock.is_current());
    drop((lock, owner, leader, store, election));
    assert!(start.elapsed() < PATIENCE / 4);
}

#[test]
#[allow(unsafe_code)]
fn the_child_of_a_fork_reads_and_opens_again_and_harms_nothing() {
    let url = fresh();
    let (log, election) = (Log::open(&url).unwrap(), Election::open(fresh()).unwrap());
    let leader = election.campaign().unwrap();
    log.append("parent").unwrap();
    assert_eq!(log.wait(1, A_WHILE).unwrap(), None);

    // SAFETY: the child uses only the library, which is made for that, and then exits at once.
    let child = unsafe { libc::fork() };
    if child == 0 {
        // On its parent's connection it would hang.
        // SAFETY: it takes no pointer.
        unsafe { libc::alarm(2 * PATIENCE.as_secs() as u32) };
        let is_forked = |error: lean_consensus::Error| matches!(error.kind(), ErrorKind::Forked);
        let checks = [
            !leader.is_current() && !leader.renew(),
            log.append("refused").is_err_and(is_forked),
            Log::open(&url).and_then(|log| log.append("child")).is_ok(),
            log.wait(2, PATIENCE).is_ok_and(|entry| entry.is_some()),
        ];
        drop((leader, election, log));
        // SAFETY: it takes no pointer.
        unsafe {
            libc::_exit(checks.iter().position(|passed| !passed).map_or(0, |at| at + 1) as i32)
        };
    }
    let entry = log.wait(1, PATIENCE).unwrap();
    log.append("for the child").unwrap();
    let mut status = 0;
    // SAFETY: the child is ours, and `status` outlives the calls.
    unsafe {
        if entry.is_none() {
            libc::kill(child, libc::SIGKILL);
        }
        libc::waitpid(child, &raw mut status, 0);
    }
    assert_eq!((status, entry.as_deref()), (0, Some(&b"child"[..])));
    assert!(leader.renew() && election.leader().unwrap().is_some());
}

#[test]
#[allow(unsafe_code)]
fn no_socket_takes_the_place_of_a_closed_standard_descriptor() {
    let (url, mut status) = (fresh(), 0);
    // SAFETY: the child uses only the library, and then exits at once. No call takes a pointer but
    // the last, and `status` outlives that.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            (0..3).for_each(|number| _ = libc::close(number));
            let lock = Store::open(&url).and_then(|store| store.lock("lock"));
            let taken = (0..3).filter(|&number| libc::fcntl(number, libc::F_GETFD) != -1).count();
            libc::_exit(if lock.is_ok() { taken as i32 } else { 4 });
        }
        libc::waitpid(child, &raw mut status, 0);
    }
    assert_eq!(status, 0);
}
