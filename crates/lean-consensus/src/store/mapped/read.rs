//! A whole read: look at the latest commit, and start again if it is recycled meanwhile.
//!
//! The chunks of a commit stay as they are until it has left the history, which is thousands of
//! commits later. So a read starts again only if it was held up, and then others have made progress.

use super::commit::Roots;
use super::lapses::Lapses;
use super::parts::Parts;
use super::snag::{Attempt, Snag};
use super::view::View;
use crate::Result;

/// Returns what `look` makes of the latest commit. It is called again after a snag.
#[inline]
pub(super) fn read<T>(parts: &Parts, look: impl FnMut(&mut View) -> Attempt<T>) -> Result<T> {
    read_burying(parts, |_| Ok(false), look)
}

/// As [`read`]. `bury` deletes the lapsed keys that `look` has met, or says that it cannot.
#[inline]
pub(super) fn read_burying<T>(
    parts: &Parts,
    bury: impl Fn(&Lapses) -> Result<bool>,
    mut look: impl FnMut(&mut View) -> Attempt<T>,
) -> Result<T> {
    let mut lapses = Lapses::default();
    loop {
        let (committed, id) = parts.head()?;
        let reader = parts.reader(committed);
        let attempt = Roots::read(reader, id).and_then(|roots| {
            look(&mut View { parts, reader, committed, roots, lapses: &mut lapses })
        });
        match attempt {
            Ok(value) => return parts.base.region.check_intact().map(|()| value),
            Err(Snag::Failed(error)) => return Err(error),
            Err(Snag::Overtaken) => parts.excuse(reader.index)?,
            Err(Snag::Lapsed | Snag::Short(_)) => {}
        }
        if !lapses.fresh.is_empty() && !bury(&lapses)? {
            lapses.remember(reader.index, &parts.expired);
        }
        lapses.fresh.clear();
    }
}
