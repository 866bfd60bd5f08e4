//! The protocol against the paper's claims: chosen schedules, seeded ones, and all of them.

mod exhaustive;
mod id;
mod lemmas;
mod support;
mod walk;
