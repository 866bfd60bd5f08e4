//! Larger cases, with shapes, calls, schedules and kills drawn from a seed.
//!
//! A run only goes forward, so every step is run for real and nothing rests on the summaries.

use std::collections::BTreeMap;
use std::{env, ops::Range};

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::oracle::Oracle;
use crate::spec::{Answer, Call, Job, Kind, Shape, Tag};
use crate::summary::Sight::{self, *};
use crate::world::World;

/// How many times a run draws a new set of processes to go on while the rest are stopped.
const PHASES: usize = 24;
/// Each kill leaves a call that may take effect at any time, which the oracle must keep in mind.
const MAX_KILLS: u32 = 4;

struct Run {
    rng: Xoshiro256PlusPlus,
    shape: Shape,
    /// One for each seat, and then one that needs none.
    processes: usize,
    world: World,
    calls: u16,
    kills: u32,
    /// About where the log ends. Calls aim near it.
    end: u64,
}

impl Run {
    fn new(seed: u64) -> Run {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let kind = *[Kind::Log, Kind::Log, Kind::KeepAll, Kind::Table].choose(&mut rng).unwrap();
        let capacities = if kind == Kind::Table { [2, 3, 5, 8, 12] } else { [1, 1, 2, 3, 4] };
        let capacity = *capacities.choose(&mut rng).unwrap();
        let shape = Shape { kind, capacity, seats: rng.random_range(2..=4) };
        let processes = shape.seats + 1;
        Run {
            rng,
            shape,
            processes,
            world: World::new(shape, processes),
            calls: 0,
            kills: 0,
            end: 0,
        }
    }

    fn run(&mut self) -> Result<(), String> {
        self.world.unjudged = Some(Vec::new());
        for _ in 0..PHASES {
            self.phase()?;
            let who = self.rng.random_range(0..self.processes);
            match self.rng.random_range(0..4) {
                0 if !self.world.is_idle(who) => _ = self.world.finish(who)?,
                1 if self.kills < MAX_KILLS => {
                    self.kills += 1;
                    self.world.kill(who);
                }
                _ => {}
            }
        }
        for who in 0..self.processes {
            if !self.world.is_idle(who) {
                self.world.finish(who)?;
            }
        }
        self.world.inspect()?;
        Oracle::judge_whole(self.shape, &self.world.unjudged.take().unwrap())
    }

    /// Some processes take turns: in lockstep, which keeps races going, or in random bursts.
    fn phase(&mut self) -> Result<(), String> {
        let awake: Vec<_> = (0..self.processes).filter(|_| self.rng.random_bool(0.5)).collect();
        let burst = [1..=1, 0..=1, 0..=4, 0..=24].choose(&mut self.rng).unwrap().clone();
        let mut steps = self.rng.random_range(1..200);
        for &who in awake.iter().cycle() {
            for _ in 0..self.rng.random_range(burst.clone()) {
                self.step(who)?;
                steps -= 1;
            }
            if steps <= 0 {
                break;
            }
        }
        Ok(())
    }

    fn step(&mut self, who: usize) -> Result<(), String> {
        let answer = if self.world.is_idle(who) {
            self.calls += 1;
            let job = Job { tag: Tag(self.calls), call: self.draw_call(who < self.shape.seats) };
            self.world.begin(who, job)?
        } else {
            self.world.step(who)?
        };
        match answer {
            Some(Answer::Appended(index)) => self.end = self.end.max(index + 1),
            Some(Answer::Proposed { won: true } | Answer::Decided { won: true, .. }) => {
                self.end += 1;
            }
            Some(Answer::Bounds { next, .. } | Answer::PastEnd { next }) => self.end = next,
            _ => {}
        }
        Ok(())
    }

    fn draw_call(&mut self, writes: bool) -> Call {
        let capacity = self.shape.capacity;
        let near = (self.end + self.rng.random_range(0..=2)).saturating_sub(1);
        let old = self.end.saturating_sub(self.rng.random_range(0..=capacity + 1));
        let draw = self.rng.random_range(if writes { 0..10 } else { 6..10 });
        match (self.shape.kind, draw) {
            (Kind::Table, 0..8) if writes => Call::Decide(near.min(capacity) as u8),
            (Kind::Table, _) => Call::Lookup(old.min(capacity) as u8),
            (_, 0..4) => Call::Append,
            (_, 4..6) => Call::Propose(near),
            (_, 6..8) => Call::Get(old),
            (_, 8) => Call::Trim(if self.shape.kind == Kind::KeepAll { near } else { old }),
            _ => Call::Bounds,
        }
    }
}

fn search(seeds: Range<u64>) {
    if let Ok(seed) = env::var("SEED") {
        return replay(seed.parse().unwrap()).unwrap();
    }
    let mut runs_with = BTreeMap::<Sight, u64>::new();
    let (mut steps, mut calls, mut kills) = (0, 0, 0);
    for seed in seeds.clone() {
        let mut run = Run::new(seed);
        if let Err(failure) = run.run() {
            panic!("{failure}\nSEED={seed}\nreplayed: {:?}", replay(seed));
        }
        for &sight in run.world.coverage.sights.keys() {
            *runs_with.entry(sight).or_default() += 1;
        }
        steps += run.world.coverage.steps;
        calls += u64::from(run.calls);
        kills += run.kills;
    }
    println!(
        "seeds {seeds:?}: {steps} steps, {calls} calls, {kills} kills, runs with {runs_with:?}"
    );
    let paths = [LongWay, Backup, Helping, Settling, Retry, Recycling, SkippedBlock];
    for sight in paths.iter().chain(&[Lagged, PastEnd, Full]) {
        assert!(runs_with.contains_key(sight), "{sight:?} never came up");
    }
}

fn replay(seed: u64) -> Result<(), String> {
    let mut run = Run::new(seed);
    run.world.transcript = Some(Vec::new());
    let result = run.run();
    println!("{:?}\n{}", run.shape, run.world.transcript.unwrap().join("\n"));
    result
}

#[test]
fn some_seeds() {
    search(0..200);
}

#[test]
#[ignore = "large"]
fn many_seeds() {
    search(200..3_000);
}
