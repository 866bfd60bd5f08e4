//! No wake-up is lost: the news comes at each step of falling asleep in turn, and then after.

use std::time::{Duration, Instant};

use crate::elections::{WOKEN, leader};
use crate::harness::steps::{Case, promptly_at_each_step};
use crate::harness::*;

/// Breaks the `news` once `sleeper` has made `steps` steps of `command`, and returns how long it
/// then takes to answer. `None` once that was tried with the sleeper asleep.
fn interrupt(
    mut sleeper: Puppet,
    command: &str,
    steps: usize,
    slept_after: &mut Option<usize>,
    news: impl FnOnce(),
) -> Option<Duration> {
    let mut start = Instant::now();
    match *slept_after {
        Some(last) if steps > last + 1 => return None,
        Some(last) if steps > last => {
            sleeper.sleep_in(command);
            news();
        }
        _ => {
            if sleeper.freeze_in(command, steps).unwrap().contains("futex wait") {
                *slept_after = Some(steps);
            }
            news();
            start = Instant::now();
            sleeper.resume();
        }
    }
    sleeper.answer();
    Some(start.elapsed())
}

#[test]
fn a_waiter_is_woken_by_a_write() {
    for (kind, wait) in [("decisions", "wait news"), ("log", "wait 0")] {
        let options = format!("{kind} seats=2 capacity=4");
        let mut slept_after = None;
        // Unwoken, it looks again after 40 ms.
        promptly_at_each_step(ms(35), |path, steps| {
            let mut writer = Member::open(path, &options).unwrap();
            let write = || _ = writer.put("news").unwrap();
            interrupt(Puppet::open(path, &options), wait, steps, &mut slept_after, write)
        });
    }
}

#[test]
fn a_watcher_is_woken_by_the_end_of_a_term() {
    for (command, killed) in
        ["campaign", "wait_for_no_leader"].map(|it| [(it, false), (it, true)]).concat()
    {
        let _case = Case((command, killed));
        let mut slept_after = None;
        promptly_at_each_step(WOKEN, |path, steps| {
            let (mut leader, _) = leader(path, "election seats=2");
            let end = || if killed { leader.kill() } else { _ = leader.ask("resign") };
            let watcher = Puppet::open(path, "election");
            interrupt(watcher, command, steps, &mut slept_after, end)
        });
    }
}
