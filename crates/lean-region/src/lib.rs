//! The mapped file, byte locks and futexes under `lean-consensus`: all of its unsafe code.
//!
//! This crate knows Linux and nothing of consensus. It serves the other crates of its
//! workspace; programs should depend on `lean-consensus`.

#![allow(unsafe_code)]

#[cfg(not(all(target_os = "linux", target_pointer_width = "64", target_endian = "little")))]
compile_error!("lean-consensus runs on 64-bit little-endian Linux");

mod advice;
#[doc(hidden)]
pub mod atomic;
mod canary;
mod create;
mod descriptor;
mod directory;
mod event;
pub mod hooks;
mod in_use;
pub mod job;
mod locks;
mod mapping;
#[cfg(feature = "hooks")]
mod model;
mod place;
pub mod process;
mod sleep;
mod space;
#[doc(hidden)]
pub mod thread;
mod tmpfs;
mod trail;
mod trust;
mod upkeep;
mod view;
mod walk;
mod will;
mod word;

pub use create::create_whole;
#[doc(hidden)]
pub use descriptor::Plugs;
pub use locks::{Generation, Locks, is_locked};
pub use mapping::{Cell, Mapping};
pub use place::Place;
#[doc(hidden)]
pub use sleep::{Nudges, wait_any};
pub use space::{CreateError, reserve_holes};
pub use thread::spawn_without_signals;
pub use trust::{PlaceError, Trust};
pub use view::{Rows, View, prefetch};
pub use will::{Testator, ThreadId, Wills, with_will};
pub use word::{Word16, Word32, Word64, copy_in, copy_out, starts_with};

// How `lean-consensus` opens a file and keeps an eye on it.
#[doc(hidden)]
pub use {
    advice::advice,
    canary::{Canary, Song},
    create::{build_in_place, create_at},
    directory::boot_id,
    event::eventfd,
    in_use::InUse,
    locks::{between_forks, lock_among, try_share},
    space::size_limit,
    trail::Trail,
    upkeep::{forgo_upkeep, keep_touching},
    view::prefetch_nth,
};
