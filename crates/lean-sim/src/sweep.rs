//! The fast scheduler: a round at a time, with no queue.
//!
//! Every process makes the same four operations a round, so their times can be drawn before
//! anything is known of the race. And a bit, once set, stays set, so all that memory holds of
//! round `r` is two times: when `a0[r]` and `a1[r]` were first written. Given those, each process
//! can run its round by itself.
//!
//! The two times come from trying processes out. The earliest writer sees an empty round, so a
//! copy of it tells which bit is set first. Until the other is set, that bit is all anyone can
//! see, so the earliest copy that then writes the other side gives the second time.
//!
//! The test `the_sweep_and_the_heap_agree_trial_by_trial` holds this argument.

use lean_protocol::{Bit, Operation, Race, Registers, Round};

use crate::{
    Model, Trial, Twist,
    pace::{Generator, Pace, ROUND, line_up},
};

/// The time of what does not happen.
const NEVER: u128 = u128::MAX;
/// The place of the write in [`ROUND`].
const WRITE: usize = 2;

/// When `a0[r]` and `a1[r]` were first written.
type Marks = [u128; 2];

struct Process {
    race: Race,
    pace: Pace,
    /// When it makes each operation of the current round.
    times: [u128; 4],
}

const _: () = assert!(size_of::<Process>() <= Model::BYTES_PER_PROC);

/// Memory as one process finds it at one moment of `round`.
struct View {
    round: Round,
    current: Marks,
    previous: Marks,
    now: u128,
}

impl Registers for View {
    #[inline(always)]
    fn read(&mut self, side: Bit, round: Round) -> bool {
        // Equal times belong to one process, after pauses of 0. Its write in this round comes
        // after these reads, and its write in the last round before.
        if round == self.round {
            self.current[side as usize] < self.now
        } else {
            self.previous[side as usize] <= self.now
        }
    }

    #[inline(always)]
    fn write(&mut self, _: Bit, _: Round) {}
}

/// Whether the times of operations are independent of the race, and fit a `u128`.
pub(crate) fn suits(model: &Model) -> bool {
    let oblivious =
        matches!(model.twist, None | Some(Twist::SaveForWrites | Twist::SaveForDoublings));
    oblivious && model.kill_leaders == 0 && !model.timing.needs_wide_time()
}

/// Runs a trial, or gives it up if a process reaches the backup.
pub(crate) fn trial(model: &Model, mut rng: Generator) -> Option<Trial> {
    let mut processes: Vec<Process> = line_up(model, &mut rng)
        .map(|(input, start, pace)| Process { race: Race::new(input), pace, times: [start; 4] })
        .collect();
    processes.iter_mut().for_each(|process| process.plan_round(model));

    let mut trial = Trial::default();
    let mut previous = [NEVER; 2];
    while let Some(earliest) = processes.iter().min_by_key(|process| process.times[WRITE]) {
        let round = earliest.race.round();
        if round > model.last_round() {
            return None;
        }
        let mut view = View { round, current: [NEVER; 2], previous, now: 0 };
        let first = earliest.side_written(&mut view);
        view.current[first as usize] = earliest.times[WRITE];
        let mut second = NEVER;
        for process in &processes {
            if process.times[WRITE] < second && process.side_written(&mut view) != first {
                second = process.times[WRITE];
            }
        }
        view.current[!first as usize] = second;

        processes.retain_mut(|process| {
            let goes_on = process.run_round(&mut view, &mut trial);
            if goes_on {
                process.plan_round(model);
            }
            goes_on
        });
        previous = view.current;
    }
    Some(trial)
}

impl Process {
    #[inline(always)]
    fn plan_round(&mut self, model: &Model) {
        let mut now = self.times[3];
        for (time, &operation) in self.times.iter_mut().zip(&ROUND) {
            if now != NEVER {
                now = self.pace.next(model, now, self.race.round(), operation).unwrap_or(NEVER);
            }
            *time = now;
        }
    }

    /// The side that a copy of this process would write.
    #[inline(always)]
    fn side_written(&self, view: &mut View) -> Bit {
        let mut copy = self.race;
        for &time in &self.times[..WRITE] {
            view.now = time;
            copy.step(view);
        }
        copy.preference()
    }

    /// Returns whether it is still racing afterwards.
    #[inline(always)]
    fn run_round(&mut self, view: &mut View, trial: &mut Trial) -> bool {
        let mut race = self.race;
        // Knowing this, the compiler turns the four steps into straight-line code.
        assert!(race.next_operation() == Operation::ReadZero);
        for (done, &time) in (0..).zip(&self.times) {
            if time == NEVER {
                trial.operations += done;
                trial.killed += 1;
                return false;
            }
            view.now = time;
            if let Some(decision) = race.step(view) {
                trial.operations += done + 1;
                trial.record(decision, view.round);
                return false;
            }
        }
        trial.operations += 4;
        self.race = race;
        true
    }
}
