//! `kill-leaders`: rounds against the number of kills that an adversary may make.

use lean_sim::Twist;
use lean_tools::flags::NOISE_HELP;

use crate::{
    plot::{Axis, Plot},
    study::{self, Case, FIRST_ROUND, Noise, StudyFlags},
};

#[derive(clap::Args)]
pub struct Args {
    /// The noise law
    #[arg(long, value_name = "LAW", default_value = "exp", long_help = NOISE_HELP)]
    noise: Noise,

    /// How many processes
    #[arg(long, value_name = "N", value_parser = study::procs(), default_value = "1024")]
    procs: u32,

    /// How many kills the adversary may make in a trial
    #[arg(
        long,
        value_name = "F,...",
        value_delimiter = ',',
        default_value = "0,2,4,8,16,32,64,128,256"
    )]
    kills_allowed: Vec<u32>,

    /// Trials for each row
    #[arg(long, value_name = "T", value_parser = study::trials(), default_value = "200")]
    trials: u32,

    #[command(flatten)]
    study: StudyFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let case = |victim, kills| {
        let case = Case::new(&args.noise, args.procs, args.trials).in_series("victim", victim);
        Case { x: kills, labels: case.labels.with("kills_allowed", kills), ..case }
    };
    let leaders = args.kills_allowed.iter().map(|&kills| {
        let mut case = case("first-into-round", kills);
        case.model.kill_leaders = kills;
        case
    });
    let unopposed = args.kills_allowed.iter().map(|&kills| {
        let mut case = case("unopposed-writer", kills);
        case.model.twist = Some(Twist::KillUnopposed(kills));
        case
    });
    let title = format!("Killing leaders: {} processes, {} noise", args.procs, args.noise.name);
    let plot = Plot::new(title, Axis::Linear("kills allowed"), FIRST_ROUND);
    args.study.output.show(&args.study.first_rounds(leaders.chain(unopposed).collect(), plot)?)
}
