//! Interleaved repetitions.

use anyhow::{Context, Result};
use hdrhistogram::Histogram;

use crate::harness::histogram;
use crate::report::{Figures, Series, Unit};

/// Measures once. It returns the sample, and records any operations that it timed one by one.
type Repetition<'a> = Box<dyn FnMut(&mut Histogram<u64>) -> Result<f64> + 'a>;

struct Entrant<'a> {
    name: String,
    repetition: Repetition<'a>,
    /// The most repetitions that it is worth.
    limit: usize,
    samples: Vec<f64>,
    latencies: Histogram<u64>,
}

/// Contestants that take turns, so that a drift in the machine's speed falls on all alike.
#[derive(Default)]
pub struct Contest<'a>(Vec<Entrant<'a>>);

impl<'a> Contest<'a> {
    pub fn enter(
        &mut self,
        name: impl Into<String>,
        repetition: impl FnMut(&mut Histogram<u64>) -> Result<f64> + 'a,
    ) {
        self.enter_slow(name, usize::MAX, repetition);
    }

    /// Enters one that takes seconds, for the first `limit` repetitions only.
    pub fn enter_slow(
        &mut self,
        name: impl Into<String>,
        limit: usize,
        repetition: impl FnMut(&mut Histogram<u64>) -> Result<f64> + 'a,
    ) {
        let (name, repetition) = (name.into(), Box::new(repetition));
        self.0.push(Entrant { name, repetition, limit, samples: vec![], latencies: histogram() });
    }

    /// The order moves on by one in each repetition, so that nobody always goes first.
    pub fn run(mut self, repetitions: usize, unit: Unit) -> Result<Figures> {
        let entrants = self.0.len();
        for repetition in 0..repetitions {
            for turn in 0..entrants {
                let entrant = &mut self.0[(repetition + turn) % entrants];
                if repetition < entrant.limit {
                    let sample = (entrant.repetition)(&mut entrant.latencies);
                    entrant.samples.push(sample.with_context(|| entrant.name.clone())?);
                }
            }
        }
        let series = self.0.into_iter().map(|e| Series::new(e.name, e.samples, &e.latencies));
        Ok(Figures::new(unit, series.collect()))
    }
}
