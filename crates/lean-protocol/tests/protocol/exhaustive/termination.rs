//! Termination, from the whole graph of states.
//!
//! stateright's "eventually" looks only at paths that end, so it would pass a livelock.

use std::{
    collections::{HashMap, VecDeque},
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash},
};

use lean_protocol::Bit;

use super::{Action, System};

pub fn fingerprint(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// How many reachable states are traps: states from which a scheduler can keep some process
/// stepping for ever, however the coins fall.
///
/// Without coins, no traps means no cycles, and the protocol is wait-free. With coins, it means
/// that from every state and against every scheduler some run of luck ends the protocol. The
/// states are finitely many, so that luck has a least probability, and comes with probability 1.
pub fn traps(system: &impl System) -> usize {
    let choices = graph(system);
    let mut trap = vec![true; choices.len()];
    loop {
        let mut changed = false;
        for (state, choices) in choices.iter().enumerate().rev() {
            let holds = |outcomes: &[u32; 2]| outcomes.iter().all(|&next| trap[next as usize]);
            if trap[state] && !choices.iter().any(holds) {
                (trap[state], changed) = (false, true);
            }
        }
        if !changed {
            return trap.into_iter().filter(|&trap| trap).count();
        }
    }
}

/// For each state, the scheduler's choices; for each choice, where the coin's two sides lead.
fn graph<S: System>(system: &S) -> Vec<Vec<[u32; 2]>> {
    let mut numbers = HashMap::new();
    let mut queue = VecDeque::new();
    let mut number = |state: S::State, queue: &mut VecDeque<_>| {
        let fresh = numbers.len() as u32;
        *numbers.entry(fingerprint(&state)).or_insert_with(|| {
            queue.push_back(state);
            fresh
        })
    };
    for state in system.init_states() {
        number(state, &mut queue);
    }

    let (mut graph, mut actions) = (Vec::new(), Vec::new());
    while let Some(state) = queue.pop_front() {
        let mut choices: Vec<[u32; 2]> = Vec::new();
        system.actions(&state, &mut actions);
        for action in actions.drain(..) {
            let Some(next) = system.next_state(&state, action) else { continue };
            let next = number(next, &mut queue);
            match (action, choices.last_mut()) {
                // Models list a step's second outcome right after its first.
                (Action::Step(_, Bit::One), Some(choice)) => choice[1] = next,
                _ => choices.push([next; 2]),
            }
        }
        graph.push(choices);
    }
    graph
}
