//! Having the kernel announce a thread's death, through robust futexes.
//!
//! The kernel does so before it tears down the process's memory, and so before it frees the
//! process's file locks.

use std::thread::{Builder, JoinHandle};
use std::{io, ptr};

use nix::sys::signal::{SigSet, SigmaskHow};
use nix::unistd::gettid;

use crate::Word32;

const WAITERS: u32 = 1 << 31;
const OWNER_DIED: u32 = 1 << 30;

/// What a word of a will says about the thread that wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Testator {
    /// There is none, or it withdrew the will.
    Absent,
    /// It has not been seen to die. Words left from before a reboot read like this too.
    Living,
    /// It died.
    Dead,
}

impl Testator {
    /// Reads a word's value. Only the very value that the kernel writes counts as a death, so
    /// damage does not pass for one.
    pub fn of(word: u32) -> Testator {
        match word {
            0 => Testator::Absent,
            _ if word == WAITERS | OWNER_DIED => Testator::Dead,
            _ => Testator::Living,
        }
    }
}

/// The kernel's `robust_list_head`.
#[repr(C)]
struct Head {
    first: *const Node,
    futex_offset: isize,
    pending: *const Node,
}

/// The kernel's `robust_list`. Each node's word lies `futex_offset` bytes from the node, so
/// the list can stay in private memory and the file holds no pointers.
#[repr(C)]
struct Node {
    next: *const Node,
}

/// Runs `body`. If this thread dies meanwhile, the kernel marks each of `words` as
/// [`Testator::Dead`] and wakes one sleeper on each.
///
/// The words must be 8 bytes apart, and nobody else may write them meanwhile. The will takes
/// the place of libc's list for this thread, so `body` must not lock a robust mutex. Where the
/// kernel refuses the list, `body` runs all the same and a death is not announced.
pub fn with_will<const N: usize, T>(words: [&Word32; N], body: impl FnOnce() -> T) -> T {
    let address = |word: &Word32| ptr::from_ref(word).expose_provenance();
    assert!((0..N).all(|i| address(words[i]) == address(words[0]) + i * size_of::<Node>()));

    let mut nodes = [const { Node { next: ptr::null() } }; N];
    let first = nodes.as_mut_ptr();
    let futex_offset = address(words[0]).wrapping_sub(first.addr()) as isize;
    let head = Head { first, futex_offset, pending: ptr::null() };
    for i in 0..N {
        let last = i + 1 == N;
        let next =
            if last { ptr::from_ref(&head).cast() } else { first.wrapping_add(i + 1).cast_const() };
        // SAFETY: `i` is inside `nodes`.
        unsafe { first.add(i).write(Node { next }) };
    }

    let mut will = Will { words, libc_head: ptr::null() };
    let mut size = 0usize;
    // SAFETY: the first call writes to two live variables. After the second, the kernel reads
    // `head` and `nodes` if the thread dies; `will` ends that before they go, even on a panic.
    unsafe {
        libc::syscall(libc::SYS_get_robust_list, 0, &raw mut will.libc_head, &raw mut size);
        libc::syscall(libc::SYS_set_robust_list, &raw const head, size_of::<Head>());
    }
    // WAITERS is always set, so that a sleeper needs no right to write.
    words.iter().for_each(|word| word.store(gettid().as_raw() as u32 | WAITERS));
    body()
}

struct Will<'a, const N: usize> {
    words: [&'a Word32; N],
    libc_head: *const Head,
}

impl<const N: usize> Drop for Will<'_, N> {
    fn drop(&mut self) {
        self.words.iter().for_each(|word| word.store(0));
        // SAFETY: this is the list that libc registered for this thread, and still keeps.
        unsafe { libc::syscall(libc::SYS_set_robust_list, self.libc_head, size_of::<Head>()) };
    }
}

/// Starts a thread that takes none of the signals meant for the program.
pub fn spawn_without_signals(
    name: &str,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
    let thread = Builder::new().name(name.into()).spawn(body);
    mask.thread_set_mask()?;
    thread
}
