//! Running the command, and standing in for it towards a shell or a supervisor.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use lean_consensus::Leader;
use lean_region::job::{Launch, Tripwire, signal_group};
use lean_region::process::next_change;
use nix::libc::c_int;
use nix::sys::prctl::{set_child_subreaper, set_dumpable};
use nix::sys::signal::Signal::{self, *};
use nix::sys::signal::kill;

use super::group::{Group, TEARDOWN};
use super::signals::{FAREWELLS, Reach, Signals, suffer};
use super::{guardian::Guardian, renewal::Renewal, terminal::Terminal};
use crate::output::note;

/// How often to check the term. The guardian sleeps on it, and usually acts first.
const PATROL: Duration = Duration::from_millis(100);

/// What a command needs around it.
#[derive(Clone, Copy)]
pub struct Office<'a> {
    pub leader: &'a Leader,
    pub renewal: &'a Renewal,
    pub guardian: &'a Guardian,
    pub signals: &'a Signals,
    pub terminal: &'a Terminal,
}

pub struct Job<'a> {
    office: Office<'a>,
    group: Group,
    _tripwire: Tripwire,
    /// How the command ended, once it has.
    status: Option<ExitStatus>,
    /// Whether the command should be in the foreground whenever our job is.
    wants_terminal: bool,
    /// Whether it waits for a terminal that no shell is left to give it.
    stranded: bool,
    /// The last signal that we passed on, unless the command has stopped since.
    forwarded: Option<Signal>,
}

/// How the command ended.
pub struct Ending {
    pub status: ExitStatus,
    /// Ctrl-C or Ctrl-\, if that is what killed it, and who has yet to get it.
    keystroke: Option<(Signal, Reach)>,
}

impl<'a> Job<'a> {
    pub fn start(command: Command, office: Office<'a>) -> io::Result<Job<'a>> {
        let Office { leader, guardian, signals, terminal, .. } = office;
        // Orphans of the group become our children, so that we hear of their end.
        set_child_subreaper(true)?;
        let wants_terminal = terminal.is_stdio();
        let foreground = terminal.device().filter(|_| wants_terminal && terminal.is_ours());
        let announce = guardian.brief(leader.term())?;
        let launch = Launch { announce, terminal: foreground, mask: signals.inherited };
        let (pid, _tripwire) = launch.spawn(command).inspect_err(|_| {
            if foreground.is_some() {
                terminal.take();
            }
        })?;
        let (group, status, stranded, forwarded) = (Group(pid), None, false, None);
        Ok(Job { office, group, _tripwire, status, wants_terminal, stranded, forwarded })
    }

    /// Returns when the whole group is gone.
    pub fn supervise(mut self, grace: Duration) -> Ending {
        let Job { office: Office { leader, guardian, terminal, .. }, group, .. } = self;
        while self.status.is_none() && !self.stranded && leader.is_current() {
            self.attend(PATROL);
        }
        let lost = !leader.is_current();

        guardian.serve_notice(group);
        group.kill_after(grace, |nap| self.attend(nap));
        if !group.wait_gone(TEARDOWN, |nap| self.attend(nap)) {
            note(format_args!("process group {} has outlived KILL; waiting for it", group.0));
            group.wait_gone(Duration::MAX, |nap| self.attend(nap));
        }
        let status = loop {
            if let Some(status) = self.status {
                break status;
            }
            // It is either a zombie, or has moved to another group. Its id is still its own.
            let _ = kill(group.0, SIGKILL);
            self.attend(PATROL);
        };

        let reach = if terminal.take_from(group) { Reach::WholeJob } else { Reach::Alone };
        // Only now, because a write to stderr can block.
        if lost {
            note(format_args!("lost term {}, and ended the command", leader.term()));
        } else if self.stranded {
            note("ended the command: it needs the terminal, and no shell is left to give it that");
        }
        let keystroke = signal_of(status.signal())
            .filter(|signal| matches!(signal, SIGINT | SIGQUIT) && terminal.is_ours())
            .map(|key| (key, if self.forwarded == Some(key) { Reach::Alone } else { reach }));
        Ending { status, keystroke }
    }

    /// Deals with the next signal, if one comes within `timeout`.
    fn attend(&mut self, timeout: Duration) {
        let Some(number) = self.office.signals.next(timeout) else { return };
        match signal_of(Some(number)) {
            Some(SIGCHLD) => self.reap(),
            Some(SIGCONT) => self.resume(),
            // That is about a pipe of our own.
            Some(SIGPIPE) => {}
            // A neighbour in our pipeline has reached for the terminal, and been stopped.
            Some(SIGTTIN | SIGTTOU) if self.office.terminal.take_from(self.group) => {
                self.wants_terminal = false;
                self.office.terminal.home().signal(SIGCONT);
            }
            signal => {
                let _ = signal_group(self.group.0, number);
                if signal.is_some_and(|signal| FAREWELLS.contains(&signal)) {
                    self.group.signal(SIGCONT);
                }
                self.forwarded = signal.filter(|&signal| signal != SIGWINCH).or(self.forwarded);
            }
        }
    }

    fn reap(&mut self) {
        while let Ok(Some((pid, change))) = next_change() {
            if pid != self.group.0 {
                continue;
            }
            let stop = signal_of(change.stopped_signal());
            self.office.renewal.pause(stop.is_some());
            match stop {
                Some(signal) => self.follow_stop(signal),
                None if change.continued() => {}
                None => self.status = Some(change),
            }
        }
    }

    /// A shell sees only leanctl. So when job control stops the command, leanctl stops too.
    fn follow_stop(&mut self, signal: Signal) {
        let Office { terminal, signals, .. } = self.office;
        let asked = matches!(self.forwarded.take(), Some(SIGTSTP | SIGTTIN | SIGTTOU));
        let needs_terminal = matches!(signal, SIGTTIN | SIGTTOU) && terminal.device().is_some();
        self.wants_terminal |= needs_terminal && !asked;
        if needs_terminal && !asked && (terminal.is_ours() || terminal.is_with(self.group)) {
            return self.resume();
        }
        let had_terminal = terminal.take_from(self.group);
        if !(asked || had_terminal || needs_terminal) {
            // A debugger, say. Whoever stopped it will continue it.
            return;
        }

        let reach = if asked { Reach::Alone } else { Reach::WholeJob };
        let ours = if signal == SIGSTOP { SIGTSTP } else { signal };
        if signals.suspend(ours, reach) || signal == SIGTSTP || asked {
            self.resume();
        } else if needs_terminal {
            self.stranded = true;
        } else {
            terminal.lend_to(self.group);
        }
    }

    /// Without the term the command stays stopped, until it has been sent TERM.
    fn resume(&self) {
        if self.office.leader.is_current() {
            if self.wants_terminal {
                self.office.terminal.lend_to(self.group);
            }
            self.group.signal(SIGCONT);
        }
    }
}

impl Ending {
    /// A script stops at Ctrl-C only if its shell got the signal too, and its child died of it.
    pub fn pass_on_keystroke(&self) {
        if let Some((signal, reach)) = self.keystroke {
            // The command's core is the one of interest.
            let _ = set_dumpable(false);
            let _ = suffer(signal, reach);
        }
    }
}

/// `None` also for a real-time signal.
fn signal_of(number: Option<c_int>) -> Option<Signal> {
    number?.try_into().ok()
}
