//! `lower-bound` and `normal-curve`: one law, followed to very many processes.

use crate::{
    plot::Plot,
    report::Report,
    study::{self, Case, Estimate, FIRST_ROUND, PROCESSES, StudyFlags},
};

/// Past this many processes, trials are cut so that every row costs about the same.
const FULL_TRIALS_UP_TO: u32 = 1000;

#[derive(clap::Args)]
pub struct Args {
    /// Numbers of processes, up to 1000000
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = study::procs(), default_value = "2,4,10,30,100,300,1000,3000,10000,30000,100000")]
    procs: Vec<u32>,

    /// Trials for each row; past 1000 processes, fewer in proportion
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "20000")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

impl Args {
    fn curve(&self, law: &str, title: &str) -> anyhow::Result<Report> {
        let noise = law.parse()?;
        let case = |&procs: &u32| {
            let share = f64::from(FULL_TRIALS_UP_TO) / f64::from(procs.max(FULL_TRIALS_UP_TO));
            Case::new(&noise, procs, (f64::from(self.trials) * share).round().max(1.0) as u32)
        };
        let cases = self.procs.iter().map(case).collect();
        self.study.first_rounds(cases, Plot::new(title, PROCESSES, FIRST_ROUND))
    }
}

/// The schedule of the paper's Ω(log n) theorem, beside the bound that its proof gives.
pub fn lower_bound(args: Args) -> anyhow::Result<()> {
    let mut report = args.curve("two-point:1:2", "The lower bound's schedule: pauses of 1 or 2")?;
    for (row, &procs) in report.rows.iter_mut().zip(&args.procs) {
        let bound = proven_rounds(procs);
        *row = std::mem::take(row).with("proven_rounds", bound);
        report.plot.add("bound from the proof", Estimate::bare(bound).at(procs));
    }
    args.study.output.show(&report)
}

/// The chance that each side has a process whose first lg n operations are all fast, times the
/// rounds that those operations make.
fn proven_rounds(procs: u32) -> f64 {
    let n = f64::from(procs);
    (1.0 - (1.0 - n.recip()).powf(n / 2.0)).powi(2) * n.log2() / 4.0
}

/// The paper's figure leaves open whether this curve turns up again.
pub fn normal_curve(args: Args) -> anyhow::Result<()> {
    args.study.output.show(&args.curve("normal", "Normal noise and many processes")?)
}
