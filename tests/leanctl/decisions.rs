//! `decide`, `get` and `list`.

use serde_json::{Value, json};

use crate::harness::{Says, Scratch};

#[test]
fn the_first_value_stays() {
    let dir = Scratch::new();
    let first = dir.json("decide d port 8080 --json");
    assert_eq!(first, json!({"key": "port", "value": "8080", "won": true}));
    dir.run("decide d port 9090").success().stdout("8080\n");
    assert_eq!(dir.json("decide d port 8080 --json")["won"], false);
    dir.run("get d port").success().stdout("8080\n");
    assert_eq!(dir.json("get d port --json"), json!({"key": "port", "value": "8080"}));
    dir.run("get d host").code(1).stdout("").stderr("");
}

#[test]
fn a_crowd_agrees_and_one_wins() {
    let dir = Scratch::new();
    let crowd: Vec<_> =
        (0..24).map(|n| dir.start(&format!("decide d k {n} --json --seats 2"))).collect();
    let outcomes: Vec<Value> = crowd.iter().map(|one| one.line().parse().unwrap()).collect();
    let winners: Vec<_> = (0..24).filter(|&n| outcomes[n]["won"] == true).collect();
    assert_eq!(winners.len(), 1);
    assert!(outcomes.iter().all(|outcome| outcome["value"] == *winners[0].to_string()));
}

#[test]
fn list_is_sorted_by_key() {
    let dir = Scratch::new();
    for pair in ["b 2", "c 3", "a 1"] {
        dir.run(&format!("decide d {pair}")).success();
    }
    dir.run("list d").success().stdout("a\t1\nb\t2\nc\t3\n");
    let listed = dir.start("list d --json");
    assert_eq!(listed.line(), r#"{"key":"a","value":"1"}"#);
    assert_eq!(listed.rest().len(), 2);
}

#[test]
fn get_waits_for_the_file_and_then_the_key() {
    let dir = Scratch::new();
    let mut waiter = dir.start("get d port --wait 1m");
    dir.run("get d port --wait 50ms").code(1).says("d: the file did not appear");
    dir.run("decide d host here").success();
    dir.run("get d port --wait 0.05").code(1).stderr("");
    dir.run("decide d port 80").success();
    assert_eq!((waiter.line().as_str(), waiter.code()), ("80", 0));
}

#[test]
fn limits_are_named_and_what_is_stored_stays() {
    let dir = Scratch::new();
    dir.run("decide d a 1234 --capacity 1 --max-value 4").success();
    dir.run("decide d b 12345").code(2).says("the limit is 4").says("--max-value");
    dir.run("decide d b 1").code(2).says("is full, at its capacity of 1");
    dir.run("list d").success().stdout("a\t1234\n");
}
