//! Errors that mean a resource limit, told with the way out.

use std::io;

use anyhow::anyhow;
use nix::errno::Errno;

pub fn explain(error: impl Into<io::Error>) -> anyhow::Error {
    let error = error.into();
    let remedy = match error.raw_os_error().map(Errno::from_raw) {
        Some(Errno::EAGAIN) => "that is the limit on processes: lower --procs, or raise ulimit -u",
        Some(Errno::EMFILE) => "that is the limit on descriptors: raise ulimit -n",
        Some(Errno::EFBIG) => "that is the limit on file size: raise ulimit -f",
        Some(Errno::ENOMEM) => "lower --procs, or raise the limit on memory",
        _ => return error.into(),
    };
    anyhow!("{error}; {remedy}")
}
