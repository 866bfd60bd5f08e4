//! Parts of a mapping, checked against its bounds once instead of at each access.

use std::{ops::Deref, ptr::NonNull, slice, sync::Arc};

use crate::{Cell, Mapping};

/// A cell or a slice of cells, which keeps its mapping alive.
#[derive(Debug)]
pub struct View<T: ?Sized> {
    cells: NonNull<T>,
    _mapping: Arc<Mapping>,
}

// SAFETY: a view is a shared reference to `T` together with what it borrows from.
unsafe impl<T: ?Sized + Sync> Send for View<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: ?Sized + Sync> Sync for View<T> {}

impl<T: Cell> View<T> {
    /// The cell `offset` bytes in. Panics as [`Mapping::cells`] does.
    pub fn cell(mapping: &Arc<Mapping>, offset: usize) -> View<T> {
        View { cells: mapping.cell::<T>(offset).into(), _mapping: mapping.clone() }
    }
}

impl<T: Cell> View<[T]> {
    /// The `count` cells that start `offset` bytes in. Panics as [`Mapping::cells`] does.
    pub fn cells(mapping: &Arc<Mapping>, offset: usize, count: usize) -> View<[T]> {
        View { cells: mapping.cells::<T>(offset, count).into(), _mapping: mapping.clone() }
    }
}

impl<T: ?Sized> Deref for View<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: this was a reference into the mapping, which we keep alive and never moves.
        unsafe { self.cells.as_ref() }
    }
}

/// Rows of equal width, one after another. Each has at least `MIN` cells, and the compiler
/// knows it.
#[derive(Debug)]
pub struct Rows<T, const MIN: usize> {
    all: View<[T]>,
    rows: usize,
    width: usize,
}

impl<T: Cell, const MIN: usize> Rows<T, MIN> {
    /// The `rows` rows of `stride` bytes that start `offset` bytes in.
    ///
    /// # Panics
    ///
    /// As [`Mapping::cells`] does, and if a row is narrower than `MIN`.
    pub fn new(mapping: &Arc<Mapping>, offset: usize, rows: usize, stride: usize) -> Self {
        let width = stride / size_of::<T>();
        assert!(width >= MIN, "rows too narrow");
        Rows { all: View::cells(mapping, offset, rows.saturating_mul(width)), rows, width }
    }

    /// Row number `row`, if there are that many.
    #[inline(always)]
    pub fn get(&self, row: usize) -> Option<&[T]> {
        // SAFETY: `all` holds `rows * width` cells, and `new` saw that `width >= MIN`.
        (row < self.rows).then(|| unsafe {
            std::hint::assert_unchecked(self.width >= MIN);
            slice::from_raw_parts(self.all.as_ptr().add(row * self.width), self.width)
        })
    }
}

/// Starts to fetch the cache line of `cell`, where the processor allows. It is not an access.
#[inline(always)]
pub fn prefetch<T: Cell>(cell: &T) {
    prefetch_at(std::ptr::from_ref(cell).cast());
}

/// As [`prefetch`], for all the lines of `cells[index]`. An index past the end does no harm.
#[doc(hidden)]
#[inline(always)]
pub fn prefetch_nth<T: Cell>(cells: &[T], index: usize) {
    let start = cells.as_ptr().wrapping_add(index).cast::<i8>();
    (0..size_of::<T>().div_ceil(64)).for_each(|line| prefetch_at(start.wrapping_add(64 * line)));
}

#[inline(always)]
fn prefetch_at(_address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes anything.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address);
    }
}
