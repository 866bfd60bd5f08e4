//! Which models are checked, and which planted bugs must be caught.

use std::{
    collections::{HashMap, HashSet},
    hash::{DefaultHasher, Hasher},
};

use stateright::{Checker, Model};

use super::{
    System,
    binary::{Binary, Ending, State},
    bugs::Bug,
    claims::{AGREEMENT, SNAPSHOTS},
    id::Ids,
    termination::{fingerprint, traps},
};

fn verify_and_end(system: impl System) {
    system.verify();
    assert_eq!(traps(&system), 0, "{system:?} can be kept from ending");
}

#[test]
fn two_processes_through_the_race_into_cas() {
    for last in 1..=8 {
        verify_and_end(Binary::new(2, last, Ending::Cas));
    }
}

#[test]
fn three_processes_through_the_race_into_cas() {
    for last in 1..=4 {
        verify_and_end(Binary::new(3, last, Ending::Cas));
    }
}

#[test]
fn two_processes_through_the_race_into_the_walk() {
    for last in 1..=3 {
        verify_and_end(Binary::new(2, last, Ending::Walk));
    }
}

#[test]
fn three_processes_through_the_race_into_the_walk() {
    verify_and_end(Binary::new(3, 2, Ending::Walk));
}

#[test]
fn two_processes_into_the_walk_with_no_states_merged() {
    Binary::new(2, 2, Ending::WalkUpTo(14)).verify();
}

/// Merging is sound if states that are merged have successors that are merged.
/// Returns how many merged states were met within the bound.
fn check_merging(procs: usize, stores: u8) -> usize {
    fn merged(state: &State) -> u64 {
        let mut hasher = DefaultHasher::new();
        state.hash_merged(&mut hasher);
        hasher.finish()
    }

    let model = Binary::new(procs, 1, Ending::WalkUpTo(stores));
    let (mut stack, mut seen) = (model.init_states(), HashSet::new());
    let mut futures = HashMap::new();
    while let Some(state) = stack.pop() {
        let steps = model.next_steps(&state);
        let future: Vec<_> = steps.iter().map(|(action, next)| (*action, merged(next))).collect();
        let known = futures.entry(merged(&state)).or_insert_with(|| future.clone());
        assert_eq!(*known, future, "{state:#?}");
        let within = steps.into_iter().map(|step| step.1).filter(|s| model.within_boundary(s));
        stack.extend(within.filter(|next| seen.insert(fingerprint(next))));
    }
    println!("{:>9} states merge into {}: {model:?}", seen.len(), futures.len());
    futures.len()
}

#[test]
fn merged_states_have_the_same_future() {
    let all = Binary::new(2, 1, Ending::Walk).checker().spawn_bfs().join().unique_state_count();
    assert_eq!(check_merging(2, 12), all, "12 stores reach every merged state");
}

#[test]
fn two_participants_agree_on_an_id() {
    // Ids that differ in their only bit, in the first, in the last, and in both.
    for members in [&[0, 1], &[2, 3], &[0, 2], &[1, 2]] {
        verify_and_end(Ids::new(members, 2, 1));
    }
}

#[test]
fn three_participants_agree_on_an_id_given_that_races_agree() {
    verify_and_end(Ids::new(&[0, 1, 2], 2, 1).with_whole_races());
}

#[test]
fn three_participants_agree_on_an_id() {
    Ids::new(&[0, 1, 2], 1, 0).verify();
}

mod long {
    use super::*;

    #[test]
    #[ignore = "long"]
    fn four_processes_through_the_race_into_cas() {
        for last in 1..=4 {
            verify_and_end(Binary::new(4, last, Ending::Cas));
        }
    }

    #[test]
    #[ignore = "long"]
    fn four_processes_through_the_race_into_the_walk_given_snapshots() {
        verify_and_end(Binary::new(4, 1, Ending::WalkOnSnapshots));
    }

    #[test]
    #[ignore = "long"]
    fn merged_states_of_three_processes_have_the_same_future() {
        check_merging(3, 4);
    }

    #[test]
    #[ignore = "long"]
    fn two_participants_agree_on_an_id_through_two_restarts() {
        verify_and_end(Ids::new(&[1, 2], 3, 2));
    }

    #[test]
    #[ignore = "long"]
    fn three_participants_agree_on_an_id_with_two_rounds_a_race() {
        Ids::new(&[0, 1, 2], 2, 0).verify();
    }

    #[test]
    #[ignore = "long"]
    fn four_participants_agree_on_an_id_given_that_races_agree() {
        Ids::new(&[0, 1, 2, 3], 2, 0).with_whole_races().verify();
    }
}

#[test]
fn catches_deciding_on_a_lead_one_round_too_short() {
    Binary::new(2, 3, Ending::Cas).with(Bug::ShortLead).refute(AGREEMENT);
}

#[test]
fn catches_the_last_read_moved_before_the_write() {
    Binary::new(2, 3, Ending::Cas).with(Bug::ReadBeforeWrite).refute(AGREEMENT);
}

#[test]
fn catches_the_original_input_taken_into_the_backup() {
    for ending in [Ending::Cas, Ending::Walk] {
        Binary::new(2, 2, ending).with(Bug::InputIntoBackup).refute(AGREEMENT);
    }
}

#[test]
fn catches_a_collect_that_ignores_versions() {
    Binary::new(2, 1, Ending::WalkUpTo(8)).with(Bug::NoVersions).refute(SNAPSHOTS);
}

#[test]
fn catches_a_walk_that_a_stuck_coin_keeps_from_ending() {
    assert!(traps(&Binary::new(2, 1, Ending::Walk).with(Bug::StuckCoin)) > 0);
}

/// One id in two live processes lets a second id through the splitter.
#[test]
fn catches_two_live_participants_with_one_id() {
    Ids::new(&[0, 0, 1], 2, 0).with_whole_races().refute(AGREEMENT);
}
