//! `unfairness`: how far one process can get during one pause of another.
//!
//! No sample can show that a mean is infinite. So this caps the heavy-tailed law, and shows that
//! the mean keeps rising with the cap.

use anyhow::Context;
use clap::value_parser;
use lean_sim::{Law, overtakes};
use lean_tools::progress::Progress;

use crate::{
    plot::{Axis, Plot},
    report::{Report, Row},
    study::{self, Estimate, StudyFlags},
};

#[derive(clap::Args)]
pub struct Args {
    /// Caps on the k of the heavy-tailed law; a cap needs well over 2^cap trials
    #[arg(long, value_name = "K,...", value_delimiter = ',', value_parser = value_parser!(u32).range(1..=31), default_value = "1,2,4,6,8,10,12,14")]
    caps: Vec<u32>,

    /// Trials for each row
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "2000000")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut plot = Plot::new(
        "Operations by one process during one pause of another",
        Axis::Linear("cap on k, where a pause is 2^(k*k) with probability 2^-k"),
        Axis::Linear("mean operations"),
    );
    let progress = Progress::new((args.caps.len() as u64 + 1) * u64::from(args.trials), "trials");
    let mut rows = Vec::new();
    let mut measure = |name: &str| -> anyhow::Result<Estimate> {
        let law: Law = name.parse()?;
        let counts = args.study.batch(args.trials, &progress, |batch| overtakes(law, batch));
        let counts = counts.context("the law never pauses")?;
        let estimate = Estimate::of(&counts).context("no trial was run")?;
        rows.push(
            Row::default()
                .with("noise", name)
                .with("trials", args.trials)
                .with("mean_overtakes", estimate.mean)
                .with("ci95", estimate.ci95)
                .with("max_overtakes", counts.max()),
        );
        Ok(estimate)
    };
    let fair = measure("exp")?;
    for &cap in &args.caps {
        plot.add("heavy-tail", measure(&format!("heavy-tail:{cap}"))?.at(cap));
        plot.add("exp", fair.at(cap));
    }
    drop(progress);
    args.study.output.show(&Report { rows, plot })
}
