//! Agreement among processes on one Linux host, through a memory-mapped file. There is no
//! server, and a process that is killed or frozen at any instruction of a call holds up nobody.
//!
//! | to | use | progress |
//! |---|---|---|
//! | share keys that change, or take named locks | [`Store`] | lock-free; a lock waits for its live holder |
//! | decide a value once | [`Decisions`] | wait-free |
//! | put events in one order | [`Log`] | lock-free |
//! | have one process do a job | [`Election`] | waits for a live leader, by design |
//! | agree on a bit in memory that you already share | [`Race`] | wait-free |
//!
//! ```
//! use lean_consensus::{Decisions, Election, Log, Store};
//! # let dir = tempfile::tempdir()?;
//! # let run = dir.path();
//!
//! let store = Store::open(run.join("state"))?; // creates or joins
//! store.put("mode", "draining")?;
//! let lock = store.lock("migrate")?; // until it is dropped, or this process dies
//!
//! let decisions = Decisions::open(run.join("config"))?;
//! let port = decisions.decide("port", "8080")?.value; // the same for all who ask
//!
//! let log = Log::open(run.join("events"))?;
//! let index = log.append("reload")?; // one order, seen alike by all
//!
//! let leader = Election::open(run.join("leader"))?.campaign()?; // sleeps until it leads
//! assert!(leader.is_current());
//! # assert_eq!((port.as_slice(), index), (&b"8080"[..], 0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Seats
//!
//! A writer needs one of the file's seats (256 by default); a reader does not. A handle takes
//! a seat at its first proposal and keeps it until its last clone is dropped or the process dies.
//! Threads that write at the same moment take one each, or take turns if the file has no more;
//! between calls a handle keeps at most a sixteenth of the file's. Taking a seat makes system
//! calls, and the progress promises above are for a thread that finds one kept.
//!
//! # Threads, async and fork
//!
//! Handles are `Send + Sync` and cheap to clone. [`aio`] has the same calls for async code. After
//! a `fork` the child can read through an inherited handle, and must open the file again to write.
//!
//! # Several hosts
//!
//! With the feature `etcd`, a URL such as `etcd://10.0.0.1:2379,10.0.0.2:2379/app/state` works
//! wherever a path does. Every call is then a round trip that can time out, and every holder has a
//! lease. `docs/etcd.md` lists all that differs from what is said here of a file.
//!
//! # What is not promised
//!
//! Writes are not synced to disk, so a power cut can lose them or damage the file; only an
//! election starts again by itself. Whoever may write the file can ruin it: damage gives an error,
//! but cutting it short under a live mapping can raise SIGBUS. The library installs no signal
//! handler and prints nothing.

#![forbid(unsafe_code)]

pub mod aio;
mod backoff;
mod base;
mod bell;
mod blocks;
mod cue;
mod deadline;
mod decisions;
mod draft;
mod election;
mod error;
#[cfg(feature = "etcd")]
mod etcd;
mod file;
mod forkable;
mod keeper;
mod kind;
mod lease;
mod location;
mod log;
mod options;
mod platform;
mod race;
mod record;
mod recovery;
mod remote;
mod seats;
mod slot;
mod status;
mod store;

pub use decisions::{Decisions, Outcome};
#[doc(hidden)]
pub use draft::Draft;
pub use election::{Election, Incumbent, Leader, Term};
pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use forkable::{Forkable, Rejoin};
pub use kind::Kind;
#[doc(hidden)]
pub use location::{is_url, without_secrets};
pub use log::{Entry, Follow, Log};
pub use options::Options;
pub use race::Race;
pub use status::{Holder, Status};
#[doc(hidden)]
pub use store::Audit;
pub use store::{Access, Change, Committed, Item, List, Lock, LockHolder, Owner, Put, Store};
pub use store::{Transaction, Watch};
