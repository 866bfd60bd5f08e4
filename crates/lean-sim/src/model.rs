//! What a trial simulates.

use lean_protocol::Round;

use crate::{Law, Timing};

/// One setting of the noisy-scheduling model. Even-numbered processes have input 0, the rest 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// How many processes race.
    pub procs: u32,
    /// When their operations happen.
    pub timing: Timing,
    /// The chance that a process dies before any one operation.
    pub halt_prob: f64,
    /// How many times the first process into a new round is killed.
    pub kill_leaders: u32,
    /// The last round of the race. With `None` it is unbounded, as in the paper.
    pub max_rounds: Option<Round>,
    /// What decides after the last round.
    pub backup: Fallback,
    /// A step outside the paper's model or algorithm.
    pub twist: Option<Twist>,
}

/// Which backup follows a bounded race.
///
/// In a backup, loads take no time, and each store waits for the write noise. So every move of
/// the walk acts on a snapshot that others have had time to make stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallback {
    /// [`lean_protocol::Cas`].
    Cas,
    /// [`lean_protocol::Walk`].
    Walk,
}

/// The variations that the paper asks about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Twist {
    /// A write or last read whose outcome the process already knows takes no time.
    SkipRedundant,
    /// An adversary that sees every process kills up to this many. It takes whoever is about to
    /// make a round's first write while no rival is about to write in that round too.
    KillUnopposed(u32),
    /// The adversary saves up its delays, and spends them before each write.
    SaveForWrites,
    /// The adversary saves up its delays, and spends them before the writes of rounds 1, 2, 4, 8, …
    SaveForDoublings,
}

/// Why a [`Model`] cannot be simulated.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// No processes, or too many.
    #[error("cannot simulate {0} processes: the range is 1 to {max}", max = Model::MAX_PROCS)]
    Procs(u32),
    /// Too many processes for the walk.
    #[error("the walk backup takes at most {max} processes, not {0}", max = Model::MAX_WALK_PROCS)]
    WalkProcs(u32),
    /// The chance of halting is not from 0 to 1.
    #[error("a halting probability of {0} is not from 0 to 1")]
    HaltProb(f64),
    /// Nothing is random and nothing bounds the race.
    #[error("pauses that never vary can keep the race tied for ever; add noise, or set max rounds")]
    Lockstep,
}

impl Model {
    /// The most processes in one trial.
    pub const MAX_PROCS: u32 = 1_000_000;

    /// The most processes with the walk backup, whose work grows as their cube.
    pub const MAX_WALK_PROCS: u32 = 256;

    /// What a scheduler may keep for each process, so that a trial stays under 200 bytes for each.
    pub(crate) const BYTES_PER_PROC: usize = 184;

    /// The setting of the paper's figure: one law, equal start times and no failures.
    pub const fn new(law: Law, procs: u32) -> Model {
        Model {
            procs,
            timing: Timing::new(law),
            halt_prob: 0.0,
            kill_leaders: 0,
            max_rounds: None,
            backup: Fallback::Cas,
            twist: None,
        }
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        let endless = self.procs > 1 && self.max_rounds.is_none() && self.halt_prob == 0.0;
        if !(1..=Self::MAX_PROCS).contains(&self.procs) {
            Err(ModelError::Procs(self.procs))
        } else if self.backup == Fallback::Walk && self.procs > Self::MAX_WALK_PROCS {
            Err(ModelError::WalkProcs(self.procs))
        } else if !(0.0..=1.0).contains(&self.halt_prob) {
            Err(ModelError::HaltProb(self.halt_prob))
        } else if endless && self.timing.is_lockstep() {
            Err(ModelError::Lockstep)
        } else {
            Ok(())
        }
    }

    /// The last round, which an unbounded race never passes.
    pub(crate) fn last_round(&self) -> Round {
        self.max_rounds.or(Round::new(u32::MAX)).expect("u32::MAX is not 0")
    }
}
