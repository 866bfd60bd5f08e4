//! Renewing the lease for as long as both leanctl and the command can run.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError::Timeout, Sender};
use std::{io, sync::Arc, thread::JoinHandle, time::Duration};

use lean_consensus::Leader;
use lean_region::spawn_without_signals;

const RENEWALS_PER_LEASE: u32 = 4;

/// A thread of its own, so that a slow exec or a full stderr does not cost the lease.
pub struct Renewal {
    paused: Arc<AtomicBool>,
    /// Dropping the sender ends the thread.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Renewal {
    /// Without a lease there is nothing to do, and no thread.
    pub fn start(leader: &Arc<Leader>, lease: Option<Duration>) -> io::Result<Renewal> {
        let mut renewal = Renewal { paused: Arc::default(), thread: None };
        if let Some(lease) = lease {
            let (leader, paused) = (leader.clone(), renewal.paused.clone());
            let (stop, stopped) = mpsc::channel();
            let thread = spawn_without_signals("lean-renewal", move || {
                while stopped.recv_timeout(lease / RENEWALS_PER_LEASE) == Err(Timeout) {
                    if !paused.load(Relaxed) {
                        leader.renew();
                    }
                }
            })?;
            renewal.thread = Some((stop, thread));
        }
        Ok(renewal)
    }

    pub fn pause(&self, paused: bool) {
        self.paused.store(paused, Relaxed);
    }
}

impl Drop for Renewal {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
