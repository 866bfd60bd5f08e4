//! When to stop waiting.

use std::time::{Duration, Instant};

/// A moment on this process's monotonic clock, or never.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    pub const NEVER: Deadline = Deadline(None);

    /// A timeout too long for the clock, such as `Duration::MAX`, is never reached.
    pub fn after(timeout: Duration) -> Deadline {
        Deadline(Instant::now().checked_add(timeout))
    }

    /// How long to sleep, given that `most` is wanted; `None` once the deadline has passed.
    pub fn allow(self, most: Duration) -> Option<Duration> {
        let Some(deadline) = self.0 else { return Some(most) };
        let left = deadline.saturating_duration_since(Instant::now());
        (!left.is_zero()).then(|| left.min(most))
    }
}
