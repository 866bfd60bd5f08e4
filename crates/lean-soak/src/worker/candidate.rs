//! A worker that campaigns, leads for a moment, and resigns.

use std::{convert::Infallible, thread, time::Duration};

use anyhow::{Result, bail};
use lean_consensus::{Election, Leader};
use rand::RngExt;

use super::Worker;
use crate::plan::CANDIDATES;
use crate::{Call, Reply, Tenure};

/// The shortest that the library allows.
const LEASE: Duration = Duration::from_millis(10);
const CAMPAIGNS_PER_OPEN: usize = 100;

pub(super) fn work(mut worker: Worker, tenure: Tenure) -> Result<Infallible> {
    let mut options = Election::options().seats(CANDIDATES).name([worker.lane as u8]);
    if tenure == Tenure::Leased {
        options = options.lease(LEASE);
    }
    let path = tenure.path(&worker.dir);
    loop {
        let election = worker.open(|| options.open(&path))?;
        for _ in 0..CAMPAIGNS_PER_OPEN {
            let timeout = worker.up_to(3 * LEASE);
            match worker.call(Call::Campaign(tenure), || election.campaign_timeout(timeout))? {
                Some(leader) => worker.lead(&election, tenure, leader)?,
                None => worker.reply(Reply::Nothing),
            }
            worker.observe(&election, tenure)?;
        }
    }
}

impl Worker<'_> {
    fn lead(&mut self, election: &Election, tenure: Tenure, leader: Leader) -> Result<()> {
        self.reply(Reply::Term(leader.term().get(), self.lane));
        for _ in 0..self.rng.random_range(0..3) {
            thread::sleep(self.up_to(Duration::from_millis(1)));
            let current = self.call(Call::IsCurrent(tenure), || leader.is_current());
            self.reply(Reply::Flag(current));
            self.observe(election, tenure)?;
        }
        self.call(Call::Resign(tenure), || leader.resign());
        self.reply(Reply::Nothing);
        Ok(())
    }

    fn observe(&mut self, election: &Election, tenure: Tenure) -> Result<()> {
        let reply = match self.call(Call::Observe(tenure), || election.leader())? {
            None => Reply::Nothing,
            Some(leader) => match leader.name[..] {
                [lane] => Reply::Term(leader.term.get(), lane.into()),
                _ => bail!("no candidate has the name in {leader:?}"),
            },
        };
        self.reply(reply);
        Ok(())
    }

    fn up_to(&mut self, most: Duration) -> Duration {
        most.mul_f64(self.rng.random())
    }
}
