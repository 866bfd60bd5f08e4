//! Errors, as one line on stderr.

use std::io::{self, Write};

/// What clap objects to, and its tip, without the usage.
pub fn of_usage(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let is_advice = |part: &&str| part.starts_with("Usage:") || part.starts_with("For more");
    let parts = text.trim_start_matches("error: ").split("\n\n").filter(|part| !is_advice(part));
    let words: Vec<_> = parts.flat_map(str::split_whitespace).collect();
    words.join(" ").replace(" tip: ", "; ")
}

/// Control characters are escaped, since `message` may quote what the user typed.
pub fn print(message: &str) {
    let visible = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    let line: String = message.chars().map(visible).collect();
    let _ = writeln!(io::stderr(), "lean-sim: {line}");
}
