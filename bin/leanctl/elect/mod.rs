//! `elect`: run a command while leading.
//!
//! The command's process group must be gone before a successor's starts, however leanctl ends.
//!
//! | leanctl | who ends the group | what holds the successor back |
//! |---|---|---|
//! | sees the command exit | leanctl, in [`job`] | the term, which it gives up afterwards |
//! | dies | the kernel, by a [tripwire](lean_region::job::Tripwire) | the [`guardian`]'s [`marks`] |
//! | is frozen past its lease | the [`guardian`] | nothing: that is what a lease is for |

mod group;
mod guardian;
mod job;
mod marks;
mod renewal;
mod signals;
mod terminal;

use std::os::unix::{ffi::OsStrExt, process::ExitStatusExt};
use std::process::{Command, ExitCode, ExitStatus};
use std::{ffi::OsString, io, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::Args;
use lean_consensus::{Election, ErrorKind, Leader};

use self::{guardian::Guardian, job::Job, job::Office, marks::Marks, renewal::Renewal};
use self::{signals::Signals, terminal::Terminal};
use crate::files::{Membership, Target, with_flags};
use crate::{output::note, text::Text, units};

/// `EX_TEMPFAIL` of sysexits.h.
const NOT_ELECTED: u8 = 75;
// The next three are as in a shell.
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;
const SIGNALLED: u8 = 128;

#[derive(Args)]
pub struct Elect {
    #[command(flatten)]
    file: Target,

    /// What to run, with LEAN_TERM set and no shell in between
    #[arg(required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,

    /// What `leanctl leader` shows while this one leads: up to 256 bytes
    #[arg(long, allow_negative_numbers = true)]
    name: Option<OsString>,

    /// Let others take over once leanctl or the command has been stopped this long: 10ms or more
    #[arg(long, value_name = "DURATION", value_parser = units::duration)]
    lease: Option<Duration>,

    /// Exit 75 if not elected in this time [default: wait for ever]
    #[arg(short = 'w', long, value_name = "DURATION", value_parser = units::duration)]
    timeout: Option<Duration>,

    /// Exit 75 if not elected at once
    #[arg(short, long, conflicts_with = "timeout")]
    nonblock: bool,

    /// The time from TERM to KILL, when the command's process group has to go
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = units::duration)]
    grace: Duration,

    /// Succeed a dead leader at once, while its processes and sockets may still be there
    #[arg(long)]
    early_takeover: bool,

    #[command(flatten)]
    membership: Membership,
}

impl Elect {
    pub fn run(self) -> Result<ExitCode> {
        let election = self.open()?;
        let marks = Marks::open(&self.file.path).with_context(|| self.file.name().to_string())?;
        ensure!(!election.is_replaced(), "{}: {}", self.file.name(), ErrorKind::Replaced);
        let terminal = &Terminal::open();
        // Before the campaign, which starts a thread, and so also outside the failover.
        let guardian = Guardian::start(&election, terminal, self.grace)
            .context("cannot start a guardian for the command")?;
        signals::stay_mortal()?;

        let Some(leader) = self.campaign(&election)? else { return Ok(NOT_ELECTED.into()) };
        let leader = Arc::new(leader);
        let renewal = Renewal::start(&leader, self.lease).context("cannot start a thread")?;
        if !self.early_takeover {
            marks.outwait_the_dead(leader.term()).context("cannot test a lock")?;
        }
        let mark = marks.set(leader.term()).context("cannot take a lock")?;
        if !leader.is_current() {
            note(format_args!("lost term {} before the command could start", leader.term()));
            return Ok(NOT_ELECTED.into());
        }

        let signals = &Signals::catch().context("cannot catch signals")?;
        let office =
            Office { leader: &leader, renewal: &renewal, guardian: &guardian, signals, terminal };
        let ending = Job::start(self.command(&leader), office).map(|job| job.supervise(self.grace));

        // The group is gone. The term goes last.
        drop((guardian, mark, renewal, leader));
        Ok(match ending {
            Ok(ending) => {
                ending.pass_on_keystroke();
                exit_code(ending.status)
            }
            Err(error) => self.not_run(&error),
        })
    }

    fn open(&self) -> lean_consensus::Result<Election> {
        let options = with_flags!(self.file.trust(Election::options()), self => lease);
        with_flags!(options, self.membership => seats, mode)
            .name(self.name.as_deref().unwrap_or_default().as_bytes())
            .manual_renewal(self.lease.is_some())
            .early_takeover(self.early_takeover)
            .open(&self.file.path)
    }

    fn campaign(&self, election: &Election) -> lean_consensus::Result<Option<Leader>> {
        let timeout = if self.nonblock { Some(Duration::ZERO) } else { self.timeout };
        match election.campaign_timeout(timeout.unwrap_or(Duration::MAX)) {
            Err(error) if matches!(error.kind(), ErrorKind::NoSeat { .. }) => {
                note(error);
                Ok(None)
            }
            outcome => outcome,
        }
    }

    fn command(&self, leader: &Leader) -> Command {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).env("LEAN_TERM", leader.term().to_string());
        command
    }

    fn not_run(&self, error: &io::Error) -> ExitCode {
        note(format_args!("cannot run {}: {error}", Text(self.command[0].as_bytes())));
        if error.kind() == io::ErrorKind::NotFound { NOT_FOUND } else { CANNOT_RUN }.into()
    }
}

fn exit_code(status: ExitStatus) -> ExitCode {
    match status.signal() {
        Some(signal) => SIGNALLED + signal as u8,
        None => status.code().map_or(crate::ERROR, |code| code as u8),
    }
    .into()
}
