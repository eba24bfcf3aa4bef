//! The store's logic over a SQL database. SQLite and PostgreSQL differ only in their [`Database`].

mod commit;
mod database;
mod leases;
mod prune;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

pub(crate) use database::{Cell, Database, Param, Row, Statement, Transaction, sql};

use crate::{Asked, Change, Claim, Due, Lease, Listener, News, Pruned, Query, Result, RunInfo, Standing, Store};

pub struct SqlStore<D> {
    db: D,
    /// The runs that this process has now. A row can outlive its entry here, if it could not be written when it was let go.
    held: Mutex<BTreeMap<String, Held>>,
}

struct Held {
    lease: Lease,
    recorded: Standing,
}

const INFO: &str = "id, workflow, bundle, status, ended, has_work, wakes, version, created, updated";

/// Takes the cells of [`INFO`].
fn info(row: &mut Row) -> RunInfo {
    RunInfo {
        id: row.text(),
        workflow: row.text(),
        bundle: row.text(),
        standing: Standing {
            status: row.text(),
            has_ended: row.int() == 1,
            has_work: row.int() == 1,
            wakes: row.optional_int(),
        },
        version: row.int(),
        created: row.int(),
        updated: row.int(),
        is_owned: true,
    }
}

impl<D: Database> SqlStore<D> {
    pub(crate) fn over(db: D) -> Self {
        Self { db, held: Mutex::default() }
    }

    fn all<T>(&self, statement: Statement<'_>, take: impl FnMut(&mut Row) -> T) -> Result<Vec<T>> {
        Ok(self.db.read(statement)?.iter_mut().map(take).collect())
    }

    fn first<T>(&self, statement: Statement<'_>, take: impl FnMut(&mut Row) -> T) -> Result<Option<T>> {
        Ok(self.all(statement, take)?.pop())
    }
}

const RUN: &str = "(SELECT number FROM runs WHERE id = ?1)";

impl<D: Database> Store for SqlStore<D> {
    fn commit(&self, changes: &[Change]) -> Result<Vec<Result<()>>> {
        self.write_changes(changes)
    }

    fn claim(&self, run: &str) -> Result<Option<Claim>> {
        self.claim_one(run)
    }

    fn claim_due(&self, due: &Due) -> Result<Vec<Claim>> {
        self.claim_many(due)
    }

    fn next_due(&self, due: &Due) -> Result<Option<u64>> {
        let text = format!("SELECT due FROM runs WHERE {} ORDER BY due LIMIT 1", Self::claimable());
        self.first(sql!(text, &due.except.join(" ")), Row::int)
    }

    fn free_abandoned(&self) -> Result<()> {
        self.sweep()
    }

    fn listen(&self, hear: Listener) -> Duration {
        self.db.listen(hear)
    }

    fn release(&self, run: &str, lease: Lease) {
        self.let_go(run, lease);
    }

    fn runs(&self, query: &Query) -> Result<Vec<RunInfo>> {
        let after_prefix = query.id_prefix.as_ref().map(|prefix| format!("{prefix}{}", char::MAX));
        let filters = [
            ("id = ?", &query.id),
            ("id >= ?", &query.id_prefix),
            ("id < ?", &after_prefix),
            ("workflow = ?", &query.workflow),
            (D::HAS_STATUS, &query.status),
            ("number < (SELECT number FROM runs WHERE id = ?)", &query.before),
        ];
        let mut params = vec![query.limit.map_or(u64::MAX, |limit| limit as u64).into()];
        let mut tests = String::from(if query.only_unended { "ended = 0" } else { "true" });
        for (test, value) in filters.iter().filter_map(|(test, value)| Some((test, value.as_ref()?))) {
            params.push(value.into());
            tests.extend([" AND ", &test.replace('?', &format!("?{}", params.len()))]);
        }
        // Each way keeps a planner from walking all runs in order.
        let order = match query {
            Query { id: Some(_), .. } | Query { id_prefix: Some(_), .. } => "number + 0",
            Query { status: Some(_), .. } => "status DESC, number",
            _ => "number",
        };
        let text = format!("SELECT {INFO}, owner FROM runs WHERE {tests} ORDER BY {order} DESC LIMIT ?1");
        let found = self.all(Statement { text: text.into(), params }, |row| (info(row), row.optional_text()))?;
        let is_owned = self.liveness(&mut found.iter().map(|(_, owner)| owner))?;
        Ok(found.into_iter().map(|(run, owner)| RunInfo { is_owned: is_owned(&run.id, &owner), ..run }).collect())
    }

