//! The schedulers: against each other, and on ties.

use std::{
    num::NonZeroUsize,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use lean_protocol::Round;
use lean_sim::{Batch, Model, ModelError, Simulator, Twist};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use crate::{mean_first_round, model, run};

#[test]
fn the_sweep_and_the_heap_agree_trial_by_trial() {
    let laws = [
        "exp",
        "normal",
        "two-point",
        "shifted-exp",
        "geometric",
        "uniform",
        "two-point:0:1",
        "heavy-tail:6",
        "none",
    ];
    let twists = [None, None, Some(Twist::SaveForWrites), Some(Twist::SaveForDoublings)];
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut long, mut with_deaths, mut in_backup) = (0, 0, 0);
    for seed in 0..1500 {
        let mut model = model(laws.choose(rng).unwrap(), *[1, 2, 3, 5, 8, 40].choose(rng).unwrap());
        if rng.random_bool(0.3) {
            model.timing.write = laws.choose(rng).unwrap().parse().unwrap();
        }
        model.timing.stagger = ["0", "0", "0.01", "1/3"].choose(rng).unwrap().parse().unwrap();
        model.timing.delay = ["0", "0", "1/3"].choose(rng).unwrap().parse().unwrap();
        model.halt_prob = *[0.0, 0.0, 0.03].choose(rng).unwrap();
        model.max_rounds = Round::new(*[3, 500, 500].choose(rng).unwrap());
        model.twist = *twists.choose(rng).unwrap();

        let simulator = Simulator::new(model).unwrap();
        for index in 0..20 {
            let trial = simulator.trial(seed, index);
            assert_eq!(trial, simulator.trial_by_heap(seed, index), "{model:?}, {seed}, {index}");
            assert_eq!(trial.decided[0] + trial.decided[1] + trial.killed, model.procs);
            assert!(trial.held());
            long += u32::from(!trial.used_backup && trial.rounds.is_some_and(|r| r.0.get() > 5));
            with_deaths += u32::from(trial.killed > 0);
            in_backup += u32::from(trial.used_backup);
        }
    }
    assert!(long.min(with_deaths).min(in_backup) > 1000, "{long}, {with_deaths}, {in_backup}");
}

/// In floating point, 2/3 + 2/3 + 4/3 depends on the order of the terms, and 1 + 1 + 2 does not.
#[test]
fn ties_do_not_depend_on_the_scale_of_a_discrete_law() {
    for (whole, scaled) in [("1:2", "2/3:4/3"), ("1:3", "0.1:0.3"), ("2:5", "2/7:5/7")] {
        let [whole, scaled] =
            [whole, scaled].map(|values| run(model(&format!("two-point:{values}"), 16), 2000));
        assert_eq!(whole, scaled);
    }
}

/// A cap of 6 runs on 128-bit times and one of 7 on wide ones. They differ in one draw in 64.
#[test]
fn wide_times_give_the_same_trials_as_narrow_ones() {
    let [narrow, wide] =
        ["heavy-tail:6", "heavy-tail:7"].map(|law| Simulator::new(model(law, 2)).unwrap());
    let same = (0..2000).filter(|&index| narrow.trial(1, index) == wide.trial(1, index)).count();
    assert!((1800..2000).contains(&same), "{same}");
}

#[test]
fn the_dither_favours_neither_input() {
    let simulator = Simulator::new(model("none", 2)).unwrap();
    let zeros = (0..4000).filter(|&index| simulator.trial(1, index).decided == [2, 0]).count();
    assert!((1870..2130).contains(&zeros), "{zeros}");
}

#[test]
fn a_process_that_starts_alone_decides_in_eight_operations() {
    let mut staggered = model("uniform", 5);
    staggered.timing.stagger = "16".parse().unwrap();
    let summary = run(staggered, 100);
    assert_eq!((summary.last_rounds.max(), summary.operations), (Some(2), 100 * 5 * 8));
}

#[test]
fn a_fixed_delay_is_a_shift_of_the_noise() {
    let mut delayed = model("exp:0.5", 8);
    delayed.timing.delay = "0.5".parse().unwrap();
    assert_eq!(run(delayed, 500), run(model("shifted-exp", 8), 500));
}

#[test]
fn slow_writes_make_a_longer_race_than_slow_reads() {
    let slow = "shifted-exp:3:1".parse().unwrap();
    let (mut slow_writes, mut slow_reads) = (model("exp", 8), model("exp", 8));
    (slow_writes.timing.write, slow_reads.timing.read) = (slow, "shifted-exp:1:1".parse().unwrap());
    assert!(mean_first_round(slow_writes, 2000) > mean_first_round(slow_reads, 2000) + 1.0);
}

#[test]
fn the_seed_fixes_the_result_and_threads_do_not() {
    let simulator = Simulator::new(model("exp", 100)).unwrap();
    let done = AtomicU64::new(0);
    let progress = &|trials| _ = done.fetch_add(trials, Relaxed);
    let threads = NonZeroUsize::new(5).unwrap();
    let summary = simulator.run(Batch { trials: 1003, seed: 9, threads, progress });
    assert_eq!(summary, simulator.run(Batch::new(1003, 9)));
    assert_ne!(summary, simulator.run(Batch::new(1003, 10)));
    assert_eq!(done.into_inner(), 1003);
}

#[test]
fn a_million_processes_decide_and_one_more_is_refused() {
    let trial = Simulator::new(model("exp", Model::MAX_PROCS)).unwrap().trial(1, 0);
    assert!(trial.decided.contains(&1_000_000));
    for procs in [0, Model::MAX_PROCS + 1] {
        assert_eq!(Simulator::new(model("exp", procs)).unwrap_err(), ModelError::Procs(procs));
    }
}
