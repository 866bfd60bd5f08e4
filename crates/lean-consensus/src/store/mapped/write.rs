//! A whole write: the commit that was asked for, and those that must come before and after it.

use std::thread;

use super::chunk::CHUNK;
use super::commit::Root;
use super::draft::{Draft, Tails};
use super::lapses::Lapses;
use super::life::Life;
use super::parts::Parts;
use super::read::{read, read_burying};
use super::snag::Attempt;
use super::writer::{Hitch, Writer, Written};
use super::{space, view::View};
use crate::deadline::patience::{may_sleep, space_pause};
use crate::{Error, ErrorKind, Result, seats::Seat};

/// The most keys that one commit buries.
const BURIALS: usize = 32;
/// A writer buries some expired keys after one commit in this many.
const EXPIRY_PERIOD: u64 = 16;
/// It looks for dead owners after one in this many.
const OWNER_PERIOD: u64 = 1024;

/// The keys whose life is from the first to the second.
pub(super) type Lives = (Life, Life);

/// Commits what `edit` drafts.
#[inline]
pub(super) fn write<T>(
    parts: &Parts,
    mut edit: impl FnMut(&mut Draft, &mut Tails) -> Attempt<T>,
) -> Result<Written<T>> {
    let seated = parts.sit()?;
    let mut writer = Writer::new(parts, seated.seat)?;
    let (mut lapses, mut waits, mut has_mortals) = (Lapses::default(), 0, false);
    let written = loop {
        let attempt = writer.try_commit(&mut lapses, |draft, tails| {
            has_mortals = draft.view.roots.mortals != Root::EMPTY;
            edit(draft, tails)
        });
        let cleared = match attempt {
            Ok(Ok(written)) => break Ok(written),
            Ok(Err(hitch)) => clear(&mut writer, hitch, &lapses, &mut waits),
            Err(error) => make_room(&mut writer, error),
        };
        if let Err(error) = cleared {
            break Err(error);
        }
    };
    // The call has its outcome. What goes wrong from here on, the next call will meet too.
    if let Ok(Written { index, .. }) = written
        && has_mortals
        && index % EXPIRY_PERIOD == 0
    {
        let _ = sweep(&mut writer, 2, index % OWNER_PERIOD == 0);
    }
    let _ = space::trim(&mut writer);
    written
}

/// Deletes the keys of `lives`, in at most `commits` commits.
pub(super) fn bury(parts: &Parts, seat: Seat, lives: &[Lives], commits: usize) -> Result<()> {
    let mut writer = Writer::new(parts, seat)?;
    let buried = bury_with(&mut writer, lives, commits);
    space::trim(&mut writer).and(buried.map(drop))
}

/// As [`bury`], for a reader. Says whether this handle could write just now.
pub(super) fn try_bury(parts: &Parts, lives: &[Lives], commits: usize) -> Result<bool> {
    match parts.base.seats.visit(|seat| bury(parts, seat, lives, commits))? {
        Some(Err(error)) if matches!(error.kind(), ErrorKind::StoreFull { .. }) => Ok(false),
        buried => Ok(buried.transpose()?.is_some()),
    }
}

/// A read that deletes the lapsed keys that it meets, if it can.
#[inline]
pub(super) fn read_live<T>(parts: &Parts, look: impl FnMut(&mut View) -> Attempt<T>) -> Result<T> {
    let bury = |lapses: &Lapses| try_bury(parts, &lapses.fresh_lives(), usize::MAX);
    read_burying(parts, bury, look)
}

/// What has lapsed by now: the expired keys, and with `owners` those of the dead.
pub(super) fn lapsed(parts: &Parts, owners: bool) -> Result<Vec<Lives>> {
    read(parts, |view| {
        let mut lives = Vec::new();
        if let Some(first) = view.first_life(Life::FIRST_EXPIRY)?.filter(|it| it.owner().is_none())
        {
            lives.extend(Some((first, Life::now())).filter(|&(first, now)| first <= now));
        }
        if owners {
            lives.extend(view.dead_owners()?.into_iter().map(|life| (life, life)));
        }
        Ok(lives)
    })
}

#[cold]
fn clear(writer: &mut Writer, hitch: Hitch, lapses: &Lapses, waits: &mut u32) -> Result<()> {
    match hitch {
        Hitch::Lapsed => bury_with(writer, &lapses.fresh_lives(), usize::MAX).map(drop),
        Hitch::Short { chunks, puts } => find_space(writer, chunks, puts, waits),
    }
}

/// Lapsed keys count against the limit until they are buried, which another may just have done.
#[cold]
fn make_room(writer: &mut Writer, error: Error) -> Result<()> {
    let ErrorKind::StoreFull { needed, used: before, .. } = *error.kind() else {
        return Err(error);
    };
    let has_buried = sweep(writer, BURIALS, true)?;
    let (used, capacity) = writer.parts.fill(&writer.parts.latest()?.state());
    if has_buried || used < before && used + needed <= capacity { Ok(()) } else { Err(error) }
}

/// Makes another attempt worth while, or gives up.
fn find_space(writer: &mut Writer, chunks: u32, puts: bool, waits: &mut u32) -> Result<()> {
    let parts = writer.parts;
    if space::restock(writer, chunks, puts)?
        || space::recover(parts)?
        || sweep(writer, BURIALS, true)?
    {
        return Ok(());
    }
    let state = &parts.latest()?.state();
    // If there should be room, other writes have it, and usually not for long. Even a full store
    // should have a reserve for an overwrite.
    let room = (parts.budget.limit(state) + parts.budget.reserve(state)).saturating_sub(state.live);
    let should_fit = chunks <= room || !puts;
    if let Some(pause) = space_pause(*waits).filter(|_| should_fit && may_sleep()) {
        space::trim(writer)?;
        thread::sleep(pause);
        *waits += 1;
        return Ok(());
    }
    Err(parts.full(state, u64::from(chunks) * CHUNK as u64))
}

#[cold]
fn sweep(writer: &mut Writer, commits: usize, owners: bool) -> Result<bool> {
    bury_with(writer, &lapsed(writer.parts, owners)?, commits)
}

fn bury_with(writer: &mut Writer, mut lives: &[Lives], mut commits: usize) -> Result<bool> {
    let (parts, mut most, mut buried) = (writer.parts, BURIALS, false);
    while !lives.is_empty() && commits > 0 {
        let attempt = writer.try_commit(&mut Lapses::default(), |draft, _| {
            let (mut left, mut count) = (lives, 0);
            while let Some((&(first, last), later)) = left.split_first().filter(|_| count < most) {
                if draft.bury(first, last)? { count += 1 } else { left = later }
            }
            Ok((left, count))
        })?;
        match attempt {
            Ok(Written { value: (left, count), .. }) => {
                (lives, commits, buried) = (left, commits - 1, buried || count > 0);
            }
            Err(Hitch::Short { chunks, .. }) => {
                if !(space::restock(writer, chunks, false)? || space::recover(parts)?) {
                    // The reserve is for one at a time.
                    if most == 1 {
                        let state = parts.latest()?.state();
                        return Err(parts.full(&state, u64::from(chunks) * CHUNK as u64));
                    }
                    most = 1;
                }
            }
            Err(Hitch::Lapsed) => unreachable!("burying judges no key"),
        }
    }
    Ok(buried)
}
