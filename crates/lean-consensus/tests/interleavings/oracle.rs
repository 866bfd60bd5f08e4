//! Linearizability, checked as a run goes.
//!
//! The oracle keeps every explanation of the answers so far. That set is all that matters of the
//! past, so runs that reach the same one can be merged. A call whose process is killed never
//! returns: it may take effect at any later time, or never.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use crate::spec::{Answer, Contents, Job, Shape, Stage};

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Explanation {
    contents: Contents,
    running: BTreeMap<Job, Stage>,
    /// The calls of the dead that may yet change the contents.
    orphans: BTreeSet<Job>,
}

type Explanations = BTreeSet<Explanation>;

/// Stands for one set of explanations. The default is that of a new file.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Past(pub u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Event {
    Called(Job),
    Returned(Job, Answer),
    Killed(Job),
}

pub struct Oracle {
    shape: Shape,
    pasts: Vec<Rc<Explanations>>,
    numbers: HashMap<Rc<Explanations>, Past>,
    judged: HashMap<(Past, Event), Past>,
    /// The answers that are known to be coming.
    foretold: HashMap<Job, Answer>,
}

impl Oracle {
    pub fn new(shape: Shape) -> Oracle {
        let pasts = vec![Rc::new([Explanation::default()].into())];
        let (numbers, judged, foretold) = Default::default();
        Oracle { shape, pasts, numbers, judged, foretold }
    }

    /// Judges a run that is over. Knowing how each call ends spares it most explanations.
    pub fn judge_whole(shape: Shape, events: &[Event]) -> Result<(), String> {
        let mut oracle = Oracle::new(shape);
        for &event in events {
            if let Event::Returned(job, answer) = event {
                oracle.foretold.insert(job, answer);
            }
        }
        let mut past = Past::default();
        for &event in events {
            past = oracle.judge(past, event)?;
            if let Event::Called(job) = event
                && !oracle.foretold.contains_key(&job)
            {
                past = oracle.judge(past, Event::Killed(job))?;
            }
        }
        Ok(())
    }

    /// The past after `event`, or why nothing explains it.
    pub fn judge(&mut self, past: Past, event: Event) -> Result<Past, String> {
        if let Some(&after) = self.judged.get(&(past, event)) {
            return Ok(after);
        }
        let mut explanations = Explanations::clone(&self.pasts[past.0 as usize]);
        explanations = match event {
            Event::Called(job) => explanations.into_iter().map(|e| e.with(job)).collect(),
            Event::Killed(job) => explanations.into_iter().map(|e| e.orphaning(job)).collect(),
            Event::Returned(job, answer) => {
                let explained = self.outcomes(explanations, job).remove(&answer);
                explained.ok_or_else(|| format!("no order explains {answer:?} for {job:?}"))?
            }
        };
        let after = *self.numbers.entry(Rc::new(explanations)).or_insert_with_key(|new| {
            self.pasts.push(new.clone());
            Past(self.pasts.len() as u32 - 1)
        });
        self.judged.insert((past, event), after);
        Ok(after)
    }

    /// Lets running calls take effect, in every order, until `job` has.
    fn outcomes(&self, mut seen: Explanations, job: Job) -> BTreeMap<Answer, Explanations> {
        let mut outcomes = BTreeMap::<_, Explanations>::new();
        let mut open = Vec::from_iter(seen.clone());
        while let Some(mut explanation) = open.pop() {
            if let Stage::Done(answer) = explanation.running[&job] {
                explanation.running.remove(&job);
                outcomes.entry(answer).or_default().insert(explanation);
                continue;
            }
            let sequels = explanation.sequels(self.shape).filter(|later| self.is_possible(later));
            open.extend(sequels.filter(|later| seen.insert(later.clone())));
        }
        outcomes
    }

    fn is_possible(&self, explanation: &Explanation) -> bool {
        explanation.running.iter().all(|(job, stage)| match stage {
            Stage::Done(answer) => self.foretold.get(job).is_none_or(|coming| coming == answer),
            _ => true,
        })
    }
}

impl Explanation {
    fn with(mut self, job: Job) -> Explanation {
        self.running.insert(job, Stage::Called);
        self
    }

    fn orphaning(mut self, job: Job) -> Explanation {
        if self.running.remove(&job) == Some(Stage::Called) {
            self.orphans.insert(job);
        }
        self
    }

    /// Each way in which one more call can take effect.
    fn sequels(&self, shape: Shape) -> impl Iterator<Item = Explanation> {
        let unfinished = self.running.iter().filter(|(_, stage)| !matches!(stage, Stage::Done(_)));
        let of_the_living = unfinished.map(move |(&job, &stage)| {
            let mut later = self.clone();
            later.running.insert(job, later.contents.advance(shape, job, stage));
            later
        });
        let of_the_dead = self.orphans.iter().map(move |&job| {
            let mut later = self.clone();
            later.orphans.remove(&job);
            later.contents.advance(shape, job, Stage::Called);
            later
        });
        of_the_living.chain(of_the_dead.filter(|later| later.contents != self.contents))
    }
}

#[test]
fn the_oracle_allows_either_order_of_overlapping_calls_but_no_stale_read() {
    use crate::spec::{Call, Kind, Tag};

    let shape = Shape { kind: Kind::Log, capacity: 1, seats: 1 };
    let mut oracle = Oracle::new(shape);
    let mut allows = |events: &[Event]| {
        let judged = events.iter().try_fold(Past::default(), |past, &e| oracle.judge(past, e));
        assert_eq!(judged.is_ok(), Oracle::judge_whole(shape, events).is_ok());
        judged.is_ok()
    };
    let append = Job { tag: Tag(1), call: Call::Append };
    let get = Job { tag: Tag(2), call: Call::Get(0) };
    let (appends, appended) = (Event::Called(append), Event::Returned(append, Answer::Appended(0)));
    let (gets, got) = (Event::Called(get), |value| Event::Returned(get, Answer::Value(value)));
    let again = Job { tag: Tag(3), ..get };
    let asks_again = Event::Called(again);
    let got_again = |value| Event::Returned(again, Answer::Value(value));
    let dies = Event::Killed(append);

    assert!(allows(&[appends, gets, appended, got(None)]));
    assert!(allows(&[appends, gets, got(Some(append.tag))]));
    assert!(allows(&[appends, dies, gets, got(None), asks_again, got_again(Some(append.tag))]));
    assert!(!allows(&[appends, appended, gets, got(None)]));
    assert!(!allows(&[appends, gets, got(Some(append.tag)), asks_again, got_again(None)]));
}
