//! Keys, values and names are any bytes.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use serde_json::{Value, json};

use crate::harness::{Running, Says, Scratch, finish};
use crate::pty::Pty;

/// Each sample, and how a table shows it.
const SAMPLES: [(&[u8], &str); 8] = [
    (b"", ""),
    (b"caf\xc3\xa9 \"au\" lait", "café \"au\" lait"),
    (b"\xff\xfeab\xc3", r"\xff\xfeab\xc3"),
    (b"two\nlines\r\t", r"two\nlines\r\t"),
    (br"two\nlines", r"two\\nlines"),
    (b"\x1b[2J\x7f\xc2\x9b", r"\x1b[2J\x7f\xc2\x9b"),
    (b"\xe2\x80\xaegpj.exe", r"\xe2\x80\xaegpj.exe"),
    (b"--json", "--json"),
];

/// The bytes of a field of one line of JSON, which must be harmless to a terminal.
fn field(line: &str, name: &str) -> Vec<u8> {
    assert!(!line.contains(|c: char| c.is_control() || c == '\u{202e}'), "{line:?}");
    match &line.parse::<Value>().unwrap()[name] {
        Value::String(text) => text.clone().into_bytes(),
        object => {
            let hex = object["hex"].as_str().unwrap();
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            let bytes: Vec<u8> = (0..hex.len()).step_by(2).map(byte).collect();
            assert!(str::from_utf8(&bytes).is_err(), "UTF-8 should be a plain string");
            bytes
        }
    }
}

#[test]
fn row_17_keys_and_values_come_back_exactly() {
    for (bytes, shown) in SAMPLES {
        let dir = Scratch::new();
        for (words, count) in [("decide d --", 2), ("get d --", 1)] {
            let mut command = dir.leanctl(words);
            command.args(vec![OsStr::from_bytes(bytes); count]);
            finish(command, "").success().stdout([bytes, b"\n"].concat());
        }
        dir.run("list d").stdout(format!("{shown}\t{shown}\n"));
        let line = dir.start("list d --json").line();
        assert_eq!([field(&line, "key"), field(&line, "value")], [bytes, bytes]);
    }
}

#[test]
fn row_17_entries_come_back_exactly() {
    let dir = Scratch::new();
    let input: Vec<u8> =
        SAMPLES.iter().flat_map(|(bytes, _)| [bytes, &b"\0"[..]].concat()).collect();
    dir.feed("append l -z", input.clone()).success();
    dir.run("read l -z").success().stdout(input);
    let values: Vec<_> =
        dir.start("read l --json").rest().iter().map(|l| field(l, "value")).collect();
    assert_eq!(values, SAMPLES.map(|(bytes, _)| bytes));

    let every_byte: Vec<u8> = (0..=255).chain([b'\n']).collect();
    dir.feed("append all", every_byte.clone()).success().stdout("0\n1\n");
    dir.run("read all").stdout(every_byte);
}

#[test]
fn row_17_a_terminal_gets_escapes() {
    let dir = Scratch::new();
    let log = lean_consensus::Log::open(dir.path("l")).unwrap();
    let mut expected = String::new();
    for (bytes, shown) in SAMPLES {
        log.append(bytes).unwrap();
        expected += &format!("{shown}\r\n");
    }
    Pty::start(dir.leanctl("read l")).expect(&expected);
}

#[test]
fn row_17_names_come_back_exactly() {
    for (bytes, shown) in &SAMPLES[1..] {
        let dir = Scratch::new();
        let mut command = dir.leanctl("elect e");
        command.arg(OsStr::from_bytes(&[b"--name=", *bytes].concat()));
        command.args([
            "--",
            "sh",
            "-c",
            "leanctl leader e --json; leanctl leader e; leanctl status e",
        ]);
        let lines = Running::start(&mut command).rest();
        assert_eq!(field(&lines[0], "name"), *bytes);
        assert!(lines[1].ends_with(&format!(" name {shown}")), "{lines:?}");
        assert!(lines.contains(&format!("leader     {}", lines[1])), "{lines:?}");
    }
}

#[test]
fn row_17_the_commands_arguments_are_untouched() {
    let dir = Scratch::new();
    let mut command = dir.leanctl("elect e -- printf %s");
    command.args(SAMPLES.map(|(bytes, _)| OsStr::from_bytes(bytes))).arg("$HOME; *");
    let expected = [&SAMPLES.map(|(bytes, _)| bytes).concat(), &b"$HOME; *"[..]].concat();
    finish(command, "").success().stdout(expected);
}

#[test]
fn a_negative_number_needs_no_separator() {
    let decided = Scratch::new().json("decide d -1 -2.5 --json");
    assert_eq!(decided, json!({"key": "-1", "value": "-2.5", "won": true}));
}

#[test]
fn windows_text_is_kept_with_a_warning() {
    for (input, warning) in [("a\r\nb\r\n", "carriage return"), ("\u{feff}a\n", "byte-order mark")]
    {
        let dir = Scratch::new();
        dir.feed("append l", input).success().says(warning);
        dir.run("read l").stdout(input);
    }
}
