//! Rows 9, 12, 30 and 33: the bytes of a store are not those that its reader expects.

use std::{os::unix::fs::FileExt, time::Duration};

use lean_consensus::{Status, Store};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;
use crate::damage::{Damage, damages, each_of};
use crate::power::{Moments, overwrite};

const BACKWARDS: &[&str] = &["went backwards"];

// See docs/internals/formats.md.
const CHUNK: usize = 128;
const STAMP: usize = 8;
const CHECK: usize = 16;

#[test]
fn row_12_a_store_is_damaged_under_a_holder() {
    let (_directory, path) = scratch();
    let mut holder = Puppet::open(&path, "store capacity=16 seats=2");
    holder.ask_all(&["set v/a 1", "set v/b 250*x", "set v/c 1 3600000", "own v/d 1", "lock door"]);
    let all = "v/a=1 v/b=250*x v/c=1 v/d=1";

    // One bit of each byte in use, and runs that start there.
    let image = fs::read(&path).unwrap();
    let some = damages(&image).filter(|damage| match *damage {
        Damage::Flip { at, bits } => {
            image[at / 8 * 8..][..8] != [0; 8] && bits == 1 << (at / 3 % 8)
        }
        Damage::Fill { at, length, .. } => length >= 8 && at % 8 == 0 && image[at] != 0,
    });
    each_of(some, &path, |tally| {
        let store = tally.answer(Store::options().early_takeover(true).open(&path))?;
        tally.expect(Status::open(&path).map(|it| (it.keys, it.locks.len())), (Some(4), 1));
        tally.expect(contents(&store, "v/"), all.into());
        tally.expect(store.get("v/absent"), None);
        tally.expect(store.try_lock("door").map(|second| second.is_some()), false);
        let first = store.watch("v/", 0).timeout(Duration::ZERO).next().unwrap();
        tally.expect(first.map(|change| change.key), b"v/a".into());
        for turn in 0..20 {
            tally.answer(store.put("new", [turn; 150]))?;
            tally.expect(store.get("new"), Some(vec![turn; 150]));
        }
        tally.expect(contents(&store, "v/"), all.into());
        Some(())
    });
}

#[test]
fn row_12_a_writer_that_cannot_take_in_freed_chunks_leaves_them_to_the_next() {
    let (directory, path) = scratch();
    let store = Store::options().size(128 << 10).seats(16).open(&path).unwrap();
    (0..100).for_each(|turn| _ = store.put("key", vec![0; turn % 3 * 1500]).unwrap());
    let (image, mut refused) = (fs::read(&path).unwrap(), 0);
    for at in (CHECK..image.len()).step_by(CHUNK).filter(|&at| image[at] != 0) {
        let (_case, copy) = (Case(at), directory.path().join(at.to_string()));
        fs::write(&copy, &image).unwrap();
        let (store, file) =
            (Store::open(&copy).unwrap(), fs::File::options().write(true).open(&copy));
        let set = |byte| file.as_ref().unwrap().write_all_at(&[byte], at as u64).unwrap();
        set(!image[at]);
        let error = (0..3).find_map(|_| store.put("key", [0; 1500]).err());
        if error.is_some_and(|error| error.to_string().contains("free space")) {
            set(image[at]);
            store.audit().unwrap();
            refused += 1;
        }
        fs::remove_file(copy).unwrap();
    }
    assert!(refused > 0);
}

#[test]
fn row_30_a_commit_has_its_stamp_and_an_older_payload() {
    let (_directory, path) = scratch();
    let store = Store::options().size(64 << 10).open(&path).unwrap();
    let first = store.revision().unwrap();
    store.put("key", "old").unwrap();
    let image = fs::read(&path).unwrap();
    let indexes =
        [store.revision().unwrap(), store.put("key", "new").unwrap()].map(|it| it - first);

    // Of the chunks that have a commit's stamp, it is the one that is no leaf.
    let now = fs::read(&path).unwrap();
    let commit = |image: &[u8], index: u64| {
        let is_stamped = |&at: &usize| image[at + STAMP..][..8] == index.to_le_bytes();
        let mut stamped = (0..image.len()).step_by(CHUNK).rev().filter(is_stamped);
        stamped.find(|&at| !image[at..][..CHUNK].windows(3).any(|it| it == b"key")).unwrap()
    };
    let older = &image[commit(&image, indexes[0])..][CHECK..CHUNK];
    let file = fs::File::options().write(true).open(&path).unwrap();
    file.write_all_at(older, (commit(&now, indexes[1]) + CHECK) as u64).unwrap();
    assert_mentions(read_only(&path).get("key").unwrap_err(), &["damaged"]);
}

