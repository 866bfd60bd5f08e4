//! Every interleaving and every crash, with stateright, on the shipped step functions.
//!
//! `--nocapture` shows how many states each check visits. `--ignored` runs the long ones.

mod binary;
mod bugs;
mod checks;
mod claims;
mod collect;
mod id;
mod memory;
mod termination;

use std::{fmt::Debug, hash::Hash};

use lean_protocol::Bit;
use stateright::{Checker, HasDiscoveries, Model};

/// The most processes in any check.
const MAX_PROCS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// One step of a process. If it then needs a coin, the coin shows this bit.
    Step(usize, Bit),
    Crash(usize),
    Restart(usize),
}

/// A model that the checker can run.
trait System:
    Model<Action = Action, State: Clone + Debug + Hash + PartialEq + Send + Sync>
    + Clone
    + Debug
    + Send
    + Sync
    + 'static
{
    /// Asserts that each "always" property holds in every reachable state, and each
    /// "sometimes" property in at least one.
    fn verify(&self) {
        let checker = self.clone().checker().finish_when(HasDiscoveries::AnyFailures);
        let checker = checker.spawn_bfs().join();
        println!("{:>9} states: {self:?}", checker.unique_state_count());
        // Failures first: after one, the search stops short of the examples.
        for property in self.properties() {
            if property.expectation == stateright::Expectation::Always {
                checker.assert_no_discovery(property.name);
            }
        }
        checker.assert_properties();
    }

    /// Asserts that some schedule violates the "always" property `name`.
    fn refute(&self, name: &'static str) {
        let checker = self.clone().checker().finish_when(HasDiscoveries::AnyOf([name].into()));
        let schedule = checker.spawn_bfs().join().assert_any_discovery(name).into_actions();
        println!("{name} fails for {self:?} after {schedule:?}");
    }
}
