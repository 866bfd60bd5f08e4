//! Members that come, go and fork, in every kind of file.

use std::{fs, path::Path};

use lean_consensus::{Election, Kind, Status};

use crate::harness::steps::{Case, FATES, Victim, each_step};
use crate::harness::*;

/// Has 64 processes open the missing file at once, and write to it.
pub fn crowd(path: &Path, options: &str) {
    let mut crowd: Vec<_> = (0..64).map(|_| Puppet::start(path)).collect();
    // Each has found the file missing before any starts to make it.
    for puppet in &mut crowd {
        puppet.freeze_in(&format!("open {options}"), 1).unwrap();
    }
    crowd.iter().for_each(Puppet::resume);
    crowd.iter_mut().for_each(|puppet| _ = puppet.answer());
    let receipts: Vec<_> = (0..).zip(&mut crowd).map(|(i, p)| p.put(&format!("v{i}"))).collect();
    Member::open(path, options).unwrap().verify(&receipts);
    assert_eq!(listing(path.parent().unwrap()), ["region"]);
}

#[test]
fn row_01_a_crowd_opens_a_missing_file() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        crowd(&path, &format!("{kind} capacity=128 max_value=32 seats=65"));
    }
}

#[test]
fn row_02_the_creator_halts_at_any_step() {
    for (kind, fate) in KINDS.into_iter().flat_map(|kind| FATES.map(|fate| (kind, fate))) {
        let _case = Case((kind, fate));
        let options = format!("{kind} seats=2 capacity=4 max_value=8");
        each_step(|path, steps| {
            let creator = Victim::of(Puppet::start(path), &format!("open {options}"), steps, fate);
            let Some(creator) = creator else { return false };
            let mut other = Member::open(path, &options).unwrap();
            let mut receipts = vec![other.put("other").unwrap()];
            assert_eq!(listing(path.parent().unwrap()), ["region"]);
            receipts.extend(creator.wake().map(|(mut creator, _)| creator.put("creator")));
            other.verify(&receipts);
            assert!(!other.is_replaced());
            true
        });
    }
}

#[test]
fn row_03_everyone_is_killed() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        let mut members = [(); 4].map(|()| Puppet::open(&path, &small(kind)));
        let receipts: Vec<_> = (0..40).map(|i| members[i % 4].put(&format!("v{i}"))).collect();
        // They die at different points of a further write.
        for (i, member) in members.iter_mut().enumerate() {
            member.freeze_in("hold unacknowledged", 5 + 4 * i).unwrap();
        }
        drop(members);
        assert_eq!(holders(&path), []);
        Member::open(&path, &kind.to_string()).unwrap().verify(&receipts);
    }
}

#[test]
fn row_04_members_die_ten_times_as_often_as_there_are_seats() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        let mut survivor = Member::open(&path, &small(kind)).unwrap();
        let size = fs::metadata(&path).unwrap().len();
        let mut receipts = Vec::new();
        for life in 0..40 {
            let mut member = Puppet::open(&path, &small(kind));
            receipts.push(member.hold(&format!("v{life}")));
            assert_eq!(holders(&path), [member.pid()]);
            // It dies one step further into its next write than the last did.
            let _ = member.freeze_in(&format!("hold last{life}"), life);
        }
        survivor.verify(&receipts);
        assert_eq!(fs::metadata(&path).unwrap().len(), size);
    }
}

#[test]
fn row_05_each_member_is_pid_1_with_its_own_clock() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        let Some(mut first) = Puppet::isolated(&path, 1) else { return };
        let mut second = Puppet::isolated(&path, 400).unwrap();
        first.ask(&format!("open {}", small(kind)));
        second.ask(&format!("open {kind}"));
        let mut receipts = vec![second.put("a"), first.hold("b")];
        if kind == Kind::Election {
            second.sleep_in("hold c");
        } else {
            second.send("hold c");
        }
        assert_eq!(holders(&path), [1, 1]);
        first.kill();
        receipts.push(("c".into(), second.answer().parse().unwrap()));
        assert_eq!(holders(&path), [1]);
        second.kill();
        Member::open(&path, &small(kind)).unwrap().verify(&receipts);
    }
}

#[test]
fn row_05_a_lease_is_judged_across_time_namespaces() {
    for (leaders_days, candidates_days) in [(1, 400), (400, 1)] {
        let (_directory, path) = scratch();
        let Some(mut leader) = Puppet::isolated(&path, leaders_days) else { return };
        let mut candidate = Puppet::isolated(&path, candidates_days).unwrap();
        leader.ask("open election lease=1400");
        candidate.ask("open election");
        let term = leader.number("campaign");
        assert_eq!(candidate.ask("campaign 1600"), "none");
        leader.stop();
        assert_eq!(candidate.number("campaign"), term + 1);
    }
}

/// Asserts that `member` has the only seat, and in an election that it leads.
#[track_caller]
fn assert_seated(path: &Path, kind: Kind, member: &Puppet) {
    assert_eq!(holders(path), [member.pid()]);
    if kind == Kind::Election {
        assert_eq!(Status::open(path).unwrap().leader.unwrap().pid, member.pid());
        assert!(Election::open(path).unwrap().try_campaign().unwrap().is_none());
    }
}

#[test]
fn row_06_a_member_opens_and_closes_the_path_again() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        let mut member = Puppet::open(&path, &small(kind));
        member.hold("a");
        member.ask(&format!("open_and_close {kind}"));
        assert_seated(&path, kind, &member);
    }
}

#[test]
fn row_07_a_forked_child_uses_and_drops_the_handle() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        let mut member = Puppet::open(&path, &small(kind));
        let mut receipts = vec![member.hold("before")];

        member.ask("fork");
        if kind == Kind::Election {
            assert_eq!([member.ask("is_current"), member.ask("wait_lost")], ["false", "true"]);
        }
        assert_mentions(member.try_ask("put child").unwrap_err(), &["forked", "open it again"]);
        member.ask(&format!("open {kind}"));
        if kind == Kind::Election {
            assert_eq!(member.ask("campaign 0"), "none");
        } else {
            receipts.push(member.put("child"));
        }
        assert_eq!(member.ask("exit"), "child ended with status 0");

        assert_seated(&path, kind, &member);
        receipts.push(member.put("after"));
        Member::open(&path, &small(kind)).unwrap().verify(&receipts);
    }
}

#[test]
fn row_07_a_forked_child_outlives_its_parent() {
    for kind in KINDS {
        let (_directory, path) = scratch();
        let mut member = Puppet::open(&path, &format!("{kind} seats=1 capacity=8"));
        let receipt = member.hold("parent");
        let child = member.ask("fork");
        member.kill();

        assert_eq!(holders(&path), []);
        Member::open(&path, &kind.to_string()).unwrap().verify(&[receipt]);
        member.ask(&format!("open {kind}"));
        member.hold("child");
        assert_eq!(holders(&path), [child.parse().unwrap()]);
    }
}
