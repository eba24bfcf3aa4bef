//! The behaviour that every store must have.

use crate::{Append, Change, Due, Lease, Pruned, Query, RunFiles, Standing, Store, StoreError};

/// Panics unless the stores that `empty` makes behave as [`Store`] says.
pub fn check<S: Store>(mut empty: impl FnMut() -> S) {
    let checks: [fn(&dyn Store); _] = [
        journals,
        one_owner,
        one_winner,
        refusals_stand_alone,
        listing,
        requests,
        logs_and_snapshots,
        pruning,
        due_runs,
        each_due_run_once,
        known_files,
        deleting,
        marks,
    ];
    checks.iter().for_each(|check| check(&empty()));
}

fn commit(store: &dyn Store, append: Append) -> Result<(), StoreError> {
    store.commit(&[Change::Append(append)]).expect("the store works").remove(0)
}

fn append(run: &str, lease: Lease, after: u64, records: &str) -> Append {
    let standing = Standing { status: "running".into(), ..Standing::default() };
    Append {
        version: after + records.len() as u64,
        records: records.into(),
        at: 10,
        standing,
        ..Append::new(run, lease, after)
    }
}

fn first(run: &str, workflow: &str) -> Append {
    let blobs = vec![(workflow.to_owned(), Some(workflow.as_bytes().into()))];
    Append {
        files: Some(RunFiles { workflow: workflow.into(), bundle: workflow.into(), blobs }),
        ..append(run, Lease::FIRST, 0, "a")
    }
}

fn ended() -> Standing {
    Standing { status: "succeeded".into(), has_ended: true, ..Standing::default() }
}

fn queued(run: &str, workflow: &str, at: u64) -> Append {
    let standing = Standing { status: "queued".into(), has_work: true, ..Standing::default() };
    Append { standing, at, release: true, ..first(run, workflow) }
}

fn ids(store: &dyn Store, query: Query) -> Vec<String> {
    store.runs(&query).expect("the store works").into_iter().map(|run| run.id).collect()
}

fn journals(store: &dyn Store) {
    assert_eq!(commit(store, first("r", "w")), Ok(()));
    assert_eq!(commit(store, append("r", Lease::FIRST, 1, "b\0")), Ok(()));
    assert_eq!(commit(store, append("r", Lease::FIRST, 3, "")), Ok(()));
    assert_eq!(commit(store, append("r", Lease::FIRST, 3, "d")), Ok(()));
    assert_eq!(store.journal("r", 0), Ok(vec!["a".into(), "b\0".into(), "d".into()]));
    assert_eq!(store.journal("r", 3), Ok(vec!["d".into()]));
    assert_eq!(store.journal("other", 0), Ok(vec![]));
    assert_eq!(commit(store, append("r", Lease::FIRST, 3, "again")), Err(StoreError::Fenced));
    assert_eq!(commit(store, append("r", Lease::FIRST, 9, "gap")), Err(StoreError::Fenced));
    assert_eq!(commit(store, first("r", "w")), Err(StoreError::Exists));
    assert_eq!((store.has_blob("w"), store.blob("w")), (Ok(true), Ok(Some("w".into()))));
    assert_eq!((store.has_blob("x"), store.blob("x")), (Ok(false), Ok(None)));
}

fn one_owner(store: &dyn Store) {
    assert_eq!(store.claim("r"), Ok(None));
    assert_eq!(commit(store, first("r", "w")), Ok(()));
    assert_eq!(store.claim("r"), Ok(None));
    store.release("r", Lease::FIRST);
    let lease = store.claim("r").ok().flatten().expect("a released run can be claimed").lease;
    store.release("r", Lease::FIRST);
    assert_eq!(store.claim("r"), Ok(None), "an old lease releases nothing");
    assert_eq!(commit(store, append("r", Lease::FIRST, 1, "stale")), Err(StoreError::Fenced));
    assert_eq!(commit(store, Append { release: true, ..append("r", lease, 1, "b") }), Ok(()));
    assert_eq!(commit(store, append("r", lease, 2, "late")), Err(StoreError::Fenced));
    assert_eq!(store.runs(&Query::by_id("r")).map(|runs| (runs[0].is_owned, runs[0].version)), Ok((false, 2)));
}

fn one_winner(store: &dyn Store) {
    assert_eq!(commit(store, Append { release: true, ..first("r", "w") }), Ok(()));
    let claims: Vec<_> = std::thread::scope(|scope| {
        let claimers: Vec<_> = (0..8).map(|_| scope.spawn(|| store.claim("r"))).collect();
        claimers
            .into_iter()
            .filter_map(|claimer| claimer.join().expect("no claim panics").expect("the store works"))
            .collect()
    });
    assert_eq!(claims.len(), 1);
}

