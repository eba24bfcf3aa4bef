//! One lease for all of a process's runs: a row in `owners`, which expires by the database's clock.
//!
//! The process gives the lease up a little sooner by its own clock, so its guests have stopped before anyone takes over.
//! A lease that was lost is never renewed. The process goes on under a new name.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use deadpool_postgres::{Object, Pool};
use tokio::time::{Instant, sleep, timeout_at};

use super::fault::Fault;
use super::news::Listeners;
use crate::{News, locked};

const EXPIRES: &str = "clock_timestamp() + make_interval(secs => $2)";

/// A process that is still running when a newer one migrates the schema gets no more leases.
fn is_current() -> String {
    format!("(SELECT version FROM format) = {}", super::connect::MIGRATIONS.len())
}

pub(super) struct Heartbeat {
    /// Of one connection, so that a busy store does not hold it up.
    pool: Pool,
    lease: Duration,
    listeners: Listeners,
    current: Mutex<Option<(Arc<str>, Instant)>>,
    registering: tokio::sync::Mutex<()>,
}

impl Heartbeat {
    pub fn new(pool: Pool, lease: Duration, listeners: Listeners) -> Self {
        Self { pool, lease, listeners, current: Mutex::default(), registering: Default::default() }
    }

    fn deadline(&self, renewed: Instant) -> Instant {
        renewed + self.lease.mul_f32(0.9)
    }

    /// The name that this process has a lease under, and until when.
    pub fn current(&self) -> Option<(Arc<str>, Instant)> {
        let mut current = locked(&self.current);
        // With the lock held, so that no run can be claimed under a new name and then be told that it is lost.
        if current.take_if(|(_, deadline)| *deadline <= Instant::now()).is_some() {
            self.listeners.tell(News::LeasesLost);
        }
        current.clone()
    }

    pub async fn name(self: &Arc<Self>) -> Result<Arc<str>, Fault> {
        let _alone = self.registering.lock().await;
        if let Some((name, _)) = self.current() {
            return Ok(name);
        }
        let nonce = getrandom::u64().map_err(|error| Fault { why: error.to_string(), may_pass: false })?;
        let (name, client) = (Arc::<str>::from(format!("{}-{nonce:016x}", std::process::id())), self.pool.get().await?);
        let register = format!(
            "WITH gone AS (DELETE FROM owners WHERE expires < clock_timestamp()) INSERT INTO owners SELECT $1, {EXPIRES} WHERE {}",
            is_current()
        );
        let asked = Instant::now();
        if client.execute(&register, &[&&*name, &self.lease.as_secs_f64()]).await? == 0 {
            return Err(Fault {
                why: "a newer release of wfhost has migrated it; upgrade wfhost".into(),
                may_pass: false,
            });
        }
        *locked(&self.current) = Some((name.clone(), self.deadline(asked)));
        tokio::spawn(self.clone().keep(name.clone()));
        Ok(name)
    }

    async fn keep(self: Arc<Self>, name: Arc<str>) {
        let deadline = || self.current().filter(|(current, _)| *current == name).map(|(_, deadline)| deadline);
        let mut pause = self.lease / 5;
        while let Some(last_moment) = deadline() {
            let _ = timeout_at(last_moment, sleep(pause)).await;
            let asked = Instant::now();
            let renewed = self.renew(&name, last_moment.min(asked + self.lease / 3)).await;
            pause = self.lease / if renewed.is_some() { 5 } else { 30 };
            let is_ours =
                |(current, deadline): &&mut (Arc<str>, Instant)| *current == name && *deadline > Instant::now();
            if let (Some(is_renewed), Some((_, deadline))) = (renewed, locked(&self.current).as_mut().filter(is_ours)) {
                *deadline = if is_renewed { self.deadline(asked) } else { asked };
            }
        }
    }

    /// `None` if the database did not answer.
    async fn renew(&self, name: &str, by: Instant) -> Option<bool> {
        let renew = format!(
            "UPDATE owners SET expires = {EXPIRES} WHERE name = $1 AND expires > clock_timestamp() AND {}",
            is_current()
        );
        let client = timeout_at(by, self.pool.get()).await.ok()?.ok()?;
        let Ok(Ok(rows)) = timeout_at(by, client.execute(&renew, &[&name, &self.lease.as_secs_f64()])).await else {
            drop(Object::take(client));
            return None;
        };
        Some(rows == 1)
    }

    /// Frees at once any run that was not let go of.
    pub async fn resign(&self) -> Option<u64> {
        let (name, _) = locked(&self.current).take()?;
        self.pool.get().await.ok()?.execute("DELETE FROM owners WHERE name = $1", &[&&*name]).await.ok()
    }
}
