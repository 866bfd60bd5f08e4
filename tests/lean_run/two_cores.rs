//! Two processes on two cores, a million races at full speed.
//!
//! This is the test of the registers' memory ordering. The model checker takes sequential
//! consistency for granted, and any sleep or system call between two operations is a fence.

use std::fs::OpenOptions;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, hint::black_box, io::Write, path::Path};

use lean_protocol::{Bit, Bounded, Bytes, Cas, Round};
use lean_region::{Mapping, Word32};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::{prctl::set_pdeathsig, signal::Signal};
use nix::unistd::Pid;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::support::PATIENCE;

const RACES: usize = 1_000_000;
const MIN_CONTESTED: usize = 1000;
/// Races run between two checks, each in a cache line of its own.
const BATCH: usize = 1000;
const LINE: usize = 64;
const LAST: Round = Round::new(31).unwrap();

/// Tells the second process where the file is.
const RIVAL: &str = "LEAN_TEST_RIVAL";

/// The file: a line for each side's count of meetings, a line that says "done", the races,
/// and each side's decisions.
const DONE: usize = 2 * LINE;
const ARENAS: usize = 3 * LINE;
const DECISIONS: usize = ARENAS + BATCH * LINE;
const SIZE: usize = DECISIONS + 2 * BATCH;

struct Racer {
    side: Bit,
    memory: Mapping,
    meetings: u32,
    random: Xoshiro256PlusPlus,
}

impl Racer {
    fn new(side: Bit, path: &Path, core: usize) -> Racer {
        let mut only = CpuSet::new();
        only.set(core).unwrap();
        sched_setaffinity(Pid::from_raw(0), &only).unwrap();
        let file = OpenOptions::new().read(true).write(true).open(path).unwrap();
        let random = Xoshiro256PlusPlus::seed_from_u64(side as u64);
        Racer { side, memory: Mapping::writable(&file).unwrap(), meetings: 0, random }
    }

    /// Waits for the other. On a loaded machine that may have lost its core: then this one
    /// naps, to be due for its own when the other is back.
    fn meet(&mut self) {
        let count = |side: Bit| self.memory.cell::<Word32>(side as usize * LINE);
        self.meetings += 1;
        count(self.side).store(self.meetings);
        let mut deadline = None;
        while (0..50_000).all(|_| count(!self.side).load() < self.meetings) {
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + PATIENCE);
            assert!(Instant::now() < deadline, "the other process is gone");
            count(!self.side).wait(self.meetings - 1, Duration::from_micros(100));
        }
    }

    fn arena(&self, race: usize) -> &[AtomicU8] {
        self.memory.cells(ARENAS + race * LINE, LINE)
    }

    fn decision(&self, side: Bit, race: usize) -> &AtomicU8 {
        self.memory.cell(DECISIONS + side as usize * BATCH + race)
    }

    fn done(&self) -> &Word32 {
        self.memory.cell(DONE)
    }

    fn run_batch(&mut self) {
        for race in 0..BATCH {
            self.meet();
            // The last to arrive leaves first. A random wait lets them start level at times.
            (0..self.random.random_range(0..256)).for_each(|turn| _ = black_box(turn));
            let mut registers = Bytes::new(self.arena(race), LAST).unwrap();
            let decision = Bounded::new(self.side, LAST, Cas).run(&mut registers);
            self.decision(self.side, race).store(decision as u8, Relaxed);
        }
        self.meet();
    }
}

#[test]
fn a_million_races_end_in_agreement() {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    let mut cores = (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap());
    let (Some(first), Some(last)) = (cores.next(), cores.next_back()) else {
        // Past the harness, which would hide it.
        let notice = b"SKIPPED: a_million_races_end_in_agreement needs two cores\n";
        return std::io::stderr().write_all(notice).unwrap();
    };
    match env::var_os(RIVAL) {
        Some(path) => follow(Racer::new(Bit::One, path.as_ref(), last)),
        None => lead(first),
    }
}

fn follow(mut racer: Racer) {
    set_pdeathsig(Signal::SIGKILL).unwrap();
    while racer.done().load() == 0 {
        racer.run_batch();
        racer.meet();
    }
}

fn lead(core: usize) {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(SIZE as u64).unwrap();
    let mut rival = Command::new(env::current_exe().unwrap())
        .args(["--exact", "two_cores::a_million_races_end_in_agreement"])
        .env(RIVAL, file.path())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();

    let mut racer = Racer::new(Bit::Zero, file.path(), core);
    let (mut races, mut contested, mut split) = (0, 0, 0);
    while racer.done().load() == 0 {
        racer.run_batch();
        for race in 0..BATCH {
            let [ours, theirs] = [Bit::Zero, Bit::One].map(|side| racer.decision(side, race));
            split += usize::from(ours.load(Relaxed) != theirs.load(Relaxed));
            let arena = racer.arena(race);
            contested += usize::from(arena[..2].iter().all(|mark| mark.load(Relaxed) == 1));
            arena.iter().for_each(|byte| byte.store(0, Relaxed));
        }
        races += BATCH;
        racer.done().store((races >= RACES).into());
        racer.meet();
    }

    assert!(rival.wait().unwrap().success());
    println!("{races} races, {contested} contested, {split} split");
    assert_eq!(split, 0, "the processes disagreed");
    assert!(contested >= MIN_CONTESTED, "too few races were contested to prove anything");
}
