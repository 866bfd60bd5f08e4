//! Data goes to stdout, and remarks to stderr.

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::{fmt::Display, os::fd::AsFd, time::Duration};

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

use crate::text::{Text, is_unruly};

const UNWRITABLE: &str = "cannot write to stdout";

/// A follower with nothing to print checks this often that someone still reads.
pub const READER_CHECK: Duration = Duration::from_millis(250);

/// Writes a line to stderr, in one piece. If nobody reads that, there is nobody to tell.
pub fn note(message: impl Display) {
    let _ = io::stderr().write_all(format!("leanctl: {message}\n").as_bytes());
}

/// Buffered stdout.
pub struct Output {
    stdout: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
}

impl Output {
    pub fn new() -> Output {
        let stdout = io::stdout().lock();
        Output { is_terminal: stdout.is_terminal(), stdout: BufWriter::new(stdout) }
    }

    pub fn line(&mut self, line: impl Display) -> Result<&mut Self> {
        writeln!(self.stdout, "{line}").context(UNWRITABLE)?;
        Ok(self)
    }

    /// A pipe or file gets `value` exactly, and then `end`. A terminal gets an escaped line.
    pub fn value(&mut self, value: &[u8], end: u8) -> Result<&mut Self> {
        if self.is_terminal {
            return self.line(Text(value));
        }
        let written = self.stdout.write_all(value).and_then(|()| self.stdout.write_all(&[end]));
        written.context(UNWRITABLE)?;
        Ok(self)
    }

    /// One line of JSON.
    pub fn json(&mut self, object: impl Serialize) -> Result<&mut Self> {
        let mut serializer = Serializer::with_formatter(&mut self.stdout, TerminalSafe);
        object.serialize(&mut serializer).map_err(io::Error::from).context(UNWRITABLE)?;
        self.line("")
    }

    pub fn flush(&mut self) -> Result<()> {
        self.stdout.flush().context(UNWRITABLE)
    }

    /// Whether stdout is a pipe whose reader has left, as `head` does.
    pub fn is_abandoned(&self) -> bool {
        // With no events asked for, only an error or a hang-up is reported.
        let mut stdout = [PollFd::new(self.stdout.get_ref().as_fd(), PollFlags::empty())];
        poll(&mut stdout, PollTimeout::ZERO) == Ok(1)
    }
}

/// Compact JSON that also escapes the control characters that JSON lets through.
struct TerminalSafe;

impl Formatter for TerminalSafe {
    fn write_string_fragment<W>(&mut self, writer: &mut W, fragment: &str) -> io::Result<()>
    where
        W: ?Sized + Write,
    {
        let mut rest = fragment;
        while let Some((at, unruly)) = rest.char_indices().find(|&(_, c)| is_unruly(c)) {
            write!(writer, "{}\\u{:04x}", &rest[..at], u32::from(unruly))?;
            rest = &rest[at + unruly.len_utf8()..];
        }
        writer.write_all(rest.as_bytes())
    }
}
