//! `tail`: how the chance of a long race falls with its length.

use lean_tools::flags::NOISE_HELP;

use crate::{
    plot::{Axis, Plot, Point},
    report::{Report, Row},
    study::{self, Case, Noise, PAPER_LAWS, StudyFlags},
};

/// A share that rests on fewer trials than this is too rough to plot.
const FEWEST_PLOTTED: u64 = 10;
/// Longer tails are shown at every second round, or every third, and so on.
const MOST_ROWS: u64 = 50;

#[derive(clap::Args)]
pub struct Args {
    /// Noise laws, one curve for each
    #[arg(long, value_name = "LAW,...", value_delimiter = ',', default_value = PAPER_LAWS, long_help = NOISE_HELP)]
    noise: Vec<Noise>,

    /// How many processes
    #[arg(long, value_name = "N", value_parser = study::procs(), default_value = "16")]
    procs: u32,

    /// Trials for each law
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "1000000")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let cases = args.noise.iter().map(|noise| Case::new(noise, args.procs, args.trials)).collect();
    let mut plot = Plot::new(
        format!("The tail of the race, {} processes", args.procs),
        Axis::Linear("round"),
        Axis::Log("share of trials with no decision by this round"),
    );
    let mut rows = Vec::new();
    for (case, summary) in args.study.run(cases)? {
        let longest = summary.first_rounds.max().unwrap_or(1);
        for round in (1..longest).step_by(longest.div_ceil(MOST_ROWS) as usize) {
            let longer = summary.first_rounds.count_above(round);
            let share = longer as f64 / summary.trials as f64;
            if longer >= FEWEST_PLOTTED {
                plot.add(&case.series, Point { x: round as f64, y: share, error: None });
            }
            rows.push(
                Row::default()
                    .with("noise", &*case.series)
                    .with("procs", args.procs)
                    .with("trials", summary.trials)
                    .with("round", round)
                    .with("longer_trials", longer)
                    .with("share", share),
            );
        }
    }
    args.study.output.show(&Report { rows, plot })
}
