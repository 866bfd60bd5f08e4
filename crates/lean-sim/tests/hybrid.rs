//! The uniprocessor theorem in both its readings, and schedules as text.

use std::num::NonZeroUsize;

use lean_protocol::{Bit, Round};
use lean_sim::{Access, Arrays, Batch, Hybrid, Length, Name, Partway, Schedule, Worst};

const ENDLESS: &str = "01:a2b6:a8b8";

fn exhaustive(procs: usize, quantum: u32, partway: Partway) -> Worst {
    Hybrid::new(procs, quantum, partway).unwrap().exhaustive().unwrap()
}

/// Replays the schedule from its text, and checks that it is as bad as claimed.
fn assert_replays(worst: &Worst) {
    let schedule: Schedule = worst.schedule.to_string().parse().unwrap();
    assert_eq!(schedule, worst.schedule);
    let events = schedule.replay(Arrays::LAST);
    let end = events.last().unwrap();
    let operations = events.iter().filter(|event| event.process == end.process).count();
    assert!(end.decision.is_some(), "{schedule}");
    match worst.length {
        Length::Operations(most) => assert_eq!(operations, most as usize, "{schedule}"),
        _ => assert!(matches!(end.access, Access::Backup(_)), "{schedule}"),
    }
}

#[test]
fn theorem_14_holds_if_only_the_first_process_enters_part_way() {
    for procs in 2..=3 {
        for quantum in [7, 8, 9, 100] {
            assert_eq!(exhaustive(procs, quantum, Partway::First).length, Length::Operations(12));
        }
    }
}

#[test]
fn a_quantum_under_7_is_too_short() {
    for quantum in 1..=6 {
        assert_eq!(exhaustive(2, quantum, Partway::First).length, Length::Endless);
    }
}

#[test]
fn theorem_14_fails_if_any_process_may_enter_part_way() {
    for procs in 2..=3 {
        let lengths = [7, 8, 9].map(|quantum| exhaustive(procs, quantum, Partway::Any).length);
        assert_eq!(lengths, [Length::Endless, Length::Endless, Length::Operations(20)]);
    }
}

#[test]
fn the_backup_ends_the_endless_schedule() {
    let schedule: Schedule = ENDLESS.parse().unwrap();
    for last in [1, 2, 3, 64] {
        let events = schedule.replay(Round::new(last).unwrap());
        assert_eq!(events.len() as u32, 2 * (4 * last + 1));
        let ends: Vec<_> = events.iter().filter(|event| event.decision.is_some()).collect();
        let offered = |bit| ends.iter().any(|end| end.access == Access::Backup(bit));
        assert!(offered(Bit::Zero) && offered(Bit::One), "the race settled nothing");
        assert_eq!(ends[0].decision, ends[1].decision);
    }
}

#[test]
fn every_worst_schedule_replays() {
    for partway in [Partway::First, Partway::Any] {
        for quantum in [1, 6, 8, 9] {
            (1..=3).for_each(|procs| assert_replays(&exhaustive(procs, quantum, partway)));
            let crowd = Hybrid::new(30, quantum, partway).unwrap();
            assert_replays(&crowd.random(Batch::new(50, 1)).unwrap());
        }
    }
}

#[test]
fn the_random_search_finds_12_operations_and_no_more() {
    for procs in [2, 5, 64] {
        let worst = Hybrid::new(procs, 8, Partway::First).unwrap().random(Batch::new(2000, 1));
        assert_eq!(worst.unwrap().length, Length::Operations(12), "{procs} processes");
    }
}

#[test]
fn the_random_search_is_the_same_on_any_number_of_threads() {
    let hybrid = Hybrid::new(6, 8, Partway::Any).unwrap();
    let batch = Batch::new(3000, 7);
    let threads = NonZeroUsize::new(3).unwrap();
    assert_eq!(hybrid.random(batch), hybrid.random(Batch { threads, ..batch }));
    assert_ne!(hybrid.random(batch), hybrid.random(Batch { seed: 8, ..batch }));
}

#[test]
fn names_go_on_past_z() {
    let names = [0, 25, 26, 27, 255].map(|who| Name(who).to_string());
    assert_eq!(names, ["a", "z", "aa", "ab", "iv"]);
}

#[test]
fn turns_may_be_set_apart() {
    assert_eq!("01: a2, b6 :a8 b8".parse::<Schedule>().unwrap().to_string(), ENDLESS);
}

#[test]
fn a_bad_schedule_is_refused_with_the_cause() {
    for (text, cause) in [
        ("a2b6", "expected INPUTS:TURNS"),
        ("01:a2:b2:a2", "expected INPUTS:TURNS"),
        ("02:a2", "each 0 or 1"),
        (":a2", "each 0 or 1"),
        (&format!("{}:a2", "0".repeat(257)), "1 to 256 digits"),
        ("01:", "nobody has a turn"),
        ("01:a2c1", "process c has no input"),
        ("01:a2b", "at \"b\""),
        ("01:a0", "a count from 1"),
        ("01:a99999999999", "a count from 1"),
        ("01:a2\u{1b}é", "at \"\\u{1b}é\""),
    ] {
        let error = text.parse::<Schedule>().unwrap_err().to_string();
        assert!(error.contains(cause), "{text:?}: {error}");
    }
}
