//! A store in a mapped file.
//!
//! The keys are a copy-on-write trie. A writer drafts a new path to the root in chunks that only
//! it may write, and proposes the result in the next slot. Winning the race is the commit. So a
//! writer that is killed or stopped has written nothing that anyone can see, and holds nothing
//! that anyone needs. This is Herlihy's construction for large objects.
//!
//! Each layer stands on those above it in this table.
//!
//! | modules | job |
//! |---|---|
//! | [`check`], [`chunk`], [`list`] | space, and reading it without a pin |
//! | [`notes`], [`scribe`], [`tail`] | writing a draft's chunks |
//! | [`life`], [`leaf`], [`node`], [`trie`] | the keys |
//! | [`commit`], [`history`], [`stock`] | the sequence of states, and each seat's free chunks |
//! | [`presence`], [`lapses`] | owners and expiry |
//! | [`layout`], [`parts`], [`anchor`] | the file |
//! | [`view`], [`draft`] | one attempt to read, or to write |
//! | [`read`], [`writer`], [`turn`], [`space`], [`write`](mod@write) | whole calls |
//! | [`page`], [`watcher`], [`audit`] | lists, watches, and the check of it all |

mod anchor;
mod audit;
mod check;
mod chunk;
mod commit;
mod draft;
mod history;
mod lapses;
mod layout;
mod leaf;
mod life;
mod list;
mod node;
mod notes;
mod page;
mod parts;
mod presence;
mod read;
mod scribe;
mod slack;
mod snag;
mod space;
mod stock;
mod tail;
mod trie;
mod turn;
mod view;
mod watcher;
mod write;
mod writer;

use std::{fmt, sync::Arc, time::Duration};

pub(crate) use layout::BLUEPRINT;

use self::write::{read_live, write};
use self::writer::Written;
use self::{anchor::Anchor, snag::Attempt, view::View};
use self::{chunk::Copied, draft::Draft, leaf::Leaf, life::Life, parts::Parts, watcher::Watcher};
use super::backend::{Audit, Backend, Changes, Condition, Key, Lifetime, Meta, Op, Outcome};
use super::backend::{Bookmark, OwnerId, Page, Space, Subject, Summary};
use super::{counter, item::Item};
use crate::remote::{Ground, Home};
use crate::{ErrorKind, Result, recovery};
use crate::{base::Base, cue::Cue, file::Region, platform::Platform};

/// How often an owner that waits to be lost looks. It was frozen, so there is no hurry.
const OWNER_PATROL: Duration = Duration::from_millis(40);
/// A waiter sleeps on the wills of this many of a lock's holders, and patrols for the rest.
const WILLS_HEEDED: usize = 8;

pub(crate) struct Mapped {
    parts: Arc<Parts>,
    /// The commit that last gave this handle a lock or an owned key.
    anchor: Anchor,
}

impl Mapped {
    /// Refuses a store that may have lost pages, and has.
    pub fn new(region: Region, platform: Platform) -> Result<Mapped> {
        let parts = Arc::new(Parts::new(region, platform));
        recovery::vet(&parts.base.region, || audit::audit(&parts).map(drop))?;
        Ok(Mapped { parts, anchor: Anchor::default() })
    }

    pub fn base(&self) -> &Base {
        &self.parts.base
    }

    /// `None` to keep the life that the key has.
    #[inline(always)]
    fn life(&self, lifetime: Lifetime) -> Result<Option<Life>> {
        Ok(Some(match lifetime {
            Lifetime::Forever => Life::FOREVER,
            Lifetime::For(ttl) => Life::after(ttl),
            Lifetime::Until(time) => Life::until(time),
            Lifetime::Owner(owner) if self.parts.presences.is_current(owner) => Life::of(owner),
            Lifetime::Owner(_) => return Err(self.error(ErrorKind::LeaseLost)),
            Lifetime::Same => return Ok(None),
        }))
    }

    fn lock_cue(&self, prefix: &[u8]) -> Result<Cue> {
        let Parts { lock_bells, presences, .. } = &*self.parts;
        let mut cue = lock_bells[self.parts.lock_bell(prefix)].listen();
        let holders = read_live(&self.parts, |view| {
            let mut holders = Vec::new();
            view.scan(Key { space: Space::Locks, bytes: prefix }, None, |view, _, leaf| {
                holders.extend(view.if_live(Some(leaf))?.map(|it| (it.index(), it.life())));
                Ok(true)
            })?;
            Ok(holders)
        })?;
        for (place, (index, life)) in holders.into_iter().enumerate() {
            cue = cue.seen(index);
            if let Some(owner) = life.owner().filter(|_| place < WILLS_HEEDED) {
                cue = presences.heed(owner, cue)?;
            }
        }
        Ok(cue)
    }
}

