use lean_consensus::{Decisions, Election, Log, Result};

fn main() -> Result<()> {
    // Run this in any number of processes. Each call creates its file or joins it.
    let port = Decisions::open("config")?.decide("port", "8080")?.value; // the same for all
    let index = Log::open("events")?.append("started")?; // one order, without gaps
    let leader = Election::open("leader")?.campaign()?; // sleeps until it leads
    println!("port {}, entry {index}, term {}", port.escape_ascii(), leader.term());
    Ok(())
}
