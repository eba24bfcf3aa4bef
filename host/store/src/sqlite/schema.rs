//! Opens the file, and brings its schema up to date.

use std::fs::{DirBuilder, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

use super::Fault;

/// Each takes the schema from the version before it. One that has been released never changes.
const MIGRATIONS: &[&str] = &[include_str!("1.sql"), include_str!("2.sql")];
/// "wfho", by which a store is told from any other database.
const APPLICATION_ID: i32 = 0x7766_686F;
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

/// SQLite gives its other files the mode of this one.
pub(super) fn create_private(path: &Path) -> std::io::Result<()> {
    if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    }
    // Opening and closing a file that exists would drop the locks that this process has on it.
    match OpenOptions::new().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

pub(super) fn connect(path: &Path) -> Result<Connection, Fault> {
    let mut connection =
        Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    // SQLite's own back-off sleeps for up to 100 ms, and would lose to a busy run every time.
    connection.busy_handler(Some(|tries: i32| {
        std::thread::sleep(Duration::from_millis(1));
        u128::from(tries.unsigned_abs()) < PATIENCE.as_millis()
    }))?;
    connection.set_prepared_statement_cache_capacity(64);
    connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON; PRAGMA journal_size_limit = 67108864")?;
    Ok(connection)
}

pub(super) fn migrate(connection: &mut Connection) -> Result<(), Fault> {
    migrate_with(connection, MIGRATIONS)
}

fn migrate_with(connection: &mut Connection, migrations: &[&str]) -> Result<(), Fault> {
    if version(connection, migrations.len())? == migrations.len() {
        return Ok(());
    }
    // Changing the journal mode does not wait for other processes by itself.
    let began = Instant::now();
    while let Err(error) = connection.execute_batch("PRAGMA journal_mode = WAL") {
        if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy) || began.elapsed() > PATIENCE {
            return Err(error.into());
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    // Another process may have been here first.
    for migration in &migrations[version(&transaction, migrations.len())?..] {
        transaction.execute_batch(migration)?;
    }
    transaction.execute_batch(&format!(
        "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {}",
        migrations.len()
    ))?;
    Ok(transaction.commit()?)
}

fn version(connection: &Connection, newest: usize) -> Result<usize, Fault> {
    let header = "SELECT application_id, user_version, EXISTS (SELECT 1 FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
    match connection
        .query_row(header, [], |row| Ok((row.get(0)?, row.get::<_, i32>(1)?.unsigned_abs() as usize, row.get(2)?)))?
    {
        (0, 0, false) => Ok(0),
        (APPLICATION_ID, version, _) if version <= newest => Ok(version),
        (APPLICATION_ID, version, _) => Err(Fault::Other(format!(
            "is from a newer release of wfhost (format {version}; this one reads up to {newest}); upgrade wfhost"
        ))),
        _ => Err(Fault::Other("is a database of some other program".into())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_release_migrates_and_keeps_the_rows() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection).unwrap();
        connection.execute("INSERT INTO cache VALUES ('k', 1, x'00')", []).unwrap();
        let later = [MIGRATIONS, &["ALTER TABLE cache ADD COLUMN hits INTEGER DEFAULT 7"]].concat();
        migrate_with(&mut connection, &later).unwrap();
        assert_eq!(connection.query_row("SELECT hits FROM cache", [], |row| row.get(0)), Ok(7));
        assert!(matches!(migrate(&mut connection), Err(Fault::Other(why)) if why.contains("newer release")));
    }

    #[test]
    fn the_commits_of_short_runs_share_pages() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection).unwrap();
        let fill = "PRAGMA foreign_keys = OFF;
            WITH RECURSIVE n(run) AS (SELECT 1 UNION ALL SELECT run + 1 FROM n LIMIT 3000)
            INSERT INTO journal SELECT run, 0, 0, zeroblob(1300) FROM n";
        connection.execute_batch(fill).unwrap();
        let size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        let bytes: u32 = connection.query_row(size, [], |row| row.get(0)).unwrap();
        assert!(bytes < 3000 * 1500, "{bytes}");
    }

    #[test]
    fn a_migration_that_fails_changes_nothing() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection).unwrap();
        migrate_with(&mut connection, &[MIGRATIONS, &["DROP TABLE cache; NOT SQL"]].concat()).unwrap_err();
        assert_eq!(version(&connection, MIGRATIONS.len()).unwrap(), MIGRATIONS.len());
        connection.execute("DELETE FROM cache", []).unwrap();
    }
}
