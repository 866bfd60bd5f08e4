//! What the library adds to etcd's client, and what the feature costs a file.

use std::{env, fs};

use anyhow::{Context, Result};

use super::maps::{Call, enter};
use super::{Bench, Contest};
use crate::harness::Tool;
use crate::peers::etcd::Server;
use crate::peers::etcd::over::{BareClient, Conditional, OverEtcd};
use crate::peers::{Geometry, OURS};
use crate::report::{Figures, Unit};

const BARE: &str = "etcd-client";

pub fn calls(bench: &Bench, call: Call) -> Result<Figures> {
    let mut contest = Contest::default();
    enter::<OverEtcd>(&mut contest, bench, OURS, (call, 256, 1))?;
    enter::<BareClient>(&mut contest, bench, BARE, (call, 256, 1))?;
    if call == Call::Put {
        enter::<Conditional>(
            &mut contest,
            bench,
            &format!("{BARE}, with a condition"),
            (call, 256, 1),
        )?;
    }
    Ok(contest.run(bench.pick(41, 9), Unit::NsPerOperation)?.within(OURS, BARE, 1.2))
}

/// With etcd's data beside this program, where it is synced as in production.
pub fn puts_on_disk(bench: &Bench) -> Result<Figures> {
    let beside = env::current_exe()?.with_file_name("");
    let etcd = bench.etcd.is_some().then(|| Server::start(&beside)).transpose()?;
    calls(&Bench { etcd, ..*bench }, Call::Put)
}

/// Two builds of one small program take turns.
pub fn cost(bench: &Bench) -> Result<Figures> {
    let names = [format!("{OURS}, with the feature"), format!("{OURS}, without")];
    let site = bench.site(Geometry::DEFAULT)?;
    let mut contest = Contest::default();
    for (name, features) in names.iter().zip(["etcd", ""]) {
        let copy = site.dir().join(format!("hot-path-{features}"));
        fs::copy(Tool::build_from("lean-bench", "hot-path", features)?.0, &copy)?;
        contest.enter(name, move |_| {
            let site = bench.site(Geometry::DEFAULT)?;
            let output = Tool(copy.clone()).command().arg(site.dir()).output()?;
            str::from_utf8(&output.stdout)?.trim().parse().context("hot-path failed")
        });
    }
    Ok(contest.run(bench.pick(41, 9), Unit::Ns)?.within(&names[0], &names[1], 1.03))
}
