//! A store: its keys lie in etcd as they are, and its owners and expiries are leases.

mod commit;
mod feed;
mod items;
mod owners;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use self::{feed::Feed, owners::Owners};
use super::read::{Read, into_value};
use super::{keys::Span, runtime, site::Site};
use crate::cue::{Cue, Step};
use crate::remote::{Ground, Home, Tenure};
use crate::store::backend::{Audit, Backend, Changes, Check, Condition, Key, Lifetime, Meta};
use crate::store::backend::{Bookmark, Op, Outcome, OwnerId, Page, Space, Subject, Summary};
use crate::store::{Item, counter};
use crate::{ErrorKind, Result, platform::Platform};

#[derive(Debug)]
pub(super) struct Store {
    site: Arc<Site>,
    owners: Owners,
    /// The latest of etcd's revisions that this handle has told its user of.
    told: Arc<AtomicI64>,
}

impl Store {
    pub fn new(site: Arc<Site>, platform: Platform) -> Store {
        Store { owners: Owners::new(site.clone(), platform), site, told: Arc::default() }
    }

    fn key(&self, key: Key) -> Vec<u8> {
        match key.space {
            Space::Keys => self.site.keys.item(key.bytes),
            Space::Locks => self.site.keys.lock(key.bytes),
        }
    }

    /// The store's revision for etcd's, to which its watches must now reach.
    fn tell(&self, revision: i64) -> u64 {
        self.told.fetch_max(revision, Relaxed);
        self.site.number(revision)
    }
}

impl Backend for Store {
    fn ground(&self) -> Ground<'_> {
        Home::Remote(self.site.clone())
    }

    fn get(&self, key: Key, value: &mut Vec<u8>) -> Result<Option<Meta>> {
        let Some(found) = self.site.look([Read::key(self.key(key))])?.key() else {
            return Ok(None);
        };
        let meta = items::meta(&self.site, found.mod_revision(), found.lease())?;
        *value = into_value(found);
        Ok(Some(meta))
    }

    fn get_revision(&self, key: Key, value: &mut Vec<u8>) -> Result<Option<u64>> {
        let Some(found) = self.site.read(&[Read::key(self.key(key))])?.key() else {
            return Ok(None);
        };
        let revision = self.site.number(found.mod_revision());
        *value = into_value(found);
        Ok(Some(revision))
    }

    fn commit(
        &self,
        conditions: &[Condition],
        ops: &[Op],
        items: &mut Vec<Option<Item>>,
    ) -> Result<Option<Outcome>> {
        commit::commit(self, conditions, ops, items)
    }

    fn increment(&self, key: Key, delta: i64, if_new: Lifetime) -> Result<i64> {
        self.site.check_writable()?;
        let (_turn, mut old) = (self.site.turn(key.bytes)?, Vec::new());
        loop {
            let revision = self.get_revision(key, &mut old)?;
            let sum = counter::add(revision.map(|_| &old[..]), delta);
            let sum = sum.map_err(|kind| self.error(kind))?;
            let (check, lifetime) = match revision {
                Some(revision) => (Check::Revision(revision), Lifetime::Same),
                None => (Check::Absent, if_new),
            };
            let put = Op::Put { key, value: &counter::text(sum), lifetime };
            if self.commit(&[Condition { key, check }], &[put], &mut Vec::new())?.is_some() {
                return Ok(sum);
            }
        }
    }

    fn page(&self, prefix: Key, bookmark: Option<Bookmark>) -> Result<Page> {
        items::page(self, prefix, bookmark)
    }

    fn watch(&self, prefix: &[u8], from: u64) -> Box<dyn Changes> {
        Box::new(Feed::new(self.site.clone(), self.told.clone(), prefix, from))
    }

    fn cue(&self, subject: Subject) -> Result<Cue> {
        let keys = &self.site.keys;
        let span = match subject {
            Subject::Key(key) => Span::only(keys.item(key)),
            Subject::Lock(prefix) => Span::under(keys.lock(prefix)),
            Subject::Owner(owner) => {
                return Ok(match self.owners.get(owner).map(|lease| lease.await_loss()) {
                    Some(Step::Wait(cue)) => cue,
                    _ => runtime::cue(async {}),
                });
            }
        };
        let (session, seen) = (self.site.session()?, self.site.look([])?.revision);
        let (change, end) = (session.change(span, seen), session.change(keys.header_only(), seen));
        Ok(runtime::cue(async move {
            tokio::select! {
                () = change => {}
                () = end => {}
            }
        }))
    }

    fn new_owner(&self) -> Result<OwnerId> {
        self.owners.add()
    }

    fn lock_owner(&self, make: bool) -> Result<Option<OwnerId>> {
        self.owners.of_locks(make)
    }

    fn renew(&self, owner: OwnerId) -> bool {
        self.owners.get(owner).is_some_and(|lease| lease.renew())
    }

    fn is_current(&self, owner: OwnerId) -> bool {
        self.owners.get(owner).is_some_and(|lease| lease.is_current())
    }

    fn release(&self, owner: OwnerId, key: Key, token: u64) {
        let still_ours = Condition { key, check: Check::Revision(token) };
        if self.is_current(owner)
            && self.commit(&[still_ours], &[Op::Delete { key }], &mut Vec::new()).is_err()
        {
            // Renewing on would keep the lock from everyone.
            self.owners.give_up(owner);
        }
    }

    fn retire(&self, owner: OwnerId) -> Result<()> {
        self.owners.retire(owner);
        Ok(())
    }

    fn revision(&self) -> Result<u64> {
        Ok(self.tell(self.site.look([])?.revision))
    }

    fn summary(&self) -> Result<Summary> {
        let mut found = self.site.look([Read::count(self.site.keys.items())])?;
        Ok(Summary {
            revision: self.tell(found.revision),
            keys: found.count(),
            used: 0,
            capacity: 0,
        })
    }

    fn audit(&self) -> Result<Audit> {
        Err(self.error(ErrorKind::Refused { cause: "only a file has chunks to audit".into() }))
    }
}
