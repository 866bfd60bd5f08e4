//! Stopping or killing a process at each step of a call, in turn.

use std::{fmt::Debug, fs, path::Path, thread, time::Duration};

use super::{Puppet, promptly, scratch, watchdog};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// It is continued once the others have gone on.
    Stopped,
    Killed,
}

pub const FATES: [Fate; 2] = [Fate::Stopped, Fate::Killed];

/// Names the case at hand if a panic passes it.
pub struct Case<T: Debug>(pub T);

impl<T: Debug> Drop for Case<T> {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("in the case {:?}", self.0);
        }
    }
}

/// Calls `trial` with a missing file and 0, 1, 2, … steps, until it says that the call ended
/// before the trap.
pub fn each_step(mut trial: impl FnMut(&Path, usize) -> bool) {
    let (_watchdog, (_directory, path)) = (watchdog(), scratch());
    for steps in 0.. {
        let _case = Case(("steps", steps));
        if !trial(&path, steps) {
            return assert!(steps >= 2, "the trap does not work");
        }
        fs::remove_file(&path).unwrap();
    }
}

/// As [`each_step`], for a `trial` that returns how long a sleeper took to wake.
pub fn promptly_at_each_step(
    limit: Duration,
    mut trial: impl FnMut(&Path, usize) -> Option<Duration>,
) {
    each_step(|path, steps| {
        let mut time = None;
        promptly(limit, || {
            let _ = fs::remove_file(path);
            time = trial(path, steps);
            time.unwrap_or_default()
        });
        time.is_some()
    });
}

/// A process that met its fate in the middle of a call.
pub struct Victim(Option<Puppet>);

impl Victim {
    /// `None` if `command` takes no more than `steps` steps.
    #[track_caller]
    pub fn of(mut puppet: Puppet, command: &str, steps: usize, fate: Fate) -> Option<Victim> {
        puppet.freeze_in(command, steps).ok()?;
        Some(Victim((fate == Fate::Stopped).then_some(puppet)))
    }

    /// Its PID, unless it was killed.
    pub fn pid(&self) -> Option<u32> {
        self.0.as_ref().map(Puppet::pid)
    }

    /// Lets it finish the call, unless it was killed, and returns it with its answer.
    #[track_caller]
    pub fn wake(self) -> Option<(Puppet, String)> {
        let mut puppet = self.0?;
        puppet.resume();
        let answer = puppet.answer();
        Some((puppet, answer))
    }
}

/// Who was in the slot before the victim came, and after how many steps it met its fate.
/// A stopped rival contests the slot. A killed one leaves the victim its seat, and a proposal
/// to settle.
pub type Rival = Option<(usize, Fate)>;

/// The cases for a call that is made alone, and against a rival that makes the same call. Rivals
/// halt wherever they have written and are about to read: there they leave different states.
/// To save time, the victims of successive rivals take turns at the two fates.
pub fn cases(command: &str, prepare: impl Fn(&Path) -> Puppet) -> Vec<(Rival, Fate)> {
    let mut trace = Vec::new();
    each_step(|path, steps| {
        prepare(path).freeze_in(command, steps).map(|step| trace.push(step)).is_ok()
    });
    let writes = |step: &str| step.starts_with("Store") || step.starts_with("Update");
    let halts = (1..trace.len()).filter(|&i| writes(&trace[i - 1]) && trace[i].starts_with("Load"));
    let contested = halts
        .enumerate()
        .flat_map(|(turn, steps)| [0, 1].map(|i| (Some((steps, FATES[i])), FATES[(turn + i) % 2])));
    FATES.map(|fate| (None, fate)).into_iter().chain(contested).collect()
}
