use std::os::unix::fs::PermissionsExt;

use wfhost_store::{Append, Change, Lease, MemoryStore, RunFiles, SqliteStore, Store, StoreError, conformance};

fn create(store: &dyn Store) {
    let mut append = Append::new("r", Lease::FIRST, 0);
    (append.version, append.records, append.files) = (1, "records".into(), Some(RunFiles::default()));
    assert_eq!(store.commit(&[Change::Append(append)]), Ok(vec![Ok(())]));
}

fn fault<T>(result: Result<T, StoreError>) -> String {
    result.err().expect("it should fail").to_string()
}

#[test]
fn the_memory_store_conforms() {
    conformance::check(MemoryStore::default);
}

#[test]
fn the_sqlite_store_conforms() {
    let (folder, mut count) = (tempfile::tempdir().unwrap(), 0);
    conformance::check(|| {
        count += 1;
        SqliteStore::open(folder.path().join(format!("{count}.db"))).unwrap()
    });
}

#[test]
fn a_run_is_free_the_moment_that_its_owner_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second] = [(); 2].map(|()| SqliteStore::open(folder.path().join("runs.db")).unwrap());
    create(&first);
    assert_eq!(second.claim("r"), Ok(None));
    drop(first);
    assert_eq!(second.claim("r"), Ok(Some(Lease(2))));
}

#[test]
fn all_its_files_are_private() {
    let folder = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(folder.path().join("new/runs.db")).unwrap();
    create(&store);
    let files: Vec<_> =
        std::fs::read_dir(folder.path().join("new")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(files.len(), 4);
    for path in files.iter().chain([&folder.path().join("new")]) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn many_can_create_one_store_at_once() {
    let folder = tempfile::tempdir().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                assert_eq!(SqliteStore::open(folder.path().join("runs.db")).unwrap().has_blob("x"), Ok(false))
            });
        }
    });
}

#[test]
fn a_newer_or_foreign_database_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (newer, foreign) = (folder.path().join("newer.db"), folder.path().join("foreign.db"));
    drop(SqliteStore::open(&newer).unwrap());
    rusqlite::Connection::open(&newer).unwrap().execute_batch("PRAGMA user_version = 999").unwrap();
    rusqlite::Connection::open(&foreign).unwrap().execute_batch("CREATE TABLE theirs (x)").unwrap();
    for (path, why) in [(newer, "newer release"), (foreign, "some other program")] {
        let before = std::fs::read(&path).unwrap();
        assert!(fault(SqliteStore::open(&path)).contains(why));
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}

#[test]
fn a_changed_byte_in_a_journal_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(folder.path().join("runs.db")).unwrap();
    create(&store);
    let raw = rusqlite::Connection::open(folder.path().join("runs.db")).unwrap();
    raw.execute("UPDATE journal SET records = CAST('recordz' AS BLOB)", []).unwrap();
    assert!(fault(store.journal("r", 0)).contains("damaged"));
}
