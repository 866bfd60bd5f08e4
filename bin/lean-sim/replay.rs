//! `replay`: a schedule, operation by operation.

use anyhow::Context;
use clap::value_parser;
use lean_protocol::{Bit, Round};
use lean_sim::{Access, Arrays, Event, Schedule};

use crate::{
    plot::{Axis, Plot},
    report::{OutputFlags, Report, Row},
    study::Estimate,
};

/// Enough rounds of an endless schedule to show its cycle twice.
const ENDLESS_ROUNDS: u32 = 6;

#[derive(clap::Args)]
pub struct Args {
    /// INPUTS:TURNS or INPUTS:TURNS:CYCLE, as `lean-sim hybrid` prints it
    ///
    /// In 01:a2b6:a8b8, process a has input 0 and b has input 1. First a makes 2 operations and b
    /// makes 6. Then they make 8 each in turn, for ever. A process that has decided lets its
    /// turns pass.
    schedule: Schedule,

    /// Turn to the cas backup after this round [default: 6 for a schedule with a cycle, else 64]
    #[arg(long, value_name = "R", value_parser = value_parser!(u32).range(1..=i64::from(Arrays::LAST.get())))]
    max_rounds: Option<u32>,

    #[command(flatten)]
    output: OutputFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let default = if args.schedule.is_endless() { ENDLESS_ROUNDS } else { Arrays::LAST.get() };
    let last = Round::new(args.max_rounds.unwrap_or(default)).context("rounds count from 1")?;
    let events = args.schedule.replay(last);
    let width = events.iter().map(|event| event.round.min(last).get()).max().unwrap_or(0);

    let mut plot = Plot::new("The race", Axis::Linear("step"), Axis::Linear("round"));
    let mut rows = Vec::new();
    for (step, event) in (1_u32..).zip(&events) {
        let process = event.process.to_string();
        let array = |side| -> String {
            (0..width).map(|r| if r < event.arrays.reach(side) { '1' } else { '.' }).collect()
        };
        plot.add(&process, Estimate::bare(event.round.get().into()).at(step));
        rows.push(
            Row::default()
                .with("step", step)
                .with("process", &*process)
                .with("round", event.round.get())
                .with("operation", &*operation(event.access))
                .with("a0", &*array(Bit::Zero))
                .with("a1", &*array(Bit::One))
                .with("result", &*result(event)),
        );
    }
    args.output.show(&Report { rows, plot })
}

fn operation(access: Access) -> String {
    match access {
        Access::Read(side, round, marked) => {
            format!("read  a{side}[{round}] = {}", u8::from(marked))
        }
        Access::Write(side, round) => format!("write a{side}[{round}]"),
        Access::Backup(bit) => format!("backup with {bit}"),
    }
}

fn result(event: &Event) -> String {
    match (event.decision, event.joined) {
        (Some(bit), _) => format!("decides {bit}"),
        (_, Some(bit)) => format!("joins {bit}"),
        _ => String::new(),
    }
}
