//! Lengths of time that add up without rounding.

use std::{fmt, str::FromStr};

/// Ticks in one noise unit. Every millionth, and every fraction down to a sixteenth, is a
/// whole number of them, so `2/3 + 2/3` is exactly `4/3`.
pub(crate) const TICKS: u64 = 1_000_000 * 9 * 7 * 11 * 13;

/// A length of time in noise units, from 0 to 100,000. Written as `0.25` or `2/3`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(u64);

/// Why a text is not a [`Span`] or a [`Law`](crate::Law).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) String);

impl Span {
    /// No time at all.
    pub const ZERO: Span = Span(0);

    const MAX_UNITS: f64 = 100_000.0;

    /// The length in noise units.
    pub fn units(self) -> f64 {
        self.0 as f64 / TICKS as f64
    }

    pub(crate) const fn ticks(self) -> u64 {
        self.0
    }
}

impl FromStr for Span {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Span, ParseError> {
        let (above, below) = text.split_once('/').unwrap_or((text, "1"));
        let (Ok(above), Ok(below)) = (above.parse::<f64>(), below.parse::<f64>()) else {
            return Err(ParseError(format!("{text:?} is not a number such as 0.5 or 2/3")));
        };
        let units = above / below;
        if !(0.0..=Span::MAX_UNITS).contains(&units) {
            return Err(ParseError(format!("{text:?} is not between 0 and {}", Span::MAX_UNITS)));
        }
        let ticks = units * TICKS as f64;
        if (ticks - ticks.round()).abs() > ticks * 2.0 * f64::EPSILON {
            return Err(ParseError(format!(
                "{text:?} is too fine: give at most 6 decimals, or a fraction such as 2/3"
            )));
        }
        Ok(Span(ticks.round() as u64))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_multiple_of(TICKS / 1_000_000) {
            return self.units().fmt(f);
        }
        let common = gcd(self.0, TICKS);
        write!(f, "{}/{}", self.0 / common, TICKS / common)
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
