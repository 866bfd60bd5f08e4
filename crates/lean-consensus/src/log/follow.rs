//! Reading a log as it grows.

use std::time::Duration;

use crate::{ErrorKind, Log, Result};

/// One entry of a [`Log`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its place in the order.
    pub index: u64,
    /// What was appended.
    pub value: Vec<u8>,
}

/// The iterator of [`Log::follow`].
///
/// If it falls behind what the log keeps, it yields [`Lagged`](ErrorKind::Lagged) once and goes
/// on from the oldest entry. Any other error ends it.
#[derive(Debug)]
#[must_use]
pub struct Follow {
    log: Log,
    /// `None` after an error that ends it.
    next: Option<u64>,
    timeout: Duration,
}

impl Follow {
    pub(super) fn new(log: Log, from: u64) -> Follow {
        Follow { log, next: Some(from), timeout: Duration::MAX }
    }

    /// Yields `None` when no entry has come for `timeout`; asked again, it goes on from there.
    /// With `Duration::ZERO` it never sleeps.
    pub fn timeout(self, timeout: Duration) -> Follow {
        Follow { timeout, ..self }
    }
}

impl Iterator for Follow {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        let index = self.next?;
        let value = self.log.wait(index, self.timeout).transpose()?;
        self.next = match value.as_ref().map_err(|error| error.kind()) {
            Ok(_) => Some(index + 1),
            Err(&ErrorKind::Lagged { oldest, .. }) => Some(oldest),
            Err(_) => None,
        };
        Some(value.map(|value| Entry { index, value }))
    }
}