fn refusals_stand_alone(store: &dyn Store) {
    let refused = Append { logs: "lost".into(), ..append("a", Lease(9), 1, "x") };
    let results = store.commit(&[first("a", "w"), refused, first("b", "w")].map(Change::Append));
    assert_eq!(results, Ok(vec![Ok(()), Err(StoreError::Fenced), Ok(())]));
    assert_eq!((ids(store, Query::default()), store.logs("a", 0, 9)), (vec!["b".into(), "a".into()], Ok(vec![])));
}

fn listing(store: &dyn Store) {
    let suspended = Standing { status: "suspended".into(), wakes: Some(99), ..Standing::default() };
    for (id, workflow) in [("ab", "one"), ("a%", "two"), ("b", "one"), ("a", "one")] {
        assert_eq!(commit(store, first(id, workflow)), Ok(()));
    }
    assert_eq!(
        commit(store, Append { standing: suspended.clone(), at: 20, ..append("b", Lease::FIRST, 1, "") }),
        Ok(())
    );
    assert_eq!(ids(store, Query::by_id("a")), ["a"]);
    assert_eq!(ids(store, Query { id_prefix: Some("a".into()), ..Query::default() }), ["a", "a%", "ab"]);
    assert_eq!(ids(store, Query { id_prefix: Some("a%".into()), ..Query::default() }), ["a%"]);
    assert_eq!(ids(store, Query { workflow: Some("one".into()), limit: Some(2), ..Query::default() }), ["a", "b"]);
    assert_eq!(ids(store, Query { before: Some("b".into()), ..Query::default() }), ["a%", "ab"]);
    assert_eq!(store.count(None), Ok([("running".into(), 3), ("suspended".into(), 1)].into()));
    assert_eq!(store.count(Some("two")), Ok([("running".into(), 1)].into()));
    assert_eq!(ids(store, Query::by_id("a\0")), [""; 0]);
    let found = store.runs(&Query { status: Some("suspended".into()), ..Query::default() }).expect("the store works");
    assert_eq!(
        found.iter().map(|run| (&*run.id, &run.standing, run.created, run.updated)).collect::<Vec<_>>(),
        [("b", &suspended, 10, 20)]
    );
}

fn requests(store: &dyn Store) {
    assert_eq!(commit(store, first("r", "w")), Ok(()));
    let [one, two] = [b"one", b"two"].map(|request| store.ask("r", request).expect("the store works"));
    let pending = || {
        store
            .requests()
            .expect("the store works")
            .into_iter()
            .map(|asked| (asked.number, asked.run, asked.request))
            .collect::<Vec<_>>()
    };
    assert_eq!(pending(), [(one, "r".into(), "one".into()), (two, "r".into(), "two".into())]);
    assert_eq!(
        commit(store, Append { answers: vec![(one, "yes".into())], ..append("r", Lease::FIRST, 1, "b") }),
        Ok(())
    );
    assert_eq!(pending(), [(two, "r".into(), "two".into())]);
    assert_eq!((store.answer(one), store.answer(two)), (Ok(Some("yes".into())), Ok(None)));
}

fn logs_and_snapshots(store: &dyn Store) {
    assert_eq!(commit(store, Append { logs: "one".into(), snapshot: Some("old".into()), ..first("r", "w") }), Ok(()));
    assert_eq!(
        commit(store, Append { logs: "two".into(), snapshot: Some("new".into()), ..append("r", Lease::FIRST, 1, "b") }),
        Ok(())
    );
    assert_eq!(commit(store, append("r", Lease::FIRST, 2, "c")), Ok(()));
    assert_eq!(store.snapshot("r"), Ok(Some("new".into())));
    let page = |after| store.logs("r", after, 1).expect("the store works").pop();
    let (number, lines) = page(0).expect("there are logs");
    let (last, more) = page(number).expect("there are more logs");
    assert_eq!((lines, more, page(last)), ("one".into(), "two".into(), None));
}

fn pruning(store: &dyn Store) {
    let ended = ended();
    let changes = [
        Change::Append(Append {
            standing: ended.clone(),
            release: true,
            logs: "log".into(),
            ..first("old", "only-old")
        }),
        Change::Append(Append { standing: ended.clone(), release: true, ..first("old-too", "shared") }),
        Change::Append(Append { standing: ended, release: true, at: 30, ..first("new", "shared") }),
        Change::Append(Append { release: true, ..first("unended", "shared") }),
        Change::Cache { key: "stale".into(), value: "1".into(), at: 10 },
        Change::Cache { key: "fresh".into(), value: "2".into(), at: 10 },
        Change::Cache { key: "fresh".into(), value: "3".into(), at: 30 },
    ];
    assert_eq!(store.commit(&changes), Ok(vec![Ok(()); 7]));
    assert_eq!(store.prune(20), Ok(Pruned { runs: 2, blobs: 1, cache_entries: 1 }));
    assert_eq!(ids(store, Query::default()), ["unended", "new"]);
    assert_eq!((store.has_blob("only-old"), store.has_blob("shared")), (Ok(false), Ok(true)));
    assert_eq!((store.cached("stale"), store.cached("fresh")), (Ok(None), Ok(Some(("3".into(), 30)))));
    assert_eq!(commit(store, first("old", "w")), Ok(()));
    assert_eq!((store.journal("old", 0), store.logs("old", 0, 9)), (Ok(vec!["a".into()]), Ok(vec![])));
}

