//! When operations happen: the adversary's plan, and the noise on top of it.

use lean_protocol::Operation;
use rand::Rng;

use crate::{Law, Span};

/// The paper's noisy schedule. A process's operation comes at its [`start`](Self::start) plus
/// the sum of its [`pause`](Self::pause)s so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// The noise before each read.
    pub read: Law,
    /// The noise before each write.
    pub write: Law,
    /// The gap between one process's start and the next one's.
    pub stagger: Span,
    /// The adversary's fixed delay before every operation: the paper's bound M, used in full.
    pub delay: Span,
}

impl Timing {
    /// One law for every operation, and no adversary.
    pub const fn new(law: Law) -> Timing {
        Timing { read: law, write: law, stagger: Span::ZERO, delay: Span::ZERO }
    }

    /// When process number `process` starts, in noise units.
    pub fn start(&self, process: u32) -> f64 {
        self.stagger.units() * f64::from(process)
    }

    /// Draws the pause before `operation`, delay included, in noise units.
    pub fn pause(&self, operation: Operation, rng: &mut impl Rng) -> f64 {
        self.delay.units() + self.law(operation).sample(rng)
    }

    /// The law of the noise before `operation`.
    #[inline]
    pub const fn law(&self, operation: Operation) -> &Law {
        match operation {
            Operation::Write => &self.write,
            _ => &self.read,
        }
    }

    /// Whether pauses never vary. If they are all 0, each process in turn runs alone instead.
    pub(crate) fn is_lockstep(&self) -> bool {
        let takes_time = self.read.mean() + self.write.mean() + self.delay.units() > 0.0;
        self.read.is_constant() && self.write.is_constant() && takes_time
    }

    pub(crate) fn needs_wide_time(&self) -> bool {
        self.read.needs_wide_time() || self.write.needs_wide_time()
    }
}
