//! A job queue as a replicated state machine. Each worker builds its own copy of the queue from
//! the log, so a worker can be killed at any moment and started again with nothing but the path.
//!
//! A job whose worker was killed is run again, but its result is recorded exactly once.
//!
//! `cargo run --example job_queue`

mod support;

use std::collections::{BTreeMap, HashMap};
use std::{path::Path, thread, time::Duration};

use anyhow::Result;
use lean_consensus::Log;
use serde::{Deserialize, Serialize};
use support::Daemon;

const JOBS: u64 = 40;

#[derive(Serialize, Deserialize)]
enum Event {
    Submitted {
        job: u64,
    },
    /// The worker has started afresh, so what it was doing is open again.
    Started {
        worker: String,
    },
    Claimed {
        job: u64,
        worker: String,
    },
    Finished {
        job: u64,
        result: u64,
    },
}

#[derive(Debug, PartialEq)]
enum Job {
    Open,
    Running { worker: String },
    Done { result: u64 },
}

/// The state machine: the same events in the same order give the same queue.
#[derive(Debug, Default)]
struct Queue(BTreeMap<u64, Job>);

impl Queue {
    fn apply(&mut self, event: Event) {
        match event {
            Event::Submitted { job } => _ = self.0.insert(job, Job::Open),
            Event::Started { worker } => {
                let abandoned = Job::Running { worker };
                self.0
                    .values_mut()
                    .filter(|job| **job == abandoned)
                    .for_each(|job| *job = Job::Open);
            }
            Event::Claimed { job, worker } => {
                assert_eq!(self.0.insert(job, Job::Running { worker }), Some(Job::Open));
            }
            Event::Finished { job, result } => {
                let before = self.0.insert(job, Job::Done { result });
                assert!(matches!(before, Some(Job::Running { .. })));
            }
        }
    }

    fn first_open(&self) -> Option<u64> {
        self.0.iter().find(|(_, job)| **job == Job::Open).map(|(&id, _)| id)
    }

    fn is_done(&self) -> bool {
        self.0.values().all(|job| matches!(job, Job::Done { .. }))
    }
}

/// A worker replays the log from its start, so no entry may be dropped.
fn open_log(dir: &Path) -> Result<Log> {
    Ok(Log::options().keep_all(true).open(dir.join("jobs"))?)
}

fn worker(dir: &Path, name: &str) -> Result<()> {
    let log = open_log(dir)?;
    let started = log.append(encode(Event::Started { worker: name.into() }))?;

    let mut queue = Queue::default();
    for entry in log.follow(0) {
        let entry = entry?;
        queue.apply(serde_json::from_slice(&entry.value)?);
        if entry.index < started {
            continue;
        }
        if queue.is_done() {
            break;
        }
        // The claim lands only right after the entry that we last applied. If it does, the job
        // was still open. If not, we read what came first and think again.
        if let Some(job) = queue.first_open()
            && log.propose(entry.index + 1, encode(Event::Claimed { job, worker: name.into() }))?
        {
            log.append(encode(Event::Finished { job, result: square_slowly(job) }))?;
        }
    }
    println!("{queue:?}");
    Ok(())
}

fn square_slowly(number: u64) -> u64 {
    thread::sleep(Duration::from_millis(10));
    number * number
}

fn encode(event: Event) -> Vec<u8> {
    serde_json::to_vec(&event).expect("an event is plain data")
}

fn demo(dir: &Path) -> Result<()> {
    let log = open_log(dir)?;
    for job in 0..JOBS {
        log.append(encode(Event::Submitted { job }))?;
    }
    let mut workers = HashMap::new();
    for name in ["red", "green", "blue"] {
        workers.insert(name.to_owned(), Daemon::start(dir, name)?);
    }

    // Whoever makes every fifth claim is killed, and started again.
    let (mut claims, mut finished) = (0, 0);
    for entry in log.follow(0) {
        match serde_json::from_slice(&entry?.value)? {
            Event::Claimed { job, worker } => {
                claims += 1;
                if claims % 5 == 0 {
                    println!("killing {worker}, who has claimed job {job}");
                    drop(workers.remove(&worker));
                    workers.insert(worker.clone(), Daemon::start(dir, &worker)?);
                }
            }
            Event::Finished { .. } => finished += 1,
            _ => {}
        }
        if finished == JOBS {
            break;
        }
    }

    let expected = Queue((0..JOBS).map(|job| (job, Job::Done { result: job * job })).collect());
    for worker in workers.values_mut() {
        assert_eq!(worker.report()?, format!("{expected:?}"));
    }
    println!("{JOBS} jobs took {claims} claims, and all workers ended in the same state");
    Ok(())
}

fn main() -> Result<()> {
    support::run(demo, worker)
}
