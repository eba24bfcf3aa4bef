//! `concurrency`, `queue`, `rate` and `breaker`: the guards on a plugin, shared by all runs of the process.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use wfhost_engine::Outcome;
use wfhost_plan::{Name, Plugin, show_duration};

use crate::{StepError, locked};

/// Plugins share a guard if they have the same name, digest and settings.
type Identity = (Name, Option<String>, wfhost_plan::Guards);

#[derive(Default)]
pub(crate) struct Guards(Mutex<HashMap<Identity, Arc<Guard>>>);

impl Guards {
    pub fn of(&self, plugin: &Plugin, digest: Option<&str>) -> Option<Arc<Guard>> {
        let settings = Some(plugin.guards.clone()).filter(|guards| *guards != wfhost_plan::Guards::default())?;
        let key = (plugin.name.clone(), digest.map(str::to_owned), settings.clone());
        let guard = || Guard {
            plugin: plugin.name.clone(),
            slots: Arc::new(Semaphore::new(settings.concurrency.map_or(Semaphore::MAX_PERMITS, |most| most as usize))),
            settings,
            waiting: AtomicU32::new(0),
            starts: Default::default(),
            circuit: Mutex::default(),
        };
        Some(locked(&self.0).entry(key).or_insert_with(|| guard().into()).clone())
    }
}

pub(crate) struct Guard {
    plugin: Name,
    settings: wfhost_plan::Guards,
    slots: Arc<Semaphore>,
    waiting: AtomicU32,
    /// When the latest attempts started, as far back as the rate looks.
    starts: tokio::sync::Mutex<VecDeque<Instant>>,
    circuit: Mutex<Circuit>,
}

#[derive(Default)]
struct Circuit {
    failures: u32,
    open_until: Option<Instant>,
    is_probing: bool,
}

/// Leave to make one attempt.
pub(crate) struct Pass {
    guard: Arc<Guard>,
    slot: Mutex<Option<OwnedSemaphorePermit>>,
    is_probe: bool,
}

struct Waiting<'a>(&'a AtomicU32);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl Guard {
    pub async fn enter(self: &Arc<Self>) -> Result<Pass, StepError> {
        self.check_circuit(false)?;
        let mut turn = std::pin::pin!(tokio::task::unconstrained(self.turn()));
        let slot = match (&mut turn).now_or_never() {
            Some(slot) => slot,
            None => {
                let (ahead, _waiting) = (self.waiting.fetch_add(1, SeqCst), Waiting(&self.waiting));
                if let Some(most) = self.settings.queue.filter(|&most| ahead >= most) {
                    return Err(StepError::new(
                        "bulkhead-full",
                        format!("the plugin `{}` is busy, and its queue of {most} is full", self.plugin),
                    ));
                }
                turn.await
            }
        };
        // It may have opened while this one waited.
        Ok(Pass { is_probe: self.check_circuit(true)?, guard: self.clone(), slot: Mutex::new(slot) })
    }

    async fn turn(&self) -> Option<OwnedSemaphorePermit> {
        let slot = self.slots.clone().acquire_owned().await.ok();
        if let Some(rate) = self.settings.rate {
            let mut starts = self.starts.lock().await;
            while let Some(&oldest) =
                starts.front().filter(|oldest| starts.len() >= rate.count as usize || oldest.elapsed() >= rate.period)
            {
                if oldest.elapsed() < rate.period {
                    tokio::time::sleep_until(oldest + rate.period).await;
                }
                starts.pop_front();
            }
            starts.push_back(Instant::now());
        }
        slot
    }

    /// Whether this is the one call that is let through after the cooldown.
    fn check_circuit(&self, is_starting: bool) -> Result<bool, StepError> {
        let mut circuit = locked(&self.circuit);
        let Some(until) = circuit.open_until else { return Ok(false) };
        if Instant::now() < until || circuit.is_probing {
            let left = show_duration(until.saturating_duration_since(Instant::now()));
            return Err(StepError::new(
                "circuit-open",
                format!(
                    "the plugin `{}` failed {} times in a row; its cooldown has {left} left",
                    self.plugin, circuit.failures
                ),
            ));
        }
        circuit.is_probing = is_starting;
        Ok(true)
    }
}

impl Pass {
    /// Gives the slot up until `wait` is over.
    pub async fn step_aside_for<T>(&self, wait: impl Future<Output = T>) -> T {
        drop(locked(&self.slot).take());
        let result = wait.await;
        let slot = self.guard.slots.clone().acquire_owned().await.ok();
        *locked(&self.slot) = slot;
        result
    }

    pub fn leave(&self, outcome: &Outcome) {
        let mut circuit = locked(&self.guard.circuit);
        match (self.guard.settings.breaker, outcome) {
            (None, _) | (_, Outcome::Aborted) => {}
            (Some(breaker), Outcome::Failed(_)) => {
                circuit.failures = circuit.failures.saturating_add(1);
                circuit.open_until = (circuit.failures >= breaker.failures).then(|| Instant::now() + breaker.cooldown);
            }
            _ => (circuit.failures, circuit.open_until) = (0, None),
        }
        drop((circuit, locked(&self.slot).take()));
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        if self.is_probe {
            locked(&self.guard.circuit).is_probing = false;
        }
    }
}
