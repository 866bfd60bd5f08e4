//! leanctl, used as a shell user would: real processes, signals, pipes and terminals.

mod decisions;
mod elect;
mod failover;
mod files;
mod harness;
mod log;
mod pty;
mod terminal;
mod text;
