//! Noise laws, schedulers and statistics for simulating lean-consensus.
