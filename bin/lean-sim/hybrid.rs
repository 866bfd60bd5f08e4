//! `hybrid`: the worst schedule on a uniprocessor with priorities and quanta.

use anyhow::Context;
use clap::{ValueEnum, value_parser};
use lean_sim::{Hybrid, Length, Name, Partway, Schedule, Worst};
use lean_tools::progress::Progress;

use crate::{
    plot::{Axis, Plot},
    report::{Report, Row},
    study::{self, Estimate, StudyFlags},
};

#[derive(clap::Args)]
#[command(after_help = "To watch a schedule, give it to `lean-sim replay`.")]
pub struct Args {
    /// Operations that a process makes before one of equal priority may pre-empt it
    #[arg(long, value_name = "Q,...", value_delimiter = ',', value_parser = value_parser!(u32).range(1..), default_value = "6,7,8,9")]
    quantum: Vec<u32>,

    /// Numbers of processes: the search is exhaustive up to 3, and random from 4 to 256
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = value_parser!(u16).range(1..=Schedule::MAX_PROCS as i64), default_value = "2,3")]
    procs: Vec<u16>,

    /// Who may enter the protocol part-way through a quantum
    #[arg(long, value_name = "WHO,...", value_delimiter = ',', default_value = "first,any")]
    partway: Vec<Reading>,

    /// Trials for each row of a random search
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "10000")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

#[derive(ValueEnum, Clone, Copy)]
enum Reading {
    /// Only the first process to run, as the paper's proof assumes
    First,
    /// Any process, as the paper's model allows
    Any,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut plot = Plot::new(
        "The worst schedule on a uniprocessor, where every schedule ends",
        Axis::Linear("quantum"),
        Axis::Linear("most operations by one process"),
    );
    let searches = args.partway.len() * args.procs.len() * args.quantum.len();
    let progress = Progress::new(searches as u64 * u64::from(args.trials), "trials");
    let mut rows = Vec::new();
    for reading in &args.partway {
        let (name, partway) = match reading {
            Reading::First => ("first", Partway::First),
            Reading::Any => ("any", Partway::Any),
        };
        for &procs in &args.procs {
            for &quantum in &args.quantum {
                let hybrid =
                    Hybrid::new(procs.into(), quantum, partway).context("too many processes")?;
                let (search, worst) = search(&hybrid, &args, &progress)?;
                let (operations, outcome) = match worst.length {
                    Length::Operations(operations) => (Some(operations), "decides"),
                    Length::PastTheLimit => (None, "over-64-rounds"),
                    Length::Endless => (None, "never-ends"),
                };
                if let Some(operations) = operations {
                    let point = Estimate::bare(operations.into()).at(quantum);
                    plot.add(&format!("{name}, {procs} processes"), point);
                }
                rows.push(
                    Row::default()
                        .with("partway", name)
                        .with("procs", u32::from(procs))
                        .with("quantum", quantum)
                        .with("search", search)
                        .with("max_ops", operations)
                        .with("outcome", outcome)
                        .with("priorities", &*ranks(&worst.priorities))
                        .with("schedule", &*worst.schedule.to_string()),
                );
            }
        }
    }
    drop(progress);
    args.study.output.show(&Report { rows, plot })
}

fn search(
    hybrid: &Hybrid,
    args: &Args,
    progress: &Progress,
) -> anyhow::Result<(&'static str, Worst)> {
    if let Some(worst) = hybrid.exhaustive() {
        progress.advance(args.trials.into());
        return Ok(("exhaustive", worst));
    }
    let worst = args.study.batch(args.trials, progress, |batch| hybrid.random(batch));
    Ok(("random", worst.context("no trial was run")?))
}

/// Priorities in rising order, as in `a=b<c`. A long run of equals is cut to `a=..=f`.
fn ranks(priorities: &[u8]) -> String {
    let names: Vec<_> = priorities.iter().zip((0..).map(Name)).collect();
    let rank = |equals: &[(&u8, Name)]| match equals {
        [first, _, _, .., last] => format!("{}=..={}", first.1, last.1),
        _ => equals.iter().map(|(_, name)| name.to_string()).collect::<Vec<_>>().join("="),
    };
    names.chunk_by(|a, b| a.0 == b.0).map(rank).collect::<Vec<_>>().join("<")
}
