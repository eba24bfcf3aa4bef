//! Histories that earlier releases recorded, by tests/fixtures/make-histories, must replay on this one.

use serde_json::{Value, json};
use wfhost_temporal::replay_saved;

const ROLLBACK: &[u8] = include_bytes!("../../../tests/fixtures/history-1-rollback.pb");
const CONTINUING: &[u8] = include_bytes!("../../../tests/fixtures/history-1-continuing.pb");
const CONTINUED: &[u8] = include_bytes!("../../../tests/fixtures/history-1-continued.pb");

async fn report(history: &[u8]) -> Value {
    let replayed = replay_saved(history).await.unwrap().expect("the run has begun");
    serde_json::to_value(replayed.report).unwrap()
}

#[tokio::test]
async fn a_run_with_a_retry_a_timer_a_signal_and_a_rollback_replays() {
    let report = report(ROLLBACK).await;
    let steps = &report["steps"];
    assert_eq!(report["status"], "failed");
    assert_eq!(report["error"]["kind"], "refused");
    assert_eq!(steps["hold"]["undone"], true);
    assert_eq!(steps["flaky"]["attempts"], 2);
    assert_eq!(steps["flaky"]["output"], "caught");
    assert_eq!(steps["race"]["output"], json!({ "nap": null }));
    assert_eq!(steps["ask"]["output"], "no");
}

#[tokio::test]
async fn a_history_that_ends_by_continuing_as_new_replays() {
    let report = report(CONTINUING).await;
    assert_eq!(report["status"], "running");
    assert_eq!(report["steps"]["texts"]["output"], json!(["1", "4", "9"]));
    assert_eq!(report["steps"]["rounds"]["status"], "running");
}

#[tokio::test]
async fn a_history_that_begins_from_a_snapshot_replays() {
    let report = report(CONTINUED).await;
    assert_eq!(report["status"], "succeeded");
    assert_eq!(
        report["outputs"],
        json!({ "big": 9_007_199_254_740_993_u64, "texts": ["1", "4", "9"], "rounds": 10, "early": "kept" })
    );
}

#[tokio::test]
async fn a_history_that_the_workflow_would_not_have_made_does_not() {
    // The first attempt becomes one of another step.
    let (mut tampered, id) = (ROLLBACK.to_vec(), b"hold #0");
    let at = tampered.windows(id.len()).position(|bytes| bytes == id).unwrap();
    tampered[at] = b'c';
    let error = replay_saved(&tampered).await.err().expect("the replay is refused");
    assert!(error.to_string().to_lowercase().contains("nondeterminism"), "{error}");
}
