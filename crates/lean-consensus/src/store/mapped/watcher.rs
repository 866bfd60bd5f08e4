//! Following the history. A watcher that has caught up also buries what has lapsed, so that
//! expiries and deaths are told even while nobody writes.

use std::time::{Duration, Instant, SystemTime};
use std::{collections::HashSet, fmt, sync::Arc};

use super::anchor::Anchor;
use super::chunk::{ChunkId, Copied};
use super::leaf::{KeyBuffer, Leaf};
use super::life::Life;
use super::notes::Note;
use super::parts::Parts;
use super::snag::{Attempt, Snag};
use super::write::{Lives, lapsed, try_bury};
use super::{chunk::Reader, read::read};
use crate::cue::{Step, digest};
use crate::store::backend::{Changes, Space};
use crate::store::item::Change;
use crate::{ErrorKind, Result};

/// How often it asks after every owner. Nothing rings for a death.
const PATROL: Duration = Duration::from_millis(20);
/// The most commits that it spends on burying in one step.
const COMMITS_A_STEP: usize = 8;

pub(super) struct Watcher {
    parts: Arc<Parts>,
    prefix: Vec<u8>,
    /// The revision to read next.
    next: u64,
    /// The last commit that it read.
    anchor: Anchor,
    patrolled: Option<Instant>,
    unburied: Unburied,
}

/// The lapses that a watcher has reported by itself, because it could not commit them.
#[derive(Default)]
struct Unburied {
    /// The index and chunk of each leaf. Its deletion is not reported again.
    told: HashSet<(u64, u32)>,
    /// As of that commit, it has been through the expiries up to this life, and those owners.
    scanned: (u64, Life, Vec<Life>),
}

impl Watcher {
    pub fn new(parts: Arc<Parts>, prefix: &[u8], from: u64) -> Watcher {
        // No file has revision 1, and its first revision changed nothing.
        let next = if from <= 1 || from == parts.revision(0) { parts.revision(1) } else { from };
        Watcher {
            parts,
            prefix: prefix.to_vec(),
            next,
            anchor: Anchor::default(),
            patrolled: None,
            unburied: Unburied::default(),
        }
    }

    /// The changes of the first commit from `next` on that has any for us.
    fn advance(&mut self) -> Result<Option<Vec<Change>>> {
        let (latest, _) = self.parts.history.latest()?;
        self.anchor.check(&self.parts)?;
        while self.next <= self.parts.revision(latest) {
            let index = self.next.checked_sub(self.parts.revision(0));
            let changes = match index.map_or(Err(Snag::Overtaken), |index| self.changes(index)) {
                Ok(changes) => changes,
                Err(Snag::Failed(error)) => return Err(error),
                Err(_) => return Err(self.lagged()?),
            };
            self.next += 1;
            if !changes.is_empty() {
                return self.parts.base.region.check_intact().map(|()| Some(changes));
            }
        }
        Ok(None)
    }

    fn changes(&mut self, index: u64) -> Attempt<Vec<Change>> {
        let (reader, revision) = (self.parts.reader(index), self.parts.revision(index));
        let (mut changes, mut chunk) = (Vec::new(), Copied::BLANK);
        let commit = self.parts.commit(index)?;
        commit.for_each_note(reader, |note| {
            let (Note::Put(id) | Note::Deleted(id)) = note else { return Ok(()) };
            let (leaf, is_put) =
                (Leaf::noted(reader, id, &mut chunk)?, matches!(note, Note::Put(_)));
            // A leaf was put by this very commit, and deleted by a later one than its own.
            if is_put != (leaf.index() == index) {
                return Err(Snag::Overtaken);
            }
            let told = &mut self.unburied.told;
            if is_put || told.is_empty() || !told.remove(&name_of(leaf)) {
                changes.extend(change(reader, leaf, &self.prefix, revision, is_put)?);
            }
            Ok(())
        })?;
        self.anchor.set(index, commit.roots());
        Ok(changes)
    }

    #[cold]
    fn lagged(&self) -> Result<crate::Error> {
        let oldest = self.parts.revision(self.parts.latest()?.oldest());
        Ok(match oldest.checked_sub(self.next) {
            None | Some(0) => self.parts.unreadable(),
            Some(missed) => self.parts.base.region.error(ErrorKind::Lagged { oldest, missed }),
        })
    }

