//! Three daemons offer one service on one loopback port. One is active and the others stand by.
//! A client kills whichever answers it, and asks again.
//!
//! `cargo run --example active_standby`

mod support;

use std::collections::HashMap;
use std::io::{self, ErrorKind, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};
use std::{path::Path, thread};

use anyhow::{Context, Result};
use lean_consensus::{Decisions, Election};
use support::Daemon;

const PATIENCE: Duration = Duration::from_secs(30);

fn daemon(dir: &Path, name: &str) -> Result<()> {
    let config = Decisions::open(dir.join("config"))?;
    let election = Election::options().name(name).open(dir.join("leader"))?;
    println!("standing by");

    let leader = election.campaign()?;

    // The first leader gets a free port from the kernel, and its successors keep to that.
    let address = String::from_utf8(config.get("address")?.unwrap_or("127.0.0.1:0".into()))?;
    // The kernel closes a dead process's files one by one, so its socket can outlast its term.
    let listener = retry(ErrorKind::AddrInUse, || TcpListener::bind(&address))?;
    config.decide("address", listener.local_addr()?.to_string())?;

    for client in listener.incoming().take_while(|_| leader.is_current()) {
        write!(client?, "{name} {}", leader.term())?;
    }
    Ok(())
}

fn demo(dir: &Path) -> Result<()> {
    let mut daemons = HashMap::new();
    for name in ["red", "green", "blue"] {
        let mut daemon = Daemon::start(dir, name)?;
        println!("{name} is {}", daemon.report()?);
        daemons.insert(name, daemon);
    }
    let address = Decisions::open(dir.join("config"))?.wait("address", PATIENCE)?;
    let address = String::from_utf8(address.context("nobody became active")?)?;

    let mut last_term = 0;
    while !daemons.is_empty() {
        let server = retry(ErrorKind::ConnectionRefused, || TcpStream::connect(&address))?;
        let answer = io::read_to_string(server)?;
        let (name, term) = answer.split_once(' ').context("a name and a term")?;
        let term: u64 = term.parse()?;
        assert!(term > last_term, "terms rise");
        last_term = term;

        println!("{name} serves {address} in term {term}; killing it");
        drop(daemons.remove(name).expect("the dead do not answer"));
    }
    Ok(())
}

/// Tries again for as long as `attempt` fails in the `passing` way, within reason.
fn retry<T>(passing: ErrorKind, attempt: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if error.kind() == passing && start.elapsed() < PATIENCE => {
                thread::sleep(Duration::from_millis(1));
            }
            outcome => return outcome,
        }
    }
}

fn main() -> Result<()> {
    support::run(demo, daemon)
}
