//! The cases. Each scripted one is searched twice: with one preemption anywhere, and with two at
//! the points where elections differ from logs.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::Action::{self, *};
use super::rules::{OUSTED, OUTLIVED, RECOVERED, UNKNOWING};
use super::{ASK, Group, LEASE, TRY, contest::Setting};
use crate::live::host::{Host, WAITED};
use crate::live::kernel::{Pid, Point};
use crate::live::search::{Rng, every_schedule, seeded};
use crate::live::{Outcome, ensure};

const STRICT: Setting = Setting { is_lock: false, seats: 3, lease: None, early_takeover: false };
const LEASED: Setting = Setting { lease: Some(LEASE), ..STRICT };
const LONG: Duration = Duration::from_secs(5);

// Where the verdict lies in a file of three seats, and two words in each seat.
const VERDICT: usize = 832;
const PENDING: usize = 8;
const HEARTBEAT: usize = 64;

fn search(sights: &[&str], case: impl Fn(&mut Host) -> Outcome) {
    every_schedule(1, |point| point != Point::Handle, sights, &case);
    let telling = |point| match point {
        Point::Write { offset } => {
            offset == VERDICT || offset < VERDICT && [PENDING, HEARTBEAT].contains(&(offset % 128))
        }
        point => matches!(point, Point::Begin | Point::System(_)),
    };
    every_schedule(2, telling, sights, &case);
}

#[test]
fn two_stand_for_the_first_term_while_a_third_asks() {
    search(&[], |host| {
        let mut group = Group::new(host, STRICT, &[0, 1, 2])?;
        group.together(&[(0, &[TRY]), (1, &[TRY]), (2, &[ASK])])?;
        ensure!(group.leads(0) != group.leads(1), "not exactly one leads");
        group.finish()
    });
}

/// Whoever takes the dead one's seat sees its proposal through, and must not pass for it.
#[test]
fn a_candidate_is_killed_and_its_seat_is_taken() {
    search(&[UNKNOWING, OUTLIVED], |host| {
        let mut group = Group::new(host, STRICT, &[0, 1, 2])?;
        group.alone(2, &[TRY, Resign])?;
        group.together(&[(0, &[TRY]), (1, &[Kill(Pid(0)), TRY]), (2, &[ASK])])?;
        ensure!(group.leads(1), "a dead candidate is in the way");
        group.finish()
    });
}

#[test]
fn no_sleeper_misses_a_resignation() {
    search(&[WAITED], |host| {
        let mut group = Group::new(host, STRICT, &[0, 1])?;
        group.alone(0, &[TRY])?;
        group.together(&[(0, &[Resign]), (1, &[Campaign(LONG)])])?;
        ensure!(group.leads(1) && group.host.timeouts == 0, "nobody woke the candidate");
        group.finish()
    });
}

/// The early one may take the term while the dead leader's locks are still held.
#[test]
fn a_leader_is_killed_under_a_sleeper() {
    for early_takeover in [false, true] {
        search(&[WAITED, OUTLIVED], |host| {
            let mut group = Group::new(host, Setting { early_takeover, ..STRICT }, &[0, 1, 2])?;
            group.alone(0, &[TRY])?;
            group.together(&[(1, &[Campaign(LONG)]), (2, &[Kill(Pid(0)), ASK])])?;
            ensure!(group.leads(1), "the sleeper did not take over");
            ensure!(!early_takeover || group.host.timeouts == 0, "nobody woke the candidate");
            group.finish()
        });
    }
}

/// They are more than the lanes, so one that the kernel wakes must pass the news on.
#[test]
fn no_candidate_sleeps_through_a_death() {
    seeded(0..20, &[WAITED], |host, _| {
        let setting = Setting { early_takeover: true, seats: 8, ..STRICT };
        let mut group = Group::new(host, setting, &[0, 1, 2, 3, 4, 5, 6, 7])?;
        group.alone(0, &[TRY])?;
        // The killer's wait is the one timeout, and ends once the others are asleep.
        let killer = [Watch(Duration::from_millis(1)), Kill(Pid(0))];
        let mut scripts = vec![(1, &killer[..])];
        scripts.extend((2..8).map(|who| (who, &[Campaign(LONG), Resign][..])));
        group.together(&scripts)?;
        ensure!(group.host.timeouts == 1, "nobody woke a candidate");
        group.finish()
    });
}

