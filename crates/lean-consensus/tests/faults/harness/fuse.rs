//! A FUSE filesystem in which every name is the same read-only file. The offsets are those of
//! the structures in `linux/fuse.h`.

use std::io::{Read, Write};
use std::{fs::File, os::fd::AsRawFd, path::Path, thread};

use super::{on_private_mount, skip};

const LOOKUP: u32 = 1;
const FORGET: u32 = 2;
const GETATTR: u32 = 3;
const OPEN: u32 = 14;
const READ: u32 = 15;
const STATFS: u32 = 17;
const INIT: u32 = 26;
const ROOT: u32 = 1;

/// Runs `test` on the path of a file on FUSE that holds `contents`, or says why it cannot.
pub fn with_file(contents: Vec<u8>, test: impl FnOnce(&Path) + Send) {
    let device = match File::options().read(true).write(true).open("/dev/fuse") {
        Ok(device) => device,
        Err(error) => return skip(&format!("it needs /dev/fuse: {error}")),
    };
    let options = format!("fd={},rootmode=40000,user_id=0,group_id=0", device.as_raw_fd());
    thread::scope(|scope| {
        // The server starts outside the namespace, so the mount ends with the test, and it too.
        let (mounted, wait) = std::sync::mpsc::channel();
        let device = &device;
        scope.spawn(move || wait.recv().map(|()| serve(device, &contents)));
        on_private_mount(c"fuse", &options, move |directory| {
            mounted.send(()).unwrap();
            test(&directory.join("region"));
        });
    });
}

fn serve(mut device: &File, contents: &[u8]) {
    let bytes =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let attributes = |node: u32| {
        let mut words = [0; 22];
        let mode = if node == ROOT { libc::S_IFDIR | 0o755 } else { libc::S_IFREG | 0o600 };
        (words[0], words[2], words[15], words[16]) = (node, contents.len() as u32, mode, 1);
        bytes(&words)
    };
    let mut request = vec![0; 1 << 17];
    while device.read(&mut request).is_ok() {
        let word = |at: usize| u32::from_le_bytes(*request[at..].first_chunk().unwrap());
        let (error, body) = match word(4) {
            INIT => (0, bytes(&[7, 22, 0, 0, 0, 4096])),
            LOOKUP => (0, [bytes(&[2, 0, 0, 0, 0, 0, 0, 0, 0, 0]), attributes(2)].concat()),
            GETATTR => (0, [vec![0; 16], attributes(word(16))].concat()),
            OPEN => (0, vec![0; 16]),
            READ => {
                let rest = contents.iter().skip(word(48) as usize);
                (0, rest.take(word(56) as usize).copied().collect())
            }
            STATFS => (0, vec![0; 80]),
            FORGET => continue,
            _ => (-libc::ENOSYS, Vec::new()),
        };
        let header = bytes(&[16 + body.len() as u32, error as u32, word(8), word(12)]);
        let _ = device.write(&[header, body].concat());
    }
}
