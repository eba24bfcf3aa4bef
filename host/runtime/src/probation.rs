//! What a worker does about runs whose owners have died.
//!
//! A run that kills a worker takes its neighbours with it. So a run on its last chance goes on with no other suspect
//! beside it, and only the culprit is failed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use wfhost_engine::{Request, kind};
use wfhost_store::Claim;

use crate::drive::Stored;
use crate::take_up::Errand;
use crate::{StepError, locked, now};

/// A run is failed once this many claims in a row have ended in its owner's death.
const MOST_FRUITLESS: u64 = 3;
/// A suspect takes one, and on its last chance all.
const PLACES: u32 = 1 << 24;
/// After this, some other worker must have claimed the run.
const RESERVED_FOR: Duration = Duration::from_millis(500);

pub(crate) struct Probation {
    places: Arc<Semaphore>,
    reserved: Mutex<HashMap<String, OwnedSemaphorePermit>>,
}

impl Default for Probation {
    fn default() -> Self {
        Self { places: Semaphore::new(PLACES as usize).into(), reserved: Mutex::default() }
    }
}

fn places_for(claim: &Claim) -> u32 {
    if claim.fruitless + 1 == MOST_FRUITLESS { PLACES } else { 1 }
}

impl Probation {
    /// `None` if the run must wait for its turn.
    pub fn errand(&self, claim: &Claim) -> Option<Errand> {
        let reserved = locked(&self.reserved).remove(&claim.run.id);
        if claim.fruitless >= MOST_FRUITLESS {
            let why = format!(
                "the run was claimed {} times without progress, and each time its process died or lost its lease",
                claim.fruitless
            );
            let request = Stored { at: now(), request: Request::Abandon(StepError::new(kind::CRASH_LOOP, why)) };
            return Some(Errand { request: Some(request), is_detached: true, probation: None });
        }
        if claim.fruitless == 0 {
            return Some(Errand::default());
        }
        let reserved = reserved.filter(|held| held.num_permits() == places_for(claim) as usize);
        let places = reserved.or_else(|| self.places.clone().try_acquire_many_owned(places_for(claim)).ok())?;
        Some(Errand { probation: Some(places), ..Errand::default() })
    }

    /// Waits for the run's turn, and keeps its places for the next claim of it.
    pub async fn reserve(&self, claim: &Claim, claim_it: impl FnOnce()) {
        let Ok(places) = self.places.clone().acquire_many_owned(places_for(claim)).await else { return };
        locked(&self.reserved).insert(claim.run.id.clone(), places);
        claim_it();
        tokio::time::sleep(RESERVED_FOR).await;
        locked(&self.reserved).remove(&claim.run.id);
    }

    pub fn close(&self) {
        self.places.close();
    }
}
