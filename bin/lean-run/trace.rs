//! `--trace`: operations and signals in the Chrome trace format, one track for each worker.

use std::io::{self, BufWriter, Write};
use std::{fs::File, path::Path, path::PathBuf, process, time::Duration};

use anyhow::{Context, Result};
use serde_json::{Value as Json, json};

use crate::board::Board;
use crate::clock::{self, Moment};
use crate::config::{Config, Protocol};
use crate::limits::explain;
use crate::machine::Verb;
use crate::ring::{Event, Target};

#[derive(Debug)]
pub struct Trace {
    out: BufWriter<File>,
    path: PathBuf,
    protocol: Protocol,
    procs: u16,
    pid: u32,
    origin: Moment,
}

impl Trace {
    pub fn create(config: &Config, path: &Path) -> Result<Trace> {
        let file = File::create(path).map_err(explain);
        let mut trace = Trace {
            out: BufWriter::new(file.with_context(|| failure(path))?),
            path: path.to_owned(),
            protocol: config.protocol,
            procs: config.procs,
            pid: process::id(),
            origin: clock::now(),
        };
        let name = json!({"name": format!("lean-run, seed {}", config.seed)});
        let first = json!({"ph": "M", "name": "process_name", "pid": trace.pid, "args": name});
        trace.write(|out| write!(out, r#"{{"displayTimeUnit":"ns","traceEvents":[{first}"#))?;
        for worker in 0..config.procs {
            let name = json!({"name": format!("worker {worker}")});
            trace.add(worker, json!({"ph": "M", "name": "thread_name", "args": name}))?;
        }
        Ok(trace)
    }

    /// Moves every operation so far from the board to the file.
    pub fn collect(&mut self, board: &Board) -> Result<()> {
        for worker in 0..self.procs {
            let ring = board.ring(worker).expect("the board of a traced run has rings");
            ring.drain(|event| self.operation(worker, &event))?;
        }
        Ok(())
    }

    /// Marks what the coordinator has just learnt of a worker.
    pub fn mark(&mut self, worker: u16, name: &str) -> Result<()> {
        let at = self.stamp(clock::now());
        self.add(worker, json!({"ph": "i", "s": "t", "cat": "signal", "name": name, "ts": at}))
    }

    pub fn finish(mut self, board: &Board) -> Result<()> {
        self.collect(board)?;
        self.write(|out| out.write_all(b"\n]}\n").and_then(|()| out.flush()))
    }

    fn operation(&mut self, worker: u16, event: &Event) -> Result<()> {
        let Event { trial, race, round, access, decided, .. } = *event;
        let verb = match access.verb {
            Verb::Read => "read",
            Verb::Write => "write",
            Verb::Swap => "compare-and-swap",
        };
        let name = match event.target {
            Target::Mark { side, behind } => {
                format!("{verb} a{side}[{}]", round - u32::from(behind))
            }
            Target::Backup if access.verb == Verb::Swap => verb.to_owned(),
            Target::Backup => format!("{verb} walk[{}]", access.register),
            Target::Register => format!("{verb} register[{}]", access.register),
        };
        let mut args = json!({"trial": trial, "round": round, "value": access.value});
        if let Protocol::Id(_) = self.protocol {
            args["race"] = race.into();
            if let Target::Mark { .. } = event.target {
                args["value"] = u8::from(access.value >= 0).into();
            }
        }
        if decided {
            args["decided"] = true.into();
        }
        let (at, length) = (self.stamp(event.start), f64::from(event.nanoseconds) / 1e3);
        self.add(
            worker,
            json!({"ph": "X", "cat": "op", "name": name, "ts": at, "dur": length, "args": args}),
        )
    }

    /// Microseconds into the run.
    fn stamp(&self, moment: Moment) -> f64 {
        moment.saturating_sub(self.origin).div_duration_f64(Duration::from_micros(1))
    }

    fn add(&mut self, worker: u16, mut event: Json) -> Result<()> {
        event["pid"] = self.pid.into();
        // Viewers keep thread 0 for the idle task.
        event["tid"] = (worker + 1).into();
        self.write(|out| {
            out.write_all(b",\n")?;
            Ok(serde_json::to_writer(out, &event)?)
        })
    }

    fn write(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        write(&mut self.out).map_err(explain).with_context(|| failure(&self.path))
    }
}

fn failure(path: &Path) -> String {
    format!("cannot write the trace {}", path.display())
}
