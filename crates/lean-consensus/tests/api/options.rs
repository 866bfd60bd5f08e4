use std::time::{Duration, Instant};
use std::{fs, io, os::unix::fs::symlink};

use lean_consensus::{Decisions, Election, ErrorKind, Log, Status};

use crate::*;

#[test]
fn options_out_of_range_are_refused_and_make_no_file() {
    let (_directory, path) = scratch();
    let refused = [
        (Log::options().capacity(0), "capacity must be 1 to 16777216, not 0"),
        (Log::options().capacity((1 << 24) + 1), "not 16777217"),
        (Log::options().max_value((1 << 20) + 1), "max value must be 0 to 1048576"),
        (Log::options().seats(0), "seats must be 1 to 4096"),
        (Log::options().seats(4097), "not 4097"),
        (Log::options().mode(0o400), "mode must be 0600 to 0777"),
        (Log::options().mode(0o4755), "not 4755"),
        (Log::options().capacity(1 << 24).max_value(1 << 20), "needs 16.0 TiB"),
    ];
    let refused_elections = [
        (Election::options().lease(Duration::from_micros(9999)), "10ms or more, not 9.999ms"),
        (Election::options().manual_renewal(true), "lease must be set"),
        (Election::options().name([b'x'; 257]), "257 bytes, and the limit is 256"),
    ];
    let errors = refused.map(|(options, words)| (options.open(&path).unwrap_err(), words));
    let more = refused_elections.map(|(options, words)| (options.open(&path).unwrap_err(), words));
    for (error, words) in errors.into_iter().chain(more) {
        assert!(error.to_string().contains(words) && error.path() == path, "{error}");
    }
    assert!(!path.exists());
}

#[test]
fn options_at_their_limits_work() {
    for (capacity, max_value, seats) in [(1, 0, 1), (1, 1 << 20, 1), (2, 7, 4096)] {
        let (directory, _) = scratch();
        let (key, value) = ([b'k'; 256], vec![b'v'; max_value]);
        let options = Decisions::options().capacity(capacity).max_value(max_value).seats(seats);
        let table = options.open(directory.path().join("table")).unwrap();
        assert!(table.decide(key, &value).unwrap().won);
        assert!(table.get(key).unwrap().unwrap() == value);
        assert_fails!(table.decide([0; 257], ""), ErrorKind::TooLarge { what: "key", .. });

        let options = Log::options().capacity(capacity).max_value(max_value).seats(seats);
        let log = options.open(directory.path().join("log")).unwrap();
        for _ in 0..3 {
            assert!(log.get(log.append(&value).unwrap()).unwrap().unwrap() == value);
        }
    }
    for lease in [Duration::from_millis(10), Duration::MAX] {
        let (_directory, path) = scratch();
        let election = Election::options().lease(lease).name([b'n'; 256]).open(path).unwrap();
        let _leader = election.campaign().unwrap();
        assert!(election.try_campaign().unwrap().is_none());
        assert_eq!(election.leader().unwrap().unwrap().name, [b'n'; 256]);
    }
}

#[test]
fn a_missing_file_is_made_only_if_that_is_wanted() {
    let (_directory, path) = scratch();
    let errors = [
        Log::options().create(false).open(&path).unwrap_err(),
        Log::options().read_only(true).open(&path).unwrap_err(),
        Status::open(&path).unwrap_err(),
    ];
    for error in errors {
        let ErrorKind::Io { cause, .. } = error.kind() else { panic!("{error}") };
        assert_eq!(cause.kind(), io::ErrorKind::NotFound);
    }
    assert!(!path.exists());
}

#[test]
fn a_link_leads_to_the_file_even_before_it_exists() {
    let (directory, path) = scratch();
    let link = directory.path().join("link");
    symlink("./region", &link).unwrap();
    let log = Log::open(&link).unwrap();
    log.append("entry").unwrap();
    assert_eq!(Log::open(path).unwrap().bounds().unwrap(), 0..1);
    assert!(!log.is_replaced() && link.is_symlink());
}

#[test]
fn a_read_only_handle_changes_nothing() {
    let (directory, _) = scratch();
    let paths = ["table", "log", "election"].map(|name| directory.path().join(name));
    Decisions::open(&paths[0]).unwrap().decide("key", "value").unwrap();
    Log::open(&paths[1]).unwrap().append("value").unwrap();
    Election::open(&paths[2]).unwrap().campaign().unwrap().resign();
    let contents = || paths.each_ref().map(|path| fs::read(path).unwrap());
    let before = contents();

    let table = Decisions::options().read_only(true).open(&paths[0]).unwrap();
    assert_fails!(table.decide("new", "value"), ErrorKind::ReadOnly);
    assert_eq!(table.wait("new", A_WHILE).unwrap(), None);
    let log = Log::options().read_only(true).open(&paths[1]).unwrap();
    assert_fails!(log.append("value"), ErrorKind::ReadOnly);
    assert_fails!(log.propose(1, "value"), ErrorKind::ReadOnly);
    assert_fails!(log.trim(1), ErrorKind::ReadOnly);
    assert_eq!(log.follow(0).timeout(A_WHILE).count(), 1);
    let election = Election::options().read_only(true).open(&paths[2]).unwrap();
    assert_fails!(election.campaign(), ErrorKind::ReadOnly);
    assert_eq!(election.wait_change(None, A_WHILE).unwrap(), None);
    paths.iter().for_each(|path| _ = Status::open(path).unwrap());
    assert!(contents() == before);
}

#[test]
fn a_writer_waits_for_a_seat_as_long_as_it_was_told_to() {
    let (_directory, path) = scratch();
    let holder = Log::options().seats(1).open(&path).unwrap();
    holder.append("first").unwrap();
    let open = |timeout| Log::options().seat_timeout(timeout).open(&path).unwrap();
    assert_fails!(open(Duration::ZERO).append("x"), ErrorKind::NoSeat { seats: 1, .. });
    let start = Instant::now();
    assert_fails!(open(A_WHILE).append("x"), ErrorKind::NoSeat { .. });
    assert!(start.elapsed() >= A_WHILE);

    let patient = open(PATIENCE);
    assert_eq!(patient.get(0).unwrap().unwrap(), b"first");
    assert_eq!(woken_by(|| drop(holder), || patient.append("second")).unwrap(), 1);
}
