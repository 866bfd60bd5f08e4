//! Daemons start in no set order, and must all use the same cluster id. Each proposes its own.
//!
//! `cargo run --example settle_setting`

mod support;

use std::{path::Path, process};

use anyhow::Result;
use lean_consensus::Decisions;
use support::Daemon;

fn daemon(dir: &Path, name: &str) -> Result<()> {
    let config = Decisions::open(dir.join("config"))?;
    let outcome = config.decide("cluster-id", format!("{name}-{}", process::id()))?;

    let verb = if outcome.won { "chose" } else { "adopted" };
    println!("{verb} {}", String::from_utf8(outcome.value)?);
    Ok(())
}

fn demo(dir: &Path) -> Result<()> {
    let names = ["api", "cache", "indexer", "mailer"];
    let daemons = names.map(|name| Daemon::start(dir, name));

    let mut reports = Vec::new();
    for (name, daemon) in names.into_iter().zip(daemons) {
        let report = daemon?.report()?;
        println!("{name} {report}");
        reports.push(report);
    }

    // They have all gone, and the decision is still there for whoever comes next.
    let id = Decisions::open(dir.join("config"))?.get("cluster-id")?.expect("it is decided");
    let id = String::from_utf8(id)?;
    let count = |verb| reports.iter().filter(|&report| *report == format!("{verb} {id}")).count();
    assert_eq!((count("chose"), count("adopted")), (1, names.len() - 1));
    Ok(())
}

fn main() -> Result<()> {
    support::run(demo, daemon)
}
