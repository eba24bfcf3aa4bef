//! The default store: one SQLite file, in WAL mode, with an fsync for every commit.

mod append;
mod owners;
mod schema;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, Row, TransactionBehavior, params};

use crate::{Asked, Change, Lease, Pruned, Query, Result, RunInfo, Standing, Store, StoreError};

pub struct SqliteStore {
    path: PathBuf,
    /// Opened when first needed, so that reads need not wait for an fsync.
    reader: Mutex<Option<Connection>>,
    writer: Mutex<Connection>,
    owners: owners::Owners,
    /// The runs that this process has now. A row can outlive its entry here, if the disk was full when it was let go.
    held: Mutex<BTreeMap<String, Lease>>,
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Other(String),
}

impl Fault {
    fn at(self, path: &Path) -> StoreError {
        let code = if let Self::Sqlite(error) = &self { error.sqlite_error_code() } else { None };
        let what = match (code, &self) {
            (Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked), _) => {
                format!("has been locked by another process for {:?}", schema::PATIENCE)
            }
            (Some(ErrorCode::DiskFull), _) => "cannot grow: the disk is full".into(),
            (Some(ErrorCode::SystemIoFailure), _) => {
                format!("cannot be read or written ({self}); the disk may be full")
            }
            (Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase), _) => format!("is damaged: {self}"),
            (_, Self::Other(what)) => what.clone(),
            _ => format!("cannot be used: {self}"),
        };
        StoreError::Fault(format!("the store {} {what}", path.display()))
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SqliteStore {
    /// Creates the file and its folder if need be, readable by this user alone.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let open = || {
            schema::create_private(path.as_ref())?;
            // All who share a store must look for its owners in the same place.
            let path = path.as_ref().canonicalize()?;
            let mut writer = schema::connect(&path)?;
            schema::migrate(&mut writer)?;
            Ok(Self {
                owners: owners::Owners::beside(&path),
                path,
                reader: Mutex::default(),
                writer: writer.into(),
                held: Mutex::default(),
            })
        };
        open().map_err(|fault: Fault| fault.at(path.as_ref()))
    }

    fn write<T>(&self, change: impl FnOnce(&Connection) -> std::result::Result<T, Fault>) -> Result<T> {
        let transact = || {
            let mut writer = locked(&self.writer);
            let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let result = change(&transaction)?;
            transaction.commit()?;
            Ok(result)
        };
        transact().map_err(|fault: Fault| fault.at(&self.path))
    }

    fn read<T>(
        &self,
        sql: &str,
        params: impl Params,
        row: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let query = || {
            let mut reader = locked(&self.reader);
            let reader = match &mut *reader {
                Some(reader) => reader,
                none => none.insert(schema::connect(&self.path)?),
            };
            Ok(reader.prepare_cached(sql)?.query_map(params, row)?.collect::<rusqlite::Result<_>>()?)
        };
        query().map_err(|fault: Fault| fault.at(&self.path))
    }

    fn has_live_owner(&self, run: &str, owner: Option<&str>) -> bool {
        owner.is_some_and(|owner| {
            if self.owners.is_self(owner) { locked(&self.held).contains_key(run) } else { self.owners.is_alive(owner) }
        })
    }
}

const RUN: &str = "(SELECT number FROM runs WHERE id = ?1)";

impl Store for SqliteStore {
    fn commit(&self, changes: &[Change]) -> Result<Vec<Result<()>>> {
        self.write(|db| {
            let write = |change: &Change| match change {
                Change::Append(append) => {
                    let result = append::write(db, append, self.owners.own_name()?)?;
                    if result.is_ok() && append.release {
                        locked(&self.held).remove(&append.run);
                    } else if result.is_ok() && append.after == 0 {
                        locked(&self.held).insert(append.run.clone(), append.lease);
                    }
                    Ok(result)
                }
                Change::Cache { key, value, at } => {
                    db.prepare_cached("REPLACE INTO cache VALUES (?1, ?2, ?3)")?
                        .execute(params![key, *at as i64, value])?;
                    Ok(Ok(()))
                }
            };
            changes.iter().map(write).collect()
        })
    }

    fn claim(&self, run: &str) -> Result<Option<Lease>> {
        let claimed = self.write(|db| {
            let owner = db
                .query_row("SELECT owner FROM runs WHERE id = ?1", [run], |row| row.get::<_, Option<String>>(0))
                .optional()?;
            if owner.is_none_or(|owner| self.has_live_owner(run, owner.as_deref())) {
                return Ok(None);
            }
            let take = "UPDATE runs SET owner = ?2, lease = lease + 1 WHERE id = ?1 RETURNING lease";
            let lease = Lease(db.query_row(take, [run, self.owners.own_name()?], |row| row.get::<_, i64>(0))? as u64);
            locked(&self.held).insert(run.to_owned(), lease);
            Ok(Some(lease))
        });
        claimed.inspect_err(|_| _ = locked(&self.held).remove(run))
    }

    fn release(&self, run: &str, lease: Lease) {
        locked(&self.held).retain(|held, held_as| held != run || *held_as != lease);
        let _ = self.write(|db| {
            Ok(db.execute("UPDATE runs SET owner = NULL WHERE id = ?1 AND lease = ?2", params![run, lease.0 as i64])?)
        });
    }

