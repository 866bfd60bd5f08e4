//! Failures, backups, and the twists of the experiments.

use lean_protocol::Round;
use lean_sim::{Batch, Fallback, Model, ModelError, Simulator, Twist, overtakes};

use crate::{mean_first_round, model, run};

fn twisted(mut model: Model, twist: Twist) -> Model {
    model.twist = Some(twist);
    model
}

#[test]
fn a_lone_process_survives_its_eight_operations_as_often_as_it_should() {
    let mut lone = model("exp", 1);
    lone.halt_prob = 0.1;
    let summary = run(lone, 20_000);
    assert!((summary.first_rounds.count() as f64 / 20_000.0 - 0.9f64.powi(8)).abs() < 0.014);
    assert_eq!(summary.killed + summary.first_rounds.count(), 20_000);
}

#[test]
fn lockstep_needs_a_bound_and_then_either_backup_ends_it() {
    let mut lockstep = model("two-point:1:1", 4);
    assert_eq!(Simulator::new(lockstep).unwrap_err(), ModelError::Lockstep);
    lockstep.max_rounds = Round::new(20);
    for backup in [Fallback::Cas, Fallback::Walk] {
        lockstep.backup = backup;
        let summary = run(lockstep, 50);
        assert_eq!((summary.backup_trials, summary.first_rounds.mean()), (50, Some(21.0)));
    }
}

#[test]
fn the_walk_agrees_on_either_value_while_processes_die() {
    for (law, last) in [("exp", 1), ("normal", 2), ("heavy-tail", 1)] {
        let mut model = model(law, 6);
        (model.backup, model.max_rounds, model.halt_prob) =
            (Fallback::Walk, Round::new(last), 0.02);
        let simulator = Simulator::new(model).unwrap();
        let mut seen = [0; 2];
        for trial in (0..500).map(|index| simulator.trial(1, index)) {
            assert!(trial.held(), "{law}: {trial:?}");
            if trial.used_backup && trial.killed > 0 {
                seen = [0, 1].map(|bit| seen[bit] + trial.decided[bit].min(1));
            }
        }
        assert!(seen.iter().all(|&trials| trials > 50), "{law}: {seen:?}");
    }
}

#[test]
fn the_walk_takes_256_processes_and_no_more() {
    let mut model = model("normal", 256);
    (model.backup, model.max_rounds) = (Fallback::Walk, Some(Round::FIRST));
    assert_eq!(run(model, 1).backup_trials, 1);
    model.procs = 257;
    assert_eq!(Simulator::new(model).unwrap_err(), ModelError::WalkProcs(257));
}

#[test]
fn leaders_die_one_for_each_new_round() {
    let mut lockstep = model("two-point:1:1", 50);
    lockstep.max_rounds = Round::new(10);
    for (allowed, killed) in [(3, 3), (40, 9)] {
        lockstep.kill_leaders = allowed;
        assert_eq!(run(lockstep, 1).killed, killed);
    }
}

#[test]
fn killing_unopposed_writers_prolongs_the_race() {
    let [few, many] =
        [8, 64].map(|kills| run(twisted(model("exp", 256), Twist::KillUnopposed(kills)), 50));
    assert_eq!((few.killed, many.killed), (50 * 8, 50 * 64));
    assert!(many.first_rounds.mean().unwrap() > 2.0 * few.first_rounds.mean().unwrap());
}

#[test]
fn skipping_spares_only_those_who_follow() {
    let mut staggered = twisted(model("uniform", 3), Twist::SkipRedundant);
    staggered.timing.stagger = "16".parse().unwrap();
    // The first finds nothing set. The others skip two writes, and no read.
    assert_eq!(run(staggered, 1).operations, 8 + 6 + 6);
}

#[test]
fn skipping_costs_rounds_under_exp_and_saves_them_under_normal() {
    let cost = |kept| {
        mean_first_round(twisted(kept, Twist::SkipRedundant), 1000) - mean_first_round(kept, 1000)
    };
    assert!(cost(model("exp", 256)) > 0.15);
    assert!(cost(model("normal", 16)) < -4.0);
}

#[test]
fn overtakes_are_one_under_exp_and_rise_with_the_cap_of_the_heavy_tail() {
    let mean = |law: &str| overtakes(law.parse().unwrap(), Batch::new(50_000, 1))?.mean();
    assert_eq!(mean("none"), None);
    assert_eq!(mean("heavy-tail:1"), Some(1.0));
    assert!((mean("exp").unwrap() - 1.0).abs() < 0.03);
    let means = ["heavy-tail:3", "heavy-tail:6", "heavy-tail:9"].map(|law| mean(law).unwrap());
    assert!(means.windows(2).all(|pair| pair[1] > pair[0] + 0.5), "{means:?}");
}