/// The seat's will is dead until its new holder, who leads at once, has mended it.
#[test]
fn the_death_of_a_seats_last_holder_deposes_nobody() {
    search(&[OUTLIVED], |host| {
        let mut group = Group::new(host, Setting { early_takeover: true, ..STRICT }, &[0, 1, 2])?;
        group.alone(0, &[TRY])?;
        group.alone(1, &[Kill(Pid(0))])?;
        group.together(&[(1, &[TRY, Check]), (2, &[TRY, Check])])?;
        group.finish()
    });
}

/// A judge who has seen a whole lease of silence is killed, or is only slow, at any step. Either
/// the renewal fails or the judgement does, also when a newcomer takes the judge's seat.
#[test]
fn a_leader_recovers_as_its_lease_is_judged() {
    for newcomer in [&[Kill(Pid(1)), TRY][..], &[TRY]] {
        search(&[OUSTED, RECOVERED], |host| {
            let mut group = Group::new(host, LEASED, &[0, 1, 2])?;
            group.alone(0, &[TRY])?;
            group.alone(1, &[TRY, Pass(LEASE)])?;
            group.together(&[(0, &[Renew]), (1, &[TRY]), (2, newcomer)])?;
            group.finish()
        });
    }
}

/// The judge may be held up while the seat passes to the next term, whose heartbeat is that word.
#[test]
fn a_late_judgement_spares_the_next_term_in_that_seat() {
    search(&[OUSTED], |host| {
        let mut group = Group::new(host, LEASED, &[0, 1])?;
        group.alone(0, &[TRY])?;
        group.alone(1, &[TRY, Pass(LEASE)])?;
        group.together(&[(0, &[Resign, TRY, Check, Renew]), (1, &[TRY])])?;
        group.finish()
    });
}

/// As for a leader; and the write that the holder makes on its lock must not follow the judgement.
#[test]
fn a_locks_holder_recovers_as_its_lease_is_judged() {
    every_schedule(
        1,
        |point| point != Point::Handle,
        &[OUSTED, RECOVERED],
        |host| {
            let mut group = Group::new(host, Setting { is_lock: true, ..LEASED }, &[0, 1])?;
            group.alone(0, &[TRY])?;
            group.alone(1, &[TRY, Pass(LEASE)])?;
            group.together(&[(0, &[Check, Renew]), (1, &[TRY])])?;
            group.finish()
        },
    );
}

fn drawn(is_lock: bool, host: &mut Host, mut rng: Rng) -> Outcome {
    let lease = rng.random_bool(0.7).then_some(LEASE);
    let (seats, early_takeover) = (rng.random_range(2..=4), rng.random_bool(0.3));
    // A store's handle keeps its seat.
    let seats = if is_lock { 6 } else { seats };
    let processes = *[[0, 1, 2, 3], [0, 1, 1, 2]].choose(&mut rng).unwrap();
    let mut group =
        Group::new(host, Setting { is_lock, seats, lease, early_takeover }, &processes)?;

    let waits = [Campaign(LEASE * 2), Watch(LEASE), Pass(LEASE / 2), Pass(LEASE)];
    let actions = [&[TRY, TRY, TRY, Renew, Renew, Check, Resign, Resign, ASK][..], &waits].concat();
    let mut script = || (0..8).map(|_| *actions.choose(&mut rng).unwrap()).collect();
    let mut scripts: [Vec<Action>; 4] = std::array::from_fn(|_| script());
    for victim in 0..rng.random_range(0..=2) {
        scripts[3][rng.random_range(0..8)] = Kill(Pid(victim));
    }
    group.together(&scripts.iter().map(Vec::as_slice).enumerate().collect::<Vec<_>>())?;
    group.finish()
}

const ALL: &[&str] = &[WAITED, OUSTED, OUTLIVED, RECOVERED];

#[test]
fn some_seeds() {
    seeded(0..600, ALL, |host, rng| drawn(false, host, rng));
}

#[test]
fn some_seeds_with_a_lock() {
    seeded(0..300, ALL, |host, rng| drawn(true, host, rng));
}

#[test]
#[ignore = "large"]
fn many_seeds() {
    seeded(600..20_000, ALL, |host, rng| drawn(false, host, rng));
}

#[test]
#[ignore = "large"]
fn many_seeds_with_a_lock() {
    seeded(300..10_000, ALL, |host, rng| drawn(true, host, rng));
}
