//! Catching an access outside the file. AddressSanitizer knows nothing of where a mapping ends.

use std::{cell::RefCell, fs, ops::Range, path::Path, path::PathBuf};

use lean_region::hooks::Step;

struct Fence {
    path: PathBuf,
    /// Where the file has been seen mapped.
    mappings: Vec<Range<usize>>,
}

thread_local!(static FENCE: RefCell<Option<Fence>> = const { RefCell::new(None) });

/// Runs `body`, in which this thread's shared accesses must all lie in the file at `path`.
pub fn around(path: &Path, body: impl FnOnce()) {
    FENCE.set(Some(Fence { path: path.canonicalize().unwrap(), mappings: Vec::new() }));
    body();
    FENCE.set(None);
}

pub fn check(step: Step) {
    let (Step::Load { address, width }
    | Step::Store { address, width }
    | Step::Update { address, width }) = step
    else {
        return;
    };
    let holds = |range: &Range<usize>| range.start <= address && address + width <= range.end;
    FENCE.with_borrow_mut(|fence| {
        if let Some(Fence { path, mappings }) = fence
            && !mappings.iter().any(holds)
        {
            mappings.extend(mappings_of(path));
            assert!(mappings.iter().any(holds), "{step:x?} strays from {mappings:x?}");
        }
    });
}

fn mappings_of(path: &Path) -> Vec<Range<usize>> {
    let size = fs::metadata(path).unwrap().len() as usize;
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let ours = maps.lines().filter(|line| line.ends_with(path.to_str().unwrap()));
    let starts = ours.map(|line| usize::from_str_radix(line.split('-').next().unwrap(), 16));
    starts.map(Result::unwrap).map(|start| start..start + size).collect()
}
