//! The region: its bytes, and how it comes to be open. `docs/format.md` is the specification.

mod header;
mod layout;
mod open;
mod region;
mod request;
mod seal;

pub use header::Kind;
pub(crate) use header::{FORMAT, Header};
pub(crate) use layout::{LANES, Layout, MAX_KEY, MAX_SEATS, POSTS};
pub(crate) use region::Region;
pub(crate) use request::Request;
pub(crate) use seal::{seal, unseal};
