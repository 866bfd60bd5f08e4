//! A large file on tmpfs is made of huge pages if the kernel has any, and is no different if not.

use std::fs::{self, File};
use std::os::{fd::AsRawFd, unix::fs::FileExt, unix::fs::MetadataExt};
use std::{path::Path, ptr};

use lean_consensus::{ErrorKind, Store};

use crate::harness::*;

const HUGE_PAGE: u64 = 2 << 20;
/// It ends in neither a whole huge page nor a whole small one.
const SIZE: u64 = 3 * HUGE_PAGE + 100_000;

/// Makes a store, and writes in most of it.
fn filled(path: &Path) -> Store {
    let store = Store::options().size(SIZE).open(path).unwrap();
    for key in 0..5 {
        store.put([key], vec![key; 800 << 10]).unwrap();
    }
    assert_eq!(store.get([4]).unwrap(), Some(vec![4; 800 << 10]));
    store.audit().unwrap();
    store
}

fn bytes_in_huge_pages() -> u64 {
    own_bytes("smaps_rollup", "ShmemPmdMapped:")
}

fn addresses() -> u64 {
    own_bytes("status", "VmSize:")
}

fn own_bytes(file: &str, label: &str) -> u64 {
    let lines = fs::read_to_string(format!("/proc/self/{file}")).unwrap();
    let line = lines.lines().find_map(|line| line.strip_prefix(label)).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
}

/// Whether a file that has a huge page gets it whole in each mapping. Not by the library's code.
fn kernel_has_them(path: &Path) -> bool {
    const MADV_COLLAPSE: i32 = 25;
    let (file, size) = (File::create_new(path).unwrap(), HUGE_PAGE as usize);
    fs::remove_file(path).unwrap();
    file.write_all_at(b"x", HUGE_PAGE - 1).unwrap();
    // SAFETY: each call is on addresses that the first one got.
    unsafe {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let room = libc::mmap(ptr::null_mut(), 2 * size, libc::PROT_NONE, flags, -1, 0);
        let (start, flags) =
            (room.map_addr(|it| it.next_multiple_of(size)), libc::MAP_SHARED | libc::MAP_FIXED);
        let map = || libc::mmap(start, size, libc::PROT_READ, flags, file.as_raw_fd(), 0);
        libc::madvise(map(), size, MADV_COLLAPSE);
        map().cast::<u8>().read_volatile();
        let has_them = bytes_in_huge_pages() > 0;
        libc::munmap(room, 2 * size);
        has_them
    }
}

#[test]
fn a_large_file_is_mapped_in_huge_pages() {
    alone(|| {
        // The kernel may have one for the probe and then none for the store, but not every time.
        for _ in 0..10 {
            let (directory, path) = scratch();
            if !kernel_has_them(&directory.path().join("probe")) {
                return skip("it needs huge pages on tmpfs");
            }
            let _store = filled(&path);
            if bytes_in_huge_pages() >= HUGE_PAGE {
                return;
            }
        }
        panic!("the store never had a huge page");
    });
}

#[test]
fn without_them_the_file_has_all_its_space() {
    alone(|| {
        let (_directory, path) = scratch();
        forbid(libc::SYS_madvise).unwrap();
        let (_store, file) = (filled(&path), fs::metadata(&path).unwrap());
        assert!(file.len() == SIZE && file.blocks() * 512 >= SIZE);
    });
}

#[test]
fn a_closed_handle_leaves_no_addresses_taken() {
    alone(|| {
        let (_directory, path) = scratch();
        drop(filled(&path));
        let open = || drop(Store::options().read_only(true).open(&path).unwrap());
        open();
        let before = addresses();
        (0..100).for_each(|_| open());
        assert!(addresses() < before + HUGE_PAGE / 4, "{before} bytes, and then {}", addresses());
    });
}

#[test]
fn a_file_needs_no_more_addresses_than_its_size() {
    alone(|| {
        let (_directory, path) = scratch();
        drop(filled(&path));
        let most = addresses() + SIZE + HUGE_PAGE / 2;
        let limit = libc::rlimit { rlim_cur: most, rlim_max: most };
        // SAFETY: the limit outlives the call.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
        assert!(Store::options().read_only(true).open(&path).unwrap().get("absent").is_ok());
    });
}

#[test]
fn a_copy_over_huge_pages_is_seen() {
    let (_directory, path) = scratch();
    let store = filled(&path);
    fs::write(&path, fs::read(&path).unwrap()).unwrap();
    assert!(matches!(store.get([0]).unwrap_err().kind(), ErrorKind::Rewound));
}
