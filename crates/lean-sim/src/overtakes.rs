//! The quantity of the paper's unfairness theorem.

use crate::{
    Batch, Histogram, Law,
    pace::generator,
    time::{Time, Wide},
};

/// For each trial, how many operations one process makes between the first and the second
/// operation of another. `None` for a law whose pauses are all 0.
pub fn overtakes(law: Law, batch: Batch<'_>) -> Option<Histogram> {
    let trial = |histogram: &mut Histogram, index: u64| {
        let mut rng = generator(batch.seed, 0, index);
        // The two take turns to win the ties.
        let rank = (index % 2) as usize;
        let first = Wide::origin(rank).after(law.draw(&mut rng));
        let second = first.after(law.draw(&mut rng));
        let (mut rival, mut count) = (Wide::origin(1 - rank), 0);
        while rival < second {
            count += u64::from(rival > first);
            rival = rival.after(law.draw(&mut rng));
        }
        histogram.add(count);
    };
    (law.mean() > 0.0).then(|| batch.fold(1024, trial, Histogram::merge))
}
