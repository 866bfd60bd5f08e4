//! What the tests' workers do before each of the library's shared accesses.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::{cell::Cell, env, hint::black_box, thread, time::Duration};

use lean_region::hooks::{self, Step};

pub const VARIABLE: &str = "LEAN_SOAK_TWIST";

/// All but the first plant a bug in the library.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Twist {
    /// Naps before one access in 16, so that calls interleave and signals land inside them.
    Naps,
    /// Now and then a table's verdict is acknowledged but does not stay.
    LossyTable,
    /// The same in a log.
    LossyLog,
    /// Every access is made under one lock, which a stopped worker can hold.
    SharedLock,
    /// Every access leaks a little memory.
    Leak,
}

/// In the order of [`Twist`].
const HOOKS: [fn(Step); 5] = [
    |_| nap(),
    |step| lose_updates(step, "/table-"),
    |step| lose_updates(step, "/log-"),
    |_| nap_under_lock(),
    |_| {
        black_box(vec![1u8; 64]).leak();
        nap();
    },
];

pub fn install() {
    if let Ok(twist) = env::var(VARIABLE) {
        hooks::install(HOOKS[twist.parse::<usize>().unwrap()]);
    }
}

fn nap() {
    if rand::random_ratio(1, 16) {
        thread::sleep(Duration::from_micros(1));
    }
}

fn nap_under_lock() {
    let lock = File::open(".").unwrap();
    lock.lock().unwrap();
    nap();
}

/// Notes a word that is about to be updated, and at the next step puts it back.
fn lose_updates(step: Step, name: &str) {
    thread_local!(static UNDO: Cell<Option<(File, u64, [u8; 8])>> = const { Cell::new(None) });
    if let Some((file, offset, old)) = UNDO.take() {
        file.write_all_at(&old, offset).unwrap();
    }
    nap();
    if let Step::Update { address, width: 8 } = step
        && rand::random_ratio(1, 20)
        && let Some((file, offset)) = mapped_at(address as u64, name)
    {
        let mut old = [0; 8];
        file.read_exact_at(&mut old, offset).unwrap();
        UNDO.set(Some((file, offset, old)));
    }
}

/// The file and offset that are mapped at `address`, if the file's path contains `name`.
fn mapped_at(address: u64, name: &str) -> Option<(File, u64)> {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    maps.lines().filter(|line| line.contains(name)).find_map(|line| {
        let mut range = line.split(['-', ' ']).map(|hex| u64::from_str_radix(hex, 16).ok());
        let (start, end) = (range.next()??, range.next()??);
        let path = (start..end).contains(&address).then_some(&line[line.find('/')?..])?;
        Some((File::options().read(true).write(true).open(path).ok()?, address - start))
    })
}