#[test]
fn row_30_a_mix_of_pages_is_one_of_its_moments_or_names_the_cause() {
    let (directory, path) = scratch();
    let moments = Moments::of(&path, "store capacity=32 seats=4", 100);
    let (mut random, mut refused) = (StdRng::seed_from_u64(30), 0);
    for case in 0..300 {
        let (_case, copy) = (Case(case), directory.path().join(format!("copy {case}")));
        let share = [0.0, 1.0, 0.05, 0.5, 0.95][case % 5];
        let mix = moments.mix(|| random.random_bool(share));
        fs::write(&copy, &mix).unwrap();
        // Whoever only reads makes no audit.
        let seen = read_only(&copy).list("").collect::<Result<Vec<_>, _>>().map(|all| all.len());
        match Member::open(&copy, "store") {
            Err(error) => {
                assert_mentions(error, &["damaged", "power cut"]);
                assert!(case % 5 > 1 && fs::read(&copy).unwrap() == mix);
                refused += 1;
            }
            Ok(mut member) => {
                turn_over(&Store::open(&copy).unwrap());
                member.verify(&moments.receipts[..*seen.as_ref().unwrap()]);
            }
        }
        assert!(seen.as_ref().ok().is_none_or(|count| [4, 104].contains(count)), "{seen:?}");
        fs::remove_file(copy).unwrap();
    }
    assert!(refused > 30);
}

#[test]
fn row_30_a_lost_page_does_not_give_the_deads_locks_to_a_newcomer() {
    let (directory, path) = scratch();
    let mut holder = Puppet::open(&path, "store capacity=256 seats=128");
    let earlier = fs::read(&path).unwrap();
    holder.ask_all(&["lock door", "own v/a 1"]);
    let moments = Moments { earlier, later: fs::read(&path).unwrap(), receipts: Vec::new() };
    let pages = moments.earlier.chunks(4096).zip(moments.later.chunks(4096));
    for lost in 0..pages.filter(|(old, new)| old != new).count() {
        let (_case, copy) = (Case(lost), directory.path().join(format!("copy {lost}")));
        let mut pages = 0..;
        fs::write(&copy, moments.mix(|| pages.next() != Some(lost))).unwrap();
        match Store::open(&copy) {
            Err(error) => assert_mentions(error, &["damaged", "power cut"]),
            Ok(store) => {
                let _owners = [(); 2].map(|()| store.owner().unwrap());
                assert_eq!((lockers(&store, "door"), store.get("v/a").unwrap()), (vec![], None));
            }
        }
    }
}

#[test]
fn row_33_a_watcher_never_goes_on_in_another_history() {
    // The store has grown to short of the watcher, up to it, or past it, before it looks again.
    for again in [0, 1, 2, 3, 10] {
        let (_case, (_directory, path)) = (Case(again), scratch());
        let mut writer = having_done(&path, &["set a 1", "set a 2"]);
        let backup = fs::read(&path).unwrap();
        writer.ask_all(&["set a 3", "set a 4"]);
        let mut watch = read_only(&path).watch("", 0).timeout(Duration::ZERO);
        assert_eq!(watch.by_ref().count(), 4);

        overwrite(&path, &backup);
        assert_mentions(writer.try_ask("set a 5").unwrap_err(), BACKWARDS);
        drop(writer);
        having_done(&path, &vec!["set a other"; again]);
        assert_mentions(watch.next().unwrap().unwrap_err(), BACKWARDS);
    }
}

#[test]
fn row_33_a_holder_finds_out_that_a_backup_has_taken_its_lock() {
    for restore in [overwrite, |path: &Path, bytes: &[u8]| fs::write(path, bytes).unwrap()] {
        let (_directory, path) = scratch();
        let mut holder = having_done(&path, &["set a 1"]);
        let backup = fs::read(&path).unwrap();
        holder.ask("lock door");
        restore(&path, &backup);
        // The next holder brings the store up to the same revision again.
        let mut next = Puppet::start(&path);
        let _ = next.try_ask("open store").and_then(|_| next.try_ask("lock door"));
        assert_eq!(holder.ask("is_current"), "false");
        assert_ne!(holder.try_ask("commit held a=2").as_deref(), Ok("true"));
    }
}

#[test]
fn row_09_the_first_release_asks_to_be_upgraded() {
    let Some(program) = release::first_release() else { return };
    let (_directory, path) = scratch();
    let _holder = having_done(&path, &["lock door"]);
    let before = fs::read(&path).unwrap();
    for kind in ["decisions", "log", "election", "log read_only"] {
        let refusal = Puppet::start_program(program, &path).try_ask(&format!("open {kind}"));
        assert_mentions(refusal.unwrap_err(), &["format 2", "upgrade this program"]);
    }
    assert!(fs::read(&path).unwrap() == before);
}
