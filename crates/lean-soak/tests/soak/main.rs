//! The soak as a command, its histories under an independent checker, and planted bugs.

mod command;
mod harness;
mod linearizable;
mod models;
mod planted;
mod twists;
