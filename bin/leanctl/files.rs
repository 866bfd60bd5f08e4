//! The flags that name and shape a file, and opening it as they ask.

use std::io::{
    self, ErrorKind::NotFound, ErrorKind::PermissionDenied, ErrorKind::ReadOnlyFilesystem,
};
use std::time::{Duration, Instant};
use std::{os::unix::ffi::OsStrExt, path::PathBuf, thread};

use clap::Args;
use lean_consensus::{Error, ErrorKind, Options, Result};

use crate::output::{Output, note};
use crate::{text::Text, units};

pub const NEW_FILE: &str = "A new file (an existing one must match those given)";
const OVERRIDES: &str = "Overrides";

/// How often to look for a file that is not there yet.
const LOOK_AGAIN: Duration = Duration::from_millis(20);

/// The file that a command works on.
#[derive(Args)]
pub struct Target {
    /// The shared file, best kept under /run
    #[arg(value_name = "FILE")]
    pub path: PathBuf,

    /// Accept a file or link that another user put in a sticky directory such as /tmp
    #[arg(long, help_heading = OVERRIDES)]
    allow_any_owner: bool,

    /// Accept NFS, CIFS, 9p or FUSE; all users must then share one mount on one host
    #[arg(long, help_heading = OVERRIDES)]
    allow_any_filesystem: bool,
}

impl Target {
    /// `options`, with the overrides that were given.
    pub fn trust<T>(&self, options: Options<T>) -> Options<T> {
        options
            .allow_any_owner(self.allow_any_owner)
            .allow_any_filesystem(self.allow_any_filesystem)
    }

    /// The path, for a message.
    pub fn name(&self) -> Text<'_> {
        Text(self.path.as_os_str().as_bytes())
    }

    /// Waits for the file for as long as anyone reads `output`. See [`open_to_wait`].
    pub fn open_to_follow<T>(
        &self,
        output: &Output,
        open: impl Fn(bool) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut announced = false;
        open_to_wait(open, || {
            if !std::mem::replace(&mut announced, true) {
                note(format_args!("{}: waiting for the file to appear", self.name()));
            }
            !output.is_abandoned()
        })
    }
}

/// Who may join a new file.
#[derive(Args)]
#[command(next_help_heading = NEW_FILE)]
pub struct Membership {
    /// How many may write or campaign at once, up to 4096 [default: 256]
    #[arg(long, value_name = "N")]
    pub seats: Option<usize>,

    /// Its permission bits in octal, whatever the umask [default: 600]
    #[arg(long, value_parser = units::mode)]
    pub mode: Option<u32>,
}

/// The flags of the commands that store values.
#[derive(Args)]
pub struct Store {
    /// With every seat taken, wait this long for one
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = units::duration)]
    pub timeout: Duration,

    /// How many keys or entries it holds, up to 16777216 [default: 4096]
    #[arg(long, value_name = "N", help_heading = NEW_FILE)]
    pub capacity: Option<u64>,

    /// Its largest value, up to 1MiB [default: 1KiB]
    #[arg(long, value_name = "SIZE", value_parser = units::size, help_heading = NEW_FILE)]
    pub max_value: Option<usize>,

    #[command(flatten)]
    pub membership: Membership,
}

/// Passes each flag that was given to the option of the same name. The others follow the file.
macro_rules! with_flags {
    ($options:expr, $flags:expr => $($flag:ident),+) => {{
        let mut options = $options;
        $(if let Some(given) = $flags.$flag {
            options = options.$flag(given);
        })+
        options
    }};
}
pub(crate) use with_flags;

/// Opens a file to sleep on. While it is missing and `patient()`, it tries again.
///
/// `open` is told whether to open read-only. Only a writable handle can ask to be woken, so
/// that is tried first.
fn open_to_wait<T>(
    open: impl Fn(bool) -> Result<T>,
    mut patient: impl FnMut() -> bool,
) -> Result<Option<T>> {
    loop {
        let opened = open(false).or_else(|error| match io_cause(&error) {
            Some(PermissionDenied | ReadOnlyFilesystem) => open(true),
            _ => Err(error),
        });
        match opened {
            Err(error) if io_cause(&error) == Some(NotFound) => {}
            opened => return opened.map(Some),
        }
        if !patient() {
            return Ok(None);
        }
        thread::sleep(LOOK_AGAIN);
    }
}

/// Waits for the file for up to `timeout`, and says how much of that is left.
/// See [`open_to_wait`].
pub fn open_within<T>(
    timeout: Duration,
    open: impl Fn(bool) -> Result<T>,
) -> Result<Option<(T, Duration)>> {
    let start = Instant::now();
    let opened = open_to_wait(open, || start.elapsed() < timeout)?;
    Ok(opened.map(|handle| (handle, timeout.saturating_sub(start.elapsed()))))
}

fn io_cause(error: &Error) -> Option<io::ErrorKind> {
    match error.kind() {
        ErrorKind::Io { cause, .. } => Some(cause.kind()),
        _ => None,
    }
}
