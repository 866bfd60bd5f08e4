//! Rows 18 and 19: a writer halts at each step in turn, alone or behind a rival, and others go on.

use std::path::Path;

use lean_consensus::{Decisions, Log};

use crate::harness::steps::{Case, FATES, Fate, Rival, Victim, cases, each_step};
use crate::harness::*;

const TABLE: &str = "decisions seats=4 capacity=6 max_value=16";
/// Blocks change every 4 entries.
const LOG: &str = "log seats=4 capacity=4 max_value=16";
const CAPACITY: u64 = 4;

/// Halts the rival, if any, in `command` with the value `rival`, and then the victim in it with
/// the value `victim`. `None` if the victim's call took no more than `steps` steps.
fn halt(
    open: impl Fn() -> Puppet,
    command: &str,
    (rival, fate): (Rival, Fate),
    steps: usize,
) -> Option<Vec<(&'static str, Victim)>> {
    let halt = |value, steps, fate| {
        Some((value, Victim::of(open(), &format!("{command} {value}"), steps, fate)?))
    };
    let rival = rival.map(|(steps, fate)| halt("rival", steps, fate).unwrap());
    Some([halt("victim", steps, fate)?].into_iter().chain(rival).collect())
}

#[test]
fn row_18_a_decider_halts_at_any_step() {
    let mut winners = std::collections::BTreeSet::new();
    for case in cases("decide key rival", |path| Puppet::open(path, TABLE)) {
        let _case = Case(case);
        each_step(|path, steps| {
            let halted = halt(|| Puppet::open(path, TABLE), "decide key", case, steps);
            halted.map(|halted| winners.insert(decide_past(path, halted, steps))).is_some()
        });
    }
    assert_eq!(Vec::from_iter(winners), ["ours", "rival", "victim"]);
}

/// Goes on past the `halted`, wakes them, and returns the value that all agree on.
fn decide_past(path: &Path, halted: Vec<(&str, Victim)>, steps: usize) -> String {
    // Two handles, so that the seats of the dead are taken over.
    let tables = [(); 2].map(|()| Decisions::open(path).unwrap());
    let others = ["a", "b", "c", "d", "e"];
    let fill = |keys: &[&str]| {
        for (key, table) in keys.iter().zip(tables.iter().cycle()) {
            assert!(table.decide(key, key).unwrap().won);
        }
    };
    let seen = tables[0].get("key").unwrap();
    // Other keys may come first, and contest the bucket.
    let (early, late) = others.split_at(steps % 2 * 4);
    fill(early);
    let ours = tables[0].decide("key", "ours").unwrap();
    fill(late);
    assert!(seen.is_none_or(|seen| seen == ours.value));
    let decided = String::from_utf8(ours.value).unwrap();
    assert_eq!(ours.won, decided == "ours");

    for (value, victim) in halted {
        if let Some((_, answer)) = victim.wake() {
            assert_eq!(answer, format!("{decided} {}", decided == value));
        }
    }
    let mut entries: Vec<_> = tables[1].entries().map(Result::unwrap).collect();
    entries.sort();
    let expected = others.map(|key| (key, key)).into_iter().chain([("key", &*decided)]);
    assert_eq!(entries, Vec::from_iter(expected.map(|(key, value)| (key.into(), value.into()))));
    decided
}

/// Writers who keep every entry that they have seen, and check all that the log still has.
struct Witness {
    logs: Vec<Log>,
    history: Vec<Vec<u8>>,
}

impl Witness {
    /// Its first handle holds a seat only if it wrote `length` entries.
    fn new(path: &Path, length: usize) -> Witness {
        let Ok(Member::Log(log)) = Member::open(path, LOG) else { panic!("no log") };
        let mut witness = Witness { logs: vec![log], history: Vec::new() };
        witness.append(length);
        witness.logs.push(Log::open(path).unwrap());
        witness
    }

    fn append(&mut self, count: usize) {
        for turn in 0..count {
            let value = format!("entry-{}", self.history.len());
            let index = self.logs[turn % self.logs.len()].append(&value).unwrap();
            self.catch_up();
            assert_eq!(self.places_of(&value), [index]);
        }
    }

    fn catch_up(&mut self) {
        let kept = self.logs[0].bounds().unwrap();
        assert_eq!(kept.start, kept.end.saturating_sub(CAPACITY));
        for index in kept {
            let value = self.logs[0].get(index).unwrap().unwrap();
            if index == self.history.len() as u64 {
                self.history.push(value.clone());
            }
            assert_eq!(self.history[index as usize], value);
        }
    }

    fn places_of(&self, value: &str) -> Vec<u64> {
        (0..).zip(&self.history).filter(|(_, v)| *v == value.as_bytes()).map(|(i, _)| i).collect()
    }
}

/// Halts writers in `command` on a log of `length` entries, wraps it, and wakes them.
/// Returns whether the victim's value landed, for each step.
fn write_past(command: &str, length: usize, case: (Rival, Fate)) -> Vec<bool> {
    let _case = Case((command, length, case));
    let mut landed = Vec::new();
    each_step(|path, steps| {
        let mut witness = Witness::new(path, length);
        let Some(halted) = halt(|| Puppet::open(path, LOG), command, case, steps) else {
            return false;
        };
        // The log comes to rest at a different point of its ring and blocks each time.
        witness.append(24 + steps % 8);
        let mut answers = Vec::new();
        for (value, victim) in halted {
            answers.push((value, victim.wake().map(|(_, answer)| answer)));
            witness.catch_up();
        }
        // New handles take over the seats of the halted, and their spare records.
        witness.logs.extend([(); 2].map(|()| Log::open(path).unwrap()));
        witness.append(12);

        for (value, answer) in answers {
            let places = witness.places_of(value);
            match answer.as_deref() {
                None => assert!(places.len() <= 1, "{value} landed at {places:?}"),
                Some("false") => assert_eq!(places, []),
                Some("true") => assert_eq!(places, [length as u64]),
                Some(index) => assert_eq!(places, [index.parse().unwrap()]),
            }
        }
        let proposed = |v: &[u8]| v.starts_with(b"entry-") || v == b"victim" || v == b"rival";
        assert!(witness.history.iter().all(|value| proposed(value)));
        landed.push(!witness.places_of("victim").is_empty());
        true
    });
    landed
}

#[test]
fn row_18_an_appender_is_killed_at_any_step() {
    // The first entry, one inside a block, and one that starts a block and drops an entry.
    for length in [0, 5, 8] {
        let landed = write_past("put", length, (None, Fate::Killed));
        assert!(landed.contains(&true) && landed.contains(&false));
    }
}

#[test]
fn row_18_a_proposer_halts_at_any_step() {
    for (length, fate) in [5, 8].into_iter().flat_map(|length| FATES.map(|fate| (length, fate))) {
        let landed = write_past(&format!("propose {length}"), length, (None, fate));
        assert!(landed.contains(&true) && landed.contains(&false));
    }
}

#[test]
fn row_19_an_appender_is_stopped_at_any_step_while_the_log_wraps() {
    for length in [0, 5, 8] {
        assert!(!write_past("put", length, (None, Fate::Stopped)).contains(&false));
    }
}

#[test]
fn row_19_an_appender_halts_at_any_step_behind_a_rival() {
    // They contest the last slot of a block, so the loser goes on to recycle one.
    let prepare = |path: &Path| (Witness::new(path, 7), Puppet::open(path, LOG)).1;
    for case in cases("put rival", prepare).into_iter().filter(|(rival, _)| rival.is_some()) {
        write_past("put", 7, case);
    }
}
