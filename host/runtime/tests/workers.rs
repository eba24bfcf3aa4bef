//! Runs that are queued, and runs whose starter has gone away.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use serde_json::json;
use tokio::sync::Semaphore;
use wfhost_runtime::{Answer, Request, RunOptions, RunStatus, Runtime, Workflow};

async fn with_gate(manifest: &str) -> (Runtime, Workflow, Arc<Semaphore>) {
    let gate = Arc::new(Semaphore::new(0));
    let inner = gate.clone();
    let pass = move |_: serde_json::Value, _| {
        let gate = inner.clone();
        async move { Ok(gate.acquire().await.is_ok()) }
    };
    let builder = Runtime::builder().cache_folder(concat!(env!("CARGO_TARGET_TMPDIR"), "/cache"));
    let runtime = builder.suspend_after(Duration::ZERO).activity("own/pass", pass).build().unwrap();
    let workflow = runtime.load_text("test.toml", manifest).await.unwrap();
    (runtime, workflow, gate)
}

async fn count(runtime: &Runtime, wanted: RunStatus) -> u64 {
    runtime.count(None).await.unwrap().into_iter().find(|(status, _)| *status == wanted).unwrap().1
}

#[tokio::test]
async fn a_worker_takes_queued_runs_up_to_its_concurrency_and_wakes_them() {
    let manifest = "workflow.mode = 'sequence'\n[steps]\npass.uses = 'own/pass'\nnap.sleep = '50ms'\nask.wait = 'go'\n[outputs]\nn = '${steps.ask.output}'";
    let (runtime, workflow, gate) = with_gate(manifest).await;
    let mut runs = Vec::new();
    for n in 0..5 {
        let run = runtime.start(&workflow, RunOptions::default().detach()).await.unwrap();
        let answered = runtime.request(run.id(), Request::signal("go", n).unwrap().detach()).await.unwrap();
        assert_eq!(answered.answer, Answer::Queued);
        runs.push(run);
    }
    runtime.idle().await;
    assert_eq!(count(&runtime, RunStatus::Queued).await, 5);

    let worker = runtime.work(2);
    while count(&runtime, RunStatus::Running).await < 2 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    tokio::time::sleep(Duration::from_millis(100)).await;
    assert_eq!((runtime.runs_going(), count(&runtime, RunStatus::Queued).await), (2, 3));
    gate.add_permits(1);
    for (n, run) in runs.into_iter().enumerate() {
        assert_eq!(json!(run.ended().await.unwrap().outputs), json!({ "n": n }));
    }
    worker.stop().await;
}

#[tokio::test]
async fn a_run_goes_on_if_the_call_that_starts_it_is_dropped() {
    let (runtime, workflow, gate) = with_gate("steps.pass.uses = 'own/pass'").await;
    assert!(runtime.start(&workflow, RunOptions::default().id("r")).now_or_never().is_none());
    gate.add_permits(1);
    runtime.idle().await;
    assert_eq!(runtime.status("r").await.unwrap(), RunStatus::Succeeded);
    assert!(!runtime.start(&workflow, RunOptions::default().id("r")).await.unwrap().is_new());
    assert!(runtime.delete("r").await.unwrap());
}
