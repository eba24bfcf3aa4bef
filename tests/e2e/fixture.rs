//! A store of each format, which every later release must open and finish. tests/fixtures/ says how they were made.

use serde_json::json;

use crate::support::{Folder, eventually, repository};

fn copy_of(fixture: &str) -> Folder {
    let folder = Folder::empty();
    folder.write(".store/runs.db", std::fs::read(repository().join("tests/fixtures").join(fixture)).unwrap());
    folder
}

#[test]
fn a_store_of_format_1_opens_and_its_runs_finish() {
    finish_all(&copy_of("store-1.db"));
}

#[test]
fn a_store_of_format_2_opens_and_its_runs_finish() {
    finish_all(&copy_of("store-2.db"));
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

fn finish_all(folder: &Folder) {
    let listed = folder.wfhost("runs --json").exits(0).json();
    let statuses: Vec<_> = listed
        .as_array()
        .unwrap()
        .iter()
        .map(|run| format!("{} {}", run["id"], run["status"]).replace('"', ""))
        .collect();
    assert_eq!(statuses, ["half-run interrupted", "suspended suspended", "failed failed", "finished succeeded"]);

    let ended = json!({ "status": "succeeded", "outputs": { "big": 9007199254740993u64, "squares": [1, 4, 9], "rounds": 3, "drafts": 2, "child": "HELLO", "answer": "yes" } });
    folder.wfhost("resume finished --json").exits(0).has(ended.clone());
    folder.wfhost("logs finished").exits(0).says("hello");
    folder.wfhost("show failed --history").exits(0).says("hold.undo");
    folder.wfhost("signal suspended answer '\"yes\"' --json").exits(0).has(ended.clone());
    folder.wfhost("resume half-run").exits(3);
    folder.wfhost("signal half-run answer '\"yes\"' --json").exits(0).has(ended.clone());
    folder.wfhost("rewind failed").exits(3);
    folder.wfhost("signal failed answer '\"yes\"' --json").exits(0).has(ended);
}
