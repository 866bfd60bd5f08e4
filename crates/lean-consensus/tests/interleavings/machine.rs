//! A process as a state machine, learned by running it.
//!
//! A coroutine cannot be copied, and a search must go back. So each step is run for real the first
//! time that a state meets an input, and looked up after that. To run a step from a state that the
//! process has left, it is started again and given the inputs that first led there.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::process::{Access, Pause, Process};
use crate::spec::{Answer, Job, Shape};
use crate::summary::{Observed, Sight, Summary};

/// A state of a machine. The default is a process that has not yet opened the file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct State(pub u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Begin(Job),
    /// What the next access finds.
    Found(u64),
}

#[derive(Clone, Copy)]
pub struct Transition {
    /// What the access leaves in its word.
    pub left: u64,
    pub answer: Option<Answer>,
    pub to: State,
}

#[derive(Default)]
pub struct Node {
    pub summary: Summary,
    /// `None` between calls.
    pub next: Option<Access>,
    /// How many steps this call has taken, on the way by which it first came here.
    pub steps: u32,
    origin: Option<(State, Input)>,
    transitions: Vec<(Input, Transition)>,
}

/// Shows that a search was not empty.
#[derive(Default)]
pub struct Coverage {
    /// How many of the steps that were run for real took each path.
    pub sights: BTreeMap<Sight, u64>,
    pub steps: u64,
    /// The offsets at which slots have been decided.
    pub registers: BTreeSet<usize>,
}

impl Coverage {
    fn saw(&mut self, sight: Sight) {
        *self.sights.entry(sight).or_default() += 1;
    }
}

pub struct Machine {
    shape: Shape,
    nodes: Vec<Node>,
    states: HashMap<Summary, State>,
    process: Process,
    /// The state that `process` is in.
    at: State,
}

impl Machine {
    pub fn new(shape: Shape, process: Process) -> Machine {
        let nodes = vec![Node::default()];
        Machine { shape, nodes, states: HashMap::new(), process, at: State::default() }
    }

    pub fn node(&self, state: State) -> &Node {
        &self.nodes[state.0 as usize]
    }

    pub fn step(
        &mut self,
        from: State,
        input: Input,
        coverage: &mut Coverage,
    ) -> Result<Transition, String> {
        match self.node(from).transitions.iter().find(|(known, _)| *known == input) {
            Some(&(_, transition)) => Ok(transition),
            None => self.learn(from, input, coverage),
        }
    }

    fn learn(
        &mut self,
        from: State,
        input: Input,
        coverage: &mut Coverage,
    ) -> Result<Transition, String> {
        self.go_to(from);
        let (left, pause) = self.run(from, input);
        let (next, answer) = match pause {
            Pause::Before(access) => (Some(access), None),
            Pause::Returned(reply) => (None, Some(reply?)),
        };

        let &Node { mut summary, next: access, steps, .. } = self.node(from);
        match input {
            Input::Begin(job) => summary.job = Some(job),
            Input::Found(found) => {
                let step = Observed { access: access.unwrap(), found, left };
                summary.observe(self.shape, step, next, |sight| coverage.saw(sight));
            }
        }
        self.cover(&summary, answer, coverage);
        if answer.is_some() {
            summary = Summary::idle(summary.seats, &self.process.memory());
        }

        self.at = *self.states.entry(summary).or_insert_with(|| {
            let steps = if answer.is_some() { 0 } else { steps + 1 };
            let origin = Some((from, input));
            self.nodes.push(Node { summary, next, steps, origin, transitions: Vec::new() });
            State(self.nodes.len() as u32 - 1)
        });
        assert_eq!(self.node(self.at).next, next, "a summary leaves out something that matters");
        let transition = Transition { left, answer, to: self.at };
        self.nodes[from.0 as usize].transitions.push((input, transition));
        Ok(transition)
    }

    fn cover(&self, summary: &Summary, answer: Option<Answer>, coverage: &mut Coverage) {
        coverage.steps += 1;
        match answer {
            Some(Answer::Lagged { .. }) => coverage.saw(Sight::Lagged),
            Some(Answer::PastEnd { .. }) => coverage.saw(Sight::PastEnd),
            Some(Answer::Full) => coverage.saw(Sight::Full),
            _ => {}
        }
        // A block has no more slots than the file's capacity.
        if summary.registers().is_some_and(|offset| coverage.registers.insert(offset))
            && coverage.registers.len() as u64 > 2 * self.shape.capacity
        {
            coverage.saw(Sight::SkippedBlock);
        }
    }

    fn go_to(&mut self, mut state: State) {
        let mut way = Vec::new();
        while state != self.at {
            let Some(origin) = self.node(state).origin else {
                self.process.kill();
                break;
            };
            way.push(origin);
            state = origin.0;
        }
        for (from, input) in way.into_iter().rev() {
            self.run(from, input);
        }
    }

    fn run(&mut self, from: State, input: Input) -> (u64, Pause) {
        match input {
            Input::Begin(job) => (0, self.process.begin(job)),
            Input::Found(found) => self.process.access(self.node(from).next.unwrap(), found),
        }
    }
}
