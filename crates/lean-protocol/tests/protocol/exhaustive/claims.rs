//! What must hold of binary consensus in every state, and what must happen in some.

use lean_protocol::{Bit, Operation};
use stateright::Property;

use super::binary::{Binary, Ending, State};

pub const AGREEMENT: &str = "agreement";
pub const SNAPSHOTS: &str = "the walk acts only on snapshots";

const BITS: [Bit; 2] = [Bit::Zero, Bit::One];

pub fn about(model: &Binary) -> Vec<Property<Binary>> {
    type Claim = Property<Binary>;
    let mut claims = vec![
        Claim::always(AGREEMENT, |_, state| state.decided.contains(&0)),
        Claim::always("validity", |_, state| {
            (0..2).all(|bit| state.decided[bit] == 0 || state.inputs[bit])
        }),
        Claim::always("four operations a round", four_operations_a_round),
        Claim::always("lemma 2: a side marks its rounds in order, from an input", lemma_2),
        Claim::always("lemma 3: equal inputs decide in 8 operations", lemma_3),
        Claim::always("lemma 4a: the losers never mark the round of a decision", lemma_4a),
        Claim::always("lemma 4b: nobody goes two rounds past a decision", lemma_4b),
        Claim::always("theorem 15: a decision in the race is all the backup gets", theorem_15),
        Claim::sometimes("mixed inputs decide 0", |_, state| contested_win(state, Bit::Zero)),
        Claim::sometimes("mixed inputs decide 1", |_, state| contested_win(state, Bit::One)),
        Claim::sometimes("both bits enter the backup", |_, state| {
            BITS.iter().all(|&bit| in_backup(state).any(|preference| preference == bit))
        }),
        Claim::sometimes("the backup decides", |model, state| decided_in(state, model.last + 1)),
    ];
    if model.last > 1 {
        claims.push(Claim::sometimes("the race and the backup both decide", |model, state| {
            decided_in(state, model.last) && decided_in(state, model.last + 1)
        }));
    }
    if model.ending != Ending::Cas {
        claims.extend([
            Claim::always(SNAPSHOTS, |_, state| !state.acted_without_snapshot),
            Claim::always("the position stays within 3n", |model, state| {
                usize::from(state.memory.position().unsigned_abs()) < 3 * model.procs
            }),
            Claim::sometimes("a walk with votes for both bits decides", |_, state| {
                !state.votes.contains(&0) && state.decided != [0; 2]
            }),
        ]);
    }
    claims
}

fn contested_win(state: &State, bit: Bit) -> bool {
    !state.memory.marks.contains(&0) && state.decided[bit as usize] != 0
}

fn decided_in(state: &State, round: u32) -> bool {
    (state.decided[0] | state.decided[1]) >> round & 1 == 1
}

/// The rounds of the race in which `bit` was decided, as a mask.
fn won_in_race(model: &Binary, state: &State, bit: Bit) -> u16 {
    state.decided[bit as usize] & !(1 << (model.last + 1))
}

fn in_backup(state: &State) -> impl Iterator<Item = Bit> {
    let machines = state.running().map(|process| &process.machine);
    machines.filter(|machine| machine.in_backup()).map(|machine| machine.race().preference())
}

fn four_operations_a_round(model: &Binary, state: &State) -> bool {
    use Operation::*;
    state.running().all(|process| {
        let (race, made) = (process.machine.race(), u32::from(process.operations));
        made <= 4 * model.last
            && race.round().get() == made / 4 + 1
            && race.next_operation() == [ReadZero, ReadOne, Write, ReadBehind][made as usize % 4]
    })
}

fn lemma_2(_: &Binary, state: &State) -> bool {
    let mut sides = state.memory.marks.iter().zip(state.inputs);
    // Rounds 1 to k, and no others, make 2^(k+1) - 2.
    sides.all(|(&marks, input)| marks == 0 || input && (marks + 2).is_power_of_two())
}

fn lemma_3(model: &Binary, state: &State) -> bool {
    let only_in_round_2 = (state.decided[0] | state.decided[1]) & !(1 << 2) == 0;
    state.inputs == [true; 2]
        || model.last == 1
        || only_in_round_2 && state.running().all(|process| process.operations < 8)
}

fn lemma_4a(model: &Binary, state: &State) -> bool {
    BITS.iter().all(|&bit| won_in_race(model, state, bit) & state.memory.marks[!bit as usize] == 0)
}

fn lemma_4b(_: &Binary, state: &State) -> bool {
    let decided = state.decided[0] | state.decided[1];
    let limit = decided.trailing_zeros() + 1;
    decided == 0
        || decided.ilog2() <= limit
            && state.running().all(|process| process.machine.race().round().get() <= limit)
}

fn theorem_15(model: &Binary, state: &State) -> bool {
    in_backup(state).all(|preference| won_in_race(model, state, !preference) == 0)
}
