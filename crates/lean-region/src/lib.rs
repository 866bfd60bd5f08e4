//! The mapped file, seat locks and futexes under lean-consensus.
