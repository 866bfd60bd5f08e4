//! The rows of the benchmark, each with its targets.

mod commands;
mod contest;
mod failover;
mod race;
mod scale;
mod stores;
mod waiting;
mod wake;
mod work;

use std::path::Path;

use anyhow::Result;

use self::contest::Contest;
use crate::harness::Scratch;
use crate::peers::etcd::Server;
use crate::peers::{Geometry, Site};
use crate::report::{Figures, Row};

/// How to measure a row.
pub struct Recipe {
    pub name: &'static str,
    pub work: &'static str,
    /// Whether etcd takes part. Each such row gets a new server.
    with_etcd: bool,
    measure: Measure,
}

type Measure = fn(&Bench) -> Result<Figures>;

const fn row(name: &'static str, work: &'static str, measure: Measure) -> Recipe {
    Recipe { name, work, with_etcd: false, measure }
}

const fn with_etcd(name: &'static str, work: &'static str, measure: Measure) -> Recipe {
    Recipe { name, work, with_etcd: true, measure }
}

#[rustfmt::skip]
pub const RECIPES: &[Recipe] = &[
    row("race", "One lone binary race", race::lone),
    with_etcd("decide-1", "`decide` on a new key, one process", |b| stores::decide(b, 1)),
    with_etcd("decide-2", "`decide` on a new key, 2 processes", |b| stores::decide(b, 2)),
    with_etcd("decide-64", "`decide` on a new key, 64 processes", |b| stores::decide(b, 64)),
    with_etcd("decide-cold", "`decide` on a new key, one process, with page faults", stores::decide_cold),
    with_etcd("append-1", "`append`, one process", |b| stores::append(b, 1)),
    with_etcd("append-2", "`append`, 2 processes", |b| stores::append(b, 2)),
    with_etcd("append-64", "`append`, 64 processes", |b| stores::append(b, 64)),
    with_etcd("get-1", "`get` of a decided key, one process", |b| stores::get(b, 1)),
    with_etcd("get-2", "`get` of a decided key, 2 processes", |b| stores::get(b, 2)),
    with_etcd("get-64", "`get` of a decided key, 64 processes", |b| stores::get(b, 64)),
    with_etcd("frozen-2", "`append`, 2 processes, each frozen in turn for 10 ms", |b| stores::frozen(b, 2)),
    with_etcd("frozen-64", "`append`, 64 processes, each frozen in turn for 10 ms", |b| stores::frozen(b, 64)),
    row("wake", "From an append to a sleeping follower's wake-up", wake::follower),
    with_etcd("failover-kill", "Failover after SIGKILL", failover::killed),
    with_etcd("failover-large", "Failover after SIGKILL of a 1 GiB leader", failover::killed_large),
    with_etcd("failover-stop", "Failover after SIGSTOP", failover::stopped),
    row("waiting", "CPU use of 64 waiting candidates, together", waiting::candidates),
    row("scale-decide", "`decide` with ten times the keys or seats", scale::decide),
    row("scale-append", "`append` with ten times the capacity or seats", scale::append),
    row("run-start", "`lean-run`, beside starting and reaping as many `true` processes", commands::start),
    row("run-trials", "The first and each further trial of `lean-run --procs 64`", commands::trials),
    row("sim", "A trial of `lean-sim rounds`: exp, 1024 processes, one core", commands::simulate),
];

impl Recipe {
    /// `pattern` is a row's name, or the part before its dash.
    pub fn matches(&self, pattern: &str) -> bool {
        self.name == pattern || self.name.split('-').next() == Some(pattern)
    }

    pub fn run(&self, scratch: &Scratch, quick: bool, have_etcd: bool) -> Result<Row> {
        let scratch = scratch.path();
        let etcd = (self.with_etcd && have_etcd).then(|| Server::start(scratch)).transpose()?;
        let figures = (self.measure)(&Bench { scratch, quick, etcd })?;
        Ok(Row { name: self.name, work: self.work, figures })
    }
}

/// What a row has to work with.
struct Bench<'a> {
    scratch: &'a Path,
    quick: bool,
    etcd: Option<Server>,
}

impl Bench<'_> {
    fn pick<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }

    fn site(&self, geometry: Geometry) -> Result<Site> {
        Site::new(self.scratch, geometry, self.etcd.as_ref().map(|server| server.address))
    }
}