    fn count(&self, workflow: Option<&str>) -> Result<BTreeMap<String, u64>> {
        let statement = match workflow {
            Some(name) => sql!("SELECT status, count(*) FROM runs WHERE workflow = ?1 GROUP BY status", name),
            None => sql!("SELECT status, count(*) FROM runs GROUP BY status"),
        };
        Ok(self.all(statement, |row| (row.text(), row.int()))?.into_iter().collect())
    }

    fn delete(&self, run: &str) -> Result<bool> {
        let Some((number, lease)) = self.unowned(run)? else { return Ok(false) };
        let text = "DELETE FROM runs WHERE number = ?1 AND lease = ?2 AND ended = 1 RETURNING number";
        self.db.write(|db| Ok(!db.one(sql!(text, number, lease))?.is_empty()))
    }

    fn journal(&self, run: &str, from: u64) -> Result<Vec<Vec<u8>>> {
        let text = format!("SELECT checksum, records FROM journal WHERE run = {RUN} AND after >= ?2 ORDER BY after");
        let checked = |row: &mut Row| {
            let (checksum, records) = (row.int(), row.bytes());
            (u64::from(crc32fast::hash(&records)) == checksum).then_some(records)
        };
        let damaged =
            || self.db.fault(&format!("is damaged: the journal of the run {run} does not match its checksum"));
        self.all(sql!(text, run, from), checked)?.into_iter().collect::<Option<_>>().ok_or_else(damaged)
    }

    fn snapshot(&self, run: &str) -> Result<Option<Vec<u8>>> {
        self.first(sql!(format!("SELECT body FROM snapshots WHERE run = {RUN}"), run), Row::bytes)
    }

    fn logs(&self, run: &str, after: u64, limit: usize) -> Result<Vec<(u64, Vec<u8>)>> {
        let text = format!("SELECT number, lines FROM logs WHERE run = {RUN} AND number > ?2 ORDER BY number LIMIT ?3");
        self.all(sql!(text, run, after, limit as u64), |row| (row.int(), row.bytes()))
    }

    fn ask(&self, run: &str, request: &[u8]) -> Result<u64> {
        let text = "INSERT INTO requests (run, request) SELECT number, ?2 FROM runs WHERE id = ?1 RETURNING number";
        let asked = self.db.write(|db| {
            db.announce(News::Asked);
            db.one(sql!(text, run, request))
        });
        asked?.first_mut().map(Row::int).ok_or_else(|| self.db.fault(&format!("no longer has the run {run}")))
    }

    fn requests(&self) -> Result<Vec<Asked>> {
        let text = "SELECT number, (SELECT id FROM runs WHERE runs.number = run), request FROM requests WHERE answer IS NULL ORDER BY number";
        self.all(sql!(text), |row| Asked { number: row.int(), run: row.text(), request: row.bytes() })
    }

    fn answer(&self, request: u64) -> Result<Option<Vec<u8>>> {
        Ok(self.first(sql!("SELECT answer FROM requests WHERE number = ?1", request), Row::optional_bytes)?.flatten())
    }

    fn has_blob(&self, digest: &str) -> Result<bool> {
        Ok(!self.db.read(sql!("SELECT digest FROM blobs WHERE digest = ?1", digest))?.is_empty())
    }

    fn blob(&self, digest: &str) -> Result<Option<Vec<u8>>> {
        self.first(sql!("SELECT bytes FROM blobs WHERE digest = ?1", digest), Row::bytes)
    }

    fn cached(&self, key: &str) -> Result<Option<(Vec<u8>, u64)>> {
        self.first(sql!("SELECT value, created FROM cache WHERE key = ?1", key), |row| (row.bytes(), row.int()))
    }

    fn mark(&self, key: &str) -> Result<Option<u64>> {
        self.first(sql!("SELECT at FROM marks WHERE key = ?1", key), Row::int)
    }

    fn prune(&self, cutoff: u64) -> Result<Pruned> {
        self.remove_old(cutoff)
    }
}
