//! leanctl: the library from a shell.

mod decisions;
mod draft;
mod dump;
mod elect;
mod etcd;
mod files;
mod job;
mod json;
mod keys;
mod later;
mod leader;
mod lines;
mod log;
mod open;
mod output;
mod remedy;
mod status;
mod store;
mod text;
mod units;

use std::{io, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use lean_region::process::bus;
use lean_tools::completions::{self, Shell};

use crate::output::note;

/// The answer is no: no such key, no leader, or a condition does not hold.
const NO: u8 = 1;
const ERROR: u8 = 2;

const EXAMPLES: &str = "\
Examples:
  leanctl put /run/app/state config/port 8080
  leanctl watch /run/app/state config/
  leanctl lock /run/app/state backup -- ./backup.sh
  port=$(leanctl decide /run/app/config port 8080)
  leanctl append /run/app/events reload
  leanctl elect /run/app/leader -- my-daemon
  leanctl get etcd://10.0.0.1:2379,10.0.0.2:2379/app/state config/port

A DURATION is like 250ms, 1.5s or 2m; a bare number is seconds.

Exit status: 0 yes, 1 no (no such key, no leader, condition not met), 2 error,
75 its turn did not come, 76 the command was cut short, 126 it cannot be run,
127 it was not found.";

/// Agree with other processes on this host through a file, or across hosts through etcd
#[derive(Parser)]
#[command(name = "leanctl", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

// Only the given command's flags are built, which saves a tenth of a short run. A doc comment on
// a struct of flags would then take the place of the command's own, so those have plain ones.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Give a key of a store a value, and print the revision
    Put(store::Put),
    /// Print a key's value; exit 1 if it has none
    Get(keys::Get),
    /// Print every key with its value
    List(keys::List),
    /// Delete a key of a store; exit 1 if there was none
    Delete(store::Delete),
    /// Add to a counter in a store, and print the sum
    Incr(store::Incr),
    /// Check, read and write several keys at once, as JSON on stdin says
    Txn(store::Txn),
    /// Print each change to a store as it happens
    Watch(store::Watch),
    /// Wait for a lock, then run a command with LEAN_TOKEN set and exit with its status
    Lock(store::Lock),
    /// Keep a key in a store for as long as a command runs
    Hold(store::Hold),
    /// Propose a value for a key of a table, and print the value that is decided
    Decide(decisions::Decide),
    /// Add a value, or each line of stdin, to a log, and print each index
    Append(log::Append),
    /// Print a log's entries, one a line
    Read(log::Read),
    /// Drop a log's entries below an index
    Trim(log::Trim),
    /// Wait to lead, then run a command with LEAN_TERM set and exit with its status
    Elect(elect::Elect),
    /// Print an election's leader; exit 1 if there is none
    Leader(leader::Leader),
    /// Show what a file is, how full, and who holds its seats and locks
    Status(status::Status),
    /// Print a live store, table or log as JSON Lines
    Dump(dump::Dump),
    /// Make a new file from a dump on stdin, whole or not at all
    Load(dump::Load),
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

impl Command {
    fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Command::Put(command) => command.run(),
            Command::Get(command) => command.run(),
            Command::List(command) => command.run(),
            Command::Delete(command) => command.run(),
            Command::Incr(command) => command.run(),
            Command::Txn(command) => command.run(),
            Command::Watch(command) => command.run(),
            Command::Lock(command) => command.run(),
            Command::Hold(command) => command.run(),
            Command::Decide(command) => command.run(),
            Command::Append(command) => command.run(),
            Command::Read(command) => command.run(),
            Command::Trim(command) => command.run(),
            Command::Elect(command) => command.run(),
            Command::Leader(command) => command.run(),
            Command::Status(command) => command.run(),
            Command::Dump(command) => command.run(),
            Command::Load(command) => command.run(),
            Command::Completions { shell } => {
                completions::print::<Cli>(shell)?;
                Ok(ExitCode::SUCCESS)
            }
        }
    }
}

fn main() -> ExitCode {
    // Only a handler could fail to be installed, and leanctl is of use without.
    let _ = job::stay_mortal();
    let mut grammar = Cli::command();
    let given = grammar.get_matches_mut();
    let cli = Cli::from_arg_matches(&given).unwrap_or_else(|error| error.exit());
    match cli.command.run() {
        Ok(code) => code,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            bus::exit_if_cut_short();
            let command = given.subcommand_name().and_then(|name| grammar.find_subcommand(name));
            note(format_args!("{error:#}{}", remedy::of(&error, command.unwrap_or(&grammar))));
            ExitCode::from(ERROR)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
