//! Runs the soak with this test program as its workers, so that they have the library's hooks.

use std::time::{Duration, Instant};
use std::{env, path::Path, process::Command};

use lean_soak::{Call, Counts, Event, Faults, Lane, Observer, Plan, Reply, Report};

use crate::twists::{self, Twist};

pub const DEADLINE: Duration = Duration::from_secs(180);

/// One call. Times are places in the journal.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub lane: Lane,
    pub call: Call,
    pub called: i64,
    /// `None` if the caller was killed, or the run ended.
    pub returned: Option<(i64, Reply)>,
}

/// Files so small that every history wraps, fills and moves to new tables.
pub const CAPACITY: u64 = 5;

/// Runs until `enough` or a violation, and returns the calls as well.
pub fn record(
    seed: u64,
    twist: Twist,
    enough: impl FnMut(&Counts, &Faults, &Faults) -> bool,
) -> (Report, Vec<Span>) {
    let dir = tempfile::tempdir().unwrap();
    let mut plan = Plan::new(seed, dir.path().to_owned());
    (plan.table_capacity, plan.log_capacity) = (CAPACITY, CAPACITY);
    if twist == Twist::SharedLock {
        plan.patience = Duration::from_secs(2);
    }
    let (started, events) = (Instant::now(), Vec::new());
    let mut recorder = Recorder { twist, dir: dir.path(), enough, started, events };
    let report = lean_soak::run(&plan, &mut recorder).unwrap();
    (report, spans(&recorder.events))
}

struct Recorder<'a, F> {
    twist: Twist,
    dir: &'a Path,
    enough: F,
    started: Instant,
    events: Vec<(Lane, Event)>,
}

impl<F: FnMut(&Counts, &Faults, &Faults) -> bool> Observer for Recorder<'_, F> {
    fn worker(&self) -> Command {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--exact", "harness::worker", "--ignored", "--nocapture"]);
        command.current_dir(self.dir).env(twists::VARIABLE, (self.twist as u8).to_string());
        command
    }

    fn is_done(&mut self, counts: &Counts, kills: &Faults, stops: &Faults) -> bool {
        assert!(self.started.elapsed() < DEADLINE, "{counts:?}, kills {kills}, stops {stops}");
        (self.enough)(counts, kills, stops)
    }

    fn see(&mut self, lane: Lane, event: Event) {
        self.events.push((lane, event));
    }
}

#[test]
#[ignore = "the other tests start it, as their workers"]
fn worker() {
    twists::install();
    lean_soak::work_if_assigned();
}

fn spans(events: &[(Lane, Event)]) -> Vec<Span> {
    let mut spans = Vec::new();
    for (time, &(lane, event)) in (0..).zip(events) {
        match event {
            Event::Call(call) => spans.push(Span { lane, call, called: time, returned: None }),
            Event::Return(reply) => {
                let span = spans.iter_mut().rfind(|span| span.lane == lane).unwrap();
                span.returned = Some((time, reply));
            }
            Event::Doomed | Event::Dead => {}
        }
    }
    spans
}
