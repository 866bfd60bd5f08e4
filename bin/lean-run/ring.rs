//! The queue in shared memory through which a traced worker hands over its operations.
//! What a worker has pushed survives its death.

use std::time::Duration;

use lean_protocol::{Bit, Operation, Race};
use lean_region::{Mapping, Word32, Word64};

use crate::clock::Moment;
use crate::machine::{Access, Verb};

const CAPACITY: u32 = 256;
const WORDS: usize = 4;

/// What an operation touched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// A mark of this side, in [`Event::round`] or, if `behind`, in the round before.
    Mark { side: Bit, behind: bool },
    /// The backup's byte, or a word of the walk.
    Backup,
    /// A register of id consensus outside its races.
    Register,
}

impl Target {
    /// The mark that the next operation of `race` touches.
    pub fn next_in(race: &Race) -> Target {
        let (side, behind) = match race.next_operation() {
            Operation::ReadZero => (Bit::Zero, false),
            Operation::ReadOne => (Bit::One, false),
            Operation::Write => (race.preference(), false),
            Operation::ReadBehind => (!race.preference(), true),
        };
        Target::Mark { side, behind }
    }
}

/// One operation.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub start: Moment,
    pub nanoseconds: u32,
    pub trial: u32,
    pub race: u8,
    pub round: u32,
    pub target: Target,
    pub access: Access,
    pub decided: bool,
}

impl Event {
    fn pack(&self) -> [u64; WORDS] {
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let target = match self.target {
            Target::Mark { side, behind } => side as u8 | u8::from(behind) << 1,
            Target::Backup => 4,
            Target::Register => 5,
        };
        let small = [self.race, target, self.access.verb as u8, self.decided.into()];
        [
            self.start.as_nanos() as u64,
            pair(self.nanoseconds, self.trial),
            pair(self.round, u32::from_le_bytes(small)),
            pair(self.access.register, self.access.value as u32),
        ]
    }

    fn unpack(words: [u64; WORDS]) -> Event {
        let [_, (nanoseconds, trial), (round, small), (register, value)] =
            words.map(|word| ((word >> 32) as u32, word as u32));
        let [race, target, verb, decided] = small.to_le_bytes();
        let target = match target {
            0..4 => Target::Mark { side: Bit::from(target & 1 != 0), behind: target & 2 != 0 },
            4 => Target::Backup,
            _ => Target::Register,
        };
        let verb = [Verb::Read, Verb::Write, Verb::Swap][usize::from(verb)];
        let access = Access { verb, register, value: value as i32 };
        let start = Duration::from_nanos(words[0]);
        Event { start, nanoseconds, trial, race, round, target, access, decided: decided != 0 }
    }
}

/// One worker pushes, and the coordinator pops.
#[derive(Clone, Copy, Debug)]
pub struct Ring<'a> {
    pushed: &'a Word32,
    popped: &'a Word32,
    events: &'a [[Word64; WORDS]],
}

impl<'a> Ring<'a> {
    const COUNTERS: usize = 2 * size_of::<u32>();
    pub const SIZE: usize = Self::COUNTERS + CAPACITY as usize * WORDS * size_of::<u64>();

    pub fn at(memory: &'a Mapping, offset: usize) -> Ring<'a> {
        let counters: &[Word32] = memory.cells(offset, 2);
        let words = memory.cells(offset + Self::COUNTERS, CAPACITY as usize * WORDS);
        Ring { pushed: &counters[0], popped: &counters[1], events: words.as_chunks().0 }
    }

    /// Adds an event. If the ring is full, it first calls for the coordinator and waits.
    pub fn push(self, event: &Event, call: impl Fn()) {
        let pushed = self.pushed.load();
        let full = pushed.wrapping_sub(CAPACITY);
        while self.popped.load() == full {
            call();
            self.popped.wait(full, Duration::MAX);
        }
        self.cell(pushed).iter().zip(event.pack()).for_each(|(word, value)| word.publish(value));
        self.pushed.publish(pushed.wrapping_add(1));
    }

    /// Takes every event that is there.
    pub fn drain<E>(self, mut take: impl FnMut(Event) -> Result<(), E>) -> Result<(), E> {
        let popped = self.popped.load();
        let count = self.pushed.load().wrapping_sub(popped);
        if count > 0 {
            for index in (0..count).map(|ahead| popped.wrapping_add(ahead)) {
                take(Event::unpack(self.cell(index).each_ref().map(Word64::load)))?;
            }
            self.popped.store(popped.wrapping_add(count));
            self.popped.wake_all();
        }
        Ok(())
    }

    fn cell(self, index: u32) -> &'a [Word64; WORDS] {
        &self.events[(index % CAPACITY) as usize]
    }
}
