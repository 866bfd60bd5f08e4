//! Decide a value, share an ordered log or elect a leader among processes, through a mapped file.
