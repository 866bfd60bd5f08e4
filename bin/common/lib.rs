//! What the binaries share. Not an interface for other programs.

pub mod completions;
pub mod flags;
pub mod progress;
