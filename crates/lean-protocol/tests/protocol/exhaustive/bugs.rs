//! Planted bugs. Each sits between the shipped code and its registers or its backup, so the
//! shipped code has no switch for them.

use lean_protocol::{
    Backup, Bit, Cas, CasRegister, Id, Operation, Race, Registers, Round, Walk, WalkRegisters,
};

use super::memory::Port;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bug {
    /// The last read looks at the rivals' round `r`, not `r - 1`.
    ShortLead,
    /// The last read and the write change places.
    ReadBeforeWrite,
    /// The backup gets the process's input, not its preference.
    InputIntoBackup,
    /// The walk cannot see versions, so it trusts collects that were torn.
    NoVersions,
    /// The walk's coin always shows 1.
    StuckCoin,
}

/// The registers, with the bug (if any) in front.
pub struct Faulty<'a> {
    pub port: Port<'a>,
    pub bug: Option<Bug>,
    /// The stepping process as it was before this step, and its input.
    pub race: Race,
    pub input: Bit,
    /// What a read that was made too early saw.
    pub early_read: bool,
}

impl Registers for Faulty<'_> {
    fn read(&mut self, side: Bit, round: Round) -> bool {
        match (self.bug, self.race.next_operation()) {
            (Some(Bug::ShortLead), Operation::ReadBehind) => {
                self.port.read(side, self.race.round())
            }
            (Some(Bug::ReadBeforeWrite), Operation::ReadBehind) => {
                self.port.write(self.race.preference(), self.race.round());
                std::mem::take(&mut self.early_read)
            }
            _ => self.port.read(side, round),
        }
    }

    fn write(&mut self, side: Bit, round: Round) {
        match (self.bug, Round::new(round.get() - 1)) {
            (Some(Bug::ReadBeforeWrite), Some(behind)) => {
                self.early_read = self.port.read(!side, behind);
            }
            _ => self.port.write(side, round),
        }
    }
}

impl CasRegister for Faulty<'_> {
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        self.port.compare_and_swap(input)
    }
}

impl WalkRegisters for Faulty<'_> {
    fn load(&mut self, owner: Id) -> u64 {
        let word = self.port.load(owner);
        if self.bug == Some(Bug::NoVersions) { word & ((1 << 18) - 1) } else { word }
    }

    fn store(&mut self, owner: Id, word: u64) {
        self.port.store(owner, word);
    }

    fn flip(&mut self) -> Bit {
        if self.bug == Some(Bug::StuckCoin) { Bit::One } else { self.port.flip() }
    }
}

/// Either shipped backup.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum AnyBackup {
    Cas,
    Walk(Walk),
}

impl Backup<Faulty<'_>> for AnyBackup {
    fn step(&mut self, preference: Bit, registers: &mut Faulty<'_>) -> Option<Bit> {
        let forgetful = registers.bug == Some(Bug::InputIntoBackup);
        let input = if forgetful { registers.input } else { preference };
        match self {
            AnyBackup::Cas => Cas.step(input, registers),
            AnyBackup::Walk(walk) => walk.step(input, registers),
        }
    }
}
