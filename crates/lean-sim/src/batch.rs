//! Many trials, on many threads.

use std::{
    num::NonZeroUsize,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
};

/// A number of trials to run. The result depends on `trials` and `seed` alone.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    /// How many trials.
    pub trials: u64,
    /// Fixes every random choice.
    pub seed: u64,
    /// The most threads to use, the caller's included.
    pub threads: NonZeroUsize,
    /// Told, from any thread, how many more trials are done.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl Batch<'_> {
    /// On the calling thread, with no reports of progress.
    pub fn new(trials: u64, seed: u64) -> Self {
        Batch { trials, seed, threads: NonZeroUsize::MIN, progress: &|_| {} }
    }

    /// Calls `trial` with each trial's number. Threads take `chunk` trials at a time, and each
    /// keeps a total of its own until the `merge`.
    pub(crate) fn fold<S: Default + Send>(
        &self,
        chunk: u64,
        trial: impl Fn(&mut S, u64) + Sync,
        merge: impl Fn(&mut S, S),
    ) -> S {
        let chunks = self.trials.div_ceil(chunk);
        let taken = AtomicU64::new(0);
        let work = || {
            let mut total = S::default();
            while let Some(number) = Some(taken.fetch_add(1, Relaxed)).filter(|&n| n < chunks) {
                let start = number * chunk;
                let count = chunk.min(self.trials - start);
                (start..start + count).for_each(|index| trial(&mut total, index));
                (self.progress)(count);
            }
            total
        };
        thread::scope(|scope| {
            // If the system refuses a thread, the others do its share.
            let others: Vec<_> = (1..chunks.min(self.threads.get() as u64))
                .map_while(|_| thread::Builder::new().spawn_scoped(scope, work).ok())
                .collect();
            let mut total = work();
            for other in others {
                merge(
                    &mut total,
                    other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                );
            }
            total
        })
    }
}
