//! `skip-redundant`: the optimisation that the paper warns against.

use lean_sim::Twist;
use lean_tools::flags::NOISE_HELP;

use crate::{
    plot::{Axis, Plot},
    study::{self, Case, Estimate, Noise, PROCESSES, StudyFlags, mean_ops},
};

#[derive(clap::Args)]
pub struct Args {
    /// Noise laws, two curves for each
    #[arg(long, value_name = "LAW,...", value_delimiter = ',', default_value = "normal,two-point,exp", long_help = NOISE_HELP)]
    noise: Vec<Noise>,

    /// Numbers of processes
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = study::procs(), default_value = "2,4,16,64,256,1024")]
    procs: Vec<u32>,

    /// Trials for each row
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "2000")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut cases = Vec::new();
    for noise in &args.noise {
        for (name, twist) in [("kept", None), ("skipped", Some(Twist::SkipRedundant))] {
            for &procs in &args.procs {
                let mut case = Case::new(noise, procs, args.trials).in_series("redundant", name);
                case.series = format!("{}, {name}", noise.name);
                case.model.twist = twist;
                cases.push(case);
            }
        }
    }
    let ops = Axis::Linear("mean operations by one process");
    let plot = Plot::new("Keeping or skipping the redundant operations", PROCESSES, ops);
    let report = args
        .study
        .report(cases, plot, |model, summary| Some(Estimate::bare(mean_ops(model, summary))))?;
    args.study.output.show(&report)
}
