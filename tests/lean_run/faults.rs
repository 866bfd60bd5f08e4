//! The faults that flags ask for.

use std::collections::HashSet;

use crate::support::*;

#[test]
fn one_survivor_of_sixty_four_decides() {
    let report = holds("--procs 64 --noise exp --kill 63 --trials 50");
    assert_eq!(report["kills"], 63 * 50);
    assert_eq!(with_outcome(&report, "decided").len(), 1);
    assert!(number(&report["contested_trials"]) > 0);

    let killed = with_outcome(&report, "killed");
    let steps: HashSet<_> = killed.iter().map(|worker| number(&worker["ops"])).collect();
    assert!(steps.len() > 3 && !steps.contains(&0), "kills land all over the protocol: {steps:?}");
    assert!(killed.iter().all(|worker| worker["decision"].is_null()));
}

#[test]
fn kills_stops_and_restarts_hold_into_the_backup() {
    let report =
        holds("--procs 16 --noise uniform --kill 4 --stop 4 --restart --max-rounds 2 --trials 200");
    for count in ["kills", "stops", "restarts"] {
        assert_eq!(report[count], 4 * 200, "{count}");
    }
    assert_eq!(with_outcome(&report, "decided").len(), 16);
    assert!(number(&report["backup_trials"]) > 0);
}

#[test]
fn the_walk_and_id_consensus_hold_under_every_fault() {
    let faults = "--kill 3 --stop 3 --restart --halt-prob 0.002 --kill-leaders 1";
    for protocol in ["--backup walk", "--agree id"] {
        for rounds in [1, 2] {
            let flags = format!("{protocol} --max-rounds {rounds} {faults}");
            until(&format!("{flags} takes a contest into the backup"), || {
                let report =
                    holds(&format!("--procs 12 --noise exp --unit 200us --trials 30 {flags}"));
                assert_eq!(with_outcome(&report, "decided").len(), 12);
                assert_eq!(report["kills"], report["restarts"]);
                number(&report["contested_trials"]) > 0 && number(&report["backup_trials"]) > 0
            });
        }
    }
}

#[test]
fn noise_spares_the_walk() {
    // The race takes 4 pauses. The walk's hundreds of steps would take over 20 s.
    let report = holds("--procs 16 --backup walk --max-rounds 1 --delay 50 --timeout 20s");
    assert!(column(&report, "ops").iter().map(number).sum::<u64>() > 500);
}

#[test]
fn the_seed_fixes_inputs_and_faults() {
    let fate = |seed| {
        let report = holds(&format!("--inputs random --kill 20 --trials 3 --seed {seed}"));
        assert_eq!(report["seed"], seed);
        (column(&report, "input"), column(&report, "outcome"))
    };
    assert_eq!(fate(7), fate(7));
    assert_ne!(fate(7).0, fate(8).0);
    assert_ne!(fate(7).1, fate(8).1);

    let steps = || column(&holds("--inputs ones --kill 9 --halt-prob 0.05 --seed 7"), "ops");
    assert_eq!(steps(), steps());
}

#[test]
fn the_first_into_a_new_round_dies() {
    // With equal inputs there is just one new round, the second.
    let report = holds("--procs 8 --inputs ones --kill-leaders 5");
    let [leader] = with_outcome(&report, "killed")[..] else { panic!("{report}") };
    assert_eq!((number(&leader["round"]), number(&leader["ops"])), (2, 4));

    until("a race lasts for three leaders", || {
        let kills =
            number(&holds("--procs 16 --noise normal --unit 200us --kill-leaders 3")["kills"]);
        assert!(kills <= 3);
        kills == 3
    });
}

#[test]
fn a_run_fails_only_if_nobody_ever_decides() {
    let report = ends_with(3, "--procs 4 --halt-prob 1 --trials 3");
    assert_eq!(report["kills"], 12);
    assert!(report["mean_first_round"].is_null());

    let report = holds("--procs 1 --halt-prob 0.1 --trials 40 --seed 1");
    assert!((1..40).contains(&number(&report["decided_trials"])));

    assert_eq!(column(&holds("--procs 2 --halt-prob 1 --restart"), "restarts"), [1, 1]);
}