    /// Buries what has lapsed, and returns what it could not.
    fn tend(&mut self) -> Result<Vec<Lives>> {
        let owners = self.is_patrol_due();
        if owners {
            self.patrolled = Some(Instant::now());
        }
        let lives = lapsed(&self.parts, owners)?;
        let is_done = lives.is_empty() || try_bury(&self.parts, &lives, COMMITS_A_STEP)?;
        Ok(if is_done { Vec::new() } else { lives })
    }

    fn is_patrol_due(&self) -> bool {
        self.patrolled.is_none_or(|last| last.elapsed() >= PATROL)
    }

    /// Reports the keys of `lives` as gone, if no commit is left to report first.
    fn tell_unburied(&mut self, lives: &[Lives]) -> Result<Vec<Change>> {
        let Unburied { told, scanned } = &mut self.unburied;
        let (found, now_scanned) = read(&self.parts, |view| {
            let (reader, mut found) = (view.reader, Vec::new());
            let (revision, same) = (view.parts.revision(reader.index), scanned.0 == reader.index);
            if revision + 1 != self.next {
                return Ok((found, scanned.clone()));
            }
            let (_, mut until, mut owners) =
                if same { scanned.clone() } else { Default::default() };
            for &(first, last) in
                lives.iter().filter(|(first, _)| !same || !scanned.2.contains(first))
            {
                owners.extend(first.owner().map(|_| first));
                view.scan_mortals(first.max(until.next()), |leaf| {
                    if leaf.life() <= last {
                        until = until.max(leaf.life().expiry().map_or(until, |_| leaf.life()));
                        let gone = change(reader, leaf, &self.prefix, revision, false)?;
                        found.extend(gone.map(|gone| (name_of(leaf), gone)));
                    }
                    Ok(leaf.life() <= last)
                })?;
            }
            Ok((found, (reader.index, until, owners)))
        })?;
        *scanned = now_scanned;
        Ok(found.into_iter().filter_map(|(name, gone)| told.insert(name).then_some(gone)).collect())
    }

    /// How long until the next expiry that it has yet to deal with.
    fn until_expiry(&self) -> Result<Duration> {
        let from = self.unburied.scanned.1.next();
        let expiry = read(&self.parts, |view| view.first_life(from))?.and_then(Life::expiry);
        let left =
            |expiry: SystemTime| expiry.duration_since(SystemTime::now()).unwrap_or_default();
        Ok(expiry.map_or(Duration::MAX, left))
    }
}

impl Changes for Watcher {
    fn step(&mut self) -> Result<Step<Vec<Change>>> {
        self.parts.base.region.check_unchanged()?;
        // A watcher that never catches up still does its round.
        if !self.is_patrol_due()
            && let Some(changes) = self.advance()?
        {
            return Ok(Step::Done(changes));
        }
        let unburied = self.tend()?;
        if let Some(changes) = self.advance()? {
            return Ok(Step::Done(changes));
        }
        let cue = self.parts.base.bell.listen();
        let changes = match self.advance()? {
            None if !unburied.is_empty() => self.tell_unburied(&unburied)?,
            changes => changes.unwrap_or_default(),
        };
        if !changes.is_empty() {
            return Ok(Step::Done(changes));
        }
        let (_, until, owners) = &self.unburied.scanned;
        let cue = cue.seen(self.next).seen(digest(until.0, owners.len() as u64));
        // One that watches from the future has nothing to say of an expiry.
        let is_at_head = self.next <= self.parts.revision(self.parts.history.latest()?.0) + 1;
        Ok(Step::Wait(if is_at_head { cue.within(self.until_expiry()?) } else { cue }))
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watcher").field("next", &self.next).finish_non_exhaustive()
    }
}

fn name_of(leaf: Leaf) -> (u64, u32) {
    let ChunkId(id) = leaf.at().id;
    (leaf.index(), id)
}

/// `None` unless the leaf's key is under `prefix`.
fn change(
    reader: Reader,
    leaf: Leaf,
    prefix: &[u8],
    revision: u64,
    is_put: bool,
) -> Attempt<Option<Change>> {
    let (mut buffer, mut value) = (KeyBuffer::new(), Vec::new());
    let key = leaf.key(reader, &mut buffer)?;
    if leaf.space() != Space::Keys || !key.starts_with(prefix) {
        return Ok(None);
    }
    if is_put {
        leaf.value_into(reader, &mut value)?;
    }
    let life = if is_put { leaf.life() } else { Life::FOREVER };
    let (value, expires, owned) = (is_put.then_some(value), life.expiry(), life.owner().is_some());
    Ok(Some(Change { revision, key: key.to_vec(), value, expires, owned }))
}