fn due_runs(store: &dyn Store) {
    let sleeping = |run, wakes| Append { standing: Standing { wakes, ..Standing::default() }, ..queued(run, "w", 1) };
    let owned = Append { release: false, ..queued("owned", "w", 1) };
    let runs = [queued("late", "w", 30), sleeping("timer", Some(20)), queued("early", "v", 10), owned];
    for run in runs.into_iter().chain([sleeping("far", Some(99)), sleeping("never", None)]) {
        assert_eq!(commit(store, run), Ok(()));
    }
    assert_eq!(store.free_abandoned(), Ok(()));
    store.ask("timer", b"request").expect("the store works");
    let claim = |limit, except: &[String]| -> Vec<_> {
        let claims = store.claim_due(&Due { by: 50, limit, except: except.to_vec() }).expect("the store works");
        claims.into_iter().map(|claim| (claim.run.id, claim.lease, claim.fruitless, claim.is_asked)).collect()
    };
    assert_eq!(
        (
            store.next_due(&Due::default()),
            store.next_due(&Due { except: vec!["v".into(), "\"\\".into()], ..Due::default() })
        ),
        (Ok(Some(10)), Ok(Some(20)))
    );
    assert_eq!(claim(1, &["early".into()]), [("timer".into(), Lease(2), 0, true)]);
    assert_eq!(claim(9, &["v".into()]), [("late".into(), Lease(2), 0, false)]);
    assert_eq!(claim(9, &["ear".into()]), [("early".into(), Lease(2), 0, false)]);
    assert_eq!((claim(9, &[]), store.next_due(&Due::default())), (vec![], Ok(Some(99))));
    store.release("late", Lease(2));
    assert_eq!(claim(9, &[]), [("late".into(), Lease(3), 0, false)]);
    assert_eq!(commit(store, Append { standing: ended(), release: true, ..append("late", Lease(3), 1, "b") }), Ok(()));
    assert_eq!(claim(9, &[]), []);
}

fn each_due_run_once(store: &dyn Store) {
    let runs: Vec<_> = (0..100).map(|run| Change::Append(queued(&run.to_string(), "w", 1))).collect();
    assert_eq!(store.commit(&runs), Ok(vec![Ok(()); 100]));
    let claim_all = || {
        let batches = std::iter::repeat_with(|| store.claim_due(&Due::new(1, 3)).expect("the store works"));
        batches.take_while(|claims| !claims.is_empty()).flatten().map(|claim| claim.lease).collect::<Vec<_>>()
    };
    let leases: Vec<_> = std::thread::scope(|scope| {
        let claimers: Vec<_> = (0..4).map(|_| scope.spawn(claim_all)).collect();
        claimers.into_iter().flat_map(|claimer| claimer.join().expect("no claim panics")).collect()
    });
    assert_eq!(leases, [Lease(2); 100]);
}

fn known_files(store: &dyn Store) {
    let with = |run, bundle: &str, blobs| Append {
        files: Some(RunFiles { workflow: "w".into(), bundle: bundle.into(), blobs }),
        ..append(run, Lease::FIRST, 0, "a")
    };
    assert_eq!(commit(store, with("a", "w", vec![])), Err(StoreError::MissingFile));
    assert_eq!(commit(store, with("a", "v", vec![("w".into(), None)])), Err(StoreError::MissingFile));
    assert_eq!(commit(store, first("a", "w")), Ok(()));
    assert_eq!(commit(store, with("b", "w", vec![])), Ok(()));
    assert_eq!(commit(store, with("c", "v", vec![("w".into(), None)])), Ok(()));
}

fn deleting(store: &dyn Store) {
    assert_eq!(commit(store, queued("queued", "w", 1)), Ok(()));
    assert_eq!(commit(store, Append { standing: ended(), logs: "log".into(), ..first("ended", "w") }), Ok(()));
    assert_eq!(ids(store, Query { only_unended: true, ..Query::default() }), ["queued"]);
    assert_eq!(["queued", "ended", "none"].map(|run| store.delete(run)), [Ok(false), Ok(false), Ok(false)]);
    store.release("ended", Lease::FIRST);
    assert_eq!(store.delete("ended"), Ok(true));
    assert_eq!((ids(store, Query::default()), store.logs("ended", 0, 9)), (vec!["queued".into()], Ok(vec![])));
}

fn marks(store: &dyn Store) {
    assert_eq!(store.commit(&[5, 9, 7].map(|at| Change::Mark { key: "k".into(), at })), Ok(vec![Ok(()); 3]));
    assert_eq!((store.mark("k"), store.mark("other")), (Ok(Some(9)), Ok(None)));
}
