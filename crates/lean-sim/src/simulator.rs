//! The noisy-scheduling model, in virtual time.

use std::num::NonZeroUsize;

use crate::{Batch, Model, ModelError, Summary, Trial, heap, pace::generator, sweep};

/// A thread takes trials of about this many processes in all at a time.
const CHUNK_PROCS: u32 = 1024;

/// Runs trials of one [`Model`].
///
/// ```
/// use lean_sim::{Batch, Model, Simulator};
///
/// let simulator = Simulator::new(Model::new("exp".parse()?, 16))?;
/// let summary = simulator.run(Batch::new(1000, 7));
/// assert!((3.0..4.0).contains(&summary.first_rounds.mean().unwrap()));
/// assert_eq!(simulator.trial(7, 0), simulator.trial_by_heap(7, 0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Simulator(Model);

impl Simulator {
    /// Checks that the model is within the limits, and that its trials end.
    pub fn new(model: Model) -> Result<Simulator, ModelError> {
        model.check().map(|()| Simulator(model))
    }

    /// Runs trial number `index` of `seed`, by the fastest scheduler that suits the model.
    pub fn trial(&self, seed: u64, index: u64) -> Trial {
        let swept = || sweep::trial(&self.0, generator(seed, self.0.procs, index));
        sweep::suits(&self.0)
            .then(swept)
            .flatten()
            .unwrap_or_else(|| self.trial_by_heap(seed, index))
    }

    /// Runs the same trial to the same outcome, one operation at a time from a binary heap.
    pub fn trial_by_heap(&self, seed: u64, index: u64) -> Trial {
        heap::trial(&self.0, generator(seed, self.0.procs, index))
    }

    /// Runs a batch of trials. To bound memory, its threads together hold no more than
    /// [`Model::MAX_PROCS`] processes at once.
    pub fn run(&self, mut batch: Batch<'_>) -> Summary {
        let fit = NonZeroUsize::new((Model::MAX_PROCS / self.0.procs) as usize);
        batch.threads = batch.threads.min(fit.unwrap_or(NonZeroUsize::MIN));
        batch.fold(
            CHUNK_PROCS.div_ceil(self.0.procs).into(),
            |summary: &mut Summary, index| summary.add(&self.trial(batch.seed, index)),
            Summary::merge,
        )
    }
}