    fn runs(&self, query: &Query) -> Result<Vec<RunInfo>> {
        let filters = [
            ("id = ?", &query.id),
            ("id >= ?", &query.id_prefix),
            ("id < ? || char(1114111)", &query.id_prefix),
            ("workflow = ?", &query.workflow),
            ("status = ?", &query.status),
            ("number < (SELECT number FROM runs WHERE id = ?)", &query.before),
        ];
        let (tests, values): (Vec<_>, Vec<_>) =
            filters.iter().filter_map(|(test, value)| Some((format!(" AND {test}"), value.as_ref()?))).unzip();
        let sql = format!(
            "SELECT id, workflow, bundle, status, ended, wakes, version, created, updated, owner FROM runs WHERE 1{} ORDER BY number DESC LIMIT {}",
            tests.concat(),
            query.limit.and_then(|limit| i64::try_from(limit).ok()).unwrap_or(-1),
        );
        self.read(&sql, rusqlite::params_from_iter(values), |row| {
            let (id, number) = (row.get::<_, String>(0)?, |column| row.get::<_, i64>(column).map(i64::unsigned_abs));
            Ok(RunInfo {
                is_owned: self.has_live_owner(&id, row.get::<_, Option<String>>(9)?.as_deref()),
                id,
                workflow: row.get(1)?,
                bundle: row.get(2)?,
                standing: Standing {
                    status: row.get(3)?,
                    has_ended: row.get(4)?,
                    wakes: row.get::<_, Option<i64>>(5)?.map(i64::unsigned_abs),
                },
                version: number(6)?,
                created: number(7)?,
                updated: number(8)?,
            })
        })
    }

    fn journal(&self, run: &str, from: u64) -> Result<Vec<Vec<u8>>> {
        let sql = format!("SELECT checksum, records FROM journal WHERE run = {RUN} AND after >= ?2 ORDER BY after");
        let appends =
            self.read(&sql, params![run, from as i64], |row| Ok((row.get::<_, u32>(0)?, row.get::<_, Vec<u8>>(1)?)))?;
        let damaged = || {
            Fault::Other(format!("is damaged: the journal of the run {run} does not match its checksum")).at(&self.path)
        };
        appends
            .into_iter()
            .map(|(checksum, records)| if crc32fast::hash(&records) == checksum { Ok(records) } else { Err(damaged()) })
            .collect()
    }

    fn snapshot(&self, run: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.read(&format!("SELECT body FROM snapshots WHERE run = {RUN}"), [run], |row| row.get(0))?.pop())
    }

    fn logs(&self, run: &str, after: u64, limit: usize) -> Result<Vec<(u64, Vec<u8>)>> {
        let sql = format!("SELECT number, lines FROM logs WHERE run = {RUN} AND number > ?2 ORDER BY number LIMIT ?3");
        self.read(&sql, params![run, after as i64, limit as i64], |row| Ok((row.get::<_, i64>(0)? as u64, row.get(1)?)))
    }

    fn ask(&self, run: &str, request: &[u8]) -> Result<u64> {
        self.write(|db| {
            Ok(db
                .prepare(&format!("INSERT INTO requests (run, request) VALUES ({RUN}, ?2)"))?
                .insert(params![run, request])? as u64)
        })
    }

    fn requests(&self) -> Result<Vec<Asked>> {
        let sql = "SELECT requests.number, id, request FROM requests JOIN runs ON runs.number = run WHERE answer IS NULL ORDER BY 1";
        self.read(sql, [], |row| {
            Ok(Asked { number: row.get::<_, i64>(0)? as u64, run: row.get(1)?, request: row.get(2)? })
        })
    }

    fn answer(&self, request: u64) -> Result<Option<Vec<u8>>> {
        Ok(self
            .read("SELECT answer FROM requests WHERE number = ?1", [request as i64], |row| row.get(0))?
            .pop()
            .flatten())
    }

    fn has_blob(&self, digest: &str) -> Result<bool> {
        Ok(!self.read("SELECT 1 FROM blobs WHERE digest = ?1", [digest], |_| Ok(()))?.is_empty())
    }

    fn blob(&self, digest: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.read("SELECT bytes FROM blobs WHERE digest = ?1", [digest], |row| row.get(0))?.pop())
    }

    fn cached(&self, key: &str) -> Result<Option<(Vec<u8>, u64)>> {
        Ok(self
            .read("SELECT value, created FROM cache WHERE key = ?1", [key], |row| {
                Ok((row.get(0)?, row.get::<_, i64>(1)? as u64))
            })?
            .pop())
    }

    fn prune(&self, cutoff: u64) -> Result<Pruned> {
        let cutoff = i64::try_from(cutoff).unwrap_or(i64::MAX);
        let old = self.read("SELECT id, owner, lease FROM runs WHERE ended AND updated <= ?1", [cutoff], |row| {
            Ok((row.get::<_, String>(0)?, row.get::<_, Option<String>>(1)?, row.get::<_, i64>(2)?))
        })?;
        let mut pruned = Pruned::default();
        // A few at a time, so that runs that are going on can commit in between.
        for batch in old.chunks(100) {
            pruned.runs += self.write(|db| {
                let unowned = batch.iter().filter(|(id, owner, _)| !self.has_live_owner(id, owner.as_deref()));
                unowned
                    .map(|(id, _, lease)| {
                        Ok(db.execute("DELETE FROM runs WHERE id = ?1 AND lease = ?2 AND ended", params![id, lease])?)
                    })
                    .sum::<std::result::Result<usize, _>>()
            })?;
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        self.write(|db| {
            pruned.blobs = db.execute("DELETE FROM blobs WHERE digest NOT IN (SELECT digest FROM run_blobs)", [])?;
            pruned.cache_entries = db.execute("DELETE FROM cache WHERE created <= ?1", [cutoff])?;
            Ok(pruned)
        })
    }
}
