//! Bytes that may not fit in their chunk: a leaf's key and value, and a commit's notes.
//!
//! What does not fit goes in a *tail*, which is a piece of the writer's stock with its links left
//! as they were. So a tail of any length is freed with one store.
//!
//! Links change without a new stamp once the tail is free. A reader who is that late sees it
//! because each chunk's check covers the number of the next.

use super::chunk::{ChunkId, Copied, PAYLOAD, Payload, Reader};
use super::list::Run;
use super::scribe::Scribe;
use super::snag::{Attempt, Snag};

/// Where a head that has a tail keeps its digest, and then its first and last chunk.
const DIGEST: usize = PAYLOAD - 12;
const ENDS_WORD: usize = PAYLOAD / 8 - 1;

/// The bytes of two slices, one after the other.
pub(super) type Parts<'a> = [&'a [u8]; 2];

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tail {
    pub run: Run,
    /// Made of the tags of its chunks.
    digest: u32,
}

/// `length` bytes, which start `START` bytes into their head's payload.
#[derive(Clone, Copy)]
pub(super) struct Body<const START: usize> {
    pub length: usize,
}

impl<const START: usize> Body<START> {
    #[inline(always)]
    pub fn is_short(self) -> bool {
        self.length <= PAYLOAD - START
    }

    /// The bytes that lie in `head` itself.
    #[inline(always)]
    pub fn front(self, head: &Payload) -> &[u8] {
        &head.bytes()[START..if self.is_short() { START + self.length } else { DIGEST }]
    }

    #[inline(always)]
    pub fn tail_chunks(self) -> u32 {
        if self.is_short() { 0 } else { (self.length - (DIGEST - START)).div_ceil(PAYLOAD) as u32 }
    }

    #[inline(always)]
    pub fn tail(self, head: &Payload) -> Option<Tail> {
        (!self.is_short()).then(|| {
            let [first, last] = head.halves(ENDS_WORD).map(ChunkId);
            let [_, digest] = head.halves(DIGEST / 8);
            Tail { run: Run { first, last, count: self.tail_chunks() }, digest }
        })
    }

    /// Writes what does not fit in the head. The body is not short.
    pub fn write_tail(self, scribe: &mut Scribe, mut parts: Parts) -> Attempt<Tail> {
        let count = self.tail_chunks();
        scribe.need(count)?;
        scribe.taken_for_tails += count;
        pour(&mut parts, &mut [0; DIGEST][START..]);
        let Reader { chunks, index } = scribe.reader;
        let mut tail = Tail { run: Run { count, ..Run::single(scribe.stock.first) }, digest: 0 };
        for left in (0..count).rev() {
            let mut payload = Payload::EMPTY;
            pour(&mut parts, payload.bytes_mut());
            tail.run.last = scribe.take()?;
            let next = if left == 0 { ChunkId::NONE } else { scribe.stock.first };
            let written = chunks.write(tail.run.last, next, index, &payload)?;
            tail.digest = digest(tail.digest, written.tag);
        }
        Ok(tail)
    }

    /// Puts in `head` what fits, and where the rest is.
    #[inline(always)]
    pub fn write_front(self, head: &mut Payload, mut parts: Parts, tail: Option<Tail>) {
        pour(&mut parts, &mut head.bytes_mut()[START..]);
        if let Some(Tail { run, digest }) = tail {
            head.bytes_mut()[DIGEST..][..4].copy_from_slice(&digest.to_le_bytes());
            head.set_halves(ENDS_WORD, [run.first.0, run.last.0]);
        }
    }

    /// Gives `sink` the bytes from `start` to `end`, piece by piece.
    pub fn read(
        self,
        reader: Reader,
        head: &Payload,
        (start, end): (usize, usize),
        mut sink: impl FnMut(&[u8]),
    ) -> Attempt<()> {
        let mut passed = 0;
        let mut give = |piece: &[u8]| {
            let within = |offset: usize| offset.saturating_sub(passed).min(piece.len());
            sink(&piece[within(start)..within(end)]);
            passed += piece.len();
            passed >= end
        };
        let Some(tail) = (!give(self.front(head))).then(|| self.tail(head)).flatten() else {
            return Ok(());
        };
        let (mut list, mut sum, mut chunk) = (tail.run.list(), 0, Copied::BLANK);
        while list.count > 0 {
            let id = list.pop(reader.chunks)?;
            reader.chunks.prefetch(list.first);
            reader.copy(id, list.first, &mut chunk)?;
            sum = digest(sum, chunk.at.tag);
            if give(chunk.payload.bytes()) && list.count > 0 {
                return Ok(());
            }
        }
        if sum == tail.digest { Ok(()) } else { Err(Snag::Overtaken) }
    }
}

fn digest(so_far: u32, tag: u16) -> u32 {
    so_far.wrapping_mul(65_599).wrapping_add(tag.into())
}

/// Moves bytes from the front of `parts` to `room`, until either runs out.
#[inline(always)]
fn pour(parts: &mut Parts, mut room: &mut [u8]) {
    for part in parts {
        let (now, later) = part.split_at(part.len().min(room.len()));
        let (filled, rest) = room.split_at_mut(now.len());
        filled.copy_from_slice(now);
        (*part, room) = (later, rest);
    }
}
