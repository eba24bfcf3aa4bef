//! A store that the first release wrote, which every later one must open and finish. tests/fixtures/ says how it was made.

use serde_json::json;

use crate::support::{Folder, repository};

#[test]
fn a_store_of_format_1_opens_and_its_runs_finish() {
    let folder = Folder::empty();
    folder.write(".store/runs.db", std::fs::read(repository().join("tests/fixtures/store-1.db")).unwrap());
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
