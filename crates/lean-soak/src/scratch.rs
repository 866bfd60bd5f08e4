//! A directory that is removed however the soak ends, SIGKILL included.

use std::io::{self, BufRead, BufReader, PipeWriter};
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{ffi::OsString, os::unix::ffi::OsStringExt};

use anyhow::{Context, Result, ensure};

/// Makes the directory, names it, and removes it once its own input is closed.
const JANITOR: &str = r#"
trap '' HUP INT QUIT TERM PIPE
dir=$(mktemp -d "$1/lean-soak.XXXXXX") || exit
printf '%s\0' "$dir"
cat >/dev/null
rm -rf "$dir"
"#;

pub(crate) struct Scratch {
    path: PathBuf,
    janitor: Child,
    tether: Option<PipeWriter>,
}

impl Scratch {
    pub fn new(parent: &Path) -> Result<Scratch> {
        let (input, tether) = io::pipe()?;
        let janitor = Command::new("sh")
            .args(["-c", JANITOR, "lean-soak-janitor"])
            .arg(path::absolute(parent)?)
            .stdin(input)
            .stdout(Stdio::piped())
            .process_group(0)
            .spawn()
            .context("cannot start sh")?;
        let mut scratch = Scratch { path: PathBuf::new(), janitor, tether: Some(tether) };
        let mut name = Vec::new();
        BufReader::new(scratch.janitor.stdout.take().context("no pipe")?)
            .read_until(0, &mut name)?;
        ensure!(name.pop() == Some(0), "cannot make a directory in {parent:?}; name another --dir");
        scratch.path = OsString::from_vec(name).into();
        Ok(scratch)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The directory stays until this is closed. Each worker holds one, so that none of them can
    /// create a file while it is being removed.
    pub fn tether(&self) -> Result<PipeWriter> {
        Ok(self.tether.as_ref().context("the directory is gone")?.try_clone()?)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.tether = None;
        let _ = self.janitor.wait();
    }
}
