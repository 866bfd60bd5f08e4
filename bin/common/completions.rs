//! Shell completions.

use std::io::{self, Write};

pub use clap_complete::Shell;

/// Prints the script that completes the command `C` in `shell`. A closed pipe is no error.
pub fn print<C: clap::CommandFactory>(shell: Shell) -> io::Result<()> {
    let mut command = C::command();
    let name = command.get_name().to_owned();
    // `generate` panics if a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, name, &mut script);
    match io::stdout().write_all(&script) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}
