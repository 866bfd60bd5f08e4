//! Noise laws, schedulers and statistics for simulating lean-consensus.

mod law;
mod span;
mod timing;

pub use law::Law;
pub use span::{ParseError, Span};
pub use timing::Timing;
