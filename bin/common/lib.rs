//! What the binaries share. Not an interface for other programs.
