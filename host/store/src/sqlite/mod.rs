//! The default store: one SQLite file, in WAL mode, with an fsync for every commit.

mod owners;
mod schema;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, ErrorCode, TransactionBehavior};

use crate::sql::{Cell, Database, Param, Row, SqlStore, Statement, Transaction};
use crate::{Listener, POLL_INTERVAL, Result, StoreError, locked};

/// A store in one file, which the processes of one machine can share.
pub type SqliteStore = SqlStore<Sqlite>;

pub struct Sqlite {
    path: PathBuf,
    /// Opened when first needed, so that reads need not wait for an fsync, nor for one long read.
    readers: [Mutex<Option<Connection>>; 3],
    writer: Mutex<Connection>,
    owners: owners::Owners,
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

impl SqliteStore {
    /// Creates the file and its folder if need be, readable by this user alone.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let open = || {
            schema::create_private(path.as_ref())?;
            // All who share a store must look for its owners in the same place.
            let path = path.as_ref().canonicalize()?;
            let mut writer = schema::connect(&path)?;
            schema::migrate(&mut writer)?;
            Ok(Sqlite {
                owners: owners::Owners::beside(&path),
                path,
                readers: Default::default(),
                writer: writer.into(),
            })
        };
        open().map(Self::over).map_err(|fault: Fault| fault.at(path.as_ref()))
    }
}

impl rusqlite::ToSql for Param<'_> {
    fn to_sql(&self, to: Assign) -> rusqlite::Result<()> {
        match *self {
            Self::Int(number) => number.to_sql(to),
            Self::Text(text) => text.to_sql(to),
            Self::Bytes(bytes) => bytes.to_sql(to),
        }
    }
}

fn cell(value: ValueRef<'_>) -> Cell {
    match value {
        ValueRef::Integer(number) => Cell::Int(number),
        ValueRef::Text(text) => Cell::Text(String::from_utf8_lossy(text).into_owned()),
        ValueRef::Blob(bytes) => Cell::Bytes(bytes.to_vec()),
        ValueRef::Null | ValueRef::Real(_) => Cell::Null,
    }
}

fn query(db: &Connection, statement: &Statement<'_>, path: &Path) -> Result<Vec<Row>> {
    let query = || {
        let mut prepared = db.prepare_cached(&statement.text)?;
        let columns = prepared.column_count();
        let row = |row: &rusqlite::Row<'_>| {
            let cells = (0..columns).map(|column| row.get_ref(column).map(cell));
            Ok(Row(cells.collect::<rusqlite::Result<Vec<_>>>()?.into_iter()))
        };
        prepared.query_map(rusqlite::params_from_iter(&statement.params), row)?.collect::<rusqlite::Result<_>>()
    };
    query().map_err(|error| Fault::from(error).at(path))
}

impl Transaction for (&Connection, &Path) {
    fn run(&mut self, statements: &[Statement<'_>]) -> Result<Vec<Vec<Row>>> {
        statements.iter().map(|statement| query(self.0, statement, self.1)).collect()
    }
}

impl Database for Sqlite {
    const SKIP_LOCKED: &str = "";
    const WORDS: &str =
        r#"(SELECT value FROM json_each('[' || replace(json_quote(?1), ' ', '","') || ']') WHERE value <> '')"#;
    const HAS_STATUS: &str = "status = ?";

    fn read(&self, statement: Statement<'_>) -> Result<Vec<Row>> {
        let free = self.readers.iter().find_map(|reader| reader.try_lock().ok());
        match &mut *free.unwrap_or_else(|| locked(&self.readers[0])) {
            Some(reader) => query(reader, &statement, &self.path),
            none => {
                let reader = schema::connect(&self.path).map_err(|fault| fault.at(&self.path))?;
                query(none.insert(reader), &statement, &self.path)
            }
        }
    }

    fn write<T>(&self, mut work: impl FnMut(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        let (mut writer, fault) = (locked(&self.writer), |error| Fault::Sqlite(error).at(&self.path));
        let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate).map_err(fault)?;
        let result = work(&mut (&*transaction, &*self.path))?;
        transaction.commit().map_err(fault).map(|()| result)
    }

    fn own_name(&self) -> Result<Arc<str>> {
        self.owners.own_name().map(Arc::from).map_err(|error| Fault::Io(error).at(&self.path))
    }

    fn is_self(&self, owner: &str) -> bool {
        self.owners.is_self(owner)
    }

    fn living(&self, mut owners: BTreeSet<String>) -> Result<BTreeSet<String>> {
        owners.retain(|owner| self.owners.is_alive(owner));
        Ok(owners)
    }

    fn listen(&self, _: Listener) -> Duration {
        POLL_INTERVAL
    }

    fn fault(&self, what: &str) -> StoreError {
        Fault::Other(what.into()).at(&self.path)
    }
}
