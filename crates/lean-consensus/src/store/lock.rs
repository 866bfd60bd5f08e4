//! Taking a lock, and holding it.
//!
//! Waiters form no queue, since one that was stopped would block those behind it.

use std::{collections::HashSet, sync::Arc, time::Duration};

use super::backend::{Check, Condition, Lifetime, Op, OwnerId, Subject};
use super::holders::{Access, LockKey, permit_number};
use super::{shared::Shared, tenure::Tenure};
use crate::{Error, ErrorKind, Result, deadline::Deadline};
use crate::{cue::Step, seats::Seats};

/// A lock that is held. Dropping it releases it. It may move between threads.
///
/// By default it is lost only with its process: strict exclusion, and a frozen holder keeps it.
/// With a [lease](crate::Options::lease), a frozen holder loses it and may not know. So make
/// writes to the store [conditional on it](crate::Transaction::if_held), and send its
/// [`token`](Self::token) with every other.
///
/// Locks are not reentrant: a handle that asks for one that it holds waits like anyone else.
#[derive(Debug)]
#[must_use = "dropping a Lock releases it"]
pub struct Lock {
    pub(crate) tenure: Tenure,
    pub(super) key: LockKey,
    token: u64,
}

impl Lock {
    /// A fencing token: it is higher than that of every lock that was taken before in this store.
    pub fn token(&self) -> u64 {
        self.token
    }

    /// Whether it is still held. It is not once its lease was found to have run out, the file has
    /// been deleted, replaced or damaged, or in the child of a fork.
    ///
    /// It makes one system call, to check the path.
    pub fn is_current(&self) -> bool {
        self.tenure.is_current()
    }

    /// Starts its handle's lease afresh, and returns [`is_current`](Self::is_current). With
    /// [`manual_renewal`](crate::Options::manual_renewal), call it a few times in each lease.
    pub fn renew(&self) -> bool {
        self.tenure.renew()
    }

    /// Sleeps until it is no longer held, and says whether that came before `timeout`.
    /// `Duration::MAX` waits for ever.
    pub fn wait_lost(&self, timeout: Duration) -> bool {
        self.tenure.wait_lost(timeout)
    }

    /// Releases it, as dropping does.
    pub fn release(self) {}
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.tenure.shared.backend.release(self.tenure.owner, self.key.key(), self.token);
    }
}

/// A wish for a lock. It holds nothing between its steps.
#[derive(Debug)]
pub(crate) struct Locking {
    pub shared: Arc<Shared>,
    prefix: LockKey,
    access: Access,
}

impl Locking {
    pub fn new(shared: &Arc<Shared>, name: &[u8], access: Access) -> Result<Locking> {
        if access == Access::Permits(0) {
            let (allowed, given) = ("1 or more".into(), "0".into());
            return Err(shared.backend.error(ErrorKind::InvalidOption {
                option: "permits",
                allowed,
                given,
            }));
        }
        Ok(Locking { shared: shared.clone(), prefix: LockKey::prefix(shared, name)?, access })
    }

    /// Takes the lock if it is to be had. A handle that has never had one starts no thread if not.
    pub fn attempt(&self) -> Result<Option<Lock>> {
        let (prefix, shared) = (&self.prefix, &self.shared);
        match self.access {
            Access::Exclusive => self.take(prefix.exclusive(), &[prefix]),
            Access::Shared => self
                .take(prefix.share(shared.next_share()), &[&prefix.exclusive(), &prefix.permits()]),
            Access::Permits(permits) => loop {
                let mut taken = HashSet::new();
                for item in prefix.list(shared) {
                    let Some(number) = permit_number(&item?.key) else { return Ok(None) };
                    taken.insert(number);
                }
                let free = (0..permits).find(|number| !taken.contains(number));
                let Some(free) = free.filter(|_| taken.len() < permits as usize) else {
                    return Ok(None);
                };
                let rivals = [&prefix.exclusive(), &prefix.shares(), &prefix.permit_prefix(free)];
                // If another has just taken that permit, there may be more.
                if let Some(lock) = self.take(prefix.permit(free, permits), &rivals)? {
                    return Ok(Some(lock));
                }
            },
        }
    }

    /// One step of the wait. With every seat taken, it waits for one too.
    pub fn step(&self) -> Result<Step<Lock>> {
        let step = self.shared.step(Subject::Lock(self.prefix.key().bytes), || {
            // Now, to keep it out of the hand-over.
            self.shared.backend.lock_owner(true)?;
            self.attempt()
        });
        step.or_else(|error| if lacks_seat(&error) { Ok(Seats::retry()) } else { Err(error) })
    }

    pub fn wait(&self, timeout: Duration) -> Result<Option<Lock>> {
        // One who finds it free need not read the clock.
        match self.attempt() {
            Ok(None) if !timeout.is_zero() => {}
            Err(error) if lacks_seat(&error) && !timeout.is_zero() => {}
            outcome => return outcome,
        }
        let taken = self.shared.block(Deadline::after(timeout), || self.step())?;
        // The last attempt tells a lock that is held from a seat that is lacking.
        taken.map_or_else(|| self.attempt(), |lock| Ok(Some(lock)))
    }

    /// Puts `key`, if no key starts with any of `rivals`.
    fn take<const N: usize>(&self, key: LockKey, rivals: &[&LockKey; N]) -> Result<Option<Lock>> {
        let Shared { backend, holder, .. } = &*self.shared;
        let conditions =
            rivals.map(|rival| Condition { key: rival.key(), check: Check::NoneUnder });
        loop {
            let Some(owner) = self.owner(&conditions)? else { return Ok(None) };
            let put = Op::Put { key: key.key(), value: holder, lifetime: Lifetime::Owner(owner) };
            match backend.commit(&conditions, &[put], &mut Vec::new()) {
                // The next owner is a new one.
                Err(error) if matches!(error.kind(), ErrorKind::LeaseLost) => {}
                Ok(Some(outcome)) => {
                    let tenure = Tenure::new(&self.shared, owner);
                    return Ok(Some(Lock { tenure, key, token: outcome.revision }));
                }
                refused => return refused.map(|_| None),
            }
        }
    }

    /// The handle's owner of locks. It is made only if `conditions` hold.
    fn owner(&self, conditions: &[Condition]) -> Result<Option<OwnerId>> {
        let backend = &self.shared.backend;
        match backend.lock_owner(false)? {
            None if backend.commit(conditions, &[], &mut Vec::new())?.is_some() => {
                backend.lock_owner(true)
            }
            owner => Ok(owner),
        }
    }
}

fn lacks_seat(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NoSeat { .. })
}
