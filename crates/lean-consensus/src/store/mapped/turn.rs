//! Giving a slow call its turn.
//!
//! A draft takes far longer than a slot, so a writer that never lets up would beat a large
//! transaction every time, and even a small one whose cache is cold. A call that keeps losing
//! therefore *asks for a turn*, of a length that it names, and writers hold back for that long.
//!
//! This only sets the pace. They wait for the clock, and whoever sees the time run out withdraws
//! the request: one who asks and then dies or stops costs the others one turn, once.

use std::hint::spin_loop;
use std::time::{Duration, Instant};

use lean_region::Word64;

use crate::backoff::stand_aside;

const SHORTEST: Duration = Duration::from_micros(20);
const LONGEST: Duration = Duration::from_millis(10);

/// The turn's word is 0, or who asks above this many bits of microseconds.
const TIME_BITS: u32 = 32;

/// One call's standing among the writers. Dropping it ends its turn.
pub(super) struct Turn<'a> {
    word: &'a Word64,
    /// Tells our request from others', mostly.
    name: u16,
    /// What we have put in the word, or 0.
    request: u64,
    /// When the latest attempt began, from the first loss on, and the last turn's length.
    losing: Option<(Instant, Duration)>,
}

impl<'a> Turn<'a> {
    #[inline(always)]
    pub fn new(word: &'a Word64, name: u16) -> Turn<'a> {
        Turn { word, name, request: 0, losing: None }
    }

    /// Holds back while it is another's turn.
    #[inline(always)]
    pub fn defer(&self) {
        let request = self.word.peek();
        if request != 0 && request != self.request {
            self.wait_out(request);
        }
    }

    /// Call it after each attempt that was overtaken.
    #[cold]
    pub fn lost(&mut self) {
        let length = match self.losing {
            None => {
                stand_aside();
                Duration::ZERO
            }
            Some((began, last)) => {
                let length = next_length(last, began.elapsed());
                self.defer();
                self.ask(length);
                length
            }
        };
        self.losing = Some((Instant::now(), length));
    }

    fn ask(&mut self, length: Duration) {
        let request = u64::from(self.name) << TIME_BITS | length.as_micros() as u64;
        let held = if self.word.peek() == self.request { self.request } else { 0 };
        self.request = if self.word.replace(held, request).is_ok() { request } else { 0 };
    }

    /// It waits on if the same call asks for longer. To go ahead just then would beat that call
    /// again, and so on up to the longest turn.
    #[cold]
    fn wait_out(&self, first: u64) {
        let start = Instant::now();
        loop {
            let request = self.word.peek();
            if request == 0 || request >> TIME_BITS != first >> TIME_BITS {
                return;
            }
            if start.elapsed() >= Duration::from_micros(request % (1 << TIME_BITS)).min(LONGEST) {
                let _ = self.word.replace(request, 0);
                return;
            }
            spin_loop();
        }
    }
}

impl Drop for Turn<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.request != 0 {
            let _ = self.word.replace(self.request, 0);
        }
    }
}

/// The turn to ask for after one of length `last`, when the attempt that was lost took `attempt`.
///
/// That may be a time slice spent off the core. So turns start short and grow in steps, or a small
/// call could have everyone spin for milliseconds while it is off the core again.
fn next_length(last: Duration, attempt: Duration) -> Duration {
    (4 * attempt).clamp(2 * last, 8 * last).clamp(SHORTEST, LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths<const N: usize>(attempts: [u64; N]) -> [u128; N] {
        let mut last = Duration::ZERO;
        attempts.map(|micros| {
            last = next_length(last, Duration::from_micros(micros));
            last.as_micros()
        })
    }

    #[test]
    fn a_writer_waits_on_through_a_longer_request_and_then_withdraws_it() {
        let word = &Word64::default();
        let (mut asker, writer) = (Turn::new(word, 1), Turn::new(word, 2));
        asker.ask(SHORTEST);
        let (seen, start) = (word.peek(), Instant::now());
        asker.ask(LONGEST);
        writer.wait_out(seen);
        assert!(start.elapsed() >= LONGEST && word.peek() == 0);
    }

    #[test]
    fn a_slow_call_gets_a_long_turn_and_one_that_was_off_the_core_does_not() {
        assert_eq!(lengths([2000; 5]), [20, 160, 1280, 8000, 10_000]);
        assert_eq!(lengths([4000, 1, 1]), [20, 40, 80]);
        assert_eq!(lengths([1, 4000, 1]), [20, 160, 320]);
    }
}
