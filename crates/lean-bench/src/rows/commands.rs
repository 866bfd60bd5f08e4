//! `lean-run` and `lean-sim`, timed from start to exit.

use std::cell::RefCell;

use anyhow::{Context, Result, ensure};

use super::{Bench, Contest};
use crate::harness::{Tool, now};
use crate::peers::heap::{self, Totals};
use crate::report::{Bound, Figures, Unit};

/// Nanoseconds for a run in which every worker decided every trial.
fn lean_run(tool: &Tool, procs: u32, trials: u32) -> Result<f64> {
    let (nanos, run) = tool.time(&format!("--procs {procs} --trials {trials}"))?;
    let workers = run["workers"].as_array().context("lean-run lists no workers")?;
    let decided = workers.iter().filter(|worker| !worker["decision"].is_null()).count();
    ensure!(run["decided_trials"] == trials && decided == procs as usize, "not all decided");
    Ok(nanos)
}

/// Starts them all, with `posix_spawn`, and then reaps them all.
fn start_and_reap(tool: &Tool, procs: u32) -> Result<f64> {
    let mut command = tool.command();
    let start = now();
    let children: Vec<_> = (0..procs).map(|_| command.spawn()).collect();
    let statuses: Vec<_> = children.into_iter().map(|child| child?.wait()).collect();
    let nanos = (now() - start) as f64;
    for status in statuses {
        ensure!(status?.success(), "`true` failed");
    }
    Ok(nanos)
}

pub fn start(bench: &Bench) -> Result<Figures> {
    let (run, floor) = (&Tool::build("lean-run")?, &Tool::find("true")?);
    let ours = |procs: u32| format!("lean-run --procs {procs}");
    let peer = |procs: u32| format!("{procs} × true");
    let repetitions = bench.pick(21, 5);
    let mut contest = Contest::default();
    for (procs, limit) in [(64, repetitions), (512, bench.pick(5, 1)), (4096, bench.pick(3, 1))] {
        contest.enter_slow(ours(procs), limit, move |_| lean_run(run, procs, 1));
        contest.enter_slow(peer(procs), limit, move |_| start_and_reap(floor, procs));
    }
    let figures = contest.run(repetitions, Unit::Ns)?.within(&ours(64), &peer(64), 2.0);
    let each = |procs: u32| Some(figures.median(&ours(procs))? / f64::from(procs));
    let times = (each(4096), each(64));
    Ok(figures.ratio("time per process, 4096 against 64", times, Bound::AtMost(1.5)))
}

pub fn trials(bench: &Bench) -> Result<Figures> {
    const FIRST: &str = "lean-run, the first trial";
    const FURTHER: &str = "lean-run, each further trial";
    let run = Tool::build("lean-run")?;
    let trials = bench.pick(10_000, 1000);
    let mut contest = Contest::default();
    contest.enter(FIRST, |_| lean_run(&run, 64, 1));
    contest.enter_slow(FURTHER, bench.pick(3, 1), |_| {
        Ok((lean_run(&run, 64, trials)? - lean_run(&run, 64, 1)?) / f64::from(trials - 1))
    });
    let figures = contest.run(bench.pick(21, 5), Unit::Ns)?;
    let times = (figures.median(FIRST), figures.median(FURTHER));
    Ok(figures
        .ratio("speed-up of a further trial over the first", times, Bound::AtLeast(20.0))
        .note(format!("The further trials are those of `--trials {trials}`.")))
}

pub fn simulate(bench: &Bench) -> Result<Figures> {
    const SIM: &str = "lean-sim";
    const HEAP: &str = "a plain binary heap";
    const PROCS: u32 = 1024;
    const SEED: u64 = 1;
    let sim = Tool::build(SIM)?;
    let trials: u64 = bench.pick(500, 200);
    let arguments =
        format!("rounds --noise exp --procs {PROCS} --trials {trials} --seed {SEED} --threads 1");

    let first = RefCell::new(None);
    let per_trial = |nanos: f64, totals: Totals| {
        let before = first.replace(Some(totals));
        ensure!(before.is_none() || before == *first.borrow(), "the two ran different trials");
        Ok(nanos / trials as f64)
    };
    let mut contest = Contest::default();
    contest.enter(SIM, |_| {
        let (nanos, rows) = sim.time(&arguments)?;
        let total = |mean: &str, of: u64| {
            let mean = rows[0][mean].as_f64().with_context(|| format!("no {mean} is given"))?;
            anyhow::Ok((mean * of as f64).round() as u64)
        };
        let first_rounds = total("mean_first_round", trials)?;
        let operations = total("mean_ops", trials * u64::from(PROCS))?;
        per_trial(nanos, Totals { first_rounds, operations })
    });
    contest.enter(HEAP, |_| {
        let start = now();
        let totals = heap::simulate(PROCS, trials, SEED);
        per_trial((now() - start) as f64, totals)
    });
    Ok(contest.run(bench.pick(7, 3), Unit::Ns)?.faster(SIM, HEAP, Bound::AtLeast(3.0)))
}