impl Backend for Mapped {
    fn ground(&self) -> Ground<'_> {
        Home::File(self.base())
    }

    fn get(&self, key: Key, value: &mut Vec<u8>) -> Result<Option<Meta>> {
        read_live(&self.parts, |view| {
            let mut chunk = Copied::BLANK;
            let Some(leaf) = view.get(key, &mut chunk)? else { return Ok(None) };
            leaf.value_into(view.reader, value)?;
            Ok(Some(view.meta(leaf)))
        })
    }

    fn commit(
        &self,
        conditions: &[Condition],
        ops: &[Op],
        items: &mut Vec<Option<Item>>,
    ) -> Result<Option<Outcome>> {
        let parts = &*self.parts;
        if conditions.iter().any(|condition| condition.key.space == Space::Locks) {
            self.anchor.check(parts)?;
        }
        if ops.iter().all(|op| matches!(op, Op::Get { .. })) {
            return read_live(parts, |view| look(view, conditions, ops, items));
        }
        let Written { value: deleted, index } = write(parts, |draft, tails| {
            if !draft.view.all_hold(conditions)? {
                return Ok(None);
            }
            draft.write_tails(ops, tails)?;
            let (mut tails, mut deleted) = (tails.iter(), 0);
            items.clear();
            for &op in ops {
                match op {
                    Op::Get { key } => items.push(draft.view.get_item(key)?),
                    Op::Put { key, value, lifetime } => {
                        draft.put(key, value, self.life(lifetime)?, &mut tails)?;
                    }
                    Op::Delete { key } => deleted += usize::from(draft.delete(key, |_| true)?),
                }
            }
            Ok(Some(deleted))
        })?;
        if let [Op::Put { lifetime: Lifetime::Owner(_), .. }] = ops
            && let Ok(roots) = parts.roots(index)
        {
            self.anchor.set(index, roots);
        }
        Ok(deleted.map(|deleted| Outcome { revision: parts.revision(index), deleted }))
    }

    fn increment(&self, key: Key, delta: i64, if_new: Lifetime) -> Result<i64> {
        let add = |draft: &mut Draft| {
            let (mut chunk, mut text) = (Copied::BLANK, counter::Text::new());
            let old = draft.view.get(key, &mut chunk)?;
            match old {
                Some(old) if old.value_length() > counter::LONGEST => text.push(b'?'),
                Some(old) => old.read_value(draft.view.reader, |it| text.extend_from_slice(it))?,
                None => {}
            }
            let sum =
                counter::add(old.map(|_| &text[..]), delta).map_err(|kind| self.error(kind))?;
            let life = self.life(if old.is_some() { Lifetime::Same } else { if_new })?;
            draft.put(key, &counter::text(sum), life, &mut [].iter()).map(|()| sum)
        };
        Ok(write(&self.parts, |draft, _| add(draft))?.value)
    }

    fn page(&self, prefix: Key, bookmark: Option<Bookmark>) -> Result<Page> {
        page::page(&self.parts, prefix, bookmark.map(|it| it.after))
    }

    fn watch(&self, prefix: &[u8], from: u64) -> Box<dyn Changes> {
        Box::new(Watcher::new(self.parts.clone(), prefix, from))
    }

    fn cue(&self, subject: Subject) -> Result<Cue> {
        let Parts { base, history, presences, .. } = &*self.parts;
        match subject {
            Subject::Key(_) => Ok(base.bell.listen().seen(history.latest()?.0)),
            Subject::Lock(prefix) => self.lock_cue(prefix),
            Subject::Owner(owner) => {
                Ok(Cue::after(OWNER_PATROL).seen(owner.0).seen(presences.is_current(owner).into()))
            }
        }
    }

    fn new_owner(&self) -> Result<OwnerId> {
        self.parts.presences.new_owner(&self.parts.base.keeper)
    }

    fn lock_owner(&self, make: bool) -> Result<Option<OwnerId>> {
        let Parts { base, presences, .. } = &*self.parts;
        base.region.locks()?;
        match presences.lock_owner() {
            None if make => presences.enter(&base.keeper).map(Some),
            owner => Ok(owner),
        }
    }

    fn renew(&self, owner: OwnerId) -> bool {
        self.parts.presences.renew(owner)
    }

    fn is_current(&self, owner: OwnerId) -> bool {
        let parts = &*self.parts;
        parts.base.region.check_in_place().is_ok()
            && parts.latest().is_ok()
            && self.anchor.check(parts).is_ok()
            && parts.presences.is_current(owner)
    }

    /// With one lookup, where a condition would make two.
    fn release(&self, _owner: OwnerId, key: Key, token: u64) {
        let parts = &*self.parts;
        let is_ours = |leaf: Leaf| parts.revision(leaf.index()) == token;
        if self.anchor.check(parts).is_ok() {
            let _ = write(parts, |draft, _| draft.delete(key, is_ours));
        }
    }

    fn retire(&self, owner: OwnerId) -> Result<()> {
        let (parts, life) = (&*self.parts, Life::of(owner));
        parts.base.region.locks()?;
        if read::read(parts, |view| view.first_life(life))? == Some(life) {
            write::bury(parts, parts.sit()?.seat, &[(life, life)], usize::MAX)?;
        }
        Ok(())
    }

    fn revision(&self) -> Result<u64> {
        Ok(self.parts.revision(self.parts.latest()?.index()))
    }

    fn summary(&self) -> Result<Summary> {
        let parts = &*self.parts;
        let lives = write::lapsed(parts, true)?;
        read::read(parts, |view| {
            let latest = parts.commit(view.reader.index)?;
            let (state, mut gone) = (latest.state(), 0);
            for &(first, last) in &lives {
                view.scan_mortals(first, |leaf| {
                    gone += u32::from(leaf.life() <= last && leaf.space() == Space::Keys);
                    Ok(leaf.life() <= last)
                })?;
            }
            let ((used, capacity), keys) =
                (parts.fill(&state), state.keys.saturating_sub(gone).into());
            Ok(Summary { revision: parts.revision(latest.index()), keys, used, capacity })
        })
    }

    fn audit(&self) -> Result<Audit> {
        audit::audit(&self.parts)
    }
}

impl fmt::Debug for Mapped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts.base.fmt(f)
    }
}

/// A transaction that only reads.
fn look(
    view: &mut View,
    conditions: &[Condition],
    ops: &[Op],
    items: &mut Vec<Option<Item>>,
) -> Attempt<Option<Outcome>> {
    if !view.all_hold(conditions)? {
        return Ok(None);
    }
    *items = ops.iter().map(|op| view.get_item(op.key())).collect::<Attempt<_>>()?;
    Ok(Some(Outcome { revision: view.parts.revision(view.reader.index), deleted: 0 }))
}
