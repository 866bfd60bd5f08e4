//! The registers of one simulated trial.

use lean_protocol::{Bit, CasRegister, Id, Registers, Round, WalkRegisters};
use rand::RngExt;

use crate::{Fallback, Model, pace::Generator};

pub(crate) struct Memory {
    /// `[a0[r], a1[r]]` at index `r`. It grows as rounds are written.
    marks: Vec<[bool; 2]>,
    cas: Option<Bit>,
    words: Vec<u64>,
    /// Each walker's store that has yet to land. A walker does not say what its next step is,
    /// so to pause it before a store, the scheduler lets it step and holds the store back.
    pending: Vec<Option<u64>>,
    coins: Generator,
}

impl Memory {
    pub(crate) fn new(model: &Model, coins: Generator) -> Memory {
        let walkers = if model.backup == Fallback::Walk { model.procs as usize } else { 0 };
        let (words, pending) = (vec![0; walkers], vec![None; walkers]);
        Memory { marks: Vec::new(), cas: None, words, pending, coins }
    }

    #[inline]
    pub(crate) fn marks(&self, round: Round) -> [bool; 2] {
        self.marks.get(round.get() as usize).copied().unwrap_or_default()
    }

    #[inline]
    pub(crate) fn has_pending_store(&self, owner: Id) -> bool {
        self.pending.get(usize::from(owner.0)).is_some_and(Option::is_some)
    }

    pub(crate) fn land_store(&mut self, owner: Id) {
        if let Some(word) = self.pending.get_mut(usize::from(owner.0)).and_then(Option::take) {
            self.words[usize::from(owner.0)] = word;
        }
    }
}

impl Registers for Memory {
    #[inline]
    fn read(&mut self, side: Bit, round: Round) -> bool {
        self.marks(round)[side as usize]
    }

    #[inline]
    fn write(&mut self, side: Bit, round: Round) {
        let round = round.get() as usize;
        if round >= self.marks.len() {
            self.marks.resize(round + 1, [false; 2]);
        }
        self.marks[round][side as usize] = true;
    }
}

impl CasRegister for Memory {
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        *self.cas.get_or_insert(input)
    }
}

impl WalkRegisters for Memory {
    #[inline]
    fn load(&mut self, owner: Id) -> u64 {
        self.words[usize::from(owner.0)]
    }

    fn store(&mut self, owner: Id, word: u64) {
        self.pending[usize::from(owner.0)] = Some(word);
    }

    fn flip(&mut self) -> Bit {
        Bit::from(self.coins.random::<bool>())
    }
}
