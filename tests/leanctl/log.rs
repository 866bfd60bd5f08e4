//! `append`, `read` and `trim`.

use std::fs;

use nix::sys::signal::Signal::SIGCONT;

use crate::harness::{Says, Scratch, stop};

#[test]
fn entries_come_back_in_order() {
    let dir = Scratch::new();
    dir.run("append l first").success().stdout("0\n");
    dir.feed("append l", "second\n\nunterminated").success().stdout("1\n2\n3\n");
    dir.feed("append l", "").success().stdout("");
    dir.run("read l").success().stdout("first\nsecond\n\nunterminated\n");
    dir.run("read l --from 3 --json").stdout("{\"index\":3,\"value\":\"unterminated\"}\n");
    dir.run("read l --from 99").success().stdout("");
}

#[test]
fn each_index_is_printed_while_stdin_stays_open() {
    let dir = Scratch::new();
    let mut writer = dir.start("append l");
    writer.send("one\ntw");
    assert_eq!(writer.line(), "0");
    writer.send("o\n");
    assert_eq!(writer.line(), "1");
}

#[test]
fn writers_learn_where_their_lines_landed() {
    let dir = Scratch::new();
    let mut writers: Vec<_> = (0..4).map(|_| dir.start("append l")).collect();
    for (id, writer) in writers.iter_mut().enumerate() {
        writer.send(&(0..500).map(|n| format!("{id}.{n}\n")).collect::<String>());
    }
    let mut expected = vec![String::new(); 2000];
    for (id, writer) in writers.iter().enumerate() {
        for n in 0..500 {
            expected[writer.line().parse::<usize>().unwrap()] = format!("{id}.{n}\n");
        }
    }
    dir.run("read l").success().stdout(expected.concat());
}

#[test]
fn append_at_is_conditional() {
    let dir = Scratch::new();
    dir.run("append l a --at 0").success().stdout("0\n");
    dir.run("append l b --at 0").code(1).stdout("");
    dir.run("append l c --at 2").code(2).says("the next entry will be 1");
    dir.run("read l").stdout("a\n");
}

#[test]
fn a_long_line_is_refused_before_it_ends() {
    let dir = Scratch::new();
    let mut writer = dir.start("append l --max-value 4");
    writer.send("1234\n12345");
    writer.says("stopped before line 2, which is over the limit of 4 bytes");
    assert_eq!(writer.code(), 2);
    dir.shell("leanctl append l </dev/zero").code(2).says("line 1");
    dir.run("read l").stdout("1234\n");
}

#[test]
fn keep_all_refuses_until_trimmed() {
    let dir = Scratch::new();
    let full = dir.feed("append l --capacity 2 --keep-all", "a\nb\nc\n").code(2).stdout("0\n1\n");
    full.says("stopped before line 3: l: is full");
    dir.run("trim l 3").code(2).says("past the end");
    dir.run("trim l 1").success().stdout("");
    dir.run("append l c").success().stdout("2\n");
    dir.run("read l").stdout("b\nc\n");
}

#[test]
fn follow_waits_for_the_file_and_for_each_entry() {
    let dir = Scratch::new();
    let follower = dir.start("read l --follow");
    follower.says("l: waiting for the file to appear");
    for value in ["a", "b"] {
        dir.run(&format!("append l {value}")).success();
        assert_eq!(follower.line(), value);
    }
}

#[test]
fn a_reader_that_lags_is_told_where_to_resume() {
    let dir = Scratch::new();
    dir.run("append l 0 --capacity 2").success();
    let mut follower = dir.start("read l --follow");
    assert_eq!(follower.line(), "0");
    stop(follower.pid());
    dir.feed("append l", "1\n2\n3\n4\n").success();
    follower.signal(SIGCONT);
    follower
        .says("missed 2 entries that are no longer kept; the oldest is 3; resume with --from 3");
    assert_eq!((follower.code(), follower.rest()), (2, vec![]));

    dir.run("read l --from 0").code(2).stdout("").says("--from 3");
    dir.run("read l").success().stdout("3\n4\n");
}

#[test]
fn a_deleted_file_ends_followers_and_writers() {
    let dir = Scratch::new();
    let (mut writer, mut follower) = (dir.start("append l"), dir.start("read l -f"));
    writer.send("kept\n");
    assert_eq!(follower.line(), "kept");
    fs::remove_file(dir.path("l")).unwrap();
    writer.send("lost\n");
    writer.says("stopped before line 2: l: was deleted or replaced");
    follower.says("l: was deleted or replaced");
    assert_eq!((writer.code(), follower.code()), (2, 2));
}

#[test]
fn a_closed_pipe_ends_readers_quietly_and_writers_loudly() {
    let dir = Scratch::new();
    dir.shell("seq 50000 | leanctl append big --capacity 50000 --max-value 8 | tail -1")
        .stdout("49999\n");
    dir.shell("leanctl read big | head -1").success().stdout("1\n").stderr("");
    dir.shell("leanctl read big --json | head -c1").success().stderr("");
    dir.shell("leanctl read big --from 49999 -f | head -1").success().stdout("50000\n");
    dir.shell("leanctl append l < <(yes) | head -1").code(2).says("stopped before line");
    dir.shell("leanctl read l >/dev/full").code(2).says("cannot write to stdout");
}
