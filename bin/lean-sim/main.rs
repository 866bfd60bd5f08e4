//! lean-sim: the paper's experiments, on the state machine that real processes run.

use std::{io, process::ExitCode};

use clap::{Parser, Subcommand};
use lean_tools::completions::{self, Shell};

/// Simulate lean-consensus under the schedulers of the paper
#[derive(Parser)]
#[command(name = "lean-sim", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Completions { shell } => Ok(completions::print::<Cli>(shell)?),
    }
}

fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("lean-sim: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
