//! Whether the library slows down in a file that is ten times as large.

use anyhow::Result;

use super::stores::{Work, repetition, schedule};
use super::work::{self, Pages};
use super::{Bench, Contest};
use crate::peers::ours::{OurLog, OurTable, Spread};
use crate::peers::{Geometry, OURS};
use crate::report::{Bound, Figures, Unit};

const SMALL: Geometry = Geometry::DEFAULT;
const LARGE: Geometry = Geometry { capacity: 10 * SMALL.capacity, ..SMALL };
/// As much memory as `LARGE`, in ten files of the size of `SMALL`.
const TEN_SMALL: Geometry = Geometry { files: 10, ..LARGE };
const MANY_SEATS: Geometry = Geometry { seats: 10 * SMALL.seats, ..SMALL };

pub fn decide(bench: &Bench) -> Result<Figures> {
    scale(bench, work::decide::<Spread<OurTable>>, "keys")
}

pub fn append(bench: &Bench) -> Result<Figures> {
    scale(bench, work::append::<Spread<OurLog>>, "capacity")
}

fn scale(bench: &Bench, work: Work, size: &str) -> Result<Figures> {
    let (repetitions, plan) = schedule(bench, 1);
    let names = ["one file", "ten files", &format!("10× the {size}"), "10× the seats"];
    let names = names.map(|name| format!("{OURS}, {name}"));
    let mut contest = Contest::default();
    for (name, geometry) in names.iter().zip([SMALL, TEN_SMALL, LARGE, MANY_SEATS]) {
        let pass = move |plan| work(&bench.site(geometry)?, plan, Pages::Warm);
        contest.enter(name, repetition(plan, pass));
    }
    let figures = contest.run(repetitions, Unit::NsPerOperation)?;
    let [small, ten_small, large, many_seats] = names.map(|name| figures.median(&name));
    let limit = Bound::AtMost(1.5);
    Ok(figures
        .ratio(format!("time with 10× the {size}, against ten files"), (large, ten_small), limit)
        .ratio("time with 10× the seats", (many_seats, small), limit))
}
