//! The store for many machines. PostgreSQL does all the coordinating.

mod address;
mod connect;
mod fault;
mod heartbeat;
mod news;
mod session;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use address::Address;
use deadpool_postgres::Pool;
use fault::Fault;
use heartbeat::Heartbeat;
use session::Session;

use crate::sql::{Database, Row, SqlStore, Statement, Transaction, sql};
use crate::{Listener, Result, StoreError};

/// How long a statement is tried again, as while the server restarts.
const PATIENCE: Duration = Duration::from_secs(5);
/// For when a notification is lost, or a proxy drops them all.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// A store in one schema of a PostgreSQL database, which many machines can share.
pub type PostgresStore = SqlStore<Postgres>;

pub struct Postgres {
    address: Address,
    pool: Pool,
    heartbeat: Arc<Heartbeat>,
    listeners: news::Listeners,
    /// A thread for the sockets and the heartbeat, which nothing that a run does can hold up.
    threads: Option<tokio::runtime::Runtime>,
}

impl PostgresStore {
    /// Connects, and creates or migrates the schema. docs/postgres.md lists the settings that the URL takes.
    ///
    /// If this process is not heard from for `lease`, others take its runs over.
    pub fn connect(url: &str, lease: Duration) -> Result<Self> {
        let lease = lease.clamp(Duration::from_millis(100), Duration::from_secs(24 * 3600));
        let address = Address::parse(url, lease)
            .map_err(|why| StoreError::Fault(format!("the store's URL cannot be used: {why}")))?;
        let unusable = |why: String| StoreError::Fault(format!("the store {} cannot be used: {why}", address.shown));
        let pool = |size| connect::pool(&address, lease, size).map_err(|fault| unusable(fault.why));
        let listeners = news::Listeners::default();
        let mut threads = tokio::runtime::Builder::new_multi_thread();
        threads.worker_threads(1).thread_name("wfhost-postgres").enable_all();
        let db = Postgres {
            pool: pool(address.pool)?,
            heartbeat: Heartbeat::new(pool(1)?, lease, listeners.clone()).into(),
            threads: Some(threads.build().map_err(|error| unusable(error.to_string()))?),
            address,
            listeners,
        };
        db.wait(connect::migrate(&db.pool, &db.address.schema)).map_err(|fault| db.unusable(&fault))?;
        Ok(Self::over(db))
    }
}

impl Postgres {
    /// Unlike tokio's own `block_on`, this may be called from inside another runtime.
    fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        let _for_its_sockets = self.threads.as_ref().map(tokio::runtime::Runtime::enter);
        futures::executor::block_on(tokio::task::unconstrained(work))
    }

    fn unusable(&self, fault: &Fault) -> StoreError {
        self.fault(&format!("cannot be used: {}", fault.why))
    }

    fn patiently<T>(&self, mut attempt: impl FnMut() -> Result<T, Fault>) -> Result<T> {
        let (began, mut pause) = (Instant::now(), Duration::from_millis(5));
        loop {
            match attempt() {
                Err(fault) if fault.may_pass && began.elapsed() < PATIENCE => std::thread::sleep(pause),
                result => return result.map_err(|fault| self.unusable(&fault)),
            }
            pause = (pause * 2).min(Duration::from_millis(250));
        }
    }
}

impl Database for Postgres {
    const SKIP_LOCKED: &str = "FOR UPDATE SKIP LOCKED";
    const WORDS: &str = "(SELECT unnest(string_to_array(?1, ' ')))";
    const HAS_STATUS: &str = "status BETWEEN ? AND ?";

    fn read(&self, statement: Statement<'_>) -> Result<Vec<Row>> {
        let read = async || {
            let mut session = Session::new(self, self.pool.get().await?, false);
            let rows = session.round(std::slice::from_ref(&statement)).await?.pop();
            session.finish();
            Ok(rows.unwrap_or_default())
        };
        self.patiently(|| self.wait(read()))
    }

    fn write<T>(&self, mut work: impl FnMut(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        self.patiently(|| {
            let mut session = Session::new(self, self.wait(self.pool.get())?, true);
            match work(&mut session) {
                // A commit that got no answer may have been made, so it is not tried again.
                Ok(result) => Ok(self.wait(session.commit()).map(|()| result).map_err(|fault| self.unusable(&fault))),
                Err(error) => session.fault.take().map_or(Ok(Err(error)), Err),
            }
        })?
    }

    fn own_name(&self) -> Result<Arc<str>> {
        self.patiently(|| self.wait(self.heartbeat.name()))
    }

    fn is_self(&self, owner: &str) -> bool {
        self.heartbeat.current().is_some_and(|(name, _)| *name == *owner)
    }

    fn living(&self, mut owners: BTreeSet<String>) -> Result<BTreeSet<String>> {
        if !owners.is_empty() {
            let mut rows = self.read(sql!("SELECT name FROM owners WHERE expires > clock_timestamp()"))?;
            owners = &owners & &rows.iter_mut().map(Row::text).collect();
        }
        Ok(owners)
    }

    fn listen(&self, hear: Listener) -> Duration {
        if let (true, Some(threads)) = (self.listeners.add(hear), &self.threads) {
            threads.spawn(news::listen(self.address.clone(), self.listeners.clone()));
        }
        POLL_INTERVAL
    }

    fn fault(&self, what: &str) -> StoreError {
        StoreError::Fault(format!("the store {} {what}", self.address.shown))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.wait(async { tokio::time::timeout(Duration::from_secs(1), self.heartbeat.resign()).await });
        self.threads.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}
