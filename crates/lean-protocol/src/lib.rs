//! The protocol of J. Aspnes, "Fast Deterministic Consensus in a Noisy Environment"
//! (J. Algorithms, 2002), as state machines that make one register access a step.
//!
//! The caller owns the registers, the clock and the coins, and decides who steps next.
//! So real processes, the simulator and the model checker all run this same code.
//!
//! | machine | agrees on | ends |
//! |---|---|---|
//! | [`Race`] | a bit | when the schedule lets one side pull ahead |
//! | [`Bounded`] | a bit | after a last round it turns to a [`Backup`]: [`Cas`] ends in one step, [`Walk`] with probability 1 |
//! | [`IdConsensus`] | one participant's [`Id`] | always, in a bounded number of steps |
//!
//! Registers must be sequentially consistent: the proof needs each write ordered
//! before the same process's later read of another register.
//!
//! ```
//! use core::sync::atomic::AtomicU8;
//! use lean_protocol::{Bit, Bounded, Bytes, Cas, Round};
//!
//! let last = Round::new(8).unwrap();
//! let memory = [const { AtomicU8::new(0) }; 17];
//! let mut registers = Bytes::new(&memory, last).unwrap();
//!
//! let first = Bounded::new(Bit::One, last, Cas).run(&mut registers);
//! let second = Bounded::new(Bit::Zero, last, Cas).run(&mut registers);
//! assert_eq!((first, second), (Bit::One, Bit::One));
//! ```

#![no_std]
#![forbid(unsafe_code)]

/// Repeats `body` in place, once for each label, so that the compiler can follow a state
/// machine through its first steps and keep nothing of it but the accesses.
macro_rules! unroll {
    ([$($label:tt)*] $body:block) => { $( let _ = stringify!($label); $body )* };
}

mod bounded;
mod bytes;
mod cas;
mod id;
mod race;
mod types;
mod walk;
mod words;

pub use bounded::{Backup, Bounded};
pub use bytes::Bytes;
pub use cas::{Cas, CasRegister};
pub use id::{IdConsensus, IdRegisters, IdSpace};
pub use race::{Operation, Race, Registers};
pub use types::{Bit, Id, Round};
pub use walk::{Walk, WalkRegisters};
pub use words::Words;
