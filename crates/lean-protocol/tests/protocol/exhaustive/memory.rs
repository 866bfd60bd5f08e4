//! The registers of a binary consensus, as a value that the checker can copy and hash.

use lean_protocol::{Bit, CasRegister, Id, Registers, Round, Walk, WalkRegisters};

use super::MAX_PROCS;

#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub struct Memory {
    /// Bit `r` of `marks[b]` is `a_b[r]`.
    pub marks: [u16; 2],
    pub cas: Option<Bit>,
    pub words: [u64; MAX_PROCS],
}

impl Memory {
    pub fn position(&self) -> i16 {
        Walk::position(self.words)
    }
}

/// What a step did to the walk's words.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Load(usize),
    Store(usize),
}

/// The memory as one step sees it, and a record of what that step did.
pub struct Port<'a> {
    pub memory: &'a mut Memory,
    coin: Bit,
    pub flipped: bool,
    pub access: Option<Access>,
    accessed: bool,
}

impl<'a> Port<'a> {
    pub fn new(memory: &'a mut Memory, coin: Bit) -> Self {
        Port { memory, coin, flipped: false, access: None, accessed: false }
    }

    /// A step with two accesses would hide interleavings from the checker.
    fn once(&mut self) -> &mut Memory {
        assert!(!std::mem::replace(&mut self.accessed, true), "two accesses in one step");
        self.memory
    }
}

impl Registers for Port<'_> {
    fn read(&mut self, side: Bit, round: Round) -> bool {
        self.once().marks[side as usize] >> round.get() & 1 == 1
    }

    fn write(&mut self, side: Bit, round: Round) {
        self.once().marks[side as usize] |= 1 << round.get();
    }
}

impl CasRegister for Port<'_> {
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        *self.once().cas.get_or_insert(input)
    }
}

impl WalkRegisters for Port<'_> {
    fn load(&mut self, owner: Id) -> u64 {
        self.access = Some(Access::Load(owner.0.into()));
        self.once().words[usize::from(owner.0)]
    }

    fn store(&mut self, owner: Id, word: u64) {
        self.access = Some(Access::Store(owner.0.into()));
        self.once().words[usize::from(owner.0)] = word;
    }

    fn flip(&mut self) -> Bit {
        self.flipped = true;
        self.coin
    }
}
