//! What lies at the same place in every region, and how a kind lays out the rest.

use lean_region::{Mapping, Word64, copy_in};

use super::{header::Header, request::Request};
use crate::{ErrorKind, kind::Kind};

/// The offsets of the control words.
pub(crate) mod control {
    pub const HIGH_WATER: usize = 128;
    pub const FLOOR: usize = 136;
    pub const BELL: usize = 144;
    pub const ORIGIN: usize = 184;
    pub const CURSOR: usize = 192;
    pub const POSTS: usize = 256;
    pub const END: usize = 384;
}

const _: () = assert!(Header::SIZE <= control::HIGH_WATER);

/// The bytes of a cache line.
pub(crate) const LINE: usize = 64;

/// What a kind tells this module about its files. All of a layout follows from the header.
pub(crate) struct Blueprint {
    pub kind: Kind,
    /// The capacity of a new file, unless another is asked for.
    pub capacity: u64,
    /// Its largest value, likewise.
    pub max_value: usize,
    /// Its seats, likewise, given its capacity.
    pub seats: fn(u64) -> usize,
    /// Refuses options that no file of this kind can have, beyond what all kinds refuse.
    pub vet: fn(&Request) -> Result<(), ErrorKind>,
    /// Whether a file of this kind can have the header. The functions below see no other.
    pub admits: fn(&Header) -> bool,
    /// The file's size in bytes.
    pub size: fn(&Header) -> usize,
    /// Sets up a zeroed file, all but its header.
    pub fill: fn(&Header, &Mapping),
}

impl Blueprint {
    /// Turns a zeroed file into a region. The magic comes last, and says that it is whole.
    pub(super) fn set_up(&self, header: &Header, map: &Mapping) {
        let (words, bytes) = (map.cells::<Word64>(0, Header::SIZE / 8), header.encode());
        let (magic, rest) = bytes.split_first_chunk().expect("a header starts with its magic");
        copy_in(&words[1..], rest);
        (self.fill)(header, map);
        words[0].publish(u64::from_le_bytes(*magic));
    }
}

/// Places sections one after another behind the control words, each on whole cache lines.
pub(crate) struct Sections {
    end: usize,
}

impl Sections {
    pub fn new() -> Sections {
        Sections { end: control::END }
    }

    /// The offset of the next section, which has `bytes` bytes.
    pub fn take(&mut self, bytes: usize) -> usize {
        let offset = self.end;
        self.end += bytes.next_multiple_of(LINE);
        offset
    }

    /// The next section, of `count` rows that each have `bytes` bytes.
    pub fn rows(&mut self, count: usize, bytes: usize) -> Grid {
        let stride = bytes.next_multiple_of(LINE);
        Grid { offset: self.take(count * stride), count, stride }
    }

    pub fn end(&self) -> usize {
        self.end
    }
}

/// Where a section of equal rows lies, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub offset: usize,
    pub count: usize,
    pub stride: usize,
}
