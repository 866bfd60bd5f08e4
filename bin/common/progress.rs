//! A progress bar that shows only on a terminal, and only once a run has proved long.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

/// Runs shorter than this show no bar.
const PATIENCE: Duration = Duration::from_millis(500);

/// Progress on stderr. It starts no thread, and dropping it clears the bar.
#[derive(Debug)]
pub struct Progress {
    bar: ProgressBar,
    shown: std::sync::Once,
}

impl Progress {
    /// For `total` pieces of work, called `noun` (a plural, such as "trials").
    pub fn new(total: u64, noun: &'static str) -> Progress {
        let style =
            ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} {msg}, {eta} left")
                .expect("the template is well formed");
        let bar = ProgressBar::with_draw_target(Some(total), ProgressDrawTarget::hidden())
            .with_style(style)
            .with_message(noun)
            .with_finish(ProgressFinish::AndClear);
        Progress { bar, shown: std::sync::Once::new() }
    }

    /// Counts `done` more pieces. Any thread may call it.
    pub fn advance(&self, done: u64) {
        if !self.shown.is_completed() && self.bar.elapsed() >= PATIENCE {
            // This target draws nothing unless stderr is a terminal.
            self.shown.call_once(|| self.bar.set_draw_target(ProgressDrawTarget::stderr()));
        }
        self.bar.inc(done);
    }

    /// Takes the bar off the screen while `print` runs.
    pub fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }
}
