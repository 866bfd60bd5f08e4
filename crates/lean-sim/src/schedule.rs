//! Schedules as text: `01:a2b6:a8b8`.

use std::{fmt, str::FromStr};

use lean_protocol::Bit;

use crate::ParseError;

/// A process of a [`Schedule`], by its place among the inputs. Written `a` to `z`, then `aa`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name(pub usize);

/// Some operations in a row by one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Turn {
    pub(crate) who: usize,
    pub(crate) operations: u32,
}

/// Who has which input, and who runs when. Written `INPUTS:TURNS` or `INPUTS:TURNS:CYCLE`.
///
/// In `01:a2b6:a8b8`, process `a` has input 0 and `b` has input 1. First `a` makes 2 operations
/// and `b` makes 6. Then they make 8 each in turn, for ever.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    pub(crate) inputs: Vec<Bit>,
    pub(crate) turns: Vec<Turn>,
    pub(crate) cycle: Vec<Turn>,
}

impl Schedule {
    /// The most processes in a schedule.
    pub const MAX_PROCS: usize = 256;

    /// From who makes each single operation.
    pub(crate) fn new(inputs: &[Bit], first: &[usize], cycle: &[usize]) -> Schedule {
        let turns = |picks: &[usize]| {
            let runs = picks.chunk_by(|a, b| a == b);
            runs.map(|run| Turn { who: run[0], operations: run.len() as u32 }).collect()
        };
        Schedule { inputs: inputs.to_vec(), turns: turns(first), cycle: turns(cycle) }
    }

    /// Whether it ends in a cycle.
    pub fn is_endless(&self) -> bool {
        !self.cycle.is_empty()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 >= 26 {
            Name(self.0 / 26 - 1).fmt(f)?;
        }
        write!(f, "{}", char::from(b'a' + (self.0 % 26) as u8))
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inputs.iter().try_for_each(|input| write!(f, "{input}"))?;
        for turns in [&self.turns].into_iter().chain(self.is_endless().then_some(&self.cycle)) {
            f.write_str(":")?;
            turns.iter().try_for_each(|turn| write!(f, "{}{}", Name(turn.who), turn.operations))?;
        }
        Ok(())
    }
}

impl FromStr for Schedule {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Schedule, ParseError> {
        parse(text).map_err(ParseError)
    }
}

fn parse(text: &str) -> Result<Schedule, String> {
    let (inputs, turns, cycle) = match text.trim().split(':').collect::<Vec<_>>()[..] {
        [inputs, turns] => (inputs, turns, ""),
        [inputs, turns, cycle] => (inputs, turns, cycle),
        _ => return Err("expected INPUTS:TURNS or INPUTS:TURNS:CYCLE, as in 01:a2b6:a8b8".into()),
    };
    let bit = |digit| matches!(digit, '0' | '1').then(|| Bit::from(digit == '1'));
    let inputs = (inputs.chars().map(bit).collect::<Option<Vec<_>>>())
        .filter(|inputs| (1..=Schedule::MAX_PROCS).contains(&inputs.len()))
        .ok_or(format!("the inputs must be 1 to {} digits, each 0 or 1", Schedule::MAX_PROCS))?;
    let (turns, cycle) = (parse_turns(turns, inputs.len())?, parse_turns(cycle, inputs.len())?);
    if turns.is_empty() && cycle.is_empty() {
        return Err("nobody has a turn; a2 gives the first process 2 operations".into());
    }
    Ok(Schedule { inputs, turns, cycle })
}

fn parse_turns(mut text: &str, procs: usize) -> Result<Vec<Turn>, String> {
    fn take(text: &str, wanted: fn(&u8) -> bool) -> (&str, &str) {
        text.split_at(text.bytes().take_while(wanted).count())
    }

    let names: Vec<_> = (0..procs).map(|who| Name(who).to_string()).collect();
    let mut turns = Vec::new();
    loop {
        text = text.trim_start_matches([' ', ',']);
        if text.is_empty() {
            return Ok(turns);
        }
        let (name, rest) = take(text, u8::is_ascii_lowercase);
        let (count, rest) = take(rest, u8::is_ascii_digit);
        let operations = (count.parse().ok())
            .filter(|&operations| operations > 0 && !name.is_empty())
            .ok_or_else(|| {
                format!("expected a process and a count from 1, as in a8, at {text:?}")
            })?;
        let who = names.iter().position(|known| known == name).ok_or_else(|| {
            format!("process {name} has no input; the last that has one is {}", Name(procs - 1))
        })?;
        turns.push(Turn { who, operations });
        text = rest;
    }
}
