//! `average-adversary`: delays that are bounded only on average.

use lean_sim::{Span, Twist};
use lean_tools::flags::NOISE_HELP;

use crate::{
    plot::Plot,
    study::{self, Case, FIRST_ROUND, Noise, PROCESSES, StudyFlags},
};

/// Ways to spend the same allowance. Only the last has no bound on a single delay.
const STRATEGIES: [(&str, Option<Twist>); 3] = [
    ("every-operation", None),
    ("every-write", Some(Twist::SaveForWrites)),
    ("doubling-rounds", Some(Twist::SaveForDoublings)),
];

#[derive(clap::Args)]
pub struct Args {
    /// The noise law
    #[arg(long, value_name = "LAW", default_value = "exp", long_help = NOISE_HELP)]
    noise: Noise,

    /// Numbers of processes
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = study::procs(), default_value = "2,8,32,128,512,2048,8192")]
    procs: Vec<u32>,

    /// The bound on the adversary's mean delay for an operation, in noise units
    #[arg(long, value_name = "UNITS", default_value = "2", allow_negative_numbers = true)]
    delay: Span,

    /// Trials for each row
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "1000")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut cases = Vec::new();
    for (name, twist) in STRATEGIES {
        for &procs in &args.procs {
            let mut case = Case::new(&args.noise, procs, args.trials).in_series("spent_at", name);
            case.model.timing.delay = args.delay;
            case.model.twist = twist;
            cases.push(case);
        }
    }
    let title = format!("Where a mean delay of {} is spent, {} noise", args.delay, args.noise.name);
    args.study
        .output
        .show(&args.study.first_rounds(cases, Plot::new(title, PROCESSES, FIRST_ROUND))?)
}
