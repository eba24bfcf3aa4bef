//! The library, as a program that embeds it would use it.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value as Json, json};
use wfhost_runtime::store::SqliteStore;
use wfhost_runtime::{
    Answer, Attempt, Builder, Error, Event, Failure, Happening, Hooks, Level, Manifest, Report, Request, RunOptions,
    RunStatus, Runtime, Step, StepError, StepSpec, Value, async_trait,
};

fn builder() -> Builder {
    Runtime::builder().cache_folder(concat!(env!("CARGO_TARGET_TMPDIR"), "/cache"))
}

async fn run(runtime: &Runtime, manifest: &str) -> Report {
    let workflow = runtime.load_text("test.toml", manifest).await.unwrap();
    runtime.start(&workflow, RunOptions::default()).await.unwrap().finish().await.unwrap()
}

fn json(value: &Value) -> Json {
    value.parse().unwrap()
}

#[tokio::test]
async fn a_closure_runs_beside_a_plugin_in_a_workflow_built_in_code() {
    let total = Arc::new(AtomicU64::new(0));
    let captured = total.clone();
    let add = move |n: u64, step: Step| {
        captured.fetch_add(n, SeqCst);
        async move { step.set("path", step.path()).map(|()| n * 2) }
    };
    let runtime = builder().activity("own/add", add).build().unwrap();
    let manifest = Manifest::new("mixed")
        .input("n", json!({ "type": "integer" }))
        .step("outer", StepSpec::default().step("add", StepSpec::uses("own/add").with("${inputs.n}")))
        .step(
            "say",
            StepSpec::uses("std/print")
                .needs(["outer"])
                .with(json!({ "message": ["${steps.outer.output.add}", "${state.path}", null, u64::MAX] })),
        )
        .output("said", "${steps.say.output}");
    let workflow = runtime.load_manifest(&manifest).await.unwrap();
    let report = runtime
        .start(&workflow, RunOptions::default().inputs(json!({ "n": 21 })))
        .await
        .unwrap()
        .finish()
        .await
        .unwrap();
    assert_eq!((json(&report.outputs), total.load(SeqCst)), (json!({ "said": [42, "outer.add", null, u64::MAX] }), 21));

    let broken = manifest.clone().step("late", StepSpec::uses("own/ad").needs(["nothing"]));
    let Err(Error::Manifest(problems)) = runtime.load_manifest(&broken).await else { panic!("it has two faults") };
    assert!(
        ["no step `nothing`", "did you mean `add`?"].iter().all(|fault| problems.to_string().contains(fault)),
        "{problems}"
    );
    assert!(
        matches!(runtime.load_manifest(&manifest.step("say", StepSpec::default())).await, Err(Error::Invalid(why)) if why.contains("twice"))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_native_activity_can_panic_hang_and_fail_as_a_plugin_can() {
    let runtime = builder()
        .activity("own/panic", |_: Json, step| async move { if step.attempt() > 0 { panic!("oh no") } else { Ok(()) } })
        .activity("own/hang", |_: Json, _| std::future::pending::<Result<(), Failure>>())
        .activity("own/parse", |text: String, step: Step| async move {
            Ok(if step.attempt() < 2 { text.parse::<u32>()? } else { 7 })
        })
        .build()
        .unwrap();
    let manifest = "[steps]\na.uses = 'own/panic'\nb = { uses = 'own/hang', timeout = '10ms' }\nc = { uses = 'own/parse', with = 'x', retry = 2 }\nd = { uses = 'own/parse', with = 1 }";
    let report = run(&runtime, manifest).await;
    let ends: Vec<_> = report
        .steps
        .iter()
        .map(|(_, step)| step.error.as_ref().map_or(step.output.to_string(), |error| error.kind.to_string()))
        .collect();
    assert_eq!(ends, ["trap", "timeout", "7", "invalid-input"]);
    assert!(report.error.unwrap().message.contains("oh no"));
}

struct Meddler;

#[async_trait]
impl Hooks for Meddler {
    async fn before(&self, attempt: &Attempt, input: &mut Value) -> Option<Result<Value, StepError>> {
        match attempt.path.as_str() {
            "changed" => *input = Value::of(&json!({ "message": "new" })).unwrap(),
            "barred" => return Some(Err(StepError::new("barred", &attempt.uses))),
            _ => {}
        }
        None
    }

    async fn after(&self, attempt: &Attempt, outcome: &mut Result<Value, StepError>) {
        if attempt.path == "forgiven" {
            *outcome = Ok(outcome.clone().unwrap_err().message.into());
        }
    }
}

#[tokio::test]
async fn hooks_change_inputs_and_outcomes_and_a_subscriber_hears_of_it() {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let ear = heard.clone();
    let listen = move |event: Event<'_>| match event {
        Event::Log { line, .. } if line.level == Level::Info => ear.lock().unwrap().push(line.message.clone()),
        Event::Step { notice, .. } => {
            if let Happening::Ended { status, .. } = notice.happening {
                ear.lock().unwrap().push(format!("{} {}", notice.path, status.name()));
            }
        }
        _ => {}
    };
    let runtime = builder().hooks(Meddler).subscribe(listen).build().unwrap();
    let manifest = "workflow.mode = 'sequence'\n[steps]\nchanged = { uses = 'std/print', with.message = 'old' }\nforgiven = { uses = 'std/fail', with.message = 'why' }\nbarred = { uses = 'std/print', with.message = 'never' }";
    let report = run(&runtime, manifest).await;
    assert_eq!(
        (json(&report.steps[1].1.output), report.error.unwrap().to_string()),
        (json!("why"), "barred: std/print".into())
    );
    assert_eq!(*heard.lock().unwrap(), ["new", "changed succeeded", "forgiven succeeded", "barred failed", " failed"]);
}

#[tokio::test]
async fn runs_are_signaled_canceled_and_resumed_by_another_runtime() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        builder()
            .store(SqliteStore::open(folder.path().join("runs.db")).unwrap())
            .activity("own/echo", |value: Json, _| async { Ok(value) })
    };
    let manifest = "steps.ask.wait = { signal = 'n', reply = 'thanks' }\nsteps.echo = { needs = 'ask', uses = 'own/echo', with = '${steps.ask.output}' }\noutputs.n = '${steps.echo.output}'";
    let first = open().build().unwrap();
    let workflow = first.load_text("test.toml", manifest).await.unwrap();
    let mut runs = Vec::new();
    for id in ["signaled", "canceled", "left"] {
        runs.push(first.start(&workflow, RunOptions::default().id(id)).await.unwrap());
    }
    let second = open().suspend_after(Duration::ZERO).build().unwrap();
    let answered = second.request("signaled", Request::signal("n", 5).unwrap()).await.unwrap();
    assert!(answered.answer == Answer::Taken { reply: Some("thanks".into()) } && !answered.run.is_here());
    assert_eq!(json(&runs.remove(0).finish().await.unwrap().outputs), json!({ "n": 5 }));
    assert_eq!(
        first.request("canceled", Request::cancel()).await.unwrap().run.finish().await.unwrap().status,
        RunStatus::Canceled
    );

    first.shut_down().await;
    assert_eq!(second.resume("left").await.unwrap().finish().await.unwrap().status, RunStatus::Suspended);
    let without_natives = builder().store(SqliteStore::open(folder.path().join("runs.db")).unwrap()).build().unwrap();
    assert!(matches!(without_natives.resume("left").await, Err(Error::Invalid(why)) if why.contains("own/echo")));
    let report = second.request("left", Request::signal("n", 6).unwrap()).await.unwrap().run.finish().await.unwrap();
    assert_eq!(json(&report.outputs), json!({ "n": 6 }));
}

#[tokio::test]
async fn guards_are_shared_by_all_runs() {
    let (now, most) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
    let peak = most.clone();
    let work = move |_: Json, _| {
        peak.fetch_max(now.fetch_add(1, SeqCst) + 1, SeqCst);
        let now = now.clone();
        async move {
            tokio::time::sleep(Duration::from_millis(5)).await;
            Ok(now.fetch_sub(1, SeqCst))
        }
    };
    let runtime = builder().activity("own/work", work).build().unwrap();
    let manifest = "plugins.own.concurrency = 2\nsteps.a = { each = [1, 2, 3], uses = 'own/work' }";
    let reports = futures::future::join_all((0..4).map(|_| run(&runtime, manifest))).await;
    assert!(reports.iter().all(|report| report.status == RunStatus::Succeeded));
    assert_eq!(most.load(SeqCst), 2);
}
