//! Programs of the first release and of this one share a live file.

use std::cell::Cell;
use std::collections::HashMap;
use std::{fs, path::Path};

use lean_consensus::{Decisions, Kind, Log};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::churn;
use crate::harness::release::first_release;
use crate::harness::steps::{Case, FATES, Victim, each_step};
use crate::harness::*;
use crate::power::{Moments, overwrite};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Release {
    First,
    This,
}

const PAIRS: [[Release; 2]; 2] = [[Release::First, Release::This], [Release::This, Release::First]];

impl Release {
    fn start(self, path: &Path) -> Puppet {
        match self {
            Release::First => Puppet::start_program(first_release().unwrap(), path),
            Release::This => Puppet::start(path),
        }
    }

    fn open(self, path: &Path, options: &str) -> Puppet {
        let mut puppet = self.start(path);
        puppet.ask(&format!("open {options}"));
        puppet
    }
}

/// Starts puppets of each release in turn.
fn by_turns() -> impl Fn(&Path) -> Puppet {
    let turn = Cell::new(0);
    move |path| PAIRS[0][turn.replace(turn.get() + 1) % 2].start(path)
}

/// Runs `trial` with a victim of either release, at each step and with either fate.
fn each_halt(
    trial: impl Fn(&Path, [Release; 2], &dyn Fn(Puppet, &str) -> Option<Victim>) -> Option<()>,
) {
    if first_release().is_some() {
        for (pair, fate) in PAIRS.into_iter().flat_map(|pair| FATES.map(|fate| (pair, fate))) {
            let _case = Case((pair, fate));
            each_step(|path, steps| {
                trial(path, pair, &|puppet, command| Victim::of(puppet, command, steps, fate))
                    .is_some()
            });
        }
    }
}

#[test]
fn a_key_gets_one_value() {
    each_halt(|path, [victims, others], halt| {
        let victim = halt(victims.open(path, "decisions seats=2 capacity=4"), "decide key victim")?;
        let mut other = others.open(path, "decisions");
        let outcome = other.ask("decide key other");
        other.put("another");
        let (value, won) = outcome.split_once(' ').unwrap();
        assert_eq!(won == "true", value == "other");
        if let Some((_, its)) = victim.wake() {
            assert_eq!(its, format!("{value} {}", value == "victim"));
        }
        assert_eq!(victims.open(path, "decisions").ask("wait key"), value);
        Some(())
    });
}

#[test]
fn a_log_wraps_around_a_halted_writer() {
    each_halt(|path, [victims, others], halt| {
        let victim = halt(victims.open(path, "log seats=2 capacity=2"), "put victim")?;
        let mut other = others.open(path, "log");
        let mut receipts: Vec<_> = (0..9).map(|i| other.put(&format!("v{i}"))).collect();
        if let Some((mut victim, index)) = victim.wake() {
            receipts.extend([("victim".into(), index.parse().unwrap()), victim.put("again")]);
        }
        receipts.sort_by_key(|&(_, index)| index);
        assert!(receipts.is_sorted_by(|a, b| a.1 < b.1), "{receipts:?}");
        for (value, index) in &receipts[receipts.len() - 2..] {
            assert_eq!(&other.ask(&format!("wait {index}")), value);
        }
        Some(())
    });
}

#[test]
fn a_halted_candidate_shares_no_term() {
    each_halt(|path, [victims, others], halt| {
        let victim = halt(victims.open(path, "election seats=2"), "campaign 0")?;
        let mut other = others.open(path, "election");
        let leads = other.ask("campaign 0") != "none";
        match victim.wake() {
            Some((_victim, answer)) => assert_eq!(answer == "none", leads),
            None => assert!(leads),
        }
        Some(())
    });
}

#[test]
fn a_halted_candidate_with_a_lease_is_passed_and_knows_it() {
    each_halt(|path, [victims, others], halt| {
        let victim = halt(victims.open(path, "election seats=2 lease=10"), "campaign 0")?;
        let mut other = others.open(path, "election");
        let term = other.number("campaign");
        if let Some((mut victim, answer)) = victim.wake().filter(|(_, answer)| answer != "none") {
            assert!(answer.parse::<u64>().unwrap() < term);
            assert_eq!(victim.ask("is_current"), "false");
        }
        assert_eq!(other.ask("is_current"), "true");
        Some(())
    });
}

#[test]
fn a_lease_that_one_release_renews_is_honoured_by_the_other() {
    for [leaders, others] in first_release().map_or(vec![], |_| PAIRS.into()) {
        let (_directory, path) = scratch();
        let mut leader = leaders.open(&path, "election lease=1400");
        let term = leader.number("campaign");
        let mut other = others.open(&path, "election");
        assert_eq!(other.ask("campaign 1600"), "none");
        leader.stop();
        assert_eq!(other.number("campaign"), term + 1);
    }
}

#[test]
fn leaders_of_both_are_killed_and_stopped_through_a_thousand_terms() {
    if first_release().is_some() {
        churn::assert_exclusion(by_turns());
        churn::assert_fencing(by_turns());
    }
}

