//! Errors, as one line on stderr.

use std::io::{self, Write};

/// clap's complaint and its tip, without the usage that follows them.
pub fn of_usage(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let is_usage = |line: &str| line.starts_with("Usage:") || line.starts_with("For more");
    let lines = text.trim_start_matches("error: ").lines().take_while(|line| !is_usage(line));
    let lines: Vec<_> = lines.map(str::trim).filter(|line| !line.is_empty()).collect();
    lines.join(" ").replace(" tip: ", "; ")
}

/// Control characters are escaped, since `message` may quote what the user typed.
pub fn print(program: &str, message: &str) {
    let visible = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    let message: String = message.chars().map(visible).collect();
    let _ = io::stderr().write_all(format!("{program}: {message}\n").as_bytes());
}
