use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use wfhost_store::{
    Append, Change, Due, Lease, MemoryStore, News, PostgresStore, RunFiles, SqliteStore, Store, StoreError, conformance,
};

fn create(store: &dyn Store) {
    let mut append = Append::new("r", Lease::FIRST, 0);
    let mut files = RunFiles::new("w", "digest");
    files.blobs.push(("digest".into(), Some([].into())));
    (append.version, append.records, append.files, append.standing.has_work) = (1, "records".into(), Some(files), true);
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

fn postgres(schema: &str) -> PostgresStore {
    let url = std::env::var("WFHOST_TEST_POSTGRES").expect("tests/with-postgres sets this");
    PostgresStore::connect(&format!("{url}?schema={schema}"), Duration::from_secs(60)).unwrap()
}

#[test]
#[ignore = "needs tests/with-postgres"]
fn the_postgres_store_conforms() {
    let mut count = 0;
    conformance::check(|| {
        count += 1;
        postgres(&format!("conforms_{count}"))
    });
}

/// Each owner in turn is gone without having let the run go.
fn owners_that_die<S: Store>(open: impl Fn() -> S) {
    let (first, watcher) = (open(), open());
    create(&first);
    watcher.free_abandoned().unwrap();
    assert_eq!((watcher.claim("r"), watcher.next_due(&Due::default())), (Ok(None), Ok(None)));
    drop(first);
    assert_eq!(open().claim("r").unwrap().map(|claim| (claim.lease, claim.fruitless)), Some((Lease(2), 0)));
    for (fruitless, is_progress) in [(1, false), (2, true), (0, false), (1, false)] {
        let owner = open();
        owner.free_abandoned().unwrap();
        let claim = owner.claim_due(&Due::new(1, 1)).unwrap().remove(0);
        assert_eq!(claim.fruitless, fruitless);
        let mut append = Append::new("r", claim.lease, 1);
        (append.standing, append.is_progress) = (claim.run.standing, is_progress);
        let append = [Change::Append(append)];
        assert_eq!(watcher.commit(&append), Ok(vec![Err(StoreError::Fenced)]));
        assert_eq!(owner.commit(&append), Ok(vec![Ok(())]));
    }
}

#[test]
fn sqlite_frees_the_runs_of_owners_that_are_gone_and_counts_them() {
    let folder = tempfile::tempdir().unwrap();
    owners_that_die(|| SqliteStore::open(folder.path().join("runs.db")).unwrap());
}

#[test]
#[ignore = "needs tests/with-postgres"]
fn postgres_frees_the_runs_of_owners_that_are_gone_and_counts_them() {
    owners_that_die(|| postgres("owners"));
}

#[test]
#[ignore = "needs tests/with-postgres"]
fn many_can_create_one_postgres_schema_at_once() {
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| assert_eq!(postgres("together").has_blob("x"), Ok(false)));
        }
    });
}

#[test]
#[ignore = "needs tests/with-postgres"]
fn postgres_brings_news_from_other_processes() {
    let (listening, other) = (postgres("news"), postgres("news"));
    let (sender, heard) = std::sync::mpsc::channel();
    listening.listen(Box::new(move |news| _ = sender.send(news)));
    let next = || heard.recv_timeout(Duration::from_secs(60)).unwrap();
    assert_eq!([next(), next()], [News::Due, News::Asked], "all is news to one that has just connected");
    create(&other);
    other.ask("r", b"request").unwrap();
    other.release("r", Lease::FIRST);
    assert_eq!([next(), next()], [News::Asked, News::Due]);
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

#[test]
fn a_run_whose_owner_left_before_it_saw_a_request_becomes_due() {
    let folder = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(folder.path().join("runs.db")).unwrap();
    create(&store);
    store.ask("r", b"request").unwrap();
    let mut suspend = Append::new("r", Lease::FIRST, 1);
    suspend.release = true;
    assert_eq!(
        (store.commit(&[Change::Append(suspend)]), store.next_due(&Due::default())),
        (Ok(vec![Ok(())]), Ok(None))
    );
    store.free_abandoned().unwrap();
    assert!(store.claim_due(&Due::new(1, 1)).unwrap()[0].is_asked);
}

#[test]
fn a_release_never_counts_as_a_death_although_a_sweep_runs_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = SqliteStore::open(folder.path().join("runs.db")).unwrap();
    create(&store);
    store.release("r", Lease::FIRST);
    std::thread::scope(|scope| {
        let claimer = scope.spawn(|| {
            for _ in 0..300 {
                let claim = store.claim("r").unwrap().unwrap();
                assert_eq!(claim.fruitless, 0);
                store.release("r", claim.lease);
            }
        });
        while !claimer.is_finished() {
            store.free_abandoned().unwrap();
        }
    });
}