/// Four writers of both releases run `command` for 0, 1, 2, … at full speed, under kills and stops.
/// Returns each answer with its number and its writer's name.
fn storm(
    path: &Path,
    options: &str,
    command: impl Fn(usize, &str) -> String,
) -> Vec<(usize, String, String)> {
    const BATCH: usize = 40;
    let (start, mut random, mut answers) = (by_turns(), StdRng::seed_from_u64(9), Vec::new());
    let hire = || {
        let mut writer = start(path);
        writer.ask(&format!("open {options}"));
        writer
    };
    let mut writers = [(); 4].map(|()| hire());
    for round in 0..50 {
        let numbers = round * BATCH..(round + 1) * BATCH;
        let name = |writer: usize, number: usize| format!("w{writer}n{number}");
        let victim = random.random_range(0..4);
        writers[victim].set_trap(random.random_range(0..30));
        for index in (0..4).map(|turn| (victim + turn) % 4) {
            let commands: Vec<_> = numbers.clone().map(|n| command(n, &name(index, n))).collect();
            writers[index].send(&commands.join("\n"));
        }
        let mut collect = |index: usize, writer: &mut Puppet, skipped| {
            answers.extend(
                numbers.clone().skip(skipped).map(|n| (n, name(index, n), writer.answer())),
            );
        };
        let halted = writers[victim].trapped().is_ok();
        (0..4).filter(|&it| it != victim).for_each(|it| collect(it, &mut writers[it], 0));
        if halted && random.random_bool(0.5) {
            writers[victim].kill();
            writers[victim] = hire();
        } else {
            writers[victim].resume();
            collect(victim, &mut writers[victim], usize::from(!halted));
        }
    }
    answers
}

#[test]
fn writers_of_both_agree_on_every_key() {
    let ((_directory, path), Some(_)) = (scratch(), first_release()) else { return };
    let answers = storm(&path, "decisions seats=4", |key, value| format!("decide {key} {value}"));
    let table = Decisions::open(&path).unwrap();
    for (key, proposed, answer) in answers {
        let value = String::from_utf8(table.get(key.to_string()).unwrap().unwrap()).unwrap();
        assert_eq!(answer, format!("{value} {}", value == proposed));
    }
}

#[test]
fn writers_of_both_put_every_entry_in_one_place() {
    let ((_directory, path), Some(_)) = (scratch(), first_release()) else { return };
    let answers =
        storm(&path, "log seats=4 capacity=8192 max_value=16", |_, it| format!("put {it}"));
    let mut places = HashMap::new();
    for entry in Log::open(&path).unwrap().follow(0).timeout(ms(0)).map(Result::unwrap) {
        assert_eq!(places.insert(entry.value, entry.index), None);
    }
    for (_, value, index) in answers {
        assert_eq!(places[value.as_bytes()].to_string(), index);
    }
}

#[test]
fn row_30_a_restart_keeps_the_first_releases_handles_safe() {
    let ((_directory, original), Some(_)) = (scratch(), first_release()) else { return };
    let moments = Moments::of(&original, "election seats=2", 3);
    let mut led_first = 0;
    each_step(|path, steps| {
        fs::write(path, &moments.later).unwrap();
        let mut old = Release::First.open(path, "election");
        let Some(restarter) = Victim::of(Puppet::start(path), "open election", steps, FATES[0])
        else {
            return false;
        };
        // It leads, and so prevents the restart; or is kept out until that is over.
        let early = old.try_ask("campaign 0").ok().and_then(|term| term.parse::<u64>().ok());
        let (mut new, _) = restarter.wake().unwrap();
        if early.is_some() {
            assert_eq!([new.ask("campaign 0"), old.ask("is_current")], ["none", "true"]);
            led_first += 1;
        }
        let terms = [old.put("").1, new.put("").1, old.put("").1];
        assert!(terms[0] > early.unwrap_or(moments.last_term()));
        assert_eq!(terms, [0, 1, 2].map(|later| terms[0] + later));
        true
    });
    assert!(led_first > 0);
}

#[test]
fn row_30_the_first_release_goes_on_in_an_election_that_was_torn() {
    let ((_directory, path), Some(_)) = (scratch(), first_release()) else { return };
    let moments = Moments::of(&path, "election", 5);
    overwrite(&path, &moments.torn());
    let mut old = Release::First.open(&path, "election");
    assert_mentions(old.try_ask("campaign 0").unwrap_err(), &["damaged"]);
    Release::This.open(&path, "election");
    assert!(old.number("campaign 0") > moments.last_term());
}

#[test]
fn row_33_a_leader_of_the_first_release_shows_that_terms_were_lost() {
    let ((_directory, path), Some(_)) = (scratch(), first_release()) else { return };
    let mut old = Release::First.open(&path, "election");
    let backup = fs::read(&path).unwrap();
    let _terms = [old.put(""), old.hold("")];
    fs::write(&path, backup).unwrap();
    assert_mentions(Member::open(&path, "election").unwrap_err(), &["went backwards"]);
}

#[test]
fn row_31_the_first_release_joins_an_adopted_file_only_when_it_is_whole() {
    let Some(_) = first_release() else { return };
    let options = format!("{} seats=2 capacity=4", Kind::Log);
    each_step(|path, steps| {
        fs::write(path, "").unwrap();
        let adopter = Victim::of(Puppet::start(path), &format!("open {options}"), steps, FATES[0]);
        let Some(adopter) = adopter else { return false };
        let mut old = Release::First.start(path);
        let mut receipts = Vec::from_iter(old.try_ask("open log").ok().map(|_| old.put("early")));
        receipts.push(adopter.wake().unwrap().0.put("adopter"));
        receipts.push(Release::First.open(path, "log").put("late"));
        Member::open(path, "log").unwrap().verify(&receipts);
        true
    });
}
