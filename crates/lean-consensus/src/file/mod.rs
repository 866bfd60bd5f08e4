//! The region: its bytes, and how it comes to be open. `docs/format.md` is the specification.

mod header;
mod layout;
mod open;
mod parts;
mod region;
mod request;
mod seal;

pub use header::Kind;
pub(crate) use header::{FORMAT, Header};
pub(crate) use layout::{LANES, Layout, MAX_KEY, MAX_SEATS, POSTS, id_space};
pub(crate) use parts::{Parts, SeatWords};
pub(crate) use region::Region;
pub(crate) use request::Request;
pub(crate) use seal::{SEAL_LIMIT, seal, unseal};
