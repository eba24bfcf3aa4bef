//! Takes up whatever is due in the store: runs that are queued or interrupted, and those whose timers have come.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::task::JoinHandle;
use wfhost_store::{Claim, Due};

use crate::probation::Probation;
use crate::take_up::{Errand, Going};
use crate::{Error, Event, Result, Runtime, Time, locked, now};

const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
const AFTER_FAULT: Duration = Duration::from_secs(2);
const AFTER_REFUSAL: Duration = Duration::from_secs(30);

/// Claims runs until it is stopped or dropped.
#[must_use]
pub struct Worker {
    stop: watch::Sender<()>,
    task: JoinHandle<()>,
}

impl Worker {
    /// Claims no more runs. Those that it has go on, until they end or [`Runtime::shut_down`] hands them back.
    pub async fn stop(self) {
        drop(self.stop);
        let _ = self.task.await;
    }
}

struct Claimer {
    runtime: Runtime,
    concurrency: usize,
    /// The runs and bundles to leave to others, and until when.
    put_off: Mutex<HashMap<String, Instant>>,
    probation: Probation,
}

impl Runtime {
    /// Carries on the runs of the store that are due, up to `concurrency` at a time. It must be called inside tokio.
    ///
    /// From now on, a run may use `std/exec` only if this runtime allows it, whoever started the run, and a
    /// detached child is queued. Set
    /// [`Builder::suspend_after`](crate::Builder::suspend_after), or a run that waits keeps its place.
    pub fn work(&self, concurrency: usize) -> Worker {
        self.0.is_worker.store(true, Ordering::Relaxed);
        let (stop, stopped) = watch::channel(());
        let probation = Probation::default();
        let claimer = Arc::new(Claimer { runtime: self.clone(), concurrency, put_off: Mutex::default(), probation });
        Worker { stop, task: tokio::spawn(claimer.run(stopped)) }
    }
}

impl Claimer {
    async fn run(self: Arc<Self>, mut stopped: watch::Receiver<()>) {
        let (news, mut going, mut swept) = (self.runtime.news(), self.runtime.0.going.subscribe(), None::<Instant>);
        while stopped.has_changed().is_ok() {
            let must_sweep = swept.is_none_or(|at| at.elapsed() >= SWEEP_INTERVAL);
            swept = if must_sweep { Some(Instant::now()) } else { swept };
            let pause = self.look(must_sweep).await.map(|pause| pause.min(news.interval)).unwrap_or_else(|error| {
                self.runtime.0.settings.tell(Event::Hindered { run: None, error: &error });
                AFTER_FAULT
            });
            let is_full = self.runtime.runs_going() >= self.concurrency;
            let has_room = async {
                // A claim costs a commit, so it is worth a moment's wait for room for several.
                let _ = going.wait_for(|&going| going < self.concurrency).await;
                let plenty = going.wait_for(|&going| going <= self.concurrency / 2);
                let _ = tokio::time::timeout(Duration::from_millis(5), plenty).await;
            };
            if is_full || !pause.is_zero() {
                tokio::select! {
                    _ = stopped.changed() => {}
                    () = has_room, if is_full => {}
                    () = news.due.notified(), if !is_full => {}
                    () = tokio::time::sleep(if is_full { SWEEP_INTERVAL } else { pause }) => {}
                }
            }
        }
        self.probation.close();
    }

    /// Claims what is due, and says how long it is until more will be.
    async fn look(self: &Arc<Self>, must_sweep: bool) -> Result<Duration> {
        let room = self.concurrency.saturating_sub(self.runtime.runs_going()).min(256);
        let mut due = Due::new(now().0, room);
        due.except = {
            let mut put_off = locked(&self.put_off);
            put_off.retain(|_, until| *until > Instant::now());
            put_off.keys().cloned().collect()
        };
        let look = move |store: &dyn wfhost_store::Store| {
            if must_sweep {
                store.free_abandoned()?;
            }
            let next = if room > 0 { store.next_due(&due)? } else { Some(0) };
            let is_due = room > 0 && next.is_some_and(|next| next <= due.by);
            Ok((next, if is_due { store.claim_due(&due)? } else { Vec::new() }))
        };
        let (next, claims) = self.runtime.0.with_store(look).await?;
        // If what was due is gone, another worker is just claiming it.
        let least = Duration::from_millis(if claims.is_empty() && room > 0 { 2 } else { 0 });
        let mut admitted = Vec::new();
        // Those that must wait are released before any other begins, or they would share the blame for a death.
        for claim in claims {
            match self.probation.errand(&claim) {
                Some(errand) => admitted.push((claim, errand)),
                None => self.defer(claim).await,
            }
        }
        for (claim, errand) in admitted {
            tokio::spawn(self.clone().carry(claim, errand, Going::new(&self.runtime)));
        }
        Ok(next.map_or(Duration::MAX, |next| Time(next).since(now()).max(least)))
    }

    async fn carry(self: Arc<Self>, claim: Claim, errand: Errand, going: Going) {
        let (runtime, id, bundle) = (&self.runtime, claim.run.id.clone(), claim.run.bundle.clone());
        let taken = runtime.carry(claim, errand).await;
        let failure = match taken {
            Ok((live, _)) => (drop(going), live.let_go().await.err()).1,
            Err(error) => {
                runtime.0.settings.tell(Event::Hindered { run: Some(&id), error: &error });
                Some(error)
            }
        };
        match failure {
            None => {}
            // A secret, the policy or a native activity: the same for every run of these files.
            Some(Error::Invalid(_) | Error::Manifest(_)) => self.put_off(&bundle, AFTER_REFUSAL),
            Some(Error::Store(_)) => self.put_off(&id, AFTER_FAULT),
            Some(_) => self.put_off(&id, AFTER_REFUSAL),
        }
    }

    /// Leaves a suspect unclaimed until its turn.
    async fn defer(self: &Arc<Self>, claim: Claim) {
        let (claimer, id) = (self.clone(), claim.run.id.clone());
        self.put_off(&id, Duration::from_secs(365 * 24 * 3600));
        let _ = self.runtime.0.release(&id, claim.lease).await;
        self.runtime.0.settings.tell(Event::Deferred { run: &id });
        tokio::spawn(async move {
            let claim_it = || {
                claimer.put_off(&id, Duration::ZERO);
                claimer.runtime.news().due.notify_one();
            };
            claimer.probation.reserve(&claim, claim_it).await;
        });
    }

    fn put_off(&self, name: &str, pause: Duration) {
        locked(&self.put_off).insert(name.to_owned(), Instant::now() + pause);
    }
}
