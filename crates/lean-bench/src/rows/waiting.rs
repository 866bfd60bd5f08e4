//! The CPU time that candidates use while a healthy leader leads.

use std::{cell::Cell, thread, time::Duration};

use anyhow::Result;
use nix::time::clock_getcpuclockid;

use super::failover::{LEASES, with_lease};
use super::{Bench, Contest};
use crate::harness::{Child, Counter, Shared, now};
use crate::peers::elect::Elector;
use crate::peers::{FLOCK, Geometry, OURS};
use crate::report::{Figures, Unit};

const CANDIDATES: u32 = 64;
/// Time for all to join and to find their pace.
const SETTLE: Duration = Duration::from_millis(300);

pub fn candidates(bench: &Bench) -> Result<Figures> {
    let disturbed = Cell::new(0);
    let watch = |elector| {
        let (percent, undisturbed) = watch(bench, elector)?;
        disturbed.update(|count| count + u32::from(!undisturbed));
        Ok(percent)
    };
    let mut contest = Contest::default();
    contest.enter(format!("{OURS}, no lease"), |_| watch(Elector::Strict));
    for lease in LEASES {
        contest.enter(with_lease(lease), move |_| watch(Elector::Leased(lease)));
    }
    contest.enter(FLOCK, |_| watch(Elector::Flock));
    let figures = contest.run(bench.pick(3, 1), Unit::PercentOfCore)?;
    Ok(match disturbed.get() {
        0 => figures,
        count => figures.note(format!("The leader was replaced in {count} of the samples.")),
    })
}

/// The candidates' total share of one core, and whether the first leader stayed.
fn watch(bench: &Bench, elector: Elector) -> Result<(f64, bool)> {
    let site = bench.site(Geometry::DEFAULT)?;
    let shared = Shared::new(<[Counter; 2]>::default())?;
    let [joined, elected] = &*shared;
    let join = |_| {
        Child::fork(|| {
            joined.add_toward(1 + CANDIDATES);
            let office = elector.campaign(&site, false)?;
            elected.add_toward(1);
            office.hold()
        })
    };
    let leader = [join(0)?];
    Child::await_count(&leader, elected, 1)?;
    let candidates = (0..CANDIDATES).map(join).collect::<Result<Vec<_>>>()?;
    Child::await_count(&candidates, joined, 1 + CANDIDATES)?;
    thread::sleep(SETTLE);

    let used = || -> Result<Duration> {
        let of = |child: &Child<()>| Ok(Duration::from(clock_getcpuclockid(child.pid())?.now()?));
        candidates.iter().map(of).sum()
    };
    let (before, start) = (used()?, now());
    thread::sleep(Duration::from_millis(bench.pick(1000, 500)));
    let (after, end) = (used()?, now());
    // One that had failed would have used nothing.
    candidates.iter().try_for_each(Child::await_sleep)?;
    Ok((100.0 * (after - before).as_nanos() as f64 / (end - start) as f64, elected.get() == 1))
}
