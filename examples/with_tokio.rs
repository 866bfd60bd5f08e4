//! From tokio: tasks call `decide` and `append` directly, and leave the calls that sleep to the
//! blocking pool.
//!
//! A blocking task cannot be cancelled, and the runtime waits for it at shutdown. So each one
//! here sleeps in short turns, and ends once nobody wants its result.
//!
//! `cargo run --example with_tokio`

use std::time::Duration;

use anyhow::Result;
use lean_consensus::{Decisions, Election, Entry, Leader, Log};
use tokio::sync::mpsc;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;

const TURN: Duration = Duration::from_millis(100);
const TASKS: usize = 8;

/// The log's entries from index `from` on, as a channel.
fn subscribe(log: &Log, from: u64) -> mpsc::Receiver<lean_consensus::Result<Entry>> {
    let (sender, receiver) = mpsc::channel(64);
    let mut entries = log.follow(from).timeout(TURN);
    spawn_blocking(move || {
        while !sender.is_closed() {
            let Some(entry) = entries.next() else { continue };
            let failed = entry.is_err();
            if sender.blocking_send(entry).is_err() || failed {
                break;
            }
        }
    });
    receiver
}

/// Waits to lead. It is safe to cancel: a term that is won too late is dropped, which resigns.
async fn campaign(election: &Election) -> Result<Leader> {
    loop {
        let election = election.clone();
        if let Some(leader) = spawn_blocking(move || election.campaign_timeout(TURN)).await?? {
            return Ok(leader);
        }
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let config = Decisions::open(dir.path().join("config"))?;
    let log = Log::open(dir.path().join("events"))?;
    let election = Election::open(dir.path().join("leader"))?;

    // Handles are cheap to clone, and these calls wait for nobody.
    let mut entries = subscribe(&log, 0);
    let mut tasks = JoinSet::new();
    for task in 0..TASKS {
        let (config, log) = (config.clone(), log.clone());
        tasks.spawn(async move {
            let outcome = config.decide("first", format!("task {task}"))?;
            log.append(outcome.value)
        });
    }
    let mut indexes = tasks.join_all().await.into_iter().collect::<Result<Vec<_>, _>>()?;
    indexes.sort();

    let first = config.get("first")?.expect("it is decided");
    for index in indexes {
        let entry = entries.recv().await.expect("the subscription is open")?;
        assert_eq!((entry.index, &entry.value), (index, &first));
    }
    println!("{TASKS} tasks logged that {} was first", first.escape_ascii());

    // A `Leader` may be held across an await, and moved to another task.
    let leader = campaign(&election).await?;
    let term = leader.term();
    assert!(timeout(TURN, campaign(&election)).await.is_err(), "there is one leader at a time");
    tokio::spawn(async move { leader.resign() });
    let successor = campaign(&election).await?;
    assert!(successor.term() > term);
    println!("term {} followed term {term}", successor.term());
    Ok(())
}
