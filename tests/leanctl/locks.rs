//! `lock` and `hold`. They share the supervision of `elect`, whose tests go into more detail.

use std::fs;

use nix::sys::signal::Signal::*;
use serde_json::json;

use crate::harness::{Running, Says, Scratch, WITNESS, is_dead, stop, until};

/// Prints its token, and goes on until stdin closes or brings a line.
const HOLD: &str = "echo $LEAN_TOKEN; read _";

const BOTH: [&str; 2] = ["lock s a", "hold s a v"];

fn start(dir: &Scratch, words: &str, script: &str) -> Running {
    Running::start(dir.leanctl(&format!("{words} -- sh -c")).arg(script))
}

fn holder(dir: &Scratch, words: &str) -> (Running, u64) {
    let running = start(dir, words, HOLD);
    let token = running.line().parse().unwrap();
    (running, token)
}

#[test]
fn a_lock_has_one_holder_at_a_time_and_tokens_rise() {
    let dir = Scratch::new();
    let (mut first, token) = holder(&dir, "lock s a --name blue");
    dir.run("lock s a -n -- echo ran").code(75).stdout("").stderr("");
    dir.run("lock s a -w 20ms --shared -- echo ran").code(75);
    dir.run("lock s b -n -- false").code(1);
    dir.run("list s").success().stdout("");

    let pid = first.pid().as_raw();
    let expected =
        json!([{"lock": "a", "access": "exclusive", "token": token, "name": "blue", "pid": pid}]);
    assert_eq!(dir.json("status s --json")["locks"], expected);
    let shown = format!("  a  exclusive token {token} pid {pid} name blue");
    assert!(dir.start("status s").rest().contains(&shown));

    let second = start(&dir, "lock s a", HOLD);
    first.send("\n");
    assert_eq!(first.code(), 0);
    assert!(second.line().parse::<u64>().unwrap() > token);
}

#[test]
fn shares_and_permits() {
    let dir = Scratch::new();
    let _sharers = [(); 2].map(|()| holder(&dir, "lock s a --shared"));
    dir.run("lock s a -n true").code(75);
    let [first, _second] = [(); 2].map(|()| holder(&dir, "lock s b --permits 2"));
    dir.run("lock s b --permits 2 -n true").code(75);
    assert_eq!(dir.json("status s --json")["locks"][2]["permits"], 2);
    drop(first);
    dir.run("lock s b --permits 2 true").success().stderr("");
    dir.run("lock s b --permits 0 true").code(2);
    dir.run("lock s b --permits 2 --shared true").code(2);
}

#[test]
fn a_crowd_loses_no_update_under_a_lock() {
    let bump = "leanctl lock s n -- sh -c 'n=$(cat n); echo $((n + 1)) >n'";
    let script = format!("echo 0 >n; for i in {{1..24}}; do {bump} & done; wait; cat n");
    Scratch::new().shell(&script).stdout("24\n").stderr("");
}

#[test]
fn a_token_fences_a_transaction() {
    let dir = Scratch::new();
    let (mut holder, token) = holder(&dir, "lock s a");
    let write =
        json!({"if": [{"lock": "a", "token": token}], "then": [{"put": "k", "value": "v"}]});
    dir.feed("txn s", write.to_string()).success();
    holder.send("\n");
    holder.wait();
    dir.feed("txn s", write.to_string()).code(1);
}

#[test]
fn a_held_key_lasts_as_long_as_the_command() {
    for signal in [None, Some(SIGTERM), Some(SIGKILL)] {
        let dir = Scratch::new();
        dir.run("put s workers/blue stale").success();
        let (mut blue, _) = holder(&dir, "hold s workers/blue :7001");
        let entry = dir.json("get s workers/blue --json");
        assert_eq!((&entry["value"], &entry["owned"]), (&json!(":7001"), &json!(true)));
        dir.run("hold s workers/blue :7002 -n true").code(75);
        dir.run("lock s workers/blue -n true").success();

        let watcher = dir.start(&format!("watch s --from {}", entry["revision"]));
        watcher.line();
        match signal {
            Some(signal) => blue.signal(signal),
            None => blue.send("\n"),
        }
        assert!(watcher.line().ends_with("\tworkers/blue"));
        dir.run("get s workers/blue").code(1);
    }
    let (dir, key) = (Scratch::new(), "k".repeat(1024));
    dir.run(&format!("hold s {key} v -- leanctl get s {key}")).success().stdout("v\n");
    dir.run(&format!("hold s {key}k v -- echo ran")).code(2).stdout("").says("limit is 1024");
}

#[test]
fn row_48_the_successor_of_a_killed_holder_waits_for_its_whole_job() {
    let heavy = "dd if=/dev/zero bs=256M count=1 | { head -c1 >/dev/null; echo ready; sleep 600; }";
    for (first, next) in
        BOTH.map(|words| (words, words)).into_iter().chain([("lock s a -s", "lock s a")])
    {
        let dir = Scratch::new();
        let holder = start(&dir, first, &format!("{WITNESS}; timeout 600 sh -c '{heavy}'; true"));
        assert_eq!([holder.line(), holder.line()], ["alone", "ready"]);
        let successor = start(&dir, next, WITNESS);
        until("the successor waits", || {
            let seats = lean_consensus::Status::open(dir.path("s")).unwrap().holders;
            seats.iter().any(|seat| seat.pid == successor.child.id())
        });
        holder.signal(SIGKILL);
        assert_eq!(successor.line(), "alone");
        successor.says_nothing();
    }
}

#[test]
fn row_62_a_frozen_holder_loses_its_lease_and_its_command() {
    for words in BOTH {
        let dir = Scratch::new();
        let script = "trap 'exit 0' TERM; sleep 600 & echo $$; wait";
        let mut holder = start(&dir, &format!("{words} --lease 1.4s"), script);
        let command = holder.pid_line();
        dir.run(&format!("{words} -w 1.6s true")).code(75);
        stop(holder.pid());
        dir.run(&format!("{words} true")).success();
        until("the command is dead", || is_dead(command));
        holder.signal(SIGCONT);
        assert_eq!(holder.code(), 76);
        holder.says(" a, and ended the command: the lease ran out");
    }
}

#[test]
fn rows_16_and_32_a_lost_file_ends_the_command() {
    for words in BOTH {
        let dir = Scratch::new();
        let (mut running, _) = holder(&dir, words);
        fs::remove_file(dir.path("s")).unwrap();
        assert_eq!(running.code(), 143);
        running.says("deleted or replaced");

        let (mut running, _) = holder(&dir, words);
        fs::write(dir.path("s"), "").unwrap();
        assert_eq!((running.code(), running.rest()), (2, vec![]));
        running.says("s: was truncated while in use");
    }
}
