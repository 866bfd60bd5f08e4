//! Seeing that a file was emptied, even if it has been filled again since, without a system call.
//!
//! `cp`, and a shell's `>`, cut a file to nothing before they write it. The kernel then drops every
//! page that is mapped from the file, even the private copies. So we keep such a copy of its first
//! page with a word of our own in it. Once the word is gone, the file's bytes show through.

use std::sync::atomic::{AtomicU64, Ordering::Acquire, Ordering::Relaxed};
use std::{fs::File, io};

use libc::{MAP_PRIVATE, PROT_READ, PROT_WRITE};

use crate::Mapping;

/// What a canary says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i64)]
pub enum Song {
    /// The file was not emptied.
    Well = -0x5a17_c0de,
    /// Nor here, but its owner has asked to be reminded of something at each look.
    Wary = -0x5a17_c0df,
}

/// A word that lasts until its file is emptied. While the file is empty, a look raises SIGBUS.
#[derive(Debug)]
pub struct Canary(Mapping);

impl Canary {
    /// `file` may be read-only, and must not start with a [`Song`].
    pub fn new(file: &File, song: Song) -> io::Result<Canary> {
        let canary =
            Canary(Mapping::new(file, size_of::<u64>(), PROT_READ | PROT_WRITE, MAP_PRIVATE)?);
        canary.word().store(song as u64, Relaxed);
        Ok(canary)
    }

    /// Whether it sings `song`.
    #[inline(always)]
    pub fn sings(&self, song: Song) -> bool {
        self.word().load(Acquire) == song as u64
    }

    /// Whether it sings at all.
    #[inline(always)]
    pub fn lives(&self) -> bool {
        self.word().load(Acquire).wrapping_sub(Song::Wary as u64) <= 1
    }

    /// Turns `Wary` into `Well`.
    pub fn calm(&self) {
        let _ =
            self.word().compare_exchange(Song::Wary as u64, Song::Well as u64, Relaxed, Relaxed);
    }

    /// Silences it for good. It never raises SIGBUS again.
    pub fn kill(&self) {
        self.0.detach();
    }

    #[inline(always)]
    fn word(&self) -> &AtomicU64 {
        // SAFETY: the mapping starts on a page, is writable, lives as long as the borrow, and is
        // only ever reached as this atomic.
        unsafe { AtomicU64::from_ptr(self.0.start().cast()) }
    }
}
