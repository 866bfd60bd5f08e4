//! A claim in etcd, which is opened only after the guardian has been forked.
//!
//! A connection has a thread, and a process with threads must not fork. So leanctl and its
//! guardian each make their own.

use std::mem::ManuallyDrop;
use std::sync::{Arc, OnceLock};
use std::{process::ExitCode, time::Duration};

use lean_consensus::{Options, Result};

use crate::job::{Claim, Job, Loss, Marks};
use crate::{files::Target, open::Handle};

impl Job {
    /// Joins or creates `file`, and runs the command on the claim that `wish` makes of it.
    pub fn run_on<T: Handle + 'static, C: Claim>(
        &self,
        file: &Target,
        options: Options<T>,
        wish: impl Fn(T) -> C + Send + Sync + 'static,
    ) -> anyhow::Result<ExitCode> {
        if !file.is_url() {
            // The exit that follows closes the file, and ends its thread, in less time.
            return self.run(&*ManuallyDrop::new(wish(file.create(options)?)));
        }
        let file = file.clone();
        let open = Arc::new(move || file.create(options.clone()).map(&wish));
        self.run(&Later { open, claim: OnceLock::new() })
    }
}

#[derive(Clone)]
struct Later<C> {
    open: Arc<dyn Fn() -> Result<C> + Send + Sync>,
    claim: OnceLock<C>,
}

impl<C> Later<C> {
    fn get(&self) -> Result<&C> {
        match self.claim.get() {
            Some(claim) => Ok(claim),
            None => (self.open)().map(|claim| self.claim.get_or_init(|| claim)),
        }
    }
}

impl<C: Claim> Claim for Later<C> {
    type Tenure = C::Tenure;

    const VARIABLE: &str = C::VARIABLE;

    /// Holders on several hosts have no file in common. The lease gives a dead one's job its time.
    fn marks(&self) -> Result<Option<Marks>> {
        Ok(None)
    }

    fn take(&self, timeout: Duration) -> Result<Option<C::Tenure>> {
        self.get()?.take(timeout)
    }

    fn outlast(&self, token: u64) -> bool {
        self.get().is_ok_and(|claim| claim.outlast(token))
    }

    fn describe(&self, token: u64) -> String {
        self.get().map_or_else(|_| format!("token {token}"), |claim| claim.describe(token))
    }

    fn loss(&self) -> Loss {
        self.get().map_or_else(Loss::Failed, Claim::loss)
    }
}
