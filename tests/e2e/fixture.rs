//! A store of each format, which every later release must open and finish. tests/fixtures/ says how they were made.

use serde_json::json;

use crate::support::{Folder, eventually, repository};

const COPY: &str = ".store/runs.db";

fn copy_of(fixture: &str) -> Folder {
    let folder = Folder::empty();
    folder.write(COPY, std::fs::read(repository().join("tests/fixtures").join(fixture)).unwrap());
    folder
}

#[test]
fn a_store_of_format_1_opens_and_its_runs_finish() {
    finish_all(&copy_of("store-1.db"), COPY);
}

#[test]
fn a_store_of_format_2_opens_and_its_runs_finish() {
    finish_all(&copy_of("store-2.db"), COPY);
}

#[test]
#[ignore = "needs tests/with-postgres"]
fn a_postgres_store_of_format_1_opens_and_its_runs_finish() {
    let url = std::env::var("WFHOST_TEST_POSTGRES").expect("tests/with-postgres sets this");
    let (folder, dump) = (Folder::empty(), repository().join("tests/fixtures/postgres-1.dump"));
    folder.sh(&format!("pg_restore --no-owner --dbname '{url}' '{}'", dump.display())).exits(0);
    finish_all(&folder, &url);
}

#[test]
fn a_worker_finds_what_was_due_before_the_migration_and_prune_keeps_its_files() {
    let folder = copy_of("store-1.db");
    folder.wfhost("prune --older-than 0s --json").exits(0).has(json!({ "runs": 2, "files": 0 }));
    let _worker = folder.start("worker");
    eventually("the interrupted run to go on", || {
        folder.wfhost("show half-run --json").json()["status"] == "suspended"
    });
}

fn finish_all(folder: &Folder, store: &str) {
    let wfhost = |arguments: &str| folder.wfhost(&format!("{arguments} --store '{store}'"));
    let listed = wfhost("runs --json").exits(0).json();
    let statuses: Vec<_> = listed
        .as_array()
        .unwrap()
        .iter()
        .map(|run| format!("{} {}", run["id"], run["status"]).replace('"', ""))
        .collect();
    assert_eq!(statuses, ["half-run interrupted", "suspended suspended", "failed failed", "finished succeeded"]);

    let ended = json!({ "status": "succeeded", "outputs": { "big": 9007199254740993u64, "squares": [1, 4, 9], "rounds": 3, "drafts": 2, "child": "HELLO", "answer": "yes" } });
    wfhost("resume finished --json").exits(0).has(ended.clone());
    wfhost("logs finished").exits(0).says("hello");
    wfhost("show failed --history").exits(0).says("hold.undo");
    wfhost("signal suspended answer '\"yes\"' --json").exits(0).has(ended.clone());
    wfhost("resume half-run").exits(3);
    wfhost("signal half-run answer '\"yes\"' --json").exits(0).has(ended.clone());
    wfhost("rewind failed").exits(3);
    wfhost("signal failed answer '\"yes\"' --json").exits(0).has(ended);
}
